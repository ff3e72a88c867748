"""The likelihood by doubling in time.

In the associative form of the filter (Sarkka and Garcia-Fernandez 2021) a stretch of periods is summarised
by matrices that do not depend on the data, so 2^k like periods take k joins. From a state N(x, reference)
the filter ends a stretch at N(carry x + mean, reference + spread), and the stretch's data have log density
`score x - x' information x / 2` and a constant. Here a stretch is the symmetric matrix

    [[spread, carry], [carry', -information]],     with a row [mean, score] for each time that it occurs.

The result does not depend on the reference covariance, but rounding does: around zero, the matrices of a
non-invertible model explode. So the reference is near the filter's own covariance.

A single period and a join are both a Schur complement: a matrix `base - B K^-1 B'`, rows `base - B K^-1 v`,
and `v' K^-1 v + log det K` added to the deviance, which is -2 times the log density. Their derivative is
written out once, in `_pull_back_rows`, since JAX cannot reverse loops whose lengths are data.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.compiler.dense import inverse_and_log_det
from jaxdsge.compiler.indexing import added_to_entry, entry, rows_of, transposed, with_entry
from jaxdsge.filters.diffuse import integrated_out
from jaxdsge.filters.kalman import LOG_TWO_PI, Step, kalman_step, kalman_update, offsets_of, variance_floors
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.filters.schedule import Joins

CLEAR_OF_FLOOR = 1e3  # nearer to singular than this, a forecast is for the plain filter to judge
NEGLIGIBLE = 1e-16  # of a state's own scale


class _Inputs(NamedTuple):
    joint_cov: Array  # by phase, of series and states, one period on from the reference
    loading: Array
    offsets: Array  # (time + 1, series + state); the last row is zero
    start: Array  # as a stretch
    start_mean: Array


class _Fixed(NamedTuple):
    """What has no derivative."""

    plan: Joins
    phase: Array
    observed: Array
    reference: Array
    scales: Array  # each state's variance before the data are seen
    floors: Array
    wanted: Array | None  # the stretches and chunks from the start that a diffuse one needs


class _Built(NamedTuple):
    stretches: Array
    rows: Array  # (chunk, row, mean and score)
    squares: Array
    log_det: Array
    amplification: Array


class _Saved(NamedTuple):
    """For the derivative."""

    operators: Array  # by stretch: -K^-1 [B', I]
    solved: Array  # by chunk: -K^-1 v in each row


def doubling_log_likelihood(
    system: LinearSystem, phase: Indices, y: Array, presample: int, observed: Indices, plan: Joins
) -> tuple[Array, Array]:
    """The log likelihood of the rows after the presample, and how far rounding is amplified.

    That is the product of two factors: the condition of the covariance's updates, and how much of the
    data's sum of squares cancels, which is large for data far from zero.
    """
    phase, observed, plan = jax.tree.map(jnp.asarray, (phase, observed, plan))
    start, (m, n), loading, noise_cov = system.start, system.sizes, system.loading, system.noise_cov
    offsets, mean, constants = offsets_of(system, phase, y, observed), start.mean, lax.stop_gradient(system)

    def step_from(cov: Array, period: Array, means: Array) -> Step:
        tables = in_phase(lax.stop_gradient((loading, noise_cov)), entry(phase, period))
        return kalman_step(*tables, jnp.zeros(m + n), entry(observed, period), cov, means)

    reference = lax.scan(
        lambda cov, period: (step_from(cov, period, jnp.zeros((n, 0))).cov, None),
        constants.start.cov,
        plan.warm_up,
    )[0]
    if start.unit_roots is not None and start.diffuse is not None:
        # Integrated data lie far from zero, so the states are measured from a path that follows them.
        path = _tracking_path(lambda t: step_from(reference, t, jnp.eye(n)), lax.stop_gradient(offsets), plan)
        moved = jnp.einsum("tij,tj->ti", loading[phase], jnp.concatenate([path[:1], path[:-1]]))
        offsets += moved - jnp.pad(path, ((0, 0), (m, 0)))
        mean += start.unit_roots @ path[0] - path[0]
    # For a diffuse start, x shifts the first state.
    carry = np.eye(n) * (start.diffuse is not None)
    inputs = _Inputs(
        noise_cov + loading @ reference @ loading.mT,
        loading,
        jnp.pad(offsets, ((0, 1), (0, 0))),
        _blocks(start.cov - reference, carry, np.zeros((n, n))),
        mean,
    )
    floors = CLEAR_OF_FLOOR * variance_floors(constants)
    wanted = None if start.diffuse is None else plan.from_start
    ahead = jnp.diagonal(lax.stop_gradient(inputs.joint_cov), axis1=1, axis2=2)[:, m:]
    scales = jnp.abs(jnp.diagonal(constants.start.cov)) + jnp.sum(jnp.abs(ahead), axis=0)
    fixed = _Fixed(plan, phase, observed, reference, scales, floors, wanted)
    deviance, from_start, checks = _build(inputs, fixed)
    cells = jnp.sum(observed[presample:])
    value = -(deviance + LOG_TWO_PI * cells) / 2
    if start.diffuse is not None and from_start is not None:
        (stretches, rows), directions = from_start, start.diffuse.directions
        information, score = -directions.T @ stretches[:, n:, n:] @ directions, rows[:, :1, n:] @ directions
        early, whole = _blocks(jnp.zeros((2, 1, 1)), -score, information)
        value += integrated_out(start.diffuse, jnp.stack([early, whole - early]), presample)
    condition, gross, squares = lax.stop_gradient(checks)
    return value, condition * jnp.maximum(1.0, gross / (jnp.abs(squares) + cells + 1))


def _tracking_path(step_at: Callable[[Array], Step], offsets: Array, plan: Joins) -> Array:
    """(time, state): states filtered with fixed gains, from where a run backwards through the data ends."""
    shapes = jax.eval_shape(step_at, plan.parts[0, 0])
    (m, n), periods = shapes.gain.shape, np.arange(1, len(offsets))

    def add_kind(kind: Array, moves: Array) -> Array:
        step = step_at(plan.parts[kind, 0])
        return with_entry(moves, kind, jnp.concatenate([step.means, -step.gain.T, jnp.eye(n)], axis=1))

    # The periods past the sample's end have the start's kind, which leaves the state as it is.
    still = jnp.zeros((len(plan.parts), n, 2 * n + m)).at[0].set(np.eye(n, 2 * n + m))
    moves = lax.fori_loop(1, plan.first_join, add_kind, still)
    begun = (plan.chunks[1:] * plan.periods.shape[1] <= plan.rows[:, None]) & (plan.chunks[1:] > 0)

    def advance(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        state = entry(moves, row[0]) @ jnp.concatenate([state, row[1]])
        return state, state

    order = np.concatenate([periods[::-1], periods])
    return lax.scan(advance, jnp.zeros(n), (begun.sum(axis=1)[order], offsets[order]))[1][-len(offsets) :]


# The deviance, the wanted stretches and chunks, and three numbers by which to judge rounding.
_Results = tuple[Array, tuple[Array, Array] | None, Array]
_Residuals = tuple[_Fixed, _Saved, _Saved]
_Joining = tuple[tuple[Array, Array], _Built, _Saved]


@jax.custom_vjp
def _build(inputs: _Inputs, fixed: _Fixed) -> _Results:
    return _forward(inputs, fixed)[0]


@jax.jit
def _forward(inputs: _Inputs, fixed: _Fixed) -> tuple[_Results, _Residuals]:
    plan, size, m = fixed.plan, len(inputs.start), fixed.observed.shape[1]
    capacity, zero = len(plan.parts), jnp.zeros(())
    stretches = with_entry(jnp.zeros((capacity, size, size)), 0, inputs.start)
    chunks, width = plan.periods.shape
    rows = lax.dynamic_update_slice(
        jnp.zeros((chunks, width, size)), inputs.start_mean[None, None], (0, 0, 0)
    )

    def nothing_saved(inner: int) -> _Saved:
        return _Saved(jnp.zeros((capacity, inner, size + inner)), jnp.zeros((chunks, width, inner)))

    singles, of_singles = lax.fori_loop(
        1,
        plan.first_join,
        lambda index, state: _single_period(inputs, fixed, index, *state),
        (_Built(stretches, rows, zero, zero, zero), nothing_saved(m)),
    )

    # The parts are read a turn early: XLA then writes the table in place, and not on a copy.
    def parts_of(index: Indices, built: _Built) -> tuple[Array, Array]:
        first, second = entry(plan.parts, index)
        return entry(built.stretches, first), entry(built.stretches, second)

    def add_join(index: Array, state: _Joining) -> _Joining:
        built, saved = _join(fixed, index, *state)
        return parts_of(index + 1, built), built, saved

    first = parts_of(plan.first_join, singles), singles, nothing_saved(size)
    _, built, of_joins = lax.fori_loop(plan.first_join, plan.stretches, add_join, first)
    wanted = None if fixed.wanted is None else (built.stretches[fixed.wanted[0]], built.rows[fixed.wanted[1]])
    checks = jnp.stack([1 + built.amplification, singles.squares, built.squares])
    return (built.squares + built.log_det, wanted, checks), (fixed, of_singles, of_joins)


def _single_period(
    inputs: _Inputs, fixed: _Fixed, index: Array, built: _Built, saved: _Saved
) -> tuple[_Built, _Saved]:
    """K is the forecast covariance, and B stacks the states' covariance with the series on their loadings."""
    period, (m, n) = entry(fixed.plan.parts, index)[0], (fixed.observed.shape[1], len(fixed.reference))
    tables = inputs.joint_cov, inputs.loading, fixed.floors
    joint_cov, loading, floors = in_phase(tables, entry(fixed.phase, period))
    observed = entry(fixed.observed, period)
    step = kalman_update(joint_cov, loading, observed)
    design, whiten = step.errors, step.whiten
    operator = -jnp.concatenate(
        [step.gain, transposed(whiten) @ jnp.concatenate([design, whiten], axis=1)], axis=1
    )
    with_errors = jnp.concatenate([operator, whiten.T], axis=1)

    def rows_in(chunk: Array, _: Array) -> tuple[Array, Array, Array]:
        offsets = rows_of(inputs.offsets, entry(fixed.plan.periods, chunk))
        change, solved, errors = jnp.split(offsets[:, :m] @ with_errors, [2 * n, 2 * n + m], axis=1)
        return jnp.pad(offsets[:, m:], ((0, 0), (0, n))) + change, solved, errors**2

    stretch = _blocks(step.cov - fixed.reference, step.means, -(transposed(design) @ design))
    amplification = jnp.where(jnp.all((step.variances > floors) | ~observed), 0.0, jnp.inf)
    found = _Found(stretch, operator, jnp.sum(jnp.log(step.variances)), amplification)
    return _stored(fixed.plan, index, found, rows_in, built, saved)


