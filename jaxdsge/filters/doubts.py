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


class _Outlook(NamedTuple):
    """What one period's tree is made of. The arrays go by date, from today."""

    model: Piecewise
    usual: Piecewise
    blocks: Array  # of `model`
    beliefs: Array  # that the next date is still on the policy's path
    branches: Array  # the block of `usual` in which the branch begins

    def today(self, tables: Array, own: Array, ahead: Array) -> Array:
        return foreseeing(at(tables)[self.blocks[0] * self.model.width + own[0, 0]].get(), ahead)[0]

    def foreseen(self, tables: Array, own: Array) -> tuple[Array, Array]:
        """Each date's rule without shocks, on the policy's path of the tree `own`; and today's `ahead`."""
        model, usual = self.model, self.usual
        branches = self._on_branches(usual.motion[:, usual.states :], self.branches, own[:, 1:])

        def earlier(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            table, belief, branch = row
            mixed = belief * later + (1 - belief) * branch
            rule, ahead = foreseeing(table, mixed)
            return ahead, (rule, mixed)

        dated = at(without_shocks(tables, model.states, model.leads))[
            self.blocks * model.width + own[:, 0]
        ].get()
        rows = dated, self.beliefs, self._widened(branches[:, : usual.leads])
        rules, aheads = scan(earlier, xp.zeros((model.leads, 1 + model.states)), rows, reverse=True)[1]
        return rules, aheads[0]

    def revised(self, causes: Array, last: _Guess) -> _Guess:
        model, count = self.model, self.model.forms
        rules, ahead = self.foreseen(model.tables, last.tree)
        today = self.today(model.tables, last.tree, ahead) @ causes
        no_shock = xp.zeros((1, len(causes) - 1 - model.states))

        def advance(before: Array, rule: Array) -> tuple[Array, Array]:
            both = rule @ xp.append(1.0, before[count:])
            return both, both

        def branch(block: Array, states: Array, belief: Array) -> Regimes:
            return regimes_along(
                dataclasses.replace(self.usual, blocks=block[None]), states, no_shock, belief < 1
            )

        path = xp.concatenate([today[None], scan(advance, today, rules[1:])[1]])
        binds, relaxes = model.conditions.of(self.blocks).hold(path[:, :count])
        binding, dates = model.bits(last.tree[:, 0]), np.arange(len(path))[:, None]
        is_last = dates == xp.max(xp.where(binding & relaxes, dates, -1), axis=0)
        stays = ~(relaxes & (is_last | (last.age < _BOLD_GUESSES)))
        branches = vmap(branch)(self.branches, path[:, count:], self.beliefs)
        revised = xp.column_stack([model.regimes(xp.where(binding, stays, binds)), branches.patterns[:, 0]])
        # A branch may fail on the way, from states that no settled guess leads to.
        of_branches = at(branches.status)[xp.argmax(branches.status != 0)].get()
        is_lost = ~xp.all(xp.isfinite(path)) | (last.age >= _GUESSES)
        status = xp.where(xp.all(revised == last.tree), of_branches, _SEARCHING)
        status = xp.where(is_lost, int(Status.NO_CONSISTENT_REGIMES), status).astype(xp.int32)
        return _Guess(revised, today[count:], status, last.age + 1)

    def expected_terms(self, rules: Array, own: Array) -> Array:
        """(series, 1 + state): the series' leads over the whole tree. `rules` show the expected variables."""
        by_lead = at(self.model.on_leads)[self.blocks[0]].get().swapaxes(0, 1)
        (leads, series, _), dates = by_lead.shape, min(len(own), len(by_lead))
        by_lead = xp.pad(by_lead, ((0, dates), (0, 0), (0, 0)))
        patterns = xp.pad(own[:dates, 1:], ((0, 0), (0, leads)))
        blocks = self.usual.outline.chains(self.branches[:dates], leads)

        def before(later: Array, weights: Array, rule: Array) -> Array:
            constant = later * np.eye(1, later.shape[-1])
            return xp.concatenate([weights, later[..., 1:]], axis=-1) @ rule + constant

        def on_branches(later: Array, lead: Array) -> tuple[Array, None]:
            then = patterns[:, lead + np.arange(self.model.horizon)]
            rules = self._on_branches(self.usual.expected, blocks[:, lead], then)
            return before(later, at(by_lead)[lead + np.arange(dates)].get(), rules), None

        def on_path(later: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
            weights, rule, belief, branch = row
            return belief * before(later, weights, rule) + (1 - belief) * branch, None

        nothing = xp.zeros((dates, series, 1 + self.usual.states))
        branches = self._widened(scan(on_branches, nothing, xp.arange(leads), reverse=True)[0])
        tomorrow = np.minimum(np.arange(dates) + 1, len(own) - 1)
        rows = by_lead[:dates], rules[tomorrow], self.beliefs[:dates], branches
        return scan(on_path, xp.zeros_like(branches[0]), rows, reverse=True)[0]

    def _on_branches(self, rows: Array, blocks: Array, patterns: Array) -> Array:
        """(pattern, row and state, 1 + state): the usual model's rules for these `rows` of its tables."""
        no_leads = xp.zeros((len(self.usual.ends), rows.shape[1], 0, 0))
        showing = dataclasses.replace(
            self.usual, series=rows, expected=rows[:, :0], on_leads=no_leads, blocks=blocks
        )
        return added_rules(showing, patterns)[:, :, : 1 + self.usual.states]

    def _widened(self, on_usual: Array) -> Array:
        """With columns for the further states of the model, which stand for shocks that no branch has."""
        return xp.pad(on_usual, ((0, 0), (0, 0), (0, self.model.states - self.usual.states)))


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Doubts:
    """About a `Piecewise` whose slack laws hold them already, but for the spells on the branches."""

    usual: Piecewise  # over the same phases, without the policy
    beliefs: Array  # for each chain of blocks
    dates: int = dataclasses.field(metadata={"static": True})  # from today, to beyond all that is announced

    def over(self, dates: int) -> "Doubts":
        return dataclasses.replace(self, dates=max(self.dates, dates))

    def on_phases(self, phases: Indices) -> "Doubts":
        return dataclasses.replace(self, usual=self.usual.on_phases(phases))

    def regimes_along(self, model: Piecewise, initial: Array, shocks: Array, wanted: Array) -> Regimes:
        """With a tree for each period, which is a phase."""
        doubts, model, initial, shocks = stop_gradient((self, model, initial, shocks))

        def advance(last: _Guess, row: tuple[Array, Array]) -> tuple[_Guess, tuple[Array, Array]]:
            outlook, causes = (
                doubts._outlook(model, row[0]),
                xp.concatenate([xp.ones(1), last.states, row[1]]),
            )
            first = _Guess(
                xp.concatenate([last.tree[1:], xp.pad(last.tree[-1:, 1:], ((0, 0), (0, 1)))]),
                last.states,
                xp.where((last.status == 0) & wanted, _SEARCHING, last.status).astype(xp.int32),
                xp.array(0),
            )
            found = while_loop(
                lambda each: each.status == _SEARCHING, lambda each: outlook.revised(causes, each), first
            )
            return found, (xp.where(found.status == 0, found.tree, 0), found.status)

        slack = xp.zeros((self.dates, 1 + model.horizon), xp.int32)
        start = _Guess(slack, initial, xp.zeros((), xp.int32), xp.array(0))
        trees: Array
        statuses: Array
        last, (trees, statuses) = scan(advance, start, (self._blocks(model, len(shocks)), shocks))
        return Regimes(trees, last.status, xp.where(last.status == 0, -1, xp.argmax(statuses != 0)))

    def added_rules(self, model: Piecewise, trees: Array) -> Array:
        """As `piecewise.added_rules`."""
        shown, watched = (xp.concatenate([x, model.motion], axis=1) for x in (model.series, model.expected))
        slack = watched[:: model.width, : watched.shape[1] - model.leads, : 1 + model.states]

        def rule(row: tuple[Array, Array]) -> Array:
            outlook, own = self._outlook(model, row[0]), row[1]
            later, ahead = outlook.foreseen(watched, own)
            today = outlook.today(shown, own, ahead)
            if not model.on_leads.shape[2]:
                return today
            usual = outlook.expected_terms(at(slack)[outlook.blocks].get(), 0 * own)
            return with_terms(today, outlook.expected_terms(later, own) - usual)

        return in_turn(rule, (self._blocks(model, len(trees)), trees))

    def given_regimes(self, system: LinearSystem, model: Piecewise, trees: Array) -> LinearSystem:
        """Each period is a phase."""
        m = system.sizes[0]
        return system.replace(matrix=at(self.added_rules(model, trees))[:, :m].add(system.matrix[:, :m]))

    def paths(
        self, system: LinearSystem, model: Piecewise, disturbances: Disturbances, phase: Indices
    ) -> Paths:
        """As `piecewise_paths`. The patterns are those of a policy that goes on."""
        m, model, doubts = system.sizes[0], model.on_phases(phase), self.on_phases(phase)
        trees, status, row = doubts.regimes_along(model, *disturbances, system.status == 0)
        given = doubts.given_regimes(system.on_phases(phase), model, trees).replace(slope=None)
        with_states = given.replace(matrix=xp.concatenate([given.matrix, given.matrix[:, m:]], axis=1))
        both = simulate(with_states, np.arange(len(phase)), disturbances)
        patterns = xp.concatenate([trees[:, :, 0], trees[:, -1, 1:]], axis=1)[:, : model.horizon]
        return Paths(both[:, :m], both[:, m:], Regimes(patterns, first_failure(system.status, status), row))

    def _blocks(self, model: Piecewise, periods: int) -> Array:
        """(period, 2): in `model` and in the usual one."""
        return xp.column_stack([model.blocks_over(periods), self.usual.blocks_over(periods)])

    def _outlook(self, model: Piecewise, blocks: Array) -> _Outlook:
        belief = at(self.beliefs[model.chain_numbers])[blocks[0]].get()
        return _Outlook(
            *(model, self.usual, model.outline.chains(blocks[0], self.dates)),
            belief * (np.arange(self.dates) < self.dates - 1),
            self.usual.outline.chains(blocks[1], 1 + self.dates)[1:],
        )
