"""Whether a line about an outside model speaks of its own coefficients, or of its means and slopes.

`beta[x]` and `no effect of x` concern the coefficient that the other program calls x, whose meaning may
depend on the coding. `beta[x, a]`, `mu` and the other phrases are about the means and slopes, which
do not.
"""

from __future__ import annotations

from hypdsl.core.errors import LanguageError
from hypdsl.core.space import Space
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.naming.cells import numeric_terms
from hypdsl.language.naming.indexing import find_factor, find_name, symbol_of
from hypdsl.language.parsing.syntax import SENTENCES, Node


def space_of(line: Node, space: Space) -> Space:
    """`space`, or `space.coefficients` if the line is about those."""
    if space.coefficients is None:
        return space
    coefficients = [slope.name for slope in space.coefficients.slopes]
    common_slopes = [slope.name for slope in space.slopes if not slope.axes]
    of_means: list[Node] = []
    of_coefficients: list[Node] = []
    of_either: list[Node] = []
    for node in line.walk():
        if node.kind in SENTENCES:
            names = [part.name for part in node.inside("term")]
            is_coefficient = len(names) == 1 and _is_among(names[0], coefficients)
            if not is_coefficient or (_is_term(names[0], space) and not _is_bare(node)):
                of_means.append(node)
            elif _is_plain_slope(names[0], space):
                of_either.append(node)
            else:
                of_coefficients.append(node)
        elif node.kind == "reference" and (symbol_of(node)[0] != "beta" or len(node.parts) > 2):
            of_means.append(node)
        elif node.kind == "reference":
            name = node.parts[1].parts[-1].name if len(node.parts) == 2 else ""
            if not _is_among(name, coefficients) and _is_slope(name, space):
                of_means.append(node)
            elif not (_is_among(name, coefficients) and _is_among(name, common_slopes)):  # else it is both
                of_coefficients.append(node)
    if of_means and of_coefficients:
        raise LanguageError(
            f"{of_coefficients[0].text} is about the model's own coefficients, and cannot stand in one "
            "hypothesis with its means.",
            "Put each on its own line. Beside means, the slope of x in a group is beta[x, level].",
            of_coefficients[0].span,
        )
    return space if of_means or (of_either and not of_coefficients) else space.coefficients


def coding_notes(line: Node, space: Space) -> list[str]:
    """For a line about the coefficients: `no effect of x` is not the average slope if x interacts."""
    names = [part.name for node in line.walk() if node.kind in SENTENCES for part in node.inside("term")]
    return [
        f"This tests the model's coefficient of {name}. As {name} interacts, that is its slope where the "
        "other terms are coded 0, such as in the reference group. anova tests its average slope."
        for name in names
        if _is_term(name, space) and not _is_plain_slope(name, space)
    ]


def _is_bare(sentence: Node) -> bool:
    return sentence.kind == "effect" and not sentence.inside("conditions") and not sentence.inside("strata")


def _is_plain_slope(name: str, space: Space) -> bool:
    """Whether it is one slope for all groups, and at all values of the other covariates."""
    slopes = [slope for slope in space.slopes if _is_among(name, list(slope.covariates))]
    return len(slopes) == 1 and not slopes[0].axes


def _is_among(name: str, known: list[str]) -> bool:
    return find_name(name, known) is not None


def _is_term(name: str, space: Space) -> bool:
    return find_factor(name, [*(axis.name for axis in all_axes(space)), *numeric_terms(space)]) is not None


def _is_slope(name: str, space: Space) -> bool:
    terms = [":".join(slope.covariates) for slope in space.slopes]
    return _is_among(name, list(dict.fromkeys([*terms, *(slope.name for slope in space.slopes)])))
