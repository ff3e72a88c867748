"""A model's scalar arithmetic as a few kernels, in place of one for each coefficient."""

import collections
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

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
    stages, unnamed = _stages(jaxpr), jaxpr.debug_info.with_unknown_names()
    for index, stage in enumerate(stages):
        later = [*(var for rest in stages[index + 1 :] for eqn in rest for var in eqn.invars), *jaxpr.outvars]
        made = {var for eqn in stage for var in eqn.outvars}
        inputs = [var for var in _variables(var for eqn in stage for var in eqn.invars) if var not in made]
        outputs = [var for var in _variables(later) if var in made]
        part = jaxpr.replace(constvars=[], invars=inputs, outvars=outputs, eqns=stage, debug_info=unnamed)
        run, arguments = core.jaxpr_as_fun(core.ClosedJaxpr(part, ())), [values[var] for var in inputs]
        fused = index % 2 == 0 and len(stage) > _FEW and inputs and outputs
        found = (
            as_one_kernel(run, arguments, [var.aval.shape for var in outputs]) if fused else run(*arguments)
        )
        values.update(zip(outputs, found, strict=True))
    results = [var.val if isinstance(var, core.Literal) else values[var] for var in jaxpr.outvars]
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _variables(atoms: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, core.Literal)))


def _is_elementary(eqn: Any) -> bool:
    """Whether it and its derivatives are free of sums, also in a batch."""
    inputs, outputs = [var.aval for var in eqn.invars], [var.aval for var in eqn.outvars]
    if any(aval.dtype != np.float64 or aval.ndim > 1 or aval.size == 0 for aval in (*inputs, *outputs)):
        return False
    if eqn.primitive.name in _REARRANGING:
        return sum(aval.size for aval in outputs) <= sum(aval.size for aval in inputs)
    return eqn.primitive.name in _ARITHMETIC and outputs[0].ndim == 0


def _stages(jaxpr: Any) -> Sequence[list[Any]]:
    """Each operation as early as its inputs allow: elementary ones in even stages, all others in odd."""
    stages: dict[int, list[Any]] = collections.defaultdict(list)
    ready: dict[Any, int] = {}
    for eqn in jaxpr.eqns:
        stage = max((ready.get(var, 0) for var in _variables(eqn.invars)), default=0)
        stage += stage % 2 == _is_elementary(eqn)
        stages[stage].append(eqn)
        ready.update(dict.fromkeys(eqn.outvars, stage))
    return [stages[index] for index in range(max(stages, default=-1) + 1)]
