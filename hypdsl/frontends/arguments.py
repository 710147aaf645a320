"""A magic's line or a command's arguments, read into a call that can be changed and written out again."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from hypdsl.core.errors import OptionError, Span, pointing_at
from hypdsl.core.wording import KINDS_OF_WEIGHTS, listing, suggestion
from hypdsl.frontends.options import ANALYSES, MAGICS, QUOTED, Option, unquoted

_WORD = re.compile(rf"(?:{QUOTED}|\S)+")
_OPTION = re.compile(r"--([^\W\d][\w-]*)(?:=|\Z)")
_PYTHON_NAMES = {option.keyword: option.name for table in ANALYSES.values() for option in table.values()}


@dataclass(frozen=True)
class Given:
    """An option's value, the words that gave it, and where the value stands."""

    value: Any
    text: str
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Call:
    analysis: str  # a key of `ANALYSES`
    formula: str
    options: Mapping[str, Given]
    body: str = ""
    span: Span | None = field(default=None, compare=False)  # of the formula

    def get(self, name: str, default: Any = None) -> Any:
        return self.options[name].value if name in self.options else default

    def keywords(self) -> dict[str, Any]:
        """The arguments of the test."""
        known = ANALYSES[self.analysis]
        return {
            known[name].keyword: self.get(name)
            for name in self.options
            if name in known and known[name].keyword
        }

    def with_options(self, **values: str | int | None) -> Call:
        """Other values; None takes an option away."""
        options = {
            **self.options,
            **{name: Given(value, f"--{name} {_word(str(value))}") for name, value in values.items()},
        }
        return replace(
            self, options={name: given for name, given in options.items() if given.value is not None}
        )

    def cell(self) -> str:
        """The text of a notebook cell that makes this call."""
        line = " ".join(filter(None, [self.formula, *(given.text for given in self.options.values())]))
        return (
            f"%%{self.analysis} {line}\n{self.body}"
            if self.analysis in ("hypothesis", "power", "level")
            else f"%{self.analysis} {line}"
        )


def _word(value: str) -> str:
    if re.fullmatch(r"[\w.:+-]+", value):
        return value
    quote = next((mark for mark in "\"'`" if mark not in value), '"')
    return f"{quote}{value}{quote}"


def of_magic(analysis: str, line: str, body: str = "") -> Call:
    """The formula is the one run of words that no option takes, exactly as it was typed."""
    loose, options = read(split(line), MAGICS[analysis])
    for before, word in pairwise(loose):
        if line[before.end : word.start].strip():
            raise OptionError(
                "This belongs neither to the formula nor to an option.",
                "Keep the formula in one piece, quote a value that holds spaces, and write lists as a,b.",
                word,
            )
    span = loose[0].through(loose[-1]) if loose else None
    formula = span.text if span else ""
    return Call(
        analysis, formula if formula.startswith("`") else unquoted(formula), options, body.strip("\n"), span
    )


def split(line: str) -> list[Span]:
    """The words up to a comment, without a last `;`. Quotes hold a word together; a backslash is plain."""
    words = []
    for match in _WORD.finditer(line):
        if match.group().startswith("#"):
            break
        words.append(Span(line, *match.span()))
    if words and words[-1].text.endswith(";"):
        last = words.pop()
        if kept := len(last.text.rstrip(";")):
            words.append(Span(line, last.start, last.start + kept))
    return words


def read(words: Sequence[Span], known: Mapping[str, Option]) -> tuple[list[Span], dict[str, Given]]:
    """The words that belong to no option, and the options."""
    loose: list[Span] = []
    options: dict[str, Given] = {}
    rest = list(reversed(words))
    while rest:
        word = rest.pop()
        match = _OPTION.match(word.text)
        if not match:
            _refuse_wrong_dash(word, rest[-1].text if rest else "", known)
            loose.append(word)
            continue
        option = _option(match[1], known, Span(word.source, word.start, word.start + match.end(1)))
        if option.name in options:
            raise OptionError(f"--{option.name} is given twice.", "Keep one of them.", word)
        value = Span(word.source, word.start + match.end(), word.end) if match[0].endswith("=") else None
        if value is None and option.placeholder and rest and not _OPTION.match(rest[-1].text):
            value = rest.pop()
        options[option.name] = _given(option, word, value)
    return loose, options


def _option(name: str, known: Mapping[str, Option], span: Span) -> Option:
    if name.replace("_", "-") in known:
        return known[name.replace("_", "-")]
    if name == "weights" and "sampling-weights" in known:
        raise OptionError(
            "--weights does not say what the weights mean.",
            re.sub(r"(\w+)_", r"--\1-", KINDS_OF_WEIGHTS),
            span,
        )
    flags = [f"--{other}" for other in known]
    nearest = suggestion(_PYTHON_NAMES.get(name.replace("-", "_"), name), known).replace(
        "mean ", "mean --", 1
    )
    raise OptionError(
        f"There is no option --{name} here.", f"{nearest}The options are {listing(flags, 20)}.", span
    )


def _given(option: Option, word: Span, value: Span | None) -> Given:
    flag = f"--{option.name}"
    if not option.placeholder:
        if value is not None:
            raise OptionError(f"{flag} takes no value.", f"Write {flag} alone.", word)
        return Given(True, flag, word)
    if value is None or not (unquoted(value.text) or option.name in ("missing", "skip")):
        choices = (
            f"Choose from {listing(option.words, 20, 'or')}." if option.words else f"Give {option.help}."
        )
        raise OptionError(f"{flag} needs a value.", choices, word)
    with pointing_at(value):
        return Given(option.read(value.text), word.through(value).text, value)


def _refuse_wrong_dash(word: Span, following: str, known: Mapping[str, Option]) -> None:
    """In a formula, `-seed` may remove a term; followed by a value, or with a long dash, it cannot."""
    match = re.fullmatch(r"([-–—])(\w+)", word.text)
    if match and match[2] in known and (match[1] != "-" or following[:1].isalnum()):
        raise OptionError("An option starts with two hyphens.", f"Write --{match[2]}.", word)
