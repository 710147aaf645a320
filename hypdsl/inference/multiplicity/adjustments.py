"""The one table of adjustments for multiple tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hypdsl.core import limits
from hypdsl.core.numerics import Array, guarded
from hypdsl.inference.multiplicity import single_step, stepwise
from hypdsl.inference.multiplicity.maximum import t_quantile
from hypdsl.inference.run import Tested
from hypdsl.inference.settings import Settings
from hypdsl.records.result import ResultRecord


@dataclass(frozen=True)
class Adjustment:
    """A way to adjust the tests of a family.

    Attributes
    ----------
    apply
        Gives the results, adjusted. It sees each test's fit and rows, not only its p.
    kind
        If it is made for one kind of family (see `Member`), it adjusts each such family, and each level of
        `by`, on its own. Otherwise it covers all the results.
    by_largest_t
        Whether it comes from the joint distribution of t statistics, rather than from their p-values.
    """

    title: str
    apply: Callable[[Sequence[Tested], Settings], list[ResultRecord]]
    kind: str | None = None
    by_largest_t: bool = False


def _unadjusted(family: Sequence[Tested], settings: Settings) -> list[ResultRecord]:
    return [test.result for test in family]


def _from_pvalues(
    formula: Callable[[Sequence[float]], Array], family: Sequence[Tested], settings: Settings
) -> list[ResultRecord]:
    adjusted = formula([test.result.pvalue for test in family]).tolist()
    return [
        replace(test.result, p_adjusted=p, adjusted_at_floor=test.result.at_floor and p < 1)
        for test, p in zip(family, adjusted, strict=True)
    ]


def _bonferroni(family: Sequence[Tested], settings: Settings) -> list[ResultRecord]:
    return [
        replace(result, critical=_bonferroni_critical(test, len(family)))
        for test, result in zip(family, _from_pvalues(stepwise.bonferroni, family, settings), strict=True)
    ]


def _bonferroni_critical(test: Tested, tests: int) -> float | None:
    """Each test has an equal share of the error, and divides that among its rows."""
    result = test.result
    assert result.rows is not None
    written, rank = result.rows
    # The degrees of freedom of very many rows could cost more than the test.
    if result.details.estimates is None or written > limits.UNSTRUCTURED_ROWS.most:
        return None
    df = result.details.estimates().df
    if np.isnan(df).all():
        return None
    intervals = tests * (written if rank > 1 else 1)
    return float(t_quantile((1 - result.confidence) / 2 / intervals, np.nanmin(df)))


ADJUSTMENTS = {
    "none": Adjustment("", _unadjusted),
    "holm": Adjustment("Holm", partial(_from_pvalues, stepwise.holm)),
    "bonferroni": Adjustment("Bonferroni", _bonferroni),
    "bh": Adjustment("Benjamini–Hochberg", partial(_from_pvalues, stepwise.benjamini_hochberg)),
    "tukey": Adjustment("Tukey", partial(single_step.adjusted, "tukey"), "pairwise", True),
    "dunnett": Adjustment("Dunnett", partial(single_step.adjusted, "dunnett"), "control", True),
    "max-t": Adjustment("max-t", partial(single_step.adjusted, "max-t"), None, True),
}


def adjust_family(name: str, family: Sequence[Tested], settings: Settings) -> list[ResultRecord]:
    with guarded():
        results = ADJUSTMENTS[name].apply(family, settings)
    return [replace(result, adjust=name, family_size=len(family)) for result in results]
