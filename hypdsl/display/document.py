"""What is shown, apart from how: the text, HTML and LaTeX renderers all start from these."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

FOR_PAPER = ContextVar("for paper", default=False)


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1  # the first columns hold words, the others numbers
    footer: str = ""


@dataclass(frozen=True)
class Picture:
    png: bytes
    width: int  # in CSS pixels
    description: str


@dataclass(frozen=True)
class View:
    """Every string is plain text. Details are folded away under their heading where that is possible."""

    heading: str
    label: str = ""
    outcome: str = ""
    lines: Sequence[str] = ()
    notes: Sequence[str] = ()
    plot: Callable[[], Picture] | None = None  # drawn only by a renderer that can show it
    tables: Sequence[Table] = ()
    details: Sequence[View] = ()
    source: tuple[str, str] | None = None  # a sentence, and the cell text that gives this view


@contextmanager
def for_paper() -> Iterator[None]:
    """The tables and pictures that are made within have a journal's digits and ink, and not the screen's."""
    token = FOR_PAPER.set(True)
    try:
        yield
    finally:
        FOR_PAPER.reset(token)


def capitalized(text: str) -> str:
    """`str.capitalize` would lower the rest, which may name a column."""
    return text[:1].upper() + text[1:]


def clipped(text: str, most: int) -> str:
    """Cut out the middle, as long names tend to differ at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def clipped_sum(text: str, most: int) -> str:
    """Cut a long sum between its terms, and keep its right side."""
    terms = re.split(r"(?<=\]) (?=[-+] )", text)
    if len(text) <= most or len(terms) < 3:
        return clipped(text, most)
    kept = 1
    while len(" ".join(terms[: kept + 1])) + len(terms[-1]) + 3 <= most:
        kept += 1
    return clipped(" ".join([*terms[:kept], "…", terms[-1]]), most)
