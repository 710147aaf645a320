"""Time one mixed model in another Python package, and print the seconds. It needs no hypdsl.

Usage: python mixed_peers.py PEER FILE FORMULA METHOD SLOPE

statsmodels and mixedlm-rs have no tests for small samples, so only their fit and standard errors are timed.
"""

import importlib
import re
import sys
from time import perf_counter

import pandas as pd

QUICK = 2  # seconds; a call that takes less is timed again, without what it has to load

if __name__ == "__main__":
    peer, path, formula, method, slope = sys.argv[1:]
    frame = pd.read_csv(path)
    fixed, group = re.fullmatch(r"(.*?) \+ \(.*\| (\w+)\)", formula).groups()
    if peer == "lme-python":
        import lme_python
        import polars as pl

        factors = [*re.findall(r"C\((\w+)\)", formula), *re.findall(r"\| (\w+)\)", formula)]
        table = pl.read_csv(path).with_columns(pl.col(factors).cast(pl.String))

        def call():
            fit = lme_python.lmer(re.sub(r"C\((\w+)\)", r"\1", formula), table)
            getattr(fit, f"with_{method.replace('-', '_')}")(table)
            return fit.anova(method.replace("-", "_"))

    else:
        package = importlib.import_module("mixedlm_rs" if peer == "mixedlm-rs" else "statsmodels.formula.api")

        def call():
            return package.mixedlm(fixed, frame, groups=frame[group], re_formula=f"~{slope}").fit().bse_fe

    for _ in range(2):
        start = perf_counter()
        call()
        if (elapsed := perf_counter() - start) > QUICK:
            break
    print(elapsed)
