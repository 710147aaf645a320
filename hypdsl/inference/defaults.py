"""Which test runs: the one that was named, or the default for this problem.

The defaults are three tables of rules, for the statistic, the matrix and the method. In each table the
first rule counts whose choice these data allow and whose condition holds. A rule that departs from the usual
choice says so in a note. docs/levels.md has the simulations behind them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.core.errors import HypdslError, OptionError
from hypdsl.core.numerics import guarded
from hypdsl.core.parameters import is_matrix
from hypdsl.core.wording import choose, count, listing
from hypdsl.inference.cautions import MOST_STANDARDIZED, crowding, smallest_group, spreads_apart
from hypdsl.inference.nonlinear.tangent import linear_form
from hypdsl.inference.problem import TestProblem, problem_of
from hypdsl.inference.registry import (
    METHODS,
    NONLINEAR_METHODS,
    STATISTICS,
    Procedure,
    applicable,
    nearest_need,
)
from hypdsl.inference.resampling.covariance_null import covariance_null
from hypdsl.inference.settings import REPLICATES, Settings
from hypdsl.inference.statistics.covariances import UNATTAINABLE
from hypdsl.inference.statistics.regrouped import compares_cells
from hypdsl.records.result import ResultRecord

_SMALL_P = 200  # a default must be able to give p = 1/200, after the adjustment
_LARGE, _LARGE_FOR_ONE_ROW = 500, 2000  # groups in which `parametric` keeps its level for V and R
_MOST_WORK = 300_000  # in a replicate of `resample`: about 30 times that of 100 subjects and 10 variables
_MANY_EVENTS = 500  # in each group: permuting then takes long, and changes little
_PRODUCTS_AT_ONCE = 50  # so many multiplications in a matrix product cost as much as one entry's own steps


@dataclass(frozen=True)
class Rule:
    """One line of a table of defaults.

    Attributes
    ----------
    choice
        The name of a statistic, a matrix or a method.
    applies
        Gives a note if the rule applies and the user should know why; True if it goes without saying.
    statistic
        The only one that the rule is for.
    """

    choice: str
    applies: Callable[[TestProblem[Any], Settings], str | bool]
    statistic: str | None = None


def _always(problem: TestProblem[Any], settings: Settings) -> bool:
    return True


def _several_one_sided_rows(problem: TestProblem[Any], settings: Settings) -> bool:
    return bool(problem.side) and problem.hypothesis.rows > 1


def _method_of_f(problem: TestProblem[Any], settings: Settings) -> bool:
    return settings.names_method("welch", "greenhouse-geisser", "huynh-feldt")


def _nonlinear(problem: TestProblem[Any], settings: Settings) -> bool:
    """V and R keep their resampling, which holds its level far better."""
    return problem.is_nonlinear and bool(settings.method or not is_matrix(problem.fit.parameter))


def _delta(problem: TestProblem[Any], settings: Settings) -> bool:
    return settings.names_method("delta")


def _one_error_term(problem: TestProblem[Any], settings: Settings) -> bool:
    """Least squares on repeated measures has an F too, but that assumes one covariance in all groups."""
    fit = problem.fit
    return not has_influence(fit) or (fit.space.responses == 1 and not is_matrix(fit.parameter))


def _own_covariance(problem: TestProblem[Any], settings: Settings) -> bool:
    return bool(problem.fit.covariances)


def _few_events(problem: TestProblem[Any], settings: Settings) -> bool:
    regrouping = problem.fit.regrouping
    return bool(regrouping and (regrouping.events[problem.rows.between.any(0)] < _MANY_EVENTS).any())


def _permutes(problem: TestProblem[Any], settings: Settings) -> bool:
    """Welch's F is the default for what cannot be permuted, unless another method was named."""
    return problem.fit.regrouping is not None and (settings.method is not None or compares_cells(problem))


def _different_units(problem: TestProblem[Any], settings: Settings) -> str | bool:
    response = problem.fit.space.response
    if settings.statistic is not None or response is None or len(response) > MOST_STANDARDIZED:
        return False
    spreads = spreads_apart(problem)
    return spreads is not None and (
        f"{spreads}, so each is standardized: the largest numbers would decide the test alone. "
        "--matrix canonical keeps their units."
    )


