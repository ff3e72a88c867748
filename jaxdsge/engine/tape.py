"""A tape in the making: scalar operations on numbered values, in the form that `native/tape.h` describes.

An operation on constants is done at once, one that was done before is not repeated, and one that leads to no
output is dropped. Within a root's equations, what does not depend on the unknowns is moved before the search.
"""

import contextlib
import enum
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxdsge.engine.library import operation_codes
from jaxdsge.engine.packing import description
from jaxdsge.lazy_scipy import OF_ONE_NUMBER, special

ZERO, ONE = 0, 1  # the numbers of these two constants
MAX_VALUES = 4_000_000
MAX_NESTED_ROOTS = 16
HIGH_HALF = -(2**27)  # the bits of a float that the operation of this name keeps

RootKind = Literal["scalar", "system", "steady state"]
_ROOT_KINDS = "scalar", "system", "steady state"

_SMOOTH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in "abs exp log log1p expm1 sqrt sin cos tan sinh cosh tanh".split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in "sin cos tan tan2 sinh cosh tanh".split()},
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative},
    **{"pow": np.power, "max": np.maximum, "min": np.minimum, "rem": np.fmod},
    **{name: OF_ONE_NUMBER[name] for name in ("erf", "erfc", "ndtri")},
    "lgamma": lambda x: special.gammaln(x),
}
_FLAT: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("lt", "le", "eq", "ne")},
    **{"and": np.logical_and, "or": np.logical_or, "is_finite": np.isfinite},
    **{"sign": np.sign, "floor": np.floor, "stop_gradient": float},
    "high_half": lambda x: (np.float64(x).view(np.int64) & HIGH_HALF).view(np.float64),
}
# By the names of JAX's primitives.
OPERATIONS = _SMOOTH | _FLAT
# An operand that leaves the other as it is.
NEUTRAL = {"add": 0.0, "mul": 1.0, "and": 1.0, "or": 0.0, "max": -math.inf, "min": math.inf}
_SPECIAL_CASES = "select", "graft", "stop_gradient"  # which may vanish though no operand is a constant


class Approach(enum.IntEnum):
    """How a search for a root leaves its start, as in `native/root_search.h`."""

    DESCENT = 0
    NEWTON = 1  # plain Newton steps come first
    IN_LOGS = 2  # only Newton steps, in the logs of the positive unknowns


class UntapeableError(Exception):
    """The code does something that a tape cannot hold, so XLA must compile it."""


class Tape(NamedTuple):
    description: np.ndarray
    constants: np.ndarray


class RootParts(NamedTuple):
    """The values that a search reads, but for `approaches` and the `cells` (slope, 2) of the Jacobian."""

    kind: RootKind
    max_step: int
    residuals: np.ndarray
    starts: np.ndarray
    approaches: Sequence[Approach]
    other_terms: np.ndarray
    slopes: np.ndarray
    cells: np.ndarray

    @property
    def values(self) -> list[int]:
        arrays = self.residuals, self.starts, self.other_terms, self.slopes
        return [self.max_step, *(value for array in arrays for value in array.ravel().tolist())]


class _Root(NamedTuple):
    parts: RootParts
    body: list[int]  # from its beginning and its unknowns to its end


