"""The backward recursion for equations that change in ways that agents foresee.

After the last change a stable solution holds. Before it, expectations differ from that solution's by
`ahead @ [1; states]`, and each period's `ahead` follows from the next one's. A period's equations come as a
table, with columns for [1; states(-1); shocks; that difference]. Its last rows are the states, and then how
far the leading variables lie from what the stable solution expected of them.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, fori_loop, stop_gradient, vmap, xp
from jaxdsge.arrays.loop_bodies import entry, with_entry
from jaxdsge.engine import dense
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_jax import jax
from jaxdsge.solvers.structural import Structural


def responses_under(system: Structural, expected: Array, states: EitherArray) -> Array:
    """Every variable, by a table's columns, where `expected @ [1; x[states]]` is the usual expectation."""
    lag, now, _ = system.by_variable()
    impact = now + system.lead @ expected[:, 1:] @ xp.eye(len(now))[states]
    constant = system.lead @ expected[:, 0] + (0.0 if system.constant is None else system.constant)
    forcing = xp.concatenate([constant[:, None], lag[:, states], system.shock, system.lead], axis=1)
    sizes = stop_gradient(xp.max(xp.abs(impact), axis=1, keepdims=True))
    return -dense.inverse(impact / sizes) @ (forcing / sizes)


def table_of(
    shown: Array, responses: Array, expected: Array, states: EitherArray, leading: np.ndarray
) -> Array:
    """From `responses_under`, with any rows to be `shown` first."""
    surprise = at(responses[leading])[:, : expected.shape[1]].add(-expected)
    return xp.concatenate([shown, responses[states], surprise])


def foreseeing(table: Array, ahead: Array) -> tuple[Array, Array]:
    """A period's rule, as rows on [1; states(-1); shocks], and the `ahead` of the period before it."""
    leads, known = ahead.shape
    rows, columns = table.shape[0] - leads, table.shape[1] - leads
    moved = ahead[:, 1:] @ table[rows - known + 1 : rows]
    direct = moved[:, :columns] + ahead[:, :1] * (np.arange(columns) == 0)
    news = dense.inverse(np.eye(leads) - moved[:, columns:]) @ direct
    both = table[:, :columns] + table[:, columns:] @ news
    return both[:rows], both[rows:, :known]


def without_shocks(tables: Array, states: int, leads: int) -> Array:
    """Periods to come are expected to have none."""
    return xp.concatenate([tables[..., : 1 + states], tables[..., tables.shape[-1] - leads :]], axis=-1)


# A pattern (horizon,) holds the regime expected in each period from today on. Regime 0 is the stable one.


class Stack(NamedTuple):
    """The recursion for the last pattern, counted back from its end. Most patterns end alike."""

    regimes: Array  # -1 past those that are known
    rules: Array
    aheads: Array  # the first, at the end of all changes, is zero

    @classmethod
    def empty(cls, tables: Array, horizon: int, states: int, leads: int) -> "Stack":
        rules = xp.zeros((horizon, tables.shape[1] - leads, 1 + states))
        return cls(xp.full(horizon, -1, xp.int32), rules, xp.zeros((horizon, leads, 1 + states)))


def from_the_end(pattern: Array) -> tuple[Array, Array]:
    """How many periods after today lie before the last change, and their regimes, the last first."""
    periods = np.arange(len(pattern), dtype=np.int32)
    depth = xp.max(xp.where(pattern > 0, periods, 0))
    return depth, xp.where(periods < depth, pattern[xp.maximum(depth - periods, 0)], -1).astype(xp.int32)


def _shared(stack: Stack, depth: Array, backwards: Array) -> Array:
    return xp.min(
        xp.where(stack.regimes != backwards, np.arange(len(backwards), dtype=np.int32), depth), initial=depth
    )


