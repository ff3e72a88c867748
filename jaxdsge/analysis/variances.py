"""Theoretical moments and forecast-error variance decompositions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdsge.analysis.cycles import (
    GRID,
    MAX_LAGS,
    CycleFilter,
    chosen_filter,
    filtered_autocovariances,
    frequency_responses,
    is_resolved,
)
from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Axis, Result, axis
from jaxdsge.analysis.series import (
    Groups,
    Names,
    Selection,
    SeriesRows,
    chosen_names,
    require_model,
    shock_groups,
)
from jaxdsge.arrays import Array, at, in_turn, step, xp
from jaxdsge.checks import QUANTILES, check_size, whole_number, with_checked_flags
from jaxdsge.dynamics.pruned import Pruned
from jaxdsge.dynamics.sample import Sample, all_series
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.moments import autocovariances, series_means
from jaxdsge.filters.pruned_moments import pruned_moments
from jaxdsge.filters.simulation import responses_to, square_root
from jaxdsge.inference import Estimate
from jaxdsge.model import Model, combinations
from jaxdsge.model.combinations import require_combinable
from jaxdsge.model.filtering import is_of_higher_order, require_moments_fit
from jaxdsge.model.periods import Date
from jaxdsge.model.random_scales import on_average
from jaxdsge.requests.simulation import (
    as_simulated,
    extent_of,
    order_label,
    require_random_shocks,
    simulation_of,
)
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.system.full_system import full_system
from jaxdsge.system.timeline import phase_at

HORIZONS, LAGS = (1, 4, 8, 20, 40, math.inf), 5
_ROUNDING = 1e-15  # a variance this far below that of its terms is rounding error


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
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `mean`, `sd` and `variance` (series), `covariance` and `correlation` (series,
        other_series), and `autocorrelation` (lag, series), from lag 1.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> found = jd.moments(model, model.default_params(), series=["obs_gdp", "obs_cpi"])
        >>> found.to_pandas("sd").round(2).to_dict()
        {'obs_gdp': 3.89, 'obs_cpi': 50.57}
    """
    require_model(model)
    cycles, simulation = _filter(model, params, hp_filter, bandpass_filter), simulation_of(model, params)
    lags = (extent_of(model, params).lags or LAGS) if lags is None else lags
    whole = order is not None or not (simulation and simulation.has_first_order_variances)
    model = _simulated(model, params, order, by_first_order=cycles is not None)
    shown = Selection.of(model, series)
    require_combinable(model, combinations.MOMENTS)
    if cycles is not None:
        require_combinable(model, combinations.FILTERED_MOMENTS)
    if is_of_higher_order(model):
        require_moments_fit(model)
    lags = whole_number("lags", lags, 1, MAX_HORIZON if cycles is None else MAX_LAGS)
    known, phases = all_series(model), (phase_at(model, date),)
    names = chosen_names("series", series, known)
    # A variable that shares its name with an observable gives way to it, but stoch_simul means the variable.
    priority = 1 if simulation and simulation.place else -1
    row_of = {name: row for row, name in list(enumerate(known))[::priority]}
    rows = np.array([row_of[name] for name in names])

    def compute(vector: Array, key: Array | None) -> Outcome:
        if is_of_higher_order(model):
            return _pruned(Pruned.solved(Sample.in_phase(model, phases[0]), vector), rows, lags, whole)
        return _moments(full_system(on_average(model), vector, phases), rows, lags, cycles)

    labels = {n: rest for kind in shown.series_axes()[::priority] for n, *rest in zip(*kind[1:], strict=True)}
    one = Axis("series", names, *zip(*(labels[name] for name in names), strict=True))
    axes: dict[str, tuple[Axis, ...]] = dict.fromkeys(("sd", "mean", "variance"), (one,))
    axes |= dict.fromkeys(("covariance", "correlation"), (one, axis("other_series", names)))
    axes["autocorrelation"] = axis("lag", range(1, lags + 1)), one

    attrs = {"units": "model", **order_label(model)}
    if is_of_higher_order(model):
        attrs["variances"] = "pruned" if whole else "first-order"
    calculation = Calculation(model, "moments", compute, axes, attrs)
    return run(_noting(calculation, cycles, len(rows)), params, draws, quantiles, keep_draws)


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


def _noting(calculation: Calculation, cycles: CycleFilter | None, series: int) -> Calculation:
    if cycles is None:
        return calculation
    scratch = 4 * GRID * series * len(calculation.model.shocks)
    check_size(**{"numbers for the spectra (choose fewer series)": scratch})
    return calculation._replace(attrs={**calculation.attrs, "filter": str(cycles)}, scratch=scratch)


def _ratio(top: Array, bottom: Array, defined: Array) -> Array:
    return xp.where(defined, top / xp.where(defined, bottom, 1.0), xp.nan)


@step(2, 3)
def _moments(system: LinearSystem, rows: Array, lags: int, cycles: CycleFilter | None) -> Outcome:
    system = system.on_series(rows)
    if cycles is None:
        (cov, lagged), exists = autocovariances(system, lags, xp.diagonal), ~system.integrated()
        mean = series_means(system)
        mean = mean if system.slope is None else xp.where(system.slope[0] == 0, mean, xp.nan)
    else:
        cov, lagged, exists = filtered_autocovariances(system, cycles, square_root(system.shock_cov[0]), lags)
        mean = xp.zeros(len(rows))
    return outcome(_described(mean, cov, lagged, exists, system.gross_variances()[0]), system.status)


