import numpy as np
import pytest

import hypdsl


@pytest.fixture
def complete():
    return hypdsl.datasets.load("orthodont")


@pytest.fixture
def gappy(complete):
    """Every seventh row is missed, and x changes from one visit to the next."""
    rows = np.arange(len(complete))
    return complete.assign(x=np.sin(rows))[rows % 7 != 3]


@pytest.fixture
def fit():
    def fit(data, formula="distance ~ Sex", covariance="unstructured", **options):
        return hypdsl.fit(
            formula, data, covariance=covariance, **{"subject": "Subject", "within": "age"} | options
        )

    return fit
