"""Series that hold expectations, such as a long rate, when agents foresee spells at a constraint.

Given the pattern, their expected terms are linear in [1; states]. The slack model's series hold those terms
as if nothing bound after today, and the spells to come add the difference.
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, scan, vmap, xp
from jaxdsge.solvers.foresight import aheads_of, foreseeing, without_shocks
from jaxdsge.solvers.regimes import Outline, Piecewise


class SeriesLeads(NamedTuple):
    """`tables` show the variables whose leads the series hold. `weights` are `Piecewise.on_leads`."""

    tables: Array
    weights: Array
    outline: Outline

    @classmethod
    def of(cls, model: Piecewise) -> "SeriesLeads":
        return cls(xp.concatenate([model.expected, model.motion], axis=1), model.on_leads, model.outline)

    @property
    def periods(self) -> int:
        return self.weights.shape[2]

    def usual(self, block: Array) -> Array:
        """(series, 1 + state): the expected terms where nothing binds after today."""
        (states, leads, _, width), chain = self.outline, self.outline.chains(block, 1 + self.periods)
        return self._terms(
            block, at(self.tables[::width, : self.tables.shape[1] - leads, : 1 + states])[chain[1:]].get()
        )

    def added(self, block: Array, pattern: Array, aheads: Array) -> Array:
        """What the spells of `pattern` add to `usual`. `aheads` are those of the periods after today."""
        (states, leads, _, width), count = self.outline, 1 + self.periods
        numbers = self.outline.chains(block, count) * width + xp.pad(pattern, (0, count))[:count]
        tables = at(without_shocks(self.tables, states, leads))[numbers[1:]].get()
        difference = self._terms(block, vmap(foreseeing)(tables, aheads)[0]) - self.usual(block)
        return xp.where(pattern[1:].any(), difference, 0.0)

    def added_by_period(self, blocks: Array, patterns: Array) -> Array:
        later = 1 + np.arange(self.periods)[:, None] + np.arange(patterns.shape[1])
        numbers = xp.pad(self.outline.numbered(blocks, patterns), ((0, 0), (0, self.periods)))[:, later]
        return vmap(self.added)(blocks, patterns, aheads_of(self.tables, numbers, *self.outline[:2]))

    def _terms(self, block: Array, rules: Array) -> Array:
        """By the rules (lead, variable and state, 1 + state) of the periods to come, the last first."""
        weights, known = at(self.weights)[block].get(), 1 + self.outline.states

        def earlier(later: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
            rule, own = row
            return xp.concatenate([own, later[:, 1:]], axis=1) @ rule + later * np.eye(1, known), None

        none = xp.zeros((len(weights), known))
        return scan(earlier, none, (rules, weights.swapaxes(0, 1)), reverse=True)[0] if self.periods else none


def lead_arguments(model: Piecewise) -> tuple[Array, Array]:
    """Leads, as `engine/native/routines.h` has them."""
    blocks, series, *terms = model.on_leads.shape
    return model.expected, model.on_leads.reshape(blocks * series, *terms)


def weights_by_block(argument: Array, blocks: int) -> Array:
    """The way back from the second of the `lead_arguments`."""
    return argument.reshape(blocks, len(argument) // blocks, *argument.shape[1:])


def through_states(terms: Array, states: Array) -> Array:
    """`terms` on [1; states], as rows on the columns that give the `states`, of which the first is 1."""
    return terms[..., 1:] @ states + terms[..., :1] * np.eye(1, states.shape[-1])


def with_terms(rule: Array, terms: Array) -> Array:
    """A rule for series and states, with these `terms` added to its series."""
    count = terms.shape[-2]
    series, states = rule[..., :count, :], rule[..., count:, :]
    return xp.concatenate([series + through_states(terms, states), states], axis=-2)
