"""A result as a paper states it, in the style of the APA's Publication Manual, 7th edition."""

from __future__ import annotations

import re
from math import isfinite

from hypdsl.core.printing import printable
from hypdsl.display import numbers, sentences
from hypdsl.display.excerpts import equations, is_comparison, leading, quantity, shown_limits
from hypdsl.records.result import ResultRecord

_SYMBOLS = {"ATS_s": "ATS"}


def sentence(result: ResultRecord) -> str:
    """`F(3, 65) = 15.81, p < .001, ηp² = .42`, and after it the estimate of a single equation."""
    values = [(_SYMBOLS.get(result.symbol, result.symbol), result.statistic)]
    values += filter(None, [result.approximation])
    df = [""] * (len(values) - 1) + [f"({numbers.degrees(result.df)})" if result.df else ""]
    parts = [f"{name}{d} {_statistic(value)}" for (name, value), d in zip(values, df, strict=True)]
    parts.append(_p_clause(result))
    if (share := result.partial_eta_squared) is not None and not is_comparison(result):
        parts.append(
            "ηp² < .01" if share < 0.005 else "ηp² > .99" if share >= 0.995 else f"ηp² = {_bare(share, 2)}"
        )
    return "; ".join(filter(None, [", ".join(parts), _estimate(result), result.caveat]))


def _statistic(value: float) -> str:
    return "< 0.01" if 0 < value < 0.005 else f"= {value:.2f}".replace("-", "−")


def _p_clause(result: ResultRecord) -> str:
    """An adjusted p-value replaces the raw one: it is the one that the family's conclusion rests on."""
    remarks = ["one-sided"] if sentences.one_sided(result) else []
    if sentences.margin(result) is not None:
        remarks.append("two one-sided tests")
    if result.method != "exact" and not sentences.needs_no_correction(result):
        remarks.append(sentences.method_name(result))
    if result.n_resamples and result.mc_error:
        remarks.append(f"{result.n_resamples:,} replicates")
    p, at_floor = result.pvalue, result.at_floor
    if result.p_adjusted is not None and result.is_adjusted:
        p, at_floor = result.p_adjusted, result.adjusted_at_floor
        remarks += sentences.adjustment(result.adjust)
    return _p(p, at_floor) + (f" ({', '.join(remarks)})" if remarks else "")


def _p(p: float, at_floor: bool) -> str:
    if p < 0.001:
        return "p < .001"
    if p > 0.999:
        return "p > .999"
    # Rounding must not hide on which side of a usual level p lies, nor lower a bound.
    decimals = 4 if (at_floor or round(p, 3) in (0.01, 0.05)) and round(p, 4) != round(p, 3) else 3
    return f"p {'≤' if at_floor else '='} {_bare(p, decimals)}"


def _bare(value: float, decimals: int) -> str:
    """What cannot exceed 1 has no zero before the point."""
    return f"{value:.{decimals}f}".removeprefix("0")


def _estimate(result: ResultRecord) -> str:
    if equations(result) != 1 or not result.details.estimates:
        return ""
    estimates = leading(result.details.estimates())
    limits = shown_limits(result, estimates)
    if not isfinite(estimates.estimate[0]):
        return ""
    row = (estimates.estimate[0], limits.lower[0], limits.upper[0])
    ((estimate, lower, upper),) = numbers.measured([row], [estimates.se[0]], digits=3)
    kind = limits.title.replace("interval", "CI")
    numbers_text = f"{estimate}, {kind} [{lower}, {upper}]".replace("inf", "∞").replace("-", "−")
    name = re.sub(r"^-|(?<= )-(?= )", "−", quantity(result, estimates))
    if estimates.function:
        name = f"{estimates.title} for {name}"
    return f"{printable(name)} = {numbers_text}"
