"""Count the rows that the reader loses from ordinary files, and the summaries that it takes for data.

Usage: python -m benchmarks.lost_rows [FILES OF EACH KIND]
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import hypdsl
from benchmarks.measuring import show

HEADER = ("Kind of file", "Files", "Lose a row", "Keep a summary in silence", "Get a caution")
GROUPS = [
    ["low", "high", "average"],
    ["poor", "average", "good"],
    ["partial", "subtotal", "total"],
    ["min", "mean", "max"],
    ["ND", "SD", "MN", "NE"],
    ["y", "n"],
    ["control", "drug"],
]
NAMES = ["Anna", "Ben", "Cleo", "Dan", "Eva", "Finn", "Gus", "Hal", "Ida", "Jo", "Kim", "Lea", "Mo", "Ned"]
Rows = list[list[object]]  # the header first; an empty row is a gap
Rng = np.random.Generator


def values(rng: Rng, size: int) -> np.ndarray:
    """One to three columns of ratings, counts, or measurements with one or two decimals."""
    shape, kind = (size, rng.integers(1, 4)), rng.integers(4)
    if kind < 2:
        return rng.poisson(4, shape) if kind else 1 + rng.binomial(rng.choice([4, 6]), 0.5, shape)
    return rng.normal(20, 2, shape).round(kind - 1)


def groups(rng: Rng, sizes: tuple[int, int] = (8, 21), gaps: bool = False) -> Rows:
    levels = rng.permutation(GROUPS[rng.integers(len(GROUPS))])
    labels = np.repeat(levels, rng.integers(*sizes, len(levels)))
    labels = labels if gaps or rng.random() < 0.5 else rng.permutation(labels)
    numbers, prefix = values(rng, len(labels)), rng.choice([None, "", "m"])
    rows: Rows = [["id"] * (prefix is not None) + ["group", *"xyz"[: numbers.shape[1]]]]
    for place, level in enumerate(labels):
        rows += [[]] * bool(gaps and place and level != labels[place - 1])
        rows.append([f"{prefix}{place + 1}"] * (prefix is not None) + [level, *numbers[place]])
    return rows


def named_subjects(rng: Rng) -> Rows:
    """The last one is called like a statistic, and a gap may part the two groups."""
    names = [*NAMES[: rng.integers(5, 14)], rng.choice(["Max", "Min", "SD", "N", "Total"])]
    numbers, half = values(rng, len(names)), len(names) // 2
    rows: Rows = [[name, "ab"[place >= half], *numbers[place]] for place, name in enumerate(names)]
    return [
        ["name", "group", *"xyz"[: numbers.shape[1]]],
        *rows[:half],
        *[[]] * rng.integers(2),
        *rows[half:],
    ]


def bare_numbers(rng: Rng) -> Rows:
    """Blocks of 2 to 12 rows without labels, parted by gaps."""
    sizes = rng.integers(2, 13, rng.integers(2, 5))
    blocks = np.split(values(rng, sizes.sum()), sizes.cumsum()[:-1])
    return [list("xyz"[: blocks[0].shape[1]]), *(row for block in blocks for row in [*block.tolist(), []])]


def numbered_days(rng: Rng) -> Rows:
    """Ratings under the names 1, 2 and 3, which one subject's ratings equal."""
    rows = rng.integers(1, 6, (rng.integers(6, 30), 3)).tolist()
    rows.insert(rng.integers(len(rows)), [1, 2, 3])
    return [[1, 2, 3], *rows]


def summarized(rng: Rng) -> tuple[Rows, int]:
    """Means or totals below the table or below each group, with or without a label, a gap, SD and n."""
    size, is_labelled, is_grouped = rng.integers(4, 15), rng.random() < 0.75, rng.random() < 0.5
    numbers, digits = values(rng, 3 * size), rng.choice([2, 3, 12])
    statistics = [{"Mean": np.mean}, {"Average": np.mean}, {"Total": np.sum}][rng.integers(3)]
    if rng.random() < 0.5:
        statistics |= {"SD": lambda x: np.std(x, ddof=1), "n": len}
    rows: Rows = [["group", *"xyz"[: numbers.shape[1]]]]
    for place, block in enumerate(np.split(numbers, 3)):
        rows += [["abc"[place], *row] for row in block]
        if is_grouped or place == 2:
            rows += [[]] * rng.integers(2)
            for name, statistic in statistics.items():
                columns = (block if is_grouped else numbers).T
                rows.append([name * is_labelled, *(round(statistic(x), digits) for x in columns)])
    return rows, 3 * size


def ordinary(make: Callable[[Rng], Rows]) -> Callable[[Rng], tuple[Rows, int]]:
    return lambda rng: (rows := make(rng), sum(map(bool, rows)) - 1)


KINDS = {
    "Groups of 8 to 20 called average, total, max, SD, n and the like": ordinary(groups),
    "The same with 2 to 7 in a group": ordinary(lambda rng: groups(rng, (2, 8))),
    "The same with 2 to 12, parted by gaps": ordinary(lambda rng: groups(rng, (2, 13), gaps=True)),
    "A last subject called Max, Min, SD, N or Total": ordinary(named_subjects),
    "Blocks of bare numbers, parted by gaps": ordinary(bare_numbers),
    "A row of ratings that equals the header": ordinary(numbered_days),
    "With true rows of means, totals, SD and n": summarized,
}


def measure(files: int = 1000) -> Iterator[tuple[object, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for seed, (kind, make) in enumerate(KINDS.items()):
            rng, counts = np.random.default_rng(seed), np.zeros(3, dtype=int)
            for _ in range(files):
                rows, size = make(rng)
                path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
                frame = hypdsl.read_table(path)
                has_caution = any(note.startswith("Kept as data") for note in frame.attrs["notes"])
                counts += len(frame) < size, len(frame) > size and not has_caution, has_caution
            yield kind, f"{files:,}", *counts.tolist()


if __name__ == "__main__":
    show("Rows lost in reading", HEADER, measure(*map(int, sys.argv[1:])))