@step(2, 3)
def _pruned(dynamics: Pruned, rows: Array, lags: int, whole: bool) -> Outcome:
    rules, levels = dynamics.rules.on_rows(rows), dynamics.system.constant[0][rows]
    mean, covs, exists = pruned_moments(rules, lags, whole)
    errors = dynamics.system.on_series(rows).error_cov[0]
    lagged, rounding = xp.diagonal(covs[1:], axis1=1, axis2=2), _ROUNDING * xp.max(covs[0])
    arrays = _described(mean + levels, covs[0] + errors, lagged, exists, rounding)
    return outcome(arrays, rules.status)


def _described(mean: Array, cov: Array, lagged: Array, exists: Array, gross: Array) -> dict[str, Array]:
    variance = xp.diagonal(cov)
    moves = exists & (variance > _ROUNDING * gross)
    sd = xp.sqrt(xp.where(moves, variance, 1.0))
    singles = {"mean": mean, "sd": sd * moves, "variance": variance * moves}
    arrays = {name: xp.where(exists, value, xp.nan) for name, value in singles.items()}
    arrays["covariance"] = xp.where(xp.outer(exists, exists), cov, xp.nan)
    arrays["correlation"] = _ratio(cov, xp.outer(sd, sd), xp.outer(moves, moves))
    arrays["autocorrelation"] = _ratio(lagged, variance, moves)
    return arrays


@with_checked_flags
def variance_decomposition(
    model: Model,
    params: Estimate,
    horizon: float | Sequence[float] | None = None,
    *,
    groups: Groups = False,
    date: Date | None = None,
    hp_filter: float | None = None,
    bandpass_filter: tuple[float, float] | None = None,
    series: Names = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Each shock's share in the variance of each series' forecast errors.

    With r(i, j) the response in period i to one standard deviation of shock j, its share at horizon h is r(1,
    j)^2 + ... + r(h, j)^2 over the whole variance. Correlated shocks are first made orthogonal, in their
    declared order.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        horizon: one horizon or several. 1 is the impact, and `math.inf` the unconditional variance. A .mod
            file's `conditional_variance_decomposition` replaces the finite ones of the default.
        groups: True for the model's `shock_groups`, False for each shock alone, or a dict from a group's name
            to its shocks. A shock in no group stands alone.
        date: a date in the regime to use; by default the last regime.
        hp_filter, bandpass_filter: as for `moments`. They apply to the unconditional variance alone.
        series: the observables, pseudo-observables and variables to keep; by default all.
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `observables`, `pseudo_observables` and `variables`, each (horizon, name, shock), with
        the horizons in rising order. Measurement error, if the model has any, is the last shock. The shares
        add up to 1, and are NaN where the variance is zero or does not exist.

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
    model = _simulated(model, params, None, by_first_order=True)
    shown, phases = Selection.of(model, series), (phase_at(model, date),)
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
    names, members = shock_groups(model, groups, ["measurement error"] if model.measurement_errors else [])
    longest = max((h for h in horizons if h < math.inf), default=1)
    check_size(periods=longest, series=len(shown.rows), shocks=len(model.shocks))

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _shares(
            full_system(on_average(model), vector, phases),
            members,
            shown.plain,
            horizons,
            cycles,
            bool(model.measurement_errors),
        )

    axes = shown.axes(axis("horizon", horizons), axis("shock", names))
    calculation = Calculation(model, "variance_decomposition", compute, axes, {})
    return run(_noting(calculation, cycles, len(shown.rows)), params, draws, quantiles, keep_draws)


@step(3, 4, 5)
def _shares(
    system: LinearSystem,
    members: Array,
    shown: SeriesRows,
    horizons: tuple[float, ...],
    cycles: CycleFilter | None,
    with_errors: bool,
) -> Outcome:
    system, m = system.on_series(shown.rows), len(shown.rows)
    root, finite = square_root(system.shock_cov[0]), np.array([h for h in horizons if h < math.inf], int)
    parts = xp.cumsum(responses_to(system, root, finite.max(initial=1)) ** 2, axis=0)[finite - 1] @ members
    defined, errors = (
        xp.ones((len(horizons), m), bool),
        xp.tile(xp.diagonal(system.error_cov[0]), (len(horizons), 1)),
    )
    if horizons[-1] == math.inf:
        if cycles is None:
            unconditional, exists = _unconditional_variances(system, root, members), ~system.integrated()
        else:
            responses = frequency_responses(system, root)
            spectra = (responses.real**2 + responses.imag**2) @ members
            unconditional, exists = (
                xp.tensordot(cycles.weights(), spectra, 1),
                is_resolved(cycles, spectra.sum(axis=2)),
            )
            errors = at(errors)[-1].multiply(cycles.weights().sum())
        parts, defined = xp.concatenate([parts, unconditional[None]]), at(defined)[-1].set(exists)
    if with_errors:
        parts = xp.concatenate([parts, errors[:, :, None]], axis=2)
    total = parts.sum(axis=2)
    defined = defined & (total > _ROUNDING * system.gross_variances()[0])
    return outcome(shown.split(_ratio(parts, total[:, :, None], defined[:, :, None])), system.status)


def _unconditional_variances(system: LinearSystem, root: Array, members: Array) -> Array:
    """(series, group): the variance that each group of orthogonal shocks gives, off the unit roots."""
    m, n = system.sizes
    loading, impact = system.loading[0], system.impact[0] @ root
    stable = xp.eye(n) - xp.asarray(system.start.unit_roots)

    def variance(member: Array) -> Array:
        on_states = stable @ impact[m:] * member
        cov, _ = solve_lyapunov(stable @ loading[m:], on_states @ on_states.T)
        return xp.sum(loading[:m] @ cov * loading[:m], axis=1) + impact[:m] ** 2 @ member

    return xp.maximum(in_turn(variance, members.T).T, 0.0)
