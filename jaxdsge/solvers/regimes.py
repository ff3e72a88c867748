"""The sequence of regimes that agents can expect without being proved wrong (Guerrieri and Iacoviello 2015).

A guess gives a path, and the conditions along that path give the next guess. On a CPU the engine searches,
with the guesses and verdicts of `Search`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, Shape, at, fori_loop, scan, stop_gradient, tree, while_loop, xp
from jaxdsge.arrays.loop_bodies import entry, with_entry
from jaxdsge.engine.packing import description
from jaxdsge.engine.primitive import STATUS, Routine
from jaxdsge.jax_tools import EitherArray
from jaxdsge.solvers.foresight import Stack, foreseeing, from_the_end, stacked, without_shocks
from jaxdsge.status import Status

FAILURES = (Status.NO_CONSISTENT_REGIMES, Status.REGIME_CYCLE, Status.ENDLESS_SPELL)
MAX_GUESSES = 200
_BOLD_GUESSES = 30  # after which, as after a cycle, each guess ends a spell by one period only
_TIE = 1e-10  # of a condition's terms
_SEARCHING = -1
# The share of today's news that the horizon's last period may make; and of a response, what is rounding.
_FROM_THE_END, _TRACE = 1e-8, 1e-12
# Each gives its value, and its slope in each operand. The engine numbers them in this order.
FUNCTIONS: dict[str, Callable[..., tuple[Array | float, ...]]] = {
    "product": lambda a, b: (a * b, b, a),
    "power": lambda a, b: (a ** stop_gradient(b), stop_gradient(b) * a ** stop_gradient(b - 1), 0.0),
    "exp": lambda a: (xp.exp(a), xp.exp(a)),
    "log": lambda a: (xp.log(a), 1 / a),
}


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Conditions:
    """When each constraint binds, and then when each relaxes, as functions of some watched linear forms.

    The forms are each condition's gap, then the operands of its nonlinear steps. `remainders` (form, step)
    adds what the linear parts leave out, and `rest` has the forms at the steady state. The arrays may
    have a first axis of blocks or of periods.
    """

    remainders: Array
    rest: Array
    sizes: Array  # of each condition's terms
    steps: tuple[tuple[str, tuple[int, ...]], ...] = dataclasses.field(metadata={"static": True})
    strict: tuple[bool, ...] = dataclasses.field(metadata={"static": True})

    @property
    def count(self) -> int:
        return len(self.strict) // 2

    def of(self, blocks: EitherArray) -> "Conditions":
        return tree.map(lambda x: _of_blocks(x, blocks), self)

    def gaps(self, forms: Array) -> Array:
        """(time, condition), positive where it holds, from the linear parts (time, form)."""
        for column, (kind, operands) in enumerate(self.steps):
            value, *slopes = FUNCTIONS[kind](*(self.rest[..., i] for i in operands))
            change = sum(s * (forms[:, i] - self.rest[..., i]) for s, i in zip(slopes, operands, strict=True))
            remainder = xp.asarray(FUNCTIONS[kind](*(forms[:, i] for i in operands))[0] - value - change)
            forms = forms + remainder[:, None] * self.remainders[..., column]
        return forms[:, : len(self.strict)]

    def hold(self, forms: Array) -> tuple[Array, Array]:
        """(time, constraint), twice."""
        count = len(self.strict)
        holds = self.gaps(forms) > self.sizes * np.where(self.strict, _TIE, -_TIE) - 1e-300 * ~np.array(
            self.strict
        )
        return holds[:, : count // 2], holds[:, count // 2 :]

    def described(self, horizon: int) -> list[int | Sequence[int]]:
        """The parts of the description that `engine/native/conditions.cc` reads."""
        steps = ((list(FUNCTIONS).index(kind), operands[0], operands[-1]) for kind, operands in self.steps)
        sizes = self.count, horizon, self.rest.shape[-1]
        return [*sizes, self.strict, len(self.steps), *(part for each in steps for part in each)]


def _of_blocks(by_block: EitherArray, blocks: EitherArray) -> Array:
    """Without the first axis if there is only one block."""
    return xp.asarray(by_block)[0] if len(by_block) == 1 else at(xp.asarray(by_block))[blocks].get()


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Piecewise:
    """What constraints add to a `LinearSystem` in which they are always slack.

    Each law of motion of that system is a block, and `blocks` has that of each of its phases. After block b
    agents expect b + 1, b + 2 and so on up to `ends[b]`, which lasts. A block has a table (see `foresight`)
    for each regime: the watched forms, the states and the leading variables. Its stable solution is the next
    block's law, so that nothing lies `ahead` while nothing is expected to bind.

    Tables are numbered block * `width` + regime. `series` (table, series, column) holds what each adds to the
    slack series. `expected` (table, variable, column) has the variables whose leads the series hold, and
    `on_leads` (block, series, lead, variable) their weights. The `conditions` are by block.
    """

    tables: Array
    series: Array
    expected: Array
    on_leads: Array
    conditions: Conditions
    blocks: EitherArray
    ends: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    horizon: int = dataclasses.field(metadata={"static": True})
    states: int = dataclasses.field(metadata={"static": True})
    leads: int = dataclasses.field(metadata={"static": True})

    @property
    def count(self) -> int:
        return self.conditions.count

    @property
    def width(self) -> int:
        """The number of regimes."""
        return 2**self.count

    @property
    def forms(self) -> int:
        return self.conditions.rest.shape[-1]

    @property
    def alone(self) -> np.ndarray:
        """For each constraint, the regime in which no other binds."""
        return 2 ** np.arange(self.count, dtype=np.int32)

    @property
    def motion(self) -> Array:
        """The tables without the watched forms."""
        return self.tables[:, self.forms :]

    @property
    def chain_numbers(self) -> np.ndarray:
        """By block, which of the lasting ones it leads to."""
        return np.unique(self.ends, return_inverse=True)[1]

    @property
    def outline(self) -> "Outline":
        return Outline(self.states, self.leads, self.ends, self.width)

    def on_series(self, rows: EitherArray) -> "Piecewise":
        return dataclasses.replace(self, series=self.series[:, rows], on_leads=self.on_leads[:, rows])

    def on_phases(self, phases: EitherArray) -> "Piecewise":
        """For the system on these phases."""
        if len(self.ends) == 1:
            return dataclasses.replace(self, blocks=self.blocks[:1])
        return dataclasses.replace(self, blocks=xp.asarray(self.blocks)[phases])

    def on_blocks(self, chosen: EitherArray, ends: tuple[int, ...], blocks: Array) -> "Piecewise":
        """With the `chosen` blocks in this order, to which the new `ends` and `blocks` refer."""
        numbers = (chosen[:, None] * self.width + np.arange(self.width)).ravel()
        by_table = tree.map(lambda x: at(x)[numbers].get(), (self.tables, self.series, self.expected))
        by_block = tree.map(lambda x: at(x)[chosen].get(), (self.on_leads, self.conditions))
        return Piecewise(*by_table, *by_block, blocks, ends, self.horizon, self.states, self.leads)  # type: ignore[call-arg]

    def followed_by(self, other: "Piecewise", phases: int) -> "Piecewise":
        """For a system of so many `phases`, with those of `other` after them."""
        parts = [(m.tables, m.series, m.expected, m.on_leads, m.conditions) for m in (self, other)]
        arrays, count = tree.map(lambda *x: xp.concatenate(x), *parts), len(self.ends)
        blocks = xp.concatenate([self.blocks_over(phases), count + xp.asarray(other.blocks)])
        ends = (*self.ends, *(count + end for end in other.ends))
        return Piecewise(*arrays, blocks, ends, self.horizon, self.states, self.leads)  # type: ignore[call-arg]

    def blocks_over(self, periods: int) -> Array:
        """Where each period is a phase, or all are alike."""
        return xp.broadcast_to(xp.asarray(self.blocks, xp.int32)[:periods], (periods,))

    def by_block(self, by_table: Array) -> Array:
        """With the axes (block, regime) in place of the first."""
        return by_table.reshape(len(self.ends), self.width, *by_table.shape[1:])

    def of_blocks(self, by_phase: Array) -> Array:
        """For each block, the entry of its last phase. It means nothing for one that is only expected."""
        if len(by_phase) == 1 or len(self.blocks) == 1:
            return xp.broadcast_to(by_phase[-1], (len(self.ends), *by_phase.shape[1:]))
        is_own = xp.asarray(self.blocks) == np.arange(len(self.ends))[:, None]
        return by_phase[xp.max(is_own * np.arange(len(self.blocks)), axis=1)]

    def showing(self, slack: Array) -> Array:
        """Tables of the series, which are `slack[phase]` @ [1; states(-1); shocks] where nothing binds."""
        usual = xp.pad(self.of_blocks(slack), ((0, 0), (0, 0), (0, self.leads)))
        series = (self.by_block(self.series) + usual[:, None]).reshape(self.series.shape)
        return xp.concatenate([series, self.motion], axis=1)

    def bits(self, regimes: Array) -> Array:
        """With a last axis that says which constraints bind."""
        return regimes.astype(np.int8)[..., None] & self.alone.astype(np.int8) != 0  # long paths have many

    def regimes(self, bits: Array) -> Array:
        return xp.sum(bits * self.alone, axis=-1, dtype=xp.int32)

    def searching(
        self, name: str, plain: Callable[..., "Regimes"], periods: int, *arguments: EitherArray
    ) -> "Regimes":
        """An engine's routine that finds regimes. `plain` takes this model without its series, by period."""
        conditions, horizon, (states, leads, ends, _) = self.conditions, self.horizon, self.outline
        kinds = conditions.steps, conditions.strict

        def from_arrays(_: Array, tables: Array, __: Array, *given: Array) -> Regimes:
            remainders, rest, sizes, blocks, *others = given
            own, none = Conditions(remainders, rest, sizes, *kinds), tables[:, :0]
            on_leads = xp.zeros((len(ends), 0, 0, 0))
            model = Piecewise(tables, none, none, on_leads, own, blocks, ends, horizon, states, leads)
            return plain(model, *others)

        results = Shape((periods, horizon), np.int32), STATUS, STATUS
        of_tables = self.outline.described, self.tables, description(*conditions.described(horizon))
        numbers = conditions.remainders, conditions.rest, conditions.sizes, self.blocks_over(periods)
        given = stop_gradient((*of_tables, *numbers, *arguments))
        return Regimes(*Routine(name, from_arrays, results, has_derivative=False)(*given))


