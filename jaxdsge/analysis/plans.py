"""What a scenario asks of the future: conditions, the shocks that may meet them, and given shocks."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxdsge.analysis.announcements import known_names
from jaxdsge.analysis.conditions import Conditions, path_of
from jaxdsge.analysis.floors import require_above
from jaxdsge.analysis.series import chosen_names
from jaxdsge.arrays import is_known, tree, xp
from jaxdsge.dynamics.sample import all_series
from jaxdsge.dynamics.scenario import Cells, Plan
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model, PolicyRate
from jaxdsge.requests.file_options import requests_of
from jaxdsge.system.given import as_pandas, named_paths, shock_table, usual_levels

MAX_CONDITIONS, MAX_CONTROLS = 500, 5000
# Shocks or groups of them; or by shock, the periods of the forecast in which it may move, from 1.
Using: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[int]] | None
# For all chosen and given shocks; the shocks or groups that are; or whether each is.
Announced: TypeAlias = bool | str | Sequence[str] | Mapping[str, bool]
_UNBOUNDED = 1e300  # stands for a missing end


@dataclasses.dataclass(frozen=True)
class Between:
    """A range, to stand in place of a value in the `conditions` of `forecast`.

    One path takes the most likely values within the ranges, and draws are spread over them.

    Attributes:
        low, high: the ends, in model units. One that is None is open.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> path = {"obs_nominalrate": [1.0, jd.Between(high=2.0)]}
        >>> scenario = jd.forecast(model, model.default_params(), data, conditions=path, using="z_sh")
        >>> scenario.to_pandas("observables")["obs_nominalrate"].head(2).round(2).tolist()
        [1.0, 1.53]
    """

    low: float | None = None
    high: float | None = None

    def ends(self) -> tuple[float, float]:
        """The two ends as numbers, with -1e300 or 1e300 for an open one. They must be in rising order."""
        low, high = (
            -_UNBOUNDED if self.low is None else self.low,
            _UNBOUNDED if self.high is None else self.high,
        )
        try:
            if low < high:
                return max(low, -_UNBOUNDED), min(high, _UNBOUNDED)
        except TypeError:
            pass
        raise JaxdsgeError(f"{self} is no range. Give two numbers, the lower first.")


def has_ranges(conditions: Conditions) -> bool:
    paths = (
        [conditions[name] for name in conditions] if isinstance(conditions, Mapping | pd.DataFrame) else []
    )
    return any(isinstance(value, Between) for path in paths for value in _entries(path))


def _entries(path: Any) -> list[Any]:
    if isinstance(path, Mapping):
        return list(path.values())
    return list(path) if isinstance(path, list | tuple | pd.Series) else [path]


def _ends(name: str, path: Any, dates: pd.Index) -> tuple[Any, Any, np.ndarray, np.ndarray]:
    """By period: the lower end, the upper, whether there is a condition, and whether it is a range."""

    def with_end(end: int) -> Any:
        return _mapped(path, lambda value: value.ends()[end] if isinstance(value, Between) else value)

    (low, given), (high, _) = (path_of(name, with_end(end), dates) for end in (0, 1))
    if not any(isinstance(value, Between) for value in _entries(path)):
        return low, high, given, np.zeros_like(given)
    is_range = path_of(
        name, _mapped(path, lambda value: 1.0 if isinstance(value, Between) else np.nan), dates
    )[1]
    return low, high, given, is_range


def _mapped(path: Any, chosen: Callable[[Any], Any]) -> Any:
    if isinstance(path, Mapping):
        return {date: chosen(value) for date, value in path.items()}
    if isinstance(path, pd.Series):
        return path.map(chosen)
    return list(map(chosen, path)) if isinstance(path, list | tuple) else chosen(path)


def given_shocks(model: Model, shocks: Any, dates: pd.Index) -> tuple[EitherArray, np.ndarray]:
    """(horizon, shock), NaN where there is no value; and where there is one."""
    if not isinstance(shocks := as_pandas(shocks), Mapping | pd.DataFrame | None):
        if np.ndim(shocks) != 2 or np.shape(shocks)[1] != len(model.shocks):
            raise JaxdsgeError(
                f"shocks is a dict of paths, or an array with a column for each of {', '.join(model.shocks)}."
            )
        array = np.asarray(shocks, float) if all(map(is_known, tree.leaves(shocks))) else xp.asarray(shocks)
        shocks = dict(zip(model.shocks, array.T, strict=True))
    paths, is_given = {}, {}
    for name, values in named_paths(model, {} if shocks is None else shocks).items():
        paths[name], is_given[name] = path_of(name, values, dates)
    return shock_table(model, paths, np.nan, len(dates)), shock_table(model, is_given, False, len(dates))


def apart_from_known(
    model: Model, shocks: Any, dates: pd.Index
) -> tuple[tuple[EitherArray, np.ndarray], dict[str, EitherArray]]:
    """`given_shocks` without a file's varexo_det, and by name the paths given for those, as deviations."""
    (values, is_given), is_own = given_shocks(model, shocks, dates), np.isin(model.shocks, known_names(model))
    usual = usual_levels(model)
    own = {model.shocks[i]: values[:, i] - usual[i] for i in np.flatnonzero(is_own & is_given.any(axis=0))}
    return (values + np.where(is_own, np.nan, 0.0), is_given & ~is_own), own


