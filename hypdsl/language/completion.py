"""What may come next in a hypothesis that is being typed."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from hypdsl.core.space import Axis, Variance
from hypdsl.language.naming.names import factor_text, item_text, level_text
from hypdsl.language.parsing.vocabulary import KEYWORDS, OPENINGS, PARAMETERS, SCALES

Offers = Iterable[tuple[str, str]]  # each text with its kind

_LISTED_LEVELS = 5_000
_QUOTES = ("'", '"', "`")
_BEGUN_OPENING = re.compile(r"(?i)(?:^|[;\n]|: |\band )\s*(no(?: +\w*){1,3})\Z")
_PHRASE = re.compile(rf"(?i)\b({'|'.join(OPENINGS).replace(' ', ' +')})\s+([^;\n]*)\Z")
_CLAUSE = re.compile(r"(?i)(?<=\s)(at|by|vs)\s+")


def offers(
    before: str,
    fragment: str,
    parameters: Callable[[], tuple[Sequence[Axis], Sequence[str], Sequence[Variance]]],
) -> tuple[str, Offers]:
    """The end of the text that a completion replaces, and the candidates.

    `fragment` is the name or open quote at the end of `before`. `parameters` gives the axes, the slopes
    and the variances.
    """
    lead = re.sub(r"""'[^']*'|"[^"]*\"""", "''", before.removesuffix(fragment))[-500:]
    if "#" in lead or re.search(r"(?<!_)\{[^}]*\Z", lead):  # a comment, or a Python name
        return "", ()
    begun = _BEGUN_OPENING.search(before[-500:])
    if begun and any(opening.startswith(begun[1].lower()) for opening in OPENINGS):
        return begun[1], _words(OPENINGS)
    axes, slopes, variances = parameters()
    index = re.search(r"(\w*)\[[^\[\]]*\Z", lead)
    if index and index[1] in ("beta", "β") and "," not in index[0]:
        return fragment, [(name, "slope") for name in slopes]
    if index and not fragment.startswith(_QUOTES):  # a bare level may hold signs, as CD4+ does
        fragment = re.split(r"[\[,=]", before)[-1].lstrip()
    if index and index[1] == "var":
        group, comma, _ = index[0].removeprefix("var[").partition(",")
        terms = (":".join(each.term) for each in variances if each.group == group.strip() and each.term)
        names = dict.fromkeys(terms if comma else (each.group for each in variances))
        return fragment, [(item_text(name), "slope" if comma else "factor") for name in names]
    if named := [a for a in axes if re.search(rf"(?<!\w){re.escape(factor_text(a.name))}\s*=\s*\Z", lead)]:
        return fragment, _levels(named)
    if index:
        return fragment, [*_levels(axes), *((f"{name}=", kind) for name, kind in _terms(axes, slopes))]
    if phrase := _PHRASE.search(lead):
        return fragment, _in_phrase(phrase[1].lower(), phrase[2], axes, slopes)
    words = (*PARAMETERS, "var") if variances else PARAMETERS
    return fragment, [*((word, "parameter") for word in words), *_words(KEYWORDS)]


def _in_phrase(opening: str, typed: str, axes: Sequence[Axis], slopes: Sequence[str]) -> Offers:
    """`typed` is what stands between the opening words and the fragment."""
    term, *clauses = _CLAUSE.split(typed)
    keywords = [word.lower() for word in clauses[::2]]
    keyword, last = (keywords[-1], clauses[-1]) if clauses else ("", term)
    if re.search(r"(?i)\son\s+\Z", last):
        return [(scale.split()[1], "parameter") for scale in SCALES]
    if last.rstrip().endswith("="):  # a covariate, which takes any number
        return ()
    if last.strip() and not last.rstrip().endswith((":", ",")):
        needs_control = opening == "each" and not keywords
        return _words(
            ["vs"] if needs_control else [word for word in ("at", "by", *SCALES) if word not in keywords]
        )
    if keyword == "vs":
        names = term.strip().split(":")[last.count(":") :][:1]
        return _levels([axis for axis in axes if factor_text(axis.name) in names])
    takes_covariates = keyword == "at" or (not keyword and opening.endswith(("of", "interaction")))
    return _terms(axes, slopes if takes_covariates else ())


def _words(words: Iterable[str]) -> Offers:
    return [(word, "keyword") for word in words]


def _terms(axes: Sequence[Axis], slopes: Sequence[str]) -> Offers:
    return [*((factor_text(axis.name), "factor") for axis in axes), *((name, "slope") for name in slopes)]


def _levels(axes: Sequence[Axis]) -> Iterator[tuple[str, str]]:
    return ((level_text(axis, i), "level") for axis in axes for i in range(min(len(axis), _LISTED_LEVELS)))