class Outline(NamedTuple):
    """All of a `Piecewise` that says how to read its tables. It holds no array."""

    states: int
    leads: int
    ends: tuple[int, ...]
    width: int

    @property
    def described(self) -> np.ndarray:
        return description(self.states, self.leads, self.ends)

    def chains(self, blocks: Array, periods: int) -> Array:
        """The blocks that are expected in so many periods from those of today, along a last axis."""
        ends = at(xp.asarray(self.ends, xp.int32))[blocks].get()
        return xp.minimum(blocks[..., None] + np.arange(periods, dtype=np.int32), ends[..., None])

    def numbered(self, blocks: Array, patterns: Array) -> Array:
        """`patterns` as numbers of tables, with zeros once nothing binds any more."""
        if len(self.ends) == 1:
            return patterns
        periods = np.arange(patterns.shape[-1])
        depths = xp.max(xp.where(patterns > 0, periods, 0), axis=-1, keepdims=True)
        return xp.where(periods <= depths, self.chains(blocks, len(periods)) * self.width + patterns, 0)


class Known(NamedTuple):
    """From today on, the constraints whose state is given and those of them that bind, each as a regime."""

    given: Array
    binding: Array

    @classmethod
    def nothing(cls) -> "Known":
        return cls(xp.zeros(1, xp.int32), xp.zeros(1, xp.int32))

    def applied(self, pattern: Array) -> Array:
        given, binding = (xp.pad(each, (0, len(pattern)))[: len(pattern)] for each in self)
        return (pattern & ~given | binding).astype(xp.int32)


