"""The map between the parameters' ranges and the real line."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxdsge import arrays
from jaxdsge.arrays import Array
from jaxdsge.jax_tools import EitherArray
from jaxdsge.model import Parameter

Values = TypeVar("Values", Array, np.ndarray)


class Ranges(NamedTuple):
    """A logistic map onto each bounded range, an exponential onto each half line, else the identity.

    NumPy's arrays are mapped by NumPy, even beside an accelerator, so that host loops compile nothing.
    """

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Ranges":
        return cls(*np.array([parameter.support for parameter in parameters], float).reshape(-1, 2).T)

    @classmethod
    def unbounded(cls, size: int) -> "Ranges":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    def _parts(self, x: EitherArray) -> tuple[Any, ...]:
        xp = arrays.xp if isinstance(x, Array) or isinstance(self.lower, Array) else np
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        lower, upper = xp.where(below, self.lower, 0.0), xp.where(above, self.upper, 0.0)
        return xp, below, above, lower, upper, xp.where(below & above, upper - lower, 1.0)

    def to_values(self, real: Values) -> Values:
        xp, below, above, lower, upper, width = self._parts(real)
        # Measured from the nearer end, so that no digits are lost beside it.
        odds = xp.exp(xp.where(real > 0, -real, real))
        gap = width * odds / (1 + odds)
        between = xp.where(real > 0, upper - gap, lower + gap)
        reach = xp.exp(xp.minimum(xp.where(below ^ above, real, 0.0), 700.0))
        return xp.where(below, xp.where(above, between, lower + reach), xp.where(above, upper - reach, real))

    def to_real(self, values: Values) -> Values:
        """The inverse of `to_values`. A value on a bound counts as just inside it."""
        xp, below, above, lower, upper, _ = self._parts(values)
        rise = xp.log(xp.where(below, xp.maximum(values - lower, 1e-300 + 2e-16 * abs(lower)), 1.0))
        fall = xp.log(xp.where(above, xp.maximum(upper - values, 1e-300 + 2e-16 * abs(upper)), 1.0))
        return xp.where(below, rise - fall, xp.where(above, fall, values))

    def log_slopes(self, real: Values) -> Values:
        """Log of the absolute derivative of each value."""
        xp, below, above, _, _, width = self._parts(real)
        log_odds = xp.where(real > 0, -real, real)
        between = xp.log(width) + log_odds - 2 * xp.log1p(xp.exp(log_odds))
        return xp.where(below & above, between, xp.where(below | above, real, 0.0))

    def slopes(self, real: np.ndarray) -> np.ndarray:
        falling = np.isfinite(self.upper) & ~np.isfinite(self.lower)
        return np.where(falling, -1.0, 1.0) * np.exp(np.minimum(self.log_slopes(real), 700.0))

    def jacobian_gradient(self, real: np.ndarray) -> np.ndarray:
        """The derivative of each of `log_slopes`."""
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        return np.where(below & above, -np.tanh(real / 2), below | above)

    def log_jacobian(self, real: Values) -> Values:
        return self.log_slopes(real).sum(axis=-1)
