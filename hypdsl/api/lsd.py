"""The left-spherical test: very many responses, summed into a few scores that get the classical test."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hypdsl.api.report import Report
from hypdsl.api.result import Result
from hypdsl.data.tables.inputs import as_table
from hypdsl.inference.lsd.membership import Sets
from hypdsl.inference.lsd.model import lsd_model
from hypdsl.inference.lsd.run import LsdSettings, run_lsd
from hypdsl.inference.lsd.sets import run_sets
from hypdsl.inference.lsd.weights import Weights
from hypdsl.inference.settings import REPLICATES, Sampling, Seed


def lsd_test(
    formula: str,
    data: Any,
    *,
    weights: Weights = "variance",
    n_scores: int = 1,
    statistic: str = "wilks",
    method: str = "exact",
    n_resamples: int = REPLICATES,
    rng: Seed = 0,
    values: Mapping[str, Any] | None = None,
) -> Result:
    """Test the effect of some terms on any number of responses, even far more than there are subjects.

    Parameters
    ----------
    formula : str
        ``RESPONSES ~ TESTED | NUISANCE``. The intercept is a nuisance term unless that part says ``0``;
        ``Y ~ 1`` tests the intercept itself.
    data : frame, mapping of arrays, or path
        A memory-mapped array is read in blocks, so it may be larger than memory.
    weights : {"variance", "ss", "cs", "pc"}, array or function
        How the responses are summed. A function gets a matrix whose cross-product is that of the responses,
        freed of the nuisance terms, and returns the weights.
    n_scores : int
        The number of principal components, for ``weights="pc"``.
    statistic : {"wilks", "trace"}
        They differ only for several scores.
    method : {"exact", "permutation"}
    n_resamples, rng
        The number of permutations, and their seed.
    values : mapping, optional
        Your own functions and values, for the names in the formula that are not columns.

    Examples
    --------
    >>> import hypdsl
    >>> result = hypdsl.lsd_test("nm* ~ octane", hypdsl.datasets.load("gasoline"))
    >>> round(result.statistic, 4), result.df, len(result.weights)
    (9.4488, (1, 58), 401)
    """
    settings = LsdSettings.of(weights, n_scores, statistic, method, Sampling.of(n_resamples, rng))
    return Result(run_lsd(lsd_model(formula, as_table(data, values)), settings))


def lsd_sets(
    formula: str,
    data: Any,
    sets: Sets,
    *,
    adjust: str = "bh",
    weights: Weights = "variance",
    n_scores: int = 1,
    statistic: str = "wilks",
    method: str = "exact",
    n_resamples: int = REPLICATES,
    rng: Seed = 0,
    values: Mapping[str, Any] | None = None,
) -> Report:
    """The left-spherical test of each of many sets of responses, such as pathways or bands of a spectrum.

    Parameters
    ----------
    formula, data, weights, n_scores, statistic, method, n_resamples, rng, values
        As in `lsd_test`. An array of weights covers all responses; a function is called for each set.
    sets : mapping or path
        From each set's name to the names of its responses, or a .gmt file.
    adjust : {"bh", "holm", "bonferroni", "max-t", "none"}
        "max-t" permutes all sets together, and so holds the familywise error however they overlap.

    Examples
    --------
    >>> import hypdsl
    >>> bands = {"low": ["nm900", "nm902", "nm904"], "middle": ["nm1204", "nm1206", "nm1208"]}
    >>> report = hypdsl.lsd_sets("nm* ~ octane", hypdsl.datasets.load("gasoline"), bands)
    >>> report.to_frame().loc["middle", "direction"]
    'down'
    """
    settings = LsdSettings.of(weights, n_scores, statistic, method, Sampling.of(n_resamples, rng))
    return Report(run_sets(lsd_model(formula, as_table(data, values)), sets, settings, adjust))
