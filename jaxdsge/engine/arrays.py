"""Operations on arrays whose entries are the numbers of a tape's values, and JAX's primitives among them."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxdsge.engine.tape import NEUTRAL, ONE, OPERATIONS, ZERO, Recorder, UntapeableError

Params = Mapping[str, Any]

_FOR_INTEGERS = {"add", "sub", "mul", "neg", "abs", "sign", "max", "min", "rem", "lt", "le", "eq", "ne"}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_LARGEST_EXACT_INTEGER = 2**53
_FEW = 64  # entries, among which a search for equal ones costs more than it saves


class Arrays:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def constants(self, numbers: object) -> np.ndarray:
        array = np.asarray(numbers)
        if array.dtype.kind in "iu" and np.any(np.abs(array) > _LARGEST_EXACT_INTEGER):
            raise UntapeableError("it has an integer that a float cannot hold")
        if array.dtype.kind not in "biuf":
            raise UntapeableError(f"it has values of type {array.dtype}")
        if array.ndim == 0:
            return np.array(self.recorder.constant(float(array)))
        found, nonzero = np.full(array.shape, ZERO), array != 0
        distinct, which = np.unique(array[nonzero], return_inverse=True)
        found[nonzero] = np.array(list(map(self.recorder.constant, distinct.tolist())), int)[which]
        return found

    def indices(self, values: np.ndarray) -> np.ndarray:
        numbers = [self.recorder.number_of(value) for value in values.ravel().tolist()]
        if None in numbers:
            raise UntapeableError("an index depends on the parameters")
        return np.array(numbers, int).reshape(values.shape)

    def each(self, operation: str, *operands: np.ndarray | int) -> np.ndarray:
        """Entry by entry. Matrices are mostly zeros, so each distinct set of operands is met once."""
        apply = functools.partial(self.recorder.apply, operation)
        if not any(getattr(operand, "ndim", 0) for operand in operands):
            return np.array(apply(*map(int, operands)))
        arrays = np.broadcast_arrays(*operands)
        if operation == "mul" and arrays[0].ndim > 1:
            has_zero = (arrays[0] == ZERO) | (arrays[1] == ZERO)
            arrays = tuple(np.where(has_zero, ZERO, array) for array in arrays)
        if arrays[0].size <= _FEW:
            return np.array([*map(apply, *(x.ravel().tolist() for x in arrays))], int).reshape(
                arrays[0].shape
            )
        keys = np.zeros(arrays[0].size, int)
        for array in arrays:
            _, examples, keys = np.unique(keys << 32 | array.ravel(), return_index=True, return_inverse=True)
        found = np.array([*map(apply, *(array.ravel()[examples].tolist() for array in arrays))], int)
        return found[keys].reshape(arrays[0].shape)

    def reduced(self, operation: str, values: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        neutral = self.recorder.constant(NEUTRAL[operation])
        moved = np.moveaxis(values, axes, range(-len(axes), 0))
        shape = moved.shape[: moved.ndim - len(axes)]
        rows = moved.reshape(math.prod(shape), math.prod(moved.shape[len(shape) :]))
        combine = functools.partial(self.recorder.apply, operation)
        return np.array(
            [functools.reduce(combine, row[row != neutral].tolist(), neutral) for row in rows], int
        ).reshape(shape)

    def chosen(self, which: np.ndarray, cases: Sequence[np.ndarray]) -> np.ndarray:
        found = self.each("select", *cases[:2], which) if len(cases) > 1 else cases[0]
        for number, case in enumerate(cases[2:], 2):
            found = self.each("select", found, case, self.each("le", self.constants(number), which))
        return found

    def arithmetic(self, name: str, given: list[np.ndarray], params: Params, types: list[np.dtype]) -> Any:
        """None if that is no primitive of arithmetic. `types` are those of its operands."""
        each, x = self.each, given[0]
        if name in OPERATIONS and (types[0].kind in "fb" or name in _FOR_INTEGERS or name == "stop_gradient"):
            return each(name, *given)
        if name.startswith("reduce_") and (operation := _REDUCTIONS.get(name.removeprefix("reduce_"))):
            is_bitwise = operation in ("and", "or") and types[0].kind != "b"
            return None if is_bitwise else self.reduced(operation, x, params["axes"])
        match name:
            case "add_any":
                return each("add", *given)
            case "gt" | "ge":
                return each("lt" if name == "gt" else "le", given[1], x)
            case "not" if types[0].kind == "b":
                return each("eq", x, ZERO)
            case "xor" if types[0].kind == "b":
                return each("ne", *given)
            case "div":
                return self._truncated(each("div", *given))
            case "square" | "integer_pow":
                return self.power(x, params.get("y", 2))
            case "one_minus_square":
                return each("mul", each("sub", ONE, x), each("add", ONE, x))
            case "polynomial":  # from the constant up
                return functools.reduce(
                    lambda rest, own: each("add", own, each("mul", x, rest)), given[:0:-1]
                )
            case "rsqrt":
                return each("div", ONE, each("sqrt", x))
            case "exp2":
                return each("pow", self.constants(2.0), x)
            case "ceil":
                return each("neg", each("floor", each("neg", x)))
            case "logistic":
                # Its exponential must not overflow, or the derivative would be NaN.
                is_negative, odds = each("lt", x, ZERO), each("exp", each("neg", each("abs", x)))
                return each("div", each("select", ONE, odds, is_negative), each("add", ONE, odds))
            case "clamp":
                return each("min", each("max", given[1], x), given[2])
            case "select_n":
                return self.chosen(x, given[1:])
            case "convert_element_type":
                return self.converted(x, types[0].kind, np.dtype(params["new_dtype"]).kind)
            case "cumsum" | "cumprod":
                return self.accumulated(_REDUCTIONS[name[3:]], x, params["axis"], params["reverse"])
            case "dot_general":
                return self.product(x, given[1], *params["dimension_numbers"])
            case "cholesky" if x.ndim == 2:
                return self.cholesky(x)
        return None

    def rearranged(self, name: str, given: list[np.ndarray], params: Params, shape: tuple[int, ...]) -> Any:
        """None if that is no primitive that only moves entries. `shape` is that of its first result."""
        x = given[0]
        match name:
            case "copy" | "copy_p":
                return x
            case "optimization_barrier" | "device_put":
                return given
            case "squeeze" | "reshape" if params.get("dimensions") is None or name == "squeeze":
                return x.reshape(shape)
            case "broadcast_in_dim":
                lengths = dict(zip(params["broadcast_dimensions"], x.shape, strict=True))
                return np.broadcast_to(x.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)
            case "transpose":
                return x.transpose(params["permutation"])
            case "rev":
                return np.flip(x, tuple(params["dimensions"]))
            case "concatenate":
                return np.concatenate(given, params["dimension"])
            case "stack":
                return np.stack(given, params["axis"])
            case "unstack":
                return list(np.moveaxis(x, params["axis"], 0))
            case "split":
                return np.split(x, np.cumsum(params["sizes"])[:-1], params["axis"])
            case "slice":
                steps = params["strides"] or [1] * x.ndim
                return x[tuple(map(slice, params["start_indices"], params["limit_indices"], steps))]
            case "pad" if min(min(widths) for widths in params["padding_config"]) >= 0:
                found, pairs = np.full(shape, given[1]), zip(params["padding_config"], shape, strict=True)
                found[tuple(slice(low, size - high, gap + 1) for (low, high, gap), size in pairs)] = x
                return found
            case "dynamic_slice":
                return x[self._window(x, given[1:], shape)]
            case "dynamic_update_slice":
                found = x.copy()
                found[self._window(x, given[2:], given[1].shape)] = given[1]
                return found
            case "gather":
                return x.ravel()[self._positions(x, given[1], shape, params["dimension_numbers"])]
            case "scatter" | "scatter-add":
                return self._scattered(name, x, given[1], given[2], params["dimension_numbers"])
        return None

    def _truncated(self, x: np.ndarray) -> np.ndarray:
        return self.each("mul", self.each("sign", x), self.each("floor", self.each("abs", x)))

    def converted(self, x: np.ndarray, kind: str, new_kind: str) -> np.ndarray:
        if new_kind == "b" and kind != "b":
            return self.each("ne", x, ZERO)
        return self._truncated(x) if kind == "f" and new_kind != "f" else x

    def power(self, x: np.ndarray, exponent: int) -> np.ndarray:
        if exponent < 0:
            return self.each("div", ONE, self.power(x, -exponent))
        if exponent == 0:
            return np.full(x.shape, ONE)
        half = self.power(x, exponent // 2)
        square = self.each("mul", half, half)
        return self.each("mul", square, x) if exponent % 2 else square

    def accumulated(self, operation: str, x: np.ndarray, axis: int, reverse: bool) -> np.ndarray:
        found = x.copy()
        steps = np.moveaxis(found, axis, 0)[:: -1 if reverse else 1]
        for i in range(1, len(steps)):
            steps[i] = self.each(operation, steps[i - 1], steps[i])
        return found

    def product(self, a: np.ndarray, b: np.ndarray, summed: Any, batched: Any) -> np.ndarray:
        def arranged(x: np.ndarray, side: int) -> np.ndarray:
            free = [axis for axis in range(x.ndim) if axis not in (*summed[side], *batched[side])]
            return x.transpose([*batched[side], *free, *summed[side]])

        count, batch = len(summed[0]), len(batched[0])
        end_of_a, free_in_b = a.ndim - count, b.ndim - count - batch
        left = np.expand_dims(arranged(a, 0), tuple(range(end_of_a, end_of_a + free_in_b)))
        right = np.expand_dims(arranged(b, 1), tuple(range(batch, end_of_a)))
        if math.prod(np.broadcast_shapes(left.shape, right.shape)) > 20_000_000:
            raise UntapeableError("it multiplies large matrices")
        terms = self.each("mul", left, right)
        return self.reduced("add", terms, range(terms.ndim - count, terms.ndim))

    def cholesky(self, x: np.ndarray) -> np.ndarray:
        factor = np.full(x.shape, ZERO)
        for j in range(len(x)):
            known = self.reduced("add", self.each("mul", factor[j:, :j], factor[j, :j]), [1])
            column = self.each("sub", x[j:, j], known)
            factor[j:, j] = np.where(
                column == ZERO, ZERO, self.each("div", column, self.each("sqrt", column[0]))
            )
        return factor

    def _window(
        self, x: np.ndarray, starts: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> tuple[slice, ...]:
        first = np.clip(self.indices(np.array(starts, int)), 0, np.subtract(x.shape, shape))
        return tuple(map(slice, first, first + shape))

    def _positions(self, x: np.ndarray, starts: np.ndarray, shape: tuple[int, ...], axes: Any) -> np.ndarray:
        """Where in `x` each entry of a gather's result, or of a scatter's updates, lies."""
        window_axes, collapsed, indexed, batched, _ = axes
        grid = np.indices(shape, sparse=True)
        start = self.indices(starts)[
            tuple(grid[axis] for axis in range(len(shape)) if axis not in window_axes)
        ]
        offsets = iter(grid[axis] for axis in window_axes)
        if batched:
            raise UntapeableError("it indexes a batch")
        places = [
            (start[..., indexed.index(axis)] if axis in indexed else 0)
            + (0 if axis in collapsed else next(offsets))
            for axis in range(x.ndim)
        ]
        try:
            return np.broadcast_to(np.ravel_multi_index(places, x.shape), shape)
        except ValueError:
            raise UntapeableError("an index is out of range") from None

    def _scattered(
        self, name: str, x: np.ndarray, starts: np.ndarray, updates: np.ndarray, axes: Any
    ) -> np.ndarray:
        found, positions = x.flatten(), self._positions(x, starts, updates.shape, axes)
        for position, value in zip(positions.ravel().tolist(), updates.ravel().tolist(), strict=True):
            found[position] = (
                value if name == "scatter" else self.recorder.apply("add", int(found[position]), value)
            )
        return found.reshape(x.shape)
