"""Which parameter a symbol or a phrase is about.

A model with a link has two kinds of mean: `eta` on the scale of the link, which the slopes share, and `mu` on
that of the response. In any other model they are one.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import cast

from hypdsl.core.errors import LanguageError, pointing_at
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.language.naming.cells import split_settings
from hypdsl.language.naming.indexing import item_of, items_of, scale_of
from hypdsl.language.naming.names import factor_text
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import Node


def parameter_of(symbol: str, space: Space) -> Parameter:
    if symbol in ("eta", "beta"):
        return "eta" if space.location == "eta" else "mu"
    return cast(Parameter, symbol)


def phrase_symbol(phrase: Node, space: Space, covariates: Collection[str] = ()) -> str:
    """What stands after `on`, or else the default. A phrase about covariates is about their slopes."""
    scale = scale_of(phrase)
    if scale and space.location == "p":
        raise LanguageError("A model of ranks has relative effects, and no means.", f"Leave out on {scale}.")
    if covariates and scale == "mu" and space.location == "eta":
        name = factor_text(min(covariates))
        raise LanguageError(
            f"The slope of {name} is on the scale of eta. On that of mu it changes from one value to the "
            "next.",
            f"Leave out on mu, or compare the means at two values, as in mu[{name}=1] = mu[{name}=0].",
            phrase.span,
        )
    return "beta" if covariates else scale or space.location


def with_points(scope: Scope, text: Node) -> Scope:
    """No slope carries a predicted mean to other values of the covariates, so θ gains the means there."""
    if not scope.is_predicted:
        return scope
    points: list[dict[str, float]] = []
    for node in text.walk():
        if node.kind in ("reference", "conditions"):
            with pointing_at(node.span):
                is_reference = node.kind == "reference"
                items = (
                    items_of(node, scope) if is_reference else [item_of(part, scope) for part in node.parts]
                )
                settings = split_settings(items, scope.space)[1]
            if settings and settings not in points:
                points.append(settings)
    return replace(scope, space=replace(scope.space, points=tuple(points))) if points else scope
