"""`var[id] = 0` and `var[id, x] = 0`: the hypothesis that a random intercept or slope does not vary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.operators import from_sparse, selection
from hypdsl.core.errors import LanguageError, Span
from hypdsl.core.space import Space, Variance, variance_space
from hypdsl.core.wording import listing, suggestion
from hypdsl.language.hypotheses.labelled import Equation, LabelledHypothesis
from hypdsl.language.naming.names import variance_text
from hypdsl.language.parsing.syntax import Node


def is_about_variances(line: Node, space: Space) -> bool:
    return bool(space.variances) and any(map(_is_variance, line.walk()))


def _is_variance(node: Node) -> bool:
    return node.kind == "word" and node.parts[0].text == "var"


def vanishing(statements: Sequence[Node], space: Space, label: str, span: Span) -> LabelledHypothesis:
    """A row for each variance that the statements set to 0."""
    spans: dict[int, Span] = {}
    for statement in statements:
        sides = [part for part in statement.parts if part.text not in ("=", "==")]
        named = list(filter(_is_variance, sides))
        zeros = [side for side in sides if side.kind == "NUMBER" and not side.text.strip("0.")]
        if statement.kind != "chain" or not named or not zeros or len(named) + len(zeros) < len(sides):
            raise LanguageError(
                "A variance can only be tested against 0, on a line without other parameters.",
                f"Write it as in {variance_text(space.variances[0])} = 0.",
                statement.span,
            )
        spans |= {place: side.span for side in named for place in _places(side, space.variances)}
    size = len(space.variances)
    blocks = [Block(from_sparse(selection(np.array([place]), size)), np.zeros(1)) for place in spans]
    equations = [Equation(f"{variance_text(space.variances[p])} = 0", where) for p, where in spans.items()]
    return LabelledHypothesis(
        variance_space(space), "var", blocks, equations, label=label, span=span, notes=_notes(spans, space)
    )


def _places(node: Node, variances: Sequence[Variance]) -> list[int]:
    """A slope is named by its term, which may have several columns, or by one column."""
    group, *slope = [
        item.parts[0].name if len(item.parts) == 1 else item.text for item in node.parts[1:]
    ] or [""]
    of_group = [place for place, each in enumerate(variances) if _parts(each.group) == _parts(group)]
    column = ", ".join(slope) or Variance(group).column
    places = [
        place
        for place in of_group
        if column == variances[place].column or _parts(column) == set(variances[place].term)
    ]
    if not places:
        known = list(map(variance_text, variances))
        raise LanguageError(
            f"The model has no random effect {node.text}.",
            f"{suggestion(node.text, known)}It has {listing(known)}.",
            node.span,
        )
    return places


def _parts(name: str) -> set[str]:
    return {part.strip() for part in name.split(":")}


def _notes(places: dict[int, Span], space: Space) -> list[str]:
    notes = []
    for dropped in (space.variances[place] for place in places):
        kept = [v for p, v in enumerate(space.variances) if p not in places and v.group == dropped.group]
        if kept and not dropped.term:
            notes.append(
                f"{variance_text(dropped)} is the variance between the groups where "
                f"{listing([each.column for each in kept])} {'are' if kept[1:] else 'is'} 0, and the test "
                "changes with that origin. To test that the groups do not differ at all, add "
                f"{'; '.join(f'{variance_text(each)} = 0' for each in kept)} to the line."
            )
    return notes
