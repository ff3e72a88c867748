"""How well forecasts did: scores of mixtures of normals, simple rivals, and tests between two forecasters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.lazy_scipy import special

_LOG_TWO_PI = np.log(2 * np.pi)


class Predictive(NamedTuple):
    """Equally likely normals: `means` (draw, horizon, series), and `covs` with a further axis of series."""

    means: np.ndarray
    covs: np.ndarray


def _mean_distance(gap: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E|X| for a normal X."""
    scaled = gap / sd / 2**0.5
    return gap * special.erf(scaled) + (2 / np.pi) ** 0.5 * sd * np.exp(-(scaled**2))


def scored(predictive: Predictive, outcomes: np.ndarray) -> dict[str, np.ndarray]:
    """(horizon, series), but for the joint `log_density` (horizon,). A missing outcome gives NaN."""
    means, covs = predictive
    sds = np.sqrt(np.diagonal(covs, axis1=-2, axis2=-1))
    errors, count = outcomes - means, len(means)
    between = _mean_distance(means[:, None] - means, np.hypot(sds[:, None], sds)).mean(axis=(0, 1))
    seen = ~np.isnan(outcomes)
    cov, gaps = (
        np.where(seen[:, :, None] & seen[:, None], covs, np.eye(seen.shape[1])),
        np.where(seen, errors, 0.0),
    )
    with np.errstate(invalid="ignore"):
        squares = np.sum(gaps * np.linalg.solve(cov, gaps[..., None])[..., 0], axis=-1)
        joint = -(squares + np.linalg.slogdet(cov)[1] + seen.sum(axis=1) * _LOG_TWO_PI) / 2
        alone = -((errors / sds) ** 2 + _LOG_TWO_PI) / 2 - np.log(sds)
        return {
            "forecasts": means.mean(axis=0),
            "sd": np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0)),
            "errors": errors.mean(axis=0),
            "log_scores": np.logaddexp.reduce(alone) - np.log(count),
            "crps": _mean_distance(errors, sds).mean(axis=0) - between / 2,
            "pit": special.ndtr(errors / sds).mean(axis=0),
            "log_density": np.where(seen.any(axis=1), np.logaddexp.reduce(joint) - np.log(count), np.nan),
        }


def autoregression(y: np.ndarray, horizon: int, lags: int | None, spans: Sequence[int]) -> Predictive:
    """Each column's own, with a constant, by least squares; with no `lags`, a random walk.

    A series is forecast from its own last values, at its own frequency: once in each of its `spans` of rows.
    One with too few values gives NaN.
    """
    means, variances = np.full((2, len(y) + horizon, y.shape[1]), np.nan)
    for column, (series, span) in enumerate(zip(y.T, spans, strict=True)):
        own = slice(np.flatnonzero(~np.isnan(series)).max(initial=0) % span, None, span)
        found = _extended(series[own], len(means[own]), lags)
        means[own, column], variances[own, column] = found
    variances = np.where(variances > 0, variances, np.nan)
    return Predictive(means[None, len(y) :], variances[None, len(y) :, :, None] * np.eye(y.shape[1]))


def _extended(series: np.ndarray, length: int, lags: int | None) -> np.ndarray:
    """(2, length): the forecasts and their variances, in the periods after the last full set of lags."""
    order, found = lags or 1, np.full((2, length), np.nan)
    rows = np.lib.stride_tricks.sliding_window_view(np.append([np.nan] * order, series), order + 1)
    whole = np.flatnonzero(~np.isnan(rows).any(axis=1))
    if len(whole) < order + 3:
        return found
    regressors, values = np.column_stack([rows[whole, :-1], np.ones(len(whole))]), rows[whole, -1]
    slopes = np.linalg.lstsq(regressors, values)[0] if lags else np.array([1.0, 0.0])
    variance = np.sum((values - regressors @ slopes) ** 2) / (len(whole) - (order + 1 if lags else 0))
    path, weights = list(rows[whole[-1], 1:]), [*[0.0] * (order - 1), 1.0]
    for _ in range(length - 1 - whole[-1]):
        path.append(slopes[:-1] @ path[-order:] + slopes[-1])
        weights.append(slopes[:-1] @ weights[-order:])
    found[:, whole[-1] + 1 :] = path[order:], variance * np.cumsum(np.square(weights[order - 1 : -1]))
    return found


def diebold_mariano(differences: np.ndarray, horizon: int) -> tuple[float, float]:
    """The statistic for a mean difference in loss of zero, and its two-sided p-value.

    The variance counts `horizon - 1` autocovariances, with Bartlett's weights if it would otherwise not be
    positive. The correction for small samples is Harvey, Leybourne and Newbold's (1997).
    """
    values = differences[~np.isnan(differences)]
    if (count := len(values)) <= horizon + 1 or not np.ptp(values):
        return np.nan, np.nan
    centred = values - values.mean()
    covs = np.array([centred[lag:] @ centred[: count - lag] / count for lag in range(horizon)])
    if (variance := 2 * covs.sum() - covs[0]) <= 0:
        variance = 2 * covs @ (1 - np.arange(horizon) / horizon) - covs[0]
    statistic = values.mean() * np.sqrt(
        (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / variance
    )
    return statistic, 2 * special.stdtr(count - 1, -abs(statistic))
