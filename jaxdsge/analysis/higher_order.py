"""What the results compute from a solution of second or third order."""

from collections.abc import Callable

import numpy as np

from jaxdsge.analysis.draws import Outcome, outcome
from jaxdsge.analysis.series import SeriesRows
from jaxdsge.arrays import Array, at, random, step, xp
from jaxdsge.dynamics.pruned_likelihood import Observed, observed_by
from jaxdsge.dynamics.sample import SamplePeriod, filled
from jaxdsge.errors import ModelError
from jaxdsge.filters import pruned
from jaxdsge.filters.nonlinear import inverted, particle_filter
from jaxdsge.filters.simulation import draw_noise, sized_impulses
from jaxdsge.jax_tools import EitherArray, first_failure, status_unless
from jaxdsge.model import Model
from jaxdsge.model.filtering import filter_of
from jaxdsge.solvers.perturbation import Perturbation
from jaxdsge.status import Status
from jaxdsge.system.expansion import Solved, expansion_layout, solved_to
from jaxdsge.system.given import Initial, Starting

_LINEAGES = 100  # that a mean over particles takes


def _series_of(model: Model) -> tuple[str, ...]:
    return model.observables + model.pseudo_observables


def solved_whole(model: Model, vector: Array) -> Solved:
    """With the rows of `full_system`."""
    return solved_to(model, vector, _series_of(model), model.order)


def given_states(model: Model, initial: Initial) -> EitherArray:
    """From deviations."""
    return starting(model, initial, True).values


def starting(model: Model, initial: Initial, deviations: bool) -> Starting:
    return Starting.pruned(
        model, initial, expansion_layout(model, _series_of(model), model.order), deviations
    )


def shown_rules(solved: Solved, rows: EitherArray, deviations: bool = False) -> tuple[Perturbation, Array]:
    """With the levels to add."""
    return solved.rules.on_rows(rows), xp.concatenate([solved.levels, solved.centre * (not deviations)])[rows]


@step(4, 5, 6)
def responses(
    solved: Solved,
    impulses: Array,
    initial: Array | None,
    shown: SeriesRows,
    horizon: int,
    standardised: bool,
    orthogonal: bool,
) -> Outcome:
    rules = solved.rules.on_rows(shown.rows)
    impulses = sized_impulses(rules.shock_cov, impulses, standardised, orthogonal)
    states = pruned.mean_states(rules) if initial is None else pruned.starting_from(rules, initial)
    shocks = xp.pad(impulses.T[None], ((0, horizon - 1), (1, 0), (0, 0)))  # the first path has none
    paths = pruned.expected_paths(rules, xp.broadcast_to(states, (shocks.shape[1], *states.shape)), shocks)
    return outcome(shown.split((paths[:, 1:] - paths[:, :1]).mT), rules.status)


def simulated(
    solved: Solved,
    shown: SeriesRows,
    key: Array | None,
    given: tuple[Array | None, Array | None],
    periods: int,
    observed: int,
) -> tuple[Array, Array, Array]:
    """The paths, the shocks, and the measurement errors of the first `observed` series."""
    (rules, levels), (initial, shocks), phase = (
        shown_rules(solved, shown.rows, shown.deviations),
        given,
        np.zeros(periods, int),
    )
    errors, states = (
        xp.zeros((periods, observed)),
        None if initial is None else pruned.starting_from(rules, initial),
    )
    if key is not None:
        keys = random.split(key, 3)
        states = pruned.drawn_states(keys[0], rules, 1)[0] if states is None else states
        shocks = draw_noise(keys[1], rules.shock_cov[None], phase) if shocks is None else shocks
        errors = draw_noise(keys[2], solved.error_cov[None, :observed, :observed], phase)
    assert states is not None and shocks is not None
    return pruned.pruned_paths(rules, states, shocks)[1] + levels, shocks, errors