def stacked(tables: Array, stack: Stack, depth: Array, backwards: Array) -> Stack:
    """`stack` with the recursion for these regimes, from tables `without_shocks`."""

    def push(level: Array, known: tuple[Array, Array]) -> tuple[Array, Array]:
        rule, ahead = foreseeing(entry(tables, entry(backwards, level)), entry(known[1], level))
        return with_entry(known[0], level + 1, rule), with_entry(known[1], level + 1, ahead)

    shared = _shared(stack, depth, backwards)
    regimes = xp.where(shared < depth, backwards, stack.regimes)
    return Stack(regimes, *fori_loop(shared, depth, push, (stack.rules, stack.aheads)))


def aheads_of(tables: Array, patterns: Array, states: int, leads: int) -> Array:
    """Today's `ahead` for each of the `patterns` (..., horizon). It has reverse derivatives alone."""
    core = without_shocks(tables[:, tables.shape[1] - states - leads :], states, leads)
    depths, backwards = vmap(from_the_end)(patterns.reshape(-1, patterns.shape[-1]))
    found = _with_pull_back()(core, xp.zeros((len(depths), leads, 1 + states)), depths, backwards)
    return found.reshape(*patterns.shape[:-1], leads, 1 + states)


def _longest_first(depths: Array) -> tuple[Array, Array]:
    """The patterns' order, and how many of them foresee any change."""
    return xp.argsort(-depths), xp.sum(depths > 0)


def _aheads(core: Array, zeros: Array, depths: Array, backwards: Array) -> Array:
    (order, count), (_, leads, known) = _longest_first(depths), zeros.shape

    def add(turn: Array, state: tuple[Stack, Array]) -> tuple[Stack, Array]:
        place = entry(order, turn)
        stack = stacked(core, state[0], entry(depths, place), entry(backwards, place))
        return stack, with_entry(state[1], place, entry(stack.aheads, entry(depths, place)))

    return fori_loop(0, count, add, (Stack.empty(core, backwards.shape[1], known - 1, leads), zeros))[1]


def _pull_back(saved: tuple[Array, Array, Array], slopes: Array) -> tuple[Array, None, None, None]:
    """Slopes gather on the stack, and each level passes its own down before it is overwritten."""
    (core, depths, backwards), (_, leads, known) = saved, slopes.shape
    order, count = _longest_first(depths)

    def add(turn: Array, state: tuple[Stack, Array, Array]) -> tuple[Stack, Array, Array]:
        stack, by_level, total = state
        place, is_end = entry(order, xp.minimum(turn, len(order) - 1)), turn == count
        depth, height = xp.where(is_end, 0, entry(depths, place)), xp.sum(stack.regimes >= 0, dtype=xp.int32)
        shared = _shared(stack, depth, entry(backwards, place))

        def pop(done: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            level = height - 1 - done
            regime, (by_level, total) = entry(stack.regimes, level), sums
            _, pull = jax.vjp(lambda *a: foreseeing(*a)[1], entry(core, regime), entry(stack.aheads, level))
            of_table, of_ahead = pull(entry(by_level, level + 1))
            return at(at(by_level)[level].add(of_ahead))[level + 1].set(0.0), at(total)[regime].add(of_table)

        leaving = xp.where(is_end | (shared < depth), height - shared, 0)
        by_level, total = fori_loop(0, leaving, pop, (by_level, total))
        stack = stacked(core, stack, depth, entry(backwards, place))
        return stack, at(by_level)[depth].add(entry(slopes, place)), total

    stack = Stack.empty(core, backwards.shape[1], known - 1, leads)
    start = stack, xp.zeros_like(stack.aheads), xp.zeros_like(core)
    return fori_loop(0, count + 1, add, start)[2], None, None, None


@functools.cache
def _with_pull_back() -> Callable[..., Array]:
    function = jax.custom_vjp(_aheads)
    function.defvjp(lambda core, zeros, *rest: (function(core, zeros, *rest), (core, *rest)), _pull_back)
    return function
