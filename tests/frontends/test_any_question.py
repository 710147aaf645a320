"""Any hypothesis, formula or option gives a sound result that can be shown, or a refusal: never a warning."""

import re
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from data import test_fuzz as formulas
from hypothesis import given
from hypothesis import strategies as st
from language import test_fuzzing as texts
from released.surface import METHODS

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.frontends import arguments, dispatch
from hypdsl.frontends.options import MAGICS
from hypdsl.inference.settings import MATRICES
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.parsing.vocabulary import OPENINGS

RNG = np.random.default_rng(0)
CELLS = pd.MultiIndex.from_product(
    [["OJ", "VC"], [0.5, 1, 2], ["casein", "linseed", "soybean"], range(2)],
    names=["supp", "dose", "feed", "i"],
).to_frame(index=False)
FRAME = CELLS.assign(**{name: RNG.uniform(1, 5, 36) for name in ("x", "z", "a", "b", "t1", "t2", "t3", "t4")})
GAPPED = FRAME[3:].query("supp == 'OJ' or dose < 2")
MODELS = {
    "one-way": lambda: hypdsl.fit("a ~ feed", FRAME),
    "two-way": lambda: hypdsl.fit("a ~ supp * C(dose)", FRAME),
    "empty cell": lambda: hypdsl.fit("a ~ supp * C(dose)", GAPPED),
    "additive": lambda: hypdsl.fit("a + b ~ supp + C(dose)", GAPPED),
    "one sample": lambda: hypdsl.fit("t* ~ 1", FRAME),
    "manova": lambda: hypdsl.fit("a + b ~ feed", FRAME),
    "repeated": lambda: hypdsl.fit("t* ~ supp", FRAME, within="time"),
    "tiny": lambda: hypdsl.fit("t* + dose ~ feed", FRAME[:5]),
    "ancova": lambda: hypdsl.fit("a ~ feed * x + log(z)", FRAME),
    "repeated ancova": lambda: hypdsl.fit("t* ~ supp + x", FRAME, within="time"),
    "ranks": lambda: hypdsl.fit("a ~ feed * supp", FRAME, ranks=True),
    "survival": lambda: hypdsl.fit("Surv(a, b > 1.5) ~ feed * supp", FRAME, horizon=3),
    "nested": lambda: hypdsl.fit("a ~ supp / C(dose)", GAPPED),
    "summary": lambda: hypdsl.from_summary([3, 4, 5], [1, 2, 4], [1, 2, 1], {"feed": ["casein", "a", "x"]}),
    "estimate": lambda: hypdsl.from_estimate([1, 2, 3], np.eye(3) + 1, names=["a", "x", "log(z)"]),
}
CURVED = "{} * {} = 2", "log({}) = sqrt({})", "{}/{} <= 2", "|exp({} - {}) - 1| >= 0.5"
PAIRS = [
    {"statistic": statistic, "method": method} for statistic, methods in METHODS.items() for method in methods
]
PROCEDURES = st.just({}) | st.sampled_from(PAIRS)
# Few random statements fit their model, so these make sure that the tests themselves are reached.
PLAUSIBLE = st.sampled_from(
    [
        *(
            "mu1 = mu2",
            "mu = mu[.]",
            "equal(mu)",
            "mu[1, 2] = mu[2, 1]",
            "mu1 >= 3",
            "mu[:, 1] = 2",
            "beta = 0",
        ),
        *("beta[x] = 1", "1e300 mu1 = 1e-300 mu2", "mu1 = 1e300", "V1 = V2", "tr(V) = 1e-300", "R = I"),
        *("spherical(V)", "offdiag(R) = 2", "no effect of supp", "no interaction supp:dose", "pairwise feed"),
        *("each feed vs casein", "consecutive dose by supp", "no linear trend in time", "sphericity(V)"),
        *("mu1 * mu2 = mu3^2", "log(mu1) <= 1", "equal(sqrt(mu))", "|mu1/mu2 - 1| >= 0.5", "exp(beta) = 2"),
        *("logit(p1) = 0", "sqrt(V1) = 1", "R[1, 2]^2 = R[1, 3]", "mu1^mu2 = 1e300", "1/mu1 = 1e-300"),
        *("pairwise feed at x=2", "|mu1 - mu2| >= 1", "mu1/mu2 = 2", "mu1 <= mu2 <= mu3", "p1 = p2"),
    ]
)


