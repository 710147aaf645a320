"""What a statsmodels result says of its estimate, read through its attributes so that none is imported."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from hypdsl.core.errors import OptionError
from hypdsl.core.link import IDENTITY, LINKS, Link
from hypdsl.core.numerics import RANK_TOLERANCE, Array, lengths, nonzero_or_one, unit_columns
from hypdsl.data.formula.scale import scale_of
from hypdsl.data.indexes import is_labelled

_ROBUST = ("hc", "hac", "cluster", "nw-", "robust", "bias_reduced")


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The parameters of a result as one vector, equation by equation if there are several.

    Attributes
    ----------
    terms
        The names within one equation.
    equations
        Their names; empty for a single equation.
    order
        For each entry of the vector, its place in the result's own covariance.
    """

    values: Array
    terms: tuple[str, ...]
    equations: tuple[str, ...]
    order: Array

    @property
    def names(self) -> list[str]:
        return [f"{equation}:{term}" for equation in self.equations for term in self.terms] or list(
            self.terms
        )


def is_result(estimate: Any) -> bool:
    return hasattr(estimate, "cov_params") and hasattr(estimate, "params")


def is_a(result: Any, *kinds: str) -> bool:
    """Whether its model is of a class with one of these names."""
    return any(base.__name__ in kinds for base in type(getattr(result, "model", None)).__mro__)


def _family(result: Any) -> str:
    return type(getattr(getattr(result, "model", None), "family", None)).__name__


def is_binomial(result: Any) -> bool:
    return _family(result) == "Binomial" or (is_a(result, "BinaryModel") and not is_a(result, "MNLogit"))


def is_count(result: Any) -> bool:
    return _family(result) in ("Poisson", "NegativeBinomial") or is_a(result, "Poisson", "NegativeBinomial")


def is_robust(result: Any) -> bool:
    return str(getattr(result, "cov_type", "")).lower().startswith(_ROBUST)


def two_outcomes(result: Any) -> list[str]:
    """The event and then the other outcome, if a binomial response has two levels or two columns."""
    names = result.model.endog_names if is_binomial(result) else None
    return list(map(str, names)) if isinstance(names, list) and len(names) == 2 else []


def description(model: Any) -> patsy.DesignInfo | None:
    data = getattr(model, "data", None)
    found = [getattr(data, name, None) for name in ("model_spec", "design_info")]  # from and before 0.15
    return next((design for design in found if isinstance(design, patsy.DesignInfo)), None)


def precisions(result: Any) -> Array:
    """The weights that divide the variance of each row, or the number 1 if there are none."""
    name = "weights" if is_a(result, "WLS", "GEE") else "var_weights"
    weights = getattr(getattr(result, "model", None), name, None)
    return np.asarray(1.0 if weights is None else weights, float)


def frequencies(result: Any) -> Array | None:
    """How many subjects each row stands for, unless it is always one. A row of weight 0 stands for none."""
    given = result.model.freq_weights if is_a(result, "GLM") and not is_a(result, "GEE") else None
    counts = np.asarray(1.0 if given is None else given, float) * (precisions(result) > 0)
    return None if (counts == 1).all() else counts


def exog_names(result: Any) -> list[str]:
    """The names of the columns of the design matrix. Some models append those of their other parameters."""
    names = getattr(getattr(result, "model", None), "exog_names", None)
    return [] if names is None else [names] if isinstance(names, str) else list(map(str, names))


def covariance_of(result: Any) -> Any:
    if is_a(result, "_BayesMixedGLM") and np.ndim(result.cov_params()) == 1:
        raise OptionError(
            "This result has no covariance: variational Bayes takes the coefficients to be independent, "
            "and understates their variances.",
            "Give the model to hypdsl.fit, with its family and a random term such as (1 | group).",
        )
    try:
        return result.cov_params()
    except (TypeError, ValueError, NotImplementedError, np.linalg.LinAlgError) as error:
        raise OptionError(
            f"This result has no covariance: {error}.",
            "Fit it again, with a simpler model or better starting values, and keep its data; or pass cov.",
        ) from None


