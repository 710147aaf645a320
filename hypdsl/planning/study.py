"""The power of each line of a text at one set of sizes, before and after their adjustment."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from hypdsl.basis.simulation import Population
from hypdsl.core.errors import DataError, InferenceError, OptionError
from hypdsl.core.numerics import Array, guarded
from hypdsl.inference.distributions import f_tail
from hypdsl.inference.multiplicity import stepwise
from hypdsl.inference.multiplicity.family import families_of, run_lines
from hypdsl.inference.problem import problem_of
from hypdsl.inference.settings import Sampling, Settings
from hypdsl.language.reading import Line
from hypdsl.planning import exact
from hypdsl.planning.simulation import PlannedTest, Simulation, for_data_set, pvalues
from hypdsl.records.result import ReportRecord

_FROM_PVALUES = {"holm": stepwise.holm, "bonferroni": stepwise.bonferroni, "bh": stepwise.benjamini_hochberg}
# Replicates past the critical value. Fewer of them cost some power, and more cost time.
_BEYOND_IF_SHARED, _BEYOND_SINGLY = 50, 10


@dataclass(frozen=True, eq=False)
class Powers:
    """For each test, the chance that it rejects.

    Attributes
    ----------
    raw, adjusted : tests
        `adjusted` is `raw` for a test that no adjustment covers.
    refused
        The largest share of data sets for which a test could not be computed.
    """

    raw: Array
    adjusted: Array
    refused: float = 0.0


@dataclass(frozen=True, eq=False)
class Study:
    """A population with what will be asked of it.

    Attributes
    ----------
    settings, adjust
        As for `run_lines`. The confidence is 1 − α, which makes a family's critical value that of its tests.
    replicates
        For each simulated data set, if the user gave their number.
    """

    population: Population
    lines: Sequence[Line]
    settings: Settings
    adjust: str | None
    replicates: int | None
    simulation: Simulation

    @cached_property
    def report(self) -> ReportRecord:
        """Of the exemplary data set. It says which tests run, and its p-values mean nothing."""
        settings = replace(self.settings, sampling=Sampling(2, 0))
        return run_lines(self.population.exemplary, self.lines, settings, self.adjust)

    @cached_property
    def tests(self) -> list[PlannedTest]:
        return [
            PlannedTest.of(self.population, result, self.simulation.alpha) for result in self.report.results
        ]

    @cached_property
    def families(self) -> list[list[int]]:
        """The places of the tests that are adjusted together."""
        family_of, places = families_of(self.lines, self.adjust)[1], defaultdict(list)
        for place, test in enumerate(self.tests):
            places[family_of[id(test.hypothesis.stated)]].append(place)
        return [members for family, members in places.items() if family and len(members) > 1]

    @cached_property
    def exact(self) -> list[float | None]:
        """Each test's power before any adjustment, where a formula gives it."""
        model, alpha = self.population.exemplary, self.simulation.alpha
        with guarded():
            return [
                exact.f_power(self.population, problem_of(model, test.hypothesis, None), test.names[1], alpha)
                if test.is_classical
                else None
                for test in self.tests
            ]

    @property
    def is_exact(self) -> bool:
        return not self.families and None not in self.exact

    @property
    def n_resamples(self) -> int | None:
        if all(result.n_resamples is None for result in self.report.results):
            return None
        cheap = all(test.shares_replicates for test in self.tests) and not self._needs_data
        beyond = _BEYOND_IF_SHARED if cheap else _BEYOND_SINGLY
        largest = 1 if self._needs_data else max(map(len, self.families), default=1)
        return self.replicates or self.simulation.replicates(beyond, largest)

    @cached_property
    def _needs_data(self) -> bool:
        """Whether the adjustment needs more than p-values. With a pooled SD, its critical t is a constant."""
        if self.report.adjust in _FROM_PVALUES:
            return False
        members = (self.tests[place] for family in self.families for place in family)
        return not all(
            test.is_classical
            and test.hypothesis.rows == 1
            and not test.hypothesis.region.side
            and test.takes_stacks
            for test in members
        )

    def powers(self, simulation: Simulation) -> Powers:
        known = np.array(self.exact, float)
        if self.is_exact:
            return Powers(known, known)
        if self.n_resamples and not simulation.rejects(np.array(1 / (self.n_resamples + 1))):
            raise OptionError(
                f"With {self.n_resamples:,} replicates no p-value is as small as α = {simulation.alpha:g}.",
                f"Raise --resamples (n_resamples) to at least {ceil(1 / simulation.alpha):,}.",
            )
        tally = _Tally(
            self.population,
            self.tests,
            simulation,
            self.n_resamples or 1,
            _ByRefitting(self.lines, self.settings, self.adjust) if self._needs_data else self._by_pvalues(),
        )
        raw, adjusted, refused = simulation.shares(self.population, tally)
        # Where the raw power is known, only the part of it that outlasts the adjustment is estimated.
        kept = np.divide(adjusted, raw, out=np.ones(len(raw)), where=raw > 0)
        raw = np.where(np.isnan(known), raw, known)
        return Powers(raw, raw * kept, float(refused.max()))

    def _by_pvalues(self) -> _ByPvalues:
        factors = np.ones(len(self.tests))
        for place, result in enumerate(self.report.results):
            if self.report.adjust not in _FROM_PVALUES and result.critical is not None:
                factors[place] = self.simulation.alpha / f_tail(result.critical**2, *result.df)
        return _ByPvalues(self.report.adjust, self.families, factors)


