import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypdsl.display import numbers


@pytest.mark.parametrize(
    ("p", "shown"),
    [
        (7.9512e-08, "p = 7.95e-08"),
        (0.0032181, "p = 0.003218"),
        (1e-4, "p = 0.0001"),
        (1.0, "p = 1"),
        (1e-300, "p = 1.00e-300"),
        (5e-324, "p < 1e-300"),
        (0.0, "p < 1e-300"),
    ],
)
def test_pvalues(p, shown):
    assert numbers.p_clause(p) == shown


def test_a_share_has_four_decimals_and_is_never_rounded_to_zero():
    assert [numbers.share(x) for x in (0.42186, 0.00087, 4e-5, 0)] == [
        "0.4219",
        "0.0009",
        "< 0.0001",
        "0.0000",
    ]


def test_a_column_shares_its_decimals():
    assert numbers.column([65940.1666, 5411.1298, None, 0]) == ["65940.17", "5411.13", "", "0.00"]
    assert numbers.column([1.5e-150, 2e-151]) == ["1.5000e-150", "2.000e-151"]


def test_an_estimate_with_a_huge_offset_keeps_the_digits_that_matter():
    assert numbers.measured([[1e12 + 0.25, 1.5]], [1.5]) == [["1000000000000.250", "1.500"]]


def test_what_is_not_a_number_is_said():
    assert numbers.measured([[math.nan, -math.inf]], [math.nan]) == [["n/a", "-inf"]]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False, width=32), min_size=1, max_size=5))
def test_rounding_keeps_sign_and_size(values):
    for value, cell in zip(values, numbers.column(values), strict=True):
        assert float(cell) == pytest.approx(value, rel=0.051, abs=0)
        assert float(numbers.statistic(value)) == pytest.approx(value, rel=0.0051, abs=0)
    for value, cell in zip(values, numbers.measured([values], [abs(values[0])])[0], strict=True):
        assert float(cell) == pytest.approx(value, rel=0.51, abs=0)
