"""How well forecasts did: their scores, simple rivals, and tests between two forecasters."""

from collections.abc import Sequence

import numpy as np

from jaxdsge.arrays import tree, xp
from jaxdsge.dynamics.predictive import Predictive
from jaxdsge.dynamics.predictive_density import joint_log_density, kernels
from jaxdsge.lazy_scipy import special

_LOG_TWO_PI = np.log(2 * np.pi)
# A larger mixture is a simulated one, in which some of the pairs of components can stand for all.
_MOST_PAIRED, _PARTNERS = 1000, 32


def _mean_distance(gap: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E|X| for a normal X."""
    scaled = gap / sd / 2**0.5
    return gap * special.erf(scaled) + (2 / np.pi) ** 0.5 * sd * np.exp(-(scaled**2))


def scored(
    predictive: Predictive,
    outcomes: np.ndarray,
    limits: np.ndarray | None = None,
    uniforms: np.ndarray | float = 0.5,
) -> dict[str, np.ndarray]:
    """(horizon, series), but for the joint `log_density` (horizon,). A missing outcome gives NaN.

    An outcome at or beyond the `limits` that all forecasters share is scored by the probability of that
    (Diks, Panchenko and van Dijk 2011), and has no part in the joint score. At a forecast's own bound, where
    its distribution jumps, the `uniforms` say where in the jump the PIT lies.
    """
    with np.errstate(all="ignore"):
        lower, upper = (-np.inf, np.inf) if limits is None else limits
        log_density, log_odds = _marginals(predictive, np.clip(outcomes, lower, upper))
        is_at_bound = (outcomes <= lower) | (outcomes >= upper)
        log_chance = special.log_expit(np.where(outcomes <= lower, log_odds, -log_odds))
        clear = np.where(is_at_bound, np.nan, outcomes)
        found = {
            "forecasts": predictive.mean,
            "sd": predictive.sd,
            "errors": outcomes - predictive.mean,
            "log_scores": np.where(is_at_bound, log_chance, log_density),
            "crps": _crps(predictive, outcomes),
            "pit": special.expit(log_odds) if limits is None else _pit(predictive, outcomes, uniforms),
            "log_density": np.where(
                np.isnan(clear).all(axis=1), np.nan, joint_log_density(predictive, clear)
            ),  # type: ignore[arg-type]
        }
    return {name: np.asarray(values) for name, values in found.items()}


def _sds(predictive: Predictive) -> np.ndarray:
    return np.sqrt(np.diagonal(predictive.covs, axis1=-2, axis2=-1))


def _of_normals(gaps: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """A mixture's log density, and the log odds of a lower value, at these standard `gaps` from its means."""
    density = np.logaddexp.reduce(-(gaps**2 + _LOG_TWO_PI) / 2 - np.log(sds)) - np.log(len(gaps))
    below, above = (np.logaddexp.reduce(special.log_ndtr(x)) for x in (gaps, -gaps))
    return np.array([density, below - above])


def _marginals(predictive: Predictive, values: np.ndarray) -> np.ndarray:
    """`_of_normals` for each series alone, with what the paths add."""
    means, sds = np.asarray(predictive.means), _sds(predictive)
    if predictive.paths is None:
        return _of_normals((values - means) / sds, sds)
    alone = tree.map(lambda x: x.reshape(len(x), -1, 1), predictive)
    gaps, variances, matched = map(np.asarray, kernels(alone, xp.reshape(values, (-1, 1))))
    own, control = map(_of_normals, gaps, np.sqrt(variances))
    matched = np.where(np.isnan(values), np.nan, matched.reshape(values.shape))
    return _of_normals((matched - means) / sds, sds) + (own - control).reshape(2, *values.shape)


def _pit(predictive: Predictive, outcomes: np.ndarray, uniforms: np.ndarray | float) -> np.ndarray:
    lower, upper = (-np.inf, np.inf) if predictive.limits is None else np.asarray(predictive.limits)
    below = special.expit(_marginals(predictive, np.clip(outcomes, lower, upper))[1])
    return np.select(
        [outcomes <= lower, outcomes >= upper], [uniforms * below, below + uniforms * (1 - below)], below
    )


def _crps(predictive: Predictive, outcomes: np.ndarray) -> np.ndarray:
    """E|X - outcome| - E|X - X'| / 2."""
    means, sds, count = np.asarray(predictive.means), _sds(predictive), len(predictive.means)
    shifts = (
        np.arange(count) if count <= _MOST_PAIRED else (np.arange(_PARTNERS) + 1) * count // (_PARTNERS + 1)
    )
    others = (np.arange(count) + shifts[:, None]) % count
    between = _mean_distance(means[others] - means, np.hypot(sds[others], sds)).mean(axis=(0, 1))
    if predictive.paths is None or predictive.controls is None:
        return _mean_distance(outcomes - means, sds).mean(axis=0) - between / 2
    paths, controls = np.sort([predictive.paths, predictive.controls], axis=1)
    matched = outcomes - (paths - controls).mean(axis=0)
    ranks = ((2 * np.arange(len(paths)) + 1) / len(paths) - 1)[:, None, None]
    own, control = (
        np.mean(abs(x - y) - ranks * (x - y), axis=0) for x, y in ((paths, outcomes), (controls, matched))
    )
    return (_mean_distance(matched - means, sds).mean(axis=0) - between / 2) * own / control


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
    return Predictive(means[None, len(y) :], variances[None, len(y) :, :, None] * np.eye(y.shape[1]))  # type: ignore[arg-type]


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
