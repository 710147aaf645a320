"""The options of `fit` that name the weights and the clusters, and the reading of their columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hypdsl.core.errors import DataError, OptionError, Span, parts_of
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.labels import label
from hypdsl.data.tables.levels import Levels, firsts
from hypdsl.data.tables.reader import Reader, RowPlaces
from hypdsl.data.weights import Clusters, Kind, Weights

_MOST_SUBJECTS = 1e15  # a float counts further, but not much
_WIDEST = 1e12  # the ratio of two weights, beyond which the lighter row is lost in rounding


@dataclass(frozen=True)
class Weighting:
    """The kind of weights with the name of their `column`, and the name of the column of clusters."""

    kind: Kind | None = None
    column: str = ""
    cluster: str | None = None

    @classmethod
    def of(cls, precision: object, frequency: object, sampling: object, cluster: object) -> Weighting:
        kinds: dict[Kind, object] = {"precision": precision, "frequency": frequency, "sampling": sampling}
        given = [(kind, _name(f"{kind}_weights", name)) for kind, name in kinds.items() if name is not None]
        if len(given) > 1:
            raise OptionError(
                f"A model takes one kind of weights, not {listing([kind for kind, _ in given])} weights.",
                "Keep one. To combine frequencies with another kind, repeat the rows first.",
            )
        if isinstance(cluster, list | tuple) and 1 < len(cluster) < 5:
            raise OptionError(
                "cluster takes one column.",
                "If the groupings are nested, name the largest, such as the school and not the class. "
                "If they are crossed, use a random term for each: (1 | subject) + (1 | item).",
            )
        kind, column = given[0] if given else (None, "")
        return cls(kind, column, None if cluster is None else _name("cluster", cluster))

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.column, self.cluster) if name]

    @property
    def options(self) -> str:
        """`sampling_weights and cluster`, or nothing."""
        names = [f"{self.kind}_weights"] * bool(self.kind) + ["cluster"] * bool(self.cluster)
        return " and ".join(names)

    def check_beside(self, *, aggregate: object, covariance: object, ranks: bool) -> None:
        """Refuse the other options of `fit` that do not go with these."""
        if self.options and covariance is not None:
            raise OptionError(
                f"covariance does not go with {self.options}.",
                "Leave covariance out, which drops incomplete subjects. To keep them, leave out subject and "
                "within too, put the within factors in the formula, and give the ids or larger units as "
                "the cluster.",
            )
        if ranks and (self.cluster or self.kind not in (None, "frequency")):
            raise OptionError(
                f"ranks does not go with {self.options}, as it needs independent subjects of equal weight.",
                "Leave ranks out, and write the response as rank(y) if only its order counts.",
            )
        if aggregate is not None and self.kind == "frequency":
            raise OptionError(
                "With aggregate, it is unclear whether frequency_weights count trials or subjects.",
                "Average each subject's trials first. The frequencies then count subjects.",
            )

    def check_beside_random_terms(self, span: Span | None) -> None:
        if self.cluster or self.kind == "sampling":
            raise OptionError(
                f"Random terms do not go with {self.options}.",
                "Leave the random terms out, and allow for their largest groups with the cluster option.",
                span,
            )


def _name(option: str, value: object) -> str:
    if not isinstance(value, str) or not value:
        raise OptionError(
            f"{option} must be the name of one column.",
            f'Put the values in the table, and write it as in {option}="name".',
        )
    return value


class WeightedRows:
    """The weight and the cluster of every row of the table. A row without a cluster counts as incomplete."""

    def __init__(self, options: Weighting, reader: Reader) -> None:
        self._options, self._reader = options, reader
        self._clusters = None if options.cluster is None else reader.levels(options.cluster)
        if options.kind:
            column = reader.column(options.column)
            try:
                values = column.numbers()
            except DataError as error:
                raise DataError(parts_of(error).cause, "Weights must be numbers. Check the column.") from None
            if options.kind == "frequency":  # such as 0.07 * 100
                values = np.where(np.abs(values - np.round(values)) < 1e-9, np.round(values), values)
            reader.weights = Weights(options.kind, options.column, values)

    def used(self, complete: RowPlaces) -> RowPlaces:
        """Those of the complete rows whose weight is not 0. A weight that cannot be one is refused."""
        if (weights := self._reader.weights) is None:
            return complete
        rows, values = np.arange(self._reader.size)[complete], weights.values[complete]
        self._check(weights, rows, values)
        if values.all():
            return complete
        if not values.any():
            raise DataError(f"Every weight in {weights.column} is 0.", "Check that it is the right column.")
        self._reader.notes.append(
            f"Left out {count(int((values == 0).sum()), 'row')} whose {weights.column} is 0."
        )
        return np.asarray(rows[values > 0])

    def _check(self, weights: Weights, rows: Array, values: Array) -> None:
        is_frequency, name = weights.kind == "frequency", f"The {weights.kind} weight {weights.column}"
        faults = [
            (np.isnan(values), "missing", "Fill it in, or write 0 to leave the row out."),
            (values < 0, "negative", "A weight must be positive, or 0 to leave the row out."),
            (
                is_frequency & (values % 1 > 0),
                "not a whole number",
                "A frequency counts rows. For the weights of a survey use sampling_weights, and for "
                "inverse variances use precision_weights.",
            ),
        ]
        for is_wrong, what, fix in faults:
            if len(wrong := np.flatnonzero(is_wrong)):
                value = "" if what == "missing" else f" ({label(values[wrong[0]])})"
                others = f", and in {count(len(wrong) - 1, 'other row')}" * (len(wrong) > 1)
                raise DataError(
                    f"{name} is {what} in {self._reader.table.row(rows[wrong[0]])}{value}{others}.", fix
                )
        if is_frequency and values.sum() > _MOST_SUBJECTS:
            raise DataError(f"{name} adds up to more than 10^15 rows.", "Check that it is the right column.")
        if values.any() and values.max() / _WIDEST > (least := values[values > 0].min()):
            raise DataError(
                f"{name} runs from {least:.3g} to {values.max():.3g}, too wide a range to compute with.",
                "Check the extreme weights, and write 0 for a row that should not count.",
            )

    def without_weightless(self, ids: Levels) -> Levels:
        """A subject with the weight 0 is left out, but must not be reported as incomplete."""
        if (weights := self._reader.weights) is None:
            return ids
        return replace(ids, codes=np.where(weights.values == 0, -1, ids.codes))

    def check_constant(self, rows: Array, subjects: Array, ids: Levels | None) -> None:
        """With repeated measures, the weight and the cluster are those of a subject."""
        weights, first = self._reader.weights, rows[firsts(subjects)[subjects]]
        columns = {self._options.column: weights.values} if weights else {}
        if self._options.cluster and self._clusters:
            columns[self._options.cluster] = self._clusters.codes
        for name, values in columns.items():
            if ids and len(changes := rows[values[rows] != values[first]]):
                raise DataError(
                    f"{name} varies within subject {ids.labels[ids.codes[changes[0]]]}, but with the subject "
                    "option a weight or a cluster belongs to a whole subject.",
                    "Give each subject one value, and an id of its own. Or leave out subject and within, "
                    "put the within factors in the formula, and name the ids as the cluster.",
                )

    def weights_at(self, rows: RowPlaces) -> Weights | None:
        return self._reader.weights and self._reader.weights[rows]

    def clusters_at(self, rows: RowPlaces) -> Clusters | None:
        if self._clusters is None or (name := self._options.cluster) is None:
            return None
        clusters = Clusters.of(name, self._clusters.labels, self._clusters.codes[rows])
        if len(clusters.labels) < 2:
            raise DataError(
                f"There are too few clusters: every row has the same {name}.",
                "Name the column whose values are the independent units, such as schools or litters.",
            )
        return clusters
