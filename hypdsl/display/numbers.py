"""How numbers are rounded for the eye. Nothing that is not zero is ever shown as zero."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from hypdsl.display.document import FOR_PAPER

MISSING = "n/a"
_SMALLEST_P = 1e-300


def pvalue(p: float) -> str:
    if p < _SMALLEST_P:
        return f"< {_SMALLEST_P:g}"
    return f"{p:.2e}" if p < 1e-4 else f"{p:.4g}"


def p_clause(p: float, name: str = "p", at_floor: bool = False) -> str:
    """At the floor of a resampling method, p is only a bound."""
    return clause(name, f"≤ {pvalue(p)}" if at_floor and p < 1 else pvalue(p))


def p_cell(p: float, at_floor: bool = False) -> str:
    """Four decimals, as in every other row of its column."""
    if FOR_PAPER.get():
        return apa_p(p, at_floor)
    if p < 1e-4:
        return "< 0.0001"
    return f"≤ {p:.4f}" if at_floor and p < 1 else f"{p:.4f}"


def apa_p(p: float, at_floor: bool) -> str:
    if not 0.001 <= p <= 0.999:
        return "< .001" if p < 0.001 else "> .999"
    # Rounding must not hide on which side of a usual level p lies, nor lower a bound.
    decimals = 4 if (at_floor or round(p, 3) in (0.01, 0.05)) and round(p, 4) != round(p, 3) else 3
    return "≤ " * at_floor + f"{p:.{decimals}f}".removeprefix("0")


def apa_statistic(value: float) -> str:
    return "< 0.01" if 0 < value < 0.005 else typeset(f"{value:.2f}")


def apa_share(value: float) -> str:
    """What cannot exceed 1 has no zero before the point."""
    return "< .01" if value < 0.005 else "> .99" if value >= 0.995 else f"{value:.2f}".removeprefix("0")


def typeset(text: str) -> str:
    """Numbers with a true minus sign."""
    return re.sub(r"\binf\b", "∞", re.sub(r"(?<!\w)-", "−", text))


def small_pvalues(values: Sequence[float]) -> list[str]:
    """A column that ranks many tests: all with exponents if four decimals would make ties of some."""
    if min(values, default=1) >= 1e-4:
        return [f"{p:.4f}" for p in values]
    return [pvalue(p) if p < _SMALLEST_P else f"{p:.2e}" for p in values]


def clause(name: str, shown: str) -> str:
    return f"{name} {shown}" if shown.startswith(("<", "≤", ">")) else f"{name} = {shown}"


def statistic(value: float) -> str:
    return f"{value + 0.0:.4f}" if value == 0 or 0.01 <= abs(value) < 1e9 else f"{value:.4g}"


def statistic_cell(value: float) -> str:
    """Four decimals, as in every other row of its column."""
    if FOR_PAPER.get():
        return apa_statistic(value)
    return statistic(value) if abs(value) >= 0.01 else share(value)


def share(value: float) -> str:
    return "< 0.0001" if 0 < value < 1e-4 else f"{value:.4f}"


def degrees(df: Sequence[float]) -> str:
    return ", ".join(map(_degrees, df))


def _degrees(df: float) -> str:
    if not math.isfinite(df):
        return MISSING if math.isnan(df) else "∞"
    return f"{df:.0f}" if abs(df - round(df)) < 1e-9 * max(df, 1) else f"{df:.2f}"


def coefficient(value: float) -> str:
    return f"{value + 0.0:.0f}" if value % 1 == 0 and abs(value) < 1e9 else f"{value:.4g}"


def column(values: Sequence[float | None]) -> list[str]:
    """With common decimals: at least two, five digits for the largest, and if it can two for the smallest."""
    sizes = [abs(value) for value in values if value]
    decimals = max(2, 4 - _exponent(max(sizes, default=0)))
    decimals = max([decimals, *(n for size in sizes if (n := 1 - _exponent(size)) <= min(decimals + 3, 9))])
    return ["" if value is None else _rounded(value, decimals, 2) for value in values]


def measured(rows: Sequence[Sequence[float]], errors: Sequence[float], digits: int = 4) -> list[list[str]]:
    """Each row to the decimals at which its error has these digits; all alike if the errors are alike."""
    wanted = [digits - 1 - _exponent(error) if 0 < error < math.inf else None for error in errors]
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
    if value and digits < fewest_digits and 0 <= decimals + fewest_digits - digits <= 6:
        return f"{value:.{decimals + fewest_digits - digits}f}"
    if value and (digits < fewest_digits or not -6 <= decimals <= 9 or abs(value) >= 1e15):
        return f"{value:.{min(max(digits, 2), 16) - 1}e}"
    return f"{value + 0.0:.{max(decimals, 0)}f}" if decimals <= 9 else "0"
