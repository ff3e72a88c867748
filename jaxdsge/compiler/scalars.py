"""A model's scalar arithmetic as a few kernels, in place of one for each coefficient."""

import collections
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar, cast

import jax
import numpy as np
from jax import Array
from jax.extend import core

from jaxdsge.compiler.fusion import as_one_kernel

Tree = TypeVar("Tree")

_ARITHMETIC = "add sub mul div neg abs pow integer_pow square sqrt exp log log1p expm1 erf erfc".split()
_REARRANGING = (
    "slice split squeeze unstack reshape broadcast_in_dim concatenate stack convert_element_type".split()
)
_FEW = 12  # operations, which XLA fuses well enough by itself


def with_scalars_fused(function: Callable[[Array], Tree], vector: Array) -> Tree:
    """`function(vector)`, with each stretch of elementary operations as one kernel."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(vector)
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, vector], strict=True))
    stages = _stages(jaxpr)
    for index, stage in enumerate(stages):
        part = _part(jaxpr, stage, later=[eqn for rest in stages[index + 1 :] for eqn in rest])
        run, arguments = core.jaxpr_as_fun(core.ClosedJaxpr(part, ())), [values[var] for var in part.invars]
        if _is_elementary_stage(index) and len(stage) > _FEW and part.invars and part.outvars:
            found = as_one_kernel(run, arguments, [_array_of(var).shape for var in part.outvars])
        else:
            found = run(*arguments)
        values.update(zip(part.outvars, found, strict=True))
    results = [var.val if isinstance(var, core.Literal) else values[var] for var in jaxpr.outvars]
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _part(jaxpr: core.Jaxpr, stage: list[core.JaxprEqn], later: list[core.JaxprEqn]) -> core.Jaxpr:
    """`stage` as a program of its own, from what it reads to what is read after it."""
    made = {var for eqn in stage for var in eqn.outvars}
    read = _variables(atom for eqn in stage for atom in eqn.invars)
    read_later = _variables([*(atom for eqn in later for atom in eqn.invars), *jaxpr.outvars])
    return jaxpr.replace(
        constvars=[],
        invars=[var for var in read if var not in made],
        outvars=[var for var in read_later if var in made],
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
