"""The labels of arguments that may be pandas objects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from hypdsl.core.errors import OptionError
from hypdsl.core.wording import listing


def is_labelled(index: pd.Index[Any]) -> bool:
    """pandas also makes a RangeIndex of labels that are evenly spaced, such as doses."""
    return not (isinstance(index, pd.RangeIndex) and (index.name, index.start, index.step) == (None, 0, 1))


def distinct(names: Sequence[str], argument: str, carried: pd.Index[Any] | None) -> tuple[str, ...]:
    """`names`, which go by position: so they must not be the values' `own` labels in another order."""
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise OptionError(
            f"{argument} has {listing(repeated)} more than once.", "Give each a name of its own."
        )
    texts = [] if carried is None or not is_labelled(carried) else list(map(str, carried))
    if set(texts) == set(names) and texts != list(names):
        raise OptionError(
            f"{argument} has the labels that the values have already, but in another order.",
            f"Leave {argument} out; to change the order, reorder the values.",
        )
    return tuple(names)
