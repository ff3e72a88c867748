"""Which regimes agents expected in each period of the data.

The piecewise Kalman filter (Giovannini, Pfeiffer and Ratto 2021) updates under a guess, and asks whether the
shocks and states that it then finds lead agents to that guess. Inversion (Cuba-Borda, Guerrieri, Iacoviello
and Zhong 2019) does the same from known states, with one shock for each observed series. On a CPU the
engine takes these steps.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, block_diag, tree, while_loop, xp
from jaxdsge.arrays.loop_bodies import entry, transposed, with_entry
from jaxdsge.filters.bound_data import Holding, read_bounds
from jaxdsge.filters.diffuse import estimated, revealing, with_diffuse_phase
from jaxdsge.filters.kalman import SINGULAR, kalman_update
from jaxdsge.filters.linear_system import CANCELLED, Indices, LinearSystem
from jaxdsge.filters.start import Diffuse, Start
from jaxdsge.jax_tools import EitherArray, product_without_rounding
from jaxdsge.solvers.expectations import SeriesLeads, lead_arguments, weights_by_block, with_terms
from jaxdsge.solvers.foresight import Stack, foreseeing
from jaxdsge.solvers.regimes import Known, Piecewise, Regimes, Search, a_period_later
from jaxdsge.status import Status

_TRIES = 10  # from each start


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class RegimeFilter:
    """`durations` (time, constraint) settle the regimes. `partners`, each series' shock, ask for inversion.

    The first `sampled` rows are data, which are exact to their `rounding` (series,); conditions follow.
    The smoother keeps the constraints' conditions today, and for as many `leads` as the series may tell of.
    """

    durations: Indices | None
    partners: Indices | None
    rounding: EitherArray
    sampled: int = dataclasses.field(metadata={"static": True})
    opens_slack: bool = dataclasses.field(metadata={"static": True})
    starts_slack: bool = dataclasses.field(metadata={"static": True})
    leads: int = dataclasses.field(default=0, metadata={"static": True})

    def active(self, shock_cov: Array, observed: Array, rows: Array) -> Array:
        """Under inversion, a series that is missing takes its shock with it. All shocks meet conditions."""
        if self.partners is None:
            return shock_cov
        on = xp.any(observed[..., None] & (self.partners[:, None] == np.arange(shock_cov.shape[-1])), axis=-2)
        on = on | (rows >= self.sampled)[..., None]
        return shock_cov * (on[..., :, None] & on[..., None, :])

    def arguments(self, periods: int, constraints: int) -> list[EitherArray]:
        """A choice, as `engine/native/routines.h` has it."""
        return [
            np.array([self.sampled, self.opens_slack, self.starts_slack]),
            np.zeros((0, constraints), int) if self.durations is None else self.durations[:periods],
            np.zeros(0, int) if self.partners is None else self.partners,
            self.rounding,
        ]

    @property
    def from_arguments(self) -> Callable[..., "RegimeFilter"]:
        """The way back from `arguments`. It holds none of this filter's arrays."""
        settings = self.sampled, self.opens_slack, self.starts_slack
        return lambda _, durations, partners, rounding: RegimeFilter(
            durations if len(durations) else None, partners if len(partners) else None, rounding, *settings
        )


class _Update(NamedTuple):
    """Means have a column for each of [1; delta], as in `diffuse`."""

    means: Array
    cov: Array
    squares: Array
    unknown: Array  # (state, delta): the directions that the data have yet to reveal
    revealed: Array
    causes: Array  # [1; states(-1); shocks], given this period's data
    is_regular: Array


class _Attempt(NamedTuple):
    guess: Array
    update: _Update
    stack: Stack
    tried: Array  # (try, horizon) since the last start
    tries: Array
    starts: Array
    is_over: Array
    status: Array  # of the first guess that failed
    failed: Array  # that guess


