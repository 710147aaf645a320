"""The rows that one statement gives, before those of a line are joined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import kron
from hypdsl.core.errors import LanguageError
from hypdsl.core.numerics import Array, without_noise
from hypdsl.core.regions import POINT, Region
from hypdsl.language.expressions.affine import Affine, Dimension, entries
from hypdsl.language.expressions.tree import Expression
from hypdsl.language.hypotheses.labelled import Equation, Ratio


@dataclass(frozen=True)
class StatedRows:
    """One `=` of a chain, or one built-in statement.

    Attributes
    ----------
    terms
        If it is nonlinear, what the block acts on in place of θ.
    null
        The value of its quantity under the null, if that is not the block's y.
    """

    block: Block
    equation: Equation
    region: Region = POINT
    sequel: str | None = None  # what it adds to the text of its chain, unless it begins a statement
    ratio: Ratio | None = None
    terms: tuple[Expression, ...] = ()
    null: float | None = None

    def quantities(self) -> tuple[list[Expression], Array]:
        """Each row as a function of θ, and its null value."""
        y = self.block.y
        null = y if self.null is None else np.full(len(y), self.null)
        offset = without_noise(null - y, np.abs(null))
        return entries(Affine((Dimension(len(y)),), offset, self.block.operator, terms=self.terms)), null


def with_one_region(parts: Sequence[StatedRows]) -> list[StatedRows]:
    """The parts of one line, with all inequalities turned to the direction of the first."""
    side = parts[0].region.side
    for part in parts if len(parts) > 1 else ():
        if part.region.margin is not None:
            raise LanguageError(
                "Equivalence is tested by itself.", "Put it on a line of its own.", part.equation.span
            )
        if bool(part.region.side) != bool(side):
            raise LanguageError(
                "A one-sided null cannot be tested jointly with an equation.",
                "Use <= or >= throughout, or put each on its own line.",
                part.equation.span,
            )
    return [part if part.region.side == side else _turned(part) for part in parts]


def _turned(part: StatedRows) -> StatedRows:
    block = Block(kron(part.block.operator, scale=-1), 0.0 - part.block.y)
    name = part.equation.row_name
    equation = replace(part.equation, row_name=name and f"-({name})")
    null = part.null and -part.null
    return replace(part, block=block, equation=equation, region=Region(-part.region.side), null=null)
