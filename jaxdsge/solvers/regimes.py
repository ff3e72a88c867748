"""The sequence of regimes that agents can expect without being proved wrong (Guerrieri and Iacoviello 2015).

A guess gives a path, and the conditions along that path give the next guess. On a CPU the engine searches,
with the guesses and verdicts of `Search`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, Shape, fori_loop, scan, stop_gradient, tree, while_loop, xp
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
    adds what the linear parts leave out, and `rest` has the forms at the steady state.
    """

    remainders: Array
    rest: Array
    sizes: Array  # of each condition's terms
    steps: tuple[tuple[str, tuple[int, ...]], ...] = dataclasses.field(metadata={"static": True})
    strict: tuple[bool, ...] = dataclasses.field(metadata={"static": True})

    @property
    def count(self) -> int:
        return len(self.strict) // 2

    def gaps(self, forms: Array) -> Array:
        """(time, condition), positive where it holds, from the linear parts (time, form)."""
        for column, (kind, operands) in enumerate(self.steps):
            value, *slopes = FUNCTIONS[kind](*(self.rest[i] for i in operands))
            change = sum(s * (forms[:, i] - self.rest[i]) for s, i in zip(slopes, operands, strict=True))
            remainder = xp.asarray(FUNCTIONS[kind](*(forms[:, i] for i in operands))[0] - value - change)
            forms = forms + remainder[:, None] * self.remainders[:, column]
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
        sizes = self.count, horizon, self.rest.shape[0]
        return [*sizes, self.strict, len(self.steps), *(part for each in steps for part in each)]


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Piecewise:
    """Each regime's table (see `foresight`): the watched forms, the states and the leading variables.

    `series` (regime, series, column) holds what each regime adds to the series of the model that is always
    slack. `expected` (regime, variable, column) has the variables whose leads the series hold, and
    `on_leads` (series, lead, variable) their weights.
    """

    tables: Array
    series: Array
    expected: Array
    on_leads: Array
    conditions: Conditions
    horizon: int = dataclasses.field(metadata={"static": True})
    states: int = dataclasses.field(metadata={"static": True})
    leads: int = dataclasses.field(metadata={"static": True})

    @property
    def count(self) -> int:
        return self.conditions.count

    @property
    def alone(self) -> np.ndarray:
        """For each constraint, the regime in which no other binds."""
        return 2 ** np.arange(self.count, dtype=np.int32)

    @property
    def motion(self) -> Array:
        """The tables without the watched forms."""
        return self.tables[:, len(self.conditions.rest) :]

    def on_series(self, rows: Array | np.ndarray) -> "Piecewise":
        return dataclasses.replace(self, series=self.series[:, rows], on_leads=self.on_leads[rows])

    def showing(self, slack: Array) -> Array:
        """Tables of the series, which are `slack` @ [1; states(-1); shocks] where nothing ever binds."""
        return xp.concatenate([self.series + xp.pad(slack, ((0, 0), (0, self.leads))), self.motion], axis=1)

    def bits(self, regimes: Array) -> Array:
        """With a last axis that says which constraints bind."""
        return regimes.astype(np.int8)[..., None] & self.alone.astype(np.int8) != 0  # long paths have many

    def regimes(self, bits: Array) -> Array:
        return xp.sum(bits * self.alone, axis=-1, dtype=xp.int32)

    def searching(
        self, name: str, plain: Callable[..., "Regimes"], periods: int, *arguments: EitherArray
    ) -> "Regimes":
        """An engine's routine that finds regimes. `plain` takes this model's tables and conditions alone."""
        conditions, horizon, states, leads = self.conditions, self.horizon, self.states, self.leads
        outline = conditions.steps, conditions.strict

        def from_arrays(_: Array, tables: Array, __: Array, *given: Array) -> Regimes:
            remainders, rest, sizes, *others = given
            own = Conditions(remainders, rest, sizes, *outline)
            model = Piecewise(
                tables, tables[:, :0], tables[:, :0], xp.zeros((0, 0, 0)), own, horizon, states, leads
            )
            return plain(model, *others)

        results = Shape((periods, horizon), np.int32), STATUS, STATUS
        of_tables = np.array([states, leads]), self.tables
        numbers = conditions.remainders, conditions.rest, conditions.sizes
        given = stop_gradient((*of_tables, description(*conditions.described(horizon)), *numbers, *arguments))
        return Regimes(*Routine(name, from_arrays, results, has_derivative=False)(*given))