@cache
def model(name):
    return MODELS[name]()


OUTCOMES = []  # of the running test: whether each question was answered


def answering(share):
    """A product that refused everything would pass otherwise."""

    def decorate(test):
        def counted():
            OUTCOMES.clear()
            test()
            assert np.mean(OUTCOMES) >= share, f"{sum(OUTCOMES)} of {len(OUTCOMES)} were answered"

        return counted

    return decorate


def answers(ask):
    with warnings.catch_warnings(action="error"):
        try:
            outcome = ask()
        except hypdsl.HypdslError as error:
            OUTCOMES.append(False)
            shown = str(error)
        else:
            OUTCOMES.append(True)
            results = list(outcome) if isinstance(outcome, hypdsl.Report) else [outcome]
            for result in (result for result in results if isinstance(result, hypdsl.Result)):
                assert np.isfinite([result.statistic, *result.df]).all()
                assert 0 <= result.pvalue <= 1  # a far tail underflows, but is not shown as 0
            shown = str(outcome)
            assert not re.search(r"\bp = 0(?:\.0*)?\s", shown)
    assert shown


@st.composite
def in_its_names(draw, name):
    """A line that is made of this model's factors and levels, and so is likely to be answered."""
    space = fitted_model(model(name)).space
    axes = draw(st.permutations(all_axes(space)))
    if not axes:
        return draw(PLAUSIBLE)
    cell = texts.joined(*(st.sampled_from(axis.levels) for axis in all_axes(space)), by=", ")
    mean = texts.joined(space.location, "[", cell, "]")
    first, last = axes[0], axes[-1]
    phrase = texts.joined(
        st.sampled_from([opening for opening in OPENINGS if opening not in ("each", "no interaction")]).map(
            lambda opening: f"{opening} {first.name}"
        )
        | st.just(f"each {first.name} vs {first.levels[-1]}"),
        st.sampled_from(["", f" by {last.name}", f" at {last.name}=:"] if len(axes) > 1 else [""]),
    )
    forms = st.sampled_from(["{} = {}", "{}/{} = 2", "|{} - {}| >= 1", "0 <= {} <= {}", *CURVED])
    return draw(phrase | st.builds(str.format, forms, mean, mean))


@answering(0.1)
@given(st.sampled_from(list(MODELS)), st.booleans(), st.data())
def test_any_hypothesis(name, is_wild, data):
    wild = st.text(max_size=20) | texts.SOUP.map(" ".join) | texts.GRAMMATICAL
    text = data.draw(wild if is_wild else in_its_names(name))
    answers(lambda: model(name).report(text, values=texts.VALUES, n_resamples=19))


@answering(0.1)
@given(
    texts.several(PLAUSIBLE, "; ", 2), st.sampled_from(list(MODELS)), PROCEDURES, st.sampled_from(MATRICES)
)
def test_any_procedure(text, name, procedure, matrix):
    answers(lambda: model(name).report(text, n_resamples=19, matrix=matrix, **procedure))


@pytest.mark.parametrize("name", MODELS)
def test_a_null_too_far_to_square(name):
    for procedure in PAIRS:
        answers(partial(model(name).report, "mu1 = 1e160", n_resamples=19, **procedure))


@answering(0.02)
@given(
    st.builds("{} ~ {}".format, formulas.lefts | st.just("y"), formulas.sides)
    | formulas.soup.map("y ~ {}".format),
    st.sampled_from([formulas.DATA, formulas.FRAME]),
    formulas.layouts,
    st.integers(1, 3),
    PROCEDURES,
)
def test_any_formula(formula, data, layout, kind, procedure):
    repeated = dict(zip(("subject", "within", "aggregate"), layout, strict=False))
    options = {"type": kind, "n_resamples": 19, **procedure}
    answers(lambda: hypdsl.fit(formula, data, **repeated).anova(**options))
    answers(lambda: hypdsl.lsd_test(formula, data))


TERMS = st.recursive(
    st.sampled_from(
        [
            "supp",
            "feed",
            "dose",
            "C(dose)",
            "x",
            "I(2 * x)",
            "I(0 * x)",
            "log(z)",
            "bs(z, 3)",
            "C(x > 3)",
            "0",
            "1",
        ]
    ),
    lambda parts: formulas.joined(parts, [" + ", " + ", " * ", ":", " / "]),
    max_leaves=4,
)