def planned(
    model: Model,
    dates: pd.Index,
    conditions: Conditions,
    using: Using,
    shocks: tuple[EitherArray, np.ndarray],
    announced: bool | tuple[str, ...],
    surprises: np.ndarray,
    rate: PolicyRate | None,
) -> tuple[Cells, Plan]:
    """`shocks` is what `given_shocks` returns. A range for the `rate` ends at its floor."""
    known, found = all_series(model), {}
    for name in () if conditions is None else chosen_names("series", list(conditions), known):
        assert conditions is not None
        low, high, given, is_range = _ends(name, conditions[name], dates)
        if rate is not None and name == rate.observable and is_known(high):
            require_above(rate, high, dates)
            low = np.maximum(low, rate.floor)
            is_range = is_range & (low < high)
        for row in np.flatnonzero(given).tolist():
            found[row, known.index(name)] = low[row], high[row], bool(is_range[row])
    cells, (values, is_given) = tuple(sorted(found)), shocks
    if using is not None and not cells:
        raise JaxdsgeError(
            "using names the shocks that meet conditions, but there are none. Give conditions."
        )
    if announced and not (cells or is_given.any() or known_names(model)):
        raise JaxdsgeError("announced needs conditions or given shocks. A policy has its own `announced`.")
    may_move = _movable(model, using, surprises, len(dates), cells[-1][0] + 1 if cells else 0) & ~is_given
    controls = tuple((period, shock) for period, shock in np.argwhere(may_move).tolist())
    if len(cells) > MAX_CONDITIONS or len(controls) > MAX_CONTROLS:
        raise JaxdsgeError(
            f"A scenario has at most {MAX_CONDITIONS} conditions, and {MAX_CONTROLS:,} shocks times periods "
            "to meet them. Use fewer."
        )
    lows, highs, ranges = zip(*(found[cell] for cell in cells), strict=True) if cells else ((), (), ())
    plan = Plan(xp.array(lows, float), xp.array(highs, float), values, surprises, _told(model, using))
    is_known_ahead = np.isin(model.shocks, announced) if isinstance(announced, tuple) else announced
    in_play = (may_move | is_given).any(axis=0) | np.isin(model.shocks, known_names(model))
    if isinstance(announced, tuple) and not (is_known_ahead & in_play).any():
        raise JaxdsgeError(
            f"announced names {', '.join(announced)}, which neither meet the conditions nor have a given "
            "path. Name them in `using` or `shocks` too."
        )
    length = 1 + int(np.flatnonzero((may_move | is_given).any(axis=1)).max(initial=0))
    return Cells(cells, ranges, controls, tuple((is_known_ahead & in_play).tolist()), length), plan


