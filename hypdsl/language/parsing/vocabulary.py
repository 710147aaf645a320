"""The words of the language. Completion imports this, so it must not need NumPy."""

PARAMETERS = ("mu", "eta", "beta", "p", "V", "R")
_SMOOTH = ("sqrt", "log", "exp", "logit")
FUNCTIONS = ("tr", "diag", "offdiag", "vech", "sum", "mean", "kron", "I", "J", "P", *_SMOOTH)
PROPERTIES = (
    "equal",
    "diagonal",
    "spherical",
    "sphericity",
    "compound_symmetry",
    "toeplitz",
    "autoregressive",
)
DEGREES = ("linear", "quadratic", "cubic")
OPENINGS = (
    "no effect of",
    "no interaction",
    *(f"no {degree} trend in" for degree in DEGREES),
    "pairwise",
    "each",
    "consecutive",
)

KEYWORDS = (*FUNCTIONS, "abs", *PROPERTIES, *OPENINGS, "at", "by", "vs", "and")
SCALES = ("on mu", "on eta")
