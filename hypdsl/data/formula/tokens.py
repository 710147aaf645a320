"""The words and marks of a formula, each with its place in the text."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from hypdsl.core import limits
from hypdsl.core.errors import DataError, Span, pointing_at

# Beyond ASCII anything but a space is a letter: \w lacks the combining marks that many scripts need.
_FOREIGN = r"[^\x00-\x7f\s]"
# Without |(?!), Python before 3.11.5 matches a possessive group wrongly.
_STRING = r"""'(?:[^'\\]|\\.|(?!))*+'|"(?:[^"\\]|\\.|(?!))*+\""""
_TOKEN = re.compile(
    rf"""
      (?P<quoted> `(?:[^`]|``|(?!))*+` | Q\(\s*(?P<argument>{_STRING})\s*\) )
    | (?P<string> {_STRING} )
    | (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eE][+-]?[0-9]+)? )
    | (?P<word> (?:[A-Za-z_]|{_FOREIGN}) (?:[\w.]|{_FOREIGN})* )
    | (?P<mark> \*\* | [<>=!]= | \S )
    """,
    re.VERBOSE | re.DOTALL,
)
_CLOSING = {"(": ")", "[": "]"}


@dataclass(frozen=True)
class Token:
    kind: str  # quoted, string, number, word or mark
    value: str  # without its quotes
    span: Span
    depth: int  # the brackets around it; a bracket is outside itself

    @property
    def mark(self) -> str:
        return self.value if self.kind == "mark" else ""


Tokens = Sequence[Token]


def tokenize(formula: str) -> list[Token]:
    """The tokens of a formula whose quotes and brackets are all closed."""
    limits.TEXT.check(len(formula), "The formula")
    tokens: list[Token] = []
    opened: list[Token] = []
    for match in _TOKEN.finditer(formula):
        span, mark = Span(formula, *match.span()), match["mark"]
        if mark in ("`", "'", '"'):
            raise DataError(
                "This quote is never closed.", "Put a column name between two backticks: `body weight`.", span
            )
        if mark in _CLOSING.values() and (not opened or _CLOSING[opened.pop().value] != mark):
            raise DataError("This bracket closes nothing.", "Remove it, or add the one that opens.", span)
        tokens.append(Token(str(match.lastgroup), _unquoted(match), span, len(opened)))
        if mark in _CLOSING:
            opened.append(tokens[-1])
            with pointing_at(span):
                limits.NESTING.check(len(opened), "The formula")
    if opened:
        raise DataError(
            "This bracket is never closed.", f"Add {_CLOSING[opened[-1].value]}.", opened[-1].span
        )
    return tokens


def _unquoted(match: re.Match[str]) -> str:
    if string := match["string"] or match["argument"]:
        return re.sub(r"""\\([\\'"])""", r"\1", string[1:-1])
    return match[0][1:-1].replace("``", "`") if match["quoted"] else match[0]


def span_of(tokens: Tokens) -> Span:
    return tokens[0].span.through(tokens[-1].span)


def bracketed(tokens: Tokens, opening: int) -> Tokens:
    """From a bracket to the one that closes it."""
    depth = tokens[opening].depth
    closing = next(place for place in range(opening + 1, len(tokens)) if tokens[place].depth == depth)
    return tokens[opening : closing + 1]


def split(tokens: Tokens, marks: Collection[str]) -> Iterator[tuple[Tokens, Token | None]]:
    """The stretches between these marks, where they are outside all brackets, each with the mark after it."""
    start = 0
    for place, token in enumerate(tokens):
        if token.mark in marks and token.depth == tokens[0].depth:
            yield tokens[start:place], token
            start = place + 1
    yield tokens[start:], None