@dataclass(frozen=True, eq=False)
class _ByPvalues:
    """For an adjustment by a constant critical t, `factors` take the p-value at that t to α."""

    name: str
    families: list[list[int]]
    factors: Array

    def adjusted(self, table: Array) -> Array:
        adjusted = np.nan_to_num(table, nan=1.0) * self.factors
        if self.name in _FROM_PVALUES:
            for family in self.families:
                adjusted[:, family] = [_FROM_PVALUES[self.name](row) for row in adjusted[:, family]]
        return np.asarray(adjusted)


@dataclass(frozen=True, eq=False)
class _ByRefitting:
    lines: Sequence[Line]
    settings: Settings
    adjust: str | None

    def both(
        self, population: Population, tests: Sequence[PlannedTest], stack: Array, sampling: Sampling
    ) -> Array:
        """The raw and the adjusted p-values: 2 × data sets × tests."""
        places = {id(test.hypothesis.stated): place for place, test in enumerate(tests)}
        table = np.full((2, len(stack), len(tests)), np.nan)
        for row, model in enumerate(population.fit_each(stack)):
            if model is None:
                continue
            settings = replace(self.settings, sampling=for_data_set(sampling, row))
            try:
                report = run_lines(model, self.lines, settings, self.adjust)
            except (DataError, InferenceError):
                continue
            for result in report.results:
                assert not isinstance(result.hypothesis, str)
                table[:, row, places[id(result.hypothesis.stated)]] = (
                    result.pvalue,
                    result.p_adjusted or result.pvalue,
                )
        return table


@dataclass(frozen=True, eq=False)
class _Tally:
    population: Population
    tests: Sequence[PlannedTest]
    simulation: Simulation
    replicates: int
    adjusting: _ByPvalues | _ByRefitting

    def __call__(self, stack: Array, seed: int) -> Array:
        sampling = Sampling(self.replicates, seed)
        if isinstance(self.adjusting, _ByRefitting):
            raw, adjusted = self.adjusting.both(self.population, self.tests, stack, sampling)
        else:
            raw = pvalues(self.population, self.tests, stack, sampling)
            adjusted = self.adjusting.adjusted(raw)
        return np.asarray(np.sum([*self.simulation.rejects(np.array([raw, adjusted])), np.isnan(raw)], 1))
