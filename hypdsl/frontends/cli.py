"""The `hypdsl` command."""

from __future__ import annotations

import errno
import os
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import TextIO

from hypdsl.core.errors import HypdslError, OptionError, Span, pointing_at
from hypdsl.core.version import __version__
from hypdsl.core.wording import choose, listing
from hypdsl.frontends.arguments import Call, Given, read
from hypdsl.frontends.options import COMMANDS

# For each command: its analysis, its arguments, what it does, and an example.
_COMMANDS = {
    "test": (
        "hypothesis",
        ("FILE", "FORMULA", "HYPOTHESIS"),
        "Test hypotheses, one on each line.",
        "chickwts 'weight ~ feed' 'mu1 = mu3 = mu5; mu2 = mu4'",
    ),
    "anova": (
        "anova",
        ("FILE", "FORMULA"),
        "Test every term of a model.",
        "toothgrowth 'len ~ supp * C(dose)'",
    ),
    "means": (
        "means",
        ("FILE", "FORMULA"),
        "Estimate adjusted or marginal means.",
        "toothgrowth 'len ~ supp * C(dose)' --of 'dose by supp'",
    ),
    "coefficients": (
        "coefficients",
        ("FILE", "FORMULA"),
        "Estimate the coefficients in the formula's coding, or print the design matrix (--design).",
        "toothgrowth 'len ~ supp * dose'",
    ),
    "power": (
        "power",
        ("FILE", "FORMULA", "HYPOTHESIS"),
        "Give the power of a test or the sample size, from a pilot or from guesses (--summary).",
        "toothgrowth 'len ~ supp' 'mu1 = mu2' --target 0.9",
    ),
    "level": (
        "level",
        ("FILE", "FORMULA", "HYPOTHESIS"),
        "Simulate the false-positive rate of each test for your design.",
        "insectsprays 'count ~ spray' 'equal(mu)' --statistic F",
    ),
    "lsd": (
        "lsd",
        ("FILE", "FORMULA"),
        "Test very many responses through scores.",
        "gasoline 'nm* ~ octane'",
    ),
}
_FILE = "FILE is a table (CSV, Excel, Parquet and others), - for standard input, or a bundled data set."
_STAND_INS = str.maketrans(
    {
        "·": "|",
        "…": "...",
        "η": "eta",
        "²": "^2",
        "χ": "chi",
        "Λ": "Lambda",
        "×": "x",
        "–": "-",
        "−": "-",
        "≤": "<=",
        "ω": "omega",
        "∞": "inf",
        "α": "alpha",
        "±": "+/-",
    }
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 2 after a refusal, 1 if the output fails."""
    try:
        return _print(_answer(sys.argv[1:] if arguments is None else arguments))
    except HypdslError as error:
        _complain(str(error))
        return 2
    except KeyboardInterrupt:
        return 130


def _print(text: str) -> int:
    try:
        _write(text, sys.stdout)
    except BrokenPipeError:  # the reader has had enough
        return 141
    except OSError as error:
        _complain(f"The result cannot be written: {error.strerror}.")
        return 1
    return 0


def _complain(text: str) -> None:
    with suppress(OSError):
        _write(text, sys.stderr)


def _answer(arguments: Sequence[str]) -> str:
    if "--version" in arguments:
        return f"hypdsl {__version__}"
    if "--help" in arguments or "-h" in arguments:
        return _command_help(arguments[0]) if arguments[0] in _COMMANDS else _help()
    if not arguments:
        raise OptionError("A command is missing.", _help())
    call = _call(arguments)

    from hypdsl.frontends import dispatch

    outcome = dispatch.carry_out(call, {})
    dispatch.save_if_asked(call, outcome)
    return dispatch.as_json(outcome) if call.get("json") else dispatch.as_text(outcome)


def _call(arguments: Sequence[str]) -> Call:
    line = " ".join(arguments)
    starts = accumulate((len(argument) + 1 for argument in arguments), initial=0)
    first, *words = (Span(line, start, start + len(a)) for start, a in zip(starts, arguments, strict=False))
    with pointing_at(first):
        command = choose(first.text, _COMMANDS, "command")
    analysis, wanted, _, example = _COMMANDS[command]
    loose, options = read(words, COMMANDS[analysis])
    fix = f"Put each argument in quotes, as in: hypdsl {command} {example}"
    if len(loose) < len(wanted):
        raise OptionError(f"hypdsl {command} lacks its {listing(wanted[len(loose) :])}.", fix)
    if len(loose) > len(wanted):
        raise OptionError(f"hypdsl {command} takes only {listing(wanted)}.", fix, loose[len(wanted)])
    file, formula, *body = loose
    options["data"] = Given(file.text, file.text, file)
    return Call(analysis, formula.text, options, body[0].text if body else "", formula)


def _help() -> str:
    usages = [f"  {_usage(command)}\n      {what}" for command, (_, _, what, _) in _COMMANDS.items()]
    more = "hypdsl COMMAND --help lists the options, and hypdsl --version gives the version."
    return "\n".join(["usage:", *usages, "", _FILE, more])


def _command_help(command: str) -> str:
    analysis, _, what, example = _COMMANDS[command]
    lines = [f"usage: {_usage(command)}", "", what, _FILE, "", "options:"]
    for option in COMMANDS[analysis].values():
        text = f"{option.help}: {listing(option.words, 20, 'or')}" if option.words else option.help
        flag = f"  --{option.name} {option.placeholder}".ljust(19)
        lines += textwrap.wrap(
            text, 80, initial_indent=flag, subsequent_indent=" " * 19, break_on_hyphens=False
        )
    return "\n".join([*lines, "", f"example: hypdsl {command} {example}"])


def _usage(command: str) -> str:
    return f"hypdsl {command} {' '.join(_COMMANDS[command][1])} [options]"


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:
        raise OSError(errno.EBADF, "the output is closed")
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(_STAND_INS).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except OSError:
        # Python flushes once more at exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
