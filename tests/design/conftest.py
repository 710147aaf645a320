import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def trial():
    """An unbalanced trial, in which the sites differ in size and in age."""
    rng, n = np.random.default_rng(1), 150
    site = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    return pd.DataFrame(
        {
            "arm": rng.choice(["a", "b", "c"], n),
            "site": np.array(["north", "south", "west"])[site],
            "sex": np.where(rng.random(n) < 0.3 + 0.2 * site, "f", "m"),
            "age": rng.normal(40 + 8 * site, 5),
            "x": rng.uniform(1, 5, n),
            "y": rng.normal(site),
            "z": rng.normal(size=n),
        }
    )
