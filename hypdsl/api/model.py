"""A fitted model, to which hypotheses are put."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from hypdsl.api.coefficients import Coefficients
from hypdsl.api.hypothesis import Hypothesis, as_hypothesis, linear_hypothesis
from hypdsl.api.means import Means
from hypdsl.api.planning import Level, Power, level_of, power_of
from hypdsl.api.report import Report
from hypdsl.api.result import Result
from hypdsl.basis.basis import Basis
from hypdsl.core.errors import OptionError, with_notes
from hypdsl.core.printing import printable
from hypdsl.core.wording import count, listing
from hypdsl.design.formula_coding import design_matrix
from hypdsl.inference.anova import run_anova
from hypdsl.inference.coefficients import run_coefficients
from hypdsl.inference.marginal_means import run_means
from hypdsl.inference.multiplicity.family import run_lines
from hypdsl.inference.run import posed, run_test
from hypdsl.inference.settings import CONFIDENCE, REPLICATES, Seed, Settings
from hypdsl.language.hypotheses.labelled import LabelledHypothesis, on_space
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.language.naming.names import variance_text
from hypdsl.language.phrases.means_request import read_means
from hypdsl.language.reading import read, read_one
from hypdsl.planning.simulation import SIMULATIONS, Simulation


class Model:
    """A fitted model. `fit`, `from_summary` and `from_estimate` make one.

    Examples
    --------
    >>> import hypdsl
    >>> hypdsl.fit("weight ~ feed", hypdsl.datasets.load("chickwts"))
    Model: weight ~ feed, 71 subjects
      feed: casein, horsebean, linseed, meatmeal, soybean and sunflower
    """

    def __init__(self, _record: Basis) -> None:
        self._record = _record

    def hypothesis(self, text: str, *, values: Mapping[str, object] | None = None) -> Hypothesis:
        """The matrices of a hypothesis about this model's parameters; for a nonlinear one, its Jacobian.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("len ~ supp", hypdsl.datasets.load("toothgrowth"))
        >>> model.hypothesis("mu[OJ] = mu[VC]").H
        array([[ 1., -1.]])
        """
        stated = self._read(text, values)
        if isinstance(stated, NonlinearHypothesis):
            stated = posed(self._record, stated, Settings.of()).hypothesis
        return as_hypothesis(stated)

    def test(
        self,
        hypothesis: str | Hypothesis,
        *,
        statistic: str | None = None,
        method: str | None = None,
        matrix: str | None = None,
        n_resamples: int = REPLICATES,
        rng: Seed = 0,
        confidence: float = CONFIDENCE,
        values: Mapping[str, object] | None = None,
    ) -> Result:
        """Test one hypothesis.

        Parameters
        ----------
        hypothesis : str or Hypothesis
            One line of the language, or matrices.
        statistic : str, optional
            "F", "ats", "wts", "mats", "highdim", "wilks", "pillai", "hotelling", "roy" or "max-t". By default
            F for the means of one response, max-t for several one-sided rows, and ats otherwise.
            A model with a family has "score" (the default), "lr" and "wald"; with random terms, "F" takes
            the place of "score".
        method : str, optional
            Where the p-value comes from: "exact", "permutation", "wild", "parametric", "resample",
            "asymptotic", "box", "box-chi2", "welch", "greenhouse-geisser" or "huynh-feldt", as far as the
            statistic has them. A nonlinear hypothesis has "profile", which fits the model under the null, and
            "delta". A family with an estimated dispersion has "quasi-f".
        matrix : {"canonical", "standardized", "written"}, optional
            Whether the ATS depends on the meaning of the hypothesis alone, is also free of the responses'
            units, or keeps the weights of its rows. By default canonical, unless the units seem to differ.
        n_resamples : int
            The number of replicates, for methods that resample.
        rng : int or numpy.random.Generator
            Their seed.
        confidence : float
            Of the intervals in `Result.estimates`.
        values : mapping, optional
            What the names in braces stand for.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("sepal_* + petal_* ~ 1", hypdsl.datasets.load("iris"))
        >>> round(model.test("tr(V) = {gamma}", values={"gamma": 3}).statistic, 4)
        32.5253
        """
        settings = Settings.of(
            statistic=statistic,
            method=method,
            matrix=matrix,
            n_resamples=n_resamples,
            rng=rng,
            confidence=confidence,
        )
        return Result(run_test(self._record, self._read(hypothesis, values), settings).result)

    def report(self, text: str, *, adjust: str | None = None, **options: Any) -> Report:
        """Test each line of the text.

        Parameters
        ----------
        adjust : {"none", "holm", "bonferroni", "bh", "max-t", "tukey", "dunnett"}, optional
            "tukey" (for `pairwise`), "dunnett" (for `each ... vs`) and the default, Holm's, adjust within
            each family and each level of `by`. Any other that is named covers all the results.
        **options
            As for `test`.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("len ~ C(dose)", hypdsl.datasets.load("toothgrowth"))
        >>> report = model.report("pairwise dose")
        >>> len(report), f"{report[2].p_adjusted:.2g}"
        (3, '1.4e-05')
        """
        values = _values(options.pop("values", None))
        settings = Settings.of(**options)
        with with_notes(self._record.notes):
            lines = read(_text(text), self._record.space, values)
        return Report(run_lines(self._record, lines, settings, adjust))

    def anova(self, *, type: int = 3, **options: Any) -> Report:
        """Test every term, within factors included.

        Parameters
        ----------
        type : {1, 2, 3}
            Each term given those written before it; given all that do not contain it; or on unweighted means.
        **options
            As for `report`.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("Wt ~ Litter * Mother", hypdsl.datasets.load("genotype"))
        >>> round(model.anova(type=2)["Litter"].statistic, 4)
        0.3911
        """
        if isinstance(type, bool) or not isinstance(type, int | np.integer) or type not in (1, 2, 3):
            raise OptionError(f"There is no analysis of variance of type {type!r}.", "Choose from 1, 2 or 3.")
        options.pop("values", None)
        adjust = options.pop("adjust", None)
        return Report(run_anova(self._record, int(type), Settings.of(**options), adjust))

    def means(
        self,
        of: str | None = None,
        *,
        statistic: str | None = None,
        method: str | None = None,
        confidence: float = CONFIDENCE,
        values: Mapping[str, object] | None = None,
    ) -> Means:
        """Adjusted or marginal means, with standard errors, intervals and letters.

        Parameters
        ----------
        of : str, optional
            Such as "dose", "dose by supp" or "Treat at Prewt=90". Other factors are averaged over with equal
            weights, and other covariates stand at their means. By default, every cell.
        statistic, method, confidence, values
            As for `test`: the standard errors and the letters are those of that test.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("Postwt ~ Treat + Prewt", hypdsl.datasets.load("anorexia"))
        >>> model.means("Treat").to_frame()["letters"].to_dict()
        {'CBT': 'ab', 'Cont': 'b', 'FT': 'a'}
        """
        settings = Settings.of(statistic=statistic, method=method, confidence=confidence)
        with with_notes(self._record.notes):
            request = read_means(of, self._record.space, _values(values))
        return Means(run_means(self._record, request, settings))

    def coefficients(
        self, *, statistic: str | None = None, method: str | None = None, confidence: float = CONFIDENCE
    ) -> Coefficients:
        """The coefficients in the formula's coding, with standard errors, intervals and p-values.

        Parameters
        ----------
        statistic, method, confidence
            As for `test`: the standard errors are those of that test.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("Postwt ~ Treat + Prewt", hypdsl.datasets.load("anorexia"))
        >>> model.coefficients().to_frame()["estimate"].round(2).to_dict()
        {'Intercept': 49.77, 'Treat[T.Cont]': -4.1, 'Treat[T.FT]': 4.56, 'Prewt': 0.43}
        """
        settings = Settings.of(statistic=statistic, method=method, confidence=confidence)
        return Coefficients(run_coefficients(self._record, settings))

    @property
    def variance_components(self) -> pd.DataFrame:
        """The variance and SD of each random effect, and of the residuals.

        `icc` is the share of the total variance that lies between the groups of a grouping factor. The
        columns named "corr ..." hold the correlations with the earlier effects of the same term. With a
        family they are on the scale of the link, and there is no residual variance.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("Reaction ~ Days + (Days | Subject)", hypdsl.datasets.load("sleepstudy"))
        >>> model.variance_components.round(2)
              group       term  variance     sd   icc  corr Intercept
        0   Subject  Intercept    612.09  24.74  0.72             NaN
        1   Subject       Days     35.07   5.92   NaN            0.07
        2  Residual               654.94  25.59   NaN             NaN
        """
        if self._record.random_effects is None:
            raise OptionError("This model has no random terms.", "Add one to the formula, such as (1 | id).")
        return self._record.random_effects().components()

    def design_matrix(self) -> patsy.DesignMatrix:
        """X in the formula's coding, with a row for each subject used, or with `covariance` for each value.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("len ~ C(supp, Sum) + dose", hypdsl.datasets.load("toothgrowth"))
        >>> model.design_matrix().design_info.column_names
        ['Intercept', 'C(supp, Sum)[S.OJ]', 'dose']
        """
        if self._record.design is None or not self._record.fit.has_data:
            raise OptionError(
                "This model has no design matrix.",
                "Fit the raw data, without ranks or Surv(). A statsmodels result has model.exog.",
            )
        return design_matrix(self._record.design.frame)

    def power(
        self,
        hypothesis: str | Hypothesis,
        *,
        n: ArrayLike | Mapping[str, ArrayLike] | None = None,
        target: float | None = None,
        alpha: float = 0.05,
        n_simulations: int = SIMULATIONS,
        rng: Seed = 0,
        **options: Any,
    ) -> Power:
        """The chance to reject each line, if this model's means, slopes and covariances are true.

        Parameters
        ----------
        n : int, list of int or mapping, optional
            The subjects in each group. By default the model's. With random terms it counts the levels of the
            first grouping factor, and a mapping such as ``{"subject": 40, "item": 24}`` sets others too.
        target : float, optional
            Find the least sizes, in the same proportions, that have this power.
        n_simulations, rng
            The number of data sets and their seed. The power of F needs none.
        **options
            As for `report`; and `effect`, a factor on the model's departure from the null. With `ranks=True`,
            summaries plan a study that will be tested by ranks.

        Examples
        --------
        >>> import hypdsl
        >>> hypdsl.from_summary(20, [10, 12, 15], 6).power("equal(mu)", target=0.8).sizes
        (29, 29, 29)
        """
        values = _values(options.pop("values", None))
        lines = self._read(hypothesis, None) if isinstance(hypothesis, Hypothesis) else _text(hypothesis)
        simulation = Simulation.of(alpha, n_simulations, rng)
        return power_of(self._record, lines, values, n, target, simulation, options)

    def level(
        self,
        hypothesis: str | Hypothesis,
        *,
        alpha: float = 0.05,
        n_simulations: int = SIMULATIONS,
        rng: Seed = 0,
        **options: Any,
    ) -> Level:
        """How often each test would reject this hypothesis if it were true, on this design.

        Parameters
        ----------
        n_simulations, rng
            The number of data sets, with normal errors and again with skewed ones, and their seed.
        **options
            As for `test`. A `statistic` or a `method` narrows the table to it.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.from_summary([8, 24], [0, 3], [3, 1])
        >>> level = model.level("mu1 = mu2", statistic="F", method="exact")
        >>> f"{level.to_frame().loc[('F', 'exact'), 'normal']:.1f}"
        '0.2'
        """
        values = _values(options.pop("values", None))
        null = self._read(hypothesis, None) if isinstance(hypothesis, Hypothesis) else _text(hypothesis)
        return level_of(self._record, null, values, Simulation.of(alpha, n_simulations, rng), options)

    def __repr__(self) -> str:
        model, space = self._record, self._record.space
        lines = [f"Model: {model.name}" + (f", {count(model.fit.n, model.unit)}" if model.fit.n else "")]
        lines += [f"  {axis.name}: {listing(axis.levels)}" for axis in (*space.between, *space.inner)]
        lines += [f"  {line}" for line in (model.setting, model.caveat) if line]
        slopes = (space.coefficients or space).slopes
        lines += [f"  beta: {listing([slope.name for slope in slopes])}"] if slopes else []
        lines += [f"  {listing(list(map(variance_text, space.variances)))}"] if space.variances else []
        return "\n".join(map(printable, [*lines, *(f"Note: {note}" for note in model.notes)]))

    def _read(self, hypothesis: str | Hypothesis, values: Mapping[str, object] | None) -> LabelledHypothesis:
        if isinstance(hypothesis, Hypothesis):
            return on_space(linear_hypothesis(hypothesis), self._record.space)
        with with_notes(self._record.notes):
            return read_one(_text(hypothesis), self._record.space, _values(values))


def fitted_model(model: Model) -> Basis:
    return model._record


def _text(text: object) -> str:
    if not isinstance(text, str):
        raise OptionError(
            f"The hypothesis is a {type(text).__name__}, not text.",
            "Write it as text, such as 'mu1 = mu2'. For a matrix, pass hypdsl.Hypothesis(H, y) to test().",
        )
    return text


def _values(values: object) -> Mapping[str, object] | None:
    if values is not None and not isinstance(values, Mapping):
        raise OptionError("values is not a mapping.", "Pass a dict from the names in braces to their values.")
    return values
