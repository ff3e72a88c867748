"""Theoretical moments and forecast-error variance decompositions."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.cycles import MAX_LAGS, chosen_filter
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, checked_key, outcome, run
from jaxdsge.analysis.result import Axis, Result, axis, spell_axes
from jaxdsge.analysis.series import (
    INTERACTION,
    Groups,
    Names,
    Selection,
    SeriesRows,
    chosen_names,
    shock_groups,
)
from jaxdsge.arrays import Array, step, xp
from jaxdsge.checks import QUANTILES, check_size, whole_number, with_checked_flags
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.moments import ROUNDING, MomentRequest
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.random_paths import innovations, path_shape
from jaxdsge.dynamics.sample import Sample, all_series
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.cycles import GRID, CycleFilter
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key, as_key, first_failure
from jaxdsge.model import Model, combinations
from jaxdsge.model.arguments import require_model
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.filtering import require_moments_fit
from jaxdsge.model.periods import Date
from jaxdsge.model.random_scales import on_average
from jaxdsge.requests.simulation import (
    as_simulated,
    extent_of,
    order_label,
    require_random_shocks,
    simulation_of,
)
from jaxdsge.system.timeline import phase_at

HORIZONS, LAGS = (1, 4, 8, 20, 40, math.inf), 5
PERIODS, _FEWEST_PERIODS, _MOST_PERIODS = 40_000, 400, 10_000_000
_NUMBERS_A_PERIOD = 200  # that a simulation needs beside its series, as for the regimes that agents expect


@with_checked_flags
def moments(
    model: Model,
    params: Estimate,
    lags: int | None = None,
    *,
    order: int | None = None,
    date: Date | None = None,
    hp_filter: float | None = None,
    bandpass_filter: tuple[float, float] | None = None,
    series: Names = None,
    periods: int = PERIODS,
    key: Key | None = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """The theoretical means, variances and correlations of the series, in model units.

    Observables include their measurement errors, but a .mod file with a `stoch_simul` gets the moments of its
    variables. A series with a unit root has NaN, unless it is filtered.

    At order 2 or 3 the moments are those of the pruned solution, in closed form. But if a .mod file asks for
    order 2 without `pruning` or `periods`, the means are of second order and the rest is that of the
    first-order solution, as in Dynare. `attrs["variances"]` says which.

    Under a constraint, and for filtered series above first order, what the first order leaves out is
    simulated. `attrs["simulated_periods"]` then says so.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        lags: the longest lag of the autocorrelations; by default a .mod file's `ar`, or 5.
        order: the order of the solution, 1 to 3; by default the model's own, or its file's.
        date: a date in the regime to use; by default the last regime.
        hp_filter: lambda, such as 1600, for the moments of Hodrick-Prescott cycles. The default is a .mod
            file's own filter, which 0 turns off.
        bandpass_filter: in its place, the shortest and the longest cycle to keep, such as (6, 32).
        series: the observables, pseudo-observables and variables to keep; by default all.
        periods: how many periods to simulate, where there is no closed form. A tenth of the error needs a
            hundred times as many.
        key: a random key or a seed for that simulation; by default 0.
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `mean`, `sd` and `variance` (series), `covariance` and `correlation` (series,
        other_series), and `autocorrelation` (lag, series), from lag 1. Constraints add `binds`
        (constraint), the share of periods in which each binds.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> found = jd.moments(model, model.default_params(), series=["obs_gdp", "obs_cpi"])
        >>> found.to_pandas("sd").round(2).to_dict()
        {'obs_gdp': 3.89, 'obs_cpi': 50.57}
    """
    require_model(model)
    cycles, simulation = _filter(model, params, hp_filter, bandpass_filter), simulation_of(model, params)
    lags = (extent_of(model, params).lags or LAGS) if lags is None else lags
    whole = (
        order is not None or cycles is not None or not (simulation and simulation.has_first_order_variances)
    )
    model = _simulated(model, params, order, by_first_order=cycles is not None)
    shown = Selection.of(model, series)
    require_combinable(model, combinations.MOMENTS)
    if cycles is not None:
        require_combinable(model, combinations.FILTERED_MOMENTS)
    lags = whole_number("lags", lags, 1, MAX_HORIZON if cycles is None else MAX_LAGS)
    plan = _Plan.of(model, date, (MomentRequest(lags, cycles, whole=whole),), periods, key)
    known = all_series(model)
    names = chosen_names("series", series, known)
    # A variable that shares its name with an observable gives way to it, but stoch_simul means the variable.
    priority = 1 if simulation and simulation.place else -1
    row_of = {name: row for row, name in list(enumerate(known))[::priority]}
    rows = np.array([row_of[name] for name in names])

    def compute(vector: Array, key: Array | None) -> Outcome:
        dynamics, (drawn,) = plan.at(vector)
        return _moments(dynamics, rows, drawn, plan.requests[0])

    labels = {n: rest for kind in shown.series_axes()[::priority] for n, *rest in zip(*kind[1:], strict=True)}
    one = Axis("series", names, *zip(*(labels[name] for name in names), strict=True))
    axes: dict[str, tuple[Axis, ...]] = dict.fromkeys(("sd", "mean", "variance"), (one,))
    axes |= dict.fromkeys(("covariance", "correlation"), (one, axis("other_series", names)))
    axes["autocorrelation"] = axis("lag", range(1, lags + 1)), one
    if spells := spell_axes(model, one):
        axes["binds"] = spells["binds"][1:]

    attrs = {"units": "model", **order_label(model)}
    if "order" in attrs:
        attrs["variances"] = "pruned" if whole else "first-order"
    calculation = Calculation(model, "moments", compute, axes, attrs)
    return run(plan.noted_in(calculation, len(rows)), params, draws, quantiles, keep_draws)


def _filter(
    model: Model, params: Estimate, hp_filter: float | None, bandpass_filter: tuple[float, float] | None
) -> CycleFilter | None:
    """A file's later stoch_simul may have another than its first."""
    simulation = simulation_of(model, params)
    if hp_filter is None and bandpass_filter is None and simulation and simulation.filters:
        return chosen_filter(model, simulation.filters[0] or 0, simulation.filters[1])
    return chosen_filter(model, hp_filter, bandpass_filter)


