"""Parts of SciPy, imported only when they are used. Each takes longer than solving a small model."""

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

__all__ = ["csgraph", "io", "lapack", "linalg", "sparse", "special"]
