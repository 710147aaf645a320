import re

import pytest
from language.spaces import DOSE, SUPP

from hypdsl.language.completion import offers


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("no eff", ["no effect of"]),
        ("mu1 = mu2; No effect o", ["no effect of"]),
        ("first: no q", ["no quadratic trend in"]),
        ("no effect of ", ["supp", "dose", "x"]),
        ("no linear trend in ", ["supp", "dose"]),
        ("cons", ["consecutive"]),
        ("spheri", ["spherical", "sphericity"]),
        ("each ", ["supp", "dose"]),
        ("each dose ", ["vs"]),
        ("each dose vs ", ["0.5", "1", "2"]),
        ("each dose:supp vs 1:", ["OJ", "VC"]),
        ("each dose vs 1 ", ["at", "by", "on mu", "on eta"]),
        ("pairwise supp:", ["supp", "dose"]),
        ("pairwise dose by ", ["supp", "dose"]),
        ("pairwise dose by supp ", ["at", "on mu", "on eta"]),
        ("pairwise dose on ", ["mu", "eta"]),
        ("pairwise dose by supp at ", ["supp", "dose", "x"]),
        ("pairwise dose at x=", []),
        ("pairwise dose at x=3, supp=", ["OJ", "VC"]),
        ("p[O", ["OJ"]),
        ("mu[OJ, x", ["x="]),
        ("|mu[V", ["VC"]),
    ],
)
def test_what_comes_next(typed, expected):
    fragment, candidates = offers(typed, re.search(r"[\w.]*\Z", typed)[0], lambda: ([SUPP, DOSE], ["x"], []))
    assert typed.endswith(fragment)
    assert [text for text, _ in candidates if text.lower().startswith(fragment.lower())] == expected
