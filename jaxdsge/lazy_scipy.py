"""Parts of SciPy, imported only when they are used. Each takes longer than solving a small model."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxdsge.lazy_jax import Deferred

if TYPE_CHECKING:
    from scipy import io, linalg, sparse, special
    from scipy.linalg import lapack
    from scipy.sparse import csgraph
else:
    io, linalg, special = Deferred("scipy.io"), Deferred("scipy.linalg"), Deferred("scipy.special")
    lapack, sparse = Deferred("scipy.linalg.lapack"), Deferred("scipy.sparse")
    csgraph = Deferred("scipy.sparse.csgraph")


def _normal_quantile(probability: float) -> float:
    from statistics import NormalDist

    return NormalDist().inv_cdf(probability) if 0 < probability < 1 else special.ndtri(probability)


# Functions of `special` that Python itself has for one number. Many a steady state needs no others.
OF_ONE_NUMBER: dict[str, Callable[[float], float]] = {
    "erf": math.erf,
    "erfc": math.erfc,
    "ndtr": lambda x: math.erfc(-x * math.sqrt(0.5)) / 2,
    "ndtri": _normal_quantile,
}

__all__ = ["OF_ONE_NUMBER", "csgraph", "io", "lapack", "linalg", "sparse", "special"]