def _relative_effects(problem: TestProblem[Any], settings: Settings) -> bool:
    return bool(problem.fit.parameter == "p")


def _covariances(problem: TestProblem[Any], settings: Settings) -> bool:
    return is_matrix(problem.fit.parameter)


def _large_groups(problem: TestProblem[Any], settings: Settings) -> bool:
    large = _LARGE_FOR_ONE_ROW if problem.hypothesis.rows == 1 else _LARGE
    return _covariances(problem, settings) and smallest_group(problem) >= large


def _many_covariances(problem: TestProblem[Any], settings: Settings) -> str | bool:
    if not _covariances(problem, settings):
        return False
    subjects, entries = problem.subjects_read(), len(problem.rows.columns())
    return subjects * entries * (1 + min(subjects, entries) / _PRODUCTS_AT_ONCE) > _MOST_WORK and (
        f"With {entries:,} entries of {problem.fit.parameter} for each of {subjects:,} subjects, "
        "the default is the parametric bootstrap, for speed. --method resample keeps its level better."
    )


def _unattainable(problem: TestProblem[Any], settings: Settings) -> str | bool:
    if not _covariances(problem, settings):
        return False
    tested = linear_form(problem.subject_by_subject(), applicable(problem, "ats")["resample"])
    return not tested.once(covariance_null).attainable and (
        f"{UNATTAINABLE}, so the parametric bootstrap is used in place of resample. Check its values."
    )


def _few_signs(problem: TestProblem[Any], settings: Settings) -> str | bool:
    patterns = problem.sign_patterns()
    return patterns < _SMALL_P * settings.family_size and (
        f"With {count(problem.subjects_read(), 'subject')}, the wild bootstrap could give no "
        f"{_least_p(patterns, settings)}, whatever the effect. "
        "A method without that lower bound is used instead."
    )


def _large_family(problem: TestProblem[Any], settings: Settings) -> str | bool:
    too_many = _SMALL_P * settings.family_size > REPLICATES + 1 and not settings.by_largest_t
    return too_many and (
        f"Among {settings.family_size:,} tests, the wild bootstrap's {REPLICATES:,} replicates could give no "
        f"{_least_p(REPLICATES + 1, settings)}. A method without that lower bound is used instead."
    )


def _least_p(patterns: int, settings: Settings) -> str:
    name = "p" if settings.family_size == 1 else "adjusted p"
    return f"{name} below {min(1.0, settings.family_size / patterns):.3g}"


def _small_blocks(problem: TestProblem[Any], settings: Settings) -> str | bool:
    crowded = crowding(problem.fit)
    return crowded is not None and (
        f"With {crowded}, the wild bootstrap would reject too often. It is replaced by Box's approximation."
    )


def _skewed_mats(problem: TestProblem[Any], settings: Settings) -> str:
    return "The default for mats is the parametric bootstrap: on skewed data, wild rejects far too often."


STATISTIC_RULES = (
    Rule("max-t", _several_one_sided_rows),
    Rule("wald", _delta),
    Rule("score", _always),
    Rule("F", _method_of_f),
    Rule("wts", _permutes),
    Rule("F", _one_error_term),
    Rule("F", _nonlinear),
    Rule("wts", _own_covariance),
    Rule("ats", _always),
    Rule("lr", _always),
)
MATRIX_RULES = (Rule("standardized", _different_units, "ats"),)
REGROUPING_RULES = (Rule("permutation", _few_events), Rule("welch", _few_events))
# Where none of these applies, the default is the statistic's first method in the registry.
METHOD_RULES = (
    Rule("box", _relative_effects, "ats"),
    Rule("parametric", _large_groups, "ats"),
    Rule("parametric", _many_covariances, "ats"),
    Rule("parametric", _unattainable, "ats"),
    Rule("resample", _covariances),
    Rule("parametric", _covariances),
    Rule("box", _few_signs, "ats"),
    Rule("box", _large_family, "ats"),
    Rule("box", _small_blocks, "ats"),
    Rule("parametric", _few_signs, "wts"),
    Rule("parametric", _skewed_mats, "mats"),
)