def _simulated(model: Model, params: Estimate, order: int | None, by_first_order: bool) -> Model:
    """As in Dynare, a file of order 2 takes filtered moments and shares from its first-order terms.

    The variances of those terms are right to second order.
    """
    require_random_shocks(model)
    simulation = simulation_of(model, params)
    is_approximate = (
        by_first_order and order is None and model.order == 1 and simulation and simulation.order == 2
    )
    return as_simulated(model, params, 1 if is_approximate else order)


class _Plan(NamedTuple):
    """What is asked of a model in one lasting phase, and the random paths that each request needs, if any."""

    model: Model
    sample: Sample
    requests: tuple[MomentRequest, ...]
    shapes: tuple[tuple[int, int] | None, ...]
    periods: int
    key: Key

    @classmethod
    def of(
        cls,
        model: Model,
        date: Date | None,
        requests: tuple[MomentRequest, ...],
        periods: int,
        key: Key | None,
    ) -> "_Plan":
        periods, kind = whole_number("periods", periods, _FEWEST_PERIODS, _MOST_PERIODS), kind_of(model)
        shapes = tuple(
            path_shape(periods, max(each.horizons, default=None)) if kind.simulates(each) else None
            for each in requests
        )
        if None in shapes:
            require_moments_fit(model)
        sample = Sample.in_phase(on_average(model), phase_at(model, date))
        return cls(model, sample, requests, shapes, periods, 0 if key is None else checked_key(key))

    def at(self, vector: Array) -> tuple[Dynamics, tuple[Array | None, ...]]:
        """With the innovations for each request. All parameter vectors get the same."""
        drawn = (shape and innovations(self.model, vector, as_key(self.key), shape) for shape in self.shapes)
        return dynamics_of(self.sample, vector), tuple(drawn)

    def noted_in(self, calculation: Calculation, series: int) -> Calculation:
        model, attrs, scratch = self.model, dict(calculation.attrs), 0
        if (cycles := self.requests[-1].cycles) is not None:
            attrs["filter"], scratch = str(cycles), 4 * GRID * series * len(model.shocks)
            check_size(**{"numbers for the spectra (choose fewer series)": scratch})
        if simulated := max(2 * math.prod(shape or (0,)) for shape in self.shapes):
            check_size(
                **{"simulated periods (choose fewer)": simulated, "series": series + len(model.shocks)}
            )
            attrs["simulated_periods"] = self.periods
            scratch = scratch + simulated * (_NUMBERS_A_PERIOD + 4 * series)

        def fault(status: int, row: int) -> str | None:
            own = kind_of(model).failure(model, status, "a simulation with random shocks")
            return own and f"{own} A model has moments only if it has a path after all but the rarest shocks."

        return calculation._replace(attrs=attrs, scratch=scratch, fault=fault)


