"""One operand of a formula: a column, a transform of columns, or either of them in C()."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from tokenize import NAME, OP
from typing import Any

from patsy.tokens import pretty_untokenize

from hypdsl.core.errors import DataError, Span, pointing_at
from hypdsl.data.formula import codings, transforms
from hypdsl.data.formula.own import Own
from hypdsl.data.formula.tokens import Token, Tokens, span_of, split
from hypdsl.data.formula.transforms import BACKTICKS

_COMPARISON = re.compile(
    r"[<>]|[=!]=|\b(?:isin|between|digitize|(?:not_)?equal|(?:greater|less)(?:_equal)?)\b"
)


@dataclass(frozen=True)
class Variable:
    """Two variables are equal if they give the same values, however they are spaced or quoted."""

    name: str = field(compare=False)  # in hypotheses and output
    span: Span = field(compare=False)
    columns: tuple[str, ...]
    places: Mapping[str, Span] = field(compare=False)  # where each column is first named
    source: str = ""  # Python, with column i called _i; empty for a plain column
    has_text: bool = False  # whether it holds a string, as `g == "a"` does
    compares: bool = False  # whether it holds a comparison, as `x > 0.1` does
    factor: bool = False  # whether it is in C()
    levels: tuple[str, ...] | None = None
    contrast: str = ""  # the text of its coding
    coding: Any = field(default=None, compare=False)
    written: str = field(default="", compare=False)  # in the names of coefficients


def variable(tokens: Tokens, values: Own) -> Variable:
    with pointing_at(span_of(tokens)):
        read = _factor(tokens, values) if tokens[0].value == "C" and _is_one_call(tokens) else _values(tokens)
    return replace(read, written=_as_in_patsy(tokens))


def _as_in_patsy(tokens: Tokens) -> str:
    """With patsy's spacing, and Q() for backticks."""
    texts = (f"Q({each.value!r})" if each.span.text[0] == "`" else each.span.text for each in tokens)
    return str(pretty_untokenize(zip((OP if each.mark else NAME for each in tokens), texts, strict=True)))


def _is_one_call(tokens: Tokens) -> bool:
    inside = all(token.depth > tokens[0].depth for token in tokens[2:-1])
    return len(tokens) > 2 and tokens[0].kind == "word" and tokens[1].mark == "(" and inside


def _factor(tokens: Tokens, values: Own) -> Variable:
    first, *others = (argument for argument, _ in split(tokens[2:-1], {","}))
    if not first:
        raise DataError("C() needs a column.", "Write it as in C(dose).")
    factor = replace(_values(first), span=span_of(tokens), factor=True)
    for argument in filter(None, others):
        is_named = (
            len(argument) > 2 and argument[0].value in ("levels", "contrast") and argument[1].mark == "="
        )
        text = " ".join(map(_literal, argument[2:] if is_named else argument))
        with pointing_at(span_of(argument)):
            if is_named and argument[0].value == "levels":
                factor = replace(factor, levels=codings.read_levels(text, values))
            else:
                factor = replace(factor, contrast=text, coding=codings.read_coding(text, values))
    return factor


def _literal(token: Token) -> str:
    return repr(token.value) if token.kind == "string" else token.span.text


def _values(tokens: Tokens) -> Variable:
    span, first = span_of(tokens), tokens[0]
    if len(tokens) == 1 and first.kind in ("word", "quoted"):
        return Variable(first.value, span, (first.value,), {first.value: span})
    if len(tokens) == 1 and first.mark == ".":
        raise DataError("A dot stands for the other columns only before the ~.", "Name each term: a + b + c.")
    source, places = _with_aliases(tokens)
    transforms.compiled(source)  # for its refusals
    if not places:
        raise DataError("This names no column.", BACKTICKS)
    has_text = any(token.kind == "string" for token in tokens)
    return Variable(
        _name(tokens), span, tuple(places), places, source, has_text, bool(_COMPARISON.search(source))
    )


def _name(tokens: Tokens) -> str:
    """As written, on one line."""
    rest = (
        " " * (token.span.start > before.span.end) + token.span.text for before, token in pairwise(tokens)
    )
    return tokens[0].span.text + "".join(rest)


def _with_aliases(tokens: Tokens) -> tuple[str, dict[str, Span]]:
    """Python text in which no column name is left, so that a name is never read as code."""
    places: dict[str, Span] = {}
    aliases: dict[str, str] = {}

    def alias(name: str, span: Span) -> str:
        places.setdefault(name, span)
        return aliases.setdefault(name, f"_{len(aliases)}")

    words = []
    for place, token in enumerate(tokens):
        following = tokens[place + 1].mark if place + 1 < len(tokens) else ""
        owner, _, last = token.value.rpartition(".")
        if token.kind == "quoted":
            words.append(alias(token.value, token.span))
        elif token.kind != "word" or following == "=" or token.value in ("True", "False", "None"):
            words.append(_literal(token))
        elif following == "(" or owner == "np":
            is_method = owner not in ("", "np") or (place > 0 and tokens[place - 1].mark == ".")
            with pointing_at(token.span):
                transforms.check_function(token.value, is_method)
            words.append(f"{alias(owner, token.span)}.{last}" if is_method and owner else token.value)
        else:
            words.append(alias(token.value, token.span))
    return " ".join(words), places
