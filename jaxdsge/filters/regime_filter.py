"""Which regimes agents expected in each period of the data.

The piecewise Kalman filter (Giovannini, Pfeiffer and Ratto 2021) updates under a guess, and asks whether the
shocks and states that it then finds lead agents to that guess. Inversion (Cuba-Borda, Guerrieri, Iacoviello
and Zhong 2019) does the same from known states, with one shock for each observed series.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from jaxdsge.compiler.indexing import entry, transposed, with_entry
from jaxdsge.filters.kalman import kalman_update, log_density
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.solvers.foresight import Stack, foreseeing
from jaxdsge.solvers.regimes import Known, Piecewise, Regimes, Search, a_period_later
from jaxdsge.status import Status

_TRIES = 10  # from each start
_PINNED = 1e-9  # of a series' response where nothing binds


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RegimeFilter:
    """`durations` (time, constraint) settle the regimes. `partners` (series, shock) ask for inversion."""

    durations: Indices | None
    partners: Indices | None
    reads_bound: bool = dataclasses.field(metadata={"static": True})
    starts_slack: bool = dataclasses.field(metadata={"static": True})

    def active(self, shock_cov: Array, observed: Array) -> Array:
        """Under inversion, a series that is missing takes its shock with it."""
        if self.partners is None:
            return shock_cov
        on = jnp.any(observed[..., None] & self.partners, axis=-2)
        return shock_cov * (on[..., :, None] & on[..., None, :])


def pinned_series(system: LinearSystem, model: Piecewise) -> Array:
    """(regime, series): those that a regime holds at a constant, and that are seen without error."""
    m = system.sizes[0]
    sizes = jnp.max(jnp.abs(model.showing(system.matrix[0, :m])[:, :m, 1:]), axis=2)
    exact = ~jnp.any(jnp.diagonal(system.error_cov, axis1=1, axis2=2) > 0, axis=0)
    return (sizes < _PINNED * sizes[0]) & exact


def _shown_by_data(tables: Array, pinned: Array, y: Array, count: int) -> Known:
    """A series at its bound or beyond says that the constraint binds; one clear of it, that it does not."""
    alone, m = 2 ** np.arange(count, dtype=np.int32), y.shape[1]
    bounds = tables[alone, :m, 0]
    telling, distance = pinned[alone] & ~jnp.isnan(y)[:, None], bounds - tables[0, :m, 0]
    beyond = (y[:, None] - bounds) * distance >= -_PINNED * distance**2
    given, binding = (jnp.any(each, axis=2) for each in (telling, telling & beyond))
    return Known(*(jnp.sum(bits * alone, axis=1, dtype=jnp.int32) for bits in (given, binding)))


class _Update(NamedTuple):
    mean: Array
    cov: Array
    causes: Array  # [1; states(-1); shocks], given this period's data
    log_density: Array


class _Attempt(NamedTuple):
    guess: Array
    update: _Update
    stack: Stack
    tried: Array  # (try, horizon) since the last start
    densities: Array
    tries: Array
    starts: Array
    fallback: Array  # the most likely member of the first cycle; -1 before there is one
    is_last: Array
    is_over: Array
    status: Array


def filtered_regimes(
    system: LinearSystem, model: Piecewise, y: Array, choice: RegimeFilter, wanted: Array
) -> Regimes:
    """`system` is the model in which nothing binds, with a phase for each row of `y`."""
    if choice.durations is not None:
        bits = np.arange(model.horizon)[:, None] < choice.durations[: len(y), None]
        return Regimes(
            model.regimes(jnp.asarray(bits)).astype(jnp.int8), jnp.zeros((), jnp.int32), jnp.array(-1)
        )
    system, model, y = lax.stop_gradient((system, model, y))
    (m, n), search, y = system.sizes, Search(model), y - system.trend(np.arange(len(y)))
    tables, pinned = model.showing(system.matrix[0, :m]), pinned_series(system, model)
    shown = _shown_by_data(tables, pinned & choice.reads_bound, y, model.count)
    inverts = choice.partners is not None
    # Where a guess leads round in circles, others are tried: slack, binding tomorrow, and binding today.
    restarts = jnp.asarray(
        np.eye(3, model.horizon, dtype=np.int32)[::-1] * np.array([[0], [1], [1]], np.int32)
    )

    def updated(t: Array, before: _Update, rule: Array, regime: Array | int) -> _Update:
        observed = ~jnp.isnan(outcome := entry(y, t)) & ~entry(pinned, jnp.asarray(regime))
        prior = block_diag(before.cov, choice.active(entry(system.shock_cov, t), observed))
        spread = prior @ transposed(rule[:, 1:])
        causes = jnp.concatenate([jnp.ones(1), before.mean, jnp.zeros(len(prior) - n)])
        step = kalman_update(
            rule[:, 1:] @ spread + jnp.pad(entry(system.error_cov, t), (0, n)),
            (rule @ causes - jnp.pad(jnp.where(observed, outcome, 0.0), (0, n)))[:, None],
            observed,
        )
        news = spread[:, :m] @ jnp.sum(step.whiten * step.errors, axis=0)
        return _Update(
            step.means[:, 0],
            before.cov if inverts else step.cov,
            causes - jnp.pad(news, (1, 0)),
            log_density(step.errors[:, 0], step.variances, observed),
        )

    def period(state: tuple[Array, _Update, Stack, Array, Regimes]) -> tuple:
        t, before, stack, expected, found = state
        known = Known(entry(shown.given, t), entry(shown.binding, t))

        def attempt(last: _Attempt) -> _Attempt:
            stack, ahead, _ = search.ahead_of(last.stack, last.guess)
            update = updated(t, before, foreseeing(entry(tables, last.guess[0]), ahead)[0], last.guess[0])
            is_regular = jnp.isfinite(update.log_density)
            found = search.consistent(stack, search.slack, update.causes, known, is_regular & ~last.is_last)
            status = jnp.where(is_regular, found.status, int(Status.SINGULAR_FORECAST)).astype(jnp.int32)
            accepted = last.is_last | ((status == 0) & jnp.all(found.pattern == last.guess))
            tried = with_entry(last.tried, last.tries, last.guess)
            densities = with_entry(last.densities, last.tries, update.log_density)
            so_far = np.arange(_TRIES) <= last.tries
            seen = jnp.all(tried == found.pattern, axis=1) & so_far
            is_stuck = (status == 0) & (seen.any() | (last.tries == _TRIES - 1))
            in_cycle = so_far & (np.arange(_TRIES) >= jnp.argmax(seen))
            best = entry(tried, jnp.argmax(jnp.where(in_cycle, densities, -jnp.inf)))
            fallback = jnp.where(is_stuck & (last.fallback[0] < 0), best, last.fallback)
            again = is_stuck | (status != 0)
            is_last = again & (last.starts == len(restarts))
            restart = known.applied(entry(restarts, jnp.minimum(last.starts, len(restarts) - 1)))
            guess = jnp.where(is_last, fallback, jnp.where(again, restart, found.pattern))
            return _Attempt(
                jnp.where(accepted, last.guess, guess),
                update,
                found.stack,
                tried,
                densities,
                jnp.where(again, 0, last.tries + 1),
                last.starts + again,
                fallback,
                is_last,
                accepted | (is_last & (fallback[0] < 0)),
                jnp.where(accepted, 0, jnp.where(last.status == 0, status, last.status)),
            )

        # Most periods are far from any bound, and need no more than the usual step.
        guess = known.applied(search.slack if choice.starts_slack else a_period_later(expected))
        usual, is_slack = updated(t, before, tables[0, : m + n, : len(before.causes)], 0), ~guess.any()
        is_first = (t == 0) & (not choice.reads_bound and not inverts)  # which Dynare takes to be slack
        start = _Attempt(
            guess,
            usual,
            stack,
            jnp.zeros((_TRIES, model.horizon), jnp.int32),
            jnp.zeros(_TRIES),
            jnp.array(0),
            is_slack.astype(int),
            search.slack - 1,
            jnp.array(False),
            is_slack & (search.stays_slack(usual.causes) | is_first),
            jnp.zeros((), jnp.int32),
        )
        end = lax.while_loop(lambda each: ~each.is_over, attempt, start)
        pattern = jnp.where(end.status == 0, end.guess, 0)
        found = Regimes(
            with_entry(found.patterns, t, pattern.astype(jnp.int8)),
            end.status,
            jnp.where(end.status == 0, -1, t),
            with_entry(jnp.asarray(found.unsettled), t, end.starts > len(restarts)),
        )
        return t + 1, end.update, end.stack, pattern, found

    first = _Update(system.start.mean, system.start.cov, jnp.zeros(system.matrix.shape[2]), jnp.zeros(()))
    patterns, ok = jnp.zeros((len(y), model.horizon), jnp.int8), jnp.zeros((), jnp.int32)
    nothing = Regimes(patterns, ok, jnp.array(-1), jnp.zeros(len(y), bool))
    return lax.while_loop(
        lambda state: wanted & (state[0] < len(y)) & (state[-1].status == 0),
        period,
        (jnp.array(0), first, search.empty_stack(), search.slack, nothing),
    )[-1]
