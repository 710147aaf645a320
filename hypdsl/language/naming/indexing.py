"""Which level an item of an index means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from hypdsl.core.errors import LanguageError, Span
from hypdsl.core.printing import printable
from hypdsl.core.space import Axis
from hypdsl.core.wording import count, listing, suggestion
from hypdsl.language.naming.axes import Numbered
from hypdsl.language.naming.names import AVERAGE, KEEP, NUMBER, Choice, factor_text, level_text
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import Node

_SPELLINGS = {"μ": "mu", "µ": "mu", "η": "eta", "β": "beta"}
_MARKS: dict[str, Choice] = {".": AVERAGE, "·": AVERAGE, "•": AVERAGE, ":": KEEP}
_SEARCHED_LEVELS = 5_000  # a position on a longer axis is taken without reading all its labels
DIGITS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


@dataclass(frozen=True)
class Item:
    text: str
    span: Span
    is_label: bool = False  # it was quoted, so it is neither a position nor a mark
    axis: Node | None = None
    joined: bool = False  # digits without commas, which may be one item or several: mu12

    @property
    def position(self) -> int | None:
        """From 1, if the item can be one."""
        return int(self.text) if not self.is_label and re.fullmatch(r"[0-9]{1,30}", self.text) else None


def symbol_of(reference: Node) -> tuple[str, str]:
    """`mu`, `eta`, `beta`, `p`, `V` or `R`, and the digits that follow it."""
    text = reference.parts[0].text.translate(DIGITS)
    symbol = text.rstrip("_,0123456789")
    return _SPELLINGS.get(symbol, symbol), text[len(symbol) :].lstrip("_")


def scale_of(phrase: Node) -> str:
    """`mu` or `eta`, if the phrase ends with `on` and one of them."""
    words = [part.text.split()[-1] for part in phrase.parts if part.kind == "SCALE"]
    return _SPELLINGS.get(words[0], words[0]) if words else ""


def items_of(reference: Node, scope: Scope) -> list[Item]:
    head, *written = reference.parts
    if digits := symbol_of(reference)[1]:
        if written:
            raise LanguageError("This has two indices.", "Put all the items in one: mu[1, 2].")
        return [Item(text, head.span, joined="," not in digits) for text in digits.split(",")]
    if len(written) == 1 and reference.text.endswith("}") and re.fullmatch("[0-9]+", written[0].text):
        return [Item(written[0].text, written[0].span, joined=True)]
    return [item_of(node, scope) for node in written]


def item_of(node: Node, scope: Scope) -> Item:
    """An `item` of an index, or a `condition` after `at`."""
    level, axis = node.parts[-1], node.parts[0] if len(node.parts) == 2 else None
    if level.kind != "VALUE":
        return Item(level.name, level.span, level.kind == "QUOTED", axis)
    value = scope.lookup(level)
    if not isinstance(value, str | Real) or (isinstance(value, Integral) and abs(int(value)) > 10**30):
        raise LanguageError(f"{level.text} is not a level.", "It must be one string or number.", level.span)
    return Item(str(value), level.span, isinstance(value, str), axis)


def _loose(name: str) -> str:
    return re.sub(r"[\s`]", "", unicodedata.normalize("NFC", name))


def find_name(name: str, known: Sequence[str]) -> int | None:
    """The place of a name; spaces and backticks matter only where they tell two names apart.

    A control character may be typed as it is shown, spelled out.
    """
    if name in known:
        return known.index(name)
    loose = _loose(name)
    spellings = map(printable, known) if "\\" in name else known
    return _only(place for place, other in enumerate(spellings) if _loose(other) == loose)


def _only(places: Iterable[int]) -> int | None:
    matches = list(places)
    return matches[0] if len(matches) == 1 else None


def find_factor(name: str, known: Sequence[str]) -> int | None:
    """As `find_name`, and `C(dose)` is dose."""
    place, wrapped = find_name(name, known), re.fullmatch(r"C\(([^,]+)(,.*)?\)", name)
    return find_name(wrapped[1], known) if place is None and wrapped else place


def _find_level(item: Item, axis: Axis) -> int | None:
    if not axis.numeric and not item.is_label and item.position is not None:
        return item.position - 1 if 1 <= item.position <= len(axis) else None
    if isinstance(axis.levels, Numbered):
        return None
    text = item.text.replace("−", "-")
    if axis.numeric and NUMBER.fullmatch(text) and text not in axis.levels:
        levels = enumerate(axis.levels)
        return _only(
            place for place, level in levels if NUMBER.fullmatch(level) and float(level) == float(text)
        )
    return find_name(item.text, axis.levels)


def choice_of(item: Item, axis: Axis, scope: Scope, others: Sequence[Axis] = ()) -> Choice:
    if not item.is_label and item.text in _MARKS:
        return _MARKS[item.text]
    place = _find_level(item, axis)
    if place is None:
        raise _unknown_level(item, axis, others)
    number, name = item.position, factor_text(axis.name)
    if number is not None and 1 <= number <= len(axis) and axis.levels[number - 1] != item.text:
        if axis.numeric and place != number - 1 and item.axis is None:
            scope.note(
                f"The index {number} is the level {name}={axis.levels[place]}, "
                f"not position {number} ({name}={axis.levels[number - 1]})."
            )
        elif not axis.numeric and len(axis) <= _SEARCHED_LEVELS and item.text in axis.levels:
            scope.note(
                f"The index {number} is position {number} ({name}={axis.levels[place]}). "
                f"For the level called {number}, write '{number}'."
            )
    return place


def _unknown_level(item: Item, axis: Axis, others: Sequence[Axis]) -> LanguageError:
    cause = f"{axis.name} has {count(len(axis), 'level')}, and {item.text[:60]} is not one of them."
    if isinstance(axis.levels, Numbered):
        return LanguageError(
            cause, f"Without data, an index is a position from 1 to {len(axis):,}.", item.span
        )
    fix = f"Its levels are {listing(axis.levels)}."
    homes = [other for other in others if other is not axis and item.text in other.levels]
    if item.text in axis.levels:
        fix = f"A bare number is a position here. For the level of that name, write '{item.text}'."
    elif homes:
        home = homes[0]
        written = f"{factor_text(home.name)}={level_text(home, home.levels.index(item.text))}"
        fix = f"It is a level of {home.name}: write {written}."
    elif re.fullmatch("[0-9]+[:-][0-9]+", item.text):
        fix = "An index takes one level, and no range: write a chain, mu1 = mu2 = mu3."
    elif item.position is None:
        fix = suggestion(item.text, axis.levels) + fix
    elif axis.numeric:
        fix += " They are numbers, so an index is a level, not a position."
    else:
        fix += f" Positions run from 1 to {len(axis):,}."
    return LanguageError(cause, fix, item.span)


def separated(items: list[Item], axes: Sequence[Axis]) -> list[Item]:
    """mu12 as mu[1, 2], where there are axes enough."""
    if len(items) != 1 or not items[0].joined or not 2 <= len(items[0].text) <= len(axes):
        return items
    whole = items[0]
    digits = [Item(digit, whole.span) for digit in whole.text]
    if _find_level(whole, axes[0]) is None:
        return digits
    if any(_find_level(digit, axis) is None for digit, axis in zip(digits, axes, strict=False)):
        return items
    raise LanguageError(
        f"{whole.text} could be one index or {len(digits)}.",
        f"Write [{whole.text}] or [{', '.join(whole.text)}].",
        whole.span,
    )


def choices_of(items: list[Item], axes: Sequence[Axis], scope: Scope, hint: str = "") -> dict[int, Choice]:
    """What the items do with each axis that they speak of, by its place. `hint` explains a missing axis."""
    names = [axis.name for axis in axes]
    present = f"The axes are: {listing(names)}. {hint}".strip() if names else hint or "There are no axes."
    chosen: dict[int, Choice] = {}
    for written, item in enumerate(items):
        place = written if item.axis is None else find_factor(item.axis.name, names)
        if item.axis is not None and place is None:
            raise LanguageError(
                f"There is no factor called {item.axis.name} here.",
                f"{suggestion(item.axis.name, names)}{present}",
                item.axis.span,
            )
        if place is None or place >= len(axes):
            raise LanguageError(
                f"This index has {count(len(items) - len(axes), 'item')} too many.",
                present,
                item.span,
            )
        if place in chosen:
            raise LanguageError(f"{names[place]} is given twice.", "Give each factor one level.", item.span)
        chosen[place] = choice_of(item, axes[place], scope, axes)
    return chosen
