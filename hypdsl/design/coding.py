"""patsy chooses and codes the columns of a design.

It is given terms of `LookupFactor`s and the levels of each factor, so it evaluates no text and reads no data.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C
from scipy.linalg import helmert

from hypdsl.core.numerics import Array
from hypdsl.data.frame import Term

Sizes = tuple[tuple[str, int], ...]  # by name, the levels of a factor or the columns of a covariate


@dataclass(frozen=True, eq=False)
class Columns:
    """What a patsy `DesignInfo` says: each column of X is a product, with one part from each variable.

    Attributes
    ----------
    terms : columns
    contrasts
        For each factor, levels × its distinct contrasts. The first is constant.
    parts
        For each variable, its part in each column: 0 for the constant, else the number of a factor's
        contrast, or of a covariate's column counted from 1.
    """

    terms: Sequence[Term]
    contrasts: Mapping[str, Array]
    parts: Mapping[str, Array]

    @classmethod
    def of(cls, info: patsy.DesignInfo, names: Mapping[Any, str]) -> Columns:
        """`names` are ours for patsy's factors."""
        infos = info.factor_infos
        terms: list[Term] = []
        parts = {factor: np.zeros(len(info.column_names), np.intp) for factor in infos}
        contrasts = {
            f: {np.ones(len(infos[f].categories)).tobytes(): 0} for f in infos if infos[f].categories
        }
        for term, subterms in info.term_codings.items():
            for subterm in subterms:
                factors = subterm.factors[::-1]  # in patsy the first factor runs fastest
                choices = [
                    _numbered(subterm.contrast_matrices[factor].matrix, contrasts[factor])
                    if factor in contrasts
                    else range(1, infos[factor].num_columns + 1)
                    for factor in factors
                ]
                for chosen in product(*choices):
                    for factor, part in zip(factors, chosen, strict=True):
                        parts[factor][len(terms)] = part
                    terms.append(tuple(names[factor] for factor in term.factors))
        return cls(
            terms,
            {names[f]: np.column_stack(list(map(np.frombuffer, known))) for f, known in contrasts.items()},
            {names[factor]: part for factor, part in parts.items()},
        )

    def coded(self, levels: Mapping[str, Array], rows: int, chosen: Array | slice = slice(None)) -> Array:
        """The chosen columns for rows that have these levels, with every other variable's part at 1."""
        coded = np.ones((rows, len(np.arange(len(self.terms))[chosen])))
        for name, level in levels.items():
            if name in self.parts:
                coded *= self.contrasts[name][:, self.parts[name][chosen]][level]
        return coded

    @cached_property
    def centrable(self) -> set[tuple[str, int]]:
        """The parts whose origin does not matter, since each column that has one is also there without it."""
        columns = [
            frozenset((name, int(parts[column])) for name, parts in self.parts.items() if parts[column])
            for column in range(len(self.terms))
        ]
        present = set(columns)
        tied = {part for column in columns for part in column if column - {part} not in present}
        return set().union(*columns) - tied


def _numbered(matrix: Array, known: dict[bytes, int]) -> list[int]:
    """The number of each contrast among those that are known, to which new ones are added."""
    return [known.setdefault(contrast.tobytes(), len(known)) for contrast in np.asarray(matrix, float).T]


def design_info(terms: Sequence[Term], variables: Mapping[str, Any]) -> patsy.DesignInfo:
    """Each variable is a `patsy.C` that has levels, or an array with the columns of a covariate."""
    termlist = [patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms]
    return patsy.design_matrix_builders([termlist], lambda: [variables], patsy.EvalEnvironment([]))[0]


@dataclass(frozen=True)
class _Contrasts:
    """A coding for patsy. Where a term needs every level, the constant joins the same contrasts."""

    orthogonal: bool

    def code_with_intercept(self, levels: Sequence[int]) -> patsy.ContrastMatrix:
        size = len(levels)
        matrix = helmert(size, full=True).T * size**0.5 if self.orthogonal else np.eye(size)
        matrix[:, 0] = 1
        return patsy.ContrastMatrix(matrix, [f"[{level}]" for level in levels])

    def code_without_intercept(self, levels: Sequence[int]) -> patsy.ContrastMatrix:
        full = self.code_with_intercept(levels)
        return patsy.ContrastMatrix(full.matrix[:, 1:], full.column_suffixes[1:])


@lru_cache(maxsize=16)
def working_columns(terms: tuple[Term, ...], factors: Sizes, adjusted: Sizes, covariates: Sizes) -> Columns:
    """The columns that models are fitted on.

    `factors` have orthogonal contrasts of mean square 1, and `adjusted` ones an indicator of each level but
    the first. The terms are reversed for patsy, so that the last variable runs fastest, as it does in θ.
    """
    variables = {name: np.zeros((1, width)) for name, width in covariates}
    for name, size in (*factors, *adjusted):
        variables[name] = C([0], _Contrasts(orthogonal=(name, size) in factors), range(size))
    info = design_info([term[::-1] for term in sorted(terms, key=len)], variables)
    columns = Columns.of(info, {factor: factor.name() for factor in info.factor_infos})
    return replace(columns, terms=[term[::-1] for term in columns.terms])
