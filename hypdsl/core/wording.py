"""Small helpers for the sentences in notes and refusals."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Mapping
from itertools import islice

from hypdsl.core.errors import OptionError

KINDS_OF_WEIGHTS = (
    "There are three kinds of weights, and they give different p-values. Name the one that you have: "
    "precision_weights if the variance of a row is σ²/w, as for a mean of w measurements and in R's lm; "
    "frequency_weights if a row stands for w equal rows; "
    "sampling_weights for a survey or inverse probabilities."
)
MEASURE_LEVEL = "%%level (model.level) simulates the false-positive rate for your design."


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def plural(noun: str) -> str:
    return noun[:-1] + "ies" if noun.endswith("ty") else noun + "s"


def listing(items: Collection[object], most: int = 8, joint: str = "and") -> str:
    """`a, b and c`, cut short when long."""
    words = [str(item) for item in islice(items, most)]
    if len(items) > most:
        return f"{', '.join(words)} {joint} {len(items) - most:,} more"
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """`Did you mean ...? ` for the nearest known word, or nothing."""
    folded = {name.casefold(): name for name in islice(known, 50_000)}
    nearest = difflib.get_close_matches(word.casefold()[:200], folded, n=1, cutoff=0.6)
    return f"Did you mean {folded[nearest[0]]}? " if nearest else ""


def choose(value: object, known: Collection[str], what: str) -> str:
    """The known word that `value` spells, whatever its case."""
    for word in known:
        if isinstance(value, str) and word.casefold() == value.strip().casefold():
            return word
    raise OptionError(
        f"There is no {what} called {value!r}.",
        f"{suggestion(str(value), known)}Choose from {listing(known, 20, 'or')}.",
    )


def left_out(reasons: Mapping[str, str]) -> list[str]:
    """A note for each test that has no result."""
    return [f"{label} is left out. {why}" for label, why in reasons.items()]
