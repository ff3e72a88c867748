"""Parts of SciPy, imported only when they are used. Each takes longer than solving a small model."""

from typing import TYPE_CHECKING

from jaxdsge.lazy_jax import Deferred

if TYPE_CHECKING:
    from scipy import io, linalg, special
else:
    io, linalg, special = Deferred("scipy.io"), Deferred("scipy.linalg"), Deferred("scipy.special")

__all__ = ["io", "linalg", "special"]
