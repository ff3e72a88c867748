"""Which series and shocks a result shows, in which units, and under which labels."""

import dataclasses
import functools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from jaxdsge.analysis.result import Axis
from jaxdsge.arrays import Array, ArrayLike, at, tree, xp
from jaxdsge.dynamics.sample import Observations, Sample, all_series
from jaxdsge.errors import DataError, JaxdsgeError, ModelError, unknown_name
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model, Reporting
from jaxdsge.model.arguments import require_model
from jaxdsge.model.filtering import at_order
from jaxdsge.model.periods import PERIODS_PER_YEAR

Names = str | Sequence[str] | None
Units = Literal["model", "reported", "four-quarter"]
Population: TypeAlias = float | pd.Series | None  # the change in its log in each period
Groups = bool | Mapping[str, str | Sequence[str]]
KINDS = ("observables", "pseudo_observables", "variables")
INTERACTION = "interaction"  # the last part of a decomposition, where the effects of shocks do not add up
_PERIOD = {"quarterly": "quarter", "monthly": "month", "annual": "year"}


def of_order(model: Model, order: int | None) -> Model:
    """The model at the order of a result, by default its own."""
    return at_order(require_model(model), order)


def chosen_names(kind: str, names: Names, known: Sequence[str]) -> tuple[str, ...]:
    """`names` without repeats, after checking them; all that are known if it is None."""
    if not isinstance(names, Iterable | None):
        raise ModelError(f"Name the {kind} in a text or a list of texts, not as {names!r}.")
    chosen = tuple(dict.fromkeys(known if names is None else [names] if isinstance(names, str) else names))
    for name in set(chosen) - set(known):
        raise ModelError(unknown_name(kind, name, dict.fromkeys(known)))
    if not chosen:
        raise ModelError(f"Name at least one {kind}.")
    return chosen


def shock_groups(model: Model, groups: Groups, taken: Sequence[str]) -> tuple[tuple[str, ...], np.ndarray]:
    """The groups' names and their members (shock, group). A shock in no group stands alone."""
    given = (model.shock_groups if groups else {}) if isinstance(groups, bool | np.bool_ | None) else groups
    if not isinstance(given, Mapping):
        raise ModelError("groups is True, False or a dict such as {'supply': ['z_sh', 'g_sh']}.")
    members = [
        (str(name), chosen_names("shock", shocks, model.shocks)) for name, shocks in given.items() if shocks
    ]
    members += [(shock, (shock,)) for shock in model.shocks if all(shock not in m for _, m in members)]
    names = (*(name for name, _ in members), *taken)
    matrix = np.array([[shock in shocks for _, shocks in members] for shock in model.shocks], float)
    for row in np.flatnonzero(matrix.sum(axis=1) > 1):
        raise ModelError(f"Shock {model.shocks[row]!r} is in more than one group. Keep it in one.")
    for name in (name for name in names if names.count(name) > 1):
        raise ModelError(f"Two parts of the decomposition are called {name!r}. Rename the group.")
    return names, matrix


@tree.register_static
@dataclasses.dataclass(frozen=True)
class SeriesRows:
    """What compiled code needs of a `Selection`. It is plain data, so that equal models share that code."""

    positions: tuple[int, ...]  # among the series of `full_system`
    counts: tuple[int, ...]  # of each of the `KINDS`
    units: Units
    rules: tuple[Reporting, ...]  # of the observables and pseudo-observables
    spans: tuple[int, ...]  # of the same
    periods_per_year: int
    presample: int

    @property
    def rows(self) -> np.ndarray:
        return np.array(self.positions)

    def reported(self, values: Array, population: ArrayLike = 0.0) -> Array:
        """`values` (time, series, ...) in the chosen units."""
        if self.units == "model":
            return values
        pairs = list(zip(self.rules, self.spans, strict=True))
        for rule, span in dict.fromkeys(pair for pair in pairs if pair[0] != Reporting()):
            columns = np.flatnonzero([(rule, span) == other for other in pairs])
            changed = rule.apply(
                values[:, columns],
                population,
                year_on_year=self.units == "four-quarter",
                periods_per_year=self.periods_per_year,
                span=span,
            )
            values = at(values)[:, columns].set(changed)
        return values

    def data(self, observations: Observations, past: int, periods: int) -> Array:
        """(time, series): the `past` rows of the observations under these series; NaN elsewhere and later."""
        matches = observations.rows == self.rows[:, None]
        values = xp.where(matches.any(axis=1), observations.y[:past, matches.argmax(axis=1)], xp.nan)
        return xp.pad(values, ((0, periods - past), (0, 0)), constant_values=xp.nan)

    def split(self, values: Array, suffix: str = "") -> dict[str, Array]:
        """`values` (time, series, ...) as one array for each kind."""
        parts = xp.split(values, np.cumsum(self.counts[:2]), axis=1)
        return {kind + suffix: part for kind, part in zip(KINDS, parts, strict=True)}