def coefficients_of(result: Any) -> Coefficients:
    params = result.params
    values = np.atleast_1d(np.asarray(params, float))
    terms = _term_names(result, len(values))
    if values.ndim == 1:
        return Coefficients(values, tuple(terms), (), np.arange(len(values)))
    if not is_a(result, "VAR", "MNLogit", "MultivariateLS"):
        raise OptionError(
            f"This result has a table of parameters, and their order in the covariance of "
            f"{type(result).__name__} is not known.",
            "Pass them as a vector in the order of the covariance's rows, and check one against its .bse.",
        )
    # VAR stacks its table row by row, and the others column by column.
    places = np.arange(values.size).reshape(values.shape, order="C" if is_a(result, "VAR") else "F")
    return Coefficients(values.T.ravel(), tuple(terms), _equations(result, values.shape[1]), places.T.ravel())


def _term_names(result: Any, size: int) -> list[str]:
    params = result.params
    if isinstance(params, pd.Series | pd.DataFrame) and is_labelled(params.index):
        return list(map(str, params.index))
    candidates = [
        getattr(result, "exog_names" if is_a(result, "VAR") else "param_names", None),
        exog_names(result),
        getattr(getattr(getattr(result, "model", None), "data", None), "param_names", None),
    ]
    fitting = (names for names in candidates if names is not None and len(names) == size)
    return list(map(str, next(fitting, [f"b{place + 1}" for place in range(size)])))


def _equations(result: Any, size: int) -> tuple[str, ...]:
    """MNLogit's table numbers its columns from 0, but its covariance and its summary name the outcomes."""
    cov = covariance_of(result)
    names: Any
    if isinstance(cov, pd.DataFrame) and cov.index.nlevels == 2:
        names = cov.index.unique(1 if is_a(result, "VAR") else 0)
    elif is_a(result, "MNLogit"):
        names = np.unique(np.asarray(result.model.data.orig_endog))[1:]
    else:
        names = result.model.endog_names
    return tuple(map(str, names if len(names) == size else range(1, size + 1)))


def residual_df(result: Any) -> Any:
    """None if the result uses the normal distribution."""
    if not getattr(result, "use_t", False):
        return None
    return getattr(result, "df_resid_inference", None) or getattr(result, "df_resid", None)


def barred(result: Any, terms: tuple[str, ...]) -> dict[int, tuple[str, str]]:
    if not is_a(result, "MixedLM"):
        return {}
    return {
        place: (
            f"{terms[place]} is a variance parameter, which MixedLM stores divided by its scale; "
            "and Wald's test does not hold for it.",
            "Test the fixed effects here. For a variance, use hypdsl.fit with a term such as (1 | group).",
        )
        for place in range(result.model.k_fe, len(terms))
    }


def model_variances(result: Any) -> Array | None:
    """Beside a robust covariance, the variances that the model itself implies."""
    if not is_robust(result):
        return None
    if is_a(result, "GEE"):
        return np.diag(np.asarray(result.cov_naive, float))
    unscaled: Any = getattr(result, "normalized_cov_params", None)
    if getattr(getattr(result, "model", None), "exog", None) is None:  # the scale went with the data
        return None
    if np.shape(unscaled) != (np.size(result.params),) * 2 or np.ndim(scale := getattr(result, "scale", 1.0)):
        return None
    variances = np.diag(np.asarray(unscaled, float)) * scale
    return np.where(np.isfinite(variances), variances, 0.0)


def cluster_counts(result: Any) -> list[int]:
    """The number of clusters in each dimension of the clustering; empty if there is none."""
    kind = str(getattr(result, "cov_type", "")).lower()
    if is_a(result, "GEE"):
        return [] if kind == "naive" else [int(result.model.num_group)]
    groups = getattr(result, "cov_kwds", {}).get("groups") if kind == "cluster" else None
    if is_a(result, "PHReg"):
        groups = getattr(result.model, "groups", None)
    if groups is None:
        return []
    table = np.asarray(groups)
    return [len(pd.unique(column)) for column in table.reshape(len(table), -1).T]