def filtered_regimes(
    system: LinearSystem, model: Piecewise, y: Array, choice: RegimeFilter, wanted: Array
) -> Regimes:
    """`system` is the model in which nothing binds, with a phase for each row of `y`."""
    start, periods, choice_from = system.start, len(y), choice.from_arguments

    def plain(model: Piecewise, *given: Array) -> Regimes:
        series, expected, on_leads, *others = given
        matrix, shock_cov, error_cov, mean, cov, directions, y, *of_choice, wanted = others
        diffuse = Diffuse(directions.T, xp.eye(k), xp.full(k, xp.inf)) if (k := len(directions)) else None
        matrix = matrix if len(matrix) == 1 else matrix[model.blocks]
        system = LinearSystem(
            matrix, shock_cov, error_cov, None, Start(mean, cov, None, diffuse), xp.int32(0)
        )
        on_leads = weights_by_block(on_leads, len(model.ends))
        model = dataclasses.replace(model, series=series, expected=expected, on_leads=on_leads)
        return _plain_filtered_regimes(system, model, y, choice_from(*of_choice), wanted)

    return model.searching(
        "filtered_regimes",
        plain,
        periods,
        *(model.series, *lead_arguments(model), model.of_blocks(system.matrix)),
        *(system.shock_cov[:periods], system.error_cov[:periods]),
        *(start.mean, start.cov, start.means[:, 1:].T, y - system.trend(np.arange(periods))),
        *(*choice.arguments(periods, model.count), xp.asarray(wanted)),
    )


