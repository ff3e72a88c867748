"""A linear system's roots, and where its failure lies. These run in NumPy, outside `jit`."""

import numpy as np

from jaxdsge.arrays import Array, step
from jaxdsge.lazy_scipy import csgraph, linalg, sparse
from jaxdsge.solvers.qz import DIV
from jaxdsge.solvers.schur import joined_roots
from jaxdsge.solvers.structural import Structural

LEAST_SHARE = 0.05  # of the largest participation in a root, for a variable to be said to carry it


@step()
def _equilibrated(system: Structural) -> tuple[Array, ...]:
    return system.equilibrated(always=True)[0].by_variable()


def _coefficients(system: Structural) -> np.ndarray:
    """The coefficients of lags, current values and leads, stacked, in units that bring them near 1."""
    return np.array(_equilibrated(system))


def _pencil(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`g0 w(+1) = g1 w`, and the variable behind each entry of `w`: the lags, then the current values."""
    lag, now, lead = coefficients
    lagged, n = np.flatnonzero(lag.any(axis=0)), len(now)
    g0 = linalg.block_diag(np.eye(len(lagged)), lead)
    g1 = np.block([[np.zeros((len(lagged),) * 2), np.eye(n)[lagged]], [-lag[:, lagged], -now]])
    return g0, g1, np.concatenate([lagged, np.arange(n)])


def all_roots(system: Structural) -> np.ndarray:
    """The roots of the system's canonical form, by modulus; none if a coefficient is not finite."""
    coefficients = _coefficients(system)
    if not np.all(np.isfinite(coefficients)):
        return np.zeros(0, complex)
    g0, g1, _ = _pencil(coefficients)
    roots = joined_roots(linalg.eigvals(g1, g0), 1.0)
    # This pencil has an infinite root for each variable without a lead, where gensys's has a zero for each
    # without a lag.
    n, lags = len(system.now), len(g0) - len(system.now)
    return np.concatenate(
        [np.zeros(n - lags), roots[np.argsort(np.abs(roots))][: lags + len(system.leading)]]
    )


def singular_directions(system: Structural) -> tuple[np.ndarray, np.ndarray]:
    """The weights of a sum of equations that says nothing, and of a change that no equation sees."""
    lag, now, lead = _coefficients(system)
    left, _, right = np.linalg.svd(0.7391 * lag + now + lead / 0.7391)  # at a point that is nobody's root
    return left[:, -1], right[-1]


def offending_variables(system: Structural, explosive: bool) -> tuple[float, list[int]]:
    """The modulus of a root too many, explosive or else stable, and the variables that carry such roots.

    Each block of variables that determine one another needs as many stable roots as it has lagged variables.
    In a block that has not, a variable's part in a root is the product of its entries in the left and right
    eigenvectors, which does not depend on its units.
    """
    coefficients = _coefficients(system)
    appears = np.abs(coefficients).sum(axis=0) > 0
    row_of = csgraph.maximum_bipartite_matching(sparse.csr_array(appears), perm_type="row")
    count, block_of = csgraph.connected_components(sparse.csr_array(appears[row_of]), connection="strong")
    modulus, carriers = np.nan, []
    for block in (np.flatnonzero(block_of == label) for label in range(count)):
        g0, g1, variable_of = _pencil(coefficients[:, row_of[block]][:, :, block])
        roots, left, right = linalg.eig(g1, g0, left=True)
        moduli, lags = np.abs(joined_roots(roots, 1.0)), len(g0) - len(block)
        surplus = (lags - np.sum(moduli <= DIV)) * (1 if explosive else -1)
        candidates = np.flatnonzero(np.isfinite(moduli) & ((moduli > DIV) == explosive))
        if surplus <= 0 or not len(candidates):
            continue
        parts = np.abs((g0.T @ left) * right)[:, candidates]
        parts /= parts.sum(axis=0) + 1e-300
        # An explosive root is out of place in the past, and a stable one in what looks ahead.
        misplaced = parts[:lags].sum(axis=0) if explosive else parts[lags:].sum(axis=0)
        for root in np.argsort(-misplaced)[:surplus]:
            shares = np.bincount(variable_of, parts[:, root])
            carriers += list(block[shares >= LEAST_SHARE * shares.max()])
            modulus = moduli[candidates[root]] if np.isnan(modulus) else modulus
    return float(modulus), sorted(set(map(int, carriers)))
