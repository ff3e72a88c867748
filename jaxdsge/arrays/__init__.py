"""Array code that is written once, and runs on NumPy or on JAX.

With concrete inputs on a CPU, `xp` is NumPy and loops are Python's, so nothing is compiled. Under `jit`,
`vmap` or `grad`, on an accelerator, or without the engine, the same code is JAX's. NumPy's arrays can be
changed in place, so such code never writes `a += b`.
"""

from jaxdsge.arrays import random, tree
from jaxdsge.arrays.backend import Array, ArrayLike, Shape, concretely, is_known, is_traced, on_numpy
from jaxdsge.arrays.batching import in_turn, vmap
from jaxdsge.arrays.control import fori_loop, scan, step, while_loop
from jaxdsge.arrays.derivatives import custom_jvp, linear_solve, stop_gradient
from jaxdsge.arrays.differentiation import jacfwd
from jaxdsge.arrays.functions import block_diag, logsumexp, softmax, solve_triangular, special, xp
from jaxdsge.arrays.updates import at

__all__ = [
    "Array",
    "ArrayLike",
    "Shape",
    "at",
    "block_diag",
    "concretely",
    "custom_jvp",
    "fori_loop",
    "in_turn",
    "is_known",
    "is_traced",
    "jacfwd",
    "linear_solve",
    "logsumexp",
    "on_numpy",
    "random",
    "scan",
    "softmax",
    "solve_triangular",
    "special",
    "step",
    "stop_gradient",
    "tree",
    "vmap",
    "while_loop",
    "xp",
]
