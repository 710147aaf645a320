"""What relative effects cannot be, and how small a p-value their ranks can support."""

from __future__ import annotations

from math import exp, lgamma, log

import numpy as np

from hypdsl.basis.fit import Fit
from hypdsl.core.errors import LanguageError
from hypdsl.inference.ranges import row_ranges
from hypdsl.language.hypotheses.labelled import LabelledHypothesis


def check_possible(fit: Fit, hypothesis: LabelledHypothesis) -> None:
    least, most = row_ranges(fit, hypothesis.blocks)
    y = np.asarray(hypothesis.y)
    if ((y < least) | (y > most)).any():
        raise LanguageError(
            "Relative effects lie between 0 and 1, so they cannot have these values.",
            "Write them as chances: 0.5 is a cell that tends neither up nor down.",
        )


def floor_notes(fit: Fit, hypothesis: LabelledHypothesis, pvalue: float) -> list[str]:
    """Where cells barely overlap, their estimated variance is tiny, and the tail of t or F far too thin."""
    assert fit.cell_sizes is not None
    read = np.unique(np.concatenate([block.operator.sparse().tocoo().col for block in hypothesis.blocks]))
    cells, responses = np.divmod(read, fit.space.responses)
    sizes = fit.cell_sizes[np.unique(cells), 0]
    between = lgamma(sizes.sum() + 1) - sum(lgamma(size + 1) for size in sizes)
    log_arrangements = between + sizes.sum() * lgamma(len(np.unique(responses)) + 1)
    if len(read) < 2 or log(max(pvalue, 5e-324)) >= -log_arrangements - 1e-6:
        return []
    return [
        f"The ranks of {sizes.sum():,} subjects can support no p below about {exp(-log_arrangements):.1e}. "
        "The approximation goes lower because the cells barely overlap: report p as below a round number."
    ]
