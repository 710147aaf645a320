import numpy as np
import pytest

import hypdsl
from hypdsl.datasets import load


@pytest.fixture(scope="session")
def chicks():
    return hypdsl.fit("weight ~ feed", load("chickwts"))


@pytest.fixture(scope="session")
def teeth():
    return hypdsl.fit("len ~ supp * C(dose)", load("toothgrowth"))


@pytest.fixture(scope="session")
def iris():
    return hypdsl.fit("sepal_* + petal_* ~ species", load("iris"))


@pytest.fixture(scope="session")
def odd_names():
    return ["<img src=x onerror=f()>", "$x^$", "a_b%", "_under", "日本", "\U00013000", "bell\a"]


@pytest.fixture(scope="session")
def odd_data(odd_names):
    """The names are the levels of g and, each a response, columns."""
    rng = np.random.default_rng(1)
    return {"g": odd_names * 6, "h": list("ab") * 21} | {name: rng.normal(size=42) for name in odd_names}


@pytest.fixture(scope="session")
def wide_data():
    return {"Y": np.random.default_rng(2).normal(size=(12, 3_000)), "g": list("abc") * 4}
