"""The shortest shocks where they lie at a kink, between two sequences of regimes.

The answer for each sequence then lies in the other's region, so that a search swings between them. The plane
through an answer, at right angles to it, has all shocks that meet the conditions in those regimes on its far
side. Asking the other answer to lie on that side too puts it on the kink.
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, stop_gradient, xp
from jaxdsge.dynamics.steering import FAR, Ranges
from jaxdsge.jax_tools import replace_if, select

_REMEMBERED = 8
_SAME = 1e-9  # in standard deviations


class Visits(NamedTuple):
    """The last answers that differed, the latest first; which there are; and which belong to a cycle."""

    answers: Array
    is_known: Array
    in_cycle: Array

    @classmethod
    def none(cls, controls: int) -> "Visits":
        return cls(xp.zeros((_REMEMBERED, controls)), *xp.zeros((2, _REMEMBERED), bool))

    def at_kink(self, answer: Array, conditions: Ranges, basis: Array) -> tuple[Array, "Visits"]:
        """`answer` is the shortest that meets the `conditions`, whose rows have this orthonormal `basis`."""
        earlier, own = stop_gradient((self.answers, answer))
        tie = _SAME * xp.maximum(xp.linalg.norm(own), 1.0)
        is_same = self.is_known & (xp.linalg.norm(earlier - own, axis=1) <= tie)
        has_returned = is_same.any() & ~is_same[0]
        in_cycle = self.in_cycle | (has_returned & (np.arange(_REMEMBERED) <= xp.argmax(is_same)))
        # With as many controls as conditions there is no other answer to move to.
        aside = xp.linalg.norm(stop_gradient(earlier - earlier @ basis @ basis.T), axis=1)
        has_room = xp.where(xp.any(conditions.is_range), xp.linalg.norm(earlier, axis=1), aside) > tie
        others = self.is_known & ~is_same
        is_cut = in_cycle & others & has_room

        def cut() -> Array:
            rows = xp.where(is_cut[:, None], self.answers, 1.0)
            least = xp.where(is_cut, xp.sum(rows**2, axis=1), -FAR)
            cuts = Ranges(rows, least, xp.full(_REMEMBERED, FAR), np.ones(_REMEMBERED, bool))
            both = Ranges(*(xp.concatenate(pair) for pair in zip(conditions, cuts, strict=True)))
            return both.shortest(answer, may_repeat=np.arange(len(both.rows)) >= len(conditions.rows))

        later = Visits(
            xp.concatenate([answer[None], self.answers[:-1]]),
            xp.append(True, others[:-1]),
            xp.append(in_cycle.any(), in_cycle[:-1]),
        )
        return replace_if(is_cut.any(), cut, answer), select(is_same[0], self, later)
