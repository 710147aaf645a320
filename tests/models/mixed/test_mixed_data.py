"""Hard data end in a result or in a refusal that names the cause, and cautions name the term to add."""

import re

import numpy as np
import pandas as pd
import pytest

import hypdsl
from benchmarks import mixed_designs
from hypdsl import fit


def notes(formula, data, hypothesis):
    return " ".join(fit(formula, data).test(hypothesis).notes)


@pytest.mark.parametrize(
    ("formula", "words_"),
    [
        ("rt ~ cond + (1 | subject:item)", "subject:item has only one row"),
        ("rt ~ cond + (1 | one)", "one has only one level"),
        ("rt ~ group + (group | subject)", "group does not vary within any level of subject"),
        ("rt ~ group + (0 + group | subject)", "(0 + group || subject)"),
        ("rt ~ C(subject) + (1 | subject)", "already give each level of subject its own effect"),
        ("rt ~ group + (1 | group)", "cannot tell the treatments from the groups"),
        ("rt ~ cond + (1 | subject) + (1 | group:subject)", "(1 | subject) and (1 | group:subject)"),
        ("rt ~ cond + (1 | subject) + (0 + cond | subject)", "describe the same variation"),
        ("rt ~ rare + (rare | subject)", "The level True of rare occurs in only one level of subject"),
        ("rt ~ cond + (x + I(2 * x) | subject)", "collinear"),
        ("flat ~ cond + (1 | subject)", "no residual variance"),
        ("one ~ cond + (1 | subject)", "fixed terms fit the response exactly"),
        ("rt + x ~ cond + (1 | subject)", "one response"),
        ("rt ~ x + Error(subject/x)", "write (x | subject)"),
        ("rt ~ cond * (1 | subject)", "added with +"),
        ("rt ~ cond - (1 | subject)", "added with +"),
        ("rt ~ cond + (1 | subject | item)", "one bar"),
        ("rt ~ cond + (1 |)", "no grouping column"),
        ("rt ~ cond + Error()", "no grouping column"),
        ("rt ~ cond + (0 | subject)", "no effects"),
        ("rt ~ cond + (1 | subjct)", "Did you mean subject"),
    ],
)
def test_refusals(words, formula, words_):
    with pytest.raises(hypdsl.HypdslError, match=re.escape(words_)):
        fit(
            formula,
            words.assign(
                one=1, flat=words.subject**2, x=words.index % 5, rare=(words.subject == 1) & (words.item < 5)
            ),
        )


def test_the_advice_on_a_variance_for_each_group_can_be_followed(words):
    components = fit("rt ~ group + (0 + group || subject)", words).variance_components
    assert components.term.tolist() == ["group[old]", "group[young]", ""]


def test_slopes_need_more_rows_than_effects(sleep):
    with pytest.raises(hypdsl.HypdslError, match="too few different rows"):
        fit("Reaction ~ Days + (Days | Subject)", sleep[sleep.Days < 2])


@pytest.mark.parametrize("options", [{"subject": "subject"}, {"ranks": True}, {"covariance": "ar1"}])
def test_options_that_do_not_go_with_random_terms(words, options):
    with pytest.raises(hypdsl.HypdslError, match=f"Random terms do not go with the {next(iter(options))}"):
        fit("rt ~ cond + (1 | subject)", words, **options)


def test_too_many_crossed_effects():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"y": rng.random(40_000), "a": rng.integers(0, 9000, 40_000), "b": [*range(8000)] * 5}
    )
    with pytest.raises(hypdsl.HypdslError, match="8,000 crossed random effects"):
        fit("y ~ (1 | a) + (1 | b)", frame)


@pytest.mark.parametrize(
    ("text", "words_"),
    [
        ("var[subject] = 3", "only be tested against 0"),
        ("var[subject] <= 0", "only be tested against 0"),
        ("var[subject] = var[item]", "only be tested against 0"),
        ("var[subject] = 0; mu1 = mu2", "only be tested against 0"),
        ("var[subject, cond] = 0", "It has var[subject] and var[item]"),
        ("var = 0", "no random effect"),
        ("var[item] = 0: mu1 = mu2", "makes this a label"),
    ],
)
def test_hypotheses_about_variances_that_cannot_be_tested(words, text, words_):
    with pytest.raises(hypdsl.HypdslError, match=re.escape(words_)):
        fit("rt ~ cond + (1 | subject) + (1 | item)", words).test(text)


