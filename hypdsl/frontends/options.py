"""The options that the magics and the command line share, and what their values may be."""

from __future__ import annotations

import importlib
import keyword
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

from hypdsl.core.errors import OptionError
from hypdsl.core.wording import choose

QUOTED = r"""(?:"[^"]*"|'[^']*'|`[^`]*`)"""


@dataclass(frozen=True)
class Option:
    """A flag if it has no `placeholder`. `keyword` is the test's argument that takes its value, if any."""

    name: str
    placeholder: str
    help: str
    read: Callable[[str], Any] = str
    keyword: str = ""
    words: Collection[str] = ()


@dataclass(frozen=True)
class _Names(Collection[str]):
    """The names in a table of `hypdsl.inference`, which needs NumPy and so is imported on first use."""

    module: str
    table: str

    def __iter__(self) -> Iterator[str]:
        yield from getattr(importlib.import_module(f"hypdsl.inference.{self.module}"), self.table)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name == known for known in self)


def unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(QUOTED, text) else text


def _choice(name: str, what: str, words: Collection[str], help: str) -> Option:
    return Option(name, name[0].upper(), help, lambda text: choose(unquoted(text), words, what), name, words)


def _whole(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        digits = unquoted(text).replace("_", "")
        if not re.fullmatch(r"[0-9]{1,40}", digits) or int(digits) < least:
            raise OptionError(f"This is not a whole number of at least {least}.", "Write it in digits alone.")
        return int(digits)

    return read


def _confidence(text: str) -> float:
    if not re.fullmatch(r"0?\.[0-9]+", unquoted(text)) or not 0 < float(unquoted(text)) < 1:
        raise OptionError("The confidence level must lie between 0 and 1.", "For 95%, write 0.95.")
    return float(unquoted(text))


def _number(text: str) -> float:
    if not re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE]-?[0-9]{1,3})?", unquoted(text)):
        raise OptionError("This is not a plain number.", "Write a share as a decimal: 0.8 for 80%.")
    return float(unquoted(text))


def _list(text: str) -> list[str]:
    """`a,b`, `"a,b"` or `` `a,1`,b ``: only backticks keep a comma in a name."""
    inner = text if text.startswith("`") else unquoted(text)
    items = [unquoted(item.strip()) for item in re.findall(rf"(?:{QUOTED}|[^,])+", inner)]
    if not items or not all(items):
        raise OptionError("This list has an empty entry.", "Separate the entries by commas: a,b.")
    return items


def _marks(text: str) -> list[str]:
    return _list(text) if unquoted(text) else []


def _lines(text: str) -> list[int]:
    """`1,8-12`, or nothing."""
    spans = [re.fullmatch(r"([1-9][0-9]{0,6})(?:-([0-9]{1,7}))?", item) for item in _marks(text)]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0) for span in spans]
    if not all(ranges):
        raise OptionError("This is not a list of lines.", "Count them from 1, and write them as in 1,8-12.")
    return [line for lines in ranges for line in lines]


def _groups(text: str) -> int | tuple[int, ...]:
    sizes = tuple(map(_whole(1), _list(text)))
    return sizes if len(sizes) > 1 else sizes[0]


def _sizes(text: str) -> int | tuple[int, ...] | dict[str, object]:
    """`20`, `10,20` or `40,item=24`. Numbers without a name count the first grouping factor."""
    named: dict[str, list[str]] = {}
    name = ""
    for item in _list(text):
        given, _, number = item.rpartition("=")
        name = unquoted(given.strip()) or name
        named.setdefault(name, []).append(number)
    sizes = {name: _groups(",".join(numbers)) for name, numbers in named.items()}
    return dict(sizes) if any(sizes) else sizes[""]


def _variable(text: str) -> str:
    if not unquoted(text).isidentifier() or keyword.iskeyword(unquoted(text)):
        raise OptionError(
            "This cannot be the name of a Python variable.", "Choose a plain name, such as result."
        )
    return unquoted(text)


def _destination(text: str) -> object:
    """Checked before the analysis, which may take long."""
    from hypdsl.api.saving import destination

    return destination(unquoted(text))


def _table(*options: Option) -> dict[str, Option]:
    return {option.name: option for option in options}


