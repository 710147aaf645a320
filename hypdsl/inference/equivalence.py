"""The test of equivalence, by two one-sided tests.

The null |H θ − y| ≥ margin is rejected if both H θ − y ≤ −margin and H θ − y ≥ margin are, so its p-value is
the larger of theirs. Any procedure that can test one side will do, and brings its own assumptions. A t test
at the level α rejects exactly if the interval of confidence 1 − 2α lies between the margins.

References
----------
Schuirmann (1987), Journal of Pharmacokinetics and Biopharmaceutics 15, 657–680.
"""

from __future__ import annotations

from dataclasses import replace
from math import copysign, isfinite, sqrt
from typing import Any

from hypdsl.basis.fit import Fit
from hypdsl.core.errors import OptionError
from hypdsl.core.regions import Region
from hypdsl.inference.contrasts.contrast import departure
from hypdsl.inference.nonlinear import tangent
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.registry import NONLINEAR_METHODS, Procedure
from hypdsl.inference.settings import Sampling

# What a one-sided test says of the size of an effect concerns the distance from a margin, and is left out.
_KEPT = ("n_resamples", "seed", "mc_error", "at_floor", "approximate")


def interval_confidence(confidence: float) -> float:
    """1 − 2α for 1 − α."""
    if confidence <= 0.5:
        raise OptionError(
            f"The confidence is {confidence:g}, which leaves a test of equivalence no interval.",
            "Give 1 − α: the usual 0.95 shows the 90% interval.",
        )
    return round(2 * confidence - 1, 12)


def interval_note(confidence: float) -> str:
    return (
        f"The {100 * confidence:.6g}% interval goes with a test of equivalence "
        f"at the level {(1 - confidence) / 2:.6g}."
    )


def two_one_sided(problem: TestProblem[Fit], procedure: Procedure, sampling: Sampling) -> Outcome:
    """The outcome of the test against the margin that is harder to rule out, as a t."""
    halves = one_sided_halves(problem)
    known = {note for half in halves for note in half.notes}  # on the rows, which the problem has noted
    outcomes = [(tangent.run(half, procedure, sampling), half) for half in halves]
    outcome, half = max(outcomes, key=lambda pair: pair[0].pvalue)
    _, square = outcome.fields.get("approximation", (None, outcome.statistic))
    df = tuple(filter(isfinite, outcome.df[1:]))
    notes = [note for note in half.notes if note not in known]
    is_normal = procedure.method in ("asymptotic", "box-chi2") or (
        procedure.method in NONLINEAR_METHODS and not df
    )
    return replace(
        outcome,
        symbol="z" if is_normal else "t",
        statistic=copysign(sqrt(abs(square)), departure(half.rows, half.rows.y).item()),
        df=df,
        fields={name: value for name, value in outcome.fields.items() if name in _KEPT},
        details={"effect_sizes": None},
    ).plus(
        *notes,
        "A small p shows equivalence. It is the larger of the p-values against the two margins.",
    )


def one_sided_halves(problem: TestProblem[Any]) -> list[TestProblem[Any]]:
    """H θ ≤ y − margin, and H θ ≥ y + margin."""
    whole = problem.hypothesis
    margin = whole.region.margin
    assert margin is not None
    nulls = (whole.shifted(-side * margin, Region(side)) for side in (1, -1))
    return [TestProblem(problem.model, problem.fit, null, problem.matrix) for null in nulls]
