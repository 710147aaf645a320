"""The power of a planned study, and the level of the tests on one design."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from hypdsl.basis.basis import Basis
from hypdsl.core.errors import LanguageError, OptionError, Span, with_notes
from hypdsl.core.numerics import guarded
from hypdsl.core.printing import printable
from hypdsl.core.wording import listing, suggestion
from hypdsl.display import html, planning, plots, text
from hypdsl.inference.settings import Settings
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.reading import Line, read
from hypdsl.models.ranks import by_ranks
from hypdsl.planning.level import run_level
from hypdsl.planning.power import Request, run_power
from hypdsl.planning.simulation import Simulation
from hypdsl.records.planning import LevelRecord, PowerRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OF_TESTS = ("statistic", "method", "matrix", "n_resamples")


@dataclass(frozen=True, eq=False, repr=False)
class _Simulated:
    _record: PowerRecord | LevelRecord

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of subjects in each group: with several factors, in each of their cells."""
        return self._record.sizes

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error: of the power, where it is 0 if exact, or of a share near α."""
        return self._record.mc_error

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and where the numbers may mislead."""
        return tuple(map(printable, self._record.notes))

    def to_latex(self) -> str:
        """The table, for the booktabs package."""
        return planning.as_latex(self._record)

    def plot(self, ax: Axes | None = None, **options: Unpack[plots.Options]) -> Figure:
        """The power curve, or each test's level beside the nominal band. Options: see `Result.plot`."""
        return planning.figure(self._record, ax, options)

    def __repr__(self) -> str:
        return text.render(planning.view(self._record))

    def _repr_html_(self) -> str:
        return html.render(planning.view(self._record))


@dataclass(frozen=True, eq=False, repr=False)
class Power(_Simulated):
    """What `Model.power` gives."""

    _record: PowerRecord

    @property
    def power(self) -> float:
        """The chance to reject. Of several hypotheses, the least among the false ones, after adjustment."""
        return self._record.power

    @property
    def curve(self) -> pd.DataFrame:
        """`power` and `mc_error` at other sizes: `n` in the smallest group, and `total` in all."""
        return self._record.curve_frame()

    def sentence(self) -> str:
        """The sizes, the power and the test, as a protocol states them."""
        return planning.sentence(self._record)

    def to_frame(self) -> pd.DataFrame:
        """A row for each hypothesis, with its test, `power`, and after an adjustment `power_adjusted`."""
        return self._record.frame()


@dataclass(frozen=True, eq=False, repr=False)
class Level(_Simulated):
    """What `Model.level` gives."""

    _record: LevelRecord

    def to_frame(self) -> pd.DataFrame:
        """The share of true nulls rejected: a row for each statistic and method, the default first."""
        return self._record.frame()


def planning_record(outcome: Power | Level) -> PowerRecord | LevelRecord:
    return outcome._record


def power_of(
    model: Basis,
    lines: str | LabelledHypothesis,
    values: Mapping[str, object] | None,
    n: object,
    target: object,
    simulation: Simulation,
    options: Mapping[str, Any],
) -> Power:
    settings, replicates = _settings(options, ["n", "target", "effect", "adjust"])
    model = _to_be_fitted(model, options)
    if isinstance(lines, str):
        with with_notes(model.notes):
            read(lines, model.space, values)  # a misspelt name gets its suggestion from all the variables
        # The curve reads the text again later, when a notebook's variables may have changed.
        values = {name: values[name] for name in re.findall(r"\w+", lines) if values and name in values}
    request = Request(
        partial(read, lines, values=values) if isinstance(lines, str) else partial(_as_lines, lines),
        n,
        target,
        options.get("effect", 1),
        settings,
        options.get("adjust"),
        replicates,
        simulation,
    )
    with with_notes(model.notes):
        return Power(run_power(model, request))


def _as_lines(hypothesis: LabelledHypothesis, space: object) -> list[Line]:
    return [Line("", (hypothesis,), False, Span("", 0, 0))]


def level_of(
    model: Basis,
    null: str | LabelledHypothesis,
    values: Mapping[str, object] | None,
    simulation: Simulation,
    options: Mapping[str, Any],
) -> Level:
    model = _to_be_fitted(model, options)
    with with_notes(model.notes):
        if isinstance(null, str):
            null, *others = (each for line in read(null, model.space, values) for each in line.hypotheses)
            if others:
                raise LanguageError(
                    f"The level is simulated for one hypothesis, and these are {len(others) + 1:,}.",
                    "Ask for one of them, or join them with ;. For a family, write `no effect of`.",
                    others[0].span,
                )
        return Level(run_level(model, null, *_settings(options, []), simulation))


def _to_be_fitted(model: Basis, options: Mapping[str, Any]) -> Basis:
    with guarded():
        return by_ranks(model) if options.get("ranks") else model


def _settings(options: Mapping[str, Any], others: list[str]) -> tuple[Settings, int | None]:
    """Those of the tests, and the number of replicates if it was given."""
    known = [*others, "alpha", "n_simulations", "rng", *_OF_TESTS, "ranks", "values"]
    for name in options:
        if name not in known:
            raise OptionError(
                f"There is no option called {name} here.",
                f"{suggestion(name, known)}There are {listing(known, 20)}.",
            )
    settings = Settings.of(**{name: options[name] for name in _OF_TESTS if name in options})
    return settings, settings.sampling.count if "n_resamples" in options else None