class Found(NamedTuple):
    pattern: Array
    states: Array  # today's
    status: Array
    stack: Stack


class _Guess(NamedTuple):
    found: Found
    earlier: Array  # a guess whose return would show a cycle (Brent's method)
    age: Array  # guesses in this manner
    is_wary: Array


class Search:
    """The search on a model's numbers, which takes no part in derivatives."""

    def __init__(self, model: Piecewise) -> None:
        self.model = model
        self._later = without_shocks(model.tables, model.states, model.leads)
        self._forms = forms = model.forms
        lasting, self._chains = np.unique(model.ends), xp.asarray(model.chain_numbers)
        slack = self._later[lasting * model.width, : forms + model.states, : 1 + model.states]
        one = np.tile(np.eye(1, 1 + model.states), (len(lasting), 1, 1))
        rows, power = slack[:, :forms], xp.concatenate([one, slack[:, forms:]], axis=1)
        while rows.shape[1] < model.horizon * forms:
            rows, power = xp.concatenate([rows, rows @ power], axis=1), power @ power
        self._slack_paths = rows[:, : model.horizon * forms]

    @property
    def slack(self) -> Array:
        return xp.zeros(self.model.horizon, xp.int32)

    def empty_stack(self) -> Stack:
        return Stack.empty(self._later, self.model.horizon, self.model.states, self.model.leads)

    def ahead_of(self, stack: Stack, block: Array, pattern: Array) -> tuple[Stack, Array, Array]:
        """The stack for `pattern`, today's `ahead`, and the number of periods to its last spell's end."""
        depth, backwards = from_the_end(self.model.outline.numbered(block, pattern))
        stack = stacked(self._later, stack, depth, backwards)
        return stack, entry(stack.aheads, depth), depth

    def _holding(self, block: Array, forms: Array) -> tuple[Array, Array]:
        return self.model.conditions.of(self.model.outline.chains(block, len(forms))).hold(forms)

    def stays_slack(self, block: Array, causes: Array) -> Array:
        """Whether nothing binds, today or later, after `causes`: [1; states(-1); shocks]."""
        table = entry(self.model.tables, block * self.model.width)
        today = table[: self._forms + self.model.states, : len(causes)] @ causes
        forms = xp.broadcast_to(today[: self._forms], (self.model.horizon, self._forms))
        forms = self._slack_after(block, xp.zeros((), xp.int32), today[self._forms :], forms)
        return ~xp.any(self._holding(block, forms)[0]) & xp.all(xp.isfinite(causes))

    def level_conditions(self, block: Array, causes: Array) -> Array:
        """As a regime, the constraints that are on the point of binding today if nothing binds."""
        model = self.model
        table = entry(model.tables, block * model.width)[: self._forms, : len(causes)]
        gaps = model.conditions.of(block).gaps((table @ causes)[None])[0, : model.count]
        return model.regimes(xp.abs(gaps) < _TIE * (xp.abs(table[: model.count]) @ xp.abs(causes)))

    def _advanced(self, rule: Array, period: Array, states: Array, forms: Array) -> tuple[Array, Array]:
        both = rule[:, 0] + xp.sum(rule[:, 1:] * states, axis=1)
        return both[self._forms :], with_entry(forms, period, both[: self._forms])

    def _slack_after(self, block: Array, depth: Array, states: Array, forms: Array) -> Array:
        """`forms` (horizon, form), in which nothing binds after the period `depth` with these `states`."""
        model, periods = self.model, np.arange(self.model.horizon, dtype=np.int32)
        if len(self._slack_paths) < len(model.ends):  # some blocks pass
            rules = self._later[:: model.width, : self._forms + model.states, : 1 + model.states]

            def advance(period: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                return self._advanced(entry(rules, block + period), period, *state)

            waiting = xp.minimum(entry(xp.asarray(model.ends, xp.int32), block) - block, model.horizon)
            states, forms = fori_loop(depth + 1, waiting, advance, (states, forms))
            depth = xp.maximum(depth, waiting - 1)
        path = _of_blocks(self._slack_paths, entry(self._chains, block))
        later = (path @ xp.append(1.0, states)).reshape(forms.shape)
        return xp.where((periods <= depth)[:, None], forms, later[xp.maximum(periods - depth - 1, 0)])

    def _path(self, stack: Stack, block: Array, pattern: Array, causes: Array) -> tuple[Stack, Array, Array]:
        """With the forms (horizon, form) along the path, and today's states."""
        count, model = self._forms, self.model
        stack, ahead, depth = self.ahead_of(stack, block, pattern)
        today = foreseeing(entry(model.tables, block * model.width + pattern[0]), ahead)[0] @ causes

        def advance(period: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            return self._advanced(entry(stack.rules, depth + 1 - period), period, *state)

        start = today[count:], xp.broadcast_to(today[:count], (model.horizon, count))
        return stack, self._slack_after(block, depth, *fori_loop(1, depth + 1, advance, start)), today[count:]

    def _feels_the_horizon(self, stack: Stack, block: Array, pattern: Array, states: Array) -> Array:
        """Whether today depends on a spell's last period, in which agents cease to look ahead."""
        model, known = self.model, xp.append(1.0, states)
        shorter = pattern * (np.arange(model.horizon) < model.horizon - 1)
        ahead, other = (self.ahead_of(stack, block, each)[1] for each in (pattern, shorter))
        leading = entry(model.tables, block * model.width)[model.forms + model.states :]
        responses = xp.max(
            xp.abs(leading[:, len(known) : leading.shape[1] - model.leads]), axis=1, initial=0.0
        )
        negligible = _FROM_THE_END * xp.abs(ahead) @ xp.abs(known) + _TRACE * responses
        return ~xp.all(xp.abs((ahead - other) @ known) <= negligible)

    def consistent(
        self, stack: Stack, block: Array, guess: Array, causes: Array, known: Known, wanted: Array | bool
    ) -> Found:
        """The pattern that its own path bears out, sought from `guess`."""
        model, periods = self.model, np.arange(self.model.horizon)[:, None]

        def revise(last: _Guess) -> _Guess:
            pattern = last.found.pattern
            stack, forms, states = self._path(last.found.stack, block, pattern, causes)
            (binds, relaxes), binding = self._holding(block, forms), model.bits(pattern)
            released = binding & relaxes
            released = released & (
                ~last.is_wary | (periods == xp.max(xp.where(released, periods, -1), axis=0))
            )
            revised = known.applied(model.regimes(xp.where(binding, ~released, binds)))
            repeats, age = xp.all(revised == last.earlier), last.age + 1
            is_endless = (pattern[-1] > 0) & (revised[-1] > 0)
            verdicts = {
                Status.NO_CONSISTENT_REGIMES: ~xp.all(xp.isfinite(forms)),
                Status.ENDLESS_SPELL: is_endless
                & self._feels_the_horizon(stack, block, pattern * is_endless, states),
                Status.OK: xp.all(revised == pattern),
                Status.REGIME_CYCLE: repeats & last.is_wary,
            }
            otherwise = xp.where(age < MAX_GUESSES, _SEARCHING, int(Status.NO_CONSISTENT_REGIMES))
            for verdict, holds in reversed(verdicts.items()):
                otherwise = xp.where(holds, int(verdict), otherwise)
            turns_wary = ~last.is_wary & (repeats | (age >= _BOLD_GUESSES))
            age = xp.where(turns_wary, 1, age)
            return _Guess(
                Found(revised, states, otherwise.astype(xp.int32), stack),
                xp.where(age & (age - 1) == 0, revised, last.earlier),
                age,
                last.is_wary | turns_wary,
            )

        guess, status = known.applied(guess), xp.where(wanted, _SEARCHING, 0).astype(xp.int32)
        first = Found(guess, causes[1 : 1 + model.states], status, stack)
        start = _Guess(first, guess, xp.array(0), xp.array(False))
        return while_loop(lambda each: each.found.status == _SEARCHING, revise, start).found


def a_period_later(pattern: Array) -> Array:
    return xp.pad(pattern[1:], (0, 1))


class Regimes(NamedTuple):
    """The pattern (time, horizon) that was expected in each period; and the row of any failure."""

    patterns: Array
    status: Array
    row: Array


def regimes_along(model: Piecewise, initial: Array, shocks: Array, wanted: Array | bool = True) -> Regimes:
    """For `shocks` (time, shock) that are each a surprise. Each period is a phase of `model`."""
    return model.searching(
        "regimes_along", _plain_regimes_along, len(shocks), initial, shocks, xp.asarray(wanted)
    )


def _plain_regimes_along(model: Piecewise, initial: Array, shocks: Array, wanted: Array) -> Regimes:
    search = Search(model)

    def advance(last: Found, row: tuple[Array, Array]) -> tuple[Found, tuple[Array, Array]]:
        block, shock = row
        causes, is_sound = xp.concatenate([xp.ones(1), last.states, shock]), last.status == 0
        found = search.consistent(
            last.stack, block, a_period_later(last.pattern), causes, Known.nothing(), is_sound & wanted
        )
        found = found._replace(status=xp.where(is_sound, found.status, last.status))
        return found, (xp.where(found.status == 0, found.pattern, 0), found.status)

    start = Found(search.slack, initial, xp.zeros((), xp.int32), search.empty_stack())
    patterns: Array
    statuses: Array
    last, (patterns, statuses) = scan(advance, start, (model.blocks, shocks))
    return Regimes(patterns, last.status, xp.where(last.status == 0, -1, xp.argmax(statuses != 0)))