_TYPES = ("1", "2", "3")
_RESAMPLING = _table(
    Option("resamples", "N", "replicates of a resampling method (9999)", _whole(1), "n_resamples"),
    Option("seed", "N", "their random seed (0)", _whole(0), "rng"),
)
# The arguments of `fit`, under their own names, with - for _. The placeholder C is a column.
FIT = _table(
    Option("subject", "C", "the column that tells the subjects of long data apart", unquoted),
    Option("within", "C,C", "the factors that vary within a subject", _list),
    Option(
        "aggregate", "A", "how a subject's rows in one cell become one", unquoted, words=("mean", "median")
    ),
    Option("baseline", "V", "the visit whose values become the column baseline", unquoted),
    Option(
        "covariance",
        "S",
        "of the visits, by REML: keeps incomplete subjects",
        unquoted,
        words=(
            "unstructured",
            "compound",
            "ar1",
            "heterogeneous-compound",
            "heterogeneous-ar1",
            "heterogeneous-toeplitz",
        ),
    ),
    Option("ranks", "", "test relative effects, which need only the order of the values"),
    Option(
        "family",
        "F",
        "the distribution of a binary response, of counts or of positive amounts",
        unquoted,
        words=("binomial", "quasibinomial", "poisson", "quasipoisson", "negative-binomial", "gamma"),
    ),
    Option(
        "link",
        "L",
        "its link (logit for the binomial families, else log)",
        unquoted,
        words=("logit", "probit", "cloglog", "log", "identity", "sqrt", "inverse"),
    ),
    Option("precision-weights", "C", "the column of weights w, if a row has the variance σ²/w", unquoted),
    Option("frequency-weights", "C", "the column that says how many rows each row stands for", unquoted),
    Option("sampling-weights", "C", "the column of a survey's weights: robust errors", unquoted),
    Option("cluster", "C", "the column that names independent clusters: robust errors", unquoted),
    Option("horizon", "X", "for Surv(time, status): the time up to which survival is averaged", _number),
)
_TEST = (
    _RESAMPLING
    | FIT
    | _table(
        _choice("statistic", "statistic", _Names("registry", "STATISTICS"), "the test statistic"),
        _choice("method", "method", _Names("registry", "METHODS"), "where the p-value comes from"),
        _choice("matrix", "matrix", _Names("settings", "MATRICES"), "how the ATS weighs the rows"),
        _choice(
            "adjust",
            "adjustment",
            _Names("multiplicity.adjustments", "ADJUSTMENTS"),
            "the adjustment for multiple tests",
        ),
        Option("confidence", "X", "the level of the intervals (0.95)", _confidence, "confidence"),
    )
)
_SIMULATION = {name: _TEST[name] for name in (*FIT, "statistic", "method", "matrix")} | _table(
    Option(
        "summary", "", "the table has a row for each mean, with the columns n and sd, or with --family only n"
    ),
    Option("correlation", "X", "of its repeated measures, which --within names", _number),
    Option("cluster-size", "X", "the subjects in each of its clusters, which n then counts", _number),
    Option("icc", "X", "their intraclass correlation", _number),
    Option("alpha", "X", "the level of the tests (0.05)", _number, "alpha"),
    Option("simulations", "N", "simulated data sets (2000)", _whole(1), "n_simulations"),
    Option("resamples", "N", "replicates for each of them, if a method resamples", _whole(1), "n_resamples"),
    Option("seed", "N", "their random seed (0)", _whole(0), "rng"),
)
_POWER = _table(
    Option("n", "N,N", "the subjects in each group, one number for all, or 40,item=24", _sizes, "n"),
    Option("target", "X", "find the smallest sample with this power", _number, "target"),
    Option("effect", "X", "a factor on the model's effect (1)", _number, "effect"),
    _TEST["adjust"],
)

# The options of each analysis, wherever it is asked for.
ANALYSES = {
    "hypothesis": _TEST,
    "power": _POWER | _SIMULATION,
    "level": _SIMULATION,
    "anova": _TEST
    | _table(
        Option(
            "type", "T", "the sums of squares (3)", lambda t: int(choose(t, _TYPES, "type")), "type", _TYPES
        )
    ),
    "means": _table(Option("of", "TEXT", "such as 'dose by supp at age=40' (every cell)", unquoted, "of"))
    | FIT
    | {name: _TEST[name] for name in ("statistic", "method", "confidence")},
    "coefficients": _table(Option("design", "", "give the design matrix in place of the coefficients"))
    | {name: _TEST[name] for name in (*FIT, "statistic", "method", "confidence")},
    "lsd": _RESAMPLING
    | _table(
        Option(
            "weights",
            "W",
            "the weights of the variables",
            unquoted,
            "weights",
            _Names("lsd.weights", "RULES"),
        ),
        Option("scores", "Q", "the number of pc scores (1)", _whole(1), "n_scores"),
        _choice(
            "statistic",
            "statistic",
            _Names("lsd.run", "LSD_STATISTICS"),
            "the statistic for several scores",
        ),
        _choice("method", "method", _Names("lsd.run", "LSD_METHODS"), "where the p-value comes from"),
        Option("sets", "X", "test each set of a .gmt file, or of a variable with a mapping", unquoted),
        _choice(
            "adjust", "adjustment", _Names("lsd.sets", "SET_ADJUSTMENTS"), "the adjustment over the sets"
        ),
    ),
}
OUTPUT = _table(
    Option("out", "NAME", "also bind the outcome to this variable", _variable),
    Option("static", "", "show no controls"),
)
SHAPE = _table(
    Option("groups", "K", "the number of groups, or K,L for two factors", _groups),
    Option("responses", "P", "the number of responses (1)", _whole(1)),
)
# The arguments of `read_table`, under their own names.
FILE = _table(
    Option("sheet", "NAME", "the workbook's sheet, by name or by number from 1", unquoted),
    Option("header", "N", "the file's line of column names, from 1, or 0 if it has none", _whole(0)),
    Option("skip", "N,N", "the only lines to leave out, such as 1,8-12, or '' for none", _lines),
    Option("encoding", "E", "the file's encoding, such as cp1250", unquoted),
    Option("decimal", "D", "the file's decimal mark, a point or a comma", unquoted),
    Option("missing", "M,M", "the file's marks for a missing value, or '' for none", _marks),
    Option("stack", "", "turn a column for each group into group and value"),
    Option("transpose", "", "the file has its variables in rows"),
    Option("join", "X", "add the columns of a table whose first column names the rows", unquoted),
)
_DATA = _table(Option("data", "X", "a variable, a file or a bundled data set", unquoted))
_SAVE = _table(Option("save", "FILE", "also write a document: .docx, .xlsx, .html or .tex", _destination))
_JSON = _table(Option("json", "", "print JSON at full precision"))

MAGICS = {
    name: _DATA | specific | FILE | _SAVE | OUTPUT | (SHAPE if name == "hypothesis" else {})
    for name, specific in ANALYSES.items()
}
COMMANDS = {name: specific | FILE | _SAVE | _JSON for name, specific in ANALYSES.items()}
