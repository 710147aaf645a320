"""Beyond a limit comes a refusal, in a process whose memory and processor time are capped."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hypdsl
from hypdsl.core import limits

MEMORY, SECONDS = 2**30, 20  # for each job, beyond what the interpreter has already
LIMITS = {name: limit for name, limit in vars(limits).items() if isinstance(limit, limits.Limit)}


def table(n, responses=2, **factors):
    """Responses y and Y, a covariate x, three groups g, and factors with these numbers of levels."""
    rng = np.random.default_rng(0)
    data = {name: (rng.permutation(n) % size).astype(str) for name, size in {"g": 3, **factors}.items()}
    numbers = {"y": rng.normal(size=n), "x": rng.normal(size=n), "Y": rng.normal(size=(n, responses))}
    return {name: np.char.add("s", levels) for name, levels in data.items()} | numbers


def model(formula="y ~ g", n=30, responses=2, **factors):
    return hypdsl.fit(formula, table(n, responses, **factors))


def by_reml(n, visits, covariance):
    return hypdsl.fit("Y ~ g", table(n, visits), within="time", covariance=covariance)


def census(formula, frequency):
    return hypdsl.fit(formula, table(30) | {"w": np.full(30, frequency)}, frequency_weights="w")


# Each job, and the limit that refuses it; without one it is answered.
JOBS = {
    "long hypothesis": ("TEXT", lambda: model().test("mu1 = 0" + " + 0" * 10**6)),
    "long formula": ("TEXT", lambda: model("y ~ g" + " + g" * 10**6)),
    "deep hypothesis": ("NESTING", lambda: model().test("(" * 5000 + "mu1" + ")" * 5000 + " = 0")),
    "deep formula": ("NESTING", lambda: model("y ~ " + "log(" * 5000 + "x" + ")" * 5000)),
    "40 crossed factors": ("FORMULA_TERMS", lambda: model("y ~ " + " * ".join(f"f{i}" for i in range(40)))),
    "1,100 added terms": ("WRITTEN_TERMS", lambda: model("y ~ " + " + ".join(f"x{i}" for i in range(1100)))),
    "sphericity of 78": ("SPHERICITY", lambda: model("Y ~ 1", responses=78).test("sphericity(V)")),
    "id as a factor": ("LEVELS", lambda: model("y ~ id", 100_000, id=100_000)),
    "measurement as a factor": ("LEVELS", lambda: model("y ~ C(x)", 100_000)),
    "id in the LSD test": ("LEVELS", lambda: hypdsl.lsd_test("Y ~ g | id", table(10_000, id=5000))),
    "crossed ids": ("CELLS", lambda: model("y ~ a * b", 10_000, a=2000, b=2000)),
    "crossed within ids": (
        "CELLS",
        lambda: hypdsl.fit("y ~ 1", table(5000, a=5000, b=5000), subject="g", within=["a", "b"]),
    ),
    "groups without data": ("CELLS", lambda: hypdsl.parse("equal(mu)", groups=(10**6, 10**6))),
    "large interaction": ("COEFFICIENTS", lambda: model("y ~ a * b", 10_000, a=900, b=900)),
    "responses as covariates": ("COEFFICIENTS", lambda: model("y ~ Y", responses=100_000)),
    "large spline": ("COEFFICIENTS", lambda: model("y ~ bs(x, 1000000000)")),
    "many summaries": ("COEFFICIENTS", lambda: hypdsl.from_summary(3, np.arange(10**5), 1)),
    "added ids": ("DESIGN_ENTRIES", lambda: model("y ~ a + b", 10_000, a=900, b=900)),
    "covariances of many responses": ("PARAMETERS", lambda: model("Y ~ g", responses=20_000).test("V1 = V2")),
    "huge identity": ("MATRIX_SIDE", lambda: model().test("I(10^9) @ mu = 0")),
    "huge kron": ("MATRIX_SIDE", lambda: model().test("kron(J(5000), P(5000), I(5000)) @ mu = 0")),
    "huge table": (
        "WORKING_ENTRIES",
        lambda: hypdsl.fit("Y ~ g", table(30) | {"Y": np.broadcast_to(1.0, (30, 10**8))}),
    ),
    "huge product": ("WORKING_ENTRIES", lambda: model().test("mu1 = tr(P(4000) @ P(4000))")),
    "writing H out": ("HYPOTHESIS_ENTRIES", lambda: hypdsl.parse("mu1 = mu2", responses=20_000).H),
    "mixed structures": (
        "HYPOTHESIS_ENTRIES",
        lambda: model("Y ~ g", responses=20_000).test("mu1 = mu2; equal(mu3)"),
    ),
    "large plain matrix": ("UNSTRUCTURED_ROWS", lambda: hypdsl.Hypothesis(np.tri(3001)).rank),
    "pairwise on many levels": ("FAMILY", lambda: model("y ~ id", 1000, id=500).report("pairwise id")),
    "many replicates": ("REPLICATES", lambda: model("Y ~ g").test("mu1 = mu2", n_resamples=10**12)),
    "many permutations": (
        "REPLICATES",
        lambda: hypdsl.lsd_test("Y ~ g", table(30), method="permutation", n_resamples=10**12),
    ),
    "many visits": ("UNSTRUCTURED_VISITS", lambda: by_reml(100, 50, "unstructured")),
    "very many visits": ("REML_ENTRIES", lambda: by_reml(30, 900, "compound")),
    "many simulations": ("SIMULATIONS", lambda: model("Y ~ g").power("mu1 = mu2", n_simulations=10**9)),
    "huge study": ("PLANNED_SUBJECTS", lambda: model().power("mu1 = mu2", n=10**7)),
    "huge simulated study": ("SIMULATED_SUBJECTS", lambda: model("Y ~ g").power("mu1 = mu2", n=10**5)),
    "huge repeated summary": (
        "SUMMARIZED_VALUES",
        lambda: hypdsl.from_summary(10**7, [[1, 2], [1, 3]], 1, within="time", correlation=0.5),
    ),
    "long product": ("NONLINEAR_DEPTH", lambda: model().test(" * ".join(["mu1", "mu2"] * 40) + " = 1")),
    "long nonlinear equal": (
        "NONLINEAR_TERMS",
        lambda: model("Y ~ 1", responses=200).test("equal(log(mu))"),
    ),
    "logs of many responses": (
        "NONLINEAR_EQUATIONS",
        lambda: model("Y ~ g", responses=600).test("log(mu1) = log(mu2)"),
    ),
    "many crossed items": ("CROSSED_EFFECTS", lambda: model("y ~ (1 | a) + (1 | b)", 40_000, a=8000, b=7000)),
    "crossed items and many slopes": (
        "CROSSED_ENTRIES",
        lambda: model("y ~ (x * g | a) + (1 | b)", 30_000, a=2000, b=3000),
    ),
    "survival in a census": ("REPEATED_SUBJECTS", lambda: census("Surv(abs(y), x > -1) ~ g", 10**5)),
    "median of a census": ("REPEATED_VALUES", lambda: census("y ~ I(x - x.median())", 10**7)),
    "huge study with random terms": (
        "SIMULATED_ROWS",
        lambda: model("y ~ x + (1 | id)", 2000, id=10).power("beta[x] = 0", n=10_000),
    ),
    "id of 1,000 levels": (None, lambda: model("y ~ id + x", 20_000, id=1000).test("beta[x] = 0")),
    "20,000 responses": (None, lambda: model("Y ~ g", 90, 20_000).test("mu1 = mu2 = mu3")),
    "100,000 subjects": (None, lambda: model("Y ~ g", 100_000).test("V1 = V2")),
}


def run_capped():
    """Print what each job gives, as soon as it has."""
    import resource

    str(model().test("mu1 = mu2"))  # loads the libraries, whose address space does not count
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MEMORY, resource.getrlimit(resource.RLIMIT_AS)[1]))
    for name, (_, job) in JOBS.items():
        seconds = round(sum(os.times()[:2])) + SECONDS
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, resource.getrlimit(resource.RLIMIT_CPU)[1]))
        try:
            outcome = f"answered: {job()}"
        except (hypdsl.HypdslError, MemoryError) as error:
            outcome = f"{type(error).__name__}: {error}"
        print(json.dumps([name, outcome]), flush=True)


@pytest.fixture(scope="module")
def outcomes():
    if sys.platform != "linux":
        pytest.skip("the cap on memory needs Linux")
    done = subprocess.run(
        [sys.executable, "-c", f"import runpy; runpy.run_path({__file__!r})['run_capped']()"],
        cwd=Path(hypdsl.__file__).parents[1],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    found = dict(map(json.loads, done.stdout.splitlines()))
    assert not done.returncode, f"stopped in {list(JOBS)[len(found) :][:1]}: {done.stderr}"
    return found


@pytest.mark.parametrize("name", JOBS)
def test_job(outcomes, name):
    limit = LIMITS.get(JOBS[name][0])
    assert outcomes[name].startswith("LimitError" if limit else "answered")
    if limit:
        assert outcomes[name].endswith(f"{limit.what}; the limit is {limit.most:,}.\n{limit.fix}")


@pytest.mark.parametrize("name", LIMITS)
def test_each_limit_is_tried_and_stated(name):
    assert name in {limit for limit, _ in JOBS.values()}
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    assert f"| {LIMITS[name].most:,} {LIMITS[name].what} |" in page
