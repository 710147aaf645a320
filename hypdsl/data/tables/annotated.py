"""AnnData as a table. It is known by its attributes, so the package anndata is not needed."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.tables.sparse import SparseBlock, is_sparse
from hypdsl.data.tables.table import Block, Table, columns_at, matches


def is_annotated(value: object) -> bool:
    return all(hasattr(type(value), name) for name in ("X", "obs", "var_names", "layers"))


def read_h5ad(path: str | os.PathLike[str]) -> Any:
    name = os.path.basename(path)
    try:
        import anndata  # type: ignore[import-not-found,import-untyped,unused-ignore]
    except ImportError:
        raise DataError(f"{name} needs the package anndata.", "Run: pip install anndata") from None
    try:
        return anndata.read_h5ad(os.path.expanduser(path))
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{name} cannot be read as AnnData: {str(error)[:200]}.", "Check its path, or write it again."
        ) from None


def main_matrix(annotated: Any) -> pd.DataFrame | SparseBlock:
    if annotated.X is None:
        layers = listing([quoted(str(name)) for name in annotated.layers], joint="or")
        raise DataError("This AnnData has no X.", f"Put {layers or 'a layer'} before the ~.")
    return _block(annotated.X, annotated.obs.index, annotated.var_names)


def _block(matrix: Any, index: pd.Index[Any], columns: pd.Index[Any]) -> pd.DataFrame | SparseBlock:
    if hasattr(matrix, "to_memory"):  # sparse, and still in its file
        matrix = matrix.to_memory()
    if is_sparse(matrix):
        return SparseBlock(matrix, columns)
    return pd.DataFrame(np.asarray(matrix), index, columns, copy=False)


class AnnotatedTable(Table):
    """A name is a column of `obs`, a variable of `X`, or a whole matrix: `X`, a layer or an entry of `obsm`.

    Patterns and the dot choose among the variables of `X`, so never a count or a score that `obs` holds.
    """

    def __init__(self, annotated: Any, obs: Table) -> None:
        self._annotated, self._obs = annotated, obs
        self._index = annotated.obs.index
        self._variables = annotated.var_names.astype(object)

    @cached_property
    def _matrix(self) -> pd.DataFrame | SparseBlock:
        return main_matrix(self._annotated)

    def _matrices(self) -> list[str]:
        names = ["X", *self._annotated.layers, *self._annotated.obsm]
        return [name for name in names if isinstance(name, str)]

    def names(self) -> list[str]:
        return [*self._obs.names(), *self._matrices(), *self._variables]

    def annotations(self) -> list[str]:
        return self._obs.annotations()

    def _find(self, name: str) -> pd.Series[Any] | Block | None:
        annotated, places = self._annotated, np.flatnonzero(self._variables.to_numpy() == name)
        meanings = int(self._obs.has(name)) + self._matrices().count(name) + len(places)
        if meanings > 1:
            raise DataError(
                f"The AnnData has {count(meanings, 'thing')} called {quoted(name)}.",
                "Rename the column of obs or the layer, or call .var_names_make_unique().",
            )
        if len(places):
            matrix = self._matrix
            return pd.Series(matrix[:, places[0]] if isinstance(matrix, SparseBlock) else matrix[name])
        if name == "X":
            return self._matrix
        if name in annotated.layers:
            return _block(annotated.layers[name], annotated.obs.index, annotated.var_names)
        if name in annotated.obsm:
            matrix = annotated.obsm[name]
            if is_sparse(matrix):
                return SparseBlock(matrix)
            return matrix if isinstance(matrix, pd.DataFrame) else np.asarray(matrix)
        return self._obs.get(name) if meanings else None

    def matching(self, pieces: Sequence[str], without: Collection[str]) -> pd.DataFrame | SparseBlock:
        places, matrix = matches(self._variables, pieces, without), self._matrix
        if not len(places) and any(pieces):
            return self._obs.matching(pieces, without)
        return matrix.with_columns(places) if isinstance(matrix, SparseBlock) else columns_at(matrix, places)
