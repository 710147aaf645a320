"""Random small designs, on which the REML criterion of `fit` is compared with lme4's.

Usage: python -m benchmarks.mixed_designs [DESIGNS]
"""

import numpy as np
import pandas as pd

STRUCTURES = [
    "(1 | a)",
    "(x | a)",
    "(x || a)",
    "(w | a)",
    "(x + z | a)",
    "(0 + w | a)",
    "(1 | a/c)",
    "(x | a/c)",
    "(1 | a/c/e)",
    "(1 | a) + (1 | b)",
    "(x | a) + (1 | b)",
    "(x | a) + (x | b)",
    "(x + z | a) + (w | b)",
    "(1 | a) + (1 | b) + (1 | a:b)",
]


def design(seed: int) -> pd.DataFrame:
    """3 to 30 groups of unequal size. A third of the variances are 0, and the SDs run from 0.1 to 30."""
    rng = np.random.default_rng(seed)
    random = STRUCTURES[seed % len(STRUCTURES)]
    groups = int(3 * 10 ** rng.random())
    rows = int(groups * rng.uniform(4, 12) * (1 + (len(random) > 8)))
    a = rng.choice(groups, rows, p=rng.dirichlet(np.full(groups, 2.0)))
    frame = pd.DataFrame({"a": a, "b": rng.integers(0, rng.integers(3, 12), rows)})
    frame = frame.assign(c=rng.integers(0, 3, rows), e=rng.integers(0, 2, rows))
    x, z = rng.normal(rng.choice([0, 3]), rng.choice([1, 5]), (2, rows))
    w = rng.integers(0, 3, rows)
    y = rng.standard_t(rng.choice([4, 100]), rows) + x / 2
    for keys in ["a"], ["b"], ["a", "c"], ["a", "c", "e"], ["a", "b"]:
        if keys == ["a"] or ":".join(keys) in random or "/".join(keys) in random:
            group = frame.groupby(keys).ngroup().to_numpy()
            columns = [np.ones(rows), x * ("x" in random), z * ("z" in random), (w == 1) * ("w" in random)]
            sds = 10 ** rng.uniform(-1, rng.choice([0.3, 0.3, 1.5]), 4) * (rng.random(4) > 1 / 3)
            mixing = np.eye(4) + rng.choice([0, 1]) * rng.normal(size=(4, 4))
            effects = rng.normal(size=(group.max() + 1, 4)) @ mixing * sds
            y += (np.column_stack(columns) * effects[group]).sum(1)
    frame = frame.assign(x=x, z=z, w=np.array(["p", "q", "r"])[w], y=y).round(6)
    return frame.assign(design=seed, formula=f"y ~ x + w + {random}")
