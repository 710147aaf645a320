"""The outcome of one test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar, Unpack

import pandas as pd

from hypdsl.api.hypothesis import Hypothesis, as_hypothesis
from hypdsl.core.printing import printable
from hypdsl.display import apa, html, latex, plots, text, views
from hypdsl.records import frames
from hypdsl.records.result import ResultRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Part = TypeVar("_Part")


class _Field(Generic[_Part]):
    """An attribute of a `Result` that is the field of the same name in its record."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Result | None, owner: type) -> _Part:
        return self if result is None else getattr(result._record, self._name)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of one test. It is immutable, and each table is a fresh copy.

    Attributes
    ----------
    statistic, df, pvalue
        The value of the statistic, its degrees of freedom (empty if it has none) and the p-value.
    statistic_name, method : str
        As the options `statistic` and `method` spell them.
    hypothesis : Hypothesis
        What was tested; ``str()`` gives it in level names. For an LSD test it is a sentence.
    n : int or None
        The number of subjects, if it is known.
    notes : tuple of str
        What was dropped or assumed, and what to be wary of.
    label : str
        The label of the hypothesis, or its text.
    p_adjusted : float or None
        The p-value after a report's adjustment for multiple tests, if there was one.
    rows : (int, int) or None
        The rows of the hypothesis matrix before and after it was reduced.
    partial_eta_squared : float or None
        For F tests on data.
    ats, ats_s, ats_f : float or None
        For the Anova-type statistic, its three versions.
    n_resamples, seed, mc_error
        For resampled p-values: the replicates, the seed (None for a generator), and the Monte Carlo standard
        error, which is 0 if all arrangements were enumerated.

    Examples
    --------
    >>> import hypdsl
    >>> model = hypdsl.fit("weight ~ feed", hypdsl.datasets.load("chickwts"))
    >>> result = model.test("mu1 = mu3 = mu5; mu2 = mu4")
    >>> round(result.statistic, 4), result.df
    (15.8104, (3, 65))
    """

    _record: ResultRecord

    statistic = _Field[float]()
    df = _Field[tuple[float, ...]]()
    pvalue = _Field[float]()
    statistic_name = _Field[str]()
    method = _Field[str]()
    n = _Field[int | None]()
    label = _Field[str]()
    p_adjusted = _Field[float | None]()
    rows = _Field[tuple[int, int] | None]()
    partial_eta_squared = _Field[float | None]()
    ats = _Field[float | None]()
    ats_s = _Field[float | None]()
    ats_f = _Field[float | None]()
    n_resamples = _Field[int | None]()
    seed = _Field[int | None]()
    mc_error = _Field[float | None]()

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(printable, self._record.notes))

    @cached_property
    def hypothesis(self) -> Hypothesis | str:
        tested = self._record.hypothesis
        return printable(tested) if isinstance(tested, str) else as_hypothesis(tested)

    @property
    def estimates(self) -> pd.DataFrame:
        """For each written equation H θ = y: the estimate of H θ, its standard error, its interval, and y."""
        return frames.of_estimates(self._part(self._record.details.estimates, "estimates")())

    @property
    def effect_sizes(self) -> pd.DataFrame:
        """Those that apply of Cohen's d, Hedges' g, partial η² and ω², and generalized η², with intervals.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("len ~ supp", hypdsl.datasets.load("toothgrowth"))
        >>> model.test("mu[OJ] = mu[VC]").effect_sizes.loc["cohen_d"].round(2).tolist()
        [0.49, -0.02, 1.01]
        """
        sizes = self._part(
            self._record.details.effect_sizes,
            "effect sizes: they need the classical F, with equal variances and complete data",
        )
        return frames.of_effect_sizes(sizes())

    @property
    def sphericity(self) -> dict[str, float]:
        """Of the classical F on repeated measures: Mauchly's W, its p-value, and the two estimates of ε.

        Examples
        --------
        >>> import hypdsl
        >>> data = hypdsl.datasets.load("orthodont")
        >>> model = hypdsl.fit("distance ~ Sex", data, subject="Subject", within="age")
        >>> {name: round(x, 3) for name, x in model.anova(statistic="F")["age"].sphericity.items()}
        {'mauchly': 0.735, 'pvalue': 0.2, 'greenhouse_geisser': 0.867, 'huynh_feldt': 0.977}
        """
        term = self._part(self._record.repeated, "sphericity: that needs statistic='F' on repeated measures")
        return {
            "mauchly": term.mauchly,
            "pvalue": term.mauchly_pvalue,
            "greenhouse_geisser": term.greenhouse_geisser,
            "huynh_feldt": term.huynh_feldt,
        }

    @property
    def table(self) -> pd.DataFrame:
        """The extended analysis of variance of an F test."""
        return frames.of_analysis(self._part(self._record.details.table, "table")())

    @property
    def components(self) -> pd.DataFrame:
        """An F test's sum of squares, split into orthogonal contrasts in the written order."""
        return frames.of_analysis(self._part(self._record.details.components, "components")())

    @property
    def weights(self) -> pd.Series[float] | pd.DataFrame:
        """An LSD test's weight of each variable: a series, or a column for each of several scores."""
        scores = self._part(self._record.details.scores, "weights")
        return frames.by_score(scores.weights, pd.Index(list(scores.variables), name="variable"))

    @property
    def scores(self) -> pd.Series[float] | pd.DataFrame:
        """An LSD test's score of each subject, by the table's index: a series, or a column for each."""
        scores = self._part(self._record.details.scores, "scores")
        return frames.by_score(scores.scores, scores.subjects)

    @property
    def variables(self) -> pd.DataFrame:
        """An LSD test's F test of each variable alone, given the covariates, with its FDR-adjusted p."""
        return self._part(self._record.details.variables, "variables")().to_frame()

    def to_frame(self) -> pd.DataFrame:
        """The result as one row of a table.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.from_summary(n=[3, 3], mean=[2, 3], sd=[1, 1])
        >>> model.test("mu1 = mu2").to_frame()[["statistic", "df1", "df2"]].round(9).values.tolist()
        [[1.5, 1.0, 4.0]]
        """
        return frames.of_result(self._record)

    def sentence(self) -> str:
        """The result as a paper states it, in APA style.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("weight ~ feed", hypdsl.datasets.load("chickwts"))
        >>> model.test("mu1 = mu3 = mu5; mu2 = mu4").sentence()
        'F(3, 65) = 15.81, p < .001, ηp² = .42'
        """
        return apa.sentence(self._record)

    def to_latex(self) -> str:
        """The result as a LaTeX table, for the booktabs package."""
        return latex.of_result(self._record)

    def plot(
        self, kind: str | None = None, ax: Axes | None = None, **options: Unpack[plots.Options]
    ) -> Figure:
        """A matplotlib figure.

        Parameters
        ----------
        kind : str, optional
            "means", "profile", "estimates", "residuals", "null", "matrix", "covariance", "scores", "weights"
            or "volcano". By default, the one that suits the test.
        ax : Axes, optional
            Draw there, and return its figure. A plot of several panels divides it.
        title, xlabel, ylabel : str, optional
            In place of the plot's own; "" for none.
        size : (float, float), optional
            The width and the height, in inches.
        grayscale : bool
            Tell groups apart by markers and line styles, and not by colour.
        brackets : bool
            Join the means that were compared, and give each pair its p-value, adjusted if it was.
        """
        return plots.draw([self._record], kind, ax, options)

    def __repr__(self) -> str:
        return text.render(views.of_result(self._record))

    def _repr_html_(self) -> str:
        return html.render(views.of_result(self._record))

    def _part(self, part: _Part | None, name: str) -> _Part:
        if part is None:
            raise AttributeError(f"This {self._record.symbol} test has no {name}.")
        return part


def result_record(result: Result) -> ResultRecord:
    return result._record
