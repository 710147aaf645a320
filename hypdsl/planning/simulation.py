"""Run tests on simulated data sets, a stack at a time, and count what they reject.

Only counts leave a stack, so memory does not grow with the simulations. A stack's random numbers depend on
the seed and its place alone, so the counts are the same wherever `joblib.parallel_config` sends the stacks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.core import limits
from hypdsl.core.errors import DataError, InferenceError, OptionError
from hypdsl.core.numerics import Array, guarded
from hypdsl.inference.problem import TestProblem, problem_of
from hypdsl.inference.registry import PROCEDURES, Procedure, applicable
from hypdsl.inference.resampling.engine import scheduled, with_progress
from hypdsl.inference.run import outcome_of
from hypdsl.inference.settings import REPLICATES, Sampling, whole_number
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.planning.population import Population
from hypdsl.planning.stacks import Stacked, stacked
from hypdsl.planning.stacks.pooled import CLASSICAL
from hypdsl.records.result import ResultRecord

SIMULATIONS = 2000
_MOST_IN_STACK = 50
_STACK_VALUES = 2**21
_SLACK = 1 + 1e-12  # a resampled p-value can be α itself

# From a stack's errors and its seed for resampling, to how often each of some events occurred in it.
Tally = Callable[[Array, int], Array]


@dataclass(frozen=True)
class Simulation:
    """The level of the tests, the number of data sets, and their seed."""

    alpha: float = 0.05
    count: int = SIMULATIONS
    seed: int = 0

    @classmethod
    def of(cls, alpha: object, n_simulations: object, rng: object) -> Simulation:
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise OptionError(f"alpha is {alpha!r}.", "Give a number between 0 and 1. For 5%, write 0.05.")
        count = whole_number(n_simulations, "The number of simulations", 1)
        limits.SIMULATIONS.check(count, "The plan")
        seed = Sampling.of(1, rng).rng
        return cls(float(alpha), count, seed if isinstance(seed, int) else int(seed.integers(2**31)))

    def rejects(self, pvalues: Array) -> Array:
        """A test that was refused, and so has no p-value, rejects nothing."""
        return pvalues <= self.alpha * _SLACK

    def replicates(self, beyond: int, tests: int = 1) -> int:
        """So many that `beyond` of them lie past each test's critical value: 199 for 10 at 5%."""
        return min(ceil(beyond * tests / self.alpha / _SLACK) - 1, REPLICATES)

    def error(self, share: float, within: float = 1.0) -> float:
        """The Monte Carlo standard error of a share, which is part of a known one. It is never 0."""
        variance = share * (1 - share / within) if share else 0.0
        return float(np.sqrt(max(variance, 1 / (self.count + 1)) / self.count))

    def shares(self, population: Population, tally: Tally) -> Array:
        limits.SIMULATED_SUBJECTS.check(sum(population.sizes), "The study")
        size = _MOST_IN_STACK
        while size > 1 and size * sum(population.sizes) * population.means.shape[1] > _STACK_VALUES:
            size //= 2
        stacks = ((start, min(size, self.count - start)) for start in range(0, self.count, size))
        counts = scheduled(partial(_stack, population, tally, self.seed), stacks)
        return np.asarray(sum(with_progress(counts, ceil(self.count / size), size, "data sets")) / self.count)


def _stack(population: Population, tally: Tally, seed: int, start: int, count: int) -> Array:
    resampling = int(np.random.SeedSequence(seed, spawn_key=(start,)).generate_state(1)[0])
    return tally(population.draw(seed, start, count), resampling)


@dataclass(frozen=True, eq=False)
class PlannedTest:
    """A test whose defaults are settled.

    Attributes
    ----------
    entry
        Its place in `PROCEDURES`. Unlike the procedure, that can be pickled for another process.
    on_stacks
        Its fast form, if it has one.
    """

    hypothesis: LabelledHypothesis
    entry: int
    matrix: str
    on_stacks: Stacked | None

    @property
    def procedure(self) -> Procedure:
        return PROCEDURES[self.entry]

    @property
    def names(self) -> tuple[str, str]:
        return self.procedure.statistic.name, self.procedure.method

    @property
    def is_classical(self) -> bool:
        return self.procedure.statistic.name == "F" and self.procedure.method in CLASSICAL

    @classmethod
    def of(cls, population: Population, result: ResultRecord, alpha: float) -> PlannedTest:
        """The test that gave this result on the exemplary data set."""
        assert isinstance(result.hypothesis, LabelledHypothesis)
        with guarded():
            problem = problem_of(population.exemplary, result.hypothesis, result.matrix)
            procedure = applicable(problem, result.statistic_name)[result.method]
            return cls(
                result.hypothesis,
                PROCEDURES.index(procedure),
                result.matrix,
                stacked(problem, result.statistic_name, result.method, alpha),
            )


def pvalues(population: Population, tests: Sequence[PlannedTest], errors: Array, sampling: Sampling) -> Array:
    """Data sets × tests; NaN where a data set was refused."""
    table = np.full((len(errors), len(tests)), np.nan)
    singly = {place: test for place, test in enumerate(tests) if test.on_stacks is None}
    for place, test in enumerate(tests):
        if test.on_stacks is not None:
            table[:, place] = test.on_stacks(errors, sampling)
    for row, each in enumerate(errors if singly else ()):
        if (model := fitted_or_none(population, each)) is not None:
            problems: dict[object, TestProblem[Any]] = {}
            for place, test in singly.items():
                table[row, place] = _pvalue(model, test, problems, for_data_set(sampling, row))
    return table


def for_data_set(sampling: Sampling, row: int) -> Sampling:
    assert isinstance(sampling.rng, int)
    return Sampling(sampling.count, sampling.rng + row)


def fitted_or_none(population: Population, errors: Array) -> Basis | None:
    try:
        with guarded():
            return population.fit(errors)
    except (DataError, InferenceError):
        return None


def _pvalue(
    model: Basis, test: PlannedTest, problems: dict[object, TestProblem[Any]], sampling: Sampling
) -> float:
    """Tests of one hypothesis share a problem, and with it the steps that they have in common."""
    key = id(test.hypothesis), test.matrix
    try:
        with guarded():
            if key not in problems:
                problems[key] = problem_of(model, test.hypothesis, test.matrix)
            return outcome_of(problems[key], test.procedure, sampling).pvalue
    except (DataError, InferenceError):
        return np.nan


def refusal_note(share: float, what: str) -> list[str]:
    if not share:
        return []
    return [
        f"{what} could not be computed for {100 * share:.2g}% of the data sets. Those count as not rejected."
    ]
