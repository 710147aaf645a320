"""The null that some nonlinear functions g(θ), less their null values, lie in a region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.operators import Dense
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, OptionError
from hypdsl.core.numerics import Array, clean_product
from hypdsl.core.parameters import Parameter
from hypdsl.core.regions import POINT, Region
from hypdsl.core.space import Space
from hypdsl.language.expressions import affine
from hypdsl.language.expressions.tree import Derivatives, Expression, Linear, Range, power, product
from hypdsl.language.hypotheses import formulas, printing
from hypdsl.language.hypotheses.labelled import Equation, LabelledHypothesis
from hypdsl.language.naming.names import number_text


class NonlinearHypothesis(LabelledHypothesis):
    """It has an `Equation` for each quantity. It has H and y only once it is replaced by a `tangent`.

    Attributes
    ----------
    quantities, null
        Each function, and its value under the null.
    width
        The number of entries of θ.
    """

    def __init__(
        self,
        space: Space,
        parameter: Parameter,
        quantities: Sequence[Expression],
        null: Array,
        width: int,
        equations: Sequence[Equation] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(space, parameter, (), equations, **options)
        del self.blocks
        self.quantities, self.null, self.width = tuple(quantities), null, width
        self.rows, self.columns = len(null), width
        limits.NONLINEAR_EQUATIONS.check(max(self.rows, len(self.leaves)), "The hypothesis")
        limits.NONLINEAR_TERMS.check(sum(quantity.size for quantity in quantities), "The hypothesis")

    @cached_property
    def blocks(self) -> tuple[Block, ...]:  # type: ignore[override]
        raise OptionError(
            "A nonlinear hypothesis has no matrix of numbers until it meets data.",
            "Test it: result.hypothesis.H is its Jacobian at the estimate.",
        )

    @property
    def has_tangent(self) -> bool:
        return "blocks" in vars(self)

    @cached_property
    def leaves(self) -> tuple[Linear, ...]:
        """The linear combinations of θ that it depends on."""
        return tuple(dict.fromkeys(leaf for quantity in self.quantities for leaf in quantity.leaves))

    @cached_property
    def _leaf_weights(self) -> tuple[Array, Array]:
        """The entries of θ that are read, and each leaf's weights on them."""
        used = np.unique(np.concatenate([leaf.columns for leaf in self.leaves]))
        limits.HYPOTHESIS_ENTRIES.check(len(self.leaves) * len(used), "The hypothesis")
        weights = np.zeros((len(self.leaves), len(used)))
        for row, leaf in zip(weights, self.leaves, strict=True):
            row[np.searchsorted(used, leaf.columns)] = leaf.weights
        return used, weights

    def rows_about_theta(self, rows: Array, y: Array) -> Block:
        """From rows about the leaves."""
        used, weights = self._leaf_weights
        return Block(affine.product(Dense(clean_product(rows, weights)), affine.picking(used, self.width)), y)

    @cached_property
    def leaf_rows(self) -> Block:
        return self.rows_about_theta(np.eye(len(self.leaves)), np.zeros(len(self.leaves)))

    def expand(self, x: Expression, values: Array) -> tuple[list[int], Derivatives]:
        """The places of the leaves that x has, and its derivatives by them, at a stack of values of all."""
        places, unit = [self._places[leaf] for leaf in x.leaves], np.eye(len(x.leaves))
        leaves = {
            leaf: Derivatives(values[:, place, None, None], row[None, None], np.zeros((1, 1, 1)))
            for leaf, place, row in zip(x.leaves, places, unit, strict=True)
        }
        with np.errstate(all="ignore"):
            return places, x.at(leaves)

    @cached_property
    def _places(self) -> dict[Linear, int]:
        return {leaf: place for place, leaf in enumerate(self.leaves)}

    def tangent(self, jacobian: Array, y: Array) -> LabelledHypothesis:
        """The linear hypothesis with these rows about the leaves."""
        block = self.rows_about_theta(jacobian, y)
        return LabelledHypothesis(self.space, self.parameter, [block])

    def with_tangent(self, jacobian: Array, y: Array) -> Self:
        posed = copy(self)  # without what was derived from an earlier tangent
        posed.blocks = tuple(self.rows_about_theta(jacobian[[row]], y[[row]]) for row in range(self.rows))
        posed.origin = self.stated
        return posed

    def part(self, rows: Sequence[int], null: Array | None = None, region: Region | None = None) -> Self:
        """Some of its equations, perhaps with other null values or in another region."""
        part = type(self)(
            self.space,
            self.parameter,
            [self.quantities[row] for row in rows],
            self.null[list(rows)] if null is None else null,
            self.width,
            [self.equations[row] for row in rows],
            span=self.span,
            region=region or self.region,
        )
        part.reads_slopes = False  # the whole hypothesis has the notes on its slopes
        return part

    def shifted(self, by: Array | float, region: Region = POINT) -> Self:
        return self.part(range(self.rows), self.null + by, region)

    def moved_to(self, space: Space) -> LabelledHypothesis:
        options: dict[str, Any] = {"label": self.label, "region": self.region}
        moved = NonlinearHypothesis(space, self.parameter, self.quantities, self.null, self.width, **options)
        moved.reads_slopes = self.reads_slopes
        return moved

    @cached_property
    def equations(self) -> tuple[Equation, ...]:
        margin, equations = self.region.margin, []
        for quantity, null in zip(self.quantities, self.null.tolist(), strict=True):
            left = self.text_of(quantity)
            text = f"{left} {self.region.relation} {number_text(null)}"
            if margin is not None:
                text = f"|{printing.less(left, null)}| >= {number_text(margin)}"
            equations.append(Equation(text, None))
        return tuple(equations)

    def text_of(self, x: Expression) -> str:
        return formulas.text_of(x, self._leaf_text)

    def _leaf_text(self, leaf: Linear) -> str:
        return printing.linear_text(
            self.space, self.parameter, np.array(leaf.columns), np.array(leaf.weights)
        )

    def row_name(self, index: int) -> str:
        return self.equations[index].row_name or self.text_of(self.quantities[index])

    def ranges(self, leaves: Mapping[Linear, Range]) -> tuple[Array, Array]:
        """The least and the most that each quantity can be."""
        with np.errstate(all="ignore"):
            least, most = np.array([quantity.range(leaves) for quantity in self.quantities]).T
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)

    def check(self, leaves: Mapping[Linear, Range] | None = None) -> None:
        """Refuse a null value that its quantity cannot take, given the ranges of the leaves."""
        margin = self.region.margin or 0.0
        for row, (least, most) in enumerate(zip(*self.ranges(leaves or {}), strict=True)):
            for value in (self.null[row] - margin, self.null[row] + margin):
                if not least < value < most:
                    self._refuse(row, value, least, most)

    def _refuse(self, row: int, value: float, least: float, most: float) -> NoReturn:
        name, equation = self.row_name(row), self.equations[row]
        if value in (least, most):
            raise LanguageError(
                f"{value:g} is at the end of the range of {name}. There its derivative is 0 or does not "
                "exist, so no test applies.",
                "Give a value inside the range. For a square or a root that is 0, set its base to 0.",
                equation.span,
            )
        bound = f"below {least + 0.0:g}" if value < least else f"above {most + 0.0:g}"
        is_empty = self.region.margin is None and self.region.side * (value - least) <= 0
        raise LanguageError(
            f"{name} is never {bound}, so "
            + ("no parameters satisfy this hypothesis." if is_empty else f"{value:g} cannot be tested."),
            "Give a value that it can take.",
            equation.span,
        )

    def with_rows(self, block: Block) -> NoReturn:
        raise _only_linear()

    def compare(self, other: object) -> NoReturn:
        raise _only_linear()

    def redundancy(self, by_row: bool) -> list[str]:
        return []  # only a fit can tell


def _only_linear() -> OptionError:
    return OptionError(
        "Only the matrices of linear hypotheses can be rewritten or compared.",
        "Use it as it is: the default test does not depend on how it is written.",
    )


def of_ratio(hypothesis: LabelledHypothesis) -> NonlinearHypothesis:
    """A single ratio, which is otherwise multiplied out."""
    assert hypothesis.ratio is not None
    top, bottom = (
        affine.entries(affine.Affine((), -part.y, part.operator))[0]
        for part in (hypothesis.ratio.numerator, hypothesis.ratio.denominator)
    )
    quotient = NonlinearHypothesis(
        hypothesis.space,
        hypothesis.parameter,
        [product(top, power(bottom, -1))],
        np.array([hypothesis.ratio.null]),
        hypothesis.columns,
        hypothesis.equations,
        **{name: getattr(hypothesis, name) for name in ("label", "span", "region", "notes")},
    )
    quotient.origin, quotient.reads_slopes = hypothesis, hypothesis.reads_slopes
    return quotient
