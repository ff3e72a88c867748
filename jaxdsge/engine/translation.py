"""The tape of code that calls JAX itself, from the jaxpr that JAX traces."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend import core

from jaxdsge.engine.arrays import Arrays
from jaxdsge.engine.primitive import Routine
from jaxdsge.engine.roots import RootSearch, recorded_root
from jaxdsge.engine.tape import HIGH_HALF, Recorder, Tape, UntapeableError

_TYPES = tuple(map(np.dtype, (np.float64, np.int64, np.int32, np.bool_)))
_MOST_UNROLLED = 100_000  # of JAX's operations, in all loops together


def translated(traced: core.ClosedJaxpr, size: int) -> Tape | None:
    """Of a function from a vector of this size to another. None if a tape cannot hold it."""
    recorder = Recorder(size)
    try:
        return recorder.finished(_Translator(recorder).closed(traced, [recorder.inputs])[0])
    except UntapeableError:
        return None


def translated_with(
    traced: core.ClosedJaxpr, size: int, known: Sequence[object], most_values: int
) -> Tape | None:
    """Of a function from a vector and these `known` arrays to a number, if so few values can hold it."""
    try:
        _require_small(traced.jaxpr, most_values)
        recorder = Recorder(size, most_values)
        constants = map(Arrays(recorder).constants, known)
        return recorder.finished(_Translator(recorder).closed(traced, [recorder.inputs, *constants])[0][None])
    except UntapeableError:
        return None


def _require_small(jaxpr: core.Jaxpr, most: int) -> None:
    """Before any work is done on an array that the tape has no room for."""
    made = (atom for equation in jaxpr.eqns for atom in equation.outvars)
    if any(getattr(atom.aval, "size", 0) > most for atom in (*jaxpr.constvars, *jaxpr.invars, *made)):
        raise UntapeableError("its arrays are too large")
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(list(equation.params.values())):
            if isinstance(inner, core.ClosedJaxpr | core.Jaxpr):
                _require_small(inner if isinstance(inner, core.Jaxpr) else inner.jaxpr, most)


class _Translator:
    """Runs a jaxpr on the numbers of a tape's values."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._arrays, self._unrolled = recorder, Arrays(recorder), 0

    def closed(self, traced: Any, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        constants = getattr(traced, "consts", ())
        if any(isinstance(constant, jax.core.Tracer) for constant in constants):
            raise UntapeableError("it closes over a traced value")
        jaxpr = getattr(traced, "jaxpr", traced)
        _require_known_types(jaxpr.constvars)
        return self._run(jaxpr, [*map(self._arrays.constants, constants), *arguments])

    def _run(self, jaxpr: core.Jaxpr, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

        def read(atom: core.Var | core.Literal) -> np.ndarray:
            if isinstance(atom, core.Literal):
                return self._arrays.constants(atom.val)
            if atom not in values:
                raise UntapeableError("it uses the bits of a number")
            return values[atom]

        for position, equation in (remaining := enumerate(jaxpr.eqns)):
            _require_known_types([*equation.invars, *equation.outvars])
            if _takes_high_half(three := jaxpr.eqns[position : position + 3]):
                values[three[2].outvars[0]] = self._arrays.each("high_half", read(equation.invars[0]))
                next(remaining), next(remaining)
                continue
            if (
                equation.effects
                or (found := self._results(equation, list(map(read, equation.invars)))) is None
            ):
                raise UntapeableError(f"it uses {equation.primitive.name}")
            results = found if equation.primitive.multiple_results else [found]
            values.update(zip(equation.outvars, map(np.asarray, results), strict=True))
        return list(map(read, jaxpr.outvars))

    def _results(self, equation: core.JaxprEqn, given: list[np.ndarray]) -> Any:
        name, params, arrays = equation.primitive.name, equation.params, self._arrays
        match name:
            case "jit" | "closed_call" | "checkpoint" | "remat2":
                return self.closed(params["jaxpr"] if "jaxpr" in params else params["call_jaxpr"], given)
            case "custom_jvp_call":
                return self._with_own_rule(equation, given)
            case "cond":
                branches = [self.closed(branch, given[1:]) for branch in params["branches"]]
                return [arrays.chosen(given[0], cases) for cases in zip(*branches, strict=True)]
            case "scan":
                return self._unrolled_scan(equation, given)
            case "iota":
                return arrays.constants(np.indices(params["shape"])[params["dimension"]])
            case "jaxdsge_engine" if not params["batch_axes"]:
                return self._routine(params["routine"], given)
        if not given or not equation.outvars:
            return None
        found = arrays.arithmetic(name, given, params, [_array_of(atom).dtype for atom in equation.invars])
        return (
            arrays.rearranged(name, given, params, _array_of(equation.outvars[0]).shape)
            if found is None
            else found
        )

    def _with_own_rule(self, equation: core.JaxprEqn, given: list[np.ndarray]) -> list[np.ndarray]:
        """The values of a `custom_jvp` function, with the derivatives that its rule gives.

        The rule is linear in the changes, so any values will do for those: they are the arguments themselves.
        """
        moving = [
            i for i, values in enumerate(given) if any(map(self._recorder.moves, values.ravel().tolist()))
        ]
        moving = [i for i in moving if _array_of(equation.invars[i]).dtype == np.float64]
        if not moving:
            return self.closed(equation.params["call_jaxpr"], given)

        def with_changes(arguments: list[Array], changes: list[Array]) -> list[Array]:
            def call(*moved: Array) -> list[Array]:
                every = (dict(enumerate(arguments)) | dict(zip(moving, moved, strict=True))).values()
                return equation.primitive.bind(*every, **equation.primitive.get_bind_params(equation.params))

            found, changed = jax.jvp(call, [arguments[i] for i in moving], changes)
            return [*found, *(c if c.dtype == np.float64 else f for f, c in zip(found, changed, strict=True))]

        types = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in map(_array_of, equation.invars)]
        try:
            rule = jax.make_jaxpr(with_changes)(types, [types[i] for i in moving])
        except Exception as error:  # a rule may refuse to be used; then it must do so when XLA asks for it
            raise UntapeableError("a rule for derivatives cannot be traced") from error
        fixed = [self._arrays.each("stop_gradient", values) for values in given]
        found, count = self.closed(rule, [*fixed, *(given[i] for i in moving)]), len(equation.outvars)
        return [self._arrays.each("graft", *pair) for pair in zip(found[:count], found[count:], strict=True)]

    def _unrolled_scan(self, equation: core.JaxprEqn, given: list[np.ndarray]) -> list[np.ndarray]:
        params = equation.params
        self._unrolled += params["length"] * len(params["jaxpr"].eqns)
        if self._unrolled > _MOST_UNROLLED:
            raise UntapeableError("its loops are too long")
        # What is scanned, in or out, has one more axis outside the loop than within.
        carried = _count_of_same_rank(equation.outvars, params["jaxpr"].out_avals)
        scanned = _count_of_same_rank(equation.invars, params["jaxpr"].in_avals)
        fixed, carry = given[: scanned - carried], given[scanned - carried : scanned]
        stacks = [np.empty(_array_of(var).shape, int) for var in equation.outvars[carried:]]
        for step in range(params["length"])[:: -1 if params["reverse"] else 1]:
            found = self.closed(params["jaxpr"], [*fixed, *carry, *(x[step, ...] for x in given[scanned:])])
            carry = found[:carried]
            for stack, values in zip(stacks, found[carried:], strict=True):
                stack[step] = values
        return [*carry, *stacks]

    def _routine(self, routine: Routine, given: list[np.ndarray]) -> list[np.ndarray] | None:
        if routine.name == "tape":
            return self.closed(jax.make_jaxpr(routine.plain)(np.zeros(given[0].shape)), given)
        if not isinstance(routine, RootSearch):
            return None
        starts, *closed_over = given

        def equations(unknowns: np.ndarray) -> list[np.ndarray]:
            return self._run(routine.equations, [*closed_over, unknowns])

        return [recorded_root(self._recorder, equations, starts, routine.searching, routine.cells)]


def _takes_high_half(three: Sequence[core.JaxprEqn]) -> bool:
    """Whether these operations mask a float's bits, as the normal distribution does from JAX 0.12 on."""
    if [each.primitive.name for each in three] != ["bitcast_convert_type", "and", "bitcast_convert_type"]:
        return False
    to_bits, (bits, mask), to_float = three[0], three[1].invars, three[2]
    return (
        _array_of(to_bits.invars[0]).dtype == _array_of(to_float.outvars[0]).dtype == np.float64
        and (bits, to_float.invars[0]) == (to_bits.outvars[0], three[1].outvars[0])
        and isinstance(mask, core.Literal)
        and np.array_equal(mask.val, HIGH_HALF)
    )


def _array_of(atom: Any) -> jax.core.ShapedArray:
    return atom.aval


def _require_known_types(atoms: Sequence[Any]) -> None:
    for atom in atoms:
        if getattr(atom.aval, "dtype", "none") not in _TYPES:
            raise UntapeableError(f"it has values of type {atom.aval}")


def _count_of_same_rank(outside: Sequence[Any], within: Sequence[Any]) -> int:
    return sum(atom.aval.ndim == aval.ndim for atom, aval in zip(outside, within, strict=True))
