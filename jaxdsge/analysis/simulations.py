"""The model run forward without data, under random shocks or given ones."""

from collections.abc import Sequence

import numpy as np

from jaxdsge.analysis import higher_order
from jaxdsge.analysis.announcements import KnownShocks, foreseeing, known_names
from jaxdsge.analysis.draws import Calculation, Outcome, outcome, run
from jaxdsge.analysis.motion import Law, law_of, moved, spell_axes
from jaxdsge.analysis.result import Result, axis, date_axis
from jaxdsge.analysis.series import (
    Names,
    Population,
    Selection,
    SeriesRows,
    Units,
    population_path,
    require_model,
)
from jaxdsge.arrays import Array, step, xp
from jaxdsge.checks import QUANTILES, whole_number, with_checked_flags
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import Disturbances, draw_disturbances
from jaxdsge.inference import Estimate
from jaxdsge.jax_tools import Key
from jaxdsge.model import Model
from jaxdsge.model.dataset import MAX_PERIODS
from jaxdsge.model.filtering import is_of_higher_order
from jaxdsge.model.periods import Date, dates_from, ends_a_span, to_period
from jaxdsge.model.simulation import as_simulated, extent_of, order_label, require_random_shocks
from jaxdsge.solvers.growth import GrowthPath
from jaxdsge.system.expansion import Solved
from jaxdsge.system.full_system import free_part, resting_path, system_over
from jaxdsge.system.given import Initial, Shocks, Starting, first_date, is_named, or_histval, shock_paths
from jaxdsge.system.regime_tables import regime_failure, require_one_regime
from jaxdsge.system.scaling import normal_times, scaled_timeline
from jaxdsge.usual import Usual, or_files

_PERIODS = Usual(200)


@with_checked_flags
def simulate(
    key: Key | None,
    model: Model,
    params: Estimate,
    periods: int = _PERIODS,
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
    shown, is_usual = foreseeing(Selection.of(model, series, units, deviations)), periods is _PERIODS
    model = shown.model
    periods = or_files(periods, extent_of(model, params).periods) if shocks is None else periods
    periods = whole_number("periods", periods, 1, MAX_PERIODS)
    if key is None and (shocks is None or draws is not None):
        raise JaxdsgeError("simulate needs a key: jax.random.key(0), or a seed.")
    first = first_date(model, shocks) if start is None else to_period(start, model.stated_frequency)
    given = None if shocks is None else shock_paths(model, shocks, None if is_usual else periods, first)
    periods = periods if given is None else len(given)
    timeline = normal_times(model, periods)
    if first is not None:
        timeline = scaled_timeline(model, first, periods, each_period=bool(model.path_names), is_sample=False)
    # A wide or diffuse start states ignorance, not a distribution that data come from.
    timeline = timeline._replace(
        phases=tuple(phase._replace(start="stationary") for phase in timeline.phases)
    )
    if model.constraints:
        require_one_regime(model, timeline.phases)
    (initial, is_relative), is_pruned = or_histval(model, initial, deviations), is_of_higher_order(model)
    starting, dates, phases = None, dates_from(first, periods), timeline.phases
    if given is not None or initial is not None:
        starting = (
            higher_order.starting(model, initial, is_relative)
            if is_pruned
            else Starting.of(model, initial, phases, is_relative)
        )
    own = [name for name in known_names(model) if is_named(shocks, name)]
    known = KnownShocks.of(
        model, dates, phases, {n: given[:, model.shocks.index(n)] for n in own if given is not None}
    )
    given = None if given is None else given * ~np.isin(model.shocks, own)
    phase = known.renumbered(timeline.by_period, timeline.phase_count) if known else timeline.by_period
    growth, published = population_path(population, dates, 0), np.ones((periods, len(shown.rows)), bool)
    for column, name in enumerate(shown.names[0]):
        published[:, column] = ends_a_span(dates, model.span_of(name))

    def compute(vector: Array, key: Array | None) -> Outcome:
        about = given, phase, growth, shown.plain, len(model.observables), published
        if is_pruned:
            return _simulate(higher_order.solved_whole(model, vector), None, key, (starting, None), *about)
        system = shown.measuring(system_over(model, vector, timeline, key), vector, phases)
        system = known.added_to(system, vector, timeline.by_period) if known else system
        path = (
            None if initial is None or is_relative else resting_path(model, free_part(model, vector), phases)
        )
        found = _simulate(system, law_of(model, vector, phases), key, (starting, path), *about)
        return known.shown_in(found) if known else found

    def fault(status: int, row: int) -> str | None:
        return regime_failure(model, status, f"period {row + 1}" if first is None else dates[row])

    time = date_axis(dates)
    axes = {**shown.axes(time, per_capita=population is None), "shocks": (time, axis("shock", model.shocks))}
    attrs = {"units": units, **order_label(model)}
    calculation = Calculation(
        model, "simulation", compute, axes | spell_axes(model, time), attrs, fault=fault
    )
    return run(calculation, params, draws, quantiles, keep_draws, key, is_random=key is not None)


@step(8)
def _simulate(
    system: LinearSystem | Solved,
    law: Law,
    key: Array | None,
    start: tuple[Starting | None, GrowthPath | None],
    given_shocks: Array | None,
    phase: Array,
    population: Array,
    shown: SeriesRows,
    observed: int,
    published: Array,
) -> Outcome:
    # Drawing for all observables keeps a path the same whichever series are shown.
    observables, errors = np.arange(observed), xp.zeros((len(phase), observed))
    levels = system.centre if isinstance(system, Solved) else start[1] and start[1].levels
    initial = None if start[0] is None else start[0].states(levels)
    if isinstance(system, Solved):
        given = initial, given_shocks
        paths, shocks, errors = higher_order.simulated(system, shown, key, given, len(phase), observed)
        spells: dict[str, Array] = {}
        status, row = system.rules.status, xp.array(-1)
    else:
        if key is not None:
            drawn, errors = draw_disturbances(key, system.on_series(observables), phase)
            initial = drawn.initial if initial is None else initial
            given_shocks = drawn.shocks if given_shocks is None else given_shocks
        assert initial is not None and given_shocks is not None
        paths, (_, shocks), _, spells, status, row = moved(
            system, law, shown.rows, phase, Disturbances(initial, given_shocks)
        )
    paths = paths + errors @ (observables[:, None] == shown.rows)
    paths = xp.where(published, shown.reported(paths, population), xp.nan)
    return outcome({**shown.split(paths), "shocks": shocks, **spells}, status, row)
