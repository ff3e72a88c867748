"""The coordinates in which chains move: those in which each prior is a standard normal.

On the plain real line, a parameter that the data leave near a bound or to its prior has an exponential tail
on one side and a wall on the other, which no one step size suits. The map is a quadratic spline with its own
exact Jacobian, so its accuracy bears only on speed.
"""

import contextlib
import functools
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference.density.ranges import Ranges, Values
from jaxdsge.inference.density.target import prior_quantiles
from jaxdsge.inference.optimise.mode import Peak
from jaxdsge.lazy_scipy import special
from jaxdsge.model import Parameter, priors

_REACH, _SPACING = 5.0, 0.25  # beyond the last knots the map is linear
_KNOTS = np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING)
_MIDDLE, _PIECES = len(_KNOTS) // 2, len(_KNOTS) + 1


class Coordinates(NamedTuple):
    """`pieces` (4, parameter, piece): each one's start, and the map's value, slope and curvature there."""

    pieces: np.ndarray

    @classmethod
    def plain(cls, size: int) -> "Coordinates":
        return cls._through(np.zeros(size), np.ones((size, len(_KNOTS))))

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Coordinates":
        return cls._through(*map(np.array, zip(*map(_middle_and_slopes, parameters), strict=True)))

    @classmethod
    def _through(cls, middles: np.ndarray, slopes: np.ndarray) -> "Coordinates":
        rises = np.cumsum(_SPACING * (slopes[:, 1:] + slopes[:, :-1]) / 2, axis=1)
        values = np.pad(rises, ((0, 0), (1, 0)))
        values += (middles - values[:, _MIDDLE])[:, None]
        starts = np.pad(np.broadcast_arrays(_KNOTS, values, slopes), ((0, 0), (0, 0), (1, 0)), "edge")
        return cls(np.concatenate([starts, np.pad(np.diff(slopes) / _SPACING, ((0, 0), (1, 1)))[None]]))

    def mapped(self, point: Values, xp: ModuleType = np) -> tuple[Values, Values, Values]:
        """The point on the real line, with the map's slopes and curvatures there."""
        piece = xp.searchsorted(_KNOTS, point, side="right") + _PIECES * np.arange(point.shape[-1])
        start, value, slope, curvature = self.pieces.reshape(4, -1).take(piece, axis=1)
        gap = point - start
        here = slope + curvature * gap
        return value + gap * (slope + here) / 2, here, curvature

    def from_real(self, real: np.ndarray) -> np.ndarray:
        piece = np.sum(real[:, None] >= self.pieces[1, :, 1:], axis=1)
        start, value, slope, curvature = self.pieces[:, np.arange(len(real)), piece]
        return start + 2 * (real - value) / (slope + np.sqrt(slope**2 + 2 * curvature * (real - value)))

    def values_and_log_posteriors(
        self, ranges: Ranges, points: np.ndarray, log_density: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parameters at these points, and their log posterior without any Jacobian."""
        real, slopes, _ = self.mapped(points)
        return ranges.to_values(real), log_density - np.log(slopes).sum(axis=-1) - ranges.log_jacobian(real)

    def seen(self, peak: Peak) -> Peak:
        """With its normal in these coordinates."""
        centre = self.from_real(peak.centre)
        return peak._replace(centre=centre, factor=peak.factor / self.mapped(centre)[1][:, None])


@functools.lru_cache(maxsize=1024)  # the search and the chains both ask
def _middle_and_slopes(parameter: Parameter) -> tuple[float, np.ndarray]:
    (lower, upper), plain = parameter.support, (0.0, np.ones(len(_KNOTS)))
    if parameter.prior is None:
        if not np.isfinite(upper - lower):
            return plain
        parameter = parameter.replace(prior=priors.Uniform(lower, upper))
    levels = special.ndtr(np.append(_KNOTS, _KNOTS[-1] + _SPACING) - _SPACING / 2)
    # Chains need no quantiles, so a prior that has none, or is cut off far in its tail, keeps the plain line.
    with contextlib.suppress(JaxdsgeError, NotImplementedError), np.errstate(all="ignore"):
        values = prior_quantiles(parameter, levels)
        real = Ranges(np.array(lower), np.array(upper)).to_real(values)
        is_clear = np.minimum(values - lower, upper - values) > 1e-200 + 1e-12 * np.abs(values)
        slopes = np.where(is_clear[1:] & is_clear[:-1], np.diff(real) / _SPACING, np.nan)
        good = np.flatnonzero(np.isfinite(slopes) & (slopes > 0))
        if _MIDDLE in good:
            return real[_MIDDLE : _MIDDLE + 2].mean(), np.interp(_KNOTS, _KNOTS[good], slopes[good])
    return plain
