"""A sample size in words that cannot be misread: what is counted, at each tested level, and in all."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from hypdsl.core.wording import count, listing
from hypdsl.display.document import clipped
from hypdsl.records.planning import LevelRecord, PowerRecord

_LISTED = 8


def sizes_text(record: PowerRecord | LevelRecord, named: bool = False) -> str:
    """`29 in each group (87 in all)`, `40 subjects and 24 items`, or for crossed factors
    `24 for each level of treatment (192 in all, 3 in each of 64 cells)`.

    Subjects are called so only if they are `named`, or could be taken for something else.
    """
    sizes, unit = record.sizes, record.unit
    others = [count(size, name) for name, size in record.other_sizes.items()]
    total = count(sum(sizes), unit) if named or others or unit != "subject" else f"{sum(sizes):,}"
    if len(sizes) == 1:
        own = count(sizes[0], unit)
    elif len(record.factors) < 2:
        levels = next(iter(record.level_sizes.values()), {})
        is_plain = not levels or min(sizes) == max(sizes) or len(sizes) > _LISTED
        own = f"{_groups(sizes) if is_plain else _levels(record.factors[0], levels)} ({total} in all)"
    else:
        cells = (
            f"{_range(sizes)} in each of {len(sizes):,} cells of {clipped(' × '.join(record.factors), 80)}"
        )
        tested = "; ".join(_levels(*each) for each in record.level_sizes.items())
        own = f"{tested} ({total} in all, {cells})" if tested else f"{cells} ({total} in all)"
    return " and ".join([own, *others])


def _groups(sizes: Collection[int]) -> str:
    if min(sizes) == max(sizes) or len(sizes) > _LISTED:
        return f"{_range(sizes)} in each group"
    return f"groups of {listing([f'{size:,}' for size in sizes])}"


def _levels(factor: str, sizes: Mapping[str, int]) -> str:
    if len(set(sizes.values())) == 1 or len(sizes) > _LISTED:
        return f"{_range(sizes.values())} for each level of {factor}"
    return listing([f"{size:,} for {factor}={clipped(level, 24)}" for level, size in sizes.items()])


def _range(sizes: Collection[int]) -> str:
    return f"{min(sizes):,}" if min(sizes) == max(sizes) else f"{min(sizes):,} to {max(sizes):,}"
