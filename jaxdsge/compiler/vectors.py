"""Thousands of scalar operations as a few hundred on vectors, for models of many equations.

Operations of one kind whose operands are ready run together. The program then grows with the depth of the
formulas and not with their number, and so do its derivatives and the time to compile it.
"""

import collections
from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core


class _Constant(NamedTuple):
    """It stays out of the vectors, where a derivative in it could be NaN."""

    digits: str  # in hexadecimal, which tells the two zeros apart

    @property
    def value(self) -> float:
        return float.fromhex(self.digits)


# A scalar is a constant or has a number: first those of the arguments, then one for each operation.
_Scalar = int | _Constant


class _Operation(NamedTuple):
    primitive: core.Primitive
    params: tuple[tuple[str, object], ...]
    operands: tuple[_Scalar, ...]


class VectorProgram:
    """`jaxpr` holds scalar `arithmetic`, and operations that only rearrange scalars and vectors.

    No derivative is taken of what only leads to results that are not `differentiated`, so that an infinite
    one there does no harm.
    """

    def __init__(self, jaxpr: core.Jaxpr, arithmetic: Sequence[str], differentiated: set[core.Var]) -> None:
        self._shapes = [_shape(var) for var in jaxpr.outvars]
        self._operations, self._results = _numbered(jaxpr, arithmetic)
        self._arguments = sum(_size(var) for var in jaxpr.invars)
        wanted = [r for var, r in zip(jaxpr.outvars, self._results, strict=True) if var in differentiated]
        needed, moving = self._ancestors(self._results), self._ancestors(wanted)
        depths: dict[_Scalar, int] = {}
        levels: dict[int, dict[object, list[int]]] = collections.defaultdict(dict)
        for number, (primitive, params, operands) in self._operations.items():
            if number in needed:
                depths[number] = 1 + max(depths.get(operand, 0) for operand in operands)
                kind = primitive, params, tuple(isinstance(x, _Constant) for x in operands), number in moving
                levels[depths[number]].setdefault(kind, []).append(number)
        self._levels, self._moving = [list(levels[depth].values()) for depth in sorted(levels)], moving
        self.scalar_operations, self.vector_operations = len(depths), sum(map(len, self._levels))

    def _ancestors(self, results: Sequence[Sequence[_Scalar]]) -> set[_Scalar]:
        found = {scalar for result in results for scalar in result}
        for number in reversed(self._operations):
            if number in found:
                found.update(self._operations[number].operands)
        return found

    def __call__(self, *arguments: Array) -> list[Array]:
        results = [scalar for result in self._results for scalar in result]
        last_use: dict[_Scalar, int] = {
            operand: depth
            for depth, groups in enumerate(self._levels)
            for group in groups
            for number in group
            for operand in self._operations[number].operands
        }
        last_use |= dict.fromkeys(results, len(self._levels))
        held: list[_Scalar] = list(range(self._arguments))
        values = jnp.concatenate([jnp.ravel(argument) for argument in arguments])
        for depth, groups in enumerate(self._levels):
            kept = [scalar for scalar in held if last_use.get(scalar, 0) > depth]
            values = self._advanced(values, held, kept, groups)
            held = [*kept, *(number for group in groups for number in group)]
        constants = [scalar for scalar in dict.fromkeys(results) if isinstance(scalar, _Constant)]
        values = jnp.concatenate([values, np.array([constant.value for constant in constants])])
        parts = _taken(values, [*held, *constants], self._results)
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def _advanced(
        self, values: Array, held: list[_Scalar], kept: list[_Scalar], groups: list[list[int]]
    ) -> Array:
        """The `kept` values, then the results of one level's operations."""
        columns = [list(zip(*(self._operations[n].operands for n in group), strict=True)) for group in groups]
        varying = [column for own in columns for column in own if not isinstance(column[0], _Constant)]
        taken = iter(_taken(values, held, [kept, *varying]))
        found = [next(taken)]
        for group, own in zip(groups, columns, strict=True):
            operands = [
                np.array([c.value for c in column]) if isinstance(column[0], _Constant) else next(taken)
                for column in own
            ]
            primitive, params, _ = self._operations[group[0]]
            operands = operands if group[0] in self._moving else lax.stop_gradient(operands)
            found.append(primitive.bind(*operands, **dict(params)))
        # Or XLA would merge the levels, and compute a value again for each use.
        return lax.optimization_barrier(jnp.concatenate(found))


def _taken(values: Array, held: Sequence[_Scalar], wanted: Sequence[Sequence[_Scalar]]) -> Sequence[Array]:
    """A vector for each of `wanted`, by one gather."""
    place = {scalar: index for index, scalar in enumerate(held)}
    places = np.array([place[scalar] for each in wanted for scalar in each], np.int32)[:, None]
    entries = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    gathered = lax.gather(values, places, entries, (1,), mode="promise_in_bounds")
    return lax.split(lax.optimization_barrier(gathered), [len(each) for each in wanted])


def _numbered(
    jaxpr: core.Jaxpr, arithmetic: Sequence[str]
) -> tuple[dict[int, _Operation], list[list[_Scalar]]]:
    """The operations by number, each once however often it is written, and the scalars of each result."""
    scalars: dict[core.Var, list[_Scalar]] = {}
    numbers: dict[_Operation, int] = {}
    first = 0
    for var in jaxpr.invars:
        scalars[var], first = list(range(first, first + _size(var))), first + _size(var)

    def read(atom: core.Var | core.Literal) -> list[_Scalar]:
        if isinstance(atom, core.Literal):
            return [_Constant(float(value).hex()) for value in np.ravel(atom.val)]
        return scalars[atom]

    for eqn in jaxpr.eqns:
        flat = [scalar for atom in eqn.invars for scalar in read(atom)]
        if eqn.primitive.name in arithmetic:
            operation = _Operation(eqn.primitive, tuple(eqn.params.items()), tuple(flat))
            flat = [numbers.setdefault(operation, first + len(numbers))]
        elif eqn.primitive.name == "slice" and eqn.params["start_indices"]:
            (start,), (limit,) = eqn.params["start_indices"], eqn.params["limit_indices"]
            flat = flat[start : limit : (eqn.params["strides"] or (1,))[0]]
        start = 0
        for var in eqn.outvars:
            scalars[var], start = flat[start : start + _size(var)], start + _size(var)
    return {number: operation for operation, number in numbers.items()}, list(map(read, jaxpr.outvars))


def _shape(atom: core.Var | core.Literal) -> tuple[int, ...]:
    return cast(jax.core.ShapedArray, atom.aval).shape


def _size(var: core.Var) -> int:
    return cast(jax.core.ShapedArray, var.aval).size
