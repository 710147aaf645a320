"""What people bring from R and from Python into a formula, each answered with what to write here."""

from __future__ import annotations

from hypdsl.core.errors import DataError
from hypdsl.data.formula.tokens import Token, Tokens, bracketed, span_of, split

_COVARIANCES = {"us": "unstructured", "cs": "compound", "ar1": "ar1"}  # mmrm's names, and ours
_OPTIONS = ("data", "subject", "within", "aggregate", "covariance")


def check(tokens: Tokens) -> None:
    """Refuse the first such slip. None of them is valid in any formula."""
    for place, token in enumerate(tokens):
        rest = tokens[place : place + 3]
        texts = [each.span.text for each in rest]
        is_dollar = token.mark == "$" and len(rest) > 1 and rest[1].kind in ("word", "quoted")
        if token.mark == "{" or (is_dollar and not _follows_a_name(tokens, place)):
            raise _interpolation(tokens, place)
        if is_dollar:
            table = tokens[place - 1]
            raise DataError(
                "A formula names the columns alone, without their table.",
                f"Leave out {table.value}$, and give the table as the data: --data {table.value}. "
                "A column with a $ in its name goes in backticks.",
                table.span.through(token.span),
            )
        if texts == ["%", "in", "%"]:
            raise _membership(tokens, place)
        if token.value in _COVARIANCES and texts[1:2] == ["("]:
            _check_no_covariance(bracketed(tokens, place + 1), token)
        if len(rest) == 3 and token.value in _OPTIONS and rest[1].mark == "=":
            name, value = token.value, rest[2].value
            raise DataError(
                f"{name}= is not part of a formula.",
                f"In a magic, write --{name} {value} after the formula, with no comma before it. "
                f"In Python, {name} is an argument of its own, outside the formula's quotes.",
                span_of(rest),
            )


def misplaced_bar(tokens: Tokens, bar: int) -> DataError:
    """A random term that is not simply added to the others."""
    opening = max((place for place in range(bar) if tokens[place].depth < tokens[bar].depth), default=bar)
    return DataError(
        "A random term must stand by itself, in one pair of brackets, and be added with +.",
        "Write it as in y ~ treatment * time + (time | id).",
        span_of(bracketed(tokens, opening)),
    )


def _check_no_covariance(group: Tokens, word: Token) -> None:
    """mmrm's `ar1(visit | id)`."""
    (visits, bar), *rest = split(group[1:-1], {"|"})
    if bar and _names(rest[0][0]):
        raise DataError(
            "The covariance of the visits is an option, and no part of the formula.",
            f"Remove this, and add --subject {_names(rest[0][0])[-1]} --within {','.join(_names(visits))} "
            f"--covariance {_COVARIANCES[word.value]} (in Python, arguments of the same names). Each term is "
            "then crossed with the visits, unless the formula names them.",
            word.span.through(group[-1].span),
        )


def _membership(tokens: Tokens, place: int) -> DataError:
    before, after = _names(tokens[:place]), _names(tokens[place + 3 : place + 4])
    inner, outer = (before or ["b"])[-1], (after or ["a"])[0]
    is_condition = tokens[place].depth > 0 or not after
    nesting = (
        f"For fixed levels of {inner} nested in {outer}, write {outer} / {inner}. If they are a sample, such "
        f"as cages, leave {inner} out, and add the random term (1 | {outer}:{inner})."
    )
    condition = f'For a condition, write C({inner}.isin(["a", "b"])).'
    return DataError(
        "A formula has no %in%.", condition if is_condition else nesting, span_of(tokens[place : place + 3])
    )


def _interpolation(tokens: Tokens, place: int) -> DataError:
    closing = (token for token in tokens[place:] if token.mark == "}")
    return DataError(
        "Braces and $ put no Python values into a formula.",
        "Inside a function or I(), write a value's bare name. To repeat an analysis for several outcomes, "
        "loop in Python, with an f before the quotes:\n"
        '    for y in ["y1", "y2"]:\n'
        '        print(hypdsl.fit(f"{y} ~ group", data).anova())\n'
        "To test them together, write y1 + y2 ~ group.",
        tokens[place].span.through(next(closing, tokens[place]).span),
    )


def _follows_a_name(tokens: Tokens, place: int) -> bool:
    return place > 0 and tokens[place - 1].kind == "word"


def _names(tokens: Tokens) -> list[str]:
    """The columns among the tokens, as they were typed: not the functions."""
    following = [*(token.mark for token in tokens[1:]), ""]
    return [
        token.span.text
        for token, mark in zip(tokens, following, strict=False)
        if token.kind in ("word", "quoted") and mark != "("
    ]
