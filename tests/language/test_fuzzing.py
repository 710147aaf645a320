"""Equivalent spellings agree, and any text at all gives hypotheses or a refusal."""

from itertools import pairwise

import numpy as np
from hypothesis import assume, event, given
from hypothesis import strategies as st
from language.spaces import (
    ANCOVA,
    CROSSED,
    ESTIMATOR,
    FEED,
    MANOVA,
    ONE_SAMPLE,
    ONE_WAY,
    REPEATED,
    REPEATED_ANCOVA,
    TWO_WAY,
    assert_same,
    assert_says,
    solution_set,
    stating,
)

from hypdsl.api.hypothesis import as_hypothesis
from hypdsl.core.errors import HypdslError
from hypdsl.core.regions import POINT
from hypdsl.core.space import Space
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.language.parsing.vocabulary import KEYWORDS, OPENINGS, PARAMETERS, PROPERTIES
from hypdsl.language.reading import read
from hypdsl.language.standalone import parse, parse_lines

SPACES = st.sampled_from(
    [ONE_WAY, TWO_WAY, ONE_SAMPLE, MANOVA, REPEATED, CROSSED, ANCOVA, REPEATED_ANCOVA, ESTIMATOR, Space()]
)
VALUES = {"n": 2, "s": "OJ", "v": [1, -2, 3], "M": np.eye(4) + 1, "none": None, "big": 1e300}
NAMES = ["feed", "supp", "dose", "time", "response", "x", "log(z)", "C(dose)"]
LEVELS = ["1", "2", "3", "0.5", ".", ":", "OJ", "casein", "a", "t1", "x", "{n}", "{s}", "supp=VC"]
LEAVES = [
    *PARAMETERS,
    *("mu1", "mu2", "mu12", "V1", "V2", "R1", "V12", "beta1", "μ₂", "I", "J", "P(3)", "P(2)", "J(4)", "I(4)"),
    *("0", "1", "2", "0.1", "1e300", "1e-300", "[1, -1, 0]"),
    *(f"{{{name}}}" for name in VALUES),
]
SMOOTH = ["log", "exp", "sqrt", "logit"]
MARKS = [*"()[]{}=<>;:,.+-*/@^⊗|_#'\"`\n ", "<=", "**", "_{", ": "]


def joined(*parts, by=""):
    return st.tuples(*(st.just(part) if isinstance(part, str) else part for part in parts)).map(by.join)


def several(part, by, most=3):
    return st.lists(part, min_size=1, max_size=most).map(by.join)


def statements(leaves):
    expression = st.recursive(
        leaves,
        lambda inner: (
            joined(inner, st.sampled_from([" + ", " - ", " * ", " ", "/", " @ ", " ⊗ ", "^"]), inner)
            | joined(
                st.sampled_from(["", "-", "2", "tr", "diag", "offdiag", "vech", "sum", "mean", "P", *SMOOTH]),
                "(",
                inner,
                ")",
            )
            | joined("kron(", inner, ", ", inner, ")")
            | joined("[", several(inner, ", "), "]")
        ),
        max_leaves=4,
    )
    return st.one_of(
        joined(expression, st.sampled_from([" = ", " = ", " <= "]), expression),
        joined(st.sampled_from(PROPERTIES), "(", expression, ")"),
        joined("|", expression, "| >= ", expression),
    )


def leaves_about(symbols):
    named = [leaf for leaf in LEAVES if leaf.startswith(symbols)]
    constants = [leaf for leaf in LEAVES if not leaf.startswith((*PARAMETERS, "μ"))]
    indexed = joined(st.sampled_from(symbols), "[", several(st.sampled_from(LEVELS), ", "), "]")
    return st.sampled_from(named) | st.sampled_from(constants) | indexed


SENTENCES = joined(
    st.sampled_from(OPENINGS),
    " ",
    several(st.sampled_from(NAMES), ":", 2),
    st.just("") | st.just("") | joined(" vs ", st.sampled_from(LEVELS)),
    st.just("") | joined(" by ", st.sampled_from(NAMES)),
    st.just("") | joined(" at ", st.sampled_from(NAMES), "=", st.sampled_from(LEVELS)),
)
GRAMMATICAL = st.one_of(
    several(statements(leaves_about(("mu", "beta"))) | SENTENCES, "; ", 2),
    *(several(statements(leaves_about((symbol,))), "; ", 2) for symbol in ("mu", "V", "R")),
)
SOUP = st.lists(st.sampled_from([*LEAVES, *KEYWORDS, *NAMES, *LEVELS]) | st.sampled_from(MARKS), max_size=12)


