"""Sizes beyond which a job is refused before it can exhaust the machine. See docs/limits.md."""

from __future__ import annotations

from dataclasses import dataclass

from hypdsl.core.errors import LimitError


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    fix: str

    def check(self, size: int, subject: str) -> None:
        if size > self.most:
            shown = f"{size:,}" if size < 10**18 else "more than 10^18"
            raise LimitError(f"{subject} has {shown} {self.what}; the limit is {self.most:,}.", self.fix)


_KEEP_STRUCTURE = (
    "State it for whole vectors (mu1 = mu2), or with equal(), no effect of or kron(): "
    "these are never written out. Test unrelated statements on separate lines."
)
_NOT_AN_ID = (
    "If a factor holds ids, take it out of the formula. Where an id has several rows, "
    "pass it as the subject, since those rows are not independent."
)

TEXT = Limit(
    100_000,
    "characters",
    "Pass a long matrix as a Python value, {H} @ mu = {y}, and name many responses by a pattern, gene_*.",
)
NESTING = Limit(50, "levels of brackets", "Multiply some of them out.")
NONLINEAR_DEPTH = Limit(
    50, "nonlinear operations within each other", "Write a long product as a sum of logs."
)
NONLINEAR_TERMS = Limit(5_000, "terms", "Write a long equal() as a chain with =, or test fewer equations.")
NONLINEAR_EQUATIONS = Limit(
    500, "equations or linear parts", "A nonlinear hypothesis is written out: index its parameters down."
)
FORMULA_TERMS = Limit(1_024, "terms", "Cross fewer factors, or leave out the high-order interactions.")
WRITTEN_TERMS = Limit(
    FORMULA_TERMS.most,
    "terms",
    "In Python, pass many covariates as one matrix: fit('y ~ X', {'y': y, 'X': X}). To test more "
    "variables than there are subjects, put them before the ~ of %lsd (lsd_test).",
)
HYPOTHESIS_ENTRIES = Limit(25_000_000, "entries when written out", _KEEP_STRUCTURE)
UNSTRUCTURED_ROWS = Limit(3_000, "rows without a common structure", _KEEP_STRUCTURE)
SPHERICITY = Limit(
    77,  # their pairs are the most that UNSTRUCTURED_ROWS allows
    "measures",
    "The default test of repeated measures does not assume sphericity. For Mauchly's test, "
    "use anova with --statistic F.",
)
PARAMETERS = Limit(50_000_000, "parameters", "Use fewer responses or groups.")
MATRIX_SIDE = Limit(50_000_000, "rows or columns", "It needs one column for each parameter: check its size.")
WORKING_ENTRIES = Limit(
    250_000_000, "entries", "Use fewer responses or cells; for very many responses, use %lsd (lsd_test)."
)
CELLS = Limit(1_000_000, "cells", _NOT_AN_ID)
LEVELS = Limit(3_000, "levels", _NOT_AN_ID)
COEFFICIENTS = Limit(3_000, "coefficients", f"Use fewer terms, or smaller ones. {_NOT_AN_ID}")
DESIGN_ENTRIES = Limit(50_000_000, "cells times coefficients", _NOT_AN_ID)
UNSTRUCTURED_VISITS = Limit(
    40, "visits", "Use the covariance compound or ar1, which assume one variance for all visits."
)
REML_ENTRIES = Limit(
    50_000_000,
    "entries",
    "Use fewer visits or terms. Without the covariance option, incomplete subjects are dropped.",
)
_FEWER_CROSSED = "Leave out slopes of the smaller grouping factors, or analyse a sample of their levels."
CROSSED_EFFECTS = Limit(6_000, "crossed random effects", _FEWER_CROSSED)
CROSSED_ENTRIES = Limit(150_000_000, "entries", _FEWER_CROSSED)
FAMILY = Limit(5_000, "tests", "Write out those that matter, or fix a factor with at.")
REPLICATES = Limit(100_000_000, "replicates", "Ask for fewer: 9,999 give p to about two decimals.")
SIMULATIONS = Limit(10_000_000, "simulations", "Ask for fewer: 2,000 give a power to about 0.01.")
PLANNED_SUBJECTS = Limit(1_000_000, "subjects", "Plan a smaller one.")
SIMULATED_SUBJECTS = Limit(
    20_000, "subjects to simulate", "Plan a smaller one. The power of F needs no simulation."
)
REPEATED_SUBJECTS = Limit(
    1_000_000,
    "subjects to write out one by one",
    "Check the frequencies, or use a method that does not resample.",
)
REPEATED_VALUES = Limit(
    20_000_000, "values when the rows are repeated", "Compute the term as a column of the table."
)
SIMULATED_ROWS = Limit(
    1_000_000,
    "rows to simulate",
    "Plan a smaller one. If a target is not reached, there may be too few items or other groups.",
)
SUMMARIZED_VALUES = Limit(10_000_000, "repeated measurements", "Check n: it counts the subjects of a group.")
