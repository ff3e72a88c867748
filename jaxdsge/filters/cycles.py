"""Moments of series after a Hodrick-Prescott or an ideal band-pass filter, as integrals of their spectra."""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.engine.dense import inverse
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate

# Midpoints of this many cells round the circle. As a multiple of 12, it keeps them off seasonal unit roots.
GRID = 3072
_FREQUENCIES = (np.arange(GRID // 2) + 0.5) * 2 * np.pi / GRID
_UNRESOLVED = 0.1  # the mean second difference of a spectrum across the grid, relative to the spectrum
_TAPERED = 0.05  # of a simulated path, at each end


class CycleFilter(NamedTuple):
    """One of the two fields is set."""

    smoothing: float | None
    periods: tuple[float, float] | None

    def __str__(self) -> str:
        if self.periods is None:
            return f"Hodrick-Prescott, lambda {self.smoothing:g}"
        return "band-pass, {:g} to {:g} periods".format(*self.periods)

    def weights(self) -> np.ndarray:
        """What each frequency's spectrum counts towards a variance."""
        if self.periods is None:
            return self._gain(_FREQUENCIES) ** 2 * 2 / GRID
        cell_edges = np.linspace(0, np.pi, GRID // 2 + 1)
        return np.diff(np.clip(cell_edges, 2 * np.pi / self.periods[1], 2 * np.pi / self.periods[0])) / np.pi

    def _gain(self, frequencies: np.ndarray) -> np.ndarray:
        if self.periods is None:
            penalty = 4 * np.asarray(self.smoothing) * (1 - np.cos(frequencies)) ** 2
            return penalty / (1 + penalty)
        lowest, highest = 2 * np.pi / self.periods[1], 2 * np.pi / self.periods[0]
        return 1.0 * ((lowest <= frequencies) & (frequencies <= highest))

    def applied(self, series: Array) -> Array:
        """Series (path, time, series) with the covariances of these long ones' cycles.

        The filter works on their changes, whose ends are tapered, so that a unit root leaks into no cycle.
        """
        changes = xp.diff(series, axis=1)
        count = changes.shape[1]
        from_end = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPERED * count), 1)) ** 2
        changes = (changes - changes.mean(axis=1)[:, None]) * (taper / np.sqrt(np.mean(taper**2)))[:, None]
        frequencies = 2 * np.pi * np.fft.rfftfreq(count)[1:]
        gain = np.append(0.0, self._gain(frequencies) / (2 * np.sin(frequencies / 2)))
        return xp.fft.irfft(xp.fft.rfft(changes, axis=1) * gain[:, None], count, axis=1)


def frequency_responses(system: LinearSystem, impulses: Array) -> Array:
    """(frequency, series, impulse): the Fourier transform of the responses to `impulses` (shock, impulse).

    At these frequencies exp(-i w GRID) is -1, so the infinite sum is one of GRID terms, from states that
    hold all later terms with alternating signs. That stays exact under unit roots.
    """
    m, n = system.sizes
    transition, impact = system.loading[0, m:], system.impact[0] @ impulses
    folded = inverse(xp.eye(n) + xp.linalg.matrix_power(transition, GRID)) @ impact[m:]
    no_shocks = xp.zeros((GRID, *impulses.shape))
    later = simulate(system, xp.zeros(GRID, int), Disturbances(folded, no_shocks), 0.0)
    half_cell = np.exp(-1j * np.pi * np.arange(GRID) / GRID)[:, None, None]
    transformed = xp.fft.fft(later * half_cell, axis=0)[: GRID // 2]
    return impact[:m] + np.exp(-1j * _FREQUENCIES)[:, None, None] * transformed


def is_resolved(cycles: CycleFilter, spectra: Array) -> Array:
    """For each column of `spectra` (frequency, series), whether the grid is fine enough for its peaks."""
    bends = xp.abs(xp.diff(xp.pad(spectra, ((1, 1), (0, 0)), "edge"), 2, axis=0))
    return cycles.weights() @ bends <= _UNRESOLVED * cycles.weights() @ spectra


def filtered_autocovariances(
    system: LinearSystem, cycles: CycleFilter, shock_root: Array, lags: int
) -> tuple[Array, Array, Array]:
    """The covariance, each series' autocovariances at lags 1 to `lags`, and whether these are accurate."""
    responses, weights, errors = (
        frequency_responses(system, shock_root),
        cycles.weights(),
        system.error_cov[0],
    )
    spectra = xp.sum(responses.real**2 + responses.imag**2, axis=2) + xp.diagonal(errors)
    cov = xp.einsum("w,wik,wjk->ij", weights, responses, responses.conj()).real + weights.sum() * errors
    waves = np.cos(np.outer(np.arange(1, lags + 1), _FREQUENCIES))
    return cov, waves * weights @ spectra, is_resolved(cycles, spectra)
