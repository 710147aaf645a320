"""How the measurements of a subject lie in the table: in several rows (long) or in several columns (wide)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.wording import choose, suggestion
from hypdsl.data.formula.parsing import Formula
from hypdsl.data.formula.variables import Variable
from hypdsl.data.tables.levels import Levels
from hypdsl.data.tables.table import Table

AGGREGATES = ("mean", "median")


@dataclass(frozen=True)
class Arrangement:
    """The options of `fit` for repeated measures.

    Attributes
    ----------
    subject
        The column of ids.
    within
        The factors that vary within a subject: columns of long data, or new names for wide data.
    aggregate
        How several rows of a subject in one cell become one value.
    """

    subject: str | None = None
    within: tuple[str, ...] = ()
    aggregate: str | None = None

    @classmethod
    def of(cls, subject: object, within: object, aggregate: object = None) -> Arrangement:
        if subject is not None and not isinstance(subject, str):
            raise OptionError("subject must be the name of one column.", 'Write it as in subject="id".')
        given = [] if within is None else list(within) if isinstance(within, list | tuple) else [within]
        names = tuple(name for name in given if isinstance(name, str) and name)
        if len(names) < len(given):
            raise OptionError(
                "within must be a name or a list of names.", 'Write it as in within=["drug", "time"].'
            )
        if len({subject, *names}) <= len(names):
            raise OptionError("subject and within name the same column twice.", "Name each column once.")
        if aggregate is None:
            return cls(subject, names, None)
        if subject is None:
            raise OptionError(
                "The aggregate option is given, but nothing says which rows belong to the same subject.",
                "Name the column of ids with the subject option.",
            )
        return cls(subject, names, choose(aggregate, AGGREGATES, "aggregate"))

    def variables(self, formula: Formula) -> list[Variable]:
        """Those of the right side, without the within factors."""
        for each in chain(*formula.nuisance.products):
            if each.name in self.within:
                raise DataError(
                    f"{each.name} is a within factor, so it cannot stand after the |.",
                    "Leave it out: the within option already adds it to the model.",
                    each.span,
                )
        for each in formula.variables:
            if self.subject in each.columns:
                raise DataError(
                    f"{self.subject} is the subject, so it cannot be a term.", "Remove it here.", each.span
                )
        return [each for each in formula.variables if each.source or each.name not in self.within]

    def is_long(self, table: Table, ids: Levels | None, responses: Sequence[str]) -> bool:
        """Whether `within` names columns, as opposed to the axes that the responses form."""
        if not self.within:
            return False
        may_be_wide = len(responses) > 1 and not any(map(table.has, self.within))
        if ids is None and not may_be_wide:
            raise DataError(
                "The within option is given, but nothing says which rows belong to the same subject.",
                "For long data, name the column of ids with the subject option. For wide data, put several "
                "responses before the ~, and give within names that are not columns.",
            )
        if not may_be_wide or ids is None or ids.counts.max(initial=0) < 2:
            return not may_be_wide
        # Wide data have several rows for a subject only if these are trials. Or a name may be misspelt.
        others = set(table.names()).difference(responses)
        return not self.aggregate or any(suggestion(name, others) for name in self.within)
