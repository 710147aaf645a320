"""Read `RESPONSES ~ TERMS | NUISANCE`, without looking at any data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from hypdsl.core.errors import DataError, Span
from hypdsl.data.formula import random_terms, slips
from hypdsl.data.formula.own import NONE, Own
from hypdsl.data.formula.random_terms import RandomPart
from hypdsl.data.formula.terms import Terms, expand
from hypdsl.data.formula.tokens import Token, Tokens, span_of, split, tokenize
from hypdsl.data.formula.transforms import BACKTICKS
from hypdsl.data.formula.variables import Variable, is_one_call, variable

_SHAPE = "Write RESPONSES ~ TERMS, as in weight ~ feed; for a single group, weight ~ 1."


@dataclass(frozen=True)
class Pattern:
    """`gene_*`."""

    pieces: tuple[str, ...]  # the text around the stars
    span: Span


@dataclass(frozen=True)
class Dot:
    """`.` or `. - id`: all other numeric columns."""

    without: tuple[Variable, ...]
    span: Span


@dataclass(frozen=True)
class Formula:
    text: str
    left: Span
    responses: tuple[Variable | Pattern | Dot, ...]
    terms: Terms
    nuisance: Terms
    random: tuple[RandomPart, ...]
    censored: bool = False  # whether the responses are the time and the status of Surv()
    counts: bool = False  # whether the responses are the two of cbind()
    offsets: tuple[Variable, ...] = ()

    @property
    def variables(self) -> list[Variable]:
        """Those of the fixed terms, in the written order."""
        distinct = {each: None for term in self.terms.products + self.nuisance.products for each in term}
        return sorted(distinct, key=lambda each: each.span.start)


def quoted(name: str) -> str:
    """A column's name as it is typed in a formula."""
    is_word = name.isidentifier() and name not in ("True", "False", "None")
    return name if is_word else "`" + name.replace("`", "``") + "`"


def split_lsd(formula: str) -> tuple[str, str, str]:
    """The texts of the responses, the tested terms and the nuisance terms, which may be empty."""
    left, right, nuisance = _sides(formula)
    return span_of(left).text, span_of(right).text, span_of(nuisance).text if nuisance else ""


def parse(formula: object, values: Own = NONE) -> Formula:
    if not isinstance(formula, str):
        raise DataError(
            f"The formula must be text, not {type(formula).__name__}.", f"It comes first. {_SHAPE}"
        )
    return _parse(formula, values) if values else _parse_once(formula)


@lru_cache(maxsize=64)
def _parse_once(formula: str) -> Formula:
    return _parse(formula, NONE)


def _parse(formula: str, values: Own) -> Formula:
    left, right, nuisance = _sides(formula)
    censored, counts = (left[0].value == name and is_one_call(left) for name in ("Surv", "cbind"))
    if censored:
        responses: tuple[Variable | Pattern | Dot, ...] = _time_and_status(left, values)
    elif counts:
        responses = _counts(left, values)
    else:
        responses = tuple(_response(part, after or left[-1], values) for part, after in split(left, {"+"}))
    (fixed, before), (adjusted, after) = map(random_terms.separate, (right, nuisance))
    terms, offsets = _without_offsets(expand(fixed, values) if fixed else Terms(span=span_of(right)))
    others, more = _without_offsets(expand(adjusted, values) if adjusted else Terms())
    random = tuple(part for tokens in before + after for part in random_terms.read(tokens, values))
    return Formula(formula, span_of(left), responses, terms, others, random, censored, counts, offsets + more)


def _counts(call: Tokens, values: Own) -> tuple[Variable, ...]:
    arguments = [argument for argument, _ in split(call[2:-1], {","})]
    if len(arguments) != 2 or not all(arguments):
        raise DataError(
            "cbind takes two counts for a binomial model: the events, and the non-events.",
            "For several measured responses, such as length and width, write y1 + y2 ~ g.",
            span_of(call),
        )
    return tuple(variable(argument, values) for argument in arguments)


