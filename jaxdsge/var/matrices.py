"""DSGE-VAR calculations on a bare state space. All work under jit and vmap, and all but `draw` under grad.

In every function `cointegrating` is a matrix K with a row for each cointegrating term c = c(-1) + K y. The
state space and the data then hold the variables first and those terms after them. `trending` holds more
such rows, for combinations of levels that the model does not make stationary.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdsge.arrays import Array, is_known, step, tree, xp
from jaxdsge.checks import whole_number, with_checked_flags
from jaxdsge.errors import DataError, JaxdsgeError, ModelError
from jaxdsge.filters import StateSpace
from jaxdsge.jax_tools import Key, MatrixLike, as_key, minus_infinity_on_failure, require_float64
from jaxdsge.labelled import in_order_of
from jaxdsge.model import Data, DataLike
from jaxdsge.status import Status
from jaxdsge.var import dynamics
from jaxdsge.var.conjugate import approximation, log_marginal, posterior_draw
from jaxdsge.var.design import Design, Terms
from jaxdsge.var.dynamics import BUSINESS_CYCLE, MAX_HORIZON, VAR
from jaxdsge.var.moments import Population, failure, population, too_few_shocks, uncentred_moments

USUAL_ATTEMPTS, MAX_ATTEMPTS = 100, 100_000


class Moments(NamedTuple):
    """E[y y'], E[x y'] and E[x x'], means included."""

    yy: Array
    xy: Array
    xx: Array


@with_checked_flags
def population_moments(
    system: StateSpace,
    lags: int,
    *,
    intercept: bool = True,
    cointegrating: Terms = None,
    trending: Terms = None,
) -> Moments:
    """The moments that a state space implies for a VAR's variables y and regressors x.

    The regressors are x = [trending terms; cointegrating terms; 1; y(-1); ...; y(-lags)].

    Args:
        system: a `StateSpace` whose series are the VAR's variables, and after them any cointegrating terms.
        lags: the number of lags, 1 to 100.
        intercept: whether the VAR has a constant.
        cointegrating: makes it a VECM. It has a row of weights k for each stationary term c = c(-1) + k'y.
        trending: more such rows, for combinations of levels that the model leaves trending.

    Returns:
        The matrices `yy` = E[y y'], `xy` = E[x y'] and `xx` = E[x x'], means included. Under `jit` they are
        NaN if they do not exist.
    """
    system, design = _prepare(system, lags, intercept, cointegrating, trending)
    prior, k = _population(design, system), design.size
    _raise_if_failed(design, prior, allowed=Status.SINGULAR_FORECAST)
    exist = (prior.status == 0) | (prior.status == Status.SINGULAR_FORECAST)
    second = xp.where(exist, uncentred_moments(design, prior), xp.nan)
    return Moments(second[k:, k:], second[:k, k:], second[:k, :k])


@with_checked_flags
def approximate(
    system: StateSpace,
    lags: int,
    *,
    intercept: bool = True,
    cointegrating: Terms = None,
    trending: Terms = None,
) -> VAR:
    """The VAR or VECM that is nearest a state space: the population regression of y on its regressors x.

    In the terms of `population_moments`, beta = inv(xx) xy and sigma = yy - xy' beta.

    Args:
        system: a `StateSpace` whose series are the VAR's variables, and after them any cointegrating terms.
        lags: the number of lags, 1 to 100.
        intercept: whether the VAR has a constant.
        cointegrating: makes it a VECM. It has a row of weights k for each stationary term c = c(-1) + k'y.
        trending: more such rows, for combinations of levels that the model leaves trending.

    Returns:
        `(beta, sigma)` of y' = x' beta + u' with u ~ N(0, sigma); under `jit`, NaN if there is none. The rows
        of `beta` are the trending terms, the cointegrating terms, the constant, and then all variables at lag
        1, at lag 2 and so on.

    Example:
        An AR(1) with a mean of 2 is its own approximation.

        >>> one = np.eye(1)
        >>> system = jd.StateSpace(0.9 * one, impact=one, shock_cov=one, design=one, intercept=[2.0])
        >>> beta, sigma = jd.var.approximate(system, lags=1)
        >>> np.round(np.ravel(beta), 6).tolist()
        [0.2, 0.9]
    """
    system, design = _prepare(system, lags, intercept, cointegrating, trending)
    _check_shocks(design, system)
    prior = _population(design, system)
    _raise_if_failed(design, prior)
    return _approximation(design, prior)


@with_checked_flags
def log_marginal_likelihood(
    system: StateSpace,
    y: DataLike,
    lags: int,
    weight: float | Array,
    *,
    intercept: bool = True,
    cointegrating: Terms = None,
    trending: Terms = None,
) -> Array:
    """Log p(y | system, weight), with the VAR's coefficients and covariance integrated out.

    Args:
        system: a `StateSpace` whose series are the VAR's variables, and after them any cointegrating terms.
        y: the data (time, series), in the order of the system's series and with no missing value. The first
            `lags` rows serve only as lags.
        lags: the number of lags, 1 to 100.
        weight: lambda, the number of artificial observations for each real one. It may be infinite.
        intercept: whether the VAR has a constant.
        cointegrating: makes it a VECM. It has a row of weights k for each stationary term c = c(-1) + k'y.
        trending: more such rows, for combinations of levels that the model leaves trending.

    Returns:
        A number. It is -inf, with zero gradient, if the system is unsolved or not stationary, and for faults
        that `jit` hides from the checks.
    """
    system, design = _prepare(system, lags, intercept, cointegrating, trending)
    values = _checked_values(design, system, y, weight)
    value = _log_marginal(design, system, values, xp.asarray(weight, float))
    if is_known(value) and np.isneginf(value):
        prior = _population(design, system)
        if prior.status == Status.SINGULAR_FORECAST:
            _raise_if_failed(design, prior)
    return value


@with_checked_flags
def draw(
    key: Key,
    system: StateSpace,
    y: DataLike,
    lags: int,
    weight: float | Array,
    *,
    stationary: bool = False,
    max_attempts: int = USUAL_ATTEMPTS,
    intercept: bool = True,
    cointegrating: Terms = None,
    trending: Terms = None,
) -> VAR:
    """One posterior draw of a VAR whose prior is a state space. For more, use `jax.vmap` over keys.

    Args:
        key: a seed, or a random key such as `jax.random.key(0)`.
        system: a `StateSpace` whose series are the VAR's variables, and after them any cointegrating terms.
        y: the data (time, series), in the order of the system's series and with no missing value. The first
            `lags` rows serve only as lags.
        lags: the number of lags, 1 to 100.
        weight: lambda, the number of artificial observations for each real one. It may be infinite.
        stationary: redraw until the roots are inside the unit circle.
        max_attempts: how often to try before that is an error.
        intercept: whether the VAR has a constant.
        cointegrating: makes it a VECM. It has a row of weights k for each stationary term c = c(-1) + k'y.
        trending: more such rows, for combinations of levels that the model leaves trending.

    Returns:
        `(beta, sigma)`, laid out as by `approximate`; under `jit`, NaN if there is no draw.
    """
    system, design = _prepare(system, lags, intercept, cointegrating, trending)
    values = _checked_values(design, system, y, weight)
    prior = _population(design, system)
    _raise_if_failed(design, prior)
    attempts = checked_attempts(stationary, max_attempts)
    var, usable = _draw(as_key(key), design, prior, values, xp.asarray(weight, float), attempts)
    if is_known(usable) and not usable:
        raise JaxdsgeError(no_stationary_draw(max_attempts))
    return var


@with_checked_flags
def impulse_responses(
    beta: MatrixLike,
    sigma: MatrixLike,
    horizon: int,
    identification: str = "cholesky",
    *,
    system: StateSpace | None = None,
    target: int = 0,
    periods: tuple[float, float] = BUSINESS_CYCLE,
    intercept: bool = True,
    cointegrating: Terms = None,
    trending: Terms = None,
) -> Array:
    """A VAR's responses to identified shocks of plus one standard deviation.

    The identifications are these. A VECM has only the first and the last.

    - "cholesky": a shock for each variable, recursive in their order.
    - "long_run": a shock for each variable, with the cumulated responses lower triangular.
    - "max_share": the one shock that explains most of `target` at cycles between `periods`.
    - "rotation": the shocks of `system`. The VAR gives the covariance, and the system the rotation.

    Args:
        beta: the coefficients (regressor, variable), with rows as `approximate` gives them.
        sigma: the covariance of the innovations, (variable, variable).
        horizon: the number of periods, the impact included.
        identification: one of the names above.
        system: for "rotation", a `StateSpace` with at least as many shocks as there are variables.
        target: for "max_share", the position of the variable to explain, from 0.
        periods: for "max_share", the shortest and the longest cycle.
        intercept, cointegrating, trending: those with which `beta` was made, as for `approximate`.

    Returns:
        An array (horizon, variable, shock).

    Example:
        >>> responses = jd.var.impulse_responses([[0.5]], [[4.0]], 3, intercept=False)
        >>> responses[:, 0, 0].tolist()
        [2.0, 1.0, 0.5]
    """
    var, design = _checked_var(beta, sigma, intercept, cointegrating, trending)
    scheme = dynamics.checked_scheme(design, identification, target, periods)
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    if system is not None and scheme.name != "rotation":
        raise JaxdsgeError(
            f'system is for the identification "rotation", not for {scheme.name}. Leave it out.'
        )
    impact = _model_impact(design, system) if scheme.name == "rotation" else None
    return _responses(design, var, horizon, scheme, impact)


@with_checked_flags
def path(
    beta: MatrixLike,
    sigma: MatrixLike,
    start: MatrixLike,
    shocks: MatrixLike,
    *,
    system: StateSpace | None = None,
    intercept: bool = True,
    cointegrating: Terms = None,
    trending: Terms = None,
) -> Array:
    """Run a VAR forward under given shocks.

    Args:
        beta: the coefficients (regressor, variable), with rows as `approximate` gives them.
        sigma: the covariance of the innovations, (variable, variable).
        start: the regressors of the first period, in the order of the rows of `beta`, with 1 for the
            constant.
        shocks: (time, shock), in standard deviations.
        system: a `StateSpace` whose shocks these are, by the DSGE rotation. Without it they are Cholesky's.
        intercept, cointegrating, trending: those with which `beta` was made, as for `approximate`.

    Returns:
        An array (time, variable).
    """
    var, design = _checked_var(beta, sigma, intercept, cointegrating, trending)
    scheme = dynamics.Scheme("cholesky" if system is None else "rotation", 0, BUSINESS_CYCLE)
    impact = _impact_matrix(design, var, scheme, None if system is None else _model_impact(design, system))
    if isinstance(beta, pd.DataFrame):
        start = in_order_of("start", start, beta.index)
        if system is None and isinstance(shocks, pd.DataFrame):
            shocks = in_order_of("shocks", shocks, beta.columns, 1)
    start, shocks = xp.asarray(start, float), xp.asarray(shocks, float)
    if start.shape != (design.size,) or shocks.shape[1:] != impact.shape[1:]:
        raise JaxdsgeError(
            f"start must have shape ({design.size},) and shocks (time, {impact.shape[1]}), not "
            f"{start.shape} and {shocks.shape}."
        )
    return _path(design, var.beta, start, shocks @ impact.T)


def checked_attempts(stationary: bool, max_attempts: int) -> int | None:
    if not stationary and max_attempts != USUAL_ATTEMPTS:
        raise JaxdsgeError(
            "max_attempts is for redrawing explosive VARs. Add stationary=True, or leave it out."
        )
    return whole_number("max_attempts", max_attempts, 1, MAX_ATTEMPTS) if stationary else None


def no_stationary_draw(attempts: int) -> str:
    return (
        f"No stationary draw in {attempts} attempt(s): the posterior favours explosive roots. Raise "
        "max_attempts or the weight, or difference trending series."
    )


_population = step()(population)
_approximation = step()(approximation)
_responses = step(2, 3)(dynamics.responses)
_impact_matrix = step(2)(dynamics.impact_matrix)
_model_responses = step(1, 2)(dynamics.model_responses)
_path = step()(dynamics.path)


@step()
def _log_marginal(design: Design, system: StateSpace, values: Array, weight: Array) -> Array:
    # The guard takes float arrays, each an argument of its own.
    leaves, structure = tree.flatten(tree.map(lambda field: field.astype(float), system))

    def compute(values: Array, weight: Array, *leaves: Array) -> Array:
        prior = population(design, tree.unflatten(structure, leaves))
        return log_marginal(design, prior, design.stack(values)[:-1], weight)

    return minus_infinity_on_failure(compute)(values, weight, *leaves)


@step(5)
def _draw(
    key: Array, design: Design, prior: Population, values: Array, weight: Array, attempts: int | None
) -> tuple[VAR, Array]:
    var, usable = posterior_draw(key, design, prior, design.stack(values)[:-1], weight, attempts)
    return tree.map(lambda a: xp.where(usable, a, xp.nan), var), usable


def _filled(system: StateSpace) -> StateSpace:
    if not isinstance(system, StateSpace):
        raise JaxdsgeError("system must be a jaxdsge.StateSpace, such as jaxdsge.state_space(model, params).")
    filled = system.filled()
    if filled.transition.ndim != 2:
        raise JaxdsgeError("The state space has a leading axis. Pass one system, or use jax.vmap.")
    # Known covariances stay known under jit, so that the checks can still read them.
    errors = np.zeros(filled.error_cov.shape) if system.error_cov is None else system.error_cov
    given = {"shock_cov": system.shock_cov, "error_cov": errors}
    known: dict[str, Any] = {
        name: np.asarray(cov, float) for name, cov in given.items() if all(map(is_known, tree.leaves(cov)))
    }
    return dataclasses.replace(filled, **known)


def _number_of(terms: Terms) -> int:
    return 0 if terms is None or np.size(terms) == 0 else len(np.atleast_2d(terms))


def _prepare(
    system: StateSpace, lags: int, intercept: bool, cointegrating: Terms, trending: Terms
) -> tuple[StateSpace, Design]:
    system = _filled(system)
    variables = len(system.design) - _number_of(cointegrating)
    return system, Design.of(variables, lags, intercept, cointegrating, trending)


def _series_names(design: Design) -> tuple[str, ...]:
    return tuple(f"series {i + 1}" for i in range(design.variables + len(design.cointegrating)))


def _check_shocks(design: Design, system: StateSpace) -> None:
    n = design.variables
    shocks, errors = (
        int(np.count_nonzero(np.diag(cov)[:size])) if is_known(cov) else size
        for cov, size in ((system.shock_cov, len(system.shock_cov)), (system.error_cov, n))
    )
    if shocks + errors < n:
        raise ModelError(too_few_shocks(n, shocks, errors))


def _raise_if_failed(design: Design, prior: Population, allowed: Status = Status.OK) -> None:
    if is_known(prior.status) and int(prior.status) not in (Status.OK, allowed):
        raise ModelError(failure(design, prior, _series_names(design)))


def _checked_values(design: Design, system: StateSpace, y: DataLike, weight: float | Array) -> Array:
    names = _series_names(design)
    data = y if isinstance(y, Data) else Data(y, names)
    if len(data.observables) != len(names):
        raise DataError(f"The data have {len(data.observables)} columns for {len(names)} series. Match them.")
    design.check_data(data)
    design.check_weight(weight, len(data))
    _check_shocks(design, system)
    return data.values


def _checked_var(
    beta: MatrixLike, sigma: MatrixLike, intercept: bool, cointegrating: Terms, trending: Terms
) -> tuple[VAR, Design]:
    require_float64()
    if isinstance(sigma, pd.DataFrame):
        variables = beta.columns if isinstance(beta, pd.DataFrame) else sigma.columns
        sigma = in_order_of("sigma", in_order_of("sigma", sigma, variables, 0), variables, 1)
    var = VAR(xp.asarray(beta, float), xp.asarray(sigma, float))
    n = max((*var.sigma.shape, 1))
    others = intercept + _number_of(cointegrating) + _number_of(trending)
    if var.sigma.shape != (n, n) or var.beta.shape[1:] != (n,) or (len(var.beta) - others) % n:
        raise JaxdsgeError(
            f"beta has shape {var.beta.shape} and sigma {var.sigma.shape}. With n variables sigma is (n, "
            f"n), and beta has n columns and {others} + n * lags rows. Check intercept and the terms."
        )
    if is_known(var.sigma) and not _is_a_covariance(np.asarray(var.sigma)):
        raise JaxdsgeError(
            "sigma is not positive definite and symmetric, so it has no shocks to identify. Check its source."
        )
    return var, Design.of(n, (len(var.beta) - others) // n, intercept, cointegrating, trending)


def _is_a_covariance(sigma: np.ndarray) -> bool:
    if not (np.isfinite(sigma).all() and np.linalg.eigvalsh(sigma)[0] > 0):
        return False
    sds = np.sqrt(np.diag(sigma))
    return bool(np.all(np.abs(sigma - sigma.T) <= 1e-6 * np.outer(sds, sds)))


def _model_impact(design: Design, system: StateSpace | None) -> Array:
    if system is None:
        raise JaxdsgeError("The DSGE rotation takes its shocks from a state space. Pass system=.")
    system = _filled(system)
    if len(system.design) < design.variables:
        raise JaxdsgeError(
            f"The state space has {len(system.design)} series for {design.variables} variables."
        )
    dynamics.check_rotation(design.variables, len(system.shock_cov))
    return _model_responses(system, design.variables, 1)[0]
