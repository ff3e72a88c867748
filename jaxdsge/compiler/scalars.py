"""A model's scalar arithmetic as a few kernels, in place of one for each coefficient."""

import collections
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar, cast

import jax
import numpy as np
from jax import Array
from jax.extend import core

from jaxdsge.compiler.fusion import as_one_kernel
from jaxdsge.compiler.vectors import VectorProgram

Tree = TypeVar("Tree")

_ARITHMETIC = "add sub mul div neg abs pow integer_pow square sqrt exp log log1p expm1 erf erfc".split()
_REARRANGING = (
    "slice split squeeze unstack reshape broadcast_in_dim concatenate stack convert_element_type".split()
)
_FEW = 12  # operations, which XLA fuses well enough by itself
_MANY = 500  # operations, from which vectors are worth their gathers
_LEAST_LENGTH = 4  # of the vectors, on average


def with_scalars_fused(
    function: Callable[[Array], Tree], vector: Array, *, vectors: bool = False, kernels: bool = True
) -> Tree:
    """`function(vector)`, with each stretch of elementary operations as one kernel.

    With `vectors`, long stretches run in vectors, which compile sooner and run slower. Without `kernels`,
    the others stay as they are.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(vector)
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, vector], strict=True))
    stages, differentiated = _stages(jaxpr), _differentiated(jaxpr)
    last_read = {var: i for i, stage in enumerate(stages) for eqn in stage for var in _variables(eqn.invars)}
    last_read |= dict.fromkeys(_variables(jaxpr.outvars), len(stages))
    for index, stage in enumerate(stages):
        part = _part(
            jaxpr, stage, [var for eqn in stage for var in eqn.outvars if last_read.get(var, 0) > index]
        )
        run, arguments = core.jaxpr_as_fun(core.ClosedJaxpr(part, ())), [values[var] for var in part.invars]
        can_fuse = _is_elementary_stage(index) and len(stage) > _FEW and part.invars and part.outvars
        found: Sequence[Array]
        if can_fuse and vectors and len(stage) > _MANY and (in_vectors := _in_vectors(part, differentiated)):
            found = in_vectors(*arguments)
        elif can_fuse and kernels:
            found = as_one_kernel(run, arguments, [_array_of(var).shape for var in part.outvars])
        else:
            found = run(*arguments)
        values.update(zip(part.outvars, found, strict=True))
    results = [var.val if isinstance(var, core.Literal) else values[var] for var in jaxpr.outvars]
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _in_vectors(part: core.Jaxpr, differentiated: set[core.Var]) -> VectorProgram | None:
    """None for a long chain of single operations."""
    program = VectorProgram(part, _ARITHMETIC, differentiated)
    return program if program.scalar_operations >= _LEAST_LENGTH * program.vector_operations else None


def _differentiated(jaxpr: core.Jaxpr) -> set[core.Var]:
    """The variables through which a derivative can reach a result."""
    found = set(_variables(jaxpr.outvars))
    for eqn in reversed(jaxpr.eqns):
        passes_on = any(
            var in found and jax.dtypes.issubdtype(_array_of(var).dtype, np.inexact) for var in eqn.outvars
        )
        if passes_on and eqn.primitive.name != "stop_gradient":
            found.update(_variables(eqn.invars))
    return found


def _part(jaxpr: core.Jaxpr, stage: list[core.JaxprEqn], read_later: list[core.Var]) -> core.Jaxpr:
    """`stage` as a program of its own, from what it reads to what is read after it."""
    made = {var for eqn in stage for var in eqn.outvars}
    read = _variables(atom for eqn in stage for atom in eqn.invars)
    return jaxpr.replace(
        constvars=[],
        invars=[var for var in read if var not in made],
        outvars=read_later,
        eqns=stage,
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )


def _array_of(atom: core.Var | core.Literal) -> jax.core.ShapedArray:
    return cast(jax.core.ShapedArray, atom.aval)


def _variables(atoms: Iterable[core.Var | core.Literal]) -> list[core.Var]:
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, core.Literal)))


def _is_elementary(eqn: core.JaxprEqn) -> bool:
    """Whether it and its derivatives are free of sums, also in a batch."""
    inputs, outputs = list(map(_array_of, eqn.invars)), list(map(_array_of, eqn.outvars))
    if any(aval.dtype != np.float64 or aval.ndim > 1 or aval.size == 0 for aval in (*inputs, *outputs)):
        return False
    if eqn.primitive.name in _REARRANGING:
        return sum(aval.size for aval in outputs) <= sum(aval.size for aval in inputs)
    return eqn.primitive.name in _ARITHMETIC and outputs[0].ndim == 0


def _is_elementary_stage(index: int) -> bool:
    return index % 2 == 0


def _stages(jaxpr: core.Jaxpr) -> Sequence[list[core.JaxprEqn]]:
    """Each operation as early as its inputs allow: elementary ones and the others in alternate stages."""
    stages: dict[int, list[core.JaxprEqn]] = collections.defaultdict(list)
    ready: dict[core.Var, int] = {}
    for eqn in jaxpr.eqns:
        stage = max((ready.get(var, 0) for var in _variables(eqn.invars)), default=0)
        if _is_elementary_stage(stage) != _is_elementary(eqn):
            stage += 1
        stages[stage].append(eqn)
        ready.update(dict.fromkeys(eqn.outvars, stage))
    return [stages[index] for index in range(max(stages, default=-1) + 1)]
