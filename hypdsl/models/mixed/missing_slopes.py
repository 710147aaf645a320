"""The caution on a random slope that the model lacks.

If the effect of a term differs between groups and the model does not allow for that, its test rejects far too
often (Barr and others 2013). An F test looks for such differences in the residuals: it compares a
regression on the random columns in each group with one that also has the term.

References
----------
Barr, Levy, Scheepers and Tily (2013), Journal of Memory and Language 68, 255–278.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations as subsets
from math import prod

import numpy as np
from scipy import special

from hypdsl.core.numerics import Array, clean_product
from hypdsl.data.frame import Term
from hypdsl.data.tables.levels import combinations, firsts, is_constant_in
from hypdsl.design.matrix import Design
from hypdsl.design.random_columns import TermColumns
from hypdsl.models.mixed.products import orthonormal_within

_EVIDENT = 0.01  # the p-value below which the data are taken to show a difference


class MissingSlopes:
    """`marginal` is y − X β̂, and `random` (terms × rows) is what each random term adds to the fit.

    The variance of a row's error is inversely proportional to its weight.
    """

    def __init__(
        self,
        design: Design,
        terms: Sequence[TermColumns],
        marginal: Array,
        random: Array,
        weights: Array | None = None,
    ) -> None:
        self._weights = np.ones(len(marginal)) if weights is None else weights
        self._design, self._terms, self._random = design, terms, random
        self._residuals = marginal - random.sum(0)
        self._groups = {each.group.name: each.groups for each in terms}
        frame = design.frame
        self._values = {**{name: f.codes for name, f in frame.factors.items()}, **frame.covariates}
        self._varying = {
            group: [name for name, values in self._values.items() if not is_constant_in(codes, values)]
            for group, codes in self._groups.items()
        }
        self._pvalues: dict[tuple[str, Term], float] = {}

    def cautions(self, rows: Array) -> list[str]:
        """For a hypothesis with these rows about θ."""
        design = self._design
        read = np.flatnonzero(clean_product(rows, design.span).any(0))
        tested = dict.fromkeys(design.columns.terms[column] for column in read.tolist())
        notes = []
        for group, varying in self._varying.items():
            for slope in dict.fromkeys(tuple(name for name in term if name in varying) for term in tested):
                # An interaction would also show the differences in its main effects, so those come first.
                parts = (part for size in range(len(slope)) for part in subsets(slope, size + 1))
                if not self._has(group, slope) and (
                    shown := next((part for part in parts if self._pvalue(group, part) < _EVIDENT), None)
                ):
                    notes.append(self._caution(group, shown))
        return notes

    def _own(self, group: str) -> list[TermColumns]:
        return [each for each in self._terms if each.group.name == group]

    def _has(self, group: str, slope: Term) -> bool:
        return any(set(slope) <= set(term) for each in self._own(group) for term in each.term.terms)

    def _pvalue(self, group: str, slope: Term) -> float:
        if (group, slope) not in self._pvalues:
            self._pvalues[group, slope] = 1.0 if self._has(group, slope) else self._test(group, slope)
        return self._pvalues[group, slope]

    def _test(self, group: str, slope: Term) -> float:
        frame, groups, values = self._design.frame, self._groups[group], self._residuals
        cells = combinations(groups, (frame.factors[name].codes for name in slope if name in frame.factors))
        own = [column for each in self._own(group) for column in each.design.T]
        known = np.array(own if self._has_intercept(group) else [np.ones(len(groups)), *own])
        covariates = [frame.covariates[name][:, 0] for name in slope if name in frame.covariates]
        more = np.vstack([known, prod(covariates)]) if covariates else known

        # A term that varies only between finer groups, such as pupils in schools, is tested on their means.
        finer = [codes for codes in self._groups.values() if _lies_within(codes, groups)]
        units = [c for c in finer if all(is_constant_in(c, self._values[name]) for name in slope)]
        weights = self._weights
        if units:
            unit = min(units, key=np.max)
            inside = [is_constant_in(each.groups, unit) for each in self._terms]
            rows = [values + self._random[inside].sum(0), *more]
            means = np.array([np.bincount(unit, row * weights) for row in rows]) / np.bincount(unit, weights)
            weights = np.ones(means.shape[1])
            values, known, more = means[0], means[1 : 1 + len(known)], means[1:]
            groups, cells = groups[firsts(unit)], cells[firsts(unit)]
        known, more, values = (each * np.sqrt(weights) for each in (known, more, values))
        (rest, df), (least, least_df) = _unexplained(groups, known, values), _unexplained(cells, more, values)
        repeats = 0 if units else int(self._design.groups.sizes.sum()) - len(values)  # of frequency weights
        df, least_df = df + repeats, least_df + repeats
        if not 0 < least_df < df or least <= 0:
            return 1.0
        return float(special.fdtrc(df - least_df, least_df, (rest / least - 1) * least_df / (df - least_df)))

    def _has_intercept(self, group: str) -> bool:
        return any(() in each.term.terms for each in self._own(group))

    def _caution(self, group: str, slope: Term) -> str:
        frame, term = self._design.frame, self._own(group)[0].term
        written = {name: frame.written.get(name, name) for name in slope}
        added = " * ".join(written.values())
        kept = [
            ":".join(term.written[name] for name in each) for each in term.terms if not {*each} < {*slope}
        ]
        bar = "|" if term.correlated else "||"
        effects = [*(kept if () in term.terms else ["0", *kept]), added]
        fix = f"Write ({' + '.join(effects)} {bar} {group}) in place of {term.text}"
        if set(slope) <= set(frame.factors):
            fix += f", or add (1 | {':'.join([group, *slope])})"
        return (
            f"The effect of {':'.join(slope)} differs between the levels of {group}, and the model does not "
            f"allow for that, so the p-value may be far too small. {fix}."
        )


def _lies_within(inner: Array, outer: Array) -> bool:
    return bool(inner.max() > outer.max()) and is_constant_in(inner, outer)


def _unexplained(groups: Array, columns: Array, values: Array) -> tuple[float, int]:
    """The residual sum of squares of a regression in each group, and its degrees of freedom."""
    orthonormal, triangles = orthonormal_within(groups, columns)
    explained = sum(float((np.bincount(groups, column * values) ** 2).sum()) for column in orthonormal)
    return float(values @ values) - explained, len(values) - int(np.count_nonzero(np.diagonal(triangles)))
