"""What a model adds to the display of its results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd


class Exhibit(NamedTuple):
    """A table that a model shows under its results. Its index leads each row, and NaN is left blank.

    The columns that `bounded` names hold correlations or shares, and are shown to three decimals.
    """

    title: str
    frame: pd.DataFrame
    bounded: Sequence[str] = ()


class Supplement(NamedTuple):
    """What a model adds to each of its results: tables for the screen, and entries for the JSON."""

    exhibits: Sequence[Exhibit]
    record: Mapping[str, Any]
