"""Rank-normalised R-hat and effective sample sizes, from blackjax."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxdsge.samplers.settings import RHAT_LIMIT

MIN_DRAWS = 8


@jax.jit
def _rhat(normal: Array) -> Array:
    from blackjax.diagnostics import potential_scale_reduction

    return potential_scale_reduction(normal)


@jax.jit
def _ess(series: Array) -> Array:
    from blackjax.diagnostics import effective_sample_size

    return effective_sample_size(jnp.asarray(series))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.stats import rankdata  # slow to import

    # Ranked here because XLA's sort is slow on a CPU, to run and to compile for each new length.
    return special.ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))


def rhat(draws: np.ndarray) -> float:
    """Of (chain, draw): the larger of the split R-hats of location and of spread."""
    if draws.shape[1] < MIN_DRAWS:
        return np.nan
    split = _halves(draws)
    return float(np.max([_rhat(_normal_scores(x)) for x in (split, np.abs(split - np.median(split)))]))


def ess_mean(draws: np.ndarray) -> float:
    return float(_ess(_halves(draws).astype(float))) if draws.shape[1] >= MIN_DRAWS else np.nan


def ess_bulk(draws: np.ndarray) -> float:
    return ess_mean(_normal_scores(draws))


def ess_tail(draws: np.ndarray) -> float:
    return min(ess_mean(draws <= quantile) for quantile in np.quantile(draws, [0.05, 0.95]))


def meets_target(draws: np.ndarray, target_ess: float) -> bool:
    """Whether every parameter of (chain, draw, parameter) has converged with this many effective draws."""
    columns = np.moveaxis(draws, -1, 0)
    return all(rhat(x) < RHAT_LIMIT for x in columns) and all(
        ess_bulk(x) >= target_ess and ess_tail(x) >= target_ess for x in columns
    )
