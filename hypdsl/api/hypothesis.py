"""Hypotheses as matrices, apart from any data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from hypdsl.algebra.comparison import Comparison
from hypdsl.algebra.hypothesis import LinearHypothesis
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array
from hypdsl.core.printing import printable
from hypdsl.display import html, text, views
from hypdsl.language import standalone
from hypdsl.language.hypotheses.labelled import labelled


class Hypothesis:
    """The null hypothesis H θ = y.

    Parameters
    ----------
    H : array or sparse matrix
        One row for each equation. A vector is one row.
    y : array, optional
        One value for each row; zeros by default.

    Examples
    --------
    >>> import hypdsl
    >>> hypothesis = hypdsl.Hypothesis([[1, -1, 0], [0, 1, -1], [1, 0, -1]])
    >>> hypothesis.rank, hypothesis.companion().H.shape
    (2, (2, 3))
    """

    def __init__(self, H: ArrayLike, y: ArrayLike | None = None) -> None:
        self._record = LinearHypothesis.of(H, y)

    @property
    def H(self) -> Array:
        """The matrix, with its rows in the written order. It is written out on demand.

        For a nonlinear hypothesis that has met a model, it is the Jacobian at the estimate.
        """
        return self._record.H

    @property
    def y(self) -> Array:
        """The right-hand side."""
        return self._record.y

    @property
    def rank(self) -> int:
        """The number of independent rows."""
        return self._record.rank

    def companion(self) -> Hypothesis:
        """The same hypothesis with the fewest rows and the same ATS, ATS_s and ATS_F.

        Examples
        --------
        >>> import hypdsl
        >>> hypdsl.Hypothesis([[3, -3], [4, -4]], [3, 4]).companion().H.round(12)
        array([[ 5., -5.]])
        """
        return as_hypothesis(self._record.companion())

    def canonical(self) -> Hypothesis:
        """The same hypothesis with orthonormal rows. Its ATS depends on the solution set alone.

        Examples
        --------
        >>> import hypdsl
        >>> hypdsl.Hypothesis([[3, 4]], [10]).canonical().H
        array([[0.6, 0.8]])
        """
        return as_hypothesis(self._record.canonical())

    def orthogonal(self, n: ArrayLike) -> Hypothesis:
        """The same hypothesis with rows that are orthogonal for groups of sizes `n`.

        Each row is the written one less its projection on those before it, in small whole numbers where
        possible.

        Examples
        --------
        >>> import hypdsl
        >>> hypdsl.parse("mu1 = mu2 = mu3").orthogonal([2, 3, 4]).H
        array([[ 1., -1.,  0.],
               [ 2.,  3., -5.]])
        """
        return as_hypothesis(self._record.orthogonal(n))

    def compare(self, other: Hypothesis) -> Comparison:
        """Whether two matrices give the same hypothesis, the same ATS and the same standardized ATS.

        Returns
        -------
        Comparison
            `same_hypothesis`, `same_ats`, `same_standardized`, `scale` and `shift`.

        Examples
        --------
        >>> import hypdsl
        >>> comparison = hypdsl.parse("2 mu1 = 2 mu2").compare(hypdsl.parse("mu1 = mu2"))
        >>> comparison.same_ats, comparison.same_standardized, round(comparison.scale, 9)
        (False, True, 4.0)
        """
        if not isinstance(other, Hypothesis):
            raise OptionError(
                "Only a Hypothesis can be compared with this one.", "Use hypdsl.parse or hypdsl.Hypothesis."
            )
        return self._record.compare(other._record)

    def __str__(self) -> str:
        return printable(labelled(self._record).text)

    def __repr__(self) -> str:
        return text.render(views.of_hypothesis(self._record))

    def _repr_html_(self) -> str:
        return html.render(views.of_hypothesis(self._record))


def as_hypothesis(record: LinearHypothesis) -> Hypothesis:
    hypothesis = Hypothesis.__new__(Hypothesis)
    hypothesis._record = record
    return hypothesis


def linear_hypothesis(hypothesis: object) -> LinearHypothesis:
    if not isinstance(hypothesis, Hypothesis):
        raise OptionError(
            f"This takes a Hypothesis, and a {type(hypothesis).__name__} is not a Hypothesis.",
            "Use hypdsl.parse or hypdsl.Hypothesis.",
        )
    return hypothesis._record


def parse(
    text: str,
    *,
    groups: int | Sequence[int] | None = None,
    responses: int = 1,
    values: Mapping[str, object] | None = None,
) -> Hypothesis:
    """Turn the text of one hypothesis into H and y, without data.

    Parameters
    ----------
    text : str
        One hypothesis. Levels are positions from 1.
    groups : int or tuple of int, optional
        The number of levels of one factor, called `group`, or of several, called `A`, `B`, ...
        By default, as few as the text needs.
    responses : int
        The number of responses of each subject. Their axis is called `response`.
    values : mapping, optional
        What the names in braces stand for.

    Returns
    -------
    Hypothesis

    Examples
    --------
    >>> import hypdsl
    >>> hypdsl.parse("mu1 = mu2 = mu3").H
    array([[ 1., -1.,  0.],
           [ 0.,  1., -1.]])
    >>> hypothesis = hypdsl.parse("tr(V) = {gamma}", responses=2, values={"gamma": 3})
    >>> hypothesis.H, hypothesis.y
    (array([[1., 0., 1.]]), array([3.]))
    """
    return as_hypothesis(standalone.parse(text, groups=groups, responses=responses, values=values))
