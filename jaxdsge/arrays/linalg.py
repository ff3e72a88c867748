"""NumPy's linear algebra with JAX's manners: a failure gives NaN, and only for the member that fails."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.arrays.batched import Batched
from jaxdsge.arrays.standin import as_array, outermost

matrix_power, norm = np.linalg.matrix_power, np.linalg.norm


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` takes matrices along the last two axes of each argument."""

    def call(*matrices: Any, **options: Any) -> Any:
        matrices = tuple(map(as_array, matrices))
        if isinstance(batch := outermost(*matrices), Batched):
            rank = max(matrix.ndim for matrix in matrices)
            return tree.map(batch.of, call(*(batch.aligned(x, rank) for x in matrices), **options))
        if batch is not None:
            return function(*matrices, **options)
        # An SVD can spin on infinities.
        if all(np.isfinite(matrix).all() for matrix in matrices[:1]):
            try:
                return function(*matrices, **options)
            except np.linalg.LinAlgError:
                pass
        if not (stack := np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))):
            regular = function(*(np.eye(*matrix.shape) for matrix in matrices), **options)
            return tree.map(lambda part: part * np.nan, regular)
        members = zip(*(np.broadcast_to(x, (*stack, *x.shape[-2:])) for x in matrices), strict=True)
        return tree.map(lambda *parts: np.stack(parts), *(call(*each, **options) for each in members))

    return functools.update_wrapper(call, function)


inv, pinv, slogdet = _guarded(np.linalg.inv), _guarded(np.linalg.pinv), _guarded(np.linalg.slogdet)
svd, qr, eigvals = _guarded(np.linalg.svd), _guarded(np.linalg.qr), _guarded(np.linalg.eigvals)
_solve, _cholesky, _eigh = _guarded(np.linalg.solve), _guarded(np.linalg.cholesky), _guarded(np.linalg.eigh)


def solve(matrix: Any, target: Any) -> Any:
    return _solve(matrix, target[:, None])[..., 0] if np.ndim(target) == 1 else _solve(matrix, target)


def cholesky(matrix: Any) -> Any:
    return _cholesky((matrix + matrix.mT) / 2)


def eigh(matrix: Any) -> Any:
    return _eigh((matrix + matrix.mT) / 2)
