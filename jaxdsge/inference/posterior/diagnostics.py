"""Rank-normalised split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter, Bürkner 2021).

They are in NumPy, since a run asks for them at a new length after every block. Memory holds two copies of
one parameter's draws; short chains go several parameters at a time, as (parameter, chain, draw), on all
cores. Draws that never move have no R-hat, and no effective draws.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import on_numpy
from jaxdsge.engine.primitive import Routine, floats
from jaxdsge.inference.parallel.threads import in_threads
from jaxdsge.inference.posterior.mapped import copied
from jaxdsge.inference.settings import RHAT_LIMIT
from jaxdsge.lazy_scipy import special

MIN_DRAWS = 8
_DRAWS_AT_ONCE, _DRAWS_A_THREAD = 2**16, 2**14


class Measures(NamedTuple):
    """Each holds one number for each parameter."""

    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def measures(draws: np.ndarray) -> Measures:
    """Of (chain, draw, parameter); NaN if the chains are shorter than `MIN_DRAWS`."""
    return measures_of_each(list(np.moveaxis(np.asarray(draws), -1, 0)))


def measures_of_each(columns: Sequence[np.ndarray]) -> Measures:
    """Of each parameter's (chain, draw)."""
    if not columns or columns[0].shape[1] < MIN_DRAWS:
        return Measures(*np.full((3, len(columns)), np.nan))
    count = max(1, _DRAWS_A_THREAD // columns[0].size)
    groups = [columns[first : first + count] for first in range(0, len(columns), count)]
    if columns[0].size > _DRAWS_AT_ONCE:
        return Measures(*np.hstack(list(map(_measures_together, groups))))
    return Measures(*np.hstack(in_threads(_measures_together, groups)))


def _measures_together(columns: Sequence[np.ndarray]) -> np.ndarray:
    chains = _halves(columns[0])[None] if len(columns) == 1 else np.array(list(map(_halves, columns)))
    is_finite = np.isfinite(chains).all(axis=(1, 2))
    chains[~is_finite] = 0.0
    low, median, high = np.quantile(chains, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    tail, spread = np.minimum(_ess(chains <= low), _ess(chains <= high)), _rhat_of_spread(chains, median)
    for own in chains:
        _replace_by_scores(own)
    return np.where(is_finite, [np.fmax(_rhat(*_moments(chains)), spread), _ess(chains), tail], np.nan)


def measures_of_one(draws: np.ndarray) -> tuple[float, float, float]:
    """R-hat, and the bulk and tail effective sample sizes, of (chain, draw)."""
    found = measures_of_each([draws])
    return found.rhat.item(), found.ess_bulk.item(), found.ess_tail.item()


def rhat(draws: np.ndarray) -> float:
    """Of (chain, draw): the larger of the split R-hats of location and of spread."""
    return measures_of_one(draws)[0]


def ess_bulk(draws: np.ndarray) -> float:
    return measures_of_one(draws)[1]


def ess_tail(draws: np.ndarray) -> float:
    return measures_of_one(draws)[2]


def ess_mean(draws: np.ndarray) -> float:
    return _ess(_halves(draws)[None]).item() if draws.shape[1] >= MIN_DRAWS else np.nan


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
    count = max(1, _DRAWS_AT_ONCE // chains.shape[2])
    return (chains[:, first : first + count] for first in range(0, chains.shape[1], count))


def _normal_scores(draws: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """The normal quantiles of the ranks of `draws` among `ordered`. Ties share their mean rank."""
    values, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
    if draws.size == len(ordered):
        ranks = counts.cumsum() - (counts - 1) / 2
    else:
        ranks = (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") + 1) / 2
    return _normal_quantiles((ranks - 3 / 8) / (len(ordered) + 1 / 4))[places].reshape(draws.shape)


def _normal_quantiles(probabilities: np.ndarray) -> np.ndarray:
    """Every result of a posterior asks whether it has converged, and SciPy takes longer to import."""
    if not on_numpy():
        return special.ndtri(probabilities)
    routine = Routine("normal_quantiles", lambda given: [special.ndtri(given)], [floats(len(probabilities))])
    return np.asarray(routine(probabilities)[0])


def _replace_by_scores(chains: np.ndarray) -> None:
    ordered, flat = np.sort(chains, axis=None), chains.reshape(-1)
    for part in np.split(flat, range(_DRAWS_AT_ONCE, len(flat), _DRAWS_AT_ONCE)):
        part[:] = _normal_scores(part, ordered)


def _rhat_of_spread(chains: np.ndarray, median: np.ndarray) -> np.ndarray:
    ordered = (chains - median).reshape(len(chains), -1)
    np.abs(ordered, out=ordered).sort()
    parts = [
        _moments(np.array(list(map(_normal_scores, np.abs(group - median), ordered))))
        for group in _groups(chains)
    ]
    means, variances, lengths = zip(*parts, strict=True)
    return _rhat(np.hstack(means), np.hstack(variances), lengths[0])


def _moments(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    variances = np.hstack([group.var(axis=2, ddof=1) for group in _groups(chains)])
    return chains.mean(axis=2), variances, chains.shape[2]


def _rhat(means: np.ndarray, variances: np.ndarray, length: int) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + means.var(axis=1, ddof=1) / variances.mean(axis=1))


def _ess(chains: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of the autocorrelations, pooled over chains."""
    (count, _, length), size, covariances = chains.shape, chains[0].size, _autocovariances(chains)
    within = covariances[:, :1] * length / (length - 1)
    between = chains.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = 1 - (within - covariances) / (covariances[:, :1] + between)
    correlations[:, 0] = 1
    pairs = correlations[:, : (length - 1) // 2 * 2].reshape(count, -1, 2).sum(axis=2)
    is_kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = np.minimum.accumulate(pairs[:, :-1], axis=1).sum(axis=1, where=is_kept)
    # The next even lag steadies the estimate where successive draws are negatively correlated.
    time = 2 * total - 1 + np.maximum(correlations[np.arange(count), 2 * is_kept.sum(axis=1)], 0)
    has_moved = chains.min(axis=(1, 2)) != chains.max(axis=(1, 2))
    return np.where(has_moved, size / np.maximum(time, 1 / np.log10(size)), 0.0)


def _autocovariances(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[2]
    # Padded so that no lag wraps round, to a length with small factors.
    unit = 2 ** max(length.bit_length() - 3, 0)
    padded = unit * -(-2 * length // unit)
    power = np.zeros((len(chains), padded // 2 + 1))
    for group in _groups(chains):
        spectrum = np.fft.rfft(group - group.mean(axis=2, keepdims=True), padded)
        power += (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
    return np.fft.irfft(power, padded)[:, :length] / chains[0].size