class Known(NamedTuple):
    """The constraints whose state today is given, and those of them that bind, each as a regime's number."""

    given: Array | int = 0
    binding: Array | int = 0

    def applied(self, pattern: Array) -> Array:
        today = np.arange(len(pattern)) == 0
        return xp.where(today, pattern & ~self.given | self.binding, pattern).astype(xp.int32)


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
        self._forms = forms = len(model.conditions.rest)
        slack = self._later[0, : forms + model.states, : 1 + model.states]
        rows, power = slack[:forms], xp.concatenate([np.eye(1, 1 + model.states), slack[forms:]])
        while len(rows) < model.horizon * forms:
            rows, power = xp.concatenate([rows, rows @ power]), power @ power
        self._slack_path = rows[: model.horizon * forms]

    @property
    def slack(self) -> Array:
        return xp.zeros(self.model.horizon, xp.int32)

    def empty_stack(self) -> Stack:
        return Stack.empty(self._later, self.model.horizon, self.model.states, self.model.leads)

    def ahead_of(self, stack: Stack, pattern: Array) -> tuple[Stack, Array, Array]:
        """The stack for `pattern`, today's `ahead`, and the number of periods to its last change."""
        depth, backwards = from_the_end(pattern)
        stack = stacked(self._later, stack, depth, backwards)
        return stack, entry(stack.aheads, depth), depth

    def stays_slack(self, causes: Array) -> Array:
        """Whether nothing binds, today or later, after `causes`: [1; states(-1); shocks]."""
        today = self.model.tables[0, : self._forms + self.model.states, : len(causes)] @ causes
        later = (self._slack_path @ xp.append(1.0, today[self._forms :])).reshape(-1, self._forms)
        forms = xp.concatenate([today[None, : self._forms], later[:-1]])
        return ~xp.any(self.model.conditions.hold(forms)[0]) & xp.all(xp.isfinite(causes))

    def level_conditions(self, causes: Array) -> Array:
        """As a regime, the constraints that are on the point of binding today if nothing binds."""
        table, count = self.model.tables[0, : self._forms, : len(causes)], self.model.count
        gaps = self.model.conditions.gaps((table @ causes)[None])[0, :count]
        return self.model.regimes(xp.abs(gaps) < _TIE * (xp.abs(table[:count]) @ xp.abs(causes)))

    def _path(self, stack: Stack, pattern: Array, causes: Array) -> tuple[Stack, Array, Array]:
        """With the forms (horizon, form) along the path, and today's states."""
        count, horizon = self._forms, self.model.horizon
        stack, ahead, depth = self.ahead_of(stack, pattern)
        today = foreseeing(entry(self.model.tables, pattern[0]), ahead)[0] @ causes

        def advance(period: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            rule = entry(stack.rules, depth + 1 - period)
            both = rule[:, 0] + xp.sum(rule[:, 1:] * state[0], axis=1)
            return both[count:], with_entry(state[1], period, both[:count])

        start = today[count:], xp.broadcast_to(today[:count], (horizon, count))
        last, forms = fori_loop(1, depth + 1, advance, start)
        later = (self._slack_path @ xp.append(1.0, last)).reshape(horizon, count)
        periods = np.arange(horizon, dtype=np.int32)
        forms = xp.where((periods <= depth)[:, None], forms, later[xp.maximum(periods - depth - 1, 0)])
        return stack, forms, today[count:]

    def consistent(
        self, stack: Stack, guess: Array, causes: Array, known: Known, wanted: Array | bool = True
    ) -> Found:
        """The pattern that its own path bears out, sought from `guess`."""
        model, periods = self.model, np.arange(self.model.horizon)[:, None]

        def revise(last: _Guess) -> _Guess:
            pattern = last.found.pattern
            stack, forms, states = self._path(last.found.stack, pattern, causes)
            (binds, relaxes), binding = model.conditions.hold(forms), model.bits(pattern)
            released = binding & relaxes
            released = released & (
                ~last.is_wary | (periods == xp.max(xp.where(released, periods, -1), axis=0))
            )
            revised = known.applied(model.regimes(xp.where(binding, ~released, binds)))
            repeats, age = xp.all(revised == last.earlier), last.age + 1
            verdicts = {
                Status.NO_CONSISTENT_REGIMES: ~xp.all(xp.isfinite(forms)),
                Status.ENDLESS_SPELL: (pattern[-1] > 0) & (revised[-1] > 0),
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
    """For `shocks` (time, shock) that are each a surprise."""
    return model.searching(
        "regimes_along", _plain_regimes_along, len(shocks), initial, shocks, xp.asarray(wanted)
    )


def _plain_regimes_along(model: Piecewise, initial: Array, shocks: Array, wanted: Array) -> Regimes:
    search = Search(model)

    def advance(last: Found, shock: Array) -> tuple[Found, tuple[Array, Array]]:
        causes, is_sound = xp.concatenate([xp.ones(1), last.states, shock]), last.status == 0
        found = search.consistent(
            last.stack, a_period_later(last.pattern), causes, Known(), is_sound & wanted
        )
        found = found._replace(status=xp.where(is_sound, found.status, last.status))
        return found, (xp.where(found.status == 0, found.pattern, 0), found.status)

    start = Found(search.slack, initial, xp.zeros((), xp.int32), search.empty_stack())
    patterns: Array
    statuses: Array
    last, (patterns, statuses) = scan(advance, start, shocks)
    return Regimes(patterns, last.status, xp.where(last.status == 0, -1, xp.argmax(statuses != 0)))
