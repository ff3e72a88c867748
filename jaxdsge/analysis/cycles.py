"""Moments of series after a Hodrick-Prescott or an ideal band-pass filter, as integrals of their spectra."""

import math
import numbers
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.engine.dense import inverse
from jaxdsge.errors import JaxdsgeError
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.simulation import Disturbances, simulate
from jaxdsge.model import Model
from jaxdsge.requests.file_options import requests_of

# Midpoints of this many cells round the circle. As a multiple of 12, it keeps them off seasonal unit roots.
GRID = 3072
MAX_LAGS = 200
_FREQUENCIES = (np.arange(GRID // 2) + 0.5) * 2 * np.pi / GRID
_LONGEST_CYCLE, _LARGEST_LAMBDA = 400, 1e8
_UNRESOLVED = 0.1  # the mean second difference of a spectrum across the grid, relative to the spectrum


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
            penalty = 4 * np.asarray(self.smoothing) * (1 - np.cos(_FREQUENCIES)) ** 2
            return (penalty / (1 + penalty)) ** 2 * 2 / GRID
        cell_edges = np.linspace(0, np.pi, GRID // 2 + 1)
        return np.diff(np.clip(cell_edges, 2 * np.pi / self.periods[1], 2 * np.pi / self.periods[0])) / np.pi


def chosen_filter(
    model: Model, hp_filter: float | None, bandpass_filter: tuple[float, float] | None
) -> CycleFilter | None:
    """The filter asked for, else the model file's. `hp_filter=0` asks for none."""
    if hp_filter is None and bandpass_filter is None:
        hp_filter, bandpass_filter = (
            requests_of(model).simulation.hp_filter,
            requests_of(model).simulation.bandpass_filter,
        )
    if hp_filter and bandpass_filter is not None:
        raise JaxdsgeError("hp_filter and bandpass_filter cannot be combined. Give one of them.")
    if bandpass_filter is not None:
        given = list(bandpass_filter) if np.shape(bandpass_filter) == (2,) else [math.nan] * 2
        if (
            not all(isinstance(x, numbers.Real) for x in given)
            or not 2 <= given[0] < given[1] <= _LONGEST_CYCLE
        ):
            raise JaxdsgeError(
                f"bandpass_filter is the shortest and the longest cycle, from 2 to {_LONGEST_CYCLE} "
                f"periods, as in (6, 32); not {bandpass_filter!r}."
            )
        return CycleFilter(None, (float(given[0]), float(given[1])))
    if (
        hp_filter is True
        or not isinstance(hp_filter or 0, numbers.Real)
        or not 0 <= (hp_filter or 0) <= _LARGEST_LAMBDA
    ):
        raise JaxdsgeError(
            f"hp_filter is lambda, such as 1600, from 0 (none) to {_LARGEST_LAMBDA:g}; not {hp_filter!r}."
        )
    return CycleFilter(float(hp_filter), None) if hp_filter else None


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
