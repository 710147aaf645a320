"""The value of an expression, and its text as understood."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import accumulate
from operator import mul

import numpy as np

from hypdsl.algebra.kronecker import Kronecker
from hypdsl.algebra.operators import Operator
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, pointing_at
from hypdsl.core.numerics import Array, guarded
from hypdsl.core.ordering import declaration_hint
from hypdsl.core.space import Axis, Space
from hypdsl.core.wording import listing, suggestion
from hypdsl.language.expressions import arithmetic
from hypdsl.language.expressions.affine import Affine, constant
from hypdsl.language.expressions.arithmetic import Unsized, Value, as_affine, has_parameters, is_single
from hypdsl.language.expressions.functions import FUNCTIONS
from hypdsl.language.naming.axes import all_axes, is_sorted_as_text
from hypdsl.language.naming.indexing import DIGITS
from hypdsl.language.naming.names import AVERAGE, Choice, exact_number, reference_text
from hypdsl.language.naming.references import reference
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing import vocabulary
from hypdsl.language.parsing.syntax import FAMILIES, Node

Understood = tuple[Value, str]

_SHOWN_ENTRIES = 100  # a Python value with more keeps its name in the text
_PRODUCTS = {"*": arithmetic.times, "/": arithmetic.divide, "@": arithmetic.matmul, "⊗": arithmetic.kronecker}
_SYNONYMS = {
    "trace": "tr",
    "ln": "log",
    "cov": "V",
    "var": "V",
    "cor": "R",
    "corr": "R",
    "rho": "R",
}


def evaluate(node: Node, scope: Scope) -> Understood:
    with pointing_at(node.span), guarded():
        return _RULES[node.kind](node, scope)


def _number(node: Node, scope: Scope) -> Understood:
    text = node.text.replace("−", "-")
    number = float(text)
    if number == np.inf or (not number and re.match(r"[0.]*[1-9]", text)):
        raise OverflowError
    return constant(number), text


def _python_value(node: Node, scope: Scope) -> Understood:
    value = scope.numbers(node)
    scope.has_own_matrix |= len(value.shape) == 2
    scope.has_positions |= bool(value.shape)
    if isinstance(value, Operator) or value.size > _SHOWN_ENTRIES or len(value.shape) > 3:
        return value, f"{{{node.name}}}"
    return value, _array_text(value.offset.reshape(value.shape))


def _array_text(array: Array) -> str:
    return f"[{', '.join(map(_array_text, array))}]" if array.ndim else exact_number(float(array))


def _list(node: Node, scope: Scope) -> Understood:
    entries: list[Array] = []
    texts = []
    for part in node.parts:
        value, text = evaluate(part, scope)
        entry = as_affine(value)
        if entry.operator is not None:
            raise LanguageError("A list holds numbers only.", "Join several equations with ;.", part.span)
        if len(entry.shape) > 2 or (entries and entry.shape != entries[0].shape):
            raise LanguageError("This list is not a vector or a matrix.", "Make its rows alike.", part.span)
        limits.HYPOTHESIS_ENTRIES.check(entry.size * len(node.parts), "The list")
        entries.append(entry.offset.reshape(entry.shape))
        texts.append(text)
    scope.has_own_matrix |= entries[0].ndim == 1
    scope.has_positions = True
    return constant(np.array(entries)), f"[{', '.join(texts)}]"


def _group(node: Node, scope: Scope) -> Understood:
    value, text = evaluate(node.parts[0], scope)
    return value, f"({text})"


def _signed(node: Node, scope: Scope) -> Understood:
    value, text = evaluate(node.parts[-1], scope)
    if sum(sign.text != "+" for sign in node.parts[:-1]) % 2:
        return arithmetic.scaled(value, -1), f"-{_enclosed(text)}"
    return value, text


def _enclosed(text: str) -> str:
    return f"({text})" if text.startswith("-") else text


def _power(node: Node, scope: Scope) -> Understood:
    (base, left), (exponent, right) = evaluate(node.parts[0], scope), evaluate(node.parts[1], scope)
    return arithmetic.power(base, exponent), f"{_enclosed(left)}^{right}"


def _sum(node: Node, scope: Scope) -> Understood:
    total, text = evaluate(node.parts[0], scope)
    texts = [text]
    for sign, part in zip(node.parts[1::2], node.parts[2::2], strict=True):
        value, text = evaluate(part, scope)
        note_positions(total, value, scope)
        total = arithmetic.add(total, value if sign.text == "+" else arithmetic.scaled(value, -1))
        texts += ["+" if sign.text == "+" else "-", text]
    return total, " ".join(texts)


def _product(node: Node, scope: Scope) -> Understood:
    total, text = evaluate(node.parts[0], scope)
    texts, symbol, previous = [text], "", ""
    for part in node.parts[1:]:
        if part.kind == "TIMES":
            symbol = part.text if part.text in _PRODUCTS else "*"
            continue
        value, text = evaluate(part, scope)
        is_of_parameters = has_parameters(total) and has_parameters(value)
        with pointing_at(node.span.through(part.span)):
            meant = symbol or _side_by_side(total, value, part, previous)
            if meant == "@":
                _note_swapped_factors(total, value, scope)
                note_positions(total, value, scope)
            total = _PRODUCTS[meant](total, value)
        explicit = symbol or is_of_parameters or part.text.startswith("{")
        texts += ["/" if meant == "/" else f" {meant} " if explicit else " ", text]
        symbol, previous = "", meant
    return total, "".join(texts)


def _side_by_side(left: Value, right: Value, node: Node, previous: str) -> str:
    """The product that is meant where none is written."""
    if has_parameters(left) and not has_parameters(right) and node.text.startswith("("):
        raise LanguageError(
            "Parentheses after a parameter could be an index or a product.", "Write mu[1], or mu * (1)."
        )
    if previous == "/" and (has_parameters(left) if has_parameters(right) else is_single(right)):
        raise LanguageError("It is not clear how much of this is the divisor.", "Add parentheses, or a *.")
    is_number = [is_single(value) and not has_parameters(value) for value in (left, right)]
    return "*" if any(is_number) or has_parameters(left) else "@"


def note_positions(a: Value, b: Value, scope: Scope) -> None:
    """If a list or a matrix meets levels whose order nobody chose, say what the order is."""
    numbers, parameters = (b, a) if has_parameters(a) else (a, b)
    if not scope.has_positions or has_parameters(numbers) or is_single(numbers):
        return
    if not isinstance(parameters, Affine):
        return
    names = {dimension.name for dimension in parameters.dimensions}
    for axis in (*scope.space.between, *scope.space.within):
        if axis.name in names and is_sorted_as_text(axis):
            scope.note(
                f"The numbers go with the levels of {axis.name} in the order of the alphabet: "
                f"{listing(axis.levels)}. Is that the order you meant? {declaration_hint(axis)}"
            )


def _note_swapped_factors(matrix: Value, x: Value, scope: Scope) -> None:
    if isinstance(matrix, Kronecker) and isinstance(x, Affine) and len(x.shape) > 1:
        widths, bounds = [factor.shape[1] for factor in matrix.factors], set(accumulate(x.shape, mul))
        if set(accumulate(widths[::-1], mul)) <= bounds and not set(accumulate(widths, mul)) <= bounds:
            scope.note(
                f"The Kronecker factors have {listing(widths)} columns, but they are applied to "
                f"{x.describe()}. Check their order."
            )


def _call(node: Node, scope: Scope) -> Understood:
    head, *arguments = node.parts
    name = head.text
    if name not in vocabulary.FUNCTIONS:
        raise _unknown(head, scope)
    value, text = evaluate(arguments[0], scope) if name == "kron" else evaluate(only_argument(node), scope)
    if name != "kron":
        return FUNCTIONS[name](value, scope), f"{name}({text})"
    texts = [text]
    for argument in arguments[1:]:
        factor, text = evaluate(argument, scope)
        value = arithmetic.kronecker(value, factor)
        texts.append(text)
    return value, f"kron({', '.join(texts)})"


def only_argument(call: Node) -> Node:
    head, first, *others = call.parts
    if others:
        raise LanguageError(
            f"{head.text}() takes one argument.",
            "For several terms write a chain, mu1 = mu2, or a sum, (mu1 + mu2)/2.",
            others[0].span,
        )
    return first


def _word(node: Node, scope: Scope) -> Understood:
    if node.text in ("I", "J"):
        return Unsized(float(node.text == "I"), float(node.text == "J")), node.text
    if sized := re.fullmatch(r"([IJP])(?:_?([0-9]{1,18})|_\{([0-9]{1,18})\})", node.text.translate(DIGITS)):
        name, size = sized[1], int(sized[2] or sized[3])
        return FUNCTIONS[name](constant(size), scope), f"{name}({size})"
    raise _unknown(node.parts[0], scope)


def _unknown(word: Node, scope: Scope) -> LanguageError:
    name, space = word.text, scope.space
    cause = f"{name[:60]} is not a parameter or a function."
    axes, stem = all_axes(space), name.translate(DIGITS).rstrip("_0123456789")
    if name in vocabulary.PROPERTIES:
        cause, fix = f"{name}() is a whole statement.", f"Write it alone, without =: {name}(...)."
    elif name in vocabulary.FUNCTIONS:
        cause, fix = f"{name} needs an argument.", f"Write {name}({3 if name in 'IJP' else '...'})."
    elif any(name == slope.name for slope in space.slopes):
        fix = f"For its coefficient, write beta[{name}]."
    elif any(name == axis.name for axis in axes):
        fix = f"It is a factor: write no effect of {name}, or no interaction A:{name} without spaces."
    elif homes := [axis for axis in axes if name.removeprefix("mu_") in axis.levels]:
        fix = _mean_of(name.removeprefix("mu_"), homes[0], space)
    elif name == "var":
        cause = "var[...] is the variance of a random effect, and this model has none."
        fix = "Add a random term such as (1 | id) to the formula. The variance of the response is V."
    elif name == "abs":
        cause = "abs() has no derivative at 0."
        fix = "It may fill one side, to test equivalence: abs(mu1 - mu2) >= 5."
    elif name in ("det", "max", "min", "inv", "eig"):
        fix = "Parameters may be added, multiplied, divided and raised, or put in log, exp, sqrt and logit."
    elif name.casefold() in ("ar", "ar1"):
        fix = "Write autoregressive(V) or autoregressive(R)."
    elif name in ("log2", "log10"):
        fix = f"Write log(...)/log({name[3:]})."
    elif name == "e":
        fix = "For a power of e, write exp(...)."
    elif stem.casefold() in ("median", "med"):
        fix = "There is no test of medians. To compare groups by their ranks, use --ranks and p1 = p2."
    elif stem.casefold() in ("sigma", "σ", "sd"):
        fix = "V is the variance, so square the numbers: an SD twice another is V1 = 4 V2."
    elif name.casefold() == "or":
        cause = "A null hypothesis cannot be a choice between statements."
        fix = (
            "For equivalence, write |mu1 - mu2| >= 5, or |mu1 - mu2 - 1| >= 4 for the margins -3 and 5. "
            "Otherwise give each statement a line, and reject only if every one is rejected."
        )
    elif name.casefold() == "and":
        fix = "To test statements jointly, put ; or and after the first. To test each, give each a line."
    elif name.casefold() in ("no", "effect", "interaction", "trend", "linear", "quadratic", "cubic"):
        cause = "This is not one of the phrases."
        fix = "Write no effect of A, or no interaction A:B, or no linear trend in A (also quadratic, cubic)."
    elif name.casefold() in ("by", "at", "on"):
        cause = f"{name} follows a phrase, such as no effect of A or pairwise A."
        fix = "In an equation, put the level in the index: mu[a1, b1] = mu[a2, b1]."
    elif name.casefold() in ("tukey", "dunnett"):
        cause = f"{name} is an adjustment, not a hypothesis."
        fix = "Write pairwise A with --adjust tukey, or each A vs a1 with --adjust dunnett."
    else:
        known = (*vocabulary.PARAMETERS, *vocabulary.FUNCTIONS, *vocabulary.PROPERTIES, *FAMILIES)
        symbols = {"p": "p[level]", "eta": "mu, eta and beta"}.get(space.location, "mu, beta, V and R")
        meant = _SYNONYMS.get(stem.casefold(), stem)
        fix = suggestion(meant, (word for word in known if len(word) > 1 or len(meant) == 1))
        fix += f"The parameters are {symbols}; for a Python variable, write {{{name[:60]}}}."
    return LanguageError(cause, fix, word.span)


def _mean_of(level: str, home: Axis, space: Space) -> str:
    """How to write a level's mean. Without dots, the other factors would give an equation for each cell."""
    others = [axis for axis in (*space.between, *space.within) if axis is not home]
    place = home.levels.index(level)
    index: list[Choice] = [place if axis is home else AVERAGE for axis in (*space.between, *space.within)]
    index += [place] if home is space.response else []
    averaged = f" over {listing([axis.name for axis in others])}" if others else ""
    return f"For its mean{averaged}, write {reference_text(space.location, all_axes(space), index)}."


_RULES: dict[str, Callable[[Node, Scope], Understood]] = {
    "NUMBER": _number,
    "VALUE": _python_value,
    "list": _list,
    "group": _group,
    "signed": _signed,
    "power": _power,
    "sum": _sum,
    "product": _product,
    "call": _call,
    "word": _word,
    "reference": reference,
}
