"""Refusals: one root error, a subclass for each stage, and carets under the culprit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from hypdsl.core.printing import printable, printable_lines, printed_width

_CONTEXT = 60  # characters kept on each side of a caret in a long line
_CAUSES = ("Dropped", "Left out", "Some levels of")  # how the notes on lost rows and split levels begin


@dataclass(frozen=True)
class Span:
    """A stretch of text that the user typed."""

    source: str = field(repr=False)
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    def through(self, other: Span) -> Span:
        return Span(self.source, self.start, other.end)

    def underlined(self) -> str:
        """The line that the span starts on, and carets beneath it."""
        first = self.source.rfind("\n", 0, self.start) + 1
        last = (self.source + "\n").find("\n", self.start)
        end = min(self.end, last, self.start + 2 * _CONTEXT)
        before, culprit, after = (
            printable(self.source[start:stop].replace("\t", " ").removesuffix("\r"))
            for start, stop in ((first, self.start), (self.start, end), (end, last))
        )
        if len(before) > _CONTEXT:
            before = "…" + before[-_CONTEXT:]
        if len(after) > _CONTEXT:
            after = after[:_CONTEXT] + "…"
        line = before + culprit + after
        return f"    {line}\n    {' ' * printed_width(before)}{'^' * max(1, printed_width(culprit))}"


class HypdslError(ValueError):
    """The root of every refusal. Its text gives the culprit, the cause and the fix.

    Examples
    --------
    >>> import hypdsl
    >>> try:
    ...     hypdsl.parse("mu1 = mu1")
    ... except hypdsl.HypdslError as error:
    ...     print(error)
        mu1 = mu1
        ^^^^^^^^^
    This equation is always true, so there is nothing to test.
    Check its indices, or remove it.
    """

    def __init__(self, cause: str, fix: str = "", span: Span | None = None) -> None:
        super().__init__(cause, fix, span)
        self._cause, self._fix, self._span = cause, fix, span

    def __str__(self) -> str:
        parts = (self._span.underlined() if self._span else "", self._cause, self._fix)
        return printable_lines("\n".join(part for part in parts if part))

    def _render_traceback_(self) -> list[str]:
        """IPython shows these lines in place of a traceback."""
        return str(self).splitlines()


class LanguageError(HypdslError):
    """The hypothesis cannot be read, or says nothing that can be tested."""


class DataError(HypdslError):
    """The formula, the table or the file cannot be used as it is."""


class InferenceError(HypdslError):
    """The test cannot be computed on these data."""


class NotEstimable(InferenceError):
    """The data say nothing about this equation, or about its error. A family leaves it out."""


class OptionError(HypdslError):
    """An argument has a value that does not apply."""


class LimitError(HypdslError):
    """The job is beyond one of the stated limits."""


class Refusal(NamedTuple):
    cause: str
    fix: str
    span: Span | None


def parts_of(error: HypdslError) -> Refusal:
    return Refusal(error._cause, error._fix, error._span)


def reason(error: HypdslError) -> str:
    """The cause and the fix on one line, without the caret."""
    return f"{error._cause} {error._fix}".strip()


@contextmanager
def pointing_at(span: Span | None) -> Iterator[None]:
    """Give a caret to refusals from layers that know nothing of the text."""
    try:
        yield
    except HypdslError as error:
        error._span = error._span or span
        raise


@contextmanager
def with_notes(notes: Iterable[str]) -> Iterator[None]:
    """A refusal may be due to lost rows or a misspelt level, so it repeats the notes on them."""
    try:
        yield
    except HypdslError as error:
        causes = [note for note in notes if note.startswith(_CAUSES) and note not in error._fix]
        error._fix = "\n".join([error._fix, *(f"Note: {note}" for note in causes)]).strip()
        raise
