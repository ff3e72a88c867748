"""What a VAR's coefficients imply: paths, stationarity, and responses to identified shocks."""

import math
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, scan, xp
from jaxdsge.checks import whole_number
from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.filters import StateSpace
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import responses_to
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.var.design import Design

IDENTIFICATIONS = ("cholesky", "long_run", "max_share", "rotation")
BUSINESS_CYCLE = (6.0, 32.0)
FREQUENCIES = 201
MAX_HORIZON = 10_000


class VAR(NamedTuple):
    """y' = x' beta + u', u ~ N(0, sigma). `beta` is (regressor, variable)."""

    beta: Array
    sigma: Array


class Scheme(NamedTuple):
    """An identification, with max share's variable and its shortest and longest cycle."""

    name: str
    target: int
    periods: tuple[float, float]


def checked_scheme(design: Design, name: str, target: int, periods: tuple[float, float]) -> Scheme:
    if name not in IDENTIFICATIONS:
        raise JaxdsgeError(unknown_name("identification", name, IDENTIFICATIONS))
    if design.terms and name in ("long_run", "max_share"):
        raise JaxdsgeError(f"A VECM has no {name} identification. Use 'cholesky' or 'rotation'.")
    if np.shape(periods) != (2,) or not 2 <= periods[0] < periods[1] <= math.inf:
        raise JaxdsgeError(
            "periods are the shortest and the longest cycle, from 2 periods up, as in (6, 32); not "
            f"{periods!r}."
        )
    target = whole_number("target", target, 0, design.variables - 1)
    if name != "max_share" and (target or tuple(periods) != BUSINESS_CYCLE):
        raise JaxdsgeError(f"target and periods are for max_share, not for {name}. Leave them out.")
    return Scheme(name, target, (float(periods[0]), float(periods[1])))


def check_rotation(variables: int, shocks: int) -> None:
    if shocks < variables:
        raise JaxdsgeError(
            f"Too few shocks for the DSGE rotation: {shocks} for {variables} variables, and measurement "
            "errors do not count. Drop a series, or use another identification."
        )


def path(design: Design, beta: Array, start: Array, innovations: Array) -> Array:
    """The variables (time, variable) from the regressors `start`, given each period's `u`.

    An axis before the last, of both, gives as many paths at once.
    """
    shift, load = design.motion()

    def step(x: Array, u: Array) -> tuple[Array, Array]:
        y = x @ beta + u
        return x @ shift.T + y @ load.T, y

    return scan(step, start, innovations)[1]


def is_stationary(design: Design, beta: Array) -> Array:
    """Whether every root of the lags and cointegrating terms is inside the unit circle."""
    shift, load = design.motion()
    random = np.flatnonzero(design.sources()[0][: design.size] >= 0)
    return solve_lyapunov((shift + load @ beta.T)[np.ix_(random, random)], xp.eye(len(random)))[1]


def shock_root(shock_cov: Array) -> Array:
    """The Cholesky factor, in which a shock of zero variance has a zero column.

    Unlike `square_root` it is NaN for a matrix that is no covariance, as a user's own state space may hold.
    """
    off = xp.diag(shock_cov) == 0
    return xp.linalg.cholesky(shock_cov + xp.diag(off * 1.0)) * ~off


def model_responses(system: StateSpace, variables: int, horizon: int) -> Array:
    """(horizon, variable, shock): the state space's own responses to one standard deviation."""
    linear = LinearSystem.of([system], np.arange(len(system.transition))).on_series(np.arange(variables))
    return responses_to(linear, shock_root(system.shock_cov), horizon)


def impact_matrix(design: Design, var: VAR, scheme: Scheme, model_impact: Array | None) -> Array:
    """(variable, shock): the effect on impact of one standard deviation of each identified shock."""
    n, root = design.variables, xp.linalg.cholesky(var.sigma)
    lagged = xp.swapaxes(var.beta[-n * design.lags :].reshape(design.lags, n, n), 1, 2)
    if scheme.name == "long_run":
        total = xp.eye(n) - lagged.sum(axis=0)
        cumulated = xp.linalg.solve(total, root)
        return root @ _rotation(cumulated).T
    if scheme.name == "max_share":
        frequencies = np.linspace(2 * np.pi / scheme.periods[1], 2 * np.pi / scheme.periods[0], FREQUENCIES)
        phases = np.exp(-1j * np.outer(frequencies, np.arange(1, design.lags + 1)))
        polynomial = xp.eye(n) - xp.tensordot(phases, lagged, 1)
        transfer = xp.linalg.solve(polynomial.mT, np.eye(n, dtype=complex)[scheme.target]) @ root
        direction = xp.linalg.eigh((transfer.conj().T @ transfer).real)[1][:, -1:]
        return root @ xp.where(direction[scheme.target] < 0, -direction, direction)
    if scheme.name == "rotation":
        assert model_impact is not None
        return root @ _rotation(model_impact)
    return root


def _rotation(impact: Array) -> Array:
    """The orthonormal rows that `impact` is a Cholesky factor times; NaN if it lacks full rank."""
    orthogonal, triangular = xp.linalg.qr(impact.T)
    pivots = xp.diag(triangular)
    full_rank = xp.all(xp.abs(pivots) > 1e-12 * xp.linalg.norm(impact, axis=1))
    return xp.where(full_rank, (orthogonal * xp.sign(pivots)).T, xp.nan)


def responses(design: Design, var: VAR, horizon: int, scheme: Scheme, model_impact: Array | None) -> Array:
    """(horizon, variable, shock)."""
    impacts = impact_matrix(design, var, scheme, model_impact).T
    innovations = xp.pad(impacts[None], ((0, horizon - 1), (0, 0), (0, 0)))
    return path(design, var.beta, xp.zeros((len(impacts), design.size)), innovations).mT