def _filtered(
    solved: Solved, observed: Observed, key: Array | None, particles: int
) -> tuple[Array, Array, Array, Array]:
    """Some equally likely initial states and shocks, each with a first axis; the status; and its row."""
    m = observed.y.shape[1]
    rules, y = solved.rules.on_rows(np.arange(m)), xp.subtract(observed.y, solved.levels[:m])
    if observed.partners is not None:
        densities, initial, shocks = inverted(rules, y, xp.asarray(observed.partners))
        initial, shocks = initial[None], shocks[None]
    else:
        keys = random.split(random.key(0) if key is None else key)
        error_cov, lineages = solved.error_cov[:m, :m], min(_LINEAGES, particles)
        densities, initial, shocks = particle_filter(keys[0], rules, error_cov, y, particles, lineages)
        if key is not None:
            chosen = random.randint(keys[1], (1,), 0, len(shocks))
            initial, shocks = at(initial)[chosen].get(), at(shocks)[chosen].get()
    finite = xp.isfinite(densities)
    return (
        initial,
        shocks,
        first_failure(rules.status, status_unless(finite.all(), Status.NOT_FINITE)),
        xp.argmin(finite),
    )


def filtering_calculation(
    model: Model,
    period: SamplePeriod,
    shown: SeriesRows,
    span: tuple[int, int],
    surprises: np.ndarray | None = None,
) -> Callable[[Array, Array | None], Outcome]:
    """History from the row `span[0]`; or with a horizon `span[1]`, a forecast and that history."""
    if filter_of(model) == "kalman":
        raise ModelError("Above first order, history needs the inversion or the particle filter. Choose one.")
    observed, means = observed_by(model, period.data), period.data.means
    context = (
        np.zeros(len(model.observables)) if means is None else means,
        period.observations.population,
        surprises,
    )

    def compute(vector: Array, key: Array | None) -> Outcome:
        return _history_and_forecast(
            solved_whole(model, vector), observed, key, context, shown, model.filtering.particles, span
        )

    return compute


@step(5, 6)
def _history_and_forecast(
    solved: Solved,
    observed: Observed,
    key: Array | None,
    context: tuple[EitherArray, EitherArray, EitherArray | None],
    shown: SeriesRows,
    particles: int,
    span: tuple[int, int],
) -> Outcome:
    """`context` has the means taken out of the data, population growth, and the shocks that are drawn."""
    (first, horizon), (means, growth, surprises), (past, m) = span, context, observed.y.shape
    keys = (None, None) if key is None else random.split(key)
    initial, shocks, status, row = _filtered(solved, observed, keys[0], particles)
    (rules, levels), picks = (
        shown_rules(solved, shown.rows, shown.deviations),
        np.arange(m)[:, None] == shown.rows,
    )
    states, fitted = pruned.pruned_paths(rules, initial, shocks)
    levels, fitted, shocks = levels + means @ picks, fitted.mean(axis=0), shocks.mean(axis=0)
    data = xp.where(picks.any(axis=0), (observed.y + means)[:, picks.argmax(axis=0)], xp.nan)
    paths = filled(data, fitted + levels)
    if not horizon:
        sds = xp.sqrt(xp.diagonal(rules.shock_cov))
        arrays = shown.split(shown.reported(paths, growth)) | {"shocks": shocks}
        arrays["standardised_shocks"] = shocks / xp.where(sds > 0, sds, 1.0)
        arrays["measurement_errors"] = shown.split(paths - fitted - levels)["observables"]
        return outcome({name: values[first:] for name, values in arrays.items()}, status, row)
    if keys[1] is None or surprises is None:
        future = xp.zeros((horizon, shocks.shape[1]))
        later = pruned.expected_paths(rules, states, xp.zeros((horizon, len(states), future.shape[1]))).mean(
            axis=1
        )
    else:
        future = draw_noise(keys[1], rules.shock_cov[None], np.zeros(horizon, int)) * surprises
        later = pruned.pruned_paths(rules, states[0], future)[1]
    paths = shown.reported(xp.concatenate([paths, later + levels]), growth)
    return outcome(
        shown.split(paths[past:]) | shown.split(paths[first:past], "_history") | {"shocks": future},
        status,
        row,
    )
