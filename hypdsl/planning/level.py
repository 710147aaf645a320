"""How often each test rejects a hypothesis that is true, on one design."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.influence import SubjectFit
from hypdsl.basis.simulation import Population, population_of
from hypdsl.core import limits
from hypdsl.core.errors import HypdslError, pointing_at
from hypdsl.core.numerics import Array, guarded
from hypdsl.core.wording import choose
from hypdsl.inference.defaults import choices
from hypdsl.inference.problem import TestProblem, problem_of
from hypdsl.inference.registry import METHODS
from hypdsl.inference.run import run_test
from hypdsl.inference.settings import Sampling, Settings
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.reading import read_one
from hypdsl.planning.nulls import onto_null
from hypdsl.planning.reanalysis import Reanalysis
from hypdsl.planning.simulation import PlannedTest, Simulation, pvalues, refusal_note
from hypdsl.planning.sizes import by_level
from hypdsl.records.planning import LevelRecord, LevelRow

Test = tuple[str | None, str | None]  # a statistic and a method; None for the default
_BEYOND = 10  # replicates past the critical value: the level hardly depends on their number


def run_level(
    model: Basis,
    hypothesis: LabelledHypothesis,
    settings: Settings,
    replicates: int | None,
    simulation: Simulation,
) -> LevelRecord:
    """A statistic or a method that `settings` names narrows the table."""
    with guarded():
        variants = population_of(model).for_level()
    population = next(iter(variants.values()))
    limits.SIMULATED_SUBJECTS.check(sum(population.sizes), "The study")
    with guarded(), pointing_at(hypothesis.span):
        on_null = [onto_null(each, hypothesis) for each in variants.values()]
    tests = _applicable(on_null[0], hypothesis, settings, simulation.alpha)
    replicates = replicates or simulation.replicates(_BEYOND)
    shares = np.array([_shares(each, tests, simulation, replicates) for each in on_null])
    default = run_test(on_null[0].exemplary, hypothesis, Settings.of(n_resamples=1)).result
    rows, notes = [], list(population.notes)
    for test, (rejected, refused) in zip(tests, shares.T, strict=True):
        is_default = (*test.names, test.matrix) == (default.statistic_name, default.method, default.matrix)
        rows.append(LevelRow(*test.names, dict(zip(variants, rejected.tolist(), strict=True)), is_default))
        is_shared = len(tests) > 1 and (refused == shares[:, 1].T).all()
        notes += refusal_note(
            float(refused.mean()), "The tests" if is_shared else "{} ({})".format(*test.names)
        )
    if not (settings.statistic or settings.method):
        for label in on_null[0].other_analyses():
            others = [Reanalysis.of(each, label) for each in on_null]
            with suppress(HypdslError):  # another analysis need not take this design or this hypothesis
                test = _planned(others[0], hypothesis, Settings.of(), simulation.alpha)
                rejected, refused = np.hstack(
                    [_shares(each, [test], simulation, replicates) for each in others]
                )
                names = test.names[0], f"{test.names[1]}, {label}"
                rows.append(LevelRow(*names, dict(zip(variants, rejected.tolist(), strict=True)), False))
                notes += refusal_note(float(refused.mean()), f"{names[0]} ({names[1]})")
    matrix = next((test.matrix for test in tests if test.names[0] == "ats"), default.matrix)
    if {matrix, default.matrix} != {"canonical"}:
        notes.append(f"The ATS uses the {matrix} matrix here, and the default test the {default.matrix} one.")
    return LevelRecord(
        model=model.name,
        hypothesis=hypothesis.text,
        sizes=population.sizes,
        factors=tuple(axis.name for axis in population.group_levels()),
        level_sizes=by_level(population, [hypothesis]),
        unit=population.unit,
        other_sizes=dict(population.other_sizes),
        rows=tuple(rows),
        alpha=simulation.alpha,
        mc_error=simulation.error(simulation.alpha),
        n_simulations=simulation.count,
        n_resamples=replicates,
        seed=simulation.seed,
        notes=(*model.notes, *hypothesis.notes, *dict.fromkeys(notes)),
    )


def rejection_rates(
    population: Population, text: str, simulation: Simulation, tests: Sequence[Test] | None = None
) -> dict[tuple[str, str], float]:
    """In a population as it stands: of these tests, or of all that apply. The default comes first."""
    hypothesis = read_one(text, population.exemplary.space, None)
    if tests is None:
        planned = _applicable(population, hypothesis, Settings.of(), simulation.alpha)
    else:
        planned = [
            _planned(
                population, hypothesis, Settings.of(statistic=statistic, method=method), simulation.alpha
            )
            for statistic, method in tests
        ]
    rejected, _ = _shares(population, planned, simulation, simulation.replicates(_BEYOND))
    return {test.names: float(share) for test, share in zip(planned, rejected, strict=True)}


def _applicable(
    population: Population, hypothesis: LabelledHypothesis, settings: Settings, alpha: float
) -> list[PlannedTest]:
    """First the test that the settings give, then the others with the statistic or method that they name."""
    with guarded():
        allowed = choices(problem_of(population.exemplary, hypothesis, settings.matrix))
    statistic = settings.statistic
    if settings.method and not statistic:  # the default statistic may lack it
        method = choose(settings.method, METHODS, "method")
        statistic = next((name for name, methods in allowed.items() if method in methods), None)
    first = _planned(population, hypothesis, replace(settings, statistic=statistic), alpha)
    tests = [first]
    for names in ((statistic, method) for statistic, methods in allowed.items() for method in methods):
        pairs = zip((settings.statistic, settings.method), names, first.names, strict=True)
        if names != first.names and all(not given or name == wanted for given, name, wanted in pairs):
            named = replace(settings, statistic=names[0], method=names[1])
            if names[0] == first.names[0]:  # naming the statistic must not undo a default matrix
                named = replace(named, matrix=first.matrix)
            with suppress(HypdslError):  # a method can refuse a design that its statistic takes
                tests.append(_planned(population, hypothesis, named, alpha))
    return tests


def _planned(
    population: Population, hypothesis: LabelledHypothesis, settings: Settings, alpha: float
) -> PlannedTest:
    result = run_test(population.exemplary, hypothesis, replace(settings, sampling=Sampling(1, 0))).result
    return PlannedTest.of(population, result, alpha)


def _shares(
    population: Population, tests: Sequence[PlannedTest], simulation: Simulation, replicates: int
) -> Array:
    """Of the data sets in which each test rejected, and in which it was refused: 2 × tests."""
    with guarded():
        problem = problem_of(population.exemplary, tests[0].hypothesis, None)
        kinds = [(same_test(problem, *test.names), test.matrix) for test in tests]
    distinct: dict[object, PlannedTest] = {}
    for kind, test in sorted(zip(kinds, tests, strict=True), key=lambda pair: pair[0][0] != pair[1].names):
        distinct.setdefault(kind, test)
    tally = partial(_tally, population, list(distinct.values()), simulation, replicates)
    return simulation.shares(population, tally)[:, [list(distinct).index(kind) for kind in kinds]]


def same_test(problem: TestProblem[Any], statistic: str, method: str) -> tuple[str, str]:
    """The fastest names of this test. Run twice, a bootstrap would seem to differ from itself."""
    fit = problem.fit
    if statistic == "max-t" and problem.hypothesis.rows == 1:
        if method in ("kenward-roger", "satterthwaite"):
            return "F", method
        if fit.profile:
            return "score" if fit.profile.has_score else "lr", method
    if not isinstance(fit, SubjectFit):
        return statistic, method
    if statistic == "mats" and fit.subjects.plain and len(fit.scales) == 1:  # the covariance is diagonal
        statistic = "wts"
    if problem.hypothesis.rows == 1 and statistic in ("ats", "wts", "max-t"):  # each is the same t
        if method in ("wild", "parametric"):
            return "ats", method
        if method == "asymptotic":
            return "ats", "box-chi2"
    return statistic, method


def _tally(
    population: Population,
    tests: Sequence[PlannedTest],
    simulation: Simulation,
    replicates: int,
    stack: Array,
    seed: int,
) -> Array:
    table = pvalues(population, tests, stack, Sampling(replicates, seed))
    return np.array([simulation.rejects(table).sum(0), np.isnan(table).sum(0)])