def open_directions(result: Any, coefficients: Coefficients) -> Array | None:
    """What a rank-deficient design leaves open, although the fit reports numbers: coefficients × directions.

    None if the design is not known.
    """
    exog: Any = getattr(getattr(result, "model", None), "exog", None)
    terms = coefficients.terms
    if np.ndim(exog) != 2 or is_a(result, "VAR") or not np.isfinite(exog := np.asarray(exog, float)).all():
        return None
    places = design_places(result, terms)
    if places is None:
        return None
    if (counts := frequencies(result)) is not None:
        exog = exog[counts > 0]
    _, singular, right = np.linalg.svd(np.linalg.qr(unit_columns(exog), mode="r"))
    rank = np.count_nonzero(singular > RANK_TOLERANCE * singular[0])
    null = np.zeros((len(terms), len(right) - rank))
    null[places] = (
        np.where(np.abs(right[rank:].T) > 1e-12, right[rank:].T, 0)
        / nonzero_or_one(lengths(exog, 0))[:, None]
    )
    return np.kron(np.eye(len(coefficients.equations) or 1), null)


def design_places(result: Any, terms: tuple[str, ...]) -> list[int] | None:
    """The place among the terms of each column of the design matrix, if each has one."""
    width = np.shape(result.model.exog)[1]
    if width == len(terms):
        return list(range(width))
    original = getattr(getattr(result.model, "data", None), "orig_exog", None)
    is_named = isinstance(original, pd.DataFrame) and original.shape[1] == width
    names = (
        list(map(str, original.columns)) if original is not None and is_named else exog_names(result)[:width]
    )
    if is_a(result, "GenericZeroInflated"):
        return list(range(result.model.k_inflate, result.model.k_inflate + width))
    return [terms.index(name) for name in names] if len(names) == width and set(names) <= set(terms) else None


def effect_places(result: Any, terms: tuple[str, ...]) -> set[int]:
    """The terms that are differences or slopes, and neither an intercept nor a further parameter."""
    model: Any = getattr(result, "model", None)
    exog: Any = getattr(model, "exog", None)
    places = design_places(result, terms) if np.ndim(exog) == 2 else None
    constant = getattr(getattr(model, "data", None), "const_idx", None)
    if places is None or (constant is None and getattr(model, "k_constant", None)):  # as in 0 + g
        return set()
    return {place for column, place in enumerate(places) if column != constant}


def link_of(result: Any) -> tuple[Link, str]:
    """The scale of the linear predictor, and its description unless it is that of the formula's response."""
    model = getattr(result, "model", None)
    if is_a(result, "MNLogit"):
        return Link("logit", ratio="odds ratio"), "log odds against the first outcome"
    if is_a(result, "PHReg"):
        return Link("log", ratio="hazard ratio"), "log hazard"
    if is_a(result, "CountModel", "ConditionalPoisson"):
        return replace(LINKS["log"], ratio="rate ratio"), "log link"
    link = getattr(getattr(model, "family", model), "link", None)
    name = "" if link is None else type(link).__name__.lower()
    if name == "identity" or is_a(result, "RegressionModel", "MixedLM", "RLM", "MultivariateLS"):
        scale = scale_of(str(getattr(model, "formula", "")))
        return (Link(scale.name) if is_a(result, "QuantReg") and scale != IDENTITY else scale), ""
    if not name:
        return Link("linear predictor"), "linear predictor"
    scale = LINKS.get("inverse" if name == "inversepower" else name, Link(name))
    if name == "log" and (is_binomial(result) or is_count(result)):
        scale = replace(scale, ratio="risk ratio" if is_binomial(result) else "rate ratio")
    return scale, f"{name} link"
