"""What the names in one hypothesis refer to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from hypdsl.algebra.operators import Operator, from_sparse
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, OptionError
from hypdsl.core.numerics import finite_array
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.core.wording import listing, suggestion
from hypdsl.language.expressions.affine import Affine, constant
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.parsing.syntax import Node


@dataclass
class Scope:
    space: Space
    values: Mapping[str, object] | None = None
    parameter: Parameter = "mu"
    with_slopes: bool = False
    notes: list[str] = field(default_factory=list)
    has_own_matrix: bool = False  # the user gave rows one by one, so a redundant one is worth a note
    has_positions: bool = False  # a list or an array was given, whose entries go with levels by position
    reads_slopes: bool = False  # it speaks of slopes as they are written, where other covariates are 0
    terms_tested: frozenset[str] = frozenset()  # the covariates that the line's phrases name

    def __post_init__(self) -> None:
        limits.PARAMETERS.check(self.columns, "The hypothesis")

    @property
    def is_predicted(self) -> bool:
        return self.space.predicted(self.parameter)

    @property
    def theta_rows(self) -> int:
        if self.is_predicted:
            return self.space.cells * (1 + len(self.space.points))
        return self.space.slope_starts[-1] if self.with_slopes else self.space.cells

    @property
    def columns(self) -> int:
        return self.theta_rows * self.space.row_length(self.parameter)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def lookup(self, node: Node) -> Any:
        values = {} if self.values is None else self.values
        if not isinstance(values, Mapping):
            raise OptionError("values must map names to numbers or arrays.", "Pass values={'gamma': 3}.")
        try:
            return values[node.name]
        except KeyError:
            hint = suggestion(node.name, (name for name in values if isinstance(name, str)))
            raise LanguageError(
                f"There is no Python value called {node.name}.",
                f"{hint}Define it in the notebook, pass values={{'{node.name}': ...}}, "
                "or write its numbers out.",
                node.span,
            ) from None

    def numbers(self, node: Node) -> Affine | Operator:
        """The number, array or sparse matrix that `{name}` stands for."""
        value = self.lookup(node)
        is_sparse: bool = sparse.issparse(value)
        if is_sparse:
            matrix = value.reshape(1, -1) if value.ndim == 1 else value
            if matrix.ndim == 2 and min(matrix.shape):
                finite_array(matrix.tocoo().data, node.text)
                return from_sparse(matrix)
        size = getattr(value, "size", None)
        limits.HYPOTHESIS_ENTRIES.check(size if isinstance(size, int) else 0, node.text)
        array = finite_array(value, node.text)
        if not array.size:
            raise LanguageError(f"{node.text} is empty.", "Give it at least one number.")
        for labels in getattr(value, "axes", ()):
            self._check_order(node, labels)
        return constant(np.asarray(array))

    def _check_order(self, node: Node, labels: Sequence[object]) -> None:
        """A pandas object is read by position: wrong, if its labels are the levels in another order."""
        slopes = [slope.name for slope in self.space.slopes]
        for levels in (*(axis.levels for axis in all_axes(self.space)), slopes):
            if len(levels) == len(labels):
                theirs, ours = (
                    [str(name).removesuffix(".0") for name in names] for names in (labels, levels)
                )
                if theirs != ours and set(theirs) == set(ours):
                    raise LanguageError(
                        f"{node.text} has its labels in another order than the model: {listing(theirs)}.",
                        f"Put them in the order {listing(ours)}, for example with .reindex().",
                    )