def select(problem: TestProblem[Fit], settings: Settings) -> Procedure:
    """The procedure to run. The problem gets its matrix, and the notes of the rules that applied."""
    if settings.statistic is None:
        statistic = _default_statistic(problem, settings)
    else:
        statistic = choose(settings.statistic, STATISTICS, "statistic")
    method = None if settings.method is None else choose(settings.method, METHODS, "method")
    if method in NONLINEAR_METHODS and not problem.is_nonlinear:  # both are then the usual test
        method = None
    procedures = applicable(problem, statistic)
    if not procedures or method not in (None, *procedures):
        raise _refusal(problem, statistic, method)
    if settings.matrix is None:
        problem.matrix = _first(MATRIX_RULES, ["standardized"], statistic, problem, settings) or "canonical"
    return procedures[method or _default_method(statistic, procedures, problem, settings)]


def _first(
    rules: Sequence[Rule],
    allowed: Collection[str],
    statistic: str | None,
    problem: TestProblem[Fit],
    settings: Settings,
) -> str | None:
    for rule in rules:
        if rule.choice not in allowed or rule.statistic not in (None, statistic):
            continue
        reason = rule.applies(problem, settings)
        if isinstance(reason, str):
            problem.notes.append(reason)
        if reason:
            return rule.choice
    return None


def _default_statistic(problem: TestProblem[Fit], settings: Settings) -> str:
    for rule in STATISTIC_RULES:
        methods = applicable(problem, rule.choice) if rule.applies(problem, settings) else {}
        if problem.is_nonlinear and settings.method and not settings.names_method(*methods):
            continue
        if methods:
            return rule.choice
    return (
        _default_statistic(problem, replace(settings, method=None))
        if problem.is_nonlinear and settings.method
        else "ats"
    )


def _default_method(
    statistic: str, methods: Collection[str], problem: TestProblem[Fit], settings: Settings
) -> str:
    usual = next(name for name in ("profile", *problem.fit.covariances, *methods) if name in methods)
    rules = METHOD_RULES if usual == "wild" else REGROUPING_RULES  # they are its exceptions
    return _first(rules, methods, statistic, problem, settings) or usual


def choices(problem: TestProblem[Fit]) -> dict[str, tuple[str, ...]]:
    """The statistics that these data allow, with their methods. Defaults come first."""
    allowed, settings = {}, Settings.of()
    for statistic in dict.fromkeys([_default_statistic(problem, settings), *STATISTICS]):
        procedures = applicable(problem, statistic)
        if not procedures:
            continue
        try:
            with guarded():
                default = _default_method(statistic, procedures, problem, settings)
                procedures[default].problem_for(problem).once(procedures[default].statistic.prepare)
        except HypdslError:
            continue
        if usual := procedures.get("profile"):  # it need not be offered again under its linear name
            procedures = {
                name: each
                for name, each in procedures.items()
                if name in NONLINEAR_METHODS or each.run is not usual.run
            }
        allowed[statistic] = tuple(dict.fromkeys([default, *procedures]))
    return allowed


def shared_choices(model: Basis, results: Iterable[ResultRecord]) -> dict[str, tuple[str, ...]]:
    """The `choices` that apply to the hypotheses of all these results."""
    with guarded():
        first, *others = (
            choices(problem_of(model, result.hypothesis, result.matrix))
            for result in results
            if not isinstance(result.hypothesis, str)
        )
    shared = {}
    for statistic, methods in first.items():
        common = [method for method in methods if all(method in each.get(statistic, ()) for each in others)]
        if common:
            shared[statistic] = tuple(common)
    return shared


def _refusal(problem: TestProblem[Fit], statistic: str, method: str | None) -> OptionError:
    methods = applicable(problem, statistic)
    if not methods:
        need = nearest_need(problem, statistic)
        assert need
        others = [name for name in STATISTICS if applicable(problem, name)]
        return OptionError(
            f"The statistic {statistic} needs {need.what}.", f"Here, use {listing(others, 20, 'or')}."
        )
    need = nearest_need(problem, statistic, method)
    others = [name for name in STATISTICS if method in applicable(problem, name)]
    if not (need or others):
        need = next(filter(None, (nearest_need(problem, name, method) for name in STATISTICS)))
    cause = f"needs {need.what}" if need else f"does not go with the statistic {statistic}"
    instead = f" Or keep {method}, with the statistic {listing(others, 20, 'or')}." if others else ""
    return OptionError(
        f"The method {method} {cause}.", f"Here, {statistic} takes {listing(methods, 20, 'or')}.{instead}"
    )
