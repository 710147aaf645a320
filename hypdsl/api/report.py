"""Several results, side by side."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from hypdsl.api.result import Result
from hypdsl.core.errors import OptionError
from hypdsl.core.printing import printable
from hypdsl.core.wording import count, listing, suggestion
from hypdsl.display import html, latex, plots, text, views
from hypdsl.records import frames
from hypdsl.records.result import ReportRecord, ResultRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class UnknownLabel(OptionError, KeyError):
    pass


class UnknownPosition(OptionError, IndexError):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Results by label and by position. Iterating gives the results.

    Attributes
    ----------
    notes : tuple of str
        What concerns the report as a whole. Each result has its own notes too.

    Examples
    --------
    >>> import hypdsl
    >>> model = hypdsl.fit("len ~ supp * C(dose)", hypdsl.datasets.load("toothgrowth"))
    >>> report = model.anova()
    >>> len(report), round(report["supp:dose"].pvalue, 4)
    (3, 0.0219)
    """

    _record: ReportRecord

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(printable, self._record.notes))

    @cached_property
    def _results(self) -> tuple[Result, ...]:
        return tuple(map(Result, self._record.results))

    def __len__(self) -> int:
        return len(self._record.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results)

    def __contains__(self, label: object) -> bool:
        return isinstance(label, str) and bool(self._labelled(label))

    def __getitem__(self, key: int | str) -> Result:
        if not isinstance(key, str | Integral | slice):
            raise UnknownLabel(f"{key!r} is neither a label nor a position.", "Give text or a whole number.")
        if not isinstance(key, str):
            try:
                return self._results[key]
            except IndexError:
                cause = f"There is no result {key} among {count(len(self), 'result')}."
                raise UnknownPosition(cause, "Positions start at 0.") from None
        matches = self._labelled(key)
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise UnknownLabel(f"{len(matches)} results are called {key!r}.", "Ask for one by its position.")
        for term, why in self._record.untestable.items():
            if self._key(term) == self._key(key):
                raise UnknownLabel(f"{term} cannot be tested.", why)
        labels = [result.label for result in self]
        raise UnknownLabel(
            f"No result is called {key!r}.", f"{suggestion(key, labels)}There are {listing(labels)}."
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each result. An analysis of variance by F tests adds `SS`, `MS` and the residuals.

        Examples
        --------
        >>> import hypdsl
        >>> model = hypdsl.fit("weight ~ feed", hypdsl.datasets.load("chickwts"))
        >>> model.anova().to_frame()["SS"].round(1).to_dict()
        {'feed': 231129.2, 'Residual': 195556.0}
        """
        return frames.of_report(self._record)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each equation: its estimate, standard error, degrees of freedom and intervals.

        `lower` and `upper` are for the row alone. `lower_adjusted` and `upper_adjusted` hold for the whole
        family at once, and are NaN unless `adjust` is "tukey", "dunnett", "max-t" or "bonferroni".
        """
        if self._record.sets:
            raise AttributeError("Tests of sets have no estimates. Each result has its .variables.")
        return frames.of_all_estimates(self._record.results)

    def sentence(self) -> str:
        """Each result as a paper states it, in APA style, on a line of its own after its label."""
        return "\n".join(f"{printable(result.label)}: {result.sentence()}" for result in self)

    def plot(
        self, kind: str | None = None, ax: Axes | None = None, **options: Unpack[plots.Options]
    ) -> Figure:
        """A matplotlib figure, with the options of `Result.plot`. A family is drawn as a forest plot."""
        return plots.draw(self._record.results, kind, ax, options)

    def to_latex(self) -> str:
        """The results as a LaTeX table, for the booktabs package."""
        return latex.of_report(self._record)

    def __repr__(self) -> str:
        return text.render(views.of_report(self._record))

    def _repr_html_(self) -> str:
        return html.render(views.of_report(self._record))

    def _labelled(self, label: str) -> list[Result]:
        exact = [result for result in self if label in (result.label, printable(result.label))]
        pairs = zip(self, self._record.results, strict=True)
        return exact or [result for result, record in pairs if self._key(label) in self._keys(record)]

    def _keys(self, record: ResultRecord) -> list[object]:
        member = getattr(record.hypothesis, "member", None)
        return [self._key(label) for label in (record.label, member and member.typed_label) if label]

    def _key(self, label: str) -> object:
        """Spaces never matter, nor does the order of the factors in a term."""
        packed = "".join(label.split())
        if self._record.type is None:
            return packed
        parts = (part[2:-1] if part.startswith("C(") else part for part in packed.split(":"))
        return sorted(part.strip("`") for part in parts)


def report_record(report: Report) -> ReportRecord:
    return report._record