def _plain_filtered_regimes(
    system: LinearSystem, model: Piecewise, y: Array, choice: RegimeFilter, wanted: Array
) -> Regimes:
    (m, n), holding = system.sizes, Holding.of(system, model)
    shown, is_loose, status, row = read_bounds(
        holding, model, y, choice.rounding, choice.sampled, choice.durations is None
    )
    status, row = xp.where(wanted, status, 0), xp.where(wanted, row, -1)
    if choice.durations is not None:
        bits = np.arange(model.horizon)[:, None] < choice.durations[:, None]
        return Regimes(model.regimes(wanted & bits), status, row)
    search, tables, leads = Search(model), model.showing(system.matrix[:, :m]), SeriesLeads.of(model)
    start = with_diffuse_phase(system, np.arange(len(y)), holding.informative(y, shown.binding)).start
    knows_states = choice.partners is not None and start.diffuse is None
    # Where a guess leads round in circles, others are tried: slack, binding tomorrow, and binding today.
    restarts = xp.asarray(
        np.eye(3, model.horizon, dtype=np.int32)[::-1] * np.array([[0], [1], [1]], np.int32)
    )

    def updated(t: Array, before: _Update, rule: Array, pattern: Array) -> _Update:
        observed = ~xp.isnan(outcome := entry(y, t)) & ~holding.pinned(t, pattern)
        prior = block_diag(before.cov, choice.active(entry(system.shock_cov, t), observed, t))
        spread, one = prior @ transposed(rule[:, 1:]), np.eye(1, before.means.shape[1])
        causes = xp.concatenate([one, xp.pad(before.means, ((0, len(prior) - n), (0, 0)))])
        step = kalman_update(
            rule[:, 1:] @ spread + xp.pad(entry(system.error_cov, t), (0, n)),
            rule @ causes - xp.pad(xp.where(observed, outcome, 0.0), (0, n))[:, None] * one,
            observed,
        )
        causes = causes - xp.pad(spread[:, :m] @ (transposed(step.whiten) @ step.errors), ((1, 0), (0, 0)))
        squares, unknown, revealed, weights = before.squares, before.unknown, before.revealed, xp.ones(1)
        if start.diffuse is not None:
            squares = squares + step.errors.T @ step.errors
            _, effects, newly = revealing(rule[:, 1 : 1 + n], unknown, observed)
            unknown, revealed = effects[m:], revealed | newly
            weights = estimated(squares, revealed)[0]
        return _Update(
            step.means,
            xp.where(knows_states & (t < choice.sampled), before.cov, step.cov),
            squares,
            unknown,
            revealed,
            xp.sum(causes * weights, axis=1),
            xp.all((step.variances > SINGULAR * xp.diagonal(step.joint_cov)[:m]) | ~observed),
        )

    def is_undecided(block: Array, update: _Update) -> Array:
        """Whether the conditions depend on a level that the data have yet to reveal, and later will."""
        if start.diffuse is None:
            return xp.array(False)
        forms = entry(model.tables, block * model.width)[: model.forms, 1 : 1 + n]
        effects = product_without_rounding(forms, update.unknown, CANCELLED)
        return xp.any((effects != 0) & xp.isfinite(start.diffuse.revealed_at))

    def rule_of(stack: Stack, block: Array, guess: Array) -> tuple[Stack, Array]:
        stack, ahead, depth = search.ahead_of(stack, block, guess)
        rule = foreseeing(entry(tables, block * model.width + guess[0]), ahead)[0]
        if not leads.periods:
            return stack, rule
        aheads = stack.aheads[xp.maximum(depth - 1 - np.arange(leads.periods), 0)]
        return stack, with_terms(rule, leads.added(block, guess, aheads))

    def period(state: tuple[Array, _Update, Stack, Array, Regimes]) -> tuple:
        t, before, stack, expected, found = state
        block = entry(model.blocks, t)
        usual = updated(
            t, before, entry(tables, block * model.width)[: m + n, : len(before.causes)], search.slack
        )
        # Data that leave a condition exactly level lie at a bound that moves, such as another series.
        given, binding = entry(shown.given, t), entry(shown.binding, t)
        level = (search.level_conditions(block, usual.causes) & ~given[0]) * (np.arange(len(given)) == 0)
        known = Known(given | level, binding | level)

        def attempt(last: _Attempt) -> _Attempt:
            stack, rule = rule_of(last.stack, block, last.guess)
            update = updated(t, before, rule, last.guess)
            is_open = is_undecided(block, update)
            found = search.consistent(
                stack, block, search.slack, update.causes, known, update.is_regular & ~is_open
            )
            status = xp.where(update.is_regular, found.status, int(Status.SINGULAR_FORECAST))
            is_belied = xp.any(holding.pinned(t, last.guess) & entry(is_loose, t))
            status = xp.where(is_belied, int(Status.UNSETTLED_REGIMES), status)
            accepted = (status == 0) & xp.all(found.pattern == last.guess)
            tried = with_entry(last.tried, last.tries, last.guess)
            seen = xp.all(tried == found.pattern, axis=1) & (np.arange(_TRIES) <= last.tries)
            is_stuck = (status == 0) & ~accepted & (seen.any() | (last.tries == _TRIES - 1))
            status = xp.where(is_stuck, int(Status.UNSETTLED_REGIMES), status).astype(xp.int32)
            again = status != 0
            restart = known.applied(entry(restarts, xp.minimum(last.starts, len(restarts) - 1)))
            return _Attempt(
                xp.where(again, restart, found.pattern),
                update,
                found.stack,
                tried,
                xp.where(again, 0, last.tries + 1),
                last.starts + again,
                accepted | (again & (last.starts == len(restarts))),
                xp.where(accepted, 0, xp.where(last.status == 0, status, last.status)),
                xp.where(last.status == 0, last.guess, last.failed),
            )

        # Most periods are far from any bound, and need no more than the usual step.
        guess = known.applied(search.slack if choice.starts_slack else a_period_later(expected))
        is_slack, is_first = ~guess.any(), (t == 0) & (choice.opens_slack and choice.partners is None)
        first = _Attempt(
            guess,
            usual,
            stack,
            xp.zeros((_TRIES, model.horizon), xp.int32),
            xp.array(0),
            is_slack.astype(int),
            is_slack & usual.is_regular & (search.stays_slack(block, usual.causes) | is_first),
            xp.zeros((), xp.int32),
            guess,
        )
        end = while_loop(lambda each: ~each.is_over, attempt, first)
        # A singular guess stays, so that the series which it ties can be named.
        failed = xp.where(end.status == int(Status.SINGULAR_FORECAST), end.failed, 0)
        pattern = xp.where(end.status == 0, end.guess, failed)
        patterns = with_entry(found.patterns, t, pattern)
        return (
            t + 1,
            end.update,
            end.stack,
            pattern,
            Regimes(patterns, end.status, xp.where(end.status == 0, -1, t)),
        )

    squares, causes = xp.zeros((start.means.shape[1],) * 2), xp.zeros(system.matrix.shape[2])
    unknown = start.means[:, 1:]
    first = _Update(
        start.means, start.cov, squares, unknown, xp.zeros(unknown.shape[1], bool), causes, xp.array(True)
    )
    nothing = Regimes(xp.zeros((len(y), model.horizon), xp.int32), status, row)
    return while_loop(
        lambda state: wanted & (state[0] < len(y)) & (state[-1].status == 0),
        period,
        (xp.array(0), first, search.empty_stack(), search.slack, nothing),
    )[-1]