def announced_shocks(model: Model, announced: Announced) -> bool | tuple[str, ...]:
    """True for all, False for none, or their names."""
    if isinstance(announced, bool | np.bool_):
        return bool(announced)
    chosen: Any = [announced] if isinstance(announced, str) else announced
    if isinstance(chosen, list | tuple | set) and all(isinstance(name, str) for name in chosen):
        chosen = dict.fromkeys(chosen, True)
    if not isinstance(chosen, Mapping) or not all(isinstance(x, bool | np.bool_) for x in chosen.values()):
        raise JaxdsgeError(
            f"announced is True, False, a list of shocks, or a dict such as {{{model.shocks[0]!r}: True}}; "
            f"not {announced!r}."
        )
    names = chosen_names("shock", list(chosen), (*model.shocks, *model.shock_groups)) if chosen else ()
    by_shock = {s: chosen[name] for name in names for s in model.shock_groups.get(name, ())}
    by_shock |= {name: chosen[name] for name in names if name in model.shocks}
    return tuple(name for name in model.shocks if by_shock.get(name)) or False


def _told(model: Model, using: Using) -> np.ndarray:
    """Those that `using` names, and the members of its groups in which no shock ever has a variance."""
    names = () if using is None else chosen_names("shock", using, (*model.shocks, *model.shock_groups))  # type: ignore[arg-type]
    groups = [model.shock_groups[name] for name in names if name not in model.shocks]
    idle = [shock for group in groups if model._outline.active_shocks.isdisjoint(group) for shock in group]
    return np.isin(model.shocks, [*names, *idle])


def _movable(model: Model, using: Using, surprises: np.ndarray, horizon: int, conditioned: int) -> np.ndarray:
    """(horizon, shock)."""
    early = (np.arange(horizon) < conditioned)[:, None]
    if using is None:
        return early & surprises & np.isin(model.shocks, list(model._outline.active_shocks))
    names = chosen_names("shock", using, (*model.shocks, *model.shock_groups))  # type: ignore[arg-type]
    movable = np.zeros((horizon, len(model.shocks)), bool)
    for name in names:
        rows = early
        if isinstance(using, Mapping):
            periods = np.atleast_1d(using[name])
            if periods.dtype == bool or not np.isin(periods, np.arange(1, horizon + 1)).all():
                raise JaxdsgeError(
                    f"The periods in which {name} may move count from 1 to the horizon, {horizon}."
                )
            rows = np.isin(np.arange(1, horizon + 1), periods)[:, None]
        movable |= rows & np.isin(model.shocks, [name] if name in model.shocks else model.shock_groups[name])
    return movable


def of_file(model: Model) -> tuple[dict[str, list[float]], dict[str, list[int]] | None]:
    """A .mod file's conditional_forecast_paths, in levels, and when each of its controlled_varexo moves."""
    options, paths = requests_of(model).forecasts, {}  # type: ignore[var-annotated]
    if not options.conditions or any(np.isnan(value) for *_, value in options.conditions):
        raise ModelError(
            f"{model.name} has no conditional_forecast_paths whose values are known. Pass the conditions as "
            "a dict."
        )
    for period, name, value in options.conditions:
        path = paths.setdefault(name, [])
        path += [np.nan] * (period - len(path))
        path[period - 1] = value
    if not options.controlled_shocks:
        return paths, None
    if len(options.controlled_shocks) != len(paths):
        raise ModelError(
            f"controlled_varexo names {len(options.controlled_shocks)} shock(s) for {len(paths)} variable(s) "
            "with paths. Give one for each, or choose the shocks with `using`."
        )
    periods = ((1 + np.flatnonzero(~np.isnan(path))).tolist() for path in paths.values())
    return paths, dict(zip(options.controlled_shocks, periods, strict=True))
