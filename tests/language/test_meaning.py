"""What each form of the language says, against matrices written by hand and against plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from language.spaces import (
    ANCOVA,
    CROSSED,
    DOSE,
    ESTIMATOR,
    FEED,
    MANOVA,
    ONE_SAMPLE,
    ONE_WAY,
    REGRESSION,
    REPEATED,
    REPEATED_ANCOVA,
    RESPONSE,
    SUPP,
    TIME,
    TWO_WAY,
    assert_says,
    stating,
)
from scipy import sparse

from hypdsl.core.space import Axis, Space
from hypdsl.language.expressions.functions import FUNCTIONS
from hypdsl.language.parsing import vocabulary
from hypdsl.language.phrases.effects import effect
from hypdsl.language.reading import read
from hypdsl.language.statements.properties import PROPERTIES


def P(n):
    return np.eye(n) - 1 / n


def mean(n):
    return np.full((1, n), 1 / n)


@pytest.mark.parametrize(
    ("space", "text", "H", "y"),
    [
        (ONE_WAY, "mu1 = mu3 = mu2", [[1, 0, -1], [0, -1, 1]], [0, 0]),
        (ONE_WAY, "mu1 == mu2 and mu3 = 4;", [[1, -1, 0], [0, 0, 1]], [0, 4]),
        (ONE_WAY, "mu1 + mu3 = 2 mu2", [[1, -2, 1]], [0]),
        (ONE_WAY, "(mu1 + mu3)/2 - mu2 = 150", [[0.5, -1, 0.5]], [150]),
        (ONE_WAY, "1/2 mu1 + 3 = -mu2 * 2", [[0.5, 2, 0]], [-3]),
        (ONE_WAY, "2(mu1 - 1) = - - mu2", [[2, -1, 0]], [2]),
        (ONE_WAY, "-2^2 mu1 = 2**-1 + sqrt(9) + log(exp(2))", [[-4, 0, 0]], [5.5]),
        (ONE_WAY, "2·μ₁ − 3×µ_2 = 1e2", [[2, -3, 0]], [100]),
        (ONE_WAY, "(0.1 + 0.2 - 0.3) mu1 + mu2 = 0.1 + 0.2 - 0.3", [[0, 1, 0]], [0]),
        (ONE_WAY, "0.1 mu1 + 0.2 mu1 + mu2 = 0.3 mu1", [[0, 1, 0]], [0]),
        (ONE_WAY, "mu1 - 1000000000000.0625 = mu2 - 1e12", [[1, -1, 0]], [0.0625]),
        (ONE_WAY, "mu[soybean] = mu[feed='casein']", [[-1, 0, 1]], [0]),
        (ONE_WAY, "mu[.] = 3", mean(3), [3]),
        (ONE_WAY, "sum(mu) = 6 mean(mu) + 1", [[-1, -1, -1]], [1]),
        (ONE_WAY, "mu = [1, 2, 1/2]", np.eye(3), [1, 2, 0.5]),
        (ONE_WAY, "mu = mu[.]", P(3), [0, 0, 0]),
        (ONE_WAY, "equal(mu)", P(3), [0, 0, 0]),
        (ONE_WAY, "equal(mu - 0.1)", P(3), [0, 0, 0]),
        (ONE_WAY, "[[1, -1, 0], [0, 1, -1]] @ mu = [1, 2]", [[1, -1, 0], [0, 1, -1]], [1, 2]),
        (ONE_WAY, "mu @ [1, 1, -2] = 0", [[1, 1, -2]], [0]),
        (ONE_WAY, "(I - J/3) @ mu = 0", P(3), [0, 0, 0]),
        (ONE_WAY, "[1, 0, 0] @ (I(3) - J(3)/3) @ mu = 1", P(3)[:1], [1]),
        (ONE_WAY, "V1 = 2 V[soybean]", [[1, 0, -2]], [0]),
        (ONE_WAY, "equal(V)", P(3), [0, 0, 0]),
        (TWO_WAY, "mu[OJ, 0.5] = mu[VC, 2.0]", [[1, 0, 0, 0, 0, -1]], [0]),
        (TWO_WAY, "mu11 = mu_{2,2}", [[0, 1, 0, 0, 0, -1]], [0]),
        (TWO_WAY, "mu[OJ, .] = mu[VC, .]", np.kron([[1, -1]], mean(3)), [0]),
        (TWO_WAY, "mu[OJ] = mu[VC]", np.kron([[1, -1]], np.eye(3)), [0, 0, 0]),
        (TWO_WAY, "mu[:, 2] = mu[C(dose)=.5]", np.kron(np.eye(2), [[-1, 0, 1]]), [0, 0]),
        (TWO_WAY, "mu = [1, 2, 3]", np.eye(6), [1, 2, 3, 1, 2, 3]),
        (TWO_WAY, "mu = [[1, 2, 3], [4, 5, 6]]", np.eye(6), [1, 2, 3, 4, 5, 6]),
        (TWO_WAY, "no effect of supp", np.kron([[1, -1]], mean(3)), [0]),
        (TWO_WAY, "No effect of C(dose)", np.kron(mean(2), P(3)), [0, 0, 0]),
        (TWO_WAY, "no interaction `dose` : supp", np.kron([[1, -1]], P(3)), [0, 0, 0]),
        (TWO_WAY, "no effect of supp at dose=0.5", [[1, 0, 0, -1, 0, 0]], [0]),
        (MANOVA, "no effect of feed", np.kron(P(3), np.eye(4)), np.zeros(12)),
        (MANOVA, "no effect of feed at response=b", np.kron(P(3), [[0, 1, 0, 0]]), np.zeros(3)),
        (MANOVA, "no effect of response", np.kron(mean(3), P(4)), np.zeros(4)),
        (MANOVA, "kron(P(3), I) @ mu = 0", np.kron(P(3), np.eye(4)), np.zeros(12)),
        (MANOVA, "I ⊗ P(4) @ mu = 0", np.kron(np.eye(3), P(4)), np.zeros(12)),
        (REPEATED, "no effect of supp", np.kron([[1, -1]], mean(4)), [0]),
        (REPEATED, "no effect of time at supp=VC", np.kron([[0, 1]], P(4)), np.zeros(4)),
        (REPEATED, "(P_2 ⊗ J₄) μ = 0", np.kron(P(2), np.ones((4, 4))), np.zeros(8)),
        (CROSSED, "no effect of supp at dose=2, side=left", np.kron([[1, -1]], np.eye(6)[2:3]), [0]),
        (CROSSED, "no interaction supp:side:dose", np.kron([[1, -1, -1, 1]], P(3)), np.zeros(3)),
        (ANCOVA, "mu1 = mu2", [[1, -1]], [0]),
        (ANCOVA, "beta[x] = 1", [[0, 0, 0.5, 0.5, 0, 0, 0, 0]], [1]),
        (ANCOVA, "mu[VC] + 3 beta[x, VC] = beta[log(z)]", [[0, 1, 0, 3, -1, 0, 0, 0]], [0]),
        (ANCOVA, "beta[x, :] = 0", np.eye(8)[2:4], [0, 0]),
        (ANCOVA, "beta[w:x] = beta[bs(u,2)[1]]", [[0, 0, 0, 0, 0, 1, 0, -1]], [0]),
        (ANCOVA, "beta[bs(u, 2)] = 0", np.eye(8)[6:], [0, 0]),
        (ANCOVA, "no effect of bs(u, 2)", np.eye(8)[6:], [0, 0]),
        (ANCOVA, "β = 0", np.eye(8)[2:], np.zeros(6)),
        (ANCOVA, "no interaction supp:x", [[0, 0, 1, -1, 0, 0, 0, 0]], [0]),
        (ANCOVA, "no interaction w:x", np.eye(8)[5:6], [0]),
        (
            ANCOVA,
            "no effect of supp; no effect of x at supp=OJ",
            [np.eye(8)[0] - np.eye(8)[1], np.eye(8)[2]],
            [0, 0],
        ),
        (REPEATED_ANCOVA, "beta[x] = 0", np.kron([[0, 0, 1]], np.eye(4)), np.zeros(4)),
        (REPEATED_ANCOVA, "no effect of x", np.kron([[0, 0, 1]], mean(4)), [0]),
        (REPEATED_ANCOVA, "no interaction x:time", np.kron([[0, 0, 1]], P(4)), np.zeros(4)),
        (ESTIMATOR, "beta[C(g)[T.b]] = beta[Intercept]", [[-1, 1, 0]], [0]),
        (ESTIMATOR, "beta2 = beta[3] = 2 beta[I(x**2)]", [[0, 1, -1], [0, 0, -1]], [0, 0]),
        (ESTIMATOR, "[0, 1, 1] @ beta = 1", [[0, 1, 1]], [1]),
    ],
)
def test_rows_as_written(space, text, H, y):
    found = stating(text, space)
    np.testing.assert_allclose(found.H, H, rtol=1e-14, atol=0)
    np.testing.assert_allclose(found.y, y, rtol=1e-14, atol=0)


UPPER, STRICT = np.triu_indices(4), np.triu_indices(4, 1)
TARGET = np.array([[4, 1, 0, 0], [1, 3, 1, 0], [0, 1, 2, 1], [0, 0, 1, 1]])


@pytest.mark.parametrize(
    ("text", "difference"),
    [
        ("V1 = V3", lambda V: (V[0] - V[2])[UPPER]),
        ("R[linseed] = R[.]", lambda R: (R[1] - R.mean(0))[STRICT]),
        ("tr(V) = 3", lambda V: np.trace(V, axis1=1, axis2=2) - 3),
        ("tr(V1 - 2 V2) = tr({M})", lambda V: np.trace(V[0] - 2 * V[1]) - 10),
        ("diag(V1) = diag(V2)", lambda V: np.diag(V[0] - V[1])),
        ("diag(V) = [1, 2, 3, 4]", lambda V: np.diagonal(V, axis1=1, axis2=2) - [1, 2, 3, 4]),
        ("offdiag(R2) = 0.3", lambda R: R[1][STRICT] - 0.3),
        ("offdiag(V2) = 0", lambda V: V[1][STRICT]),
        ("V[1, c, a] = V[2, 2, 2]", lambda V: V[0, 2, 0] - V[1, 1, 1]),
        ("V134 = 1", lambda V: V[0, 2, 3] - 1),
        ("R[:, d, b] = 0.5", lambda R: R[:, 3, 1] - 0.5),
        ("R[1, b, :] = R[2, :, b]", lambda R: (R[0, 1] - R[1, 1])[[0, 2, 3]]),
        ("V[1, ., :] = V[2, c, .]", lambda V: V[0].mean(0) - V[1, 2].mean()),
        ("R[1, ., .] = 0.5", lambda R: R[0].mean() - 0.5),
        ("sum(V1) = mean(V)", lambda V: V[0].sum() - V.mean()),
        ("mean(offdiag(R)) = 0", lambda R: R[:, *STRICT].mean()),
        ("V = 2 I + 4.5 J", lambda V: (V - 2 * np.eye(4) - 4.5)[:, *UPPER]),
        ("V1 = {M}", lambda V: (V[0] - TARGET)[UPPER]),
        ("V1 = diag([1, 2, 3, 4])", lambda V: (V[0] - np.diag([1, 2, 3, 4]))[UPPER]),
        ("V1 = kron(I, [[2, 1], [1, 2]])", lambda V: (V[0] - np.kron(np.eye(2), [[2, 1], [1, 2]]))[UPPER]),
        ("R = 0.7 I + 0.3 J", lambda R: R[:, *STRICT] - 0.3),
        ("vech(V2) = vech({M})", lambda V: (V[1] - TARGET)[UPPER]),
        ("J(10) @ vech(R1) = 5", lambda R: np.full(10, R[0][UPPER].sum() - 5)),
        ("equal(tr(V))", lambda V: P(3) @ np.trace(V, axis1=1, axis2=2)),
    ],
)
def test_matrix_statements_agree_with_numpy(text, difference):
    found = stating(text, MANOVA, M=TARGET)
    for seed in range(40):  # more points than parameters, so they identify H and y
        matrices = np.random.default_rng(seed).normal(size=(3, 4, 4))
        matrices += matrices.swapaxes(1, 2)
        if found.parameter == "R":
            matrices[:, range(4), range(4)] = 1
        theta = matrices[:, *(UPPER if found.parameter == "V" else STRICT)].ravel()
        np.testing.assert_allclose(found.H @ theta - found.y, np.ravel(difference(matrices)), atol=1e-12)


LAG = np.abs(np.subtract.outer(range(4), range(4)))


@pytest.mark.parametrize(
    ("text", "basis"),
    [
        ("diagonal(V)", [np.diag(row) for row in np.eye(4)]),
        ("spherical(V)", [LAG == 0]),
        ("compound_symmetry(V)", [LAG == 0, LAG > 0]),
        ("toeplitz(V)", [lag == LAG for lag in range(4)]),
        ("diagonal(R)", [LAG < 0]),
        ("compound_symmetry(R)", [LAG > 0]),
        ("toeplitz(R)", [lag == LAG for lag in range(1, 4)]),
    ],
)
@pytest.mark.parametrize("space", [ONE_SAMPLE, MANOVA])
def test_a_structure_allows_exactly_the_matrices_of_its_kind(text, basis, space):
    allowed = np.array([matrix[UPPER if "V" in text else STRICT] for matrix in basis], float)
    complement = np.eye(allowed.shape[1]) - np.linalg.pinv(allowed) @ allowed
    complement[np.abs(complement) < 1e-12] = 0
    assert_says(stating(text, space), np.kron(np.eye(space.cells), complement))


def test_crossed_within_factors_name_the_variables_together():
    assert_says(stating("V[OJ, left:0.5, right:1] = 0", CROSSED), np.eye(42)[4])


@pytest.mark.parametrize("relation", ["<=", ">=", "≤"])
def test_a_one_sided_null_is_left_less_right(relation):
    found = stating(f"mu2 {relation} mu1 + 3", ONE_WAY)
    assert (found.H.tolist(), found.y.tolist()) == ([[-1, 1, 0]], [3])
    assert found.region.relation == found.canonical().region.relation == relation.replace("≤", "<=")
    assert found.canonical().H[0, 1] > 0


@pytest.mark.parametrize("kind", [np.array, list, pd.DataFrame, sparse.csr_matrix])
def test_python_values(kind):
    H = [[1, -1, 0], [0, 1, -1]]
    assert_says(stating("{H} @ mu = { y }", ONE_WAY, H=kind(H), y=(1, 2)), H, [1, 2])


def test_a_python_value_is_never_pasted_in():
    space = Space((Axis("g", ("a] = mu[b", "b", "1")),))
    assert_says(stating("mu[{s}] = mu[{n}] + mu[{t}]", space, s="a] = mu[b", n=2, t="1"), [1, -1, -1])


@pytest.mark.parametrize(
    ("space", "text", "words"),
    [
        (ONE_WAY, "mu1 = mu2; mu2 = mu3; mu1 = mu3", "redundant"),
        (ONE_WAY, "mu1 = mu2 = mu3 = mu1", "rank 2"),
        (ONE_WAY, "equal(mu); mu1 = mu2", "redundant"),
        (Space((DOSE,)), "[[1, -1, 0], [2, -2, 0]] @ mu = 0", "redundant"),
        (TWO_WAY, "mu[OJ, 1] = 0", "dose=1, not position 1"),
        (Space((Axis("g", ("2", "1", "x")),)), "mu1 = 0", "write '1'"),
        (ANCOVA, "beta[x] = 0", "average"),
        (MANOVA, "equal(mu)", "all 12 entries"),
        (MANOVA, "kron(P(4), J(3)) @ mu = 0", "order"),
        (ESTIMATOR, "beta1 = 0", "beta1 is Intercept"),
        (Space(response=RESPONSE, slopes=REGRESSION.slopes), "mu1 = mu2", "C(g)"),
    ],
)
def test_notes(space, text, words):
    (note,) = stating(text, space).notes
    assert words in note


@pytest.mark.parametrize(
    ("space", "text"),
    [
        (ONE_WAY, "equal(mu)"),
        (ONE_WAY, "equal(mu); mu1 = 3"),
        (MANOVA, "kron(P(3), I(4)) @ mu = 0"),
        (TWO_WAY, "no effect of dose; no interaction supp:dose"),
        (TWO_WAY, "mu[OJ, 0.5] = 0"),
        (ANCOVA, "beta[x, .] = 0"),
        (ONE_SAMPLE, "spherical(V)"),
    ],
)
def test_no_needless_note(space, text):
    assert stating(text, space).notes == ()


def test_two_digits_are_one_index_where_they_cannot_be_two():
    space = Space((Axis("g", tuple("abcdefghijklmn")), SUPP))
    assert stating("mu10 = mu13; mu21 = 0", space).text == "mu[j] = mu[m]; mu[b, OJ] = 0"


def test_lines_labels_and_comments():
    text = """
        # Planned comparisons
        Bob's test: mu1 = mu2;   # goes on: after a semicolon

            mu3 = 1
        mu1 = (mu2
            + mu3) / 2 and
            mu[
              1] = 3 +
            4
        H0: equal(mu);
    """
    lines = read(text.replace("\n", "\r\n"), ONE_WAY, None)
    assert [(line.label, line.hypotheses[0].text) for line in lines] == [
        ("Bob's test", "mu[casein] = mu[linseed]; mu[soybean] = 1"),
        ("", "mu[casein] = (mu[linseed] + mu[soybean])/2; mu[casein] = 3 + 4"),
        ("H0", "equal(mu)"),
    ]


@pytest.mark.parametrize(
    "label",
    [
        "<img src=x onerror=f()>",
        "$x^$",
        "a_b%",
        "A:B",
        "dose=1",
        "1) a [mg]",
        "no effect of feed",
        "V and R",
        "pairwise comparisons",
        "no effect of diet",
        "MANOVA, n=30",
    ],
)
def test_labels_are_permissive(label):
    assert stating(f"{label}: no effect of feed", ONE_WAY).label == label


def test_a_colon_in_an_index_or_in_quotes_makes_no_label():
    space = Space((Axis("a: b", ("x: y", "z")), SUPP))
    for text in ("mu[: , OJ] = 0", "mu['x: y'] = 0", "no effect of supp at `a: b`='x: y'"):
        assert stating(text, space).label == ""


def test_each_equation_keeps_its_text_and_span():
    found = stating("mu[1,.5]=mu[2,.5]  =  3; no effect of supp:dose", TWO_WAY)
    assert [(e.text, e.span.text, e.estimable_part) for e in found.equations] == [
        ("mu[OJ, 0.5] = mu[VC, 0.5]", "mu[1,.5]=mu[2,.5]", False),
        ("mu[VC, 0.5] = 3", "mu[2,.5]  =  3", False),
        ("no interaction supp:dose", "no effect of supp:dose", True),
    ]


def test_pairwise():
    (line,) = read("low: pairwise dose at supp=VC", TWO_WAY, None)
    assert line.family
    assert [(h.label, h.H.tolist()) for h in line.hypotheses] == [
        ("low: 0.5 vs 1 at supp=VC", [[0, 0, 0, 1, -1, 0]]),
        ("low: 0.5 vs 2 at supp=VC", [[0, 0, 0, 1, 0, -1]]),
        ("low: 1 vs 2 at supp=VC", [[0, 0, 0, 0, 1, -1]]),
    ]


@pytest.mark.parametrize(("space", "within"), [(MANOVA, np.eye(4)), (Space((FEED,), (TIME,)), mean(4))])
def test_pairwise_keeps_responses_and_averages_within_factors(space, within):
    last = read("pairwise feed", space, None)[0].hypotheses[-1]
    assert last.label == "linseed vs soybean"
    np.testing.assert_allclose(last.H, np.kron([[0, 1, -1]], within))


def test_an_effect_by_its_names():
    found = effect(REPEATED_ANCOVA, ["time", "x"])
    assert found.text == "no interaction time:x"
    np.testing.assert_allclose(found.H, np.kron([[0, 0, 1]], P(4)))


def test_factors_may_be_named_like_keywords():
    space = Space((Axis("at", ("and", "mu")), Axis("and", ("at", "V"))))
    assert_says(stating("no effect of at at and=at and mu[mu, V] = 0", space), [[1, 0, -1, 0], [0, 0, 0, 1]])


def test_the_vocabulary_is_what_is_implemented():
    assert set(vocabulary.FUNCTIONS) == {"kron", *FUNCTIONS}
    assert set(vocabulary.PROPERTIES) == set(PROPERTIES)
