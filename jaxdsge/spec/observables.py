"""How a model's series relate to published ones: raw inputs on one side, reported units on the other."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
from jax import Array


@dataclasses.dataclass(frozen=True)
class Reporting:
    """The reverse transform, from a model value `v` to reported units.

    `scale * v` is the reported value of a `level`, the per cent log change in one period of a `growth`
    series, or 100 times the log of a `log_level`. The last two are reported as per cent growth at an
    annual rate, with population growth added back if `per_capita`.
    """

    kind: Literal["level", "growth", "log_level"] = "level"
    scale: float = 1.0
    per_capita: bool = False

    def apply(
        self,
        values: Any,
        population_growth: Any = 0.0,
        *,
        year_on_year: bool = False,
        periods_per_year: int = 4,
    ) -> Array:
        """Transform consecutive periods along the first axis; NaN where earlier periods are needed.

        `population_growth` is the change in log population in each period.
        """
        scaled = self.scale * jnp.asarray(values, float)
        if self.kind == "level":
            return scaled
        change = (scaled - _delayed(scaled, 1) if self.kind == "log_level" else scaled) / 100
        if self.per_capita:
            change = (change.T + jnp.asarray(population_growth)).T
        if year_on_year:
            return 100 * jnp.expm1(sum(_delayed(change, lag) for lag in range(periods_per_year)))
        return 100 * jnp.expm1(periods_per_year * change)


def _delayed(values: Array, lag: int) -> Array:
    return jnp.concatenate([jnp.full((lag, *values.shape[1:]), jnp.nan), values])[: len(values)]


@dataclasses.dataclass(frozen=True)
class Observable:
    """What is known about an observable or pseudo-observable beyond its measurement equation.

    `forward` maps a DataFrame of the raw `inputs`, one row a period, to the series in model units.
    The input "X:trend" is the Hodrick-Prescott trend of X, and "X:file" is not on FRED. `units` labels the
    output of `reverse`.
    """

    name: str
    description: str = ""
    units: str = ""
    inputs: tuple[str, ...] = ()
    forward: Callable[[Any], Any] | None = None
    reverse: Reporting = Reporting()


@dataclasses.dataclass(frozen=True)
class PolicyRate:
    """The observable that a floor applies to, the shock that enforces it, and the floor in model units."""

    observable: str
    shock: str
    floor: float = 0.0
    anticipated: tuple[str, ...] = ()  # shocks of policy news, which forecasts leave at zero