class Recorder:
    def __init__(self, inputs: int, most_values: int = MAX_VALUES) -> None:
        self._most_values = most_values
        # Of each value: its operation (or "constant" or "input") with its operands; whether a derivative can
        # pass through it; and how many roots' unknowns it depends on.
        self._steps: list[tuple[str, tuple[int, ...]]] = []
        self._moves: list[bool] = []
        self._depths: list[int] = []
        self._constants: dict[int, float] = {}
        self._known: dict[object, int] = {}
        self._blocks: list[list[int]] = [[]]  # the instructions outside any root, then of each open one
        self._roots: dict[int, _Root] = {}  # by the value that begins each
        for number in (0.0, 1.0):
            self.constant(number)
        self.inputs = np.array([self._new(("input", ()), True, 0) for _ in range(inputs)], int)

    def _new(self, step: tuple[str, tuple[int, ...]], moves: bool, depth: int) -> int:
        if (value := len(self._steps)) >= self._most_values:
            raise UntapeableError(f"it has more than {self._most_values:,} operations")
        self._steps.append(step)
        self._moves.append(moves)
        self._depths.append(depth)
        return value

    def _instruction(self, step: tuple[str, tuple[int, ...]], moves: bool, depth: int) -> int:
        self._blocks[depth].append(value := self._new(step, moves, depth))
        return value

    def constant(self, number: float) -> int:
        number = float(number)
        key = number if number and number == number else number.hex()  # the zeros are equal, and NaNs are not
        if (value := self._known.get(key)) is None:
            value = self._known[key] = self._new(("constant", ()), False, 0)
            self._constants[value] = number
        return value

    def number_of(self, value: int) -> float | None:
        """None unless it is a constant."""
        return self._constants.get(value)

    def moves(self, value: int) -> bool:
        return self._moves[value]

    def apply(self, operation: str, *operands: int) -> int:
        """One of `OPERATIONS`, or "select" or "graft" as in `native/operations.h`."""
        if (found := self._known.get(step := (operation, operands))) is None:
            if (
                operation in _SPECIAL_CASES
                or operands[0] in self._constants
                or operands[-1] in self._constants
            ):
                found = self._simplified(operation, operands)
            if found is None:
                moves = operation not in _FLAT and any(map(self._moves.__getitem__, operands))
                found = self._instruction(step, moves, max(map(self._depths.__getitem__, operands)))
            self._known[step] = found
        return found

    def variable(self, value: int) -> int:
        """A copy that nothing has used yet, so that a derivative can be taken in it alone."""
        return self._instruction(("copy", (value,)), True, self._depths[value])

    def steps_between(self, first: int, last: int) -> list[tuple[int, str, tuple[int, ...]]]:
        """In order, the values after `first` that lead to `last`, with their operations and operands."""
        found, pending = set(), [last]
        while pending:
            if (value := pending.pop()) > first and value not in found:
                found.add(value)
                pending += self._steps[value][1]
        return [(value, *self._steps[value]) for value in sorted(found)]

    def _simplified(self, operation: str, operands: tuple[int, ...]) -> int | None:
        first, numbers = operands[0], [*map(self._constants.get, operands)]
        if operation == "select":
            return (
                first if first == operands[1] else None if numbers[2] is None else operands[numbers[2] != 0]
            )
        if operation == "graft":
            return None if self.moves(first) or self.moves(operands[1]) else first
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[operation](*numbers))
        if operation in NEUTRAL and NEUTRAL[operation] in numbers:
            return operands[1 - numbers.index(NEUTRAL[operation])]
        if operation in ("and", "or") and 1 - NEUTRAL[operation] in numbers:
            return ZERO if operation == "and" else ONE
        if (operation, numbers[-1]) in (("sub", 0.0), ("div", 1.0), ("pow", 1.0)):
            return first
        return first if operation == "stop_gradient" and not self.moves(first) else None

    @contextlib.contextmanager
    def unknowns(self, count: int) -> Iterator[np.ndarray]:
        """Those of a root, whose equations are recorded meanwhile. `root` must come last."""
        if (depth := len(self._blocks)) > MAX_NESTED_ROOTS:
            raise UntapeableError(f"it has more than {MAX_NESTED_ROOTS} searches within each other")
        self._blocks.append([])
        begin = self._instruction(("begin_root", ()), False, depth)
        try:
            yield np.array([self._instruction(("unknown", (begin,)), True, depth) for _ in range(count)], int)
        finally:
            self._blocks.pop()

    def root(self, parts: RootParts) -> np.ndarray:
        """The values of the unknowns at the root."""
        depth, body = len(self._blocks) - 1, self._blocks[-1]
        unknowns = body[1 : 1 + len(parts.residuals)]
        self._instruction(("end_root", (body[0],)), False, depth)
        self._roots[body[0]] = _Root(parts, body)
        self._blocks[-2] += body
        return np.array([self._instruction(("copy", (x,)), True, depth - 1) for x in unknowns], int)

    def _needed(self, outputs: np.ndarray) -> set[int]:
        needed, pending = {ZERO}, outputs[outputs != ZERO].tolist()
        while pending:
            if (value := pending.pop()) in needed:
                continue
            needed.add(value)
            pending += self._steps[value][1]
            if root := self._roots.get(value):
                pending += [*root.parts.values, *root.body[1 : 1 + len(root.parts.residuals)], root.body[-1]]
        return needed

    def finished(self, outputs: np.ndarray) -> Tape:
        needed, codes = self._needed(outputs), operation_codes()
        constants = [value for value in self._constants if value in needed]
        instructions = [value for value in self._blocks[0] if value in needed]
        slots = np.zeros(len(self._steps), np.int32)
        order = [*constants, *self.inputs, *instructions]
        slots[order] = np.arange(len(order))
        first = len(order) - len(instructions)
        roots = {begin: number for number, begin in enumerate(v for v in instructions if v in self._roots)}
        slot_of = slots.tolist()
        code: list[int] = []
        for value in instructions:
            operation, operands = self._steps[value]
            if operation in ("begin_root", "end_root"):
                code += codes[operation], 0, 0, roots[operands[0] if operands else value]
            else:
                code += (codes[operation], *map(slot_of.__getitem__, operands), 0, 0)[:4]
        positions = np.flatnonzero(outputs != ZERO)
        pieces: list[Any] = [
            len(self.inputs),
            np.array(code),
            len(outputs),
            positions,
            slots[outputs[positions]],
            len(roots),
        ]
        for parts, body in map(self._roots.__getitem__, roots):
            pieces += [_ROOT_KINDS.index(parts.kind), slot_of[body[0]] - first, slot_of[body[-1]] - first]
            pieces += [slot_of[parts.max_step], slots[parts.residuals], slots[parts.starts], parts.approaches]
            pieces += [slots[parts.other_terms], slots[parts.slopes], *parts.cells.T]
        return Tape(description(*pieces), np.array([self._constants[value] for value in constants]))
