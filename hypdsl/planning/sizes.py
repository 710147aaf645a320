"""Sizes in fixed proportions, and the least of them at which the power reaches a target.

A study is named by k, the size of its smallest group. On the probit scale power is nearly a straight line in
√k, so interpolating there finds the least k in a few steps.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import ceil

import numpy as np
from scipy import special

from hypdsl.basis.simulation import Population
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import finite_array
from hypdsl.core.wording import count, listing, suggestion
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.tested import tested_factors

_GROWTH = 16  # the most by which one step multiplies the size
_SURE = 0.999  # a power beyond this, or below 1 less this, no longer shows the slope


def given_sizes(n: object, population: Population) -> tuple[tuple[int, ...], dict[str, int]]:
    """The size of each group, and of further grouping factors. What `n` leaves out stays as it is."""
    given = n if isinstance(n, Mapping) else {} if n is None else {"": n}
    named = {name or population.unit: size for name, size in given.items()}
    known = [population.unit, *population.other_sizes]
    for name in named:
        if name not in known:
            raise OptionError(
                f"n gives a number for {name}, but the model counts only {listing(known)}.",
                suggestion(str(name), known) + "Give one size for each group, or one for all.",
            )
    sizes = _whole_numbers(named.pop(population.unit, population.sizes), len(population.sizes))
    return sizes, {name: _whole_numbers(size, 1)[0] for name, size in named.items()}


def _whole_numbers(n: object, groups: int) -> tuple[int, ...]:
    sizes = finite_array(n, "n").ravel()
    if len(sizes) not in (1, groups):
        raise OptionError(
            f"n has {count(len(sizes), 'size')}, and the model has {count(groups, 'group')}.",
            "Give one size for each group, or one for all.",
        )
    if (sizes < 1).any() or (sizes % 1).any() or np.asarray(n).dtype == bool:
        raise OptionError(
            "n has a value that is not a number of subjects.", "Give whole numbers, at least 1."
        )
    return tuple(map(int, np.resize(sizes, groups)))


def by_level(population: Population, hypotheses: Sequence[LabelledHypothesis]) -> dict[str, dict[str, int]]:
    """The size at each level of the tested factors. A factor that varies within a group has none."""
    tested = tested_factors(hypotheses)
    return {
        axis.name: dict(
            zip(axis.levels, map(int, np.bincount(levels, population.sizes, len(axis))), strict=True)
        )
        for axis, levels in population.group_levels().items()
        if axis in tested
    }


def in_proportion(proportions: Sequence[int], smallest: int) -> tuple[int, ...]:
    """Rounded up."""
    least = min(proportions)
    return tuple(-(-smallest * size // least) for size in proportions)


def largest_within(proportions: Sequence[int], subjects: int) -> int:
    """The k up to which a study has no more than so many subjects."""
    return max((subjects - len(proportions)) * min(proportions) // sum(proportions), 1)


def predicted(powers: Mapping[int, float], target: float, alpha: float) -> float:
    """The k at which the line through the two most telling of these powers reaches the target."""
    nearest = sorted(powers, key=lambda k: abs(_probit(powers[k]) - _probit(target)))[0]
    root, height = nearest**0.5, _probit(powers[nearest])
    slope = (height - _probit(alpha)) / root  # without subjects the power is α
    # A second size must be far enough away for the slope to stand out from Monte Carlo error.
    others = [k for k, p in powers.items() if 1 - _SURE < p < _SURE and abs(np.log(k / nearest)) > 0.2]
    if others:
        other = min(others, key=lambda k: abs(np.log(k / nearest)))
        secant = (_probit(powers[other]) - height) / (other**0.5 - root)
        slope = secant if secant > 0 else slope
    if slope <= 0:
        return float(nearest * _GROWTH)
    return float(min(max(root + (_probit(target) - height) / slope, 1) ** 2, nearest * _GROWTH))


def _probit(power: float) -> float:
    return float(special.ndtri(np.clip(power, 1e-9, 1 - 1e-9)))


def least_size(
    power: Callable[[int], float], target: float, alpha: float, start: int, most: int, resolution: float
) -> int | None:
    """A k that reaches the target, where k − 1 or k (1 − resolution) does not. None if `most` does not."""
    powers: dict[int, float] = {}
    failing, reaching = 0, most + 1
    k, streak, last = min(start, most), 0, None
    while True:
        powers[k] = power(k)
        reached = powers[k] >= target
        failing, reaching = (failing, k) if reached else (k, reaching)
        step = max(1, int(resolution * k))
        if reaching - failing <= (step if reaching <= most else 1):
            return reaching if reaching <= most else None
        # Where the line misleads, the least step doubles, up to bisection.
        streak, last = streak + 1 if reached == last else 0, reached
        step = min(step << streak, (reaching - failing) // 2)
        guess = ceil(predicted(powers, target, alpha))
        k = max(min(guess, k - step), failing + 1) if reached else min(max(guess, k + step), reaching - 1)
        if len(powers) > 8 and failing and reaching <= most:
            k = (failing + reaching) // 2