def _ratio(top: Array, bottom: Array, defined: Array) -> Array:
    return xp.where(defined, top / xp.where(defined, bottom, 1.0), xp.nan)


@step(3)
def _moments(dynamics: Dynamics, rows: Array, drawn: Array | None, request: MomentRequest) -> Outcome:
    mean, cov, lagged, exists, gross, spells, status = dynamics.moments(rows, request, drawn)
    if (slope := dynamics.system.slope) is not None and request.cycles is None:
        mean = xp.where(slope[0][rows] == 0, mean, xp.nan)
    variance = xp.diagonal(cov)
    moves = exists & (variance > ROUNDING * gross)
    sd = xp.sqrt(xp.where(moves, variance, 1.0))
    singles = {"mean": mean, "sd": sd * moves, "variance": variance * moves}
    arrays = {name: xp.where(exists, value, xp.nan) for name, value in singles.items()}
    arrays["covariance"] = xp.where(xp.outer(exists, exists), cov, xp.nan)
    arrays["correlation"] = _ratio(cov, xp.outer(sd, sd), xp.outer(moves, moves))
    arrays["autocorrelation"] = _ratio(lagged, variance, moves)
    if "binds" in spells:
        arrays["binds"] = spells["binds"]
    return outcome(arrays, status)


@with_checked_flags
def variance_decomposition(
    model: Model,
    params: Estimate,
    horizon: float | Sequence[float] | None = None,
    *,
    groups: Groups = False,
    order: int | None = None,
    date: Date | None = None,
    hp_filter: float | None = None,
    bandpass_filter: tuple[float, float] | None = None,
    series: Names = None,
    periods: int = PERIODS,
    key: Key | None = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Each shock's share in the variance of each series' forecast errors.

    With r(i, j) the response in period i to one standard deviation of shock j, its share at horizon h is r(1,
    j)^2 + ... + r(h, j)^2 over the whole variance. Correlated shocks are first made orthogonal, in their
    declared order.

    Under a constraint or above first order, a share is the variance when only that shock arrives, over that
    when all do; finite horizons start from the states' means. What the shares leave of 1 is the
    "interaction", which may be negative. `attrs["simulated_periods"]` says if any of this is simulated.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        horizon: one horizon or several. 1 is the impact, and `math.inf` the unconditional variance. A .mod
            file's `conditional_variance_decomposition` replaces the finite ones of the default.
        groups: True for the model's `shock_groups`, False for each shock alone, or a dict from a group's name
            to its shocks. A shock in no group stands alone.
        order: the order of the solution, 1 to 3; by default the model's own, or its file's. As in Dynare, a
            file of order 2 has the shares of the first order.
        date: a date in the regime to use; by default the last regime.
        hp_filter, bandpass_filter: as for `moments`. They apply to the unconditional variance alone.
        series: the observables, pseudo-observables and variables to keep; by default all.
        periods: how many periods to simulate, where there is no closed form. A tenth of the error needs a
            hundred times as many.
        key: a random key or a seed for that simulation; by default 0.
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `observables`, `pseudo_observables` and `variables`, each (horizon, name, shock), with
        the horizons in rising order. After the shocks come any "measurement error" and any "interaction".
        The shares add up to 1, and are NaN where the variance is zero or does not exist.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> shares = jd.variance_decomposition(model, model.default_params())
        >>> shares.to_pandas("observables")["obs_gdp"].loc[4].round(2).to_dict()
        {'z_sh': 0.6, 'g_sh': 0.39, 'rm_sh': 0.01, 'measurement error': 0.0}
    """
    require_model(model)
    if horizon is None:
        own = extent_of(model, params).share_horizons
        horizon = (*own, math.inf) if own else HORIZONS
    model = _simulated(model, params, order, by_first_order=True)
    shown = Selection.of(model, series)
    require_combinable(model, combinations.VARIANCE_DECOMPOSITION)
    given: Any = horizon if np.ndim(horizon) else [horizon]
    horizons = tuple(
        sorted({h if h == math.inf else whole_number("horizon", h, 1, MAX_HORIZON) for h in given})
    )
    if not horizons:
        raise JaxdsgeError("Give at least one horizon, such as 4 or math.inf.")
    cycles = _filter(model, params, hp_filter, bandpass_filter) if math.inf in horizons else None
    if cycles is None and (hp_filter or bandpass_filter is not None):
        raise JaxdsgeError("A filter applies to the unconditional variance. Add math.inf to the horizons.")
    with_errors, adds_up = bool(model.measurement_errors), kind_of(model).effects_add_up
    others = {"measurement error": with_errors, INTERACTION: not adds_up}
    names, members = shock_groups(model, groups, [name for name, is_there in others.items() if is_there])
    sets = members if adds_up else np.column_stack([members, np.ones(len(members))])
    finite = tuple(int(h) for h in horizons if h < math.inf)
    check_size(periods=max(finite, default=1), series=len(shown.rows), shocks=len(model.shocks))
    requests = [MomentRequest(horizons=finite)] if finite else []
    if math.inf in horizons:
        requests.append(MomentRequest(cycles=cycles))
    plan = _Plan.of(model, date, tuple(requests), periods, key)

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _shares(*plan.at(vector), sets, shown.plain, plan.requests, with_errors)

    axes = shown.axes(axis("horizon", horizons), axis("shock", names))
    calculation = Calculation(model, "variance_decomposition", compute, axes, order_label(model))
    return run(plan.noted_in(calculation, len(shown.rows)), params, draws, quantiles, keep_draws)


@step(4, 5)
def _shares(
    dynamics: Dynamics,
    drawn: tuple[Array | None, ...],
    sets: Array,
    shown: SeriesRows,
    requests: tuple[MomentRequest, ...],
    with_errors: bool,
) -> Outcome:
    """Unless effects add up, the last of the `sets` has all shocks."""
    shares, status = [], dynamics.system.status
    for request, own in zip(requests, drawn, strict=True):
        found = dynamics.variances(shown.rows, sets, request, own)
        parts = [found.by_set if dynamics.effects_add_up else found.by_set[:, :, :-1]]
        if with_errors:
            kept = 1.0 if request.cycles is None else request.cycles.weights().sum()
            errors = kept * xp.diagonal(dynamics.system.error_cov[0])[shown.rows]
            parts.append(xp.broadcast_to(errors[:, None], (*found.by_set.shape[:2], 1)))
        if not dynamics.effects_add_up:
            parts.append(found.by_set[:, :, -1:] - parts[0].sum(axis=2)[:, :, None])
        every = xp.concatenate(parts, axis=2)
        total = every.sum(axis=2)
        defined = found.exists & (total > ROUNDING * found.gross)
        shares.append(_ratio(every, total[:, :, None], defined[:, :, None]))
        status = first_failure(status, found.status)
    return outcome(shown.split(xp.concatenate(shares)), status)
