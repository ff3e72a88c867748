"""The model run forward without data, under random shocks or given ones."""

from collections.abc import Sequence

import numpy as np

from jaxdsge.analysis.announcements import (
    foreseeing,
    known_names,
    known_paths,
    with_known_paths,
)
from jaxdsge.analysis.draws import Calculation, Outcome, outcome, run
from jaxdsge.analysis.result import Result, axis, date_axis, spell_axes
from jaxdsge.analysis.series import (
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    population_path,
)
from jaxdsge.arrays import Array, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key
from jaxdsge.model import Model
from jaxdsge.model.arguments import require_model
from jaxdsge.model.dataset import MAX_PERIODS
from jaxdsge.model.periods import Date, ends_a_span, to_period
from jaxdsge.requests.experiment import or_histval, or_surprises
from jaxdsge.requests.simulation import as_simulated, extent_of, order_label, require_random_shocks
from jaxdsge.system.given import (
    Initial,
    Shocks,
    first_date,
    is_named,
    shock_paths,
)

PERIODS = 200


@with_checked_flags
def simulate(
    key: Key | None,
    model: Model,
    params: Estimate,
    periods: int | None = None,
    *,
    shocks: Shocks | None = None,
    initial: Initial = None,
    start: Date | None = None,
    order: int | None = None,
    series: Names = None,
    deviations: bool = False,
    units: Units = "model",
    population: Population = None,
    draws: int | None = None,
    quantiles: Sequence[float] = QUANTILES,
    keep_draws: bool = False,
) -> Result:
    """Run the model forward without data, under random shocks or given ones.

    Random paths start from a draw of the stationary distribution, and observables include measurement errors.
    A .mod file's paths start from its histval, and follow its varexo_det, which agents foresee. Those
    are given and reported in levels.

    The paths are those of the model that the likelihood sees, so they serve as data. A `PolicyRate`'s floor
    is no part of it, and applies only in `forecast`; to simulate a floor, use `model.with_lower_bound()`.

    Args:
        key: a random key or a seed. With given shocks it draws only measurement errors, and None leaves them
            out.
        model: a `Model`.
        params: a dict of the free parameters, a `Mode` or a `Posterior`.
        periods: how many; by default as many as given shocks have, else a .mod file's `periods`, else 200.
        shocks: an array (time, shock) in their own units, some shocks' paths by name, or "file" for a .mod
            file's. Each is a surprise, any not given are zero, and the paths start from the steady state.
            A dict, Series or DataFrame is read by its dates, or without dates by its periods from 0.
        initial: by variable, its level in the period before the first; the others are at their steady state.
        start: the first date, by default that of dated `shocks`. Regimes, shocks and scales then follow their
            dates; without one the last regime holds throughout.
        order: the order of the solution, which is pruned above 1; by default the model's own, or its file's.
        series: the observables, pseudo-observables and variables to keep; by default all.
        deviations: give the variables as deviations from the steady state, or from the balanced growth path,
            and take them so too. Otherwise they are levels.
        units: "model", "reported" (such as growth at an annual rate) or "four-quarter" (on a year earlier).
        population: the change in log population a period, as a number or a dated Series. It turns series per
            head into totals, in units other than "model".
        draws: how many paths to simulate: by default one, or one at each of up to 1,000 draws of a
            `Posterior`. The arrays are then their means.
        quantiles: the levels of `<name>_quantiles`, which draws add to each array; `()` for means alone.
        keep_draws: also return every draw, as `<name>_draws`.

    Returns:
        A `Result` with `observables`, `pseudo_observables` and `variables` (time, name), and `shocks` (time,
        shock). Constraints add `binds` and `duration` (time, constraint). Its `to_data()` gives data to
        estimate on.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> paths = jd.simulate(jax.random.key(0), model, model.default_params(), 80, start="2000Q1")
        >>> paths.observables.shape
        (80, 3)
        >>> print(paths.to_data().dates[-1])
        2019Q4
    """
    require_model(model)
    if isinstance(shocks, str) and order is None and model.constraints:
        order = 1  # these are the shocks of occbin_solver, not of stoch_simul
    model = as_simulated(model, params, order)
    if shocks is None:
        require_random_shocks(model)
    shown = foreseeing(Selection.of(model, series, units, deviations))
    model = shown.model
    periods = None if periods is None else whole_number("periods", periods, 1, MAX_PERIODS)
    if key is None and (shocks is None or draws is not None):
        raise JaxdsgeError("simulate needs a key: jax.random.key(0), or a seed.")
    first = first_date(model, shocks) if start is None else to_period(start, model.stated_frequency)
    given = None if shocks is None else shock_paths(model, *or_surprises(model, shocks, periods), first)
    periods = (periods or extent_of(model, params).periods or PERIODS) if given is None else len(given)
    initial, initial_deviations = or_histval(model, initial, deviations)
    own = [name for name in known_names(model) if is_named(shocks, name)]
    known = known_paths(model, {} if given is None else {n: given[:, model.shocks.index(n)] for n in own})
    given = None if given is None else given * ~np.isin(model.shocks, own)
    sample = Sample.without_data(model, whole_number("periods", periods, 1, MAX_PERIODS), first).replace(
        initial={} if initial is None and given is not None else initial,
        initial_deviations=initial_deviations,
        deviations=deviations,
        known_shocks=known,
    )
    dates = sample.dates
    growth, published = population_path(population, dates, 0), np.ones((periods, len(shown.rows)), bool)
    for column, name in enumerate(shown.names[0]):
        published[:, column] = ends_a_span(dates, model.span_of(name))

    def compute(vector: Array, key: Array | None) -> Outcome:
        dynamics = dynamics_of(sample, vector, key)
        found = _simulate(dynamics, key, given, growth, published, shown.plain, len(model.observables))
        return with_known_paths(found, sample)

    def fault(status: int, row: int) -> str | None:
        return kind_of(model).failure(model, status, sample.name_of(row))

    time = date_axis(dates)
    axes = {**shown.axes(time, per_capita=population is None), "shocks": (time, axis("shock", model.shocks))}
    attrs = {"units": units, **order_label(model)}
    calculation = Calculation(
        model, "simulation", compute, axes | spell_axes(model, time), attrs, fault=fault
    )
    return run(calculation, params, draws, quantiles, keep_draws, key, is_random=key is not None)


@step(6)
def _simulate(
    dynamics: Dynamics,
    key: Array | None,
    shocks: Array | None,
    population: Array,
    published: Array,
    shown: SeriesRows,
    observables: int,
) -> Outcome:
    initial, errors = dynamics.initial, xp.zeros((len(published), observables))
    if key is not None:
        # Drawing for all observables keeps a path the same whichever series are shown.
        drawn, errors = dynamics.draw(key, observables)
        initial = drawn.initial if initial is None else initial
        shocks = drawn.shocks if shocks is None else shocks
    assert initial is not None and shocks is not None
    paths = dynamics.simulate(shown.rows, Disturbances(initial, shocks))
    series = paths.series + errors @ (np.arange(observables)[:, None] == shown.rows)
    series = xp.where(published, shown.reported(series, population), xp.nan)
    return outcome({**shown.split(series), "shocks": shocks, **paths.spells}, paths.status, paths.row)
