"""The one resampling engine: seeded chunks of bounded size, or all arrangements where they are few."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.inference.resampling.draws import Draws
from hypdsl.inference.settings import Sampling

_CHUNK = 2**19  # random numbers in one chunk
_MOST_IN_CHUNK = 2500
_BATCH = 2**18  # entries of the largest array that is worked on at a time
_KEPT = 10_000  # replicates kept for the plot
_TIE = 1e-9
_PATIENCE = 1.0  # seconds before a progress bar appears

_Done = TypeVar("_Done")


@dataclass(frozen=True, eq=False)
class Scheme:
    """One way to make replicates.

    Attributes
    ----------
    evaluate
        Turns a stack of draws into statistics, each with the sign of its first contrast.
    work
        The entries of its largest array, for each replicate. It sets the size of a stack.
    """

    draws: Draws
    evaluate: Callable[[Array], Array]
    work: int


@dataclass(frozen=True, eq=False)
class Resampled:
    """A p-value from replicates.

    Attributes
    ----------
    count
        Of the replicates, or of all arrangements.
    seed
        None for a generator, and if the arrangements were enumerated.
    error
        The Monte Carlo standard error of the p-value; 0 if the arrangements were enumerated.
    at_floor
        Whether no replicate was more extreme than the data, so that no effect could give a smaller p-value.
    replicates
        The first ones, or all, signed so that large values speak against the null.
    """

    pvalue: float
    count: int
    seed: int | None
    error: float
    at_floor: bool
    replicates: Array


def resample(
    scheme: Scheme, observed: float, side: int, sampling: Sampling, *, keep_all: bool = False
) -> Resampled:
    """The share of replicates as extreme as `observed`, which is signed like them. Side 0 ignores signs.

    With b of B random replicates that extreme it is (b + 1)/(B + 1), which counts the data as one more.

    References
    ----------
    Phipson and Smyth (2010), Statistical Applications in Genetics and Molecular Biology 9, article 39.
    """
    # The data must tie with themselves, although the replicates are computed another way.
    itself = [float(_oriented(np.array(observed), side))]
    unchanged = scheme.draws.unchanged()
    if unchanged is not None:
        itself.append(float(_oriented(_evaluate(scheme, unchanged), side)[0]))
    slack = float(_slack(min(itself)))
    extreme = beyond = count = 0
    kept = []
    for chunk in replicates(scheme, sampling):
        values = _oriented(chunk, side)
        extreme += int(np.count_nonzero(values >= min(itself) - slack))
        beyond += int(np.count_nonzero(values > max(itself) + slack))
        if keep_all or count < _KEPT:
            kept.append(values if keep_all else values[: _KEPT - count])
        count += len(values)
    at_floor = not beyond and extreme < count
    p = float(_share(extreme, scheme, sampling))
    if scheme.draws.distinct(sampling.count):
        return Resampled(p, count, None, 0.0, at_floor, np.concatenate(kept))
    error = (p * max(1 - p, 1 / (count + 1)) / count) ** 0.5
    seed = sampling.rng if isinstance(sampling.rng, int) else None
    return Resampled(p, count, seed, error, at_floor, np.concatenate(kept))


def resample_stack(scheme: Scheme, side: int, sampling: Sampling) -> Array:
    """The p-values of a scheme that gives replicates × data sets, and whose draws include the data.

    The data sets share their draws, so that all their replicates are one matrix product.
    """
    unchanged = scheme.draws.unchanged()
    assert unchanged is not None
    observed = _oriented(_evaluate(scheme, unchanged), side)
    least = observed - _slack(observed)
    extreme = sum((_oriented(chunk, side) >= least).sum(0) for chunk in replicates(scheme, sampling))
    return _share(extreme, scheme, sampling)


def _slack(observed: Array | float) -> Array:
    return np.asarray(_TIE * np.maximum(np.abs(observed), 1e-6))


def _share(extreme: Array | int, scheme: Scheme, sampling: Sampling) -> Array:
    every = scheme.draws.distinct(sampling.count)
    return np.asarray(extreme / every if every else (extreme + 1) / (sampling.count + 1))


def replicates(scheme: Scheme, sampling: Sampling) -> Iterator[Array]:
    """What the scheme makes of each chunk of draws: of all distinct ones, if they are few enough."""
    every = scheme.draws.distinct(sampling.count)
    count = every or sampling.count
    entropy = sampling.rng if isinstance(sampling.rng, int) else int(sampling.rng.integers(2**63))
    # The size of a chunk depends on the draws alone, so a seed means the same for every form of the matrix.
    size = int(np.clip(_CHUNK // scheme.draws.width, 1, _MOST_IN_CHUNK))
    runs = [(start, min(start + size, count)) for start in range(0, count, size)]
    return with_progress(
        scheduled(partial(_chunk, scheme, None if every else entropy), runs), len(runs), size
    )


def _oriented(values: Array, side: int) -> Array:
    return side * values if side else np.asarray(np.abs(values))


def _evaluate(scheme: Scheme, draws: Array) -> Array:
    step = max(1, _BATCH // scheme.work)
    with np.errstate(all="ignore"):
        values = np.concatenate([scheme.evaluate(draws[at : at + step]) for at in range(0, len(draws), step)])
    return np.where(np.isnan(values), 0.0, values)  # 0/0: a replicate with neither an effect nor a spread


def _chunk(scheme: Scheme, entropy: int | None, start: int, stop: int) -> Array:
    if entropy is None:
        return _evaluate(scheme, scheme.draws.listed(start, stop))
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(start,)))
    return _evaluate(scheme, scheme.draws.random(rng, stop - start))


def scheduled(task: Callable[..., _Done], arguments: Iterable[tuple[int, ...]]) -> Iterator[_Done]:
    """The results in order, from wherever `joblib.parallel_config` says."""
    if "joblib" not in sys.modules:  # then nobody can have configured it
        return (task(*each) for each in arguments)
    import joblib

    try:
        parallel = joblib.Parallel(return_as="generator")
    except ValueError:  # the backend "multiprocessing" gives all its results at once
        parallel = joblib.Parallel()
    results: Iterable[_Done] = parallel(joblib.delayed(task)(*each) for each in arguments)
    return iter(results)


def with_progress(
    results: Iterator[_Done], total: int, each: int, unit: str = "replicates"
) -> Iterator[_Done]:
    """A bar appears in a notebook or on a terminal, and never in a log or a pipe."""
    in_notebook = "ipykernel" in sys.modules
    stream = sys.stdout if in_notebook else sys.stderr  # Jupyter paints stderr red
    if not (in_notebook or (stream and stream.isatty())):
        yield from results
        return
    started, bar = time.monotonic(), None
    with ExitStack() as stack:
        for done, result in enumerate(results, 1):
            if bar is not None:
                bar.update(each)
            elif done < total and time.monotonic() - started > _PATIENCE:
                from tqdm import tqdm

                style = {"unit": f" {unit}", "unit_scale": True, "leave": False, "file": stream}
                shown = tqdm(total=total * each, initial=done * each, **style)
                bar = stack.enter_context(shown)
            yield result
