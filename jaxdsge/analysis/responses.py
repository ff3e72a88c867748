"""Impulse responses."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, axis, spell_axes
from jaxdsge.analysis.series import (
    Names,
    Selection,
    SeriesRows,
    chosen_names,
)
from jaxdsge.arrays import Array, is_known, step
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.simulation import sized_impulses
from jaxdsge.inference import Estimate
from jaxdsge.model import Model
from jaxdsge.model.arguments import require_model
from jaxdsge.model.periods import Date
from jaxdsge.requests.simulation import (
    as_simulated,
    extent_of,
    order_label,
    require_random_shocks,
    simulation_of,
)
from jaxdsge.system.given import Initial
from jaxdsge.system.timeline import lasting_phase, phase_at

HORIZON = 40


@with_checked_flags
def impulse_responses(
    model: Model,
    params: Estimate,
    horizon: int | None = None,
    *,
    shocks: Names = None,
    size: float | Array | None = None,
    standardised: bool | None = None,
    orthogonal: bool | None = None,
    initial: Initial = None,
    date: Date | None = None,
    order: int | None = None,
    series: Names = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """The response of each series to each shock, which strikes once, in period 1.

    Under constraints a response is the path with the shock less the path without. At order 2 or 3 it is the
    difference that the shock makes to the expected path.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        horizon: the number of periods, the impact included; by default a .mod file's `irf`, or 40.
        shocks: the names of the shocks; by default a .mod file's `irf_shocks`, or all.
        size: the size of each shock, with its sign; by default 1. With neither this nor `standardised`, a
            .mod file's `relative_irf` applies.
        standardised: whether `size` is in standard deviations, as by default, or in the shock's own units.
        orthogonal: let the later shocks that are correlated with a shock follow it, by the Cholesky factor in
            the declared order. That is the default for a .mod file; otherwise each shock moves alone.
        initial: by variable, its deviation from the steady state in the period before. It matters under
            constraints and above first order, where the default is the states' means.
        date: a date in the regime to use; by default the last regime.
        order: the order of the solution, 1 to 3; by default the model's own, or its file's.
        series: the observables, pseudo-observables and variables to keep; by default all.
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `observables`, `pseudo_observables` and `variables`, each (horizon, name, shock), as
        deviations in model units. Constraints add `binds` and `duration` (horizon, constraint, shock).

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> responses = jd.impulse_responses(model, model.default_params())
        >>> responses.observables.shape
        (40, 3, 3)
        >>> responses.to_pandas("observables")["obs_cpi", "rm_sh"].head(3).round(3).tolist()
        [-0.813, -0.183, -0.041]
    """
    require_model(model)
    extent = extent_of(model, params)
    horizon = (extent.horizon or HORIZON) if horizon is None else horizon
    shocks = (extent.shocks or None) if shocks is None else shocks
    simulation, model = simulation_of(model, params), as_simulated(model, params, order)
    if size is None and standardised is None and simulation and simulation.is_relative:
        size, standardised = (100.0 if (order or simulation.order) == 1 else 0.01), False
    size, standardised = 1.0 if size is None else size, standardised is None or bool(standardised)
    orthogonal = bool(simulation and model.correlations) if orthogonal is None else bool(orthogonal)
    if standardised:
        require_random_shocks(model)
    shown, names = Selection.of(model, series, deviations=True), chosen_names("shock", shocks, model.shocks)
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    sample = Sample.in_phase(model, (lasting_phase if date is None else phase_at)(model, date), horizon)
    sample = sample.replace(initial=initial, initial_deviations=True)
    if is_known(size):
        size = size.item() if isinstance(size, np.ndarray | Array) and size.ndim == 0 else size
        if not isinstance(size, numbers.Real) or not math.isfinite(size):
            raise JaxdsgeError(f"size must be a finite number, such as -1, not {size!r}.")
    impulses = np.eye(len(model.shocks))[:, [model.shocks.index(name) for name in names]] * size

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _responses(dynamics_of(sample, vector), impulses, shown.plain, standardised, orthogonal)

    def fault(status: int, row: int) -> str | None:
        return kind_of(model).failure(model, status, f"period {row + 1} of a response")

    time, by_shock = axis("horizon", range(1, horizon + 1)), axis("shock", names)
    axes = shown.axes(time, by_shock) | spell_axes(model, time, by_shock)
    attrs = {"units": "model", **order_label(model)}
    if is_known(size):
        attrs["size"] = f"{size:+g}" + " s.d." * standardised
    return run(
        Calculation(model, "impulse_responses", compute, axes, attrs, fault=fault),
        params,
        draws,
        quantiles,
        keep_draws,
    )


@step(3, 4)
def _responses(
    dynamics: Dynamics, impulses: Array, shown: SeriesRows, standardised: bool, orthogonal: bool
) -> Outcome:
    impulses = sized_impulses(dynamics.system.shock_cov[0], impulses, standardised, orthogonal)
    found = dynamics.responses(shown.rows, impulses)
    return outcome(shown.split(found.series) | found.spells, found.status, found.row)
