"""The names of the bundled data sets, which are the CSV files in hypdsl/datasets."""

DATA_SETS = (
    "anorexia",
    "birthwt",
    "cbpp",
    "chickweight",
    "chickwts",
    "gasoline",
    "genotype",
    "insectsprays",
    "iris",
    "oats",
    "obk",
    "orthodont",
    "orthodont_wide",
    "quine",
    "sleepstudy",
    "toothgrowth",
    "veteran",
)
