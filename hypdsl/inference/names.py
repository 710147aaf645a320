"""The words that the options take. Defaults come first."""

METHODS = {
    "F": ("exact", "permutation"),
    "ats": ("wild", "parametric", "asymptotic", "box", "box-chi2"),
    "wts": ("wild", "parametric", "permutation", "asymptotic"),
    "mats": ("wild", "parametric"),
    "highdim": ("asymptotic",),
    "wilks": ("exact",),
    "pillai": ("exact",),
    "hotelling": ("exact",),
    "roy": ("exact",),
}
MATRICES = ("canonical", "written")
ADJUSTMENTS = ("none", "holm", "bonferroni", "bh")
LSD_WEIGHTS = ("variance", "ss", "cs", "pc")
LSD_STATISTICS = ("wilks", "trace")
LSD_METHODS = ("exact", "permutation")
