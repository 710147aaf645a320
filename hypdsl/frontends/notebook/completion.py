"""Tab completion inside the magics."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

from IPython.core.completer import CompletionContext, SimpleCompletion, SimpleMatcherResult, context_matcher

from hypdsl.core.bundled import DATA_SETS
from hypdsl.frontends import arguments
from hypdsl.frontends.options import MAGICS, Option, unquoted

if TYPE_CHECKING:
    from IPython.core.interactiveshell import InteractiveShell

_CELL = re.compile(r"\s*%%(hypothesis|power|level)(?=\s)([^\n]*)")
_LINE = re.compile(r"\s*(?:[\w.]+\s*=\s*)?%(anova|means|coefficients|lsd)(?=\s)")
# Without |(?!), Python before 3.11.5 matches a possessive group wrongly.
_OPEN_QUOTE = re.compile(r"""(?:[^'"`]|'[^']*'|"[^"]*"|`[^`]*`|(?!))*+(['"`].*)?""")
_NAME = re.compile(r"(?<![\w.])[\w.]*\Z")
_MOST = 200
_QUOTES = ("'", '"')
_PATHS = ("data", "join", "sets", "save")

Offers = Iterable[tuple[str, str]]  # each text with its kind


class Completer:
    def __init__(self, shell: InteractiveShell) -> None:
        self._shell = shell

    @context_matcher(priority=100, identifier="hypdsl")  # type: ignore[untyped-decorator]
    def match(self, context: CompletionContext) -> SimpleMatcherResult:
        fragment, offers = _offers(context, self._shell.user_ns)
        typed = fragment.lstrip("'\"`").casefold()
        fitting = (offer for offer in offers if offer[0].lstrip("'\"`").casefold().startswith(typed))
        completions = [
            SimpleCompletion(text if kind == "folder" else _as_begun(text, fragment), type=kind)
            for text, kind in islice(fitting, _MOST)
        ]
        return {"completions": completions, "matched_fragment": fragment, "suppress": True, "ordered": True}


def _as_begun(text: str, fragment: str) -> str:
    """Close the quote that the user opened, even if the name needs none."""
    quote, bare = fragment[:1], unquoted(text)
    return f"{quote}{bare}{quote}" if quote in ("'", '"', "`") and quote not in bare else text


def _offers(context: CompletionContext, namespace: Mapping[str, Any]) -> tuple[str, Offers]:
    before = context.text_until_cursor
    if cell := _CELL.match(context.full_text):
        if context.cursor_line > context.full_text.count("\n", 0, cell.start(2)):
            return _in_hypothesis(before, cell[2], namespace)
        if start := _CELL.match(before):
            return _in_line(cell[1], start[2], cell[2], namespace)
    elif line := _LINE.match(before):
        return _in_line(line[1], before[line.end() :], context.line_with_cursor[line.end() :], namespace)
    return "", ()


def _in_line(magic: str, before: str, line: str, namespace: Mapping[str, Any]) -> tuple[str, Offers]:
    known = MAGICS[magic]
    opened = _OPEN_QUOTE.findall(before)[0]  # closed here, so that its spaces do not end the word
    words = [word.text for word in arguments.split(before + opened[:1] + "\0")]
    if not words or not words[-1].endswith("\0"):  # in a comment
        return "", ()
    previous, current = ["", *words][-2], words[-1][: -2 if opened else -1]
    if current.startswith("--") and "=" in current:
        previous, current = current.split("=", 1)
    elif current.startswith("--"):
        given = {word.partition("=")[0] for word in words[:-1]}
        return current, [(f"--{name}", "option") for name in known if f"--{name}" not in given]
    option = known.get(previous[2:]) if previous.startswith("--") else None

    from hypdsl.frontends.notebook import introspection

    if option and option.name == "of":
        phrase = f"pairwise {current[1:] if current[:1] in _QUOTES else current}"
        return _in_hypothesis(phrase, line, namespace)
    if option and option.placeholder not in ("", "C", "C,C"):
        if option.name in _PATHS and (current[:1] in _QUOTES or os.sep in current):
            return current, _paths(current)
        return current, _values(option, namespace)
    offers = [(name, "column") for name in introspection.columns(line, namespace)]
    if not option and len(words) == 1 and magic != "lsd":
        offers[:0] = [(name, "model") for name in introspection.models(namespace)]
    return _fragment(before), offers


def _values(option: Option, namespace: Mapping[str, Any]) -> Offers:
    from hypdsl.frontends.notebook import introspection

    if option.name == "data":  # where none of these fits, IPython goes on to offer files
        return [(name, "data") for name in (*introspection.tables(namespace), *DATA_SETS)]
    return [(word, "value") for word in option.words]


def _paths(typed: str) -> Offers:
    """A folder stays open, so that the next Tab goes on in it."""
    quote = typed[0] if typed[0] in _QUOTES else ""
    folder, start = os.path.split(typed.removeprefix(quote))
    try:
        entries = sorted(os.scandir(os.path.expanduser(folder) or "."), key=lambda entry: entry.name)
    except (OSError, ValueError):
        return
    for entry in entries:
        if start.startswith(".") or not entry.name.startswith("."):
            path = quote + os.path.join(folder, entry.name)
            yield (path + os.sep, "folder") if entry.is_dir() else (path + quote, "file")


def _in_hypothesis(before: str, line: str, namespace: Mapping[str, Any]) -> tuple[str, Offers]:
    from hypdsl.frontends.notebook import introspection
    from hypdsl.language.completion import offers

    return offers(before, _fragment(before), lambda: introspection.parameters(line, namespace))


def _fragment(before: str) -> str:
    """What is being typed: an open quote and all after it, or the end of a name."""
    return str(_OPEN_QUOTE.findall(before)[0] or _NAME.findall(before)[0])