def survives(text, space):
    """Whatever is accepted has finite rows and a rank, and each of its printed forms parses back."""
    for reader in (
        lambda: [stated for line in read(text, space, VALUES) for stated in line.hypotheses],
        lambda: parse_lines(text, None, space.responses, VALUES),
    ):
        try:
            hypotheses = reader()
        except HypdslError as error:
            event("refused, with a caret" if "^" in str(error) else "refused")
            continue
        event("accepted")
        for stated in hypotheses:
            if stated.rows * stated.columns > 20_000:
                continue
            if isinstance(stated, NonlinearHypothesis):
                assert stating(stated.text, stated.space, **VALUES).quantities == stated.quantities
                assert "Jacobian" in repr(as_hypothesis(stated))
                assert stating(stated.moved_to(stated.space).text, stated.space).rows == stated.rows
                continue
            assert np.isfinite(stated.H).all()
            assert stated.row_name(stated.rows - 1)
            again = stating(stated.text, stated.space, **VALUES)
            np.testing.assert_array_equal(again.H, stated.H)
            np.testing.assert_array_equal(again.y, stated.y)
            if "300" not in text and "big" not in text:
                assert stated.rank == np.round(np.trace(solution_set(stated.H, stated.y)[0])) > 0
                if stated.rows == 1 or not stated.region.side:
                    assert stating(str(stated.canonical()), stated.space).compare(stated).same_hypothesis
                if stated.region == POINT:
                    assert_same(stating(str(stated.canonical()), stated.space), stated)


@given(st.text(max_size=40), SPACES)
def test_random_text(text, space):
    survives(text, space)


@given(SOUP, st.sampled_from(["", " "]), SPACES)
def test_token_soup(tokens, gap, space):
    survives(gap.join(tokens), space)


@given(GRAMMATICAL, SPACES)
def test_grammatical_nonsense(text, space):
    survives(text, space)


@given(st.data(), st.permutations(range(3)), st.sampled_from([ONE_WAY, MANOVA]))
def test_spellings_of_equal_means_agree(data, order, space):
    def name(i):
        level = FEED.levels[i]
        forms = [
            f"mu{i + 1}",
            f"mu_{i + 1}",
            f"mu_{{{i + 1}}}",
            "μ" + "₁₂₃"[i],
            f"mu[{level}]",
            f"mu[feed='{level}']",
        ]
        return data.draw(st.sampled_from(forms))

    scale = data.draw(st.sampled_from(["1", "-3", "1e9", "1e-9", "(1/7)"]))
    a, b, c = order
    for text in (
        " = ".join(map(name, order)),
        "; ".join(f"{name(i)} - {name(j)} == 0" for i, j in pairwise(order)),
        f"{scale} {name(a)} = {name(b)} * {scale} and ({name(a)} + {name(b)})/2 = {name(c)}",
        f"{scale} mu = {scale} mu[.]",
        f"{scale} kron(P(3), I) @ mu = 0",
        "no effect of feed",
    ):
        stated = stating(text, space)
        assert stated.rank == 2 * space.responses
        assert_says(stated, np.kron(np.eye(3) - 1 / 3, np.eye(space.responses)))


@given(
    st.lists(st.lists(st.integers(-3, 3), min_size=4, max_size=4), min_size=1, max_size=5),
    st.lists(st.sampled_from([1, 1e9, 1e-9, -0.1]), min_size=5, max_size=5),
    st.booleans(),
)
def test_equations_and_matrices_agree_at_any_scale(rows, scales, disturbed):
    H = np.array(rows)
    assume(H.any(axis=1).all())
    y = H @ [1, -2, 5, 3]
    y[0] += disturbed
    consistent = np.linalg.matrix_rank(np.column_stack([H, y])) == np.linalg.matrix_rank(H)
    sums = (" + ".join(f"{weight} mu{i}" for i, weight in enumerate(row, 1)) for row in rows)
    scaled = "; ".join(
        f"{scale} ({left}) = {scale} * {right}" for scale, left, right in zip(scales, sums, y, strict=False)
    )
    for text in (scaled, f"{rows} @ mu = {y.tolist()}"):
        try:
            stated = parse(text, groups=4)
        except HypdslError as error:
            stated = str(error)
        if consistent:
            assert_says(stated, H, y)
            assert bool(stated.notes) == (np.linalg.matrix_rank(H) < len(H))
        else:
            assert "contradict" in stated
