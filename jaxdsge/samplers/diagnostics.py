"""Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter, Bürkner 2021).

They are in NumPy, since a run asks for them at a new length after every block. Memory holds two copies of
one parameter's draws. Draws that never move have no R-hat, and no effective draws.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxdsge.samplers.mapped import copied
from jaxdsge.samplers.settings import RHAT_LIMIT

MIN_DRAWS = 8
_DRAWS_AT_ONCE = 2**16


class Measures(NamedTuple):
    """Each holds one number for each parameter."""

    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def measures(draws: np.ndarray) -> Measures:
    """Of (chain, draw, parameter); NaN if the chains are shorter than `MIN_DRAWS`."""
    rows = [measures_of_one(column) for column in np.moveaxis(np.asarray(draws), -1, 0)]
    return Measures(*np.reshape(rows, (-1, 3)).T)


def measures_of_one(draws: np.ndarray) -> tuple[float, float, float]:
    """R-hat, and the bulk and tail effective sample sizes, of (chain, draw)."""
    if draws.shape[1] < MIN_DRAWS or not np.isfinite(chains := _halves(draws)).all():
        return np.nan, np.nan, np.nan
    low, median, high = np.quantile(chains, [0.05, 0.5, 0.95])
    tail, spread = min(_ess(chains <= low), _ess(chains <= high)), _rhat_of_spread(chains, median)
    _replace_by_scores(chains)
    return float(np.fmax(_rhat(*_moments(chains)), spread)), _ess(chains), tail


def rhat(draws: np.ndarray) -> float:
    """Of (chain, draw): the larger of the split R-hats of location and of spread."""
    return measures_of_one(draws)[0]


def ess_bulk(draws: np.ndarray) -> float:
    return measures_of_one(draws)[1]


def ess_tail(draws: np.ndarray) -> float:
    return measures_of_one(draws)[2]


def ess_mean(draws: np.ndarray) -> float:
    return _ess(_halves(draws)) if draws.shape[1] >= MIN_DRAWS else np.nan


def meets_target(draws: np.ndarray, target_ess: float) -> bool:
    """Whether every parameter of (chain, draw, parameter) has converged with this many effective draws."""
    found = map(measures_of_one, np.moveaxis(draws, -1, 0))
    return all(r < RHAT_LIMIT and bulk >= target_ess and tail >= target_ess for r, bulk, tail in found)


def _halves(draws: np.ndarray) -> np.ndarray:
    """A copy in which each half of a chain is a chain."""
    chains, half = copied(draws), draws.shape[1] // 2
    if draws.shape[1] % 2:
        chains = np.delete(chains, half, axis=1)
    return chains.reshape(-1, half)


def _groups(chains: np.ndarray) -> Iterator[np.ndarray]:
    count = max(1, _DRAWS_AT_ONCE // chains.shape[1])
    return (chains[first : first + count] for first in range(0, len(chains), count))


def _normal_scores(draws: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """The normal quantiles of the ranks of `draws` among `ordered`. Ties share their mean rank."""
    values, places = np.unique(draws, return_inverse=True)
    ranks = (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") + 1) / 2
    return special.ndtri((ranks - 3 / 8) / (len(ordered) + 1 / 4))[places].reshape(draws.shape)


def _replace_by_scores(chains: np.ndarray) -> None:
    ordered, flat = np.sort(chains, axis=None), chains.reshape(-1)
    for part in np.split(flat, range(_DRAWS_AT_ONCE, len(flat), _DRAWS_AT_ONCE)):
        part[:] = _normal_scores(part, ordered)


def _rhat_of_spread(chains: np.ndarray, median: float) -> float:
    ordered = (chains - median).ravel()
    np.abs(ordered, out=ordered).sort()
    parts = [_moments(_normal_scores(np.abs(group - median), ordered)) for group in _groups(chains)]
    means, variances, lengths = zip(*parts, strict=True)
    return _rhat(np.concatenate(means), np.concatenate(variances), lengths[0])


def _moments(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    variances = np.concatenate([group.var(axis=1, ddof=1) for group in _groups(chains)])
    return chains.mean(axis=1), variances, chains.shape[1]


def _rhat(means: np.ndarray, variances: np.ndarray, length: int) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt((length - 1) / length + means.var(ddof=1) / variances.mean()))


def _ess(chains: np.ndarray) -> float:
    """By Geyer's initial monotone sequence of the autocorrelations, pooled over chains."""
    if chains.min() == chains.max():
        return 0.0
    length, covariances = chains.shape[1], _autocovariances(chains)
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + chains.mean(axis=1).var(ddof=1))
    correlations[0] = 1
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    # The next even lag steadies the estimate where successive draws are negatively correlated.
    time = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + max(correlations[2 * kept], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def _autocovariances(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[1]
    # Padded so that no lag wraps round, to a length with small factors.
    unit = 2 ** max(length.bit_length() - 3, 0)
    padded = unit * -(-2 * length // unit)
    power = np.zeros(padded // 2 + 1)
    for group in _groups(chains):
        power += (np.abs(np.fft.rfft(group - group.mean(axis=1, keepdims=True), padded)) ** 2).sum(axis=0)
    return np.fft.irfft(power, padded)[:length] / chains.size
