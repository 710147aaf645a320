"""Names come from the user's data, and may hold characters that a terminal obeys or does not show.

Whatever is written for a reader passes through `printable`. Tables of data keep the names as they are.
"""

from __future__ import annotations

import unicodedata

_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling in Persian and in Indic scripts


def printable(text: str) -> str:
    r"""The text on one line, with its control characters spelled out as in Python: `\x1b`, `\n`."""
    return text if text.isprintable() else "".join(map(_shown, text))


def _shown(character: str) -> str:
    if character.isprintable() or character in _JOINERS:
        return character
    return " " if unicodedata.category(character) == "Zs" else ascii(character)[1:-1]


def printable_lines(text: str) -> str:
    """As `printable`, for a text that has line breaks of its own."""
    return "\n".join(map(printable, text.split("\n")))


def printed_width(text: str) -> int:
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
        if not (unicodedata.combining(c) or c in _JOINERS)
    )
