"""The words of the language. Completion imports this, so it must not need NumPy."""

PARAMETERS = ("mu", "beta", "V", "R")
FUNCTIONS = ("tr", "diag", "offdiag", "vech", "sum", "mean", "kron", "I", "J", "P", "sqrt", "log", "exp")
PROPERTIES = ("equal", "diagonal", "spherical", "compound_symmetry", "toeplitz")
PHRASES = ("no effect of", "no interaction", "pairwise", "at", "and")

KEYWORDS = (*FUNCTIONS, *PROPERTIES, *PHRASES)
