"""How large the surprises were, and how large the shocks were expected to be."""

from collections.abc import Sequence

import numpy as np

from jaxdsge.analysis.draws import MAX_HORIZON, Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.series import (
    Names,
    Selection,
    chosen_names,
    observed_columns,
)
from jaxdsge.arrays import Array, step, xp
from jaxdsge.checks import QUANTILES, whole_number
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.predictive import PATHS
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.dynamics.sample_system import system_of
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Model, combinations
from jaxdsge.model.arguments import require_model
from jaxdsge.model.combinations import require_combinable


def forecast_errors(
    model: Model,
    params: Estimate,
    data: DataLike,
    *,
    series: Names = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Each observation less its forecast from the periods before, which shows outliers.

    Student-t and stochastic-volatility scales are taken as known, and so are the regimes that the filter
    finds under constraints. At higher orders the forecast is the mean of 2,048 simulated paths.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        series: the observables to keep; by default all that have data.
        draws: how many evenly spaced draws of a `Posterior` to use; by default up to 1,000.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `errors`, their standard deviations in the model `sd`, and the ratio
        `standardised_errors`, each (time, observable) from the end of the presample. Errors are NaN for a
        missing cell, and under a diffuse start until the data pin it down.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> errors = jd.forecast_errors(model, model.default_params(), data)
        >>> print(errors.to_pandas("standardised_errors")["obs_cpi"].abs().idxmax())
        1986Q1
    """
    require_model(model)
    require_combinable(model, combinations.FORECAST_ERRORS)
    sample = Sample.of(model, data)
    names, columns = observed_columns(sample, series, ", so no forecast errors")

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _errors(dynamics_of(sample, vector), columns, model.presample)

    both = Selection.of(model, names).axes(date_axis(sample.dates[model.presample :]))["observables"]
    axes = dict.fromkeys(("standardised_errors", "errors", "sd"), both)
    attrs = {"units": "model"} | ({"simulated_paths": PATHS} if kind_of(model).simulates_errors else {})
    calculation = Calculation(model, "forecast_errors", compute, axes, attrs, sample.data)
    calculation = calculation._replace(scratch=sample.filter_numbers)
    return run(calculation, params, draws, quantiles, keep_draws)


@step(2)
def _errors(dynamics: Dynamics, columns: Indices, first: int) -> Outcome:
    errors, sd, status = dynamics.forecast_errors()
    arrays = {"standardised_errors": errors / sd, "errors": errors, "sd": sd}
    return outcome({name: values[first:, columns] for name, values in arrays.items()}, status)


def volatility(
    model: Model,
    params: Estimate,
    data: DataLike,
    horizon: int = 0,
    *,
    shocks: Names = None,
    key: Key | None = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Each shock's standard deviation by date, given its dated and random scales.

    Args:
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        data: a `Data`, or an array (time, observable) in the model's order.
        horizon: how many periods to add after the data.
        shocks: the names of the shocks; by default all.
        key: a random key or a seed. With it, `draws` or a `Posterior`, the random scales after the data are
            drawn.
        draws: how many draws of a `Posterior` to use, by default up to 1,000; or at one parameter vector, how
            often to draw those scales.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `sd` (time, shock), from the end of the presample.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> jd.volatility(model, model.default_params(), data).to_pandas().iloc[-1].round(4).to_dict()
        {'z_sh': 0.9247, 'g_sh': 1.4594, 'rm_sh': 0.49}
    """
    require_model(model)
    names, horizon = (
        chosen_names("shock", shocks, model.shocks),
        whole_number("horizon", horizon, 0, MAX_HORIZON),
    )
    sample, columns = (
        Sample.of(model, data, horizon).replace(is_filtered=False),
        np.array([model.shocks.index(name) for name in names]),
    )

    def compute(vector: Array, key: Array | None) -> Outcome:
        system, phase = system_of(sample, vector, key)
        return _sds(system, phase[model.presample :], columns)

    axes = {"sd": (date_axis(sample.dates[model.presample :]), axis("shock", names))}
    calculation = Calculation(model, "volatility", compute, axes, {"horizon": horizon}, sample.data)
    return run(calculation, params, draws, quantiles, keep_draws, key, is_random=True)


@step()
def _sds(system: LinearSystem, phase: Indices, columns: Indices) -> Outcome:
    variances = xp.diagonal(system.shock_cov, axis1=1, axis2=2)[phase][:, columns]
    return outcome({"sd": xp.sqrt(xp.where(variances > 0, variances, 1.0)) * (variances > 0)}, system.status)
