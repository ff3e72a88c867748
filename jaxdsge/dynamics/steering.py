"""The most likely shocks that meet conditions, which may be ranges (Waggoner and Zha 1999).

Conditions are linear in standard normal shocks. With that matrix as `root @ basis.T`, the conditioned values
are `root @ w` for standard normal `w`, and the shocks change by `basis @ w`.
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, random, scan, special, stop_gradient, vmap, while_loop, xp
from jaxdsge.arrays.loop_bodies import entry
from jaxdsge.engine.dense import inverse
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.filters.simulation import square_root
from jaxdsge.jax_tools import EitherArray, replace_if

_SWEEPS = 30
_UNMOVED = 1e-9  # a condition's response, against its response to all the chosen shocks, or its usual size
_MET = 1e-6  # of the largest value, in standard deviations
_GIVE = 1e-10  # which lets a row be held beside others that imply it
FAR = 1e300  # an infinite end would make derivatives NaN


class Ranges(NamedTuple):
    """Conditions `low <= rows @ w <= high`. Where one is no range, its two ends are the same."""

    rows: Array
    low: Array
    high: Array
    is_range: EitherArray

    def less(self, values: Array) -> "Ranges":
        return self._replace(low=self.low - values, high=self.high - values)

    def fixing(self, chosen: np.ndarray, values: Array) -> "Ranges":
        """With these values in place of the `chosen` ranges."""
        low, high = (xp.where(chosen, values, end) for end in (self.low, self.high))
        return Ranges(self.rows, low, high, self.is_range & ~chosen)

    def shortest(self, otherwise: Array | float = np.nan, may_repeat: np.ndarray | None = None) -> Array:
        """The shortest `w` that meets them; or, if none is found, `otherwise`.

        Rows that `may_repeat` need not be independent of the others.
        """
        scale = 1 / xp.linalg.norm(stop_gradient(self.rows), axis=1)
        scaled = Ranges(scale[:, None] * self.rows, scale * self.low, scale * self.high, self.is_range)
        fixed = scaled._replace(**stop_gradient({name: getattr(scaled, name) for name in self._fields[:3]}))

        def pivot(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # Changing only the first wrong one cannot cycle (Murty 1974).
            side = state[0]
            w, pushes = fixed._held_at(side, may_repeat)
            values = fixed.rows @ w
            outside = (values > fixed.high + 1e-12).astype(int) - (values < fixed.low - 1e-12)
            own = xp.where(side == 0, outside, side * (pushes * side <= 1e-12))
            wanted = xp.where(self.is_range, own, side)
            first = xp.argmax(wanted != side)
            return at(side)[first].set(entry(wanted, first)), xp.any(wanted != side), state[2] + 1

        start = xp.where(self.is_range, 0, -1), xp.array(True), xp.array(0)
        side, unsettled, _ = while_loop(lambda s: s[1] & (s[2] < 100 + len(scale) ** 2), pivot, start)
        values = fixed.rows @ fixed._held_at(side, may_repeat)[0]
        tie = _MET * xp.maximum(xp.max(abs(values)), 1.0)
        is_found = ~unsettled & xp.all((fixed.low - tie <= values) & (values <= fixed.high + tie))
        return xp.where(is_found, scaled._held_at(side * is_found, may_repeat)[0], otherwise)

    def _held_at(self, side: Array, may_repeat: np.ndarray | None) -> tuple[Array, Array]:
        """`w` and the multipliers. `side` is -1 or 1 for a value at its lower or upper end, or else 0."""
        rows, held = self.rows, side != 0
        ends = xp.where(side < 0, self.low, xp.where(side > 0, self.high, 0.0))
        products = xp.where(held[:, None] & held, rows @ rows.T, np.eye(len(rows)))
        undo = inverse(products if may_repeat is None else products + _GIVE * np.diag(may_repeat))
        pushes = undo @ ends
        for _ in range(0 if may_repeat is None else 2):  # refinement takes the give out again
            pushes = pushes + undo @ (ends - products @ pushes)
        return pushes @ rows, pushes


class Factored(NamedTuple):
    """The conditions' responses `rows`, as `root @ basis.T`. Their last columns are spare controls."""

    rows: Array
    basis: Array  # (control, condition), orthonormal
    root: Array  # lower triangular

    @classmethod
    def checked(cls, responses: Array, usual_sd: Array, has_spares: bool) -> tuple["Factored", Array]:
        """With whether the controls fail to move each condition, given those before it.

        Such a condition may hold anyway. If it `has_spares`, it gets a control that moves nothing else.
        """
        fixed = stop_gradient(responses)
        norms = xp.linalg.norm(fixed, axis=1)
        sizes, spare = xp.maximum(norms, 1e-3 * usual_sd), xp.zeros(len(norms))
        if has_spares:
            fixed = fixed * (norms > _UNMOVED * sizes)[:, None]
            is_moved = xp.diagonal(square_root(fixed @ fixed.T)) > _UNMOVED * sizes
            spare = xp.where(is_moved, 0.0, xp.where(sizes > 0, sizes, 1.0))
        rows = xp.concatenate([responses, xp.diag(spare)], axis=1)
        basis, upper = xp.linalg.qr(rows.T)
        unmoved = ~(abs(xp.diagonal(upper)) > _UNMOVED * sizes)
        return cls(rows, basis, xp.where(unmoved.any(), np.eye(len(sizes)), upper.T)), unmoved

    def shortest(self, wanted: Ranges) -> Array:
        return self.basis @ most_likely(self.root, *wanted[1:])

    def drawn(self, key: Array, controls: Array, wanted: Ranges, is_drawn: np.ndarray) -> Array:
        """A draw of the `wanted` changes from what these `controls` give. The others are the smallest."""
        own, least = self.root @ (controls @ self.basis), xp.clip(0.0, wanted.low, wanted.high)
        low, high = (xp.where(is_drawn, end, least) + own for end in (wanted.low, wanted.high))
        return self.root @ drawn_within(key, self.root, low, high, is_drawn) - own