def _without_offsets(side: Terms) -> tuple[Terms, tuple[Variable, ...]]:
    offsets = [product for product in side.products if any(each.is_offset for each in product)]
    for product in offsets:
        if len(product) > 1:
            raise DataError(
                "An offset has no coefficient, so it cannot interact.",
                "Add it as a term of its own: y ~ a * b + offset(log(t)).",
                next(each.span for each in product if each.is_offset),
            )
    products = tuple(product for product in side.products if product not in offsets)
    return replace(side, products=products), tuple(each for (each,) in offsets)


def _time_and_status(call: Tokens, values: Own) -> tuple[Variable, ...]:
    """Each may have its name in R: Surv(time = days, event = died)."""
    arguments = [
        argument[2:] if [each.span.text for each in argument[:2]] == [name, "="] else argument
        for (argument, _), name in zip(split(call[2:-1], {","}), ("time", "event", ""), strict=False)
    ]
    if (
        len(arguments) != 2
        or not all(arguments)
        or any(each[1:2] and each[1].mark == "=" for each in arguments)
    ):
        raise DataError(
            "Surv takes a time and then a status, for times that may be censored on the right.",
            "Write Surv(time, status), with the status 1 for an event. Late entry and censoring in an "
            "interval are not available. To count from a subject's start, write Surv(end - start, status).",
            span_of(call),
        )
    return tuple(variable(argument, values) for argument in arguments)


def _sides(formula: str) -> tuple[Tokens, Tokens, Tokens]:
    tokens = tokenize(formula)
    slips.check(tokens)
    (left, tilde), *rest = split(tokens, {"~"})
    if tilde is None:
        raise DataError(
            "The formula has no ~ between its two sides.", _SHAPE, span_of(left) if left else None
        )
    right, second = rest[0]
    if second:
        raise DataError("The formula has more than one ~.", _SHAPE, second.span)
    if not left or not right:
        raise DataError(f"There is nothing {'after' if left else 'before'} the ~.", _SHAPE, tilde.span)
    (tested, bar), *rest = split(right, {"|"})
    if bar is None:
        return left, tested, ()
    nuisance, second = rest[0]
    if second or not tested or not nuisance:
        raise DataError(
            "A formula has at most one |, with terms on both sides of it.",
            "Put all that is adjusted for after one bar, as in y ~ treatment | age + batch.",
            (second or bar).span,
        )
    return left, tested, nuisance


def _response(tokens: Tokens, beside: Token, values: Own) -> Variable | Pattern | Dot:
    if not tokens:
        raise DataError("A response is missing beside this +.", "Write it as in y1 + y2 ~ g.", beside.span)
    span, marks = span_of(tokens), {token.mark for token in tokens}
    first, *removed = (part for part, _ in split(tokens, {"-"}))
    if len(first) == 1 and first[0].mark == ".":
        if not all(len(part) == 1 and part[0].kind in ("word", "quoted") for part in removed):
            raise DataError(
                "Only columns can be taken from the dot.", "Write it as in . - id - age ~ g.", span
            )
        return Dot(tuple(variable(part, values) for part in removed), span)
    unbroken = all(first.span.end == second.span.start for first, second in pairwise(tokens))
    if "*" in marks and marks <= {"*", ".", ""} and unbroken:
        return Pattern(
            tuple("".join(token.value for token in part) for part, _ in split(tokens, {"*"})), span
        )
    if tokens[0].value == "offset" and is_one_call(tokens):
        raise DataError("An offset is no response.", "Put it after the ~: y ~ g + offset(log(t)).", span)
    if tokens[0].mark == "(" or any(mark for _, mark in split(tokens, {"-", "*", "/", ":", "**", ","})):
        raise DataError(
            "The left side takes responses joined by +, patterns such as gene_*, and a dot for the rest.",
            f"Put arithmetic inside I(), as in I(post - pre). {BACKTICKS}",
            span,
        )
    return variable(tokens, values)
