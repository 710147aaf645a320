"""Products with the inverse of V = I + Z Ψ Zᵀ, at one Ψ for each data set. V itself is never formed.

The first grouping is eliminated group by group. With V₁ = I + Z₁ Ψ₁ Z₁ᵀ and the notation of `products`,

    V₁⁻¹ = (I − Q Qᵀ) + Q N Qᵀ,     N_g = (I + R_g Ψ₁ R_gᵀ)⁻¹.

The other effects follow by Woodbury's identity, with a dense matrix for each of their independent parts:

    V⁻¹ = V₁⁻¹ − V₁⁻¹ Z₂ K Z₂ᵀ V₁⁻¹,     A = Z₂ᵀ V₁⁻¹ Z₂,     J = (I + Ψ₂ A)⁻¹,     K = J Ψ₂.

Ψ is never inverted, so a variance may be 0. With H_g = N_g R_g and T_g = H_gᵀ B_g, the blocks of S = Zᵀ V⁻¹ Z
are S₁₁ = diag(R_gᵀ H_g) − T K Tᵀ, S₁₂ = T J and S₂₂ = A J.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from hypdsl.core.numerics import Array
from hypdsl.models.mixed.effects import Grouping
from hypdsl.models.mixed.products import Columns, CrossProducts


class Elimination:
    """V for each of the matrices `psi` (sets × width × width).

    Attributes
    ----------
    log_determinant : sets
        log|V|.
    n : sets × columns × columns × groups
        N.
    """

    def __init__(self, products: CrossProducts, psi: Array) -> None:
        self.products, self.effects, self.psi = products, products.effects, psi
        first, triangles = self.effects.first, products.triangles
        spread = np.einsum("sbc,sdcg->sbdg", psi[:, first.block, first.block], triangles)
        variances = _product(triangles, spread) + np.eye(len(first.design))[:, :, None]
        self.n, log_first = _swept(variances)
        self._a = products.within + products.coupling.pooled(self.n)
        self._j, log_others = _inverse(self._psi_times(self._a) + np.eye(self.effects.side))
        self.log_determinant = log_first + log_others

    def weigh(self, columns: Columns) -> tuple[Array, Array]:
        """Yᵀ V⁻¹ Y, and Zᵀ V⁻¹ Y as sets × columns × effects."""
        weighted, pulls, predicted, totals = self._solve(columns.between, columns.within)
        squares = weighted @ columns.between.swapaxes(1, 2) - pulls @ predicted.swapaxes(1, 2)
        return columns.squares + squares, totals

    def times(self, vectors: Array) -> Array:
        """S v, for sets × vectors × effects."""
        first, others = self.effects.first, vectors[..., self.effects.first.entries.stop :]
        between = _applied(self.products.triangles, first.of(vectors))
        if not self.effects.others:
            return self._solve(between, others)[3]
        within = self._joined(self.products.within @ self._by_part(others))
        return self._solve(between + self.products.coupling.times(others), within)[3]

    def _solve(self, between: Array, within: Array) -> tuple[Array, Array, Array, Array]:
        """N Qᵀ Y; Z₂ᵀ V₁⁻¹ Y; K times that; and Zᵀ V⁻¹ Y."""
        first, coupling = self.effects.first, self.products.coupling
        weighted = _applied(self.n, first.of(between))
        if not self.effects.others:
            return weighted, within, within, _applied(self._h.swapaxes(1, 2), first.of(between))
        pulls = within + coupling.transposed_times(weighted)
        target, inverse = self._by_part(pulls), self._j.swapaxes(2, 3)
        others = inverse @ target
        # One refinement gives an explicit inverse the accuracy of a solved system.
        others += inverse @ (target - others - self._a @ self._psi_times(others))
        predicted = self._joined(self._psi_times(others))
        own = _applied(self._h.swapaxes(1, 2), first.of(between - coupling.times(predicted)))
        return weighted, pulls, predicted, np.concatenate([own, self._joined(others)], axis=2)

    @cached_property
    def diagonal(self) -> list[Array]:
        """The diagonal blocks of S: for each grouping, sets × columns × columns × places."""
        return [self._own - self._shared, *(self._blocks(g, self._a, self._j) for g in self.effects.others)]

    @cached_property
    def traces(self) -> Array:
        """tr(S Eⱼ), as sets × parameters."""
        pairs = zip(self.effects.groupings, self.diagonal, strict=True)
        return np.asarray(sum(self.effects.traces(blocks.sum(3), g.block) for g, blocks in pairs))

    @cached_property
    def double_traces(self) -> Array:
        """tr(S Eⱼ S Eₗ), as sets × parameters × parameters."""
        effects, first = self.effects, self.effects.first
        total = self._paired(first, first, self._own, self._own - 2 * self._shared)
        if not effects.others:
            return total
        s22 = self._a @ self._j
        for left in effects.others:
            for right in effects.others:
                blocks = self._rows(right, self._rows(left, s22).transpose(0, 1, 4, 2, 3))
                blocks = blocks.transpose(0, 4, 2, 1, 3, 5).reshape(len(s22), -1, blocks[0, ..., 0, 0].size)
                shaped = blocks.reshape(len(s22), len(left.design), len(right.design), -1)
                total += self._paired(left, right, shaped, shaped)

        own = np.flatnonzero(effects.parameters[0] < first.block.stop)
        pushed = np.empty((len(s22), len(own), *s22.shape[1:]))
        for j in own:
            turned = np.einsum("bc,sdcg->sbdg", effects.derivatives[j, first.block, first.block], self._h)
            pooled = self.products.coupling.pooled(_product(self._h, turned)) @ self._j  # Tᵀ Eⱼ T J
            for g in effects.others:
                across = effects.traces(self._blocks(g, pooled, self._j).sum(3), g.block)
                total[:, j] += across
                total[:, :, j] += across
            pushed[:, j] = self._psi_times(pooled.swapaxes(2, 3))  # K Tᵀ Eⱼ T
        total[:, : len(own), : len(own)] += np.einsum("sjpab,slpba->sjl", pushed, pushed, optimize=True)
        return total

    @cached_property
    def k(self) -> Array:
        """K, as sets × parts × side × side."""
        return self._psi_times(self._j.swapaxes(2, 3))

    @cached_property
    def _h(self) -> Array:
        return _product(self.n, self.products.triangles)

    @cached_property
    def _own(self) -> Array:
        """R_gᵀ N_g R_g."""
        return _product(self.products.triangles.swapaxes(1, 2), self._h)

    @cached_property
    def _shared(self) -> Array | float:
        """T_g K T_gᵀ."""
        if not self.effects.others:
            return 0.0
        middles = self.products.coupling.by_group(self.k)
        return _product(self._h.swapaxes(1, 2), _product(middles, self._h))

    def _paired(self, left: Grouping, right: Grouping, first: Array, second: Array) -> Array:
        """Σ tr(Fᵀ Eⱼ G Eₗ) over blocks F and G, given as sets × left columns × right columns × blocks."""
        sets, rows, columns, _ = first.shape
        sums = first.reshape(sets, rows * columns, -1) @ second.reshape(sets, rows * columns, -1).swapaxes(
            1, 2
        )
        sums = sums.reshape(sets, rows, columns, rows, columns).swapaxes(2, 3)
        by_right = np.moveaxis(self.effects.traces(sums, right.block), 3, 1)
        return self.effects.traces(by_right, left.block).swapaxes(1, 2)

    def _rows(self, grouping: Grouping, matrices: Array) -> Array:
        """A grouping's rows of sets × parts × side × …, as sets × parts × columns × groups of a part × …."""
        offset, parts = self.effects.first.entries.stop, self.effects.parts
        rows = matrices[
            :, :, (grouping.entries.start - offset) // parts : (grouping.entries.stop - offset) // parts
        ]
        return rows.reshape(*rows.shape[:2], len(grouping.design), -1, *rows.shape[3:])

    def _blocks(self, grouping: Grouping, left: Array, right: Array) -> Array:
        """A grouping's diagonal blocks of leftᵀ right."""
        rows = [self._rows(grouping, each.swapaxes(2, 3)) for each in (left, right)]
        blocks = np.einsum("spagi,spbgi->sabgp", *rows)
        return np.asarray(blocks.reshape(*blocks.shape[:3], -1))

    def _psi_times(self, matrices: Array) -> Array:
        """Ψ₂ times sets × parts × side × columns."""
        product = np.empty(matrices.shape)
        for g in self.effects.others:
            psi = self.psi[:, g.block, g.block]
            np.einsum("sab,spbgi->spagi", psi, self._rows(g, matrices), out=self._rows(g, product))
        return product

    def _by_part(self, vectors: Array) -> Array:
        """From sets × vectors × other effects to sets × parts × side × vectors."""
        shaped = vectors.reshape(*vectors.shape[:2], self.effects.side, self.effects.parts)
        return np.ascontiguousarray(shaped.swapaxes(1, 3))

    def _joined(self, matrices: Array) -> Array:
        return matrices.swapaxes(1, 3).reshape(len(matrices), matrices.shape[3], -1)


