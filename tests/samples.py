"""Random tables, and random hypotheses about them."""

from itertools import product

import numpy as np
import pandas as pd


def names(responses):
    return [f"y{j + 1}" for j in range(responses)]


def table(seed, sizes, responses=1, effect=0.5):
    """Factors A and, if `sizes` is a matrix, B; a covariate x; correlated responses with unequal spreads."""
    rng, sizes = np.random.default_rng(seed), np.asarray(sizes)
    labels = [[f"{name}{j + 1}" for j in range(size)] for name, size in zip("ab", sizes.shape, strict=False)]
    cell = rng.permutation(np.repeat(np.arange(sizes.size), sizes.ravel()))
    frame = pd.DataFrame(np.array(list(product(*labels)))[cell], columns=list("AB"[: sizes.ndim]))
    x = rng.normal(3, 1, len(cell)) + 0.3 * cell
    noise = rng.standard_normal((len(cell), responses)) + 0.7 * rng.standard_normal((len(cell), 1))
    noise *= rng.uniform(0.6, 1.6, (sizes.size, responses))[cell]
    values = noise + effect * (rng.standard_normal((sizes.size, responses))[cell] + 0.3 * x[:, None])
    return pd.concat([frame.assign(x=x), pd.DataFrame(values, columns=names(responses))], axis=1)


def equations(seed, theta, rows, responses, structured):
    """H and a y near H θ. A structured H is A ⊗ B."""
    rng = np.random.default_rng(seed)
    if structured:
        between = rng.normal(size=(rows, len(theta) // responses))
        H = np.kron(between, rng.normal(size=(max(1, responses - 1), responses)))
    else:
        H = rng.normal(size=(rows, len(theta)))
    return H, H @ (theta + rng.normal(0, 0.7, len(theta)))