def _join(
    fixed: _Fixed, index: Array, parts: tuple[Array, Array], built: _Built, saved: _Saved
) -> tuple[_Built, _Saved]:
    """-K is [[second information, I], [I, -first spread]]; B is diag(second carry, first carry')."""
    n, (first, second) = len(fixed.reference), parts
    spread, information = first[:n, :n], -second[n:, n:]
    sizes = jnp.abs(spread + fixed.reference) + jnp.abs(fixed.reference)
    weights = _balancing_weights(jnp.diagonal(sizes), jnp.abs(jnp.diagonal(information)), fixed.scales)
    change_of_units = weights[:, None] * (1 / weights)
    inverse, log_det = inverse_and_log_det(jnp.eye(n) + spread @ information * change_of_units)
    shrink = inverse * change_of_units.T
    middle = _blocks(shrink @ spread, shrink, -(information @ shrink))
    onward, back = middle[:, :n] @ second[n:, :n], middle[:, n:] @ first[:n, n:]
    ahead = second[:n, n:] @ jnp.concatenate([onward[:n], back[:n]], axis=1)
    behind = first[n:, :n] @ back[n:]
    stretch = _blocks(
        _symmetric(second[:n, :n] + ahead[:, :n]), ahead[:, n:], _symmetric(first[n:, n:] + behind)
    )
    operator = jnp.concatenate([onward, back, middle], axis=1)

    def rows_in(chunk: Array, rows: Array) -> tuple[Array, Array, Array]:
        meeting, outer = rows_of(rows.reshape(-1, n), entry(fixed.plan.sources, chunk)).reshape(2, -1, 2 * n)
        change, solved = jnp.split(meeting @ operator, 2, axis=1)
        return outer + change, solved, -meeting * solved

    # The inverse is large where the covariance lies far below the reference, and costs its square.
    condition = jnp.sum(sizes * jnp.abs(information) + jnp.abs(inverse * inverse.T))
    return _stored(fixed.plan, index, _Found(stretch, operator, log_det, condition), rows_in, built, saved)


