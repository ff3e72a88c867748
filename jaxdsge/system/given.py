"""Shocks and starting states as a user gives them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxdsge.arrays import Array, is_known, tree, xp
from jaxdsge.errors import JaxdsgeError, ModelError, unknown_name
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.dataset import MAX_PERIODS
from jaxdsge.model.periods import dates_from, frequency_of, to_period
from jaxdsge.system.full_system import carried_states, carried_variables
from jaxdsge.system.layout import Layout, full_layout
from jaxdsge.system.timeline import Phase

# An array (time, shock); some shocks' paths by name; or "file" for a .mod file's shocks(surprise),
# which an entry point replaces by those paths.
Shocks: TypeAlias = EitherArray | Mapping[str, Any] | pd.DataFrame | list[Any] | str
# By variable, its value in the period before the first.
Initial: TypeAlias = Mapping[str, Any] | pd.Series | None


def _numbers(values: object, what: str) -> Any:
    try:
        if not all(map(is_known, tree.leaves(values))):
            return xp.array(values, float)
        if np.isfinite(array := np.asarray(values, float)).all():
            return array
    except (TypeError, ValueError):
        pass
    raise JaxdsgeError(f"{what} must be finite numbers.")


def named_paths(model: Model, shocks: Mapping[str, Any] | pd.DataFrame) -> dict[str, Any]:
    """The paths that were given, in the order of the model's shocks. A name that is no shock is refused."""
    for name in shocks:
        if name not in model.shocks:
            raise ModelError(unknown_name("shock", name, model.shocks))
    return {name: shocks[name] for name in model.shocks if name in shocks}


def usual_levels(model: Model) -> np.ndarray:
    """By shock, the level at which the model is solved. It is zero, except for a .mod file's varexo_det."""
    return np.array([model.shock_levels.get(name, 0.0) for name in model.shocks])


def is_named(shocks: Shocks | None, name: str) -> bool:
    """Whether `shocks` has a path for this one, as an array has for all."""
    if isinstance(shocks := as_pandas(shocks), Mapping | pd.DataFrame):
        return name in shocks
    return not isinstance(shocks, str | None)


def is_labelled(values: object) -> bool:
    """Whether a path says when each value falls. A Series that is only numbered from 0 does not."""
    if isinstance(values, pd.Series):
        return not values.index.equals(pd.RangeIndex(len(values)))
    return isinstance(values, Mapping)


def as_pandas(values: Any) -> Any:
    """An xarray object keeps its labels."""
    return values.to_pandas() if type(values).__module__.startswith("xarray") else values


def row_among(dates: pd.Index, date: Any, what: str) -> int:
    """The position of `date` among `dates`; without dates it is a row's number."""
    label = to_period(date, frequency_of(dates[0])) if isinstance(dates, pd.PeriodIndex) else date
    if isinstance(label, str) and label.isdecimal():
        label = int(label)
    if not isinstance(label, int | np.integer | pd.Period) or label not in dates:
        raise JaxdsgeError(f"{what} is {date}, which is not from {dates[0]} to {dates[-1]}.")
    return int(np.flatnonzero(dates == label)[0])


def in_order(name: str, values: Any, dates: pd.Index, gap: float) -> Any:
    """A labelled path as a list from the first of the `dates`, with `gap` where it has no value."""
    if not is_labelled(values := as_pandas(values)):
        return values
    rows = {}
    for date, value in values.items():
        is_period = isinstance(date, pd.Period) or (isinstance(date, str) and "q" in date.lower())
        written = "annual" if re.fullmatch(r"\d{4}[yaYA]?", str(date)) else is_period and frequency_of(date)
        if written and isinstance(dates, pd.PeriodIndex) and written != frequency_of(dates[0]):
            raise JaxdsgeError(
                f"{name} has a value for {date}, but the periods are like {dates[0]}. Date it so."
            )
        rows[row_among(dates, date, f"A date of {name}")] = value
    if len(rows) < len(values):
        raise JaxdsgeError(f"The path of {name} gives a date twice. Give each once.")
    return [rows.get(row, gap) for row in range(max(rows, default=-1) + 1)]


def first_date(model: Model, shocks: Shocks | None) -> pd.Period | None:
    """The earliest date that the paths name, if they name any."""
    if not isinstance(shocks := as_pandas(shocks), Mapping | pd.DataFrame):
        return None
    paths = [path for path in map(as_pandas, named_paths(model, shocks).values()) if is_labelled(path)]
    labels = [label for path in paths for label, _ in path.items() if not isinstance(label, int | np.integer)]
    frequency = model.stated_frequency or (frequency_of(labels[0]) if labels else None)
    return min((to_period(label, frequency) for label in labels), default=None)


