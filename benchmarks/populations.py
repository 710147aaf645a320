"""The settings of the level study: populations in which a hypothesis is true."""

from dataclasses import dataclass
from itertools import product

import numpy as np

SHAPES = ("identity", "AR(0.6)", "spiked")
ERRORS = ("normal", "exponential")
TWO, THREE = (8, 16), (8, 12, 20)


@dataclass(frozen=True)
class Setting:
    """`first_sd` multiplies the errors of the first group. The responses follow `x` if the terms have it."""

    terms: str
    hypothesis: str
    sizes: tuple[int, ...]
    responses: int
    shape: str
    errors: str
    first_sd: float = 1.0

    def __str__(self) -> str:
        sizes = " and ".join(map(str, self.sizes))
        what = f"`{self.hypothesis or self.terms}`"
        return f"{what}, n = {sizes}, d = {self.responses}, {self.shape}, {self.errors}"

    def root(self) -> np.ndarray:
        """Of the responses' correlation matrix."""
        lag = np.abs(np.subtract.outer(*[np.arange(self.responses)] * 2))
        matrices = {"identity": lag == 0, "AR(0.6)": 0.6**lag, "spiked": np.where(lag == 0, 1, 0.5)}
        if self.shape == "spiked":  # along a contrast, which hypotheses about time would not remove
            signs = (-1.0) ** np.arange(self.responses)
            matrices["spiked"] *= np.outer(signs, signs)
        return np.linalg.cholesky(matrices[self.shape].astype(float)).T

    def draws(self, rng: np.random.Generator, count: int):
        root, group = self.root(), np.repeat(list("abc"[: len(self.sizes)]), self.sizes)
        size, sd = (len(group), self.responses), np.where(group == "a", self.first_sd, 1)[:, None]
        block = np.concatenate([np.arange(size) for size in self.sizes])
        for _ in range(count):
            noise = rng.standard_normal(size) if self.errors == "normal" else rng.exponential(size=size) - 1
            x, z = rng.standard_normal((2, len(group))) + (group == "a")
            Y = sd * noise @ root + x[:, None] * ("x" in self.terms)
            yield {"Y": Y if self.responses > 1 else Y[:, 0], "group": group, "x": x, "z": z, "block": block}


def _grid(designs, responses, shapes=SHAPES, first_sd=1.0) -> list[Setting]:
    return [
        Setting(*design, *rest, first_sd if len(design[2]) > 1 else 1.0)
        for design, *rest in product(designs, responses, shapes, ERRORS)
    ]


_EQUAL = {TWO: "mu1 = mu2", THREE: "mu1 = mu2 = mu3"}
_BETWEEN = [
    ("group", text, sizes)
    for sizes, equal in _EQUAL.items()
    for text in ("no effect of group", "no interaction group:time", equal)
]
_ONE_WAY = [("group", equal, sizes) for sizes, equal in _EQUAL.items()]
_ADJUSTED = [
    ("group + x + z", text, sizes) for sizes, equal in _EQUAL.items() for text in (equal, "beta[z] = 0")
]
_BLOCKS = [(5, 5), (10, 10), (5, 5, 5), (10, 10, 10)]
_SAMPLES = (20, 50, 200)


def _moments(parameter: str, *structures: str) -> list[Setting]:
    alone = [("1", text, (n,)) for text in structures for n in _SAMPLES]
    pairs = [("group", f"{parameter}1 = {parameter}2", (n, n)) for n in _SAMPLES]
    return _grid(alone, (3, 10), ["identity"]) + _grid(pairs, (3, 10), ["AR(0.6)"])


FAMILIES = {
    "means": _grid([("1", "no effect of time", (10,)), *_BETWEEN], (4, 20, 200), first_sd=2.0),
    "equal-variances": _grid(_ONE_WAY + _ADJUSTED, (1,), ["identity"]),
    "unequal-variances": _grid(_ONE_WAY + _ADJUSTED, (1,), ["identity"], 2.0),
    "covariates": _grid(_ADJUSTED, (4, 20), ["AR(0.6)"], 2.0),
    "blocks": _grid(
        [("C(block) + group", "no effect of group", sizes) for sizes in _BLOCKS], (2,), ["AR(0.6)"]
    ),
    "V": _moments("V", "tr(V) = {d}", "spherical(V)"),
    "R": _moments("R", "R = I"),
    "lsd": _grid(
        [("group", "", (5, 10)), ("group | x", "", (5, 10)), ("group | x + z", "", THREE)], (20, 200)
    ),
}


def finos(rng: np.random.Generator, count: int, shift: float):
    """The simulations of Finos (2011): all 30 variables rise with Z; the last ten subjects get `shift`."""
    X, Z = np.repeat([0.0, 2.0], [5, 10]), np.arange(1.0, 16)
    for _ in range(count):
        yield {"Y": rng.standard_normal((15, 30)) + (Z + shift * (X > 0))[:, None], "X": X, "Z": Z}
