"""The size of the terms inside a JAX function, which says how near to zero rounding lets its value come."""

from collections.abc import Callable, Sequence
from typing import Any

from jaxdsge.arrays import Array, xp
from jaxdsge.lazy_jax import jax, lax

_CANCELLING = ("add", "sub", "log")  # operations whose result can be far smaller than its rounding error


def with_disturbed_terms(function: Callable[[Array], Array], like: Array) -> Callable[[Array, Array], Array]:
    """`function(x)` with every term of its sums off by about the share `error`, as `f(x, error)`.

    The derivative in `error` is the size of those terms. None passes to what `function` closes over.
    """
    closed = jax.make_jaxpr(function)(like)
    constants = [lax.stop_gradient(constant) for constant in closed.consts]
    return lambda x, error: _evaluate(closed.jaxpr, [*constants, x], error)[0]


def _evaluate(jaxpr: Any, arguments: Sequence[Array], error: Array) -> list[Array]:
    from jax.extend.core import Literal

    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

    def read(atom: Any) -> Array:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for position, operation in enumerate(jaxpr.eqns):
        primitive, inputs = operation.primitive, [read(atom) for atom in operation.invars]
        if primitive.name in _CANCELLING and xp.result_type(inputs[0]) == xp.float64:
            # Where a sum cancels, its first term is as large as its second. No two errors are alike, or
            # they might cancel as well.
            inputs[0] = inputs[0] * (1 + error * (1 + (position + 2) ** 0.5 % 1) / 2)
        if primitive.name == "jit":
            inner = operation.params["jaxpr"]
            results = _evaluate(inner.jaxpr, [*inner.consts, *inputs], error)
        else:
            found = primitive.bind(*inputs, **primitive.get_bind_params(operation.params))
            results = found if primitive.multiple_results else [found]
        values.update(zip(operation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]