def shock_table(model: Model, paths: Mapping[str, EitherArray], gap: float, periods: int = 0) -> Any:
    """(time, shock), of at least `periods` rows, with `gap` for the other shocks and after a path's end."""
    module = np if all(map(is_known, paths.values())) else xp
    length = max([periods, *map(len, paths.values())])
    columns = [paths.get(name, np.full(0, gap)) for name in model.shocks]
    return module.column_stack(
        [module.pad(path, (0, length - len(path)), constant_values=gap) for path in columns]
    )


def shock_paths(
    model: Model, shocks: Shocks, periods: int | None = None, start: pd.Period | None = None
) -> EitherArray:
    """(time, shock) less the `usual_levels`, with zeros up to `periods`. Labels count from `start`, or 0."""
    shocks, usual = as_pandas(shocks), dict(zip(model.shocks, usual_levels(model), strict=True))
    in_levels = not isinstance(shocks, Mapping | pd.DataFrame)
    if isinstance(shocks, Mapping | pd.DataFrame):
        dates = dates_from(start or first_date(model, shocks), periods or MAX_PERIODS)
        paths = {
            name: _numbers(in_order(name, values, dates, usual[name]), f"The values of {name}").reshape(-1)
            - usual[name]
            for name, values in named_paths(model, shocks).items()
        }
        shocks = shock_table(model, paths, 0.0)
    array = _numbers(shocks, "The shocks")
    if array.ndim != 2 or array.shape[1] != len(model.shocks) or not 0 < len(array) <= MAX_PERIODS:
        raise JaxdsgeError(
            f"The shocks have shape {array.shape}. They need a row for each of 1 to {MAX_PERIODS:,} periods, "
            f"and {len(model.shocks)} column(s): {', '.join(model.shocks)}."
        )
    if periods is not None and periods < len(array):
        raise JaxdsgeError(f"The shocks cover {len(array)} periods, more than {periods}. Ask for as many.")
    array = array - usual_levels(model) if in_levels else array
    return (np if is_known(array) else xp).pad(array, ((0, (periods or len(array)) - len(array)), (0, 0)))


def _values_of_states(initial: Initial, known: Sequence[str], carried: Sequence[str]) -> EitherArray:
    if not isinstance(initial := as_pandas(initial), Mapping | pd.Series | None):
        raise JaxdsgeError("initial is a dict of values by variable, such as {'k': 12.5}.")
    given = {} if initial is None else dict(initial.items())
    for name, value in given.items():
        if name not in known:
            raise ModelError(unknown_name("variable", name, known))
        if np.ndim(value):
            raise JaxdsgeError(f"The initial value of {name} must be one number.")
    return _numbers([given.get(name, 0.0) for name in carried], "initial")


class Starting(NamedTuple):
    """The carried states before the first period: their `values`, less the levels at these positions."""

    values: EitherArray
    positions: EitherArray  # -1 for a value that is a deviation already

    @classmethod
    def of(cls, model: Model, initial: Initial, phases: tuple[Phase, ...], deviations: bool) -> "Starting":
        """For `full_system`, and the levels of its `resting_path`."""
        layout = full_layout(model)
        carried = carried_states(layout, phases)
        return cls._among(layout, carried, carried, initial, deviations)

    @classmethod
    def pruned(cls, model: Model, initial: Initial, layout: Layout, deviations: bool) -> "Starting":
        """For a solution of higher order, and the levels of its variables."""
        carried = np.array(layout.lagged, int)
        positions = carried_variables(layout, model.variables)[carried]
        return cls._among(layout, carried, positions, initial, deviations)

    @classmethod
    def _among(
        cls, layout: Layout, carried: np.ndarray, positions: np.ndarray, initial: Initial, deviations: bool
    ) -> "Starting":
        names = [layout.states[i] for i in carried]
        known = [name for name in layout.states if not name.startswith(("series ", "expectation "))]
        values = _values_of_states(initial, known, names)
        named = [] if initial is None else list(as_pandas(initial).keys())
        lagged = [layout.states[i] for i in layout.lagged if layout.states[i] in known]
        if named and not set(named) & set(lagged):
            raise ModelError(
                f"initial would have no effect, since no equation has a lag of {', '.join(named)}. "
                + (f"Give it for some of: {', '.join(lagged[:20])}." if lagged else "Leave it out.")
            )
        is_level = np.array([name in named and not deviations for name in names], bool)
        return cls(values, np.where(is_level, positions, -1))

    def states(self, levels: Array | None) -> Array:
        return xp.asarray(self.values) - (0.0 if levels is None else xp.pad(levels, (0, 1))[self.positions])
