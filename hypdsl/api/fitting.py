"""The three ways to a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hypdsl.api.estimators import FitOptions, fitted
from hypdsl.api.model import Model
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import guarded
from hypdsl.core.wording import KINDS_OF_WEIGHTS, listing
from hypdsl.data.formula.parsing import parse
from hypdsl.data.tables.arrangement import Arrangement
from hypdsl.data.tables.baseline import with_baseline
from hypdsl.data.tables.inputs import as_table
from hypdsl.data.tables.weighting import Weighting
from hypdsl.models.cluster_summaries import cluster_model
from hypdsl.models.external.model import external_model
from hypdsl.models.generalized import model as generalized
from hypdsl.models.generalized.families import family_and_link
from hypdsl.models.repeated_summaries import repeated_model
from hypdsl.models.summaries import summary_model


def fit(
    formula: str,
    data: Any,
    *,
    subject: str | None = None,
    within: str | Sequence[str] | None = None,
    aggregate: str | None = None,
    baseline: object = None,
    covariance: str | None = None,
    ranks: bool = False,
    family: str | None = None,
    link: str | None = None,
    horizon: float | None = None,
    values: Mapping[str, Any] | None = None,
    precision_weights: str | None = None,
    frequency_weights: str | None = None,
    sampling_weights: str | None = None,
    cluster: str | None = None,
    weights: None = None,
) -> Model:
    """Fit a linear model: a mixed one if the formula has random terms, a generalized one with a `family`.

    Parameters
    ----------
    formula : str
        ``RESPONSES ~ TERMS``, such as ``y ~ A * B + x`` or ``gene_* ~ group``. What stands after a bar, as
        in ``y ~ arm | site + age``, is adjusted for, and means are averaged over its observed values.
        Random terms are written as in lme4: ``(1 | block/plot)``, ``(time | id)``, ``(time || id)``.
    data : frame, mapping of arrays, or path
        pandas, Polars and Arrow tables are taken. They are never changed.
    subject : str, optional
        The id column of repeated measures in long form.
    within : str or list of str, optional
        The columns that tell a subject's rows apart; for wide data, names for the factors that the responses
        form, as in ``y_left_2``.
    aggregate : {"mean", "median"}, optional
        How several rows of a subject in one cell, such as trials, become one value.
    baseline : level of `within`, optional
        This visit of long data is no response. Its values become the column ``baseline``, as in
        ``I(y - baseline) ~ arm + baseline``.
    covariance : str, optional
        "unstructured", "compound", "ar1", "heterogeneous-compound", "heterogeneous-ar1" or
        "heterogeneous-toeplitz".
        Fit this covariance of the visits by REML. Incomplete subjects are then kept, terms may vary within a
        subject, and a formula that names the within factor is taken as written.
    ranks : bool
        Estimate the relative effects ``p`` in place of means. The response may then be ordered categories.
    family : {"binomial", "quasibinomial", "poisson", "quasipoisson", "negative-binomial", "gamma"}, optional
        For a binary response, ``cbind(events, others)``, counts or positive amounts. The formula may then
        have an ``offset()``. ``mu`` is the mean of the response, and ``eta`` the linear predictor.
    link : str, optional
        By default "logit" for the binomial families, which also take "probit", "cloglog", "log" and
        "identity". For the others "log"; they also take "identity", and "sqrt" for counts or "inverse" for
        gamma.
    horizon : float, optional
        For ``Surv(time, status) ~ ...``, where it is needed. ``mu`` is the mean survival time up to it.
    values : mapping, optional
        Your own functions and values, for the names in the formula that are not columns.
    precision_weights, frequency_weights, sampling_weights : str, optional
        The column of weights w, of one kind. With precision weights a row has the variance σ²/w. With
        frequencies it stands for w equal rows. Sampling weights give robust errors, and weighted means of
        the covariates. Plain `weights` are refused, as they do not say which kind is meant.
    cluster : str, optional
        The column that names independent clusters of rows, such as schools. The errors are then robust (CR2).

    Examples
    --------
    >>> import hypdsl
    >>> data = hypdsl.datasets.load("orthodont")
    >>> model = hypdsl.fit("distance ~ Sex", data, subject="Subject", within="age")
    >>> round(model.test("no effect of Sex").statistic, 4)
    8.8048
    """
    if not isinstance(ranks, bool | np.bool_):
        raise OptionError(f"ranks is {ranks!r}.", "Give True or False.")
    if weights is not None:
        raise OptionError("weights does not say what the weights mean.", KINDS_OF_WEIGHTS)
    weighting = Weighting.of(precision_weights, frequency_weights, sampling_weights, cluster)
    data = as_table(data, values)
    if baseline is not None:
        arrangement = Arrangement.of(subject, within, aggregate)
        data, within = with_baseline(data, parse(formula, data.values), arrangement, baseline)
    options = FitOptions(subject, within, aggregate, covariance, bool(ranks), family, link, horizon)
    return Model(fitted(formula, data, options, weighting))


def from_summary(
    n: ArrayLike,
    mean: ArrayLike,
    sd: ArrayLike | None = None,
    labels: Any = None,
    *,
    within: str | Sequence[str] | None = None,
    correlation: ArrayLike | None = None,
    cluster_size: ArrayLike | None = None,
    icc: ArrayLike | None = None,
    family: str | None = None,
    link: str | None = None,
) -> Model:
    """A one-way or two-way model from the size, mean and standard deviation of each group.

    Parameters
    ----------
    n, mean, sd : array
        A value for each group: a list, or for two factors a table with a row for each level of the first.
        `n` and `sd` may be one number for all.
    labels : list or mapping, optional
        The levels; for two factors, two lists. A mapping from names to levels names the factors too, which
        are otherwise `group`, or `A` and `B`.
    within : str or list of str, optional
        Names for the last axes of `mean`, which then hold repeated measures. `n` counts subjects.
    correlation : number or matrix, optional
        Of the repeated measures, in every group. In a matrix, the last within factor changes fastest.
    cluster_size, icc : number or array, optional
        For a cluster trial: the subjects in each cluster, and their intraclass correlation. `n` then counts
        clusters, and `sd` is still that of subjects.
    family : {"binomial", "poisson"}, optional
        `mean` then holds risks, or mean counts for a subject, and there is no `sd`.
    link : str, optional
        As for `fit`.

    Examples
    --------
    >>> import hypdsl
    >>> model = hypdsl.from_summary(n=[3, 3, 3], mean=[2, 3, 7], sd=[1, 1, 1], labels=["a", "b", "c"])
    >>> round(model.test("mu[a] = mu[b] = mu[c]").statistic, 9)
    21.0
    """
    with guarded():
        if family is not None:
            guesses = {
                "sd": sd,
                "within": within,
                "correlation": correlation,
                "cluster_size": cluster_size,
                "icc": icc,
            }
            if given := [name for name, value in guesses.items() if value is not None]:
                raise OptionError(
                    "With a family the subjects are independent, and their means give their variances.",
                    f"Leave out {listing(given)}.",
                )
            return Model(generalized.summary_model(n, mean, labels, *family_and_link(family, link)))
        if sd is None or link is not None:
            raise OptionError(
                "sd is missing." if sd is None else "A link needs a family.",
                'Give each group\'s standard deviation. For risks or rates, give family="binomial" or '
                '"poisson".',
            )
        if cluster_size is not None or icc is not None:
            if within is not None or correlation is not None:
                raise OptionError(
                    "A cluster trial cannot be planned from summaries of repeated measures.",
                    "Give the mean and SD of one score, such as the change, or fit a pilot instead.",
                )
            return Model(cluster_model(n, mean, sd, labels, cluster_size, icc))
        if within is not None or correlation is not None:
            return Model(repeated_model(n, mean, sd, labels, within, correlation))
        return Model(summary_model(n, mean, sd, labels))


def from_estimate(
    estimate: Any,
    cov: ArrayLike | None = None,
    *,
    names: Sequence[str] | None = None,
    df: float | None = None,
) -> Model:
    """A model from any estimator and its covariance. Hypotheses speak of ``beta[name]``.

    A statsmodels result that was fitted from a formula also has ``mu``, its factors, `anova` and `means`.

    Parameters
    ----------
    estimate : array, Series or statsmodels result
        A statsmodels result brings its names and covariance, and its `df` if it uses t tests.
    cov : array, optional
        The covariance of the estimate.
    names : list of str, optional
        By default the estimate's own, else b1, b2, ...
    df : float, optional
        The residual degrees of freedom. With them the default test is F, without them Wald's χ².

    Examples
    --------
    >>> import hypdsl
    >>> model = hypdsl.from_estimate([1.0, 3.0], [[1, 0], [0, 1]], names=["age", "dose"])
    >>> round(model.test("beta[age] = beta[dose]").statistic, 9)
    2.0
    """
    with guarded():
        return Model(external_model(estimate, cov, names, df))
