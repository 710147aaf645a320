"""Random small designs, on which the likelihood of a generalized mixed model is compared with glmmTMB's.

Usage: python -m benchmarks.generalized_mixed_designs [DESIGNS]
"""

import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

import hypdsl
from benchmarks.measuring import show
from benchmarks.peers import in_r
from hypdsl.api.model import fitted_model

DESIGNS = 330
DIFFERENT = 1e-3  # in the log-likelihood
STRUCTURES = [
    "(1 | a)",
    "(x | a)",
    "(x || a)",
    "(w | a)",
    "(1 | a/c)",
    "(x | a/c)",
    "(1 | a) + (1 | b)",
    "(x | a) + (1 | b)",
    "(x | a) + (x | b)",
    "(1 | a) + (1 | b) + (1 | a:b)",
    "(x + z | a)",
]
RESPONSES = ["binary", "poisson", "trials", "negative-binomial", "probit", "cloglog"]


def design(seed: int) -> pd.DataFrame:
    """4 to 40 groups of unequal size. A third of the variances are 0, and the SDs run from 0.1 to 2."""
    rng = np.random.default_rng(seed)
    random, kind = STRUCTURES[seed % len(STRUCTURES)], RESPONSES[seed % len(RESPONSES)]
    groups = int(4 * 10 ** rng.random())
    rows = int(groups * rng.uniform(4, 12) * (1 + (len(random) > 8)))
    a = rng.choice(groups, rows, p=rng.dirichlet(np.full(groups, 2.0)))
    frame = pd.DataFrame(
        {"a": a, "b": rng.integers(0, rng.integers(3, 12), rows), "c": rng.integers(0, 3, rows)}
    )
    (x, z), w = rng.normal(size=(2, rows)), rng.integers(0, 3, rows)
    eta = x / 2 + (rng.uniform(-1, 3) if kind in ("poisson", "negative-binomial") else rng.uniform(-2, 1))
    for keys in ["a"], ["b"], ["a", "c"], ["a", "b"]:
        if keys == ["a"] or f"{':'.join(keys)})" in random or f"{'/'.join(keys)})" in random:
            group = frame.groupby(keys).ngroup().to_numpy()
            columns = [
                np.ones(rows),
                x * ("x" in random) / 2,
                z * ("z" in random) / 2,
                (w == 1) * ("w" in random),
            ]
            sds = 10 ** rng.uniform(-1, 0.3, 4) * (rng.random(4) > 1 / 3)
            mixing = np.eye(4) + rng.choice([0, 0.5]) * rng.normal(size=(4, 4))
            eta += (
                np.column_stack(columns) * (rng.normal(size=(group.max() + 1, 4)) @ mixing * sds)[group]
            ).sum(1)
    trials = rng.integers(1, 12, rows) if kind in ("trials", "probit", "cloglog") else 1
    if kind in ("poisson", "negative-binomial"):
        theta = 10 ** rng.uniform(-0.3, 2)
        y = rng.poisson(np.exp(eta) * (1 if kind == "poisson" else rng.gamma(theta, 1 / theta, rows)))
        response, family, link = "y", kind, "log"
    else:
        y = rng.binomial(trials, special.expit(eta))
        response, family, link = (
            "cbind(y, rest)",
            "binomial",
            kind if kind in ("probit", "cloglog") else "logit",
        )
    frame = frame.assign(x=x, z=z, w=np.array(["p", "q", "r"])[w], y=y, rest=trials - y).round(6)
    return frame.assign(design=seed, formula=f"{response} ~ x + w + {random}", family=family, link=link)


def outcome(frame: pd.DataFrame, theirs: Sequence[float]) -> tuple[str, float]:
    """And if both searches converge to the same likelihood, the ratio of the standard errors of x."""
    (log_likelihood, se, converged), first = theirs, frame.iloc[0]
    peer = "glmmTMB " + ("fails" if np.isnan(log_likelihood) else "converges" if converged else "warns")
    try:
        data = frame.drop(columns=["design", "formula", "family", "link"])
        model = hypdsl.fit(first.formula, data, family=first.family, link=first.link)
    except hypdsl.HypdslError as error:
        return f"{peer}; refused: {error.args[0]}", np.nan
    excess = fitted_model(model).supplement().record["fit"]["log_likelihood"] - log_likelihood
    if np.isnan(excess):
        return f"{peer}; fitted", np.nan
    if abs(excess) > DIFFERENT:
        return f"{peer}; {'better' if excess > 0 else 'worse'}", np.nan
    ours = model.test("no effect of x", statistic="wald").estimates.se.item() if converged else np.nan
    return f"{peer}; the same likelihood", ours / se


def report(frames: Sequence[pd.DataFrame], theirs: Sequence[float]) -> None:
    outcomes, ratios = zip(*map(outcome, frames, np.reshape(theirs, (-1, 3))), strict=True)
    show("Beside glmmTMB", ["Outcome", "Designs"], sorted(Counter(outcomes).items()))
    errors = np.nanquantile(np.abs(np.log(ratios)), [0.5, 1])
    show("How far the standard errors differ", ["Median", "Largest"], [[f"{x:.4%}" for x in errors]])


if __name__ == "__main__":
    frames = list(map(design, range(int(sys.argv[1]) if sys.argv[1:] else DESIGNS)))
    found = in_r("glmmTMB", "likelihoods", pd.concat(frames))
    sys.exit(f"glmmTMB: {found}") if isinstance(found, str) else report(frames, found.values)
