"""The textbook formulas, dense and slow, as a check on the package. Nothing here imports it."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import patsy
from scipy import linalg


def pinv(matrix):
    return np.linalg.pinv(matrix, 1e-10)


@dataclass
class Fit:
    """Least squares of Y on X. θ is `M` times the coefficients, read row by row."""

    X: np.ndarray
    Y: np.ndarray
    M: np.ndarray
    cell: np.ndarray

    @classmethod
    def of(cls, terms, frame, factors, responses):
        """θ is the cell means at the mean of `x`, in patsy's treatment coding."""
        X = patsy.dmatrix(terms, frame)
        cells = list(product(*(sorted(set(frame[name])) for name in factors)))
        grid = pd.DataFrame(cells, columns=factors).assign(x=frame["x"].mean())
        cell = np.array([cells.index(tuple(row)) for row in frame[factors].to_numpy()])
        M = np.asarray(patsy.dmatrix(X.design_info, grid))
        return cls(np.asarray(X), frame[responses].to_numpy(), M, cell)

    @property
    def theta(self):
        return (self.M @ pinv(self.X) @ self.Y).ravel()

    @property
    def residuals(self):
        return self.Y - self.X @ pinv(self.X) @ self.Y

    @property
    def df(self):
        return len(self.X) - np.linalg.matrix_rank(self.X)

    @property
    def hc2(self):
        return self.residuals / np.sqrt(1 - np.diag(self.X @ pinv(self.X)))[:, None]

    @property
    def scores(self):
        return np.array([np.kron(w, e) for w, e in zip((self.M @ pinv(self.X)).T, self.hc2, strict=True)])

    @property
    def unscaled(self):
        return self.M @ pinv(self.X.T @ self.X) @ self.M.T

    def null_fit(self, H, y, units):
        """The fitted values for which H θ = y that are nearest to Y, in these units of the responses."""
        on_data = H @ np.kron(self.M @ pinv(self.X), np.diag(units))
        change = pinv(on_data) @ (H @ self.theta - y)
        return self.Y - self.residuals - change.reshape(self.Y.shape) * units

    def on(self, Y):
        return replace(self, Y=Y)


@dataclass
class Moments:
    """Covariances or correlations of groups, with the scores of the delta method."""

    theta: np.ndarray
    scores: np.ndarray
    cell: np.ndarray

    @classmethod
    def of(cls, parameter, Y, cell):
        pairs = list(zip(*np.triu_indices(Y.shape[1], 1 if parameter == "R" else 0), strict=True))
        theta, blocks = [], []
        for group in np.unique(cell):
            own = Y[cell == group]
            e, n = own - own.mean(0), len(own)
            u, r, v = e / own.std(0, ddof=1), np.corrcoef(own.T), np.atleast_2d(np.cov(own.T))
            if parameter == "V":
                z = [e[:, j] * e[:, k] for j, k in pairs]
            else:
                z = [u[:, j] * u[:, k] - r[j, k] * (u[:, j] ** 2 + u[:, k] ** 2) / 2 for j, k in pairs]
            theta += [(v if parameter == "V" else r)[j, k] for j, k in pairs]
            blocks.append((np.transpose(z) - np.mean(z, 1)) / np.sqrt(n * (n - 1)))
        return cls(np.array(theta), linalg.block_diag(*blocks), np.sort(cell))


def canonical(H, y):
    return pinv(H) @ H, pinv(H) @ y


def f(fit, H, y):
    """F and its degrees of freedom."""
    t, cov = H @ fit.theta - y, H @ fit.unscaled @ H.T
    rank = np.linalg.matrix_rank(cov, 1e-10 * np.abs(cov).max())
    return t @ pinv(cov) @ t / rank / (np.sum(fit.residuals**2) / fit.df), (rank, fit.df)


def ats(fit, H, y):
    return np.sum((H @ fit.theta - y) ** 2) / np.sum((fit.scores @ H.T) ** 2)


def wts(fit, H, y):
    t, S = H @ fit.theta - y, fit.scores
    return t @ pinv(H @ S.T @ S @ H.T) @ t


def mats(fit, H, y):
    t = H @ fit.theta - y
    return t @ pinv(H @ np.diag(np.sum(fit.scores**2, 0)) @ H.T) @ t


def box_df(fit, H):
    K = fit.scores @ H.T @ H @ fit.scores.T
    own = [K[np.ix_(fit.cell == group, fit.cell == group)] for group in np.unique(fit.cell)]
    return K.trace() ** 2 / np.sum(K**2), K.trace() ** 2 / sum(np.sum(k**2) / (len(k) - 1) for k in own)


def manova_roots(fit, A, B, Y0):
    """The eigenvalues of E⁻¹H for A θ Bᵀ = Y0."""
    gap = A @ fit.theta.reshape(len(fit.M), -1) @ B.T - Y0
    effect, error = gap.T @ pinv(A @ fit.unscaled @ A.T) @ gap, B @ fit.residuals.T @ fit.residuals @ B.T
    return linalg.eigvalsh(effect, error)


def share(replicates, observed):
    return np.mean(np.array(replicates) >= observed * (1 - 1e-9))


def wild(statistic, fit, H, y):
    """The p-value from every pattern of signs."""
    fitted = fit.null_fit(H, y, np.ones(fit.Y.shape[1]) if statistic is ats else fit.residuals.std(0))
    patterns = (np.array((1, *signs))[:, None] for signs in product((1, -1), repeat=len(fitted) - 1))
    replicates = [statistic(fit.on(fitted + signs * (fit.Y - fitted)), H, y) for signs in patterns]
    return share(replicates, statistic(fit, H, y))


def parametric(statistic, fit, H, y, count):
    """The p-value from normal samples with each cell's own covariance."""
    rng, residuals, replicates = np.random.default_rng(1), fit.hc2, []
    for _ in range(count):
        Y = np.empty(fit.Y.shape)
        for group in np.unique(fit.cell):
            own = residuals[fit.cell == group]
            Y[fit.cell == group] = rng.standard_normal((len(own), len(own))) @ own / np.sqrt(len(own))
        replicates.append(statistic(fit.on(Y), H, 0))
    return share(replicates, statistic(fit, H, y))


def lsd_weights(kind, W, count=1):
    d = np.diag(W)
    if kind == "pc":
        return linalg.eigh(W, np.diag(d))[1][:, ::-1][:, :count]
    return {"variance": d, "ss": d**-0.5, "cs": W @ d**-0.5 / d}[kind][:, None]


def residuals(Y, X):
    return Y - X @ pinv(X) @ Y


def lsd_matrices(Y, X, Z, D):
    """The hypothesis and error matrices of the scores, and their degrees of freedom."""
    total, left = residuals(Y @ D, Z), residuals(Y @ D, np.hstack([X, Z]))
    both, h = np.linalg.matrix_rank(np.hstack([X, Z])), np.linalg.matrix_rank(Z) if Z.size else 0
    return total.T @ total - left.T @ left, left.T @ left, both - h, len(Y) - both