def _balancing_weights(variances: Array, information: Array, scales: Array) -> Array:
    """Units in which each state's variance equals its information, so that pivots suit any model's units.

    Either may be mere rounding error: the variance of a state that is observed, or the information on one
    that matters only later. Units from one of them alone would blow that error up until it became a pivot.
    """
    scales = jnp.where(scales + variances > 0, scales + variances, 1.0)
    ratio = (information * scales + NEGLIGIBLE) / (variances / scales + NEGLIGIBLE)
    return jnp.sqrt(jnp.sqrt(ratio) / scales)


class _Found(NamedTuple):
    stretch: Array
    operator: Array
    log_det: Array
    amplification: Array


def _stored(
    plan: Joins,
    index: Array,
    found: _Found,
    rows_in: Callable[[Array, Array], tuple[Array, Array, Array]],
    built: _Built,
    saved: _Saved,
) -> tuple[_Built, _Saved]:
    """With one more stretch. `rows_in` gives a chunk's rows, their -K^-1 v, and the terms of v' K^-1 v."""

    def add_chunk(chunk: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        rows, all_solved, squares, count = state
        (new, solved, terms), counted = rows_in(chunk, rows), entry(plan.counted, chunk)
        return (
            with_entry(rows, chunk, new),
            with_entry(all_solved, chunk, solved),
            squares + counted[:, None] * terms,
            count + counted,
        )

    width, inner = saved.solved.shape[1:]
    first: tuple[Array, ...] = built.rows, saved.solved, jnp.zeros((width, inner)), jnp.zeros(width)
    rows, solved, squares, count = lax.fori_loop(*_chunks_of(plan, index), add_chunk, first)
    built = _Built(
        with_entry(built.stretches, index, found.stretch),
        rows,
        built.squares + jnp.sum(squares),
        built.log_det + jnp.sum(count) * found.log_det,
        jnp.maximum(built.amplification, found.amplification),
    )
    return built, _Saved(with_entry(saved.operators, index, found.operator), solved)


def _backward(residuals: _Residuals, slopes: _Results) -> tuple[_Inputs, None]:
    """Derivatives of the result are `d_` what they are taken in, and symmetric where that is."""
    (fixed, of_singles, of_joins), (d_deviance, d_wanted, _) = residuals, slopes
    plan, n, m = fixed.plan, len(fixed.reference), fixed.observed.shape[1]
    chunks, width = plan.periods.shape
    d_stretches = jnp.zeros((len(plan.parts), 2 * n, 2 * n))
    if d_wanted is not None:
        d_stretches = d_stretches.at[plan.from_start[0]].add(d_wanted[0])

    def d_rows_in(chunk: Array, d_sources: Array) -> Array:
        d_rows = rows_of(d_sources.reshape(-1, n), entry(plan.users, chunk)).reshape(width, 2 * n)
        if d_wanted is None:
            return d_rows
        return d_rows + jnp.sum((plan.from_start[1] == chunk)[:, None, None] * d_wanted[1], axis=0)

    def undo_join(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (d_stretch, d_stretches, d_sources), index = state, plan.stretches - 1 - turn
        d_outer, d_inner, d_sources = _pull_back_rows(
            plan,
            index,
            of_joins,
            (d_deviance, d_stretch, d_sources),
            d_rows_in,
            lambda d_meeting, d_row: jnp.stack([d_meeting, d_row]),
        )
        # Each part's derivative is made symmetric when its turn comes.
        nothing, parts = np.zeros((n, n)), entry(plan.parts, index)
        d_first = _square(d_inner[n:, n:], nothing, 2 * d_outer[n:, n:], d_stretch[n:, n:])
        d_second = _square(d_stretch[:n, :n], 2 * d_outer[:n, :n], nothing, d_inner[:n, :n])
        d_stretches = added_to_entry(added_to_entry(d_stretches, parts[0], d_first), parts[1], d_second)
        return _symmetric(entry(d_stretches, index - 1)), d_stretches, d_sources

    last = (
        _symmetric(entry(d_stretches, plan.stretches - 1)),
        d_stretches,
        jnp.zeros((chunks, 2, width, 2 * n)),
    )
    _, d_stretches, d_sources = lax.fori_loop(0, plan.stretches - plan.first_join, undo_join, last)

    def undo_single(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (d_joint_cov, d_loading, d_offsets), d_stretch = state, _symmetric(entry(d_stretches, index))
        d_outer, d_inner, d_offsets = _pull_back_rows(
            plan,
            index,
            of_singles,
            (d_deviance, d_stretch, d_offsets),
            lambda chunk, _: d_rows_in(chunk, d_sources),
            lambda d_series, d_row: jnp.concatenate([d_series, d_row[:, :n]], axis=1),
        )
        phase = entry(fixed.phase, entry(plan.parts, index)[0])
        d_cov = _blocks(_symmetric(d_inner), d_outer[:n].T, d_stretch[:n, :n])
        return (
            added_to_entry(d_joint_cov, phase, d_cov),
            added_to_entry(d_loading, phase, 2 * jnp.concatenate([d_outer[n:].T, d_stretch[:n, n:]])),
            d_offsets,
        )

    phases = len(fixed.floors)
    zeros = (
        jnp.zeros((phases, m + n, m + n)),
        jnp.zeros((phases, m + n, n)),
        jnp.zeros((chunks, width, m + n)),
    )
    d_joint_cov, d_loading, d_offsets = lax.fori_loop(1, plan.first_join, undo_single, zeros)
    d_offsets = jnp.pad(rows_of(d_offsets.reshape(-1, m + n), plan.rows), ((0, 1), (0, 0)))
    d_mean = d_rows_in(jnp.array(0), d_sources)[0, :n]
    return _Inputs(d_joint_cov, d_loading, d_offsets, _symmetric(d_stretches[0]), d_mean), None


def _pull_back_rows(
    plan: Joins,
    index: Array,
    saved: _Saved,
    slopes: tuple[Array, Array, Array],
    d_rows_in: Callable[[Array, Array], Array],
    record: Callable[[Array, Array], Array],
) -> tuple[Array, Array, Array]:
    """Half the derivative in one stretch's B, that in its K, and a table of those in v and in its rows."""
    (d_deviance, d_stretch, table), size = slopes, len(slopes[1])
    outer, inner = jnp.split(entry(saved.operators, index), [size], axis=1)
    by_row = transposed(outer)

    def undo_chunk(chunk: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (table, moments, count), solved = state, entry(saved.solved, chunk)
        d_row, weights = d_rows_in(chunk, table), d_deviance * entry(plan.counted, chunk)
        weighted = weights[:, None] * solved
        return (
            with_entry(table, chunk, record(d_row @ by_row - 2 * weighted, d_row)),
            moments + transposed(jnp.concatenate([d_row / 2, weighted], axis=1)) @ solved,
            count + weights,
        )

    first = table, jnp.zeros((size + len(inner), len(inner))), jnp.zeros(plan.periods.shape[1])
    table, moments, count = lax.fori_loop(*_chunks_of(plan, index), undo_chunk, first)
    d_outer = d_stretch @ by_row + moments[:size]
    return d_outer, outer @ (d_outer + moments[:size]) - moments[size:] - jnp.sum(count) * inner, table


_build.defvjp(_forward, _backward)


def _chunks_of(plan: Joins, index: Array) -> tuple[Array, Array]:
    return entry(plan.chunks, index), entry(plan.chunks, index + 1)


def _square(*blocks: Array | np.ndarray) -> Array:
    return jnp.concatenate([jnp.concatenate(blocks[:2], axis=-1), jnp.concatenate(blocks[2:], axis=-1)], -2)


def _blocks(upper: Array, beside: Array | np.ndarray, lower: Array | np.ndarray) -> Array:
    return _square(upper, beside, beside.mT, lower)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.mT) / 2
