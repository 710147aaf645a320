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
from hypdsl.data.formula.own import Own, function_called
from hypdsl.data.formula.tokens import Token, Tokens, bracketed, span_of, split
from hypdsl.data.formula.transforms import BACKTICKS

_TYPES = ("int", "float", "bool", "str")
_COMPARISON = re.compile(
    r"[<>]|[=!]=|\b(?:isin|between|digitize|(?:not_)?equal|(?:greater|less)(?:_equal)?)\b"
)


@dataclass(frozen=True)
class Variable:
    """Two variables are equal if they give the same values, however they are spaced or quoted."""

    name: str = field(compare=False)  # in hypotheses and output
    span: Span = field(compare=False)
    columns: tuple[str, ...]  # the names in it, some of which may be the user's values
    places: Mapping[str, Span] = field(compare=False)  # where each column is first named
    source: str = ""  # Python, with column i called _i; empty for a plain column
    functions: tuple[Any, ...] = field(default=(), compare=False)  # the user's own, called _own0, ...
    called: tuple[str, ...] = ()  # the name of every function
    has_text: bool = False  # whether it holds a string, as `g == "a"` does
    compares: bool = False  # whether it holds a comparison, as `x > 0.1` does
    factor: bool = False  # whether it is in C()
    is_offset: bool = False  # whether it is in offset()
    levels: tuple[str, ...] | None = None
    contrast: str = ""  # the text of its coding
    coding: Any = field(default=None, compare=False)
    written: str = field(default="", compare=False)  # in the names of coefficients


def variable(tokens: Tokens, values: Own) -> Variable:
    if tokens[0].value == "offset" and is_one_call(tokens) and len(tokens) > 3:
        return replace(variable(tokens[2:-1], values), span=span_of(tokens), is_offset=True)
    with pointing_at(span_of(tokens)):
        read = (
            _factor(tokens, values)
            if tokens[0].value == "C" and is_one_call(tokens)
            else _values(tokens, values)
        )
    return replace(read, written=_as_in_patsy(tokens))


def _as_in_patsy(tokens: Tokens) -> str:
    """With patsy's spacing, and Q() for backticks."""
    texts = (f"Q({each.value!r})" if each.span.text[0] == "`" else each.span.text for each in tokens)
    return str(pretty_untokenize(zip((OP if each.mark else NAME for each in tokens), texts, strict=True)))


def is_one_call(tokens: Tokens) -> bool:
    inside = all(token.depth > tokens[0].depth for token in tokens[2:-1])
    return len(tokens) > 2 and tokens[0].kind == "word" and tokens[1].mark == "(" and inside


def _factor(tokens: Tokens, values: Own) -> Variable:
    first, *others = (argument for argument, _ in split(tokens[2:-1], {","}))
    if not first:
        raise DataError("C() needs a column.", "Write it as in C(dose).")
    factor = replace(_values(first, values), span=span_of(tokens), factor=True)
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


def _values(tokens: Tokens, values: Own) -> Variable:
    span, first = span_of(tokens), tokens[0]
    if len(tokens) == 1 and first.kind in ("word", "quoted"):
        return Variable(first.value, span, (first.value,), {first.value: span})
    if len(tokens) == 1 and first.mark == ".":
        raise DataError("A dot stands for the other columns only before the ~.", "Name each term: a + b + c.")
    aliases = _Aliases(tokens, values)
    transforms.compiled(aliases.source)  # for its refusals
    if not aliases.places:
        raise DataError("This names no column.", BACKTICKS)
    return Variable(
        _name(tokens),
        span,
        tuple(aliases.places),
        aliases.places,
        aliases.source,
        tuple(aliases.functions),
        tuple(aliases.called),
        has_text=any(token.kind == "string" for token in tokens),
        compares=bool(_COMPARISON.search(aliases.source)),
    )


def _name(tokens: Tokens) -> str:
    """As written, on one line."""
    rest = (
        " " * (token.span.start > before.span.end) + token.span.text for before, token in pairwise(tokens)
    )
    return tokens[0].span.text + "".join(rest)


class _Aliases:
    """Python `source` in which no name of a column or a value is left, so that none is ever read as code."""

    def __init__(self, tokens: Tokens, values: Own) -> None:
        self.places: dict[str, Span] = {}
        self.functions: list[Any] = []
        self.called: list[str] = []
        self._values = values
        words, place = [], 0
        while place < len(tokens):
            token, end = tokens[place], place + 1
            before = [each.value for each in tokens[max(place - 2, 0) : place]]
            following = tokens[end].mark if end < len(tokens) else ""
            if token.kind == "quoted":
                words.append(self._alias(token.value, token.span))
            elif token.kind != "word" or following == "=" or token.value in ("True", "False", "None"):
                words.append(_literal(token))
            elif token.value in _TYPES and len(before) == 2 and before[0].endswith("astype"):
                words.append(repr(token.value))
            elif following == "(" or token.value.rpartition(".")[0] == "np":
                words.append(self._function(token, follows_dot=before[-1:] == ["."]))
            else:
                end = place + len(bracketed(tokens, end)) + 1 if following == "[" else end
                words.append(self._alias(_name(tokens[place:end]), span_of(tokens[place:end])))
            place = end
        self.source = " ".join(words)

    def _alias(self, name: str, span: Span) -> str:
        self.places.setdefault(name, span)
        return f"_{list(self.places).index(name)}"

    def _function(self, token: Token, follows_dot: bool) -> str:
        name = token.value
        owner, _, last = name.rpartition(".")
        is_method = follows_dot or owner not in ("", "np")
        is_built_in = transforms.is_built_in(name, is_method)
        self.called.append(name)
        if is_built_in and not is_method:
            return name
        if is_built_in and follows_dot and not owner:
            return last
        if not follows_dot and (function := function_called(name, self._values)):
            self.functions.append(function)
            return f"_own{len(self.functions) - 1}"
        if is_built_in:
            return f"{self._alias(owner, token.span)}.{last}"
        with pointing_at(token.span):
            raise transforms.unknown_function(name, is_method)
