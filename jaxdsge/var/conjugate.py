"""The normal-inverse-Wishart prior made of a model's moments: marginal likelihood, posterior and draws.

Everything is read off Cholesky factors of moment matrices of [x; y]. Such a factor holds the regression of y
on x in its off-diagonal block, and the root of the residual moments in its last.
"""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, random, solve_triangular, special, tree, while_loop, xp
from jaxdsge.jax_tools import select
from jaxdsge.var.design import Design
from jaxdsge.var.dynamics import VAR, is_stationary
from jaxdsge.var.moments import Population, uncentred_beta

# No formula below cancels for a large weight, so at this one each equals its limit to the last digit.
INFINITE_WEIGHT = 1e30


class Update(NamedTuple):
    """The posterior's moment matrix is `dummies (L step) (L step)'`, L the prior's root."""

    dummies: Array  # lambda times the number of observations
    step: Array
    log_pivots: Array  # of `step step'`


def regression(root: Array, regressors: int) -> VAR:
    k = regressors
    return VAR(
        solve_triangular(root[:k, :k], root[k:, :k].T, lower=True, trans=1), root[k:, k:] @ root[k:, k:].T
    )


def approximation(design: Design, prior: Population) -> VAR:
    """The VAR nearest the model; NaN if there is none."""
    beta, sigma = regression(prior.root, design.size)
    nearest = VAR(uncentred_beta(design, prior.centre, beta), sigma)
    return tree.map(lambda a: xp.where(prior.status == 0, a, xp.nan), nearest)


def _trend_scale(prior: Population, dummies: Array) -> Array:
    """From trending terms to the prior's units: a drift grows with the sample, a walk with its root."""
    if len(prior.on_drift) == 1:
        return xp.ones((1, 1)) / dummies
    return prior.on_drift / dummies + (xp.eye(len(prior.on_drift)) - prior.on_drift) / xp.sqrt(dummies)


def _update(design: Design, prior: Population, rows: Array, weight: Array) -> Update:
    dummies = xp.minimum(weight, INFINITE_WEIGHT) * len(rows)
    if count := len(design.trending):
        rows = at(rows)[:, :count].set(rows[:, :count] @ _trend_scale(prior, dummies).T)
    whitened = solve_triangular(prior.root, (rows - prior.centre).T, lower=True)
    news = whitened @ whitened.T / dummies
    step = xp.linalg.cholesky(xp.eye(len(news)) + news)
    # The pivots less one, without forming them: they tend to one as the weight grows.
    return Update(dummies, step, xp.log1p(xp.diag(news) - xp.sum(xp.tril(step, -1) ** 2, axis=1)))


def _log_gamma_ratio(x: Array, h: float) -> Array:
    """log(Gamma(x + h) / (Gamma(x) x^h)), by Stirling's series where the difference would cancel."""
    large = x > 1e3
    small = xp.where(large, 1.0, x)
    direct = special.gammaln(small + h) - special.gammaln(small) - h * xp.log(small)
    series = (x + h - 0.5) * xp.log1p(h / x) - h + (1 / (x + h) - 1 / x) / 12 - ((x + h) ** -3 - x**-3) / 360
    return xp.where(large, series, direct)


def log_marginal(design: Design, prior: Population, rows: Array, weight: Array) -> Array:
    """Log p(Y) for `rows` of [x; y]; -inf if the prior has failed or the weight is under its bound."""
    n, k, periods = design.variables, design.size, len(rows)
    dummies, _, log_pivots = _update(design, prior, rows, weight)
    shapes = (dummies - k - np.arange(n)) / 2
    value = (
        xp.sum(_log_gamma_ratio(shapes, periods / 2) + periods / 2 * xp.log(shapes / (dummies * np.pi)))
        - periods * xp.sum(xp.log(xp.diag(prior.root)[k:]))
        - n / 2 * xp.sum(log_pivots[:k])
        - (periods + dummies - k) / 2 * xp.sum(log_pivots[k:])
    )
    allowed = weight >= design.lowest_weight(periods + design.lags)
    return xp.where((prior.status == 0) & allowed, value, -xp.inf)


def from_normals(root: Array, wishart_root: Array, normals: Array) -> VAR:
    """The draw for posterior moments `root root'`, from a standard Wishart draw's root and k x n normals."""
    k = len(normals)
    precision_root = solve_triangular(root[k:, k:], wishart_root, lower=True, trans=1)
    sigma = xp.linalg.inv(precision_root @ precision_root.T)
    sigma = (sigma + sigma.T) / 2
    noise = normals @ xp.linalg.cholesky(sigma).T
    return VAR(solve_triangular(root[:k, :k], root[k:, :k].T + noise, lower=True, trans=1), sigma)


def posterior_draw(
    key: Array, design: Design, prior: Population, rows: Array, weight: Array, attempts: int | None
) -> tuple[VAR, Array]:
    """One draw, and whether it is usable. With `attempts`, try that often for a stationary one."""
    n, k = design.variables, design.size
    dummies, step, _ = _update(design, prior, rows, weight)
    root, nearest = xp.sqrt(dummies) * prior.root @ step, approximation(design, prior)
    possible = (prior.status == 0) & (weight >= design.lowest_weight(len(rows) + design.lags))

    def attempt(state: tuple[VAR, Array, Array]) -> tuple[VAR, Array, Array]:
        keys = random.split(random.fold_in(key, state[2]))
        normals = random.normal(keys[0], (k + n, n))
        # Bartlett's decomposition, which serves fractional degrees of freedom.
        diagonal = 2 * random.gamma(keys[1], (len(rows) + dummies - k - np.arange(n)) / 2)
        beta, sigma = from_normals(root, xp.tril(normals[k:], -1) + xp.diag(xp.sqrt(diagonal)), normals[:k])
        beta = uncentred_beta(design, prior.centre, beta)
        if count := len(design.trending):
            beta = at(beta)[:count].set(_trend_scale(prior, dummies).T @ beta[:count])
        var = select(weight >= INFINITE_WEIGHT, nearest, VAR(beta, sigma))
        return var, is_stationary(design, var.beta) if attempts else xp.array(True), state[2] + 1

    start = tree.map(lambda a: xp.full_like(a, xp.nan), nearest), xp.array(False), xp.array(0)
    var, usable, _ = while_loop(lambda s: possible & ~s[1] & (s[2] < (attempts or 1)), attempt, start)
    return var, usable
