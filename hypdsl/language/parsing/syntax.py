"""From text to a tree whose every node knows where it was typed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, OptionError, Span, parts_of, pointing_at

FAMILIES = ("pairwise", "each", "consecutive")
SENTENCES = ("effect", "interaction", "trend", *FAMILIES)

_CLOSERS = {"(": ")", "[": "]", "_{": "}"}
_NUMBERS_IN_A_LIST = re.compile(r"(?<!\w)\[[-+\d\s.,]*")
_EXAMPLE = "A hypothesis looks like mu1 = mu2, tr(V) = 3 or no effect of A."
_QUOTES = "Quotes go around a level in an index, in pairs: mu['a b']."
_BRACES = "Braces hold the name of one Python variable, such as {H}; compute anything else beforehand."
_LISTS = "A list has square brackets and commas: [1, -1, 0], or [[1, -1, 0], [0, 1, -1]] for a matrix."
_PHRASES = (
    "Write no effect of A, no interaction A:B, no linear trend in A, pairwise A, each A vs a1 or "
    "consecutive A; then, if needed, at B=b1, x=3 and by C, D; and last, on mu or on eta. "
    "Put a name with spaces in quotes."
)
_IN_PHRASE = re.compile(r"(?i)\b(no +effect|no +interaction|trend|pairwise|each|consecutive)\b[^;\n]*\Z")
_MEANS = "Name the factors of the means, as in dose, supp:dose or dose by supp at x=3."
_HINTS = {
    ",": "Join statements with ; or and. Write decimals with a point.",
    ":": "A label stands at the start of a hypothesis: words, a colon, a space. Join statements with ;.",
    "[": "Only mu, eta, beta, p, V and R take an index, and only one: V[1, 2]. For a product, write * or @.",
    "^": "Put a power of a power in parentheses.",
    "~": "The formula is given apart from the hypothesis: in a cell, on the first line.",
    "\\": "Write mu or μ, without a backslash. A line goes on by itself after an operator or ;.",
    ".": "A dot for an average goes in an index: mu[1, .].",
    "=": "Each = stands between two expressions. To go on in the next line, end this one with the =.",
    "&": "Join statements with ; or and.",
    "|": "Bars go around one whole side, for a test of equivalence: |mu1 - mu2| >= 5.",
    "%": "Write a percentage as a factor, 0.1 mu1, and a matrix product with @.",
    "$": "Write the hypothesis without the dollar signs of LaTeX.",
    **dict.fromkeys(
        ("...", "…"), "Write the chain out, or say that all are equal: equal(mu), no effect of A."
    ),
    **dict.fromkeys("'\"`", _QUOTES),
    **dict.fromkeys("{}", _BRACES),
}


@dataclass(frozen=True)
class Node:
    """A rule of the grammar (in lower case) with its parts, or a terminal (in upper case)."""

    kind: str
    span: Span
    parts: tuple[Node, ...] = ()

    @property
    def text(self) -> str:
        return self.span.text

    @property
    def name(self) -> str:
        """The text without its quotes or braces."""
        text = self.text
        if self.kind == "QUOTED":
            return text[1:-1].replace(2 * text[0], text[0])
        return text[1:-1].strip() if self.kind == "VALUE" else text

    def inside(self, kind: str) -> tuple[Node, ...]:
        """The parts of its part of this kind; none if it has no such part."""
        return next((part.parts for part in self.parts if part.kind == kind), ())

    @property
    def is_family(self) -> bool:
        """Whether this statement gives several hypotheses."""
        return self.kind in FAMILIES or bool(self.inside("strata"))

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in the order of the text."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting.extend(reversed(node.parts))


@cache
def _parser() -> Lark:
    package = Path(__file__).resolve().parents[2]
    folder = package / "grammar" if (package / "grammar").is_dir() else package.parent / "grammar"
    grammar = (folder / "hypothesis.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True, start=["start", "means"])


def lines_of(text: str) -> tuple[Node, ...]:
    """One `line` node for each hypothesis; there is at least one."""
    if not isinstance(text, str):
        raise OptionError(f"A hypothesis is text, not {type(text).__name__}.", _EXAMPLE)
    limits.TEXT.check(len(text), "The hypothesis")
    lines = tuple(_node(line, text) for line in _parse(text, "start").children)
    if not lines:
        raise LanguageError("There is no hypothesis to test.", _EXAMPLE)
    return lines


def means_node(text: str) -> Node:
    """What a table of means is of."""
    if not isinstance(text, str):
        raise OptionError(
            f"The factors of the means are given as text, not as {type(text).__name__}.", _MEANS
        )
    limits.TEXT.check(len(text), "The text")
    try:
        return _node(_parse(text, "means"), text)
    except LanguageError as error:
        cause, _, span = parts_of(error)
        raise LanguageError(cause.replace("a hypothesis", "the text"), _MEANS, span) from None


def _parse(text: str, start: str) -> Tree[Token]:
    parser = _parser().parse_interactive(text, start)
    opened: list[Span] = []
    last, previous = None, Span(text, 0, 0)
    try:
        for token in parser.lexer_thread.lex(parser.parser_state):  # type: ignore[no-untyped-call,unused-ignore]
            if token.type == "_NEWLINE" and (opened or previous.text == ";"):
                continue
            parser.feed_token(token)
            last, previous = token, _span(token, text)
            if token in _CLOSERS:
                opened.append(previous)
                with pointing_at(previous):
                    limits.NESTING.check(len(opened), "The hypothesis")
            elif token in _CLOSERS.values():
                opened.pop()
        tree: Tree[Token] = parser.feed_eof(last)  # type: ignore[no-untyped-call,unused-ignore]
    except (UnexpectedCharacters, UnexpectedToken) as error:
        ended = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        raise _refusal(len(text) if ended else error.pos_in_stream or 0, previous, opened) from None
    return tree


def _span(token: Token, text: str) -> Span:
    start = token.start_pos or 0
    return Span(text, start, start + len(token))


def _node(item: Tree[Token] | Token, text: str) -> Node:
    if isinstance(item, Token):
        return Node(item.type, _span(item, text))
    span = Span(text, item.meta.start_pos, item.meta.end_pos)
    return Node(str(item.data), span, tuple([_node(child, text) for child in item.children]))


def _refusal(position: int, previous: Span, opened: list[Span]) -> LanguageError:
    text = previous.source
    following = re.compile(r"[\w.]+|\S").match(text, position)
    in_phrase = _IN_PHRASE.search(text[:position][-500:])
    in_list = opened and _NUMBERS_IN_A_LIST.fullmatch(text, opened[-1].start, position)
    if opened and (
        not following or following[0] in ("=", "<", ">", "and") or (following[0] == ";" and not in_list)
    ):
        closer = _CLOSERS[opened[-1].text]
        return LanguageError("This bracket is not closed.", f"Add the {closer} that ends it.", opened[-1])
    if not following:
        return LanguageError(
            f"Something is missing after {previous.text}.", _PHRASES if in_phrase else _EXAMPLE, previous
        )
    culprit, span = following[0], Span(text, *following.span())
    if culprit in _CLOSERS.values() and (not opened or _CLOSERS[opened[-1].text] != culprit):
        return LanguageError(f"This {culprit} closes no bracket of its kind.", "Check the brackets.", span)
    if in_phrase:
        fix = _PHRASES
    elif text[:position].rpartition("\n")[2].count("|") % 2:
        fix = _HINTS["|"]
    elif in_list or (culprit == "," and opened and opened[-1].text == "("):
        fix = f"{_LISTS} Write decimals with a point."
    elif re.match(r"\.?[0-9]", culprit):
        fix = "Put an operator before the number, or write an index as mu1 or mu[0.5]."
    else:
        fix = _HINTS.get(culprit, _EXAMPLE)
    shown = culprit[:40] if culprit.isprintable() else f"The character U+{ord(culprit[0]):04X}"
    after = f"after {previous.text[:40]}" if previous.text.strip() else "at the start of a hypothesis"
    return LanguageError(f"{shown} cannot stand here, {after}.", fix, span)
