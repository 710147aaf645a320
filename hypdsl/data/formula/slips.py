"""What people bring from R and from Python into a formula, each answered with what to write here."""

from __future__ import annotations

from hypdsl.core.errors import DataError
from hypdsl.data.formula.tokens import Token, Tokens, bracketed, span_of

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
        if texts[:2] == ["Error", "("] and token.span.end == rest[1].span.start:
            raise _error_strata(bracketed(tokens, place + 1), token)
        if len(rest) == 3 and token.value in _OPTIONS and rest[1].mark == "=":
            name, value = token.value, rest[2].value
            raise DataError(
                f"{name}= is not part of a formula.",
                f"In a magic, write --{name} {value} after the formula, with no comma before it. "
                f"In Python, {name} is an argument of its own, outside the formula's quotes.",
                span_of(rest),
            )


def random_effect(tokens: Tokens, bar: int) -> DataError:
    """lme4's `(1 | id)` or `(time | id)`."""
    opening = max(place for place in range(bar) if tokens[place].depth < tokens[bar].depth)
    group = bracketed(tokens, opening)
    slopes, subjects = _names(group[: bar - opening]), _names(group[bar - opening :])
    subject = subjects[0] if subjects else "ID"
    covariance = "unstructured" if slopes else "compound"
    return DataError(
        "A formula has no random effects; repeated measures are given by options.",
        f"Remove this, and add {_options(subject, slopes or ['TIME'])}, naming the column that tells a "
        f"subject's rows apart. Nearest to a mixed model is --covariance {covariance}. "
        f"If the rows are mere replicates, use --subject {subject} --aggregate mean.",
        span_of(group),
    )


def _error_strata(group: Tokens, word: Token) -> DataError:
    """aov's `Error(id/time)`."""
    subject, *within = _names(group) or ["ID"]
    return DataError(
        "A formula has no Error(); repeated measures are given by options.",
        f"Remove it, and add {_options(subject, within or ['TIME'])}. "
        "For the classical table, add --statistic F.",
        word.span.through(group[-1].span),
    )


def _options(subject: str, within: list[str]) -> str:
    return f'--subject {subject} --within {",".join(within)} (in Python, subject="{subject}", within=...)'


def _membership(tokens: Tokens, place: int) -> DataError:
    before, after = _names(tokens[:place]), _names(tokens[place + 3 : place + 4])
    inner, outer = (before or ["b"])[-1], (after or ["a"])[0]
    is_condition = tokens[place].depth > 0 or not after
    nesting = f"For {inner} nested in {outer}, write {outer} / {inner}."
    condition = f'For a condition, write C({inner}.isin(["a", "b"])).'
    return DataError(
        "A formula has no %in%.", condition if is_condition else nesting, span_of(tokens[place : place + 3])
    )


def _interpolation(tokens: Tokens, place: int) -> DataError:
    closing = (token for token in tokens[place:] if token.mark == "}")
    return DataError(
        "Python values are not put into a formula.",
        "To repeat an analysis for several outcomes, loop in Python, with an f before the quotes:\n"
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