def _product(left: Array, right: Array) -> Array:
    """The product of two small matrices in every group."""
    return np.asarray(np.einsum("sabg,sbcg->sacg", left, right))


def _applied(matrices: Array, vectors: Array) -> Array:
    """Each group's matrix times its part of the vectors, as sets × vectors × effects."""
    return np.asarray(np.einsum("sabg,svbg->svag", matrices, vectors).reshape(*vectors.shape[:2], -1))


def _swept(matrices: Array) -> tuple[Array, Array]:
    """Each group's inverse, in place, by the sweep operator; and the sum of the log determinants."""
    log_determinant = np.zeros(len(matrices))
    for a in range(matrices.shape[1]):
        pivot = np.maximum(matrices[:, a, a], 1.0)  # it is less only by rounding
        column = matrices[:, :, a].copy()
        matrices[:, :, a] = 0.0
        matrices[:, a, a] = 1.0
        row = matrices[:, a] / pivot[:, None]
        matrices -= column[:, :, None] * row[:, None]
        matrices[:, a] = row
        log_determinant += np.log(pivot).sum(1)
    return matrices, log_determinant


def _inverse(matrices: Array) -> tuple[Array, Array]:
    """Each part's inverse, and the sum of the log determinants."""
    if matrices.shape[:2] != (1, 1) or not matrices.size:
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1].sum(1)
    # LAPACK gives both from one factorization, in half the time.
    factors, pivots, _ = lapack.dgetrf(matrices[0, 0].T, overwrite_a=True)
    log_determinant = np.log(np.abs(np.diag(factors))).sum(keepdims=True)
    inverse, _ = lapack.dgetri(factors, pivots, lwork=64 * len(factors), overwrite_lu=True)
    return inverse.T[None, None], log_determinant
