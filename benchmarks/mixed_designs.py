"""Random small designs, on which the REML criterion of `fit` is compared with lme4's.

Usage: python -m benchmarks.mixed_designs [DESIGNS]
"""

import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

import hypdsl
from benchmarks.measuring import show
from benchmarks.peers import in_r

DESIGNS = 2100
DIFFERENT = 1e-4  # in the criterion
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


def criterion(frame: pd.DataFrame, components: pd.DataFrame) -> float:
    """At these variances and correlations, by the textbook's formula with matrices of size n × n."""
    columns = {"Intercept": np.ones(len(frame)), "x": frame.x, "z": frame.z}
    columns |= {name: frame.w == level for level in "pqr" for name in (f"w[{level}]", f"w[T.{level}]")}
    v = components.variance.iloc[-1] * np.eye(len(frame))
    for group, rows in components[:-1].groupby("group"):
        below = rows.reindex(columns="corr " + rows.term).fillna(0).to_numpy()
        z = np.column_stack([columns[term] for term in rows.term]) * rows.sd.to_numpy()
        codes = frame.groupby(group.split(":")).ngroup().to_numpy()
        v += z @ (np.eye(len(rows)) + below + below.T) @ z.T * (codes[:, None] == codes)
    x = np.column_stack([columns["Intercept"], frame.x, pd.get_dummies(frame.w, drop_first=True)])
    lower = np.linalg.cholesky(v)
    r = np.abs(np.diag(np.linalg.qr(np.linalg.solve(lower, np.column_stack([x, frame.y])), mode="r")))
    logs = np.log(np.diag(lower)).sum() + np.log(r[:-1]).sum()
    return 2 * logs + r[-1] ** 2 + (len(x) - x.shape[1]) * np.log(2 * np.pi)


def outcome(frame: pd.DataFrame, theirs: float) -> str:
    try:
        model = hypdsl.fit(frame.formula.iloc[0], frame.drop(columns=["design", "formula"]))
    except hypdsl.HypdslError as error:
        return "refused by both" if np.isnan(theirs) else f"refused, but not by lme4: {error.args[0]}"
    if np.isnan(theirs):
        return "fitted, and refused by lme4"
    excess = criterion(frame, model.variance_components) - theirs
    return "the same criterion" if abs(excess) < DIFFERENT else "worse" if excess > 0 else "better"


def report(frames: Sequence[pd.DataFrame], criteria: Sequence[float]) -> None:
    outcomes = Counter(map(outcome, frames, criteria))
    show("Beside lme4", ["Outcome", "Designs"], outcomes.most_common())


if __name__ == "__main__":
    frames = list(map(design, range(int(sys.argv[1]) if sys.argv[1:] else DESIGNS)))
    found = in_r("lme4", "criteria", pd.concat(frames))
    sys.exit(f"lme4: {found}") if isinstance(found, str) else report(frames, found.values)
