"""Hypotheses without data, and their move to a model."""

import pickle

import numpy as np
import pytest
from language.spaces import (
    ANCOVA,
    ESTIMATOR,
    FEED,
    MANOVA,
    ONE_SAMPLE,
    ONE_WAY,
    REPEATED,
    TWO_WAY,
    assert_same,
    assert_says,
    stating,
)

from hypdsl.algebra.hypothesis import LinearHypothesis
from hypdsl.core.errors import HypdslError
from hypdsl.core.space import Axis, Space
from hypdsl.language.hypotheses.labelled import on_space
from hypdsl.language.standalone import parse, parse_lines


@pytest.mark.parametrize(
    ("text", "responses", "columns"),
    [
        ("mu1 = mu3 = mu5; mu2 = mu4", 1, 5),
        ("mu1 = mu12", 1, 12),
        ("mu[1, 3] = mu[2, 1]", 1, 6),
        ("mu1 = mu2", 4, 8),
        ("mu[3, 2] = 0", 4, 12),
        ("[[1, -1, 0]] @ mu = 0", 1, 3),
        ("kron(P(3), I(4)) @ mu = 0", 4, 12),
        ("(P(3) ⊗ I) mu = 0", 4, 12),
        ("equal(mu)", 4, 4),
        ("V1 = V2", 3, 12),
        ("V[1, 2] = V23", 3, 6),
        ("J(12) @ vech(V) = 0", 3, 12),
    ],
)
def test_groups_are_inferred_with_a_note(text, responses, columns):
    found = parse(text, responses=responses)
    assert found.H.shape[1] == columns
    assert "inferred" in found.notes[-1]


def test_given_groups_have_names_and_no_note():
    found = parse("no interaction A:B", groups=(2, 2))
    assert (found.H.tolist(), found.notes) == ([[1, -1, -1, 1]], ())
    assert parse("no effect of group", groups=2).H.tolist() == [[1, -1]]
    assert parse("mu1 = mu2", groups=1, responses=2).H.tolist() == [[1, -1]]


def test_all_lines_share_their_groups():
    found = parse_lines("first: mu1 = mu2\nmu4 = 0", None, 1, None)
    assert [(h.label, h.H.shape) for h in found] == [("first", (1, 4)), ("", (1, 4))]
    assert [h.label for h in parse_lines("pairwise group", 3, 1, None)] == ["1 vs 2", "1 vs 3", "2 vs 3"]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("no effect of A", {}, "groups="),
        ("mu11 = mu22", {}, "one index or two"),
        ("mu[a] = mu[b]", {}, "position"),
        ("mu4 = 0", {"groups": 3}, "3 levels"),
        ("mu1 = 0", {"groups": 2.5}, "whole"),
        ("mu1 = 0", {"groups": (2, 0)}, "whole"),
        ("mu1 = 0", {"responses": True}, "whole"),
        ("mu1 = {a}", {"values": [1]}, "values="),
    ],
)
def test_refusals(text, options, words):
    with pytest.raises(HypdslError, match=words):
        parse(text, **options)


def test_the_settings_of_sattler_and_rosenbaum():
    centring = {k: np.eye(k) - 1 / k for k in (2, 3)}
    for text in (
        "(P_2 ⊗ J_4) mu = 0",
        "kron(P(2), J(4)) @ mu = 0",
        "no effect of supp",
        "mu[1, .] = mu[2, .]",
    ):
        assert_says(stating(text, REPEATED), np.kron(centring[2], np.ones((4, 4))))
    for text in ("(P_3 ⊗ I_4) mu = 0", "mu1 = mu2 = mu3", "no effect of feed"):
        assert_says(stating(text, MANOVA), np.kron(centring[3], np.eye(4)))
    h = np.array([1, 0, 0, 0, 1, 0, 0, 1, 0, 1])
    for text in ("{H} @ vech(V) = {gamma} {h}", "tr(V) = {gamma}"):
        assert_says(stating(text, ONE_SAMPLE, H=np.outer(h, h), h=h, gamma=3), h, [3])
    with pytest.raises(HypdslError, match="contradict"):  # the right side as the paper prints it
        stating("{H} @ vech(V) = 3", ONE_SAMPLE, H=np.outer(h, h))


@pytest.mark.parametrize(
    ("made", "space", "text"),
    [
        (LinearHypothesis.of([1, -1, 0], 2), ONE_WAY, "mu[casein] - mu[linseed] = 2"),
        (LinearHypothesis.of([1, -1]), ANCOVA, "mu[OJ] - mu[VC] = 0"),
        (LinearHypothesis.of(np.eye(8)[3]), ANCOVA, "beta[x, VC] = 0"),
        (LinearHypothesis.of([0, 1, 0]), ESTIMATOR, "beta[C(g)[T.b]] = 0"),
        (parse("mu3 <= mu1"), ONE_WAY, "-mu[casein] + mu[soybean] <= 0"),
        (parse("mu1 = mu6"), TWO_WAY, "mu[OJ, 0.5] - mu[VC, 2] = 0"),
        (parse("V1 = V3", responses=4), MANOVA, "V[casein] - V[soybean] = 0"),
        (parse("tr(V) = 3", responses=4), ONE_SAMPLE, "tr(V) = 3"),
        (stating("mu1 = 0", ONE_WAY), Space((FEED,)), "mu[casein] = 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_hypothesis_takes_the_names_of_a_model(made, space, text):
    assert on_space(made, space).text == text


@pytest.mark.parametrize(
    ("made", "space", "words"),
    [
        (LinearHypothesis.of([1, -1]), ONE_WAY, "needs 3"),
        (LinearHypothesis.of([[1, 0, 0], [1, 0, 0]], [0, 1]), ONE_WAY, "contradict"),
        (LinearHypothesis.of([0, 0, 0]), ONE_WAY, "always true"),
        (parse("mu1 = mu2"), ONE_WAY, "groups="),
        (parse("no effect of A", groups=(3, 2)), TWO_WAY, "groups="),
        (parse("mu1 = mu2", groups=2, responses=3), TWO_WAY, "groups="),
        (parse("V1 = V4"), ONE_SAMPLE, "groups="),
        (parse("V1 = V3"), ESTIMATOR, "groups="),
        (stating("mu1 = 0", ONE_WAY), Space((Axis("feed", FEED.levels[::-1]),)), "other levels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_hypothesis_that_does_not_fit_a_model(made, space, words):
    with pytest.raises(HypdslError, match=words):
        on_space(made, space)


def test_pickling_keeps_everything():
    for found in (parse("label: tr(V1) <= tr(V2)", responses=2), parse("mu1 = mu2 = mu3").companion()):
        copy = pickle.loads(pickle.dumps(found))
        assert_same(copy, found)
        assert (copy.text, copy.label, copy.notes) == (found.text, found.label, found.notes)
