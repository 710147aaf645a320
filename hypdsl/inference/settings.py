"""The options of a test, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from hypdsl.core import limits
from hypdsl.core.errors import OptionError
from hypdsl.core.wording import choose, listing, suggestion

Seed = int | np.random.Generator | None
REPLICATES = 9999
CONFIDENCE = 0.95
MATRICES = ("canonical", "standardized", "written")
_PYTHON_NAMES = {"seed": "rng", "random_state": "rng"}
_DEFAULTS = {
    "statistic": None,
    "method": None,
    "matrix": None,
    "n_resamples": REPLICATES,
    "rng": 0,
    "confidence": CONFIDENCE,
}


def whole_number(value: object, name: str, least: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or int(value) < least:  # type: ignore[call-overload]
        raise OptionError(f"{name} is {value!r}.", f"Give a whole number, at least {least}.")
    return int(value)  # type: ignore[call-overload,no-any-return]


@dataclass(frozen=True)
class Sampling:
    """The number of replicates, and their seed or the generator that gives one."""

    count: int
    rng: int | np.random.Generator

    @property
    def named(self) -> bool:
        """Whether either differs from its default."""
        return (self.count, self.rng) != (REPLICATES, _DEFAULTS["rng"])

    @classmethod
    def of(cls, n_resamples: object, rng: object) -> Sampling:
        count = whole_number(n_resamples, "The number of replicates", 1)
        limits.REPLICATES.check(count, "The test")
        if rng is None:  # a fresh seed that can be reported
            rng = np.random.default_rng().integers(2**31)
        return cls(count, rng if isinstance(rng, np.random.Generator) else whole_number(rng, "The seed", 0))


@dataclass(frozen=True)
class Settings:
    """The options of `Model.test`.

    Attributes
    ----------
    statistic, method
        As the user spelled them; None for the default.
    matrix
        One of `MATRICES`; None for the default.
    family_size
        By how much the adjustment multiplies the least p-value: the number of tests that it covers.
    by_largest_t
        Whether the adjustment takes each replicate's largest t. The least adjusted p is then 1/(B + 1).
    """

    statistic: str | None
    method: str | None
    matrix: str | None
    sampling: Sampling
    confidence: float
    family_size: int = 1
    by_largest_t: bool = False

    def names_method(self, *methods: str) -> bool:
        return str(self.method).strip().casefold() in methods

    @classmethod
    def of(cls, **options: Any) -> Settings:
        unknown = sorted(options.keys() - _DEFAULTS)
        if unknown:
            name = unknown[0]
            raise OptionError(
                f"There is no option called {name}.",
                f"{suggestion(_PYTHON_NAMES.get(name, name), _DEFAULTS)}There are {listing(_DEFAULTS)}.",
            )
        given: dict[str, Any] = _DEFAULTS | options
        statistic, method, confidence = given["statistic"], given["method"], given["confidence"]
        if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
            raise OptionError(
                f"The confidence is {confidence!r}.", "Give a number between 0 and 1, such as 0.95."
            )
        return cls(
            statistic,
            method,
            None if given["matrix"] is None else choose(given["matrix"], MATRICES, "matrix"),
            Sampling.of(given["n_resamples"], given["rng"]),
            float(confidence),
        )
