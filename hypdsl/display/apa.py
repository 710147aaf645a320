"""A result as a paper states it, in the style of the APA's Publication Manual, 7th edition."""

from __future__ import annotations

import re
from math import isnan

from hypdsl.core.printing import printable
from hypdsl.display import numbers, sentences
from hypdsl.display.excerpts import equations, is_comparison, leading, quantity, shown_limits
from hypdsl.inference.restricted.likelihood_test import NAMES
from hypdsl.records.result import ResultRecord

_SYMBOLS = {"ATS_s": "ATS"}


def sentence(result: ResultRecord) -> str:
    """`F(3, 65) = 15.81, p < .001, ηp² = .42`, and after it the estimate of a single equation."""
    values = [(_SYMBOLS.get(result.symbol, result.symbol), result.statistic)]
    values += filter(None, [result.approximation])
    df = [""] * (len(values) - 1) + [f"({numbers.degrees(result.df)})" if result.df else ""]
    parts = [
        numbers.clause(name + d, numbers.apa_statistic(value))
        for (name, value), d in zip(values, df, strict=True)
    ]
    parts.append(_p_clause(result))
    if (share := result.partial_eta_squared) is not None and not is_comparison(result):
        parts.append(numbers.clause("ηp²", numbers.apa_share(share)))
    event = result.event and f"the event is {printable(result.event)}"
    return "; ".join(filter(None, [", ".join(parts), _estimate(result), event, result.caveat]))


def _p_clause(result: ResultRecord) -> str:
    """An adjusted p-value replaces the raw one: it is the one that the family's conclusion rests on."""
    remarks = ["one-sided"] if sentences.one_sided(result) else []
    if sentences.margin(result) is not None:
        remarks.append("two one-sided tests")
    if (
        result.method != "exact"
        and (result.statistic_name not in NAMES or result.method == "mixture")
        and not sentences.needs_no_correction(result)
    ):
        remarks.append(sentences.method_name(result))
    if result.n_resamples and result.mc_error:
        remarks.append(f"{result.n_resamples:,} replicates")
    p, at_floor = result.pvalue, result.at_floor
    if result.p_adjusted is not None and result.is_adjusted:
        p, at_floor = result.p_adjusted, result.adjusted_at_floor
        remarks += sentences.adjustment(result.adjust)
    return numbers.clause("p", numbers.apa_p(p, at_floor)) + (f" ({', '.join(remarks)})" if remarks else "")


def _estimate(result: ResultRecord) -> str:
    if equations(result) != 1 or not result.details.estimates:
        return ""
    estimates = leading(result.details.estimates())
    limits = shown_limits(result, estimates)
    if isnan(estimates.estimate[0]):
        return ""
    row = (estimates.estimate[0], limits.lower[0], limits.upper[0])
    ((estimate, lower, upper),) = numbers.measured([row], [estimates.se[0]], digits=3)
    kind = limits.title.replace("interval", "CI")
    numbers_text = f"{estimate}, {kind} [{lower}, {upper}]".replace("inf", "∞").replace("-", "−")
    name = re.sub(r"^-|(?<= )-(?= )", "−", quantity(result, estimates))
    if estimates.title != "estimate":
        name = f"{estimates.title} for {name}"
    return f"{printable(name)} = {numbers_text}"
