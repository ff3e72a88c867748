"""`jacfwd`, on NumPy as on JAX."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdsge.arrays import dual_rules, tree  # noqa: F401  (the rules register themselves)
from jaxdsge.arrays.backend import on_numpy
from jaxdsge.arrays.batched import Batched
from jaxdsge.arrays.batching import next_level
from jaxdsge.arrays.control import step
from jaxdsge.arrays.derivatives import differentiating
from jaxdsge.arrays.dual import Dual
from jaxdsge.arrays.standin import NeedsValueError, as_array
from jaxdsge.lazy_jax import jax


def jacfwd(
    function: Callable[..., Any], *, has_aux: bool = False, static: tuple[int, ...] = ()
) -> Callable[..., Any]:
    """As `jax.jacfwd` in a first argument that is a vector, and a `step` with these `static` arguments.

    What has no derivative on NumPy, such as a model's code that no tape can hold, is left to JAX.
    """
    in_jax = functools.cache(lambda: jax.jit(jax.jacfwd(function, has_aux=has_aux), static_argnums=static))

    def slopes(vector: Any, *others: Any) -> Any:
        if not on_numpy():
            return in_jax()(vector, *others)
        directions = Batched(np.eye(len(vector)), next_level())
        dual = Dual(as_array(vector, float), directions, next_level())
        try:
            with differentiating():
                found = step(*static)(function)(dual, *others)
        except NeedsValueError as error:
            if error.stand_in.level < dual.level:
                raise
            return tree.map(np.asarray, in_jax()(vector, *others))
        moving = found[0] if has_aux else found
        jacobian = tree.map(lambda x: np.moveaxis(directions.spread(dual.change_of(x)), 0, -1), moving)
        return (jacobian, tree.map(dual.value_of, found[1])) if has_aux else jacobian

    return slopes