def most_likely(root: Array, low: Array, high: Array, is_range: EitherArray) -> Array:
    """The shortest `w` with `low <= root @ w <= high`."""
    if isinstance(is_range, np.ndarray) and not is_range.any():
        return inverse(root) @ low
    exact = inverse(root) @ xp.where(is_range, 0.0, low)  # which keeps more digits than a search does
    return replace_if(xp.any(is_range), Ranges(root, low, high, is_range).shortest, exact)


def drawn_within(key: Array, root: Array, low: Array, high: Array, is_range: np.ndarray) -> Array:
    """A draw of `w` given `low <= root @ w <= high`, by Gibbs sampling from the most likely one.

    It moves by turns along each value alone, which suits narrow ranges, and along independent directions.
    """
    start = most_likely(root, low, high, is_range)
    if not is_range.any():
        return start
    alone = inverse(root)[:, is_range]
    directions = xp.concatenate([alone / xp.linalg.norm(alone, axis=0), xp.linalg.qr(alone)[0]], axis=1).T
    rows, low, high = root[is_range], low[is_range], high[is_range]

    slopes = directions @ rows.T
    moves = xp.abs(slopes) > 1e-12 * xp.linalg.norm(rows, axis=1)
    # Along each direction, the ends that lie behind and ahead. A value that it does not move sets none.
    behind = xp.where(moves, xp.where(slopes > 0, low, high), -FAR)
    before = xp.where(moves, xp.where(slopes > 0, high, low), FAR)
    keys = random.split(key, _SWEEPS * len(directions))
    uniforms = vmap(lambda key: random.uniform(key, minval=1e-16))(keys).reshape(_SWEEPS, len(directions))
    routine = Routine("range_sweeps", _plain_sweeps, [floats(len(start))])
    return routine(start, rows, directions, xp.where(moves, slopes, 1.0), behind, before, uniforms)[0]


def _plain_sweeps(start: Array, rows: Array, *arguments: Array) -> tuple[Array]:
    *by_direction, uniforms = arguments

    def move(w: Array, turn: tuple[Array, ...]) -> tuple[Array, None]:
        direction, slopes, behind, before, uniform = turn
        values, here = rows @ w, w @ direction
        least = xp.minimum(xp.max((behind - values) / slopes), 0.0)
        most = xp.maximum(xp.min((before - values) / slopes), 0.0)
        return w + (_truncated_normal(uniform, here + least, here + most) - here) * direction, None

    return (scan(lambda w, own: scan(move, w, (*by_direction, own)), start, uniforms)[0],)


def _truncated_normal(uniform: Array, low: Array, high: Array) -> Array:
    """Inverted in the left tail, where probabilities keep their digits."""
    sign = xp.where(low > 0, -1.0, 1.0)
    low, high = xp.minimum(sign * low, sign * high), xp.maximum(sign * low, sign * high)
    below, above = special.ndtr(low), special.ndtr(high)
    drawn = special.ndtri(below + (above - below) * uniform)
    return sign * xp.minimum(xp.maximum(xp.where(above > 1e-290, drawn, high), low), high)
