"""Measure speed and memory, and print the tables of docs/speed.md.

Usage: python -m benchmarks.speed [PART ...]
"""

import os
import sys

from benchmarks import (
    clustered,
    files,
    generalized,
    generalized_mixed,
    mixed,
    paper,
    peers,
    planning,
    reml,
    scale,
    survival,
)
from benchmarks.measuring import show

PARTS = {
    "peers": ("Beside the peers", peers.HEADER, peers.measure),
    "costs": ("Large jobs and the notebook", scale.COSTS, scale.costs),
    "growth": ("Growth", scale.GROWTH, scale.growth),
    "files": ("Reading files", files.HEADER, files.measure),
    "paper": ("The settings of Sattler and Rosenbaum", paper.HEADER, paper.measure),
    "reml": ("Repeated measures with dropouts", reml.HEADER, reml.measure),
    "mixed": ("Mixed models", mixed.HEADER, mixed.measure),
    "groups": ("Mixed models with more subjects", mixed.GROWTH, mixed.growth),
    "generalized": ("Generalized linear models", peers.HEADER, generalized.measure),
    "glmm": ("Generalized mixed models", peers.HEADER, generalized_mixed.speed),
    "glmm-growth": (
        "Generalized mixed models with more rows",
        generalized_mixed.GROWTH,
        generalized_mixed.growth,
    ),
    "power": ("Simulated power", planning.HEADER, planning.measure),
    "clusters": ("Clusters and weights", clustered.HEADER, clustered.measure),
    "survival": ("Restricted mean survival times", survival.SPEED, survival.speed),
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    os.environ["TQDM_DISABLE"] = "1"
    for name in sys.argv[1:] or PARTS:
        title, header, measure = PARTS[name]
        show(title, header, measure())
