"""How numbers are rounded for the eye. Nothing that is not zero is ever shown as zero."""

from __future__ import annotations

import math
from collections.abc import Sequence

MISSING = "n/a"
_SMALLEST_P = 1e-300


def pvalue(p: float) -> str:
    if p < _SMALLEST_P:
        return f"< {_SMALLEST_P:g}"
    return f"{p:.2e}" if p < 1e-4 else f"{p:.4g}"


def p_clause(p: float, name: str = "p") -> str:
    return clause(name, pvalue(p))


def clause(name: str, shown: str) -> str:
    return f"{name} {shown}" if shown.startswith("<") else f"{name} = {shown}"


def statistic(value: float) -> str:
    return f"{value + 0.0:.4f}" if value == 0 or 0.01 <= abs(value) < 1e9 else f"{value:.4g}"


def share(value: float) -> str:
    return "< 0.0001" if 0 < value < 1e-4 else f"{value:.4f}"


def degrees(df: Sequence[float]) -> str:
    return ", ".join(f"{value:.0f}" if value % 1 == 0 else f"{value:.2f}" for value in df)


def coefficient(value: float) -> str:
    return f"{value + 0.0:.0f}" if value % 1 == 0 and abs(value) < 1e9 else f"{value:.4g}"


def column(values: Sequence[float | None]) -> list[str]:
    """With common decimals, at least two, and five digits for the largest."""
    decimals = max(2, 4 - _exponent(max((abs(value or 0) for value in values), default=0)))
    return ["" if value is None else _rounded(value, decimals, 2) for value in values]


def measured(rows: Sequence[Sequence[float]], errors: Sequence[float]) -> list[list[str]]:
    """Each row to the precision that its error warrants, and all alike where the errors are of one size."""
    wanted = [3 - _exponent(error) if error > 0 else None for error in errors]
    finest = max((decimals for decimals in wanted if decimals is not None), default=4)
    return [
        [_rounded(value, finest if decimals is None else min(finest, decimals + 2), 1) for value in row]
        for row, decimals in zip(rows, wanted, strict=True)
    ]


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0


def _rounded(value: float, decimals: int, fewest_digits: int) -> str:
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else f"{value}"
    digits = _exponent(value) + 1 + decimals
    if value and (digits < fewest_digits or not -6 <= decimals <= 9 or abs(value) >= 1e15):
        return f"{value:.{min(max(digits, 2), 16) - 1}e}"
    return f"{value + 0.0:.{max(decimals, 0)}f}" if decimals <= 9 else "0"
