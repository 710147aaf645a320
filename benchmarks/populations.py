"""The settings of the level study: populations in which a hypothesis is true, or is false."""

import zlib
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special, stats

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.inference.run import run_test
from hypdsl.inference.settings import Settings
from hypdsl.language.reading import read_one
from hypdsl.models.populations.linear import LinearPopulation

SHAPES = ("identity", "AR(0.6)", "spiked")
ERRORS = ("normal", "exponential")
TWO, THREE = (8, 16), (8, 12, 20)
_T_DF = 9
_POWER = 0.8  # that an effect on means would have if the covariances were known
_FACTOR = 4.5  # over √n, the variance of the factor that makes a hypothesis about V or R false


@dataclass(frozen=True, eq=False, kw_only=True)
class Shaped(LinearPopulation):
    """A population whose groups each have normal, exponential or multivariate t errors."""

    shapes: tuple[str, ...] = ()
    about_means: bool = True

    def errors_of(self, group: int, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        root = self.roots[group]
        if self.shapes[group] == "exponential":
            return (rng.standard_exponential((*shape, len(root))) - 1) @ root
        errors = rng.standard_normal((*shape, len(root))) @ root
        if self.shapes[group] == "t":  # uncorrelated variables are then still dependent
            errors *= np.sqrt((_T_DF - 2) / rng.chisquare(_T_DF, (*shape, 1)))
        return errors

    def typical(self) -> np.ndarray:
        """Too few subjects cannot have the true covariances; those that come nearest all have one length."""
        if min(self.sizes) > self.means.shape[1] + 1 or self.about_means:
            return super().typical()
        return self.draw(np.random.default_rng(0), 1)[0]


@dataclass(frozen=True)
class Setting:
    """A design, a hypothesis and a population.

    Attributes
    ----------
    terms
        Of the formula. The covariates x and z are drawn once, and are 1 higher in the first group.
    hypothesis
        Empty for an LSD test.
    shape
        Of the responses' correlation matrix.
    errors
        "normal", "exponential", "t", or "mixed": exponential in the first group and normal in the others.
    first_sd
        Multiplies the errors of the first group.
    units
        If not 1, the responses are no within factor, and the last has this times the SD of the first.
    """

    terms: str
    hypothesis: str
    sizes: tuple[int, ...]
    responses: int
    shape: str
    errors: str
    first_sd: float = 1.0
    units: float = 1.0

    def __str__(self) -> str:
        sizes = " + ".join(map(str, self.sizes))
        what = f"`{self.hypothesis or self.terms}`"
        given = ", with covariates" if self.hypothesis and "x" in self.terms else ""
        return f"{what}{given}, n = {sizes}, d = {self.responses}, {self.shape}, {self.errors}"

    @property
    def seed(self) -> int:
        """Its own, so that neither the schedule nor the other settings change its result."""
        return zlib.crc32(repr(self).encode())

    @property
    def about_means(self) -> bool:
        return not set(self.hypothesis) & set("VR")

    def covariance(self) -> np.ndarray:
        lag = np.abs(np.subtract.outer(*[np.arange(self.responses)] * 2))
        matrices = {
            "identity": 1.0 * (lag == 0),
            "AR(0.6)": 0.6**lag,
            "compound": np.where(lag == 0, 1, 0.5),
            # Along a contrast, which hypotheses about time would not remove.
            "spiked": np.where(lag == 0, 1, 0.5 * (-1.0) ** lag),
        }
        return matrices[self.shape] * np.outer(self._sds(), self._sds())

    def _sds(self) -> np.ndarray:
        return np.geomspace(1, self.units, self.responses)

    def design(self) -> dict[str, np.ndarray]:
        group = np.repeat(list("abc"[: len(self.sizes)]), self.sizes)
        x, z = np.random.default_rng(self.seed).standard_normal((2, len(group))) + (group == "a")
        return {"group": group, "x": x, "z": z, "block": np.concatenate(list(map(np.arange, self.sizes)))}

    def population(self) -> Shaped:
        """In which the hypothesis is true."""
        design, groups = self.design(), len(self.sizes)
        y = np.random.default_rng(0).standard_normal((sum(self.sizes), self.responses))
        within = "time" if self.responses > 1 and self.units == 1 else None
        model = hypdsl.fit(f"Y ~ {self.terms.replace('|', '+')}", {"Y": y.squeeze(), **design}, within=within)
        base, root = population_of(fitted_model(model)), np.linalg.cholesky(self.covariance()).T
        cells = len(base.sizes)  # more than the groups, if there are blocks
        first = np.bincount(base.member, design["group"] == "a") > 0
        shapes = np.where(first, "exponential", "normal") if self.errors == "mixed" else [self.errors] * cells
        return Shaped(
            frame=base.frame,
            member=base.member,
            estimator=base.estimator,
            means=np.outer(design["x"] * ("x" in self.terms), self._sds()),
            roots=[root * (self.first_sd if is_first and groups > 1 else 1) for is_first in first],
            sizes=base.sizes,
            shapes=tuple(shapes),
            about_means=self.about_means,
        )

    def alternative(self, direction: int = 1) -> Shaped:
        """In which it is false. The direction −1 takes from the first group the variance that +1 adds."""
        population = self.population()
        if self.about_means:
            return replace(population, means=population.means + self._effect(population))
        loadings = np.arange(self.responses) < 2
        null = self.covariance()
        raised = null + _FACTOR / self.sizes[0] ** 0.5 * np.outer(loadings, loadings)
        covariance = raised if direction > 0 else null @ np.linalg.solve(raised, null)
        return replace(population, roots=[np.linalg.cholesky(covariance).T, *population.roots[1:]])

    def _effect(self, population: Shaped) -> np.ndarray:
        """A shift of the first group, a trend in it, or a slope: as large as gives the ATS 80% power."""
        design, text = self.design(), self.hypothesis or "mu1 = mu2"
        subjects = design["z"] if "beta" in text else 1.0 * (design["group"] == "a")
        responses = np.linspace(-1, 1, self.responses) if "time" in text else self._sds()
        effect = np.outer(subjects, responses)
        exemplary = replace(population, means=population.means + effect).exemplary
        settings = Settings.of(
            method="box-chi2", statistic="ats", matrix="standardized" if self.units != 1 else None
        )
        result = run_test(exemplary, read_one(text, exemplary.space, None), settings).result
        (df,) = result.df
        noncentrality = special.chndtrinc(stats.chi2.isf(0.05, df), df, 1 - _POWER)
        return effect * (noncentrality / (df * result.statistic)) ** 0.5


def _grid(designs, responses, shapes=SHAPES, errors=ERRORS, **rest) -> list[Setting]:
    return [Setting(*design, *each, **rest) for design, *each in product(designs, responses, shapes, errors)]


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
_BLOCKS = [
    ("C(block) + group", "no effect of group", sizes) for sizes in [(5, 5), (10, 10), (5,) * 3, (10,) * 3]
]

# Each hypothesis about V or R, with its number of variables and their correlations.
_ONE_GROUP = [
    ("V = 1", 1, "identity"),
    ("tr(V) = 3", 3, "identity"),
    ("tr(V) = 10", 10, "identity"),
    ("spherical(V)", 3, "identity"),
    ("spherical(V)", 10, "identity"),
    ("compound_symmetry(V)", 4, "compound"),
    ("V = 0.5 I + 0.5 J", 3, "compound"),
    ("R = I", 3, "identity"),
    ("R = I", 10, "identity"),
    ("R[1, 2] = 0", 2, "identity"),
    ("R[1, 2] = 0.6", 2, "AR(0.6)"),
]
_TWO_GROUPS = [("V1 = V2", d, "AR(0.6)") for d in (1, 3, 10)] + [
    ("R1 = R2", d, "AR(0.6)") for d in (2, 3, 10)
]

_ONE_SIDED = [
    ("1", "V {} 1", (20,), 1, "exponential"),
    ("1", "V {} 1", (50,), 1, "exponential"),
    ("1", "R[1, 2] {} 0.6", (20,), 2, "exponential"),
    ("group", "V1 {} V2", (15, 45), 1, "mixed"),
]


def _covariances(one_group, two_groups, errors, covariates: str = "", most: int = 10) -> list[Setting]:
    alone = [
        Setting(f"1{covariates}", text, (n,), d, shape, kind)
        for (text, d, shape), n, kind in product(_ONE_GROUP, one_group, errors)
        if kind != "mixed"
    ]
    pairs = [
        Setting(f"group{covariates}", text, sizes, d, shape, kind)
        for (text, d, shape), sizes, kind in product(_TWO_GROUPS, two_groups, errors)
    ]
    return [setting for setting in alone + pairs if setting.responses <= most]


FAMILIES = {
    "means": _grid([("1", "no effect of time", (10,)), *_BETWEEN], (4, 20, 200), first_sd=2.0),
    "other-statistics": _grid([_BETWEEN[1], _BETWEEN[2]], (4, 20), ["AR(0.6)"], first_sd=2.0)
    + _grid([_BETWEEN[2]], (200,), ["identity"], first_sd=2.0),
    "covariates": _grid(_ADJUSTED, (4, 20), ["AR(0.6)"], first_sd=2.0),
    "units": _grid(_ONE_WAY, (2, 5, 20), ["AR(0.6)"], first_sd=2.0, units=100.0),
    "blocks": _grid(_BLOCKS, (2,), ["AR(0.6)"]),
    "few-subjects": _grid([("1", "no effect of time", (n,)) for n in (4, 5, 6, 8)], (3,), ["AR(0.6)"]),
    "equal-variances": _grid(_ONE_WAY + _ADJUSTED, (1,), ["identity"]),
    "unequal-variances": _grid(_ONE_WAY + _ADJUSTED, (1,), ["identity"], first_sd=2.0),
    "V-and-R": _covariances((10, 20, 50), [(10, 10), (10, 30), (50, 50)], (*ERRORS, "t", "mixed"))
    + _covariances([20], [(10, 30)], ["exponential"], " + x + z", most=4)
    + _covariances([200], [(200, 200)], ["exponential"], most=4),
    "V-and-R-large": [
        setting
        for n, one_row in [(500, False), (2000, True)]
        for setting in _covariances([n], [(n, n)], ["exponential"], most=4)
        if one_row == (setting.responses < 3 or "tr" in setting.hypothesis)
    ],
    "V-and-R-one-sided": [
        Setting(terms, text.format(relation), sizes, d, "AR(0.6)", errors)
        for (terms, text, sizes, d, skewed), relation in product(_ONE_SIDED, ("<=", ">="))
        for errors in ("normal", skewed)
    ],
    "autoregressive": [
        Setting("1", f"autoregressive({matrix})", (n,), d, shape, errors)
        for matrix, errors in product("VR", ERRORS)
        for n, d, shape in [(10, 3, "AR(0.6)"), (10, 4, "identity"), (20, 5, "AR(0.6)"), (50, 4, "AR(0.6)")]
    ],
    "V-ratios": _grid(
        [("group", "V1 = 4 V2", sizes) for sizes in [(10, 10), (15, 45)]],
        (1, 3),
        ["AR(0.6)"],
        (*ERRORS, "mixed"),
        first_sd=2.0,
    ),
    "lsd": _grid(
        [("group", "", (5, 10)), ("group | x", "", (5, 10)), ("group | x + z", "", THREE)],
        (20, 200),
        ["AR(0.6)"],
    ),
}


def finos(rng: np.random.Generator, count: int, shift: float):
    """The simulations of Finos (2011): all 30 variables rise with Z; the last ten subjects get `shift`."""
    X, Z = np.repeat([0.0, 2.0], [5, 10]), np.arange(1.0, 16)
    for _ in range(count):
        yield {"Y": rng.standard_normal((15, 30)) + (Z + shift * (X > 0))[:, None], "X": X, "Z": Z}
