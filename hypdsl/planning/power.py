"""The power of a text's tests at given sizes, or the least sizes that reach a target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real

import numpy as np

from hypdsl.algebra.hypothesis import merge
from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Population, population_of
from hypdsl.core import limits
from hypdsl.core.errors import DataError, InferenceError, LimitError, OptionError, pointing_at
from hypdsl.core.numerics import Array, guarded
from hypdsl.core.space import Space
from hypdsl.core.wording import MEASURE_LEVEL, count, listing
from hypdsl.inference.settings import Settings
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.language.reading import Line
from hypdsl.planning import nulls, sizes
from hypdsl.planning.simulation import Simulation, refusal_note
from hypdsl.planning.study import Powers, Study
from hypdsl.records.planning import CurvePoint, PowerRecord, PowerRow

_ROUGH = (25, 150)  # data sets at each size, while the search only looks for where to begin
_ROUGH_RESOLUTION = 0.1
_RESOLUTION = 0.01  # of a simulated size; its Monte Carlo error is larger
_CURVE_END = 0.97  # the power up to which the curve is drawn
_EXACT_POINTS, _SIMULATED_POINTS = 24, 7
_CURVE_SHARE = 4  # a point of the curve gets this many times fewer data sets


@dataclass(frozen=True)
class Request:
    """The arguments of `Model.power`; see there.

    Attributes
    ----------
    read
        Gives the lines for a design. They can depend on it, as `at` does on the covariates' means.
    """

    read: Callable[[Space], list[Line]]
    n: object
    target: object
    effect: object
    settings: Settings
    adjust: str | None
    replicates: int | None
    simulation: Simulation


def run_power(model: Basis, request: Request) -> PowerRecord:
    simulation, target, effect = request.simulation, _target(request), _effect(request.effect)
    population = population_of(model)
    proportions, other_sizes = sizes.given_sizes(request.n, population)
    limits.PLANNED_SUBJECTS.check(sum(proportions), "The study")
    lines = request.read(model.space)
    if not model.fit.has_data:  # its own sizes are only a suggestion
        population = population.resized(np.maximum(proportions, 2).tolist())
    if effect != 1:
        population = _with_effect(population, lines, effect)
    plan = _Plan(population, proportions, other_sizes, lines, request)
    smallest = min(proportions) if target is None else plan.least_size(target)
    study, powers = plan.study(smallest), plan.powers(smallest, simulation)
    rows = _rows(study, powers, plan.true_nulls)
    weakest = rows[plan.weakest(powers)]
    notes = [*model.notes, *population.notes, *study.report.notes]
    notes += (note for test in study.tests for note in test.hypothesis.notes)
    notes += _cautions(model, study, rows, observed=request.n is None and target is None and effect == 1)
    return PowerRecord(
        model=model.name,
        sizes=study.population.sizes,
        factors=tuple(axis.name for axis in study.population.group_levels()),
        level_sizes=sizes.by_level(study.population, [test.hypothesis for test in study.tests]),
        unit=population.unit,
        other_sizes=dict(study.population.other_sizes),
        rows=rows,
        power=weakest.power if weakest.adjusted is None else weakest.adjusted,
        mc_error=weakest.mc_error if weakest.adjusted_error is None else weakest.adjusted_error,
        alpha=simulation.alpha,
        target=target,
        effect=effect,
        adjust=study.report.adjust if study.families else "none",
        n_simulations=None if study.is_exact else simulation.count,
        n_resamples=study.n_resamples,
        seed=None if study.is_exact else simulation.seed,
        curve=_Curve(plan, smallest),
        notes=tuple(dict.fromkeys([*notes, *refusal_note(powers.refused, "The test")])),
    )


def _target(request: Request) -> float | None:
    target, alpha = request.target, request.simulation.alpha
    if target is None:
        return None
    if not isinstance(target, Real) or not 0 < float(target) < 1:
        raise OptionError(f"The target is {target!r}.", "Give a power between 0 and 1. For 80%, write 0.8.")
    if float(target) <= alpha:
        raise OptionError(
            f"The target {target} is not above alpha, {alpha:g}: a test has that power without any effect.",
            "Give a higher target, such as 0.8.",
        )
    return float(target)


def _effect(effect: object) -> float:
    if not isinstance(effect, Real) or not 0 <= float(effect) < np.inf:
        raise OptionError(f"effect is {effect!r}.", "Give a factor of at least 0: 0.5 halves the effect.")
    return float(effect)


def _with_effect(population: Population, lines: Sequence[Line], effect: float) -> Population:
    hypotheses = [hypothesis for line in lines for hypothesis in line.hypotheses]
    if any(hypothesis.parameter == "p" for hypothesis in hypotheses):
        raise OptionError("Relative effects cannot be scaled.", "Leave out effect.")
    for parameter in dict.fromkeys(hypothesis.parameter for hypothesis in hypotheses):
        alike = [hypothesis for hypothesis in hypotheses if hypothesis.parameter == parameter]
        joint = alike[0]
        if len(alike) > 1:
            if any(isinstance(hypothesis, NonlinearHypothesis) for hypothesis in alike):
                raise OptionError(
                    "The effect of a nonlinear hypothesis cannot be scaled together with other lines.",
                    "Leave out effect, or plan each line by itself.",
                )
            block = merge([hypothesis.merged for hypothesis in alike])
            if block.y.any() and not block.operator.solvable(block.y):
                raise OptionError(
                    "These lines cannot all be true, so their effects cannot be scaled together.",
                    "Leave out effect, or plan each line by itself.",
                )
            joint = LabelledHypothesis(joint.space, parameter, [block])
        with guarded():
            population = nulls.with_effect(population, joint, effect)
    return population


@dataclass(frozen=True, eq=False)
class _Plan:
    """The studies that have these proportions, each by the size of its smallest group."""

    population: Population
    proportions: tuple[int, ...]
    other_sizes: dict[str, int]
    lines: list[Line]
    request: Request
    _powers: dict[tuple[int, int], Powers] = field(default_factory=dict)
    _latest: dict[int, Study] = field(default_factory=dict)  # one alone, as a study holds a data set

    def study(self, smallest: int) -> Study:
        if smallest not in self._latest:
            self._latest.clear()
            self._latest[smallest] = self._study(sizes.in_proportion(self.proportions, smallest))
        return self._latest[smallest]

    def _study(self, group_sizes: Sequence[int]) -> Study:
        request, population = self.request, self.population.resized(group_sizes, self.other_sizes)
        space = population.exemplary.space
        lines = request.read(space) if space.slopes or space.adjusted else self.lines
        settings = replace(request.settings, confidence=1 - request.simulation.alpha)
        return Study(population, lines, settings, request.adjust, request.replicates, request.simulation)

    def powers(self, smallest: int, simulation: Simulation) -> Powers:
        key = smallest, simulation.count
        if key not in self._powers:
            self._powers[key] = self.study(smallest).powers(simulation)
        return self._powers[key]

    @cached_property
    def _ample(self) -> Study:
        """A study that is not too small for any test, so that its refusals are the user's to see."""
        responses = self.lines[0].hypotheses[0].space.responses
        smallest = max(min(self.proportions), min(self.population.sizes), min(responses, 100) + 3)
        study = self.study(
            min(smallest, sizes.largest_within(self.proportions, limits.PLANNED_SUBJECTS.most))
        )
        assert study.tests
        return study

    @cached_property
    def true_nulls(self) -> Array:
        tested = {test.hypothesis.label or test.hypothesis.text for test in self._ample.tests}
        hypotheses = (h for line in self.lines for h in line.hypotheses if (h.label or h.text) in tested)
        with guarded():
            return np.array([nulls.is_true(self.population, hypothesis) for hypothesis in hypotheses])

    def weakest(self, powers: Powers) -> int:
        """Of the false nulls, if there are any."""
        return int(np.argmin(powers.adjusted + 2 * self.true_nulls))

    def power(self, smallest: int, simulation: Simulation) -> float | None:
        """None if the study is too small for its tests."""
        try:
            powers = self.powers(smallest, simulation)
        except (DataError, InferenceError):
            return None
        return float(powers.adjusted[self.weakest(powers)])

    @cached_property
    def _limit(self) -> limits.Limit:
        return limits.PLANNED_SUBJECTS if self._ample.is_exact else limits.SIMULATED_SUBJECTS

    def least_size(self, target: float) -> int:
        self._refuse_true_null()
        simulation, start = self.request.simulation, min(self._ample.population.sizes)
        most, resolution = sizes.largest_within(self.proportions, self._limit.most), 0.0
        if not self._ample.is_exact:
            rough = partial(self._rough_power, target)
            start = sizes.least_size(rough, target, simulation.alpha, start, most, _ROUGH_RESOLUTION) or most
            if rough(start) < target - 3 * self._fewer(_ROUGH[-1]).error(target):
                raise self._too_small(target)
            resolution = _RESOLUTION
        size = sizes.least_size(
            lambda k: self.power(k, simulation) or 0.0, target, simulation.alpha, start, most, resolution
        )
        if size is None:
            raise self._too_small(target)
        return size

    def _fewer(self, count: int) -> Simulation:
        return replace(self.request.simulation, count=min(count, self.request.simulation.count))

    def _rough_power(self, target: float, smallest: int) -> float:
        """A handful of data sets are enough for a size that is far off."""
        for simulation in map(self._fewer, _ROUGH):
            power = self.power(smallest, simulation) or 0.0
            if abs(power - target) > 3 * simulation.error(target) + 0.1:
                break
        return power

    def _too_small(self, target: float) -> LimitError:
        others = listing([count(size, name) for name, size in self._ample.population.other_sizes.items()])
        return LimitError(
            f"The effect is too small: at the limit of {self._limit.most:,} {self._limit.what}, "
            f"the power is still below {target:g}.",
            "Check the units of the means and the SDs, or lower the target."
            + f" The {others} may be what limits the power: give n with more of them." * bool(others),
        )

    def _refuse_true_null(self) -> None:
        if not self.true_nulls.all():
            return
        hypothesis = self.lines[0].hypotheses[0]
        fix = "Give the means that you hope to detect."
        if hypothesis.region.margin is not None:
            fix = "The true difference must lie inside the margin."
        elif hypothesis.region.side:
            fix = "Write the null, which is the opposite of what you hope to show; or change the means."
        elif hypothesis.parameter in ("V", "R"):
            fix = "Give the SDs and correlations that you hope to detect."
        with pointing_at(hypothesis.span):
            raise InferenceError(
                f"{'Each' if len(self.true_nulls) > 1 else 'This'} null hypothesis is true in the model, "
                "so no size reaches the target.",
                fix,
            )

    def curve(self, smallest: int) -> list[CurvePoint]:
        simulation, is_exact = self.request.simulation, self.study(smallest).is_exact
        power = self.power(smallest, simulation) or 0.0
        end = sizes.predicted({smallest: power}, _CURVE_END, simulation.alpha)
        end = np.clip(end, max(1.25 * smallest, 8), max((100 if is_exact else 4) * smallest, 20))
        end = min(end, sizes.largest_within(self.proportions, self._limit.most))
        steps = np.linspace(2**0.5, end**0.5, _EXACT_POINTS if is_exact else _SIMULATED_POINTS) ** 2
        quick = self._fewer(max(simulation.count // _CURVE_SHARE, _ROUGH[-1]))
        points = []
        if not is_exact:  # a rough point right beside the precise one would only put a kink into the curve
            steps = steps[np.abs(np.log(steps / smallest)) > 0.1]
        for size in sorted({smallest, *np.round(steps).astype(int).tolist()}):
            stage = simulation if size == smallest else quick
            if (share := self.power(size, stage)) is not None:
                error = 0.0 if is_exact else stage.error(share)
                points.append(CurvePoint(sizes.in_proportion(self.proportions, size), share, error))
        return points


@dataclass(frozen=True, eq=False)
class _Curve:
    """Computed once, when it is first asked for. It is pickled as its points."""

    plan: _Plan
    smallest: int

    @cached_property
    def points(self) -> list[CurvePoint]:
        return self.plan.curve(self.smallest)

    def __call__(self) -> list[CurvePoint]:
        return self.points

    def __reduce__(self) -> tuple[object, ...]:
        return partial, (list, self.points)


def _rows(study: Study, powers: Powers, true_nulls: Array) -> tuple[PowerRow, ...]:
    covered, error = {place for family in study.families for place in family}, study.simulation.error
    rows = []
    for place, result in enumerate(study.report.results):
        raw, adjusted = float(powers.raw[place]), float(powers.adjusted[place])
        rows.append(
            PowerRow(
                result.label,
                result.statistic_name,
                result.method,
                result.matrix,
                bool(true_nulls[place]),
                raw,
                error(raw) if study.exact[place] is None else 0.0,
                *(
                    (adjusted, error(adjusted, study.exact[place] or 1.0))
                    if place in covered
                    else (None, None)
                ),
            )
        )
    return tuple(rows)


def _cautions(model: Basis, study: Study, rows: Sequence[PowerRow], observed: bool) -> list[str]:
    notes = []
    true = [row.label for row in rows if row.is_true]
    if len(true) == len(rows):
        notes.append("The null hypothesis is true in the model, so this is the chance of a false rejection.")
    elif true:
        notes.append(f"The least power leaves out the nulls that are true in the model: {listing(true, 4)}.")
    if model.fit.has_data and observed:
        notes.append(
            "Power at the observed effect and sizes only restates the p-value. It cannot say why a test did "
            "not reject: read the confidence interval. To plan a new study, give --n or --target (n, target)."
        )
    elif model.fit.has_data:
        notes.append("The pilot's estimates are taken as true. They are uncertain, and so is this power.")
    truth = study.population.least_squares
    pooled = any(test.procedure.statistic.errors == "pooled" for test in study.tests)
    sds = [float(np.linalg.norm(root)) for root in truth.roots] if truth else [1.0]
    if pooled and model.space.responses == 1 and max(sds) > 1.05 * min(sds):
        notes.append(
            f"The groups' SDs are taken to differ ({min(sds):.3g} to {max(sds):.3g}), but the test assumes "
            f"that they are equal, so its false-positive rate may differ from α. {MEASURE_LEVEL}"
        )
    return notes
