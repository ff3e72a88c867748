"""A model with constraints under a policy that agents do not fully believe.

In each period they give its going on the probability `belief`, and otherwise expect the usual model from the
next period on, with the spells that it has from the states of that time. So what they foresee is a tree. It
is held as an array (date, 1 + horizon): each date's regime while the policy goes on, and then the pattern of
the branch that leaves after that date. After the last date the usual model holds for certain.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, in_turn, scan, stop_gradient, tree, vmap, while_loop, xp
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.piecewise import Paths, added_rules
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.jax_tools import first_failure
from jaxdsge.solvers.expectations import with_terms
from jaxdsge.solvers.foresight import foreseeing, without_shocks
from jaxdsge.solvers.regimes import Piecewise, Regimes, regimes_along
from jaxdsge.status import Status

_BOLD_GUESSES, _GUESSES = 20, 100  # the later guesses end a spell by one period only
_SEARCHING = -1


class _Guess(NamedTuple):
    tree: Array
    states: Array  # today's
    status: Array
    age: Array


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Doubts:
    """They apply to a `Piecewise` whose first chain of blocks is the model before the policy is known.

    The slack laws of its other blocks hold the doubts already, but for the branches' spells.
    """

    usual: Piecewise
    belief: Array | float
    dates: int = dataclasses.field(metadata={"static": True})  # from today, to beyond all that is announced

    def over(self, dates: int) -> "Doubts":
        return dataclasses.replace(self, dates=max(self.dates, dates))

    def regimes_along(self, model: Piecewise, initial: Array, shocks: Array, wanted: Array) -> Regimes:
        """With a tree for each period."""
        own, model, initial, shocks = stop_gradient((self, model, initial, shocks))

        def advance(last: _Guess, row: tuple[Array, Array]) -> tuple[_Guess, tuple[Array, Array]]:
            (block, shock), is_sound = row, last.status == 0
            first = _Guess(
                xp.concatenate([last.tree[1:], xp.pad(last.tree[-1:, 1:], ((0, 0), (0, 1)))]),
                last.states,
                xp.where(is_sound & wanted, _SEARCHING, last.status).astype(xp.int32),
                xp.array(0),
            )
            causes = xp.concatenate([xp.ones(1), last.states, shock])
            found = while_loop(
                lambda each: each.status == _SEARCHING,
                lambda each: own._revised(model, block, causes, each),
                first,
            )
            return found, (xp.where(found.status == 0, found.tree, 0), found.status)

        slack = xp.zeros((self.dates, 1 + model.horizon), xp.int32)
        start = _Guess(slack, initial, xp.zeros((), xp.int32), xp.array(0))
        trees: Array
        statuses: Array
        last, (trees, statuses) = scan(advance, start, (model.blocks_over(len(shocks)), shocks))
        return Regimes(trees, last.status, xp.where(last.status == 0, -1, xp.argmax(statuses != 0)))

    def added_rules(self, model: Piecewise, trees: Array) -> Array:
        """As `piecewise.added_rules`."""
        shown, watched = (xp.concatenate([x, model.motion], axis=1) for x in (model.series, model.expected))

        def rule(row: tuple[Array, Array]) -> Array:
            block, own = row
            later, ahead = self._foreseen(model, watched, block, own)
            today = foreseeing(at(shown)[block * model.width + own[0, 0]].get(), ahead)[0]
            if not model.on_leads.shape[2]:
                return today
            slack = at(watched[:: model.width, : later.shape[1], : later.shape[2]])[
                self._chain(model, block)
            ].get()
            terms = self._expected_terms(model, block, later, own) - self._expected_terms(
                model, block, slack, 0 * own
            )
            return with_terms(today, terms)

        return in_turn(rule, (model.blocks_over(len(trees)), trees))

    def given_regimes(self, system: LinearSystem, model: Piecewise, trees: Array) -> LinearSystem:
        """Each period is a phase."""
        m = system.sizes[0]
        return system.replace(matrix=at(self.added_rules(model, trees))[:, :m].add(system.matrix[:, :m]))

    def paths(
        self, system: LinearSystem, model: Piecewise, disturbances: Disturbances, phase: Indices
    ) -> Paths:
        """As `piecewise_paths`. The patterns are those of a policy that goes on."""
        m, model = system.sizes[0], model.on_phases(phase)
        trees, status, row = self.regimes_along(model, *disturbances, system.status == 0)
        given = self.given_regimes(system.on_phases(phase), model, trees).replace(slope=None)
        with_states = given.replace(matrix=xp.concatenate([given.matrix, given.matrix[:, m:]], axis=1))
        both = simulate(with_states, np.arange(len(phase)), disturbances)
        patterns = xp.concatenate([trees[:, :, 0], trees[:, -1, 1:]], axis=1)[:, : model.horizon]
        return Paths(both[:, :m], both[:, m:], Regimes(patterns, first_failure(system.status, status), row))

    def _chain(self, model: Piecewise, block: Array) -> Array:
        return model.outline.chains(block, self.dates)

    def _beliefs(self, model: Piecewise, block: Array) -> Array:
        """By date, that the next one is still on the policy's path."""
        return xp.where(block > model.ends[0], self.belief, 1.0) * (np.arange(self.dates) < self.dates - 1)

    def _on_branches(self, rows: Array, patterns: Array) -> Array:
        """(pattern, row and state, 1 + state): the usual model's rules for these `rows` of its tables."""
        showing = dataclasses.replace(
            self.usual, series=rows, expected=rows[:, :0], on_leads=xp.zeros((1, rows.shape[1], 0, 0))
        )
        return added_rules(showing, patterns)[:, :, : 1 + self.usual.states]

    def _widened(self, model: Piecewise, on_usual: Array) -> Array:
        """With columns for the further states of `model`, which stand for shocks that no branch has."""
        return xp.pad(on_usual, ((0, 0), (0, 0), (0, model.states - self.usual.states)))

    def _foreseen(self, model: Piecewise, tables: Array, block: Array, own: Array) -> tuple[Array, Array]:
        """Each date's rule without shocks, on the policy's path; and today's `ahead`."""
        numbers, usual = self._chain(model, block) * model.width + own[:, 0], self.usual
        branches = self._on_branches(usual.motion[:, usual.states :], own[:, 1:])[:, : usual.leads]

        def earlier(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            table, belief, branch = row
            mixed = belief * later + (1 - belief) * branch
            rule, ahead = foreseeing(table, mixed)
            return ahead, (rule, mixed)

        dated = at(without_shocks(tables, model.states, model.leads))[numbers].get()
        rows = dated, self._beliefs(model, block), self._widened(model, branches)
        rules, aheads = scan(earlier, xp.zeros((model.leads, 1 + model.states)), rows, reverse=True)[1]
        return rules, aheads[0]

    def _revised(self, model: Piecewise, block: Array, causes: Array, last: _Guess) -> _Guess:
        (rules, ahead), count = self._foreseen(model, model.tables, block, last.tree), model.forms
        today = foreseeing(at(model.tables)[block * model.width + last.tree[0, 0]].get(), ahead)[0] @ causes

        def advance(before: Array, rule: Array) -> tuple[Array, Array]:
            both = rule @ xp.append(1.0, before[count:])
            return both, both

        path = xp.concatenate([today[None], scan(advance, today, rules[1:])[1]])
        binds, relaxes = model.conditions.of(self._chain(model, block)).hold(path[:, :count])
        binding, dates = model.bits(last.tree[:, 0]), np.arange(self.dates)[:, None]
        released = binding & relaxes
        is_last = dates == xp.max(xp.where(released, dates, -1), axis=0)
        regimes = model.regimes(
            xp.where(binding, ~(released & (is_last | (last.age < _BOLD_GUESSES))), binds)
        )
        no_shock = xp.zeros((1, len(causes) - 1 - model.states))
        branches = vmap(lambda states, wanted: regimes_along(self.usual, states, no_shock, wanted))(
            path[:, count:], self._beliefs(model, block) < 1
        )
        revised = xp.concatenate([regimes[:, None], branches.patterns[:, 0]], axis=1)
        # A branch may fail on the way, from states that no settled guess leads to.
        of_branches = at(branches.status)[xp.argmax(branches.status != 0)].get()
        is_lost = ~xp.all(xp.isfinite(path)) | (last.age >= _GUESSES)
        status = xp.where(xp.all(revised == last.tree), of_branches, _SEARCHING)
        status = xp.where(is_lost, int(Status.NO_CONSISTENT_REGIMES), status).astype(xp.int32)
        return _Guess(revised, today[count:], status, last.age + 1)

    def _expected_terms(self, model: Piecewise, block: Array, rules: Array, own: Array) -> Array:
        """(series, 1 + state): the series' leads, over the whole tree. `rules` are those of `_foreseen`."""
        weights = at(model.on_leads)[block].get().swapaxes(0, 1)
        (leads, series, _), horizon = weights.shape, model.horizon
        dates = min(self.dates, leads)
        weights, patterns = (
            xp.pad(weights, ((0, dates), (0, 0), (0, 0))),
            xp.pad(own[:dates, 1:], ((0, 0), (0, leads))),
        )

        def before(later: Array, weights: Array, rule: Array) -> Array:
            return xp.concatenate([weights, later[..., 1:]], axis=-1) @ rule + later * np.eye(
                1, later.shape[-1]
            )

        def on_branches(later: Array, lead: Array) -> tuple[Array, None]:
            rules = self._on_branches(self.usual.expected, patterns[:, lead + np.arange(horizon)])
            return before(later, at(weights)[lead + np.arange(dates)].get(), rules), None

        def on_path(later: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
            weights, rule, belief, branch = row
            return belief * before(later, weights, rule) + (1 - belief) * branch, None

        nothing = xp.zeros((dates, series, 1 + self.usual.states))
        branches = self._widened(model, scan(on_branches, nothing, xp.arange(leads), reverse=True)[0])
        tomorrow = np.minimum(np.arange(dates) + 1, self.dates - 1)
        rows = weights[:dates], rules[tomorrow], self._beliefs(model, block)[:dates], branches
        return scan(on_path, xp.zeros_like(branches[0]), rows, reverse=True)[0]
