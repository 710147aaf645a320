"""Run tests on simulated data sets, a stack at a time, and count what they reject.

Only counts leave a stack, so memory does not grow with the simulations. A stack's random numbers depend on
the seed and its place alone, so the counts are the same wherever `joblib.parallel_config` sends the stacks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Population
from hypdsl.core import limits
from hypdsl.core.errors import DataError, InferenceError, OptionError
from hypdsl.core.numerics import Array, guarded
from hypdsl.inference.defaults import select
from hypdsl.inference.problem import TestProblem, problem_of
from hypdsl.inference.registry import PROCEDURES, Procedure, applicable
from hypdsl.inference.resampling.engine import scheduled, with_progress
from hypdsl.inference.run import outcome_of, pvalues_of, pvalues_of_sets
from hypdsl.inference.settings import REPLICATES, Sampling, Settings, whole_number
from hypdsl.inference.stack import Stack, pseudo_errors
from hypdsl.inference.statistics import repeated_f
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.result import ResultRecord

SIMULATIONS = 2000
_MOST_IN_STACK = 50
_STACK_VALUES = 2**21
_SLACK = 1 + 1e-12  # a resampled p-value can be α itself
_CLASSICAL = [("F", method) for method in repeated_f.METHODS]

# From a stack of data sets and its seed for resampling, to how often each of some events occurred in it.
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
        # A test's largest array is that of the data, times about the number of coefficients.
        entries = population.entries * max(population.exemplary.fit.layout.design_root.shape[1] // 4, 1)
        while size > 1 and size * entries > _STACK_VALUES:
            size //= 2
        stacks = ((start, min(size, self.count - start)) for start in range(0, self.count, size))
        counts = scheduled(partial(_stack, population, tally, self.seed), stacks)
        return np.asarray(sum(with_progress(counts, ceil(self.count / size), size, "data sets")) / self.count)


def _stack(population: Population, tally: Tally, seed: int, start: int, count: int) -> Array:
    seeds = np.random.SeedSequence(seed, spawn_key=(start,))
    resampling = int(seeds.generate_state(1)[0])
    return tally(population.draw(np.random.default_rng(seeds), count), resampling)


@dataclass(frozen=True, eq=False)
class PlannedTest:
    """A test whose defaults are settled.

    Attributes
    ----------
    problem
        Of the exemplary data set.
    entry
        Its place in `PROCEDURES`. Unlike the procedure, that can be pickled for another process.
    """

    population: Population
    problem: TestProblem[Any]
    entry: int
    alpha: float

    @classmethod
    def of(cls, population: Population, result: ResultRecord, alpha: float) -> PlannedTest:
        """The test that gave this result on the exemplary data set."""
        assert isinstance(result.hypothesis, LabelledHypothesis)
        with guarded():
            problem = problem_of(population.exemplary, result.hypothesis, result.matrix)
            procedure = applicable(problem, result.statistic_name)[result.method]
        return cls(population, problem, PROCEDURES.index(procedure), alpha)

    @property
    def hypothesis(self) -> LabelledHypothesis:
        return self.problem.hypothesis

    @property
    def matrix(self) -> str:
        return self.problem.matrix

    @property
    def procedure(self) -> Procedure:
        return PROCEDURES[self.entry]

    def procedure_for(self, problem: TestProblem[Any]) -> Procedure:
        """A data set may lack the covariance that it needs, as under separation. A default then gives way."""
        if problem.fit.covariances.keys() == self.problem.fit.covariances.keys() or not self.procedure.unmet(
            problem
        ):
            return self.procedure
        if select(self.problem, Settings.of()) is not self.procedure:
            raise InferenceError("This data set does not allow the test.", "")
        return select(problem, Settings.of())

    @property
    def names(self) -> tuple[str, str]:
        return self.procedure.statistic.name, self.procedure.method

    @property
    def is_classical(self) -> bool:
        return self.procedure.statistic.errors == "pooled" and self.names in _CLASSICAL

    @property
    def shares_replicates(self) -> bool:
        """Whether those of a whole stack are a few matrix products, if it has any."""
        return self.procedure.method not in ("parametric", "permutation") and self.takes_stacks

    @cached_property
    def takes_stacks(self) -> bool:
        """Whether a stack of data sets can be tested at once. It is tried on the exemplary one."""
        parameter = self.hypothesis.parameter
        if not (parameter == "p" or (parameter == "mu" and self.population.least_squares)):
            return False
        errors = self.problem.fit.residuals(slice(None))[None]
        return _on_stack(Stack(self.problem, errors, self.alpha), self.procedure, Sampling(1, 0)) is not None


def _on_stack(stack: Stack, procedure: Procedure, sampling: Sampling) -> Array | None:
    with suppress(DataError, InferenceError, np.linalg.LinAlgError), guarded():
        return pvalues_of(stack, procedure, sampling)
    return None


def pvalues(population: Population, tests: Sequence[PlannedTest], data: Array, sampling: Sampling) -> Array:
    """Data sets × tests; NaN where a data set was refused. They are fitted only if they must be."""
    table = np.full((len(data), len(tests)), np.nan)
    if any(test.procedure.statistic.inverted for test in tests) and (estimate := population.maxima(data)):
        for place, test in enumerate(tests):
            table[:, place] = pvalues_of_sets(test.problem, test.procedure, estimate)
        left = np.flatnonzero(np.isnan(table).any(1))
        for row, model in zip(left.tolist(), population.fit_each(data[left]), strict=True):
            for place in np.flatnonzero(np.isnan(table[row])).tolist():
                table[row, place] = _pvalue(model, tests[place], {}, sampling) if model else np.nan
        return table
    errors, models = None, population.fit_each(data)
    if truth := population.least_squares:
        errors = data - truth.means
    elif any(test.takes_stacks for test in tests):
        models = iter(fitted := list(models))
        if all(fitted):
            errors = pseudo_errors([model.fit for model in fitted if model], population.exemplary.fit)
    stacks: dict[object, Stack] = {}
    singly = []
    for place, test in enumerate(tests):
        found = None
        if errors is not None and test.takes_stacks:
            stack = stacks.setdefault(_key(test), Stack(test.problem, errors, test.alpha))
            found = _on_stack(stack, test.procedure, sampling)
        if found is None:
            singly.append(place)
        else:
            table[:, place] = found
    for row, model in enumerate(models if singly else ()):
        problems: dict[object, TestProblem[Any]] = {}
        if model is not None:
            own = for_data_set(sampling, row)
            table[row, singly] = [_pvalue(model, tests[place], problems, own) for place in singly]
    return table


def _key(test: PlannedTest) -> tuple[int, str]:
    """Tests of one hypothesis share a problem, and with it the steps that they have in common."""
    return id(test.hypothesis), test.matrix


def for_data_set(sampling: Sampling, row: int) -> Sampling:
    assert isinstance(sampling.rng, int)
    return Sampling(sampling.count, sampling.rng + row)


def _pvalue(
    model: Basis, test: PlannedTest, problems: dict[object, TestProblem[Any]], sampling: Sampling
) -> float:
    key = _key(test)
    try:
        with guarded():
            if key not in problems:
                problems[key] = test.problem.on(model)
            return outcome_of(problems[key], test.procedure_for(problems[key]), sampling).pvalue
    except (DataError, InferenceError):
        return np.nan


def refusal_note(share: float, what: str) -> list[str]:
    if not share:
        return []
    return [
        f"{what} could not be computed for {100 * share:.2g}% of the data sets. Those count as not rejected."
    ]