@dataclasses.dataclass(frozen=True)
class Selection:
    """The chosen names of each of the `KINDS`, and their units."""

    model: Model
    names: tuple[tuple[str, ...], ...]
    units: Units
    deviations: bool = False  # of the variables

    @classmethod
    def of(cls, model: Model, series: Names, units: Units = "model", deviations: bool = False) -> "Selection":
        require_model(model)
        if units not in get_args(Units):
            raise JaxdsgeError(unknown_name("units", units, get_args(Units)))
        chosen = chosen_names("series", series, all_series(model))
        kinds = [getattr(model, kind) for kind in KINDS]
        names = kinds if series is None else [tuple(n for n in chosen if n in kind) for kind in kinds]
        if units == "four-quarter":
            _require_growth_rates(model, () if series is None else chosen)
        return cls(model, tuple(names), units, deviations)

    @property
    def rows(self) -> np.ndarray:
        rows, first = [], 0
        for kind, names in zip(KINDS, self.names, strict=True):
            known = getattr(self.model, kind)
            rows += [first + known.index(name) for name in names]
            first += len(known)
        return np.array(rows)

    @functools.cached_property
    def plain(self) -> SeriesRows:
        model, counts = self.model, tuple(map(len, self.names))
        rules = tuple(model.observable(name).reverse for names in self.names[:2] for name in names)
        spans = tuple(model.span_of(name) for names in self.names[:2] for name in names)
        per_year = PERIODS_PER_YEAR[model.frequency]
        return SeriesRows(
            tuple(self.rows.tolist()),
            counts,
            self.units,
            rules,
            spans,
            per_year,
            model.presample,
        )

    def axes(
        self, first: Axis, *last: Axis, suffix: str = "", per_capita: bool = True
    ) -> dict[str, tuple[Axis, ...]]:
        """The axes of the arrays of `split`; `per_capita` says that population growth was left out."""
        middles = self.series_axes(per_capita)
        return {kind + suffix: (first, middle, *last) for kind, middle in zip(KINDS, middles, strict=True)}

    def series_axes(self, per_capita: bool = True) -> list[Axis]:
        if not per_capita and self.units == "model":
            raise JaxdsgeError(
                'population has no effect in model units. Add units="reported", or leave it out.'
            )
        axes = []
        for kind, names in zip(KINDS, self.names, strict=True):
            labels = [
                self._variable_label(name) if kind == "variables" else self._label(name, per_capita)
                for name in names
            ]
            axes.append(Axis(kind[:-1], names, *zip(*labels, strict=True)))
        return axes

    def _variable_label(self, name: str) -> tuple[str, str]:
        what = "deviation from steady state" if self.deviations else "level"
        return name, "log " * (name in self.model.log_variables) + what

    def _label(self, name: str, per_capita: bool) -> tuple[str, str]:
        series = self.model.observable(name)
        rule, title = series.reverse, series.description or name
        if rule.per_capita and per_capita:
            title += ", per head"
        if rule.kind != "level" and self.units == "four-quarter":
            return title, "per cent on a year earlier"
        if rule == Reporting() or self.units != "model":
            return title, series.units or ("level" if rule.kind == "level" else "per cent a year")
        if rule.kind == "log_level":
            return name, f"{100 / rule.scale:g} times the log"
        frequency = series.frequency or self.model.frequency
        per_year, period = PERIODS_PER_YEAR[frequency], _PERIOD[frequency]
        if rule.kind == "growth":
            known = {1 / per_year: "per cent a year", 1.0: f"per cent a {period}"}
            return title, known.get(rule.scale, "level, model units")
        if rule.scale == per_year and series.units.endswith("a year"):
            return title, series.units.removesuffix("year") + period
        return title, "level, model units"


def filled(values: Array, fitted: Array) -> Array:
    return xp.where(xp.isnan(values), fitted, values)


def observed_columns(sample: Sample, series: Names, lack: str) -> tuple[tuple[str, ...], np.ndarray]:
    """These observables, by default all with data, and their columns. `lack` words one without data."""
    names = chosen_names("observable", sample.series if series is None else series, sample.model.observables)
    if unread := [name for name in names if name not in sample.series]:
        raise DataError(f"The data have no value of {unread[0]}{lack}. Leave it out of series.")
    return names, np.array([sample.series.index(name) for name in names])


def _require_growth_rates(model: Model, named: Sequence[str]) -> None:
    """Only a series' `Reporting` says whether it is a rate, which stays as it is, a growth rate or a log."""
    series = model.observables + model.pseudo_observables
    unknown = [name for name in named if name not in series]
    if all(model.observable(name).reverse.kind == "level" for name in series):
        unknown = list(named or series or model.variables)
    if unknown:
        raise ModelError(
            f"Four-quarter units need to know what a series measures, and {model.name} does not say that of "
            f"{', '.join(unknown[:5])}. Use model units, with a variable such as y - y(-4) for the change; "
            "or declare a series, as in Observable(name, reverse=Reporting('log_level'))."
        )


def population_path(population: Population, dates: pd.Index, first: int) -> np.ndarray:
    """Population growth at `dates`, needed from row `first` on; past its end the last value is held."""
    if population is None or isinstance(population, numbers.Real):
        path = np.full(len(dates), population or 0.0, float)
    elif isinstance(population, pd.Series) and population.index.is_unique and population.notna().any():
        if population.index.dtype != dates.dtype:
            raise DataError("Date the population like the data, as jaxdsge.data.population_growth does.")
        known = population.dropna().sort_index()
        path = np.where(dates > known.index[-1], known.iloc[-1], known.reindex(dates))
    else:
        raise DataError("population is a number, or a dated Series from jaxdsge.data.population_growth.")
    for row in first + np.flatnonzero(np.isnan(path[first:])):
        raise DataError(f"The population has no growth rate for {dates[row]}. Start its levels earlier.")
    if np.any(np.abs(path) > 0.1):
        raise DataError(
            "population is the change in log population in a period, such as 0.003, not a level or per "
            "cent. jaxdsge.data.population_growth computes it from levels."
        )
    return path
