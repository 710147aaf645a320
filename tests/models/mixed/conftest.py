from pathlib import Path

import pandas as pd
import pytest

import hypdsl


@pytest.fixture
def oats():
    return hypdsl.datasets.load("oats")


@pytest.fixture
def sleep():
    return hypdsl.datasets.load("sleepstudy")


@pytest.fixture
def words():
    """Simulated: 20 subjects in two groups answer 16 items, each in one of two conditions."""
    return pd.read_csv(Path(__file__).with_name("words.csv"))


@pytest.fixture
def pots():
    """Simulated: plants in 9 pots, whose variance is estimated as 0."""
    return pd.read_csv(Path(__file__).with_name("pots.csv"))
