"""Several hypotheses about one model: each is tested, and then they are adjusted together."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.core.errors import InferenceError, NotEstimable, OptionError, parts_of
from hypdsl.core.wording import choose, left_out
from hypdsl.inference.multiplicity.adjustments import ADJUSTMENTS, adjust_family
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.run import Tested, posed, run_problem
from hypdsl.inference.settings import Settings
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.reading import Line
from hypdsl.records.result import ReportRecord

_LINES = {"pairwise": "pairwise A", "control": "each A vs control"}
_SUITED = {"pairwise": "tukey", "control": "dunnett", "consecutive": "max-t"}

# The tests that are adjusted together, by their line and their level of `by`; None for those that are not.
Family = tuple[int, str] | None


def run_lines(model: Basis, lines: Sequence[Line], settings: Settings, adjust: str | None) -> ReportRecord:
    """A result for each hypothesis. Without `adjust`, each family gets Holm's adjustment on its own."""
    name, families = families_of(lines, adjust)
    sizes: Counter[Family] = Counter(filter(None, families.values()))
    tests, notes = [], []
    for line in lines:
        size = max(sizes[families[id(hypothesis.stated)]] for hypothesis in line.hypotheses)
        among = replace(settings, family_size=max(size, 1), by_largest_t=ADJUSTMENTS[name].by_largest_t)
        members = [(hypothesis.label, hypothesis) for hypothesis in line.hypotheses]
        possible, reasons = run_possible(model, members, among, NotEstimable)
        tests += possible
        notes += left_out(reasons)

    results, places = [test.result for test in tests], defaultdict(list)
    for place, test in enumerate(tests):
        places[families[id(test.problem.hypothesis.stated)]].append(place)
    for family in filter(None, places):
        adjusted = adjust_family(name, [tests[place] for place in places[family]], settings)
        for place, result in zip(places[family], adjusted, strict=True):
            results[place] = result
    if adjust is None or ADJUSTMENTS[name].kind:
        notes += _scope_notes(lines, {family: len(own) for family, own in places.items() if family})
    return ReportRecord(
        results=tuple(results),
        model=model.name,
        notes=tuple(notes),
        adjust=name if any(places) else "none",
        has_families=any(_family_of(0, line.hypotheses[0]) for line in lines),
    )


def families_of(lines: Sequence[Line], adjust: str | None) -> tuple[str, dict[int, Family]]:
    """The name of the adjustment, and the family of each hypothesis, by its `id`."""
    name = "holm" if adjust is None else choose(adjust, ADJUSTMENTS, "adjustment")
    check_suited(name, [hypothesis for line in lines for hypothesis in line.hypotheses])
    together = adjust is not None and ADJUSTMENTS[name].kind is None
    return name, {
        id(hypothesis.stated): None
        if name == "none"
        else (0, "")
        if together
        else _family_of(place, hypothesis)
        for place, line in enumerate(lines)
        for hypothesis in line.hypotheses
    }


def _family_of(line: int, hypothesis: LabelledHypothesis) -> Family:
    """A statement with `by` has one test at each level, which leaves nothing to adjust there."""
    member = hypothesis.member
    return (line, member.stratum) if member and member.kind != "simple" else None


def _scope_notes(lines: Sequence[Line], sizes: Mapping[tuple[int, str], int]) -> list[str]:
    members = [line.hypotheses[0].member for line in lines]
    notes = []
    by_level = [size for (_, level), size in sizes.items() if level]
    if max(sizes.values(), default=1) > 1 and len(lines) > 1:
        notes.append("Each family is adjusted on its own; other lines are not.")
    if max(by_level, default=1) > 1:
        notes.append("The comparisons are adjusted within each level of by; --adjust holm covers them all.")
    elif len(by_level) > 1:
        notes.append(
            "Each level of by has one comparison, so none is adjusted; --adjust holm covers them all."
        )
    if any(member and member.kind == "simple" for member in members):
        notes.append("The tests at the levels of by are not adjusted; --adjust holm covers them all.")
    return notes


def check_suited(name: str, hypotheses: Sequence[LabelledHypothesis]) -> None:
    """An adjustment that is made for one kind of family needs one, and takes no other."""
    kind = ADJUSTMENTS[name].kind
    if kind is None:
        return
    purpose = (
        f"{name} is for {'all pairs of some means' if kind == 'pairwise' else 'comparisons with a control'}"
    )
    compared = [(h.member.kind, h.span) for h in hypotheses if h.member and h.member.kind != "simple"]
    if not compared:
        raise OptionError(
            f"The adjustment {purpose}, and no line asks for those.",
            f"Write `{_LINES[kind]}`, or use --adjust max-t, which takes any single equations, or holm.",
        )
    for other, span in compared:
        if other != kind:
            instead = _SUITED[other] if len({each for each, _ in compared}) == 1 else "max-t"
            raise OptionError(
                f"The adjustment {purpose}, and this family is another kind.",
                f"Use --adjust {instead}.",
                span,
            )


def run_possible(
    model: Basis,
    members: Sequence[tuple[str, LabelledHypothesis]],
    settings: Settings,
    excused: type[InferenceError],
    fits: Mapping[str, Fit] | None = None,
) -> tuple[list[Tested], dict[str, str]]:
    """The tests, and for each label that has none the reason. If none has a result, that is refused.

    `fits` has the labels that are tested in a part of the model.
    """
    problems, tests, refusals = {}, [], {}
    for place, (label, hypothesis) in enumerate(members):
        try:
            problems[place] = posed(model, hypothesis, settings, (fits or {}).get(label))
        except excused as error:
            refusals[place] = error
    TestProblem.joined(list(problems.values()))
    for place, problem in problems.items():
        try:
            test, label = run_problem(problem, settings), members[place][0]
        except excused as error:
            refusals[place] = error
        else:
            tests.append(replace(test, result=replace(test.result, label=label)) if label else test)
    if not tests:
        raise refusals[min(refusals)]
    return tests, {members[place][0]: parts_of(refusals[place]).cause for place in sorted(refusals)}
