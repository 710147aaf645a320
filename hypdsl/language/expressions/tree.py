"""One value that is a nonlinear function of the parameters, as a tree, with its derivatives and its range.

The leaves are linear combinations of θ. Derivatives are exact: the chain rule carries them upward.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeGuard

import numpy as np
from scipy import special

from hypdsl.core import limits
from hypdsl.core.numerics import Array, without_noise

Range = tuple[float, float]


class Derivatives(NamedTuple):
    """At each point of a stack: points × 1 × 1, points × 1 × leaves, and points × leaves × leaves."""

    value: Array
    gradient: Array
    hessian: Array


class Expression(ABC):
    @property
    @abstractmethod
    def parts(self) -> tuple[Expression, ...]: ...

    @abstractmethod
    def at(self, leaves: Mapping[Linear, Derivatives]) -> Derivatives:
        """Where it is not defined, it is not finite."""

    @abstractmethod
    def range(self, leaves: Mapping[Linear, Range]) -> Range:
        """Bounds on its values. They can be too wide if a leaf occurs twice."""

    @cached_property
    def size(self) -> int:
        return 1 + sum(part.size for part in self.parts)

    @cached_property
    def depth(self) -> int:
        return max((1 + part.depth for part in self.parts), default=0)

    @cached_property
    def leaves(self) -> tuple[Linear, ...]:
        return tuple(dict.fromkeys(node for node in self.walk() if isinstance(node, Linear)))

    def walk(self) -> Iterator[Expression]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def __post_init__(self) -> None:
        limits.NONLINEAR_DEPTH.check(self.depth, "The expression")
        limits.NONLINEAR_TERMS.check(self.size, "The expression")


@dataclass(frozen=True)
class Linear(Expression):
    """The sum of these entries of θ, each times its weight."""

    columns: tuple[int, ...]
    weights: tuple[float, ...]

    @property
    def parts(self) -> tuple[Expression, ...]:
        return ()

    def at(self, leaves: Mapping[Linear, Derivatives]) -> Derivatives:
        return leaves[self]

    def range(self, leaves: Mapping[Linear, Range]) -> Range:
        return leaves.get(self, (-np.inf, np.inf))


@dataclass(frozen=True)
class Sum(Expression):
    """A number plus weighted terms. `total` makes one."""

    terms: tuple[tuple[float, Expression], ...]
    number: float

    @property
    def parts(self) -> tuple[Expression, ...]:
        return tuple(term for _, term in self.terms)

    def at(self, leaves: Mapping[Linear, Derivatives]) -> Derivatives:
        weights, terms = [weight for weight, _ in self.terms], [term.at(leaves) for term in self.parts]
        values, gradients, hessians = (
            [weight * each for weight, each in zip(weights, kind, strict=True)]
            for kind in zip(*terms, strict=True)
        )
        return Derivatives(sum(values, np.array(self.number)), _added(gradients), np.asarray(sum(hessians)))

    def range(self, leaves: Mapping[Linear, Range]) -> Range:
        ends = [sorted(weight * end for end in term.range(leaves)) for weight, term in self.terms]
        return self.number + sum(low for low, _ in ends), self.number + sum(high for _, high in ends)


@dataclass(frozen=True)
class Product(Expression):
    left: Expression
    right: Expression

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.left, self.right

    def at(self, leaves: Mapping[Linear, Derivatives]) -> Derivatives:
        (a, da, dda), (b, db, ddb) = self.left.at(leaves), self.right.at(leaves)
        cross = da.swapaxes(1, 2) * db
        return Derivatives(a * b, _added([a * db, b * da]), a * ddb + b * dda + cross + cross.swapaxes(1, 2))

    def range(self, leaves: Mapping[Linear, Range]) -> Range:
        ends = [a * b if a and b else 0.0 for a in self.left.range(leaves) for b in self.right.range(leaves)]
        return min(ends), max(ends)


@dataclass(frozen=True)
class Power(Expression):
    """A root is a power too, and a quotient is a product with a power of −1."""

    base: Expression
    exponent: float

    @property
    def parts(self) -> tuple[Expression, ...]:
        return (self.base,)

    def at(self, leaves: Mapping[Linear, Derivatives]) -> Derivatives:
        inner, k = self.base.at(leaves), self.exponent
        x = inner.value
        return _chained(inner, x**k, k * x ** (k - 1), k * (k - 1) * x ** (k - 2))

    def range(self, leaves: Mapping[Linear, Range]) -> Range:
        low, high = self.base.range(leaves)
        if self.exponent % 1:
            low, high = max(low, 0.0), max(high, 0.0)
        # It is monotone on either side of 0.
        points = [low + 0.0, high or -0.0, *([-0.0, 0.0] if low < 0 < high else [])]
        ends = np.power(points, self.exponent)
        return float(ends.min()), float(ends.max())


class Function(NamedTuple):
    """An increasing function, with its first and second derivative."""

    value: Callable[[Array], Array]
    first: Callable[[Array], Array]
    second: Callable[[Array], Array]
    domain: Range


FUNCTIONS = {
    "log": Function(np.log, lambda x: 1 / x, lambda x: -1 / x**2, (0.0, np.inf)),
    "exp": Function(np.exp, np.exp, np.exp, (-np.inf, np.inf)),
    "logit": Function(
        special.logit, lambda x: 1 / (x * (1 - x)), lambda x: (2 * x - 1) / (x * (1 - x)) ** 2, (0.0, 1.0)
    ),
}


@dataclass(frozen=True)
class Call(Expression):
    name: str  # one of `FUNCTIONS`
    argument: Expression

    @property
    def parts(self) -> tuple[Expression, ...]:
        return (self.argument,)

    def at(self, leaves: Mapping[Linear, Derivatives]) -> Derivatives:
        inner, function = self.argument.at(leaves), FUNCTIONS[self.name]
        x = inner.value
        return _chained(inner, function.value(x), function.first(x), function.second(x))

    def range(self, leaves: Mapping[Linear, Range]) -> Range:
        function = FUNCTIONS[self.name]
        low, high = function.value(np.clip(self.argument.range(leaves), *function.domain))
        return float(low), float(high)


def _chained(inner: Derivatives, value: Array, first: Array, second: Array) -> Derivatives:
    gradient = inner.gradient
    return Derivatives(
        value, first * gradient, first * inner.hessian + second * gradient.swapaxes(1, 2) * gradient
    )


def _added(gradients: list[Array]) -> Array:
    """Exactly 0 where the terms cancel: rounding error must not give exp(log(mu1)) − mu1 a slope."""
    return without_noise(np.asarray(sum(gradients)), np.asarray(sum(map(np.abs, gradients))))


def total(terms: Iterable[tuple[float, Expression]], number: float = 0.0) -> Expression:
    """Their sum, without the terms that have no weight."""
    kept = tuple((float(weight), term) for weight, term in terms if weight)
    if not np.isfinite([number, *(weight for weight, _ in kept)]).all():
        raise OverflowError
    return kept[0][1] if len(kept) == 1 and kept[0][0] == 1 and not number else Sum(kept, float(number))


def is_number(x: Expression) -> TypeGuard[Sum]:
    return isinstance(x, Sum) and not x.terms


def product(a: Expression, b: Expression) -> Expression:
    for number, other in ((a, b), (b, a)):
        if is_number(number):
            terms, offset = (other.terms, other.number) if isinstance(other, Sum) else ([(1.0, other)], 0.0)
            return total([(number.number * weight, term) for weight, term in terms], number.number * offset)
    return Product(a, b)


def power(base: Expression, exponent: float) -> Expression:
    if is_number(base):
        return total([], np.float64(base.number) ** exponent)
    return base if exponent == 1 else Power(base, exponent) if exponent else total([], 1)


def call(name: str, argument: Expression) -> Expression:
    if is_number(argument):
        return total([], float(FUNCTIONS[name].value(np.array(argument.number))))
    return Call(name, argument)
