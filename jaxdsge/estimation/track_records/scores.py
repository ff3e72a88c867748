"""How well forecasts did: their scores, simple rivals, and tests between two forecasters."""

from collections.abc import Sequence

import numpy as np

from jaxdsge.arrays import tree, xp
from jaxdsge.dynamics.predictive import Predictive
from jaxdsge.dynamics.predictive_density import beyond_bounds, joint_log_density, kernels
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_scipy import special

_LOG_TWO_PI = np.log(2 * np.pi)
# A larger mixture is a simulated one, in which some of the pairs of components can stand for all.
_MOST_PAIRED, _PARTNERS = 1000, 32
_GROUPS = 256  # of neighbouring paths, whose means stand for them in one series' distribution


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
        in_order, (lower, upper) = _sorted(predictive), _ends(limits)
        log_density, log_odds = _marginals(in_order, np.clip(outcomes, lower, upper))
        is_at_bound = (outcomes <= lower) | (outcomes >= upper)
        log_chance = special.log_expit(np.where(outcomes <= lower, log_odds, -log_odds))
        clear, (own_lower, own_upper) = np.where(is_at_bound, np.nan, outcomes), _ends(predictive.limits)
        if np.any(is_at_bound & ((own_lower != lower) | (own_upper != upper))):
            log_odds = _marginals(in_order, np.clip(outcomes, own_lower, own_upper))[1]
        below, mean = special.expit(log_odds), predictive.mean
        jumps = [uniforms * below, below + uniforms * (1 - below)]
        joint = joint_log_density(predictive, xp.asarray(clear))
        found = {
            "forecasts": mean,
            "sd": predictive.sd,
            "errors": outcomes - mean,
            "log_scores": np.where(is_at_bound, log_chance, log_density),
            "crps": _crps(in_order, outcomes),
            "pit": np.select([outcomes <= own_lower, outcomes >= own_upper], jumps, below),
            "log_density": np.where(np.isnan(clear).all(axis=1), np.nan, joint),
        }
    return {name: np.asarray(values) for name, values in found.items()}


def _ends(limits: EitherArray | None) -> np.ndarray:
    return np.array([-np.inf, np.inf]) if limits is None else np.asarray(limits)


def _sorted(predictive: Predictive) -> Predictive:
    """With each series' paths in rising order, which is all that its own distribution needs."""
    paths, controls = tree.map(lambda x: np.sort(x, axis=0), (predictive.paths, predictive.controls))
    return predictive._replace(paths=paths, controls=controls)


def _sds(predictive: Predictive) -> np.ndarray:
    return np.sqrt(np.diagonal(predictive.covs, axis1=-2, axis2=-1))


def _of_normals(gaps: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """A mixture's log density, and the log odds of a lower value, at these standard `gaps` from its means."""
    density = _log_mean(-(gaps**2 + _LOG_TWO_PI) / 2 - np.log(sds))
    # The smaller tail keeps its digits.
    side = np.where(gaps.mean(axis=0) > 0, -1.0, 1.0)
    tail = _log_mean(special.log_ndtr(side * gaps))
    return np.array([density, side * (tail - np.log1p(-np.exp(tail)))])


def _log_mean(logs: np.ndarray) -> np.ndarray:
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).mean(axis=0))


def _marginals(in_order: Predictive, values: np.ndarray) -> np.ndarray:
    """`_of_normals` for each series alone, with what the paths add."""
    (means, _, paths, controls, limits), sds = in_order, _sds(in_order)
    if paths is None or controls is None:
        return _of_normals((values - np.asarray(means)) / sds, sds)
    count = len(paths)
    size = max(each for each in range(1, max(count // _GROUPS, 1) + 1) if not count % each)
    paths = beyond_bounds(paths, controls, limits)
    paths, controls = (x.reshape(-1, size, values.size, 1).mean(axis=1) for x in (paths, controls))
    found = kernels(paths, controls, xp.reshape(values, (-1, 1)), size)
    outcomes, centres, variances, matched = map(np.asarray, found)
    own, control = map(_of_normals, outcomes - centres.swapaxes(1, 2), np.sqrt(variances))
    matched = np.where(np.isnan(values), np.nan, matched.reshape(values.shape))
    return _of_normals((matched - means) / sds, sds) + (own - control).reshape(2, *values.shape)


def _crps(predictive: Predictive, outcomes: np.ndarray) -> np.ndarray:
    """E|X - outcome| - E|X - X'| / 2, for paths that are in order."""
    means, sds, count = np.asarray(predictive.means), _sds(predictive), len(predictive.means)
    shifts = (
        np.arange(count) if count <= _MOST_PAIRED else (np.arange(_PARTNERS) + 1) * count // (_PARTNERS + 1)
    )
    others = (np.arange(count) + shifts[:, None]) % count
    between = _mean_distance(means[others] - means, np.hypot(sds[others], sds)).mean(axis=(0, 1))
    if predictive.paths is None or predictive.controls is None:
        return _mean_distance(outcomes - means, sds).mean(axis=0) - between / 2
    paths, controls = np.asarray(predictive.paths), np.asarray(predictive.controls)
    matched, count = outcomes - paths.mean(axis=0) + controls.mean(axis=0), len(paths)
    weights = ((2 * np.arange(count) + 1) / count - 1) / count
    own, control = (
        abs(gaps).mean(axis=0) - np.tensordot(weights, gaps, 1)
        for gaps in (paths - outcomes, controls - matched)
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