@answering(0.25)
@given(
    st.sampled_from(["a", "t*", "a + I(2 * a)", "I(1e150 * a) + I(1e-150 * b)", "i"]),
    st.tuples(TERMS, TERMS),
    st.sampled_from([FRAME, GAPPED, FRAME[:7]]),
    st.integers(1, 3),
    PROCEDURES,
)
def test_any_design(left, terms, data, kind, procedure):
    answers(lambda: hypdsl.fit(f"{left} ~ {terms[0]}", data).anova(type=kind, n_resamples=19, **procedure))
    answers(lambda: hypdsl.lsd_test(f"{left} ~ {' | '.join(terms)}", data))


WORDS = [
    "0",
    "1",
    "2",
    "0.5",
    ".99999999999999999",
    "9" * 30,
    "i",
    "feed",
    "feed,dose",
    "x",
    "v",
    "M",
    "none",
]


FEW = {"resamples": 19, "simulations": 2}


def options_of(magic):
    odd = st.sampled_from(WORDS) | st.text(max_size=3)
    pairs = [
        texts.joined(f"--{name} ", st.sampled_from([*option.words, *option.words, *WORDS[:3]]) | odd)
        for name, option in MAGICS[magic].items()
        if name not in ("data", "resamples", "simulations", "target")
    ]
    return st.tuples(st.just(magic), st.lists(st.one_of(pairs), max_size=3).map(" ".join))


@answering(0.1)
@given(st.one_of(*map(options_of, MAGICS)), st.sampled_from(["a ~ feed", "t* ~ supp + x"]), PLAUSIBLE)
def test_any_options(line, formula, text):
    magic, options = line

    def ask():
        few = " ".join(f"--{name} {n}" for name, n in FEW.items() if name in MAGICS[magic])
        call = arguments.of_magic(magic, f"{formula} {few} {options}", text)
        return dispatch.run(call, dispatch.prepare(call, FRAME, texts.VALUES), texts.VALUES)

    answers(ask)


ANYTHING = [
    None,
    True,
    -1,
    0,
    2,
    10**30,
    0.5,
    1e-300,
    np.nan,
    np.inf,
    "",
    "2",
    "pc",
    "ats",
    [1],
    {},
    np.ones(4),
    len,
]
KEYWORDS = ["statistic", "method", "n_resamples", "rng"]


@answering(0.1)
def test_any_argument():
    for keyword, value in product([*KEYWORDS, "matrix", "confidence", "values", "adjust", "type"], ANYTHING):
        answers(partial(model("manova").anova, **{"n_resamples": 19, keyword: value}))


@answering(0.05)
def test_any_argument_of_the_lsd_test():
    for keyword, value in product([*KEYWORDS, "weights", "n_scores"], ANYTHING):
        options = {"method": "permutation", "n_resamples": 19, keyword: value}
        answers(partial(hypdsl.lsd_test, "t* ~ feed", FRAME, **options))


GROUPINGS = st.sampled_from(["feed", "supp", "i", "feed:supp", "feed/supp", "x", "1", "log(x)", "no"])
EFFECTS = st.sampled_from(["1", "x", "0 + supp", "1 + z", "0", "supp * x", "C(dose)", ""])
ADDED = st.one_of(
    st.sampled_from(["supp", "x", "C(dose)", "offset(log(z))", "offset(supp)", "offset()", "x:offset(z)"]),
    texts.joined("(", EFFECTS, st.sampled_from([" | ", " || "]), GROUPINGS, ")"),
    texts.joined("Error(", GROUPINGS, ")"),
)
OUTCOME_SIDES = st.sampled_from(
    ["a", "dose", "i", "supp", "cbind(i, 2 - i)", "cbind(a, b)", "cbind(i)", "Surv(a, i)", "a + b"]
)


@answering(0.05)
@given(
    OUTCOME_SIDES,
    texts.several(ADDED, " + "),
    st.sampled_from(["", "", " | z"]),
    st.sampled_from([None, None, "binomial", "poisson", "gamma"]),
)
def test_any_random_terms_offsets_and_counts(left, terms, bar, family):
    answers(lambda: hypdsl.fit(f"{left} ~ supp + {terms}{bar}", FRAME, family=family).anova(n_resamples=19))
