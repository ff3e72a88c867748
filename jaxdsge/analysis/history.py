"""Smoothed history."""

from collections.abc import Sequence

from jaxdsge.analysis.draws import Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, axis, date_axis, spell_axes
from jaxdsge.analysis.series import (
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    filled,
    of_order,
    population_path,
)
from jaxdsge.arrays import Array, step, xp
from jaxdsge.checks import QUANTILES, with_checked_flags
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.smoother import smoothed_variances
from jaxdsge.inference import Estimate, Posterior
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.combinations import require_combinable


@with_checked_flags
def smooth(
    model: Model,
    params: Estimate,
    data: DataLike,
    *,
    include_presample: bool = False,
    variances: bool = False,
    order: int | None = None,
    series: Names = None,
    deviations: bool = False,
    units: Units = "model",
    population: Population = None,
    key: Key | None = None,
    draws: int | None = None,
    shock_uncertainty: bool = True,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Estimate the history of every series and shock, given all the data.

    At one parameter vector the result holds the Kalman smoother's means. With a `key`, `draws` or a
    `Posterior`, history is drawn by the simulation smoother. At order 2 or 3 the shocks are those of the
    inversion filter, or of the particles' lineages.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        include_presample: also return the presample's periods, which are otherwise used but cut off.
        variances: add the smoothed variances, as `shocks_variance`, `variables_variance` and so on. They need
            a linear model, one parameter vector and model units.
        order: the order of the solution, 1 to 3; by default the model's own.
        series: the observables, pseudo-observables and variables to keep; by default all.
        deviations: give the variables as deviations from the steady state, or from the balanced growth path.
        units: "model", "reported" (such as growth at an annual rate) or "four-quarter" (on a year earlier).
        population: the change in log population a period, as a number or a dated Series. It turns series per
            head into totals, in units other than "model".
        key: a random key or a seed, by default 0 when there are draws. At one parameter vector and without
            `draws`, it gives one draw in place of the mean.
        draws: how many draws of a `Posterior` to use, by default up to 1,000; or at one parameter vector, how
            often to draw states and shocks.
        shock_uncertainty: if False, states and shocks are not drawn, so that bands show the uncertainty about
            the parameters alone.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` whose arrays are (time, name).

        - `observables` are the data with their gaps filled. Less `measurement_errors`, they are the fit.
        - `pseudo_observables` and `variables` are levels too; for `log_variables`, the logs of levels.
        - `shocks` are in their own units, and `standardised_shocks` in standard deviations.
        - Under constraints, `binds` says when each binds, and `duration` for how many periods agents then
          expect it to.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> history = jd.smooth(model, model.default_params(), data)
        >>> history.to_pandas("standardised_shocks").loc["2008Q4"].round(2).to_dict()
        {'z_sh': -0.28, 'g_sh': -5.2, 'rm_sh': 1.76}
    """
    model = of_order(model, order)
    shown = Selection.of(model, series, units, deviations)
    if variances and (units != "model" or draws is not None or isinstance(params, Posterior)):
        raise JaxdsgeError("variances are for one parameter vector in model units. Otherwise use the bands.")
    if variances:
        require_combinable(model, combinations.SMOOTHED_VARIANCES)
    sample, first = Sample.of(model, data).replace(deviations=deviations), model.presample
    growth, first = population_path(population, sample.dates, first), 0 if include_presample else first

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _history(dynamics_of(sample, vector), key, growth, shown.plain, first, variances)

    def fault(status: int, row: int) -> str | None:
        return kind_of(model).failure(model, status, sample.name_of(row))

    time = date_axis(sample.dates[first:])
    axes = shown.axes(time, per_capita=population is None)
    axes["shocks"] = time, axis("shock", model.shocks)
    if variances:
        axes |= {f"{name}_variance": same for name, same in axes.items()}
    axes |= {"standardised_shocks": axes["shocks"], "measurement_errors": axes["observables"]}
    axes |= spell_axes(model, time)
    calculation = Calculation(model, "history", compute, axes, {"units": units}, sample.data, fault)
    return run(calculation, params, draws, quantiles, keep_draws, key, shock_uncertainty)


def standardised(system: LinearSystem, phase: Indices, shocks: Array) -> Array:
    """`shocks` over their standard deviations; zero where a shock is off."""
    variance = xp.diagonal(system.shock_cov, axis1=1, axis2=2)[phase]
    return xp.where(variance > 0, shocks / xp.sqrt(xp.where(variance > 0, variance, 1.0)), 0.0)


@step(4, 5)
def _history(
    dynamics: Dynamics, key: Array | None, population: Array, shown: SeriesRows, first: int, variances: bool
) -> Outcome:
    system, phase, observations = dynamics.system, dynamics.phase, dynamics.observations
    assert observations is not None
    fitted, data = dynamics.smooth(shown.rows, key), shown.data(observations, len(phase), len(phase))
    series = filled(data, fitted.series)
    arrays = shown.split(shown.reported(series, population)) | fitted.spells
    arrays["measurement_errors"] = shown.split(series - fitted.series)["observables"]
    arrays["shocks"] = fitted.disturbances.shocks
    arrays["standardised_shocks"] = standardised(system, phase, fitted.disturbances.shocks)
    if variances:
        observed, chosen = system.on_series(observations.rows), system.on_series(shown.rows)
        of_series, arrays["shocks_variance"] = smoothed_variances(observed, chosen, phase, observations.y)
        arrays |= shown.split(xp.where(xp.isnan(data), of_series, 0.0), "_variance")
    return outcome({name: values[first:] for name, values in arrays.items()}, fitted.status, fitted.row)
