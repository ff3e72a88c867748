"""The likelihood by doubling in time.

In the associative form of the filter (Sarkka and Garcia-Fernandez 2021) a stretch of periods is summarised
by matrices that do not depend on the data, so 2^k like periods take k joins. Each stretch is expanded
around a reference covariance near the filter's own. The result does not depend on that choice, but
rounding does: around zero, the matrices of a non-invertible model explode.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.compiler.dense import condition_on_first, inverse_and_log_det, whitening
from jaxdsge.filters.kalman import LOG_TWO_PI
from jaxdsge.filters.schedule import Schedule
from jaxdsge.filters.state_space import Joint

REFERENCE_STEPS = 4


class Stretch(NamedTuple):
    """From a state N(x, reference), the filter ends a stretch at N(carry x + mean, reference + spread).

    The stretch's data have log density `score x - x' information x / 2` and a constant. `mean` and `score`
    have a row for each stretch of data that shares the matrices.
    """

    carry: Array
    spread: Array
    information: Array
    mean: Array
    score: Array


def doubling_log_likelihood(joint: Joint, schedule: Schedule, y: Array, cov: Array) -> tuple[Array, Array]:
    """The log likelihood from a state N(0, cov), and a condition number that scales its rounding error."""
    kinds = _masked(joint, schedule)
    reference = _reference(*lax.stop_gradient((kinds, cov)), y.shape[1])
    values = jnp.where(schedule.observed[:, None], y[schedule.periods], 0.0)
    stretch, value = _over_kinds(_single_periods, kinds, reference, values, schedule.counted[0])
    value -= LOG_TWO_PI / 2 * (schedule.counted[0].sum(axis=1) @ schedule.observed.sum(axis=1))
    levels = [stretch]
    for counted in schedule.counted[1:]:
        count, width = counted.shape
        pairs = Stretch(
            *(m[:count] for m in stretch[:3]), *(rows[:count, : 2 * width] for rows in stretch[3:])
        )
        stretch, added = _over_kinds(_join_pairs, pairs, counted)
        value += added
        levels.append(stretch)
    pieces = Stretch(
        *(jnp.stack([levels[p.level][i][p.kind] for p in schedule.pieces]) for i in range(3)),
        *(jnp.stack([levels[p.level][i][p.kind, p.slot] for p in schedule.pieces]) for i in range(3, 5)),
    )
    references = reference[np.array([piece.kind for piece in schedule.pieces])]
    _, (updates, conditions) = lax.scan(_cross, (jnp.zeros(len(cov)), cov), (pieces, references))
    value += updates @ np.array([piece.start >= schedule.presample for piece in schedule.pieces], float)
    return value, jnp.max(lax.stop_gradient(conditions))


def _over_kinds(function: Any, *arguments: Any) -> tuple[Stretch, Array]:
    stretch, values = jax.vmap(function)(*arguments)
    return stretch, jnp.sum(values)


def _masked(joint: Joint, schedule: Schedule) -> Joint:
    """Each kind's system, with independent standard normals in place of its missing series."""
    mean, loading, cov = (jnp.stack([field[phase] for phase in schedule.phases.tolist()]) for field in joint)
    kept = np.pad(schedule.observed, ((0, 0), (0, loading.shape[-1])), constant_values=True)[:, :, None]
    cov = jnp.where(kept & kept.mT, cov, np.eye(kept.shape[1]))
    return Joint(jnp.where(kept[:, :, 0], mean, 0.0), jnp.where(kept, loading, 0.0), cov)


def _reference(kinds: Joint, cov: Array, m: int) -> Array:
    """For each kind, the covariance after a few ordinary steps."""

    def step(kind: Joint, cov: Array) -> Array:
        return condition_on_first(kind.cov + kind.loading @ cov @ kind.loading.T, m)[0][m:, m:]

    start = jnp.broadcast_to(cov, (len(kinds.cov), *cov.shape))
    return _symmetric(lax.fori_loop(0, REFERENCE_STEPS, lambda _, covs: jax.vmap(step)(kinds, covs), start))


def _single_periods(kind: Joint, reference: Array, values: Array, counted: Array) -> tuple[Stretch, Array]:
    m = values.shape[1]
    joint_cov = _symmetric(kind.cov + kind.loading @ reference @ kind.loading.T)
    whiten, variances = whitening(joint_cov[:m, :m])
    gain, design = whiten @ joint_cov[:m, m:], whiten @ kind.loading[:m]
    errors = (values - kind.mean[:m]) @ whiten.T
    stretch = Stretch(
        carry=kind.loading[m:] - gain.T @ design,
        spread=joint_cov[m:, m:] - gain.T @ gain - reference,
        information=design.T @ design,
        mean=kind.mean[m:] + errors @ gain,
        score=errors @ design,
    )
    return stretch, -jnp.sum(counted @ (errors**2 + jnp.log(variances))) / 2


def _join_pairs(stretch: Stretch, counted: Array) -> tuple[Stretch, Array]:
    """Join rows 0 and 1, 2 and 3, and so on; also return what the counted joins add to the constant."""
    carry, spread, information = stretch[:3]
    n = len(carry)
    (mean, next_mean), (score, next_score) = (jnp.split(r.reshape(-1, 2 * n), 2, axis=1) for r in stretch[3:])
    shrink, log_det = inverse_and_log_det(jnp.eye(n) + spread @ information)
    onward = carry @ shrink
    middle = (mean + next_score @ spread) @ shrink.T  # the state between the two, given both
    surprise = next_score - middle @ information
    joined = Stretch(
        carry=onward @ carry,
        spread=_symmetric(spread + onward @ spread @ carry.T),
        information=_symmetric(information + carry.T @ (information @ shrink) @ carry),
        mean=next_mean + middle @ carry.T,
        score=score + surprise @ carry,
    )
    fit = jnp.sum(counted @ (next_score * middle + mean * surprise))
    return joined, (fit - jnp.sum(counted) * log_det) / 2


def _cross(state: tuple[Array, Array], piece: tuple[Stretch, Array]) -> tuple[tuple[Array, Array], Any]:
    """Filter through a piece; also give what the state adds to its log density, and a condition number."""
    (mean, cov), (stretch, reference) = state, piece
    spread = cov - reference
    shrink, log_det = inverse_and_log_det(jnp.eye(len(cov)) + spread @ stretch.information)
    middle = shrink @ (mean + spread @ stretch.score)
    surprise = stretch.score - stretch.information @ middle
    update = (jnp.sum(stretch.score * middle + mean * surprise) - log_det) / 2
    condition = jnp.sum((jnp.abs(cov) + jnp.abs(reference)) * jnp.abs(stretch.information))
    cov = reference + stretch.spread + stretch.carry @ shrink @ spread @ stretch.carry.T
    return (stretch.mean + stretch.carry @ middle, _symmetric(cov)), (update, condition)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.mT) / 2
