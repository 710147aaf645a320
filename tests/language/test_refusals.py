"""Bad input, with the culprit between « and », and words that the refusal must contain."""

import re

import numpy as np
import pandas as pd
import pytest
from language.spaces import (
    ADDITIVE,
    ANCOVA,
    ESTIMATOR,
    MANOVA,
    ONE_SAMPLE,
    ONE_WAY,
    REGRESSION,
    SUPP,
    TWO_WAY,
    stating,
)

from hypdsl.errors import HypdslError, reason
from hypdsl.space import Axis, Space

VALUES = {
    "gamma": 3,
    "word": "3",
    "gap": [1, np.nan, 2],
    "nothing": [],
    "shuffled": pd.Series([1, 2, 3], ["soybean", "casein", "linseed"]),
}
MANY = Space((Axis("g", tuple("abcdefghijkl")), SUPP))

SYNTAX = [
    ("mu1 = «=» mu2", "after ="),
    ("mu1 «=»", "missing"),
    ("mu1 = mu2 «and»", "missing"),
    ("«;» mu1 = 0", "start"),
    ("«(»mu1 + mu2 = 0", "not closed"),
    ("mu«[»1 = 0; mu2 = 0", "not closed"),
    ("mu«[»1 = 0", "not closed"),
    ("mu1«)» = 0", "closes no bracket"),
    ("mu1 = mu2«,» mu3 = 0", "; or and"),
    ("mu1 = 1«,»5", "point"),
    ("mu «1» = mu 2", "mu1"),
    ("mu1«.5» = 0", "mu[0.5]"),
    ("mu[«'»casein] = 0", "pairs"),
    ("mu1 = «{»gamma + 1}", "one Python variable"),
    ("mu1 = 2^3«^»2", "parentheses"),
    ("diag(V)«[»1] = 0", "index"),
    ("«\\»mu_1 = 0", "backslash"),
    ("mu1 «\u200b»= 0", "U+200B"),
    ("no interaction feed«*»time", "A:B"),
    ("mu1 = 0;\nnext«:» mu2 = 0", "label"),
    ("«mu1 = mu2:» mu2 = mu3", "label"),
    ("«mu1 = mu2; my 2nd test:» mu2 = mu3", "label"),
    ("«equal(mu):» mu1 = 0", "label"),
    ("«no effect of feed:» no effect of time", "label"),
    ("«mu1 - mu2»", "not an equation"),
    ("mu1 «>» mu2", "<="),
    ("mu1 «<» mu2", "<="),
    ("mu1 «!=» mu2", "<="),
    ("mu1 = mu2\n«mu2 = mu3»", "report"),
    ("«pairwise feed»", "report"),
    ("«pairwise feed»; mu1 = 0", "own"),
]
MEANING = [
    (ONE_WAY, "«mu1 * mu2» = 1", "linear"),
    (ONE_WAY, "1 + «mu1 mu2» = 1", "linear"),
    (ONE_WAY, "«mu1 / mu2» = 1", "linear"),
    (ONE_WAY, "«mu1^2» = 1", "linear"),
    (ONE_WAY, "«2^mu1» = 1", "linear"),
    (ONE_WAY, "«log(mu1)» = 1", "linear"),
    (ONE_WAY, "«mu @ mu» = 1", "linear"),
    (ONE_WAY, "«mu(1)» = mu(2)", "mu[1]"),
    (ONE_WAY, "«mu1 / 2 sqrt(2)» = 1", "divisor"),
    (ONE_WAY, "«[1, -1, 0] * mu» = 0", "@"),
    (ONE_WAY, "«mu1 / (0.1 + 0.2 - 0.3)» = 1", "zero"),
    (ONE_WAY, "mu1 = «sqrt(-1)»", "real"),
    (ONE_WAY, "mu1 = «(-8)^0.5»", "real"),
    (ONE_WAY, "mu1 = «2^9999999»", "too large"),
    (ONE_WAY, "mu1 = «1e999»", "too large"),
    (ONE_WAY, "mu1 = «1e-999»", "too small"),
    (ONE_WAY, "«mu1 = mu1»", "always true"),
    (ONE_WAY, "mu1 = «3 = 3»", "always true"),
    (ONE_WAY, "«0.1 mu1 + 0.2 mu1 = 0.3 mu1»", "always true"),
    (ONE_WAY, "«mu1 <= mu1 + 1»", "always true"),
    (ONE_WAY, "«P(3) @ J(3) @ mu = 0»", "always true"),
    (ONE_WAY, "«mu1 = mu1 + 1»", "contradict"),
    (ONE_WAY, "mu1 = 0; mu2 = mu3; «mu1 = 4»", "each other: mu[casein] = 0 and mu[casein] = 4."),
    (ONE_WAY, "1e9 mu1 = 0; mu2 = 1e12; «1e-9 mu1 = 1e-9»", "contradict"),
    (ONE_WAY, "equal(mu); «mu1 = mu2 + 1»", "equal(mu) and"),
    (ONE_WAY, "«P(3) @ mu = 1»", "contradict"),
    (ONE_WAY, "mu1 = 0; «mu2 <= mu3»", "2 rows"),
    (ONE_WAY, "mu1 = «mu4»", "3 levels"),
    (ONE_WAY, "mu[«0»] = 1", "from 1"),
    (ONE_WAY, "mu[«casien»] = 1", "Did you mean casein"),
    (ONE_WAY, "mu[«fed»=casein] = 1", "Did you mean feed"),
    (ONE_WAY, "mu[1, «2»] = 1", "2 items"),
    (ONE_WAY, "mu[1, feed=«2»] = 1", "twice"),
    (ONE_WAY, "«mu1[2]» = 1", "two indices"),
    (ONE_WAY, "«casein» = linseed", "mu[casein]"),
    (ONE_WAY, "«mu_casein» = 0", "mu[casein]"),
    (ONE_WAY, "«Mu1» = 0", "Did you mean mu"),
    (ONE_WAY, "mu1 = «gamma»", "{gamma}"),
    (ONE_WAY, "mu1 = «{gama}»", "Did you mean gamma"),
    (ONE_WAY, "mu1 = «{word}»", "not a number"),
    (ONE_WAY, "mu = «{gap}»", "missing"),
    (ONE_WAY, "mu = «{nothing}»", "empty"),
    (ONE_WAY, "mu = «{shuffled}»", "another order"),
    (ONE_WAY, "mu[«{gap}»] = 0", "not a level"),
    (ONE_WAY, "«mu = [1, 2]»", "3 (feed) entries against 2 entries"),
    (ONE_WAY, "«mu = [1]»", "shapes"),
    (ONE_WAY, "«mu1 = [1, 2, 3]»", "shapes"),
    (ONE_WAY, "[«mu1», mu2] = 0", "numbers only"),
    (ONE_WAY, "[[1, 0, 0], «[1, 0]»] @ mu = 0", "rows"),
    (ONE_WAY, "«P(4) @ mu» = 0", "4 columns"),
    (ONE_WAY, "«P(2.5)» @ mu = 0", "whole"),
    (ONE_WAY, "«P» @ mu = 0", "P(3)"),
    (ONE_WAY, "«kron(P(2), I) @ mu» = 0", "multiple"),
    (ONE_WAY, "«kron(I, J)» @ mu = 0", "size"),
    (ONE_WAY, "equal(mu1, «mu2»)", "mu1 = mu2"),
    (ONE_WAY, "«equal»(mu) = 0", "whole statement"),
    (ONE_WAY, "mu1 = «V1»", "mixes"),
    (ONE_WAY, "«R1» = R2", "two responses"),
    (ONE_WAY, "«spherical(V)»", "one response"),
    (ONE_WAY, "«beta[x]» = 0", "no numeric term"),
    (ONE_WAY, "no effect of «fed»", "Did you mean feed"),
    (ONE_WAY, "«no interaction feed»", "two factors"),
    (ONE_WAY, "«no» effects of feed", "no effect of A"),
    (TWO_WAY, "mu[OJ, «3»] = 0", "not a position"),
    (TWO_WAY, "mu[«0.5»] = 0", "dose=0.5"),
    (TWO_WAY, "mu_{«1.»} = 0", "not one of them"),
    (TWO_WAY, "«mu[OJ] = mu[:, 2]»", "shapes"),
    (TWO_WAY, "«mu[OJ] <= mu[VC]»", "3 rows"),
    (TWO_WAY, "no effect of «supp» at supp=OJ", "twice"),
    (TWO_WAY, "no effect of supp and «dose»", "no effect of dose"),
    (ADDITIVE, "«no interaction supp:dose»", "supp * dose"),
    (MANY, "«mu12» = 0", "[12] or [1, 2]"),
    (Space((Axis("g", ("0", "5", "x")),)), "mu[«5»] = 0", "'5'"),
    (Space((SUPP,), response=Axis("y", ("a", "b"))), "«mu = [1, 2]»", "shapes"),
    (REGRESSION, "«mu1» = mu2", "C(g)"),
    (REGRESSION, "«equal(mu)»", "C(g)"),
    (REGRESSION, "«g» = 0", "beta[g]"),
    (ANCOVA, "«no interaction supp:log(z)»", "supp * log(z)"),
    (ANCOVA, "«no effect of w»", "no term w"),
    (ANCOVA, "no effect of supp at «x»=3", "numeric"),
    (ANCOVA, "beta[«supp:x»] = 0", "beta[x, level]"),
    (ANCOVA, "beta[«log(y)»] = 0", "Did you mean log(z)"),
    (ANCOVA, "«beta1» = 0", "no coefficient"),
    (ESTIMATOR, "«mu1» = 0", "beta"),
    (ESTIMATOR, "tr(«V») = 0", "beta"),
    (ESTIMATOR, "«beta4» = 0", "3"),
    (ONE_SAMPLE, "«V1» = V2", "no groups"),
    (ONE_SAMPLE, "«equal(V)»", "diag"),
    (ONE_SAMPLE, "«V = 2»", "by I or by J"),
    (ONE_SAMPLE, "«R = 0»", "offdiag"),
    (ONE_SAMPLE, "«R = 2 I»", "diagonal"),
    (ONE_SAMPLE, "«diag(R) = 1»", "always true"),
    (ONE_SAMPLE, "«V = I(3)»", "4 × 4 matrix against 3 × 3"),
    (ONE_SAMPLE, "«V = kron(I, [[1, 0.5], [0, 1]])»", "[1, 2] and [2, 1]"),
    (ONE_SAMPLE, "V = «V11 * I»", "spherical"),
    (ONE_SAMPLE, "«spherical(R)»", "diagonal(R)"),
    (ONE_SAMPLE, "«J(10) @ V» = 0", "vech"),
    (ONE_SAMPLE, "«tr(mu)» = 0", "V or R"),
    (ONE_SAMPLE, "«trace»(V) = 0", "Did you mean tr"),
    (ONE_SAMPLE, "V = «R»", "mixes"),
    (Space(response=SUPP), "«toeplitz(R)»", "always true"),
    (MANOVA, "«equal(V)»", "V[casein] = V[linseed] = V[soybean]"),
    (MANOVA, "«R[1, 2]» = 0", "R[:, i, j]"),
    (MANOVA, "«P(3) @ mu» = 0", "kron"),
]


@pytest.mark.parametrize(("space", "marked", "words"), [(ONE_WAY, *case) for case in SYNTAX] + MEANING)
def test_refusal(space, marked, words):
    with pytest.raises(HypdslError) as caught:
        stating(re.sub("[«»]", "", marked), space, **VALUES)
    span = caught.value._span
    assert f"{span.source[: span.start]}«{span.text}»{span.source[span.end :]}" == marked
    assert words in reason(caught.value)
    assert not re.search(r"[A-Z_]{4}|\$END", reason(caught.value))


@pytest.mark.parametrize("text", ["", " \n# only a comment\n", None, 3])
def test_nothing_to_read(text):
    with pytest.raises(HypdslError, match="mu1 = mu2"):
        stating(text, ONE_WAY)
