"""A hypothesis that knows what its columns mean, and how it was written."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from hypdsl.algebra.comparison import Comparison
from hypdsl.algebra.hypothesis import Block, LinearHypothesis, merge, smallest_conflict
from hypdsl.algebra.kronecker import kron
from hypdsl.core.errors import LanguageError, OptionError, Span
from hypdsl.core.numerics import Array, guarded, lengths
from hypdsl.core.parameters import PARAMETERS, Parameter
from hypdsl.core.regions import POINT, Region
from hypdsl.core.space import Space, variance_space
from hypdsl.core.wording import listing
from hypdsl.language.hypotheses import inequalities, printing
from hypdsl.language.hypotheses.compatibility import check_same_parameters, check_width
from hypdsl.language.hypotheses.factoring import factored
from hypdsl.language.naming.axes import numbered
from hypdsl.language.naming.names import number_text


@dataclass(frozen=True)
class Equation:
    """One `=` of a chain, or one built-in statement.

    Attributes
    ----------
    estimable_part
        With empty cells or collinear columns, test what is left of it.
    row_name
        The name of its one row, as it was asked for: `mu[b, x=3] - mu[a, x=3]`, `slope in dose`.
    """

    text: str
    span: Span | None
    estimable_part: bool = False
    row_name: str | None = None
    per_unit: bool = False  # it is a slope over the levels' values, and changes with their unit


@dataclass(frozen=True, eq=False)
class Ratio:
    """The two parts of `mu1 / mu2 = 1.1`, each one row H θ − y, and the ratio under the null."""

    numerator: Block
    denominator: Block
    null: float


@dataclass(frozen=True)
class Member:
    """The place of a hypothesis in the family that one line gives.

    Attributes
    ----------
    kind
        "pairwise", "control" (`each ... vs`), "consecutive", or "simple" (any other statement with `by`).
    stratum
        Its level of `by`, such as `supp=OJ`, or "" without one.
    means
        How many means are compared in the stratum.
    pair
        The places among them of the mean that is taken, and of the one that is subtracted from it.
    typed_label
        Its label with `at` as it is typed, by which a report finds it too.
    difference
        That comparison in words: `casein − soybean at Prewt=90`, or `dose 1 − dose 0.5`.
    """

    kind: Literal["pairwise", "control", "consecutive", "simple"]
    stratum: str = ""
    means: int = 0
    pair: tuple[int, int] | None = None
    difference: str = field(default="", compare=False)
    typed_label: str = field(default="", compare=False)


class LabelledHypothesis(LinearHypothesis):
    """The null that H θ − y lies in a region, with θ laid out as `space` says for `parameter`.

    Equations that are not given are printed from the rows on demand.
    """

    original: str | None = None  # the text that these rows were derived from, for when they are too many
    origin: LabelledHypothesis | None = None  # the nonlinear hypothesis whose tangent this is
    reads_slopes = True  # False if slopes only carry the means to the values that `at` gives

    def __init__(
        self,
        space: Space,
        parameter: Parameter,
        blocks: Sequence[Block],
        equations: Sequence[Equation] | None = None,
        *,
        text: str | None = None,
        label: str = "",
        span: Span | None = None,
        region: Region = POINT,
        ratio: Ratio | None = None,
        member: Member | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(blocks)
        self.space, self.parameter = space, parameter
        self.label, self.span, self.notes = label, span, tuple(notes)
        self.region, self.ratio, self.member = region, ratio, member
        if equations is not None:
            self.equations = tuple(equations)
        if text is not None:
            self.text = text

    @cached_property
    def equations(self) -> tuple[Equation, ...]:
        texts = (printing.block_text(self.space, self.parameter, b, self.region) for b in self.blocks)
        vector = PARAMETERS[self.parameter].vector if self.space.has_means else "beta"
        unprinted = self.original or f"{{H}} @ {vector} {self.region.relation} {{y}}"
        return tuple(Equation(text or unprinted, None) for text in texts)

    @cached_property
    def text(self) -> str:
        return "; ".join(equation.text for equation in self.equations)

    @cached_property
    def merged(self) -> Block:
        return factored(merge(self.blocks), self.space.row_length(self.parameter))

    def __str__(self) -> str:
        return self.text

    @property
    def stated(self) -> LabelledHypothesis:
        """As it was read, whatever stands in for it in a test."""
        return self.origin or self

    def moved_to(self, space: Space) -> LabelledHypothesis:
        """In the names of another space with the same layout."""
        moved = LabelledHypothesis(
            space, self.parameter, self.blocks, label=self.label, region=self.region, ratio=self.ratio
        )
        moved.reads_slopes = self.reads_slopes
        pairs = zip(self.equations, moved.equations, strict=True)
        moved.equations = tuple(replace(old, text=new.text, span=None) for old, new in pairs)
        if (ratio := self.ratio) is not None:
            parts = [
                printing.affine_text(space, moved.parameter, part)
                for part in (ratio.numerator, ratio.denominator)
            ]
            text = f"({parts[0]})/({parts[1]}) {moved.region.relation} {number_text(ratio.null)}"
            moved.equations = (Equation(text, None),)
        return moved

    def shifted(self, by: Array | float, region: Region = POINT) -> LabelledHypothesis:
        """With `by` added to its null values, and in this region."""
        block = Block(self.merged.operator, self.merged.y + by)
        return LabelledHypothesis(self.space, self.parameter, [block], region=region)

    def row_name(self, index: int) -> str:
        """The left side of this row of H."""
        for place, block in enumerate(self.blocks):
            if index < len(block.y):
                if not self.reads_slopes and (name := self.equations[place].row_name):
                    return name
                return printing.row_name(self.space, self.parameter, *block.operator.row(index))
            index -= len(block.y)
        raise IndexError(index)

    def compare(self, other: LinearHypothesis) -> Comparison:
        """As for matrices; but another parameter, direction or margin makes another hypothesis and test."""
        comparison, theirs = super().compare(other), labelled(other)
        if theirs is other and theirs.parameter != self.parameter:
            return Comparison(False, False, False, None, None)
        if self.region == theirs.region == POINT:
            return comparison
        ours, others = ((h.H, h.y, h.region) for h in (self, theirs))
        if inequalities.same_region(ours, others):
            return comparison
        return Comparison(False, False, False, comparison.scale, None)

    def has_groups(self, count: int) -> bool:
        return count * self.space.row_length(self.parameter) == self.columns

    def with_rows(self, block: Block) -> LabelledHypothesis:
        if self.region != POINT:
            block = self._with_same_region(block)
        derived = LabelledHypothesis(
            self.space, self.parameter, [block], label=self.label, region=self._region_for(block)
        )
        derived.original = self.text if self.span else self.original
        return derived

    def _with_same_region(self, block: Block) -> Block:
        """A row that replaces a one-sided one must point the same way."""
        if self.rows > 1:
            raise OptionError(
                "Combining the rows of several inequalities would change the hypothesis.", "Use it as it is."
            )
        sign = np.sign(block.operator.apply(self.H[0])[0])
        return Block(kron(block.operator, scale=sign), sign * block.y)

    def _region_for(self, block: Block) -> Region:
        if self.region.margin is None:
            return self.region
        stretch = float(lengths(block.operator.dense()[0]) / lengths(self.H[0]))
        return Region(margin=self.region.margin * stretch)

    def check(self) -> None:
        if self.region.side and self.rows > 1:
            return self._check_inequalities()
        if self.span is None:  # nobody typed it, so its rows go by their numbers
            return super().check()
        if not any(block.y.any() for block in self.blocks) or _agrees(self.merged):
            return None
        places = smallest_conflict(
            len(self.blocks), lambda kept: _agrees(merge([self.blocks[i] for i in kept]))
        )
        culprits = [self.equations[place] for place in places]
        if len(culprits) == 1:
            raise LanguageError(
                "The rows of this equation contradict each other, so no parameters satisfy them all.",
                "Rows that depend on each other need right sides that do so in the same way.",
                culprits[0].span,
            )
        raise LanguageError(
            f"These statements contradict each other: {listing([culprit.text for culprit in culprits])}.",
            "Correct or remove one of them. To test each by itself, put it on its own line.",
            culprits[-1].span,
        )

    def _check_inequalities(self) -> None:
        block = self.merged
        if not _agrees(block) and not inequalities.satisfiable(block, self.region.side):
            raise LanguageError(
                "These inequalities contradict each other, so no parameters satisfy them all.",
                "Correct or remove one of them. To test each by itself, put it on its own line.",
                self.span,
            )

    def redundancy(self, by_row: bool) -> list[str]:
        """A note if some equations follow from the others. Unless `by_row`, each counts with its own rank."""
        if self.region.side or (len(self.blocks) == 1 and (not by_row or self.rows == 1)):
            return []
        stated = sum(
            len(block.y)
            if by_row or len(block.y) == 1
            else block.operator.root(weighted=False).matrix.shape[0]
            for block in self.blocks
        )
        return [redundancy_note(stated, self.rank)] if stated > self.rank else []


def redundancy_note(stated: int, rank: int) -> str:
    return (
        f"Of the {stated:,} equations, {stated - rank:,} can be derived from the others. "
        f"What is redundant does not count, so the hypothesis has rank {rank:,}."
    )


def _agrees(block: Block) -> bool:
    return not block.y.any() or block.operator.solvable(block.y)


def labelled(hypothesis: LinearHypothesis) -> LabelledHypothesis:
    """The hypothesis with names for its columns: mu1, mu2, ... if it has none."""
    if isinstance(hypothesis, LabelledHypothesis):
        return hypothesis
    return LabelledHypothesis(Space((numbered("group", hypothesis.columns),)), "mu", hypothesis.blocks)


def from_block(
    space: Space, parameter: Parameter, block: Block, text: str | None = None
) -> LabelledHypothesis:
    return LabelledHypothesis(space, parameter, [block], None if text is None else [Equation(text, None)])


def _has_named_means(hypothesis: LinearHypothesis) -> bool:
    """Whether a model with a formula made it."""
    return labelled(hypothesis).space.terms is not None


def on_space(hypothesis: LinearHypothesis, space: Space) -> LabelledHypothesis:
    """A hypothesis that was made apart from a model, as one about that model."""
    notes = []
    if space.variances and labelled(hypothesis).parameter == "var":
        space = variance_space(space)
    if space.coefficients is not None and not _has_named_means(hypothesis):
        space = space.coefficients
        if labelled(hypothesis).space.has_means:
            notes.append(
                "The columns of this hypothesis are taken as the model's coefficients, not its means."
            )
    if not isinstance(hypothesis, LabelledHypothesis):
        check_width(hypothesis.columns, space)
        moved = LabelledHypothesis(space, space.location, hypothesis.blocks)
    elif hypothesis.space is space:
        return hypothesis
    else:
        check_same_parameters(hypothesis.space, hypothesis.parameter, hypothesis.columns, space)
        if hypothesis.space.points:
            space = replace(space, points=hypothesis.space.points)
        moved = hypothesis.moved_to(space)
    with guarded():
        moved.check()
        moved.notes = (*notes, *moved.redundancy(by_row=False))
    return moved


def ratio_name(hypothesis: LabelledHypothesis, row: int) -> str:
    assert hypothesis.ratio is not None
    parts = (hypothesis.ratio.numerator, hypothesis.ratio.denominator)
    return " / ".join(_part_name(hypothesis, part) for part in parts)


def _part_name(hypothesis: LabelledHypothesis, part: Block) -> str:
    columns, values = part.operator.row(0)
    constant = -float(part.y[0])
    if not len(columns):
        return f"{constant:.15g}"
    name = printing.row_name(hypothesis.space, hypothesis.parameter, columns, values)
    if constant:
        name += f" {'-' if constant < 0 else '+'} {abs(constant):.15g}"
    return name if re.fullmatch(r"\w+(\[[^]]*\])?", name) else f"({name})"