def test_a_model_without_random_terms_says_so(words):
    model = fit("rt ~ cond", words)
    for ask in (lambda: model.test("var[subject] = 0"), lambda: model.variance_components):
        with pytest.raises(hypdsl.HypdslError, match=re.escape("(1 | id)")):
            ask()


def test_random_terms_may_stand_anywhere_and_their_columns_drop_rows(words):
    words.loc[:5, "subject"] = np.nan
    formulas = [
        "cond | group + (1 | subject)",
        "(1 | subject) + cond | group",
        "cond + group | (1 | C(subject))",
    ]
    results = [fit(f"rt ~ {formula}", words).anova()["cond"] for formula in formulas]
    assert [result.pvalue for result in results] == pytest.approx([results[0].pvalue] * 3)
    assert "Dropped 6 of 282 rows for missing values in subject." in results[0].notes


def test_notes_on_few_groups_a_perfect_correlation_and_a_far_origin(words, sleep):
    assert "group has only 2 levels" in notes("rt ~ cond + (1 | group)", words, "mu1 = mu2")
    parallel = sleep.assign(y=(sleep.Subject % 7) * (1 + sleep.Days) + np.tile([1, -1, -1, 1, 0] * 2, 18))
    model = fit("y ~ Days + (Days | Subject)", parallel)
    assert model.variance_components["corr Intercept"][1] == pytest.approx(1)
    assert "perfectly correlated" in repr(model)
    assert "centre Days" in repr(
        fit("Reaction ~ Days + (Days || Subject)", sleep.assign(Days=sleep.Days + 2000))
    )


def test_a_missing_slope_is_named_only_where_it_matters(sleep, oats, words):
    assert "Write (Days | Subject)" in notes("Reaction ~ Days + (1 | Subject)", sleep, "beta[Days] = 0")
    assert not notes("Reaction ~ Days + (Days | Subject)", sleep, "beta[Days] = 0")
    blocks = "yield ~ variety * C(nitrogen) + (1 | block)"
    assert "add (1 | block:variety)" in notes(blocks, oats, "no effect of variety")
    assert not notes(blocks, oats, "no effect of nitrogen")
    assert not notes(blocks + " + (1 | block:variety)", oats, "no effect of variety")
    crossed = "rt ~ cond * group + (cond | subject) + (1 | item)"
    assert "Write (cond | item)" in notes(crossed, words, "no effect of cond")


def test_a_missing_slope_of_a_treatment_that_is_given_to_whole_pupils():
    rng = np.random.default_rng(0)
    school, pupil, _ = np.indices((12, 10, 4)).reshape(3, -1)
    frame = pd.DataFrame({"school": school, "pupil": pupil, "arm": pupil % 2 == 0})
    frame["y"] = 2 * rng.normal(size=(12, 10))[school, pupil] + rng.normal(size=len(school))
    formula = "y ~ arm + (1 | school/pupil)"
    assert "differs" not in notes(formula, frame, "mu1 = mu2")
    frame["y"] += 3 * rng.normal(size=12)[school] * frame.arm
    assert "Write (arm | school)" in notes(formula, frame, "mu1 = mu2")


def test_a_larger_unit_than_the_random_term_is_noted(words):
    classes = words.assign(room=words.group + (words.subject % 3).astype(str))
    assert "add the random term (1 | room)" in notes("rt ~ group + (1 | subject)", classes, "mu1 = mu2")


# lme4's criteria on designs that have several maxima, or where its own search stops short.
@pytest.mark.parametrize(
    ("seed", "theirs"),
    [
        (8, 580.523119),
        (12, 588.844496),
        (239, 59.527102),
        (385, 557.203304),
        (425, 107.316775),
        (436, 120.203078),
        (451, 124.834141),
        (959, 1491.220936),
    ],
)
def test_the_criterion_is_no_worse_than_that_of_lme4(seed, theirs):
    assert mixed_designs.outcome(mixed_designs.design(seed), theirs) in ("the same criterion", "better")
