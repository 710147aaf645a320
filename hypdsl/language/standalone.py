"""Hypotheses without data: the parameter space comes from the arguments, or from the text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from numbers import Integral
from string import ascii_uppercase

from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, OptionError, pointing_at
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.core.wording import count
from hypdsl.language.expressions.arithmetic import Unsized, as_matrix
from hypdsl.language.expressions.evaluation import evaluate
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.naming.axes import numbered
from hypdsl.language.naming.indexing import Item, items_of, symbol_of
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import SENTENCES, Node, lines_of
from hypdsl.language.reading import only_line, read_lines

_GIVE_GROUPS = "Give the number of groups: groups=3 or groups=(2, 3), in a cell --groups."
# Whole parameter vectors, and the parameter that has as many entries for each group.
_VECTORS: dict[str, Parameter] = {
    "mu": "mu",
    "μ": "mu",
    "µ": "mu",
    "eta": "eta",
    "η": "eta",
    "p": "p",
    "vech(V)": "V",
    "vech(R)": "V",
    "offdiag(R)": "R",
}


def parse(
    text: str,
    *,
    groups: int | Sequence[int] | None = None,
    responses: int = 1,
    values: Mapping[str, object] | None = None,
) -> LabelledHypothesis:
    """The one hypothesis of the text."""
    return _read([only_line(lines_of(text))], groups, responses, values)[0]


def parse_lines(
    text: str, groups: int | Sequence[int] | None, responses: int, values: Mapping[str, object] | None
) -> list[LabelledHypothesis]:
    """Every hypothesis in the text, all about the same groups."""
    return _read(lines_of(text), groups, responses, values)


def _read(
    lines: Sequence[Node],
    groups: int | Sequence[int] | None,
    responses: int,
    values: Mapping[str, object] | None,
) -> list[LabelledHypothesis]:
    responses = _size(responses, "responses")
    limits.PARAMETERS.check(responses, "The hypothesis")
    if groups is None:
        sizes = _inferred(lines, Scope(_space([], responses), values))
    else:
        sizes = [_size(size, "groups") for size in (groups if isinstance(groups, tuple | list) else [groups])]
        if sizes == [1] and responses > 1:  # as in a model without factors, an index then runs over responses
            sizes = []
    space = _space(sizes, responses)
    symbols = {symbol_of(node)[0] for line in lines for node in line.walk() if node.kind == "reference"}
    if symbols & {"p", "eta"}:
        space = replace(space, location="p" if "p" in symbols else "eta")
    hypotheses = [hypothesis for line in read_lines(lines, space, values) for hypothesis in line.hypotheses]
    if groups is None:
        shown = " × ".join(f"{size:,}" for size in sizes) or "1"
        note = (
            f"The number of groups was inferred from the text: {shown}, with {count(responses, 'response')}. "
            "For other sizes, give groups and responses."
        )
        for hypothesis in hypotheses:
            hypothesis.notes += (note,)
    return hypotheses


def _size(value: object, name: str) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise OptionError(f"{name} takes whole numbers from 1.", f"Write, for example, {name}=3.")
    return int(value)


def _space(sizes: Sequence[int], responses: int) -> Space:
    if len(sizes) > len(ascii_uppercase):
        raise OptionError(f"There are {len(sizes):,} factors.", f"Use at most {len(ascii_uppercase)}.")
    limits.CELLS.check(prod(sizes), "The design")
    names = ["group"] if len(sizes) == 1 else ascii_uppercase
    response = numbered("response", responses) if responses > 1 else None
    return Space(tuple(map(numbered, names, sizes)), response=response)


def _inferred(lines: Sequence[Node], scope: Scope) -> list[int]:
    """The fewest levels that the indices need, or as many as a matrix has columns for."""
    nodes = [node for line in lines for node in line.walk()]
    for node in nodes:
        if node.kind in SENTENCES and [part.text for part in node.inside("term")] != ["response"]:
            raise LanguageError("The text does not say how many levels there are.", _GIVE_GROUPS, node.span)
    sizes: list[int] = []
    joined: list[Item] = []
    for node in nodes:
        if node.kind == "reference":
            with pointing_at(node.span):
                items = _group_items(node, scope)
                joined += [item for item in items if item.joined]
                sizes += [1] * (len(items) - len(sizes))
                for place, item in enumerate(items):
                    sizes[place] = max(sizes[place], item.position or 1)
                limits.CELLS.check(prod(sizes), "The design")
    if joined and all(len(item.text) == 2 and "0" not in item.text for item in joined):
        text = joined[0].text
        raise LanguageError(f"{text} could be one index or two.", _GIVE_GROUPS, joined[0].span)
    widest = max((_groups_of_matrix(node, scope) for node in nodes if node.kind == "product"), default=0)
    return [widest] if len(sizes) < 2 and widest > prod(sizes) else sizes


def _group_items(reference: Node, scope: Scope) -> list[Item]:
    """The items of an index that are for the groups."""
    items = items_of(reference, scope)
    for item in items:
        if item.axis is not None and item.axis.name not in ("group", "response"):
            raise LanguageError("The text does not say which factors there are.", _GIVE_GROUPS, item.span)
    items = [item for item in items if item.axis is None or item.axis.name == "group"]
    if scope.space.responses == 1:
        return items
    if symbol_of(reference)[0] in ("mu", "eta", "p"):
        return items[: max(1, len(items) - 1)]
    is_entry = len(items) > 1 or any(item.joined and len(item.text) == 2 for item in items)
    return items[:-2] if is_entry else items


def _groups_of_matrix(product: Node, scope: Scope) -> int:
    """How many groups `matrix @ parameter` has columns for; 0 for any other product."""
    *factors, vector = product.parts
    factors = factors[:-1] if factors[-1].text == "@" else factors
    if vector.text not in _VECTORS or factors[-1].kind == "TIMES":
        return 0
    left = Node("product", factors[0].span.through(factors[-1].span), tuple(factors))
    if any(node.kind == "reference" for node in left.walk()):
        return 0
    matrix = evaluate(left, scope)[0]
    if isinstance(matrix, Unsized):
        return matrix.fixed_columns if matrix.after.shape[1] == 1 else 0
    with pointing_at(left.span):
        return as_matrix(matrix).shape[1] // max(1, scope.space.row_length(_VECTORS[vector.text]))
