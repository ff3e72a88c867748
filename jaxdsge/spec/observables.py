"""How a model's series relate to published ones: raw inputs on one side, reported units on the other."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, get_args

import jax.numpy as jnp
from jax import Array

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.spec.periods import PERIODS_PER_YEAR, Frequency

Aggregation = Literal["sum", "average", "growth", "last"]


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
        span: int = 1,
    ) -> Array:
        """Transform consecutive periods along the first axis; NaN where earlier periods are needed.

        `population_growth` is the change in log population in each period. A value covers `span` periods.
        """
        scaled = self.scale * jnp.asarray(values, float)
        if self.kind == "level":
            return scaled
        change = (scaled - _delayed(scaled, span) if self.kind == "log_level" else scaled) / 100
        if self.per_capita:
            growth = jnp.asarray(population_growth)
            if span > 1:
                earlier = jnp.pad(jnp.broadcast_to(growth, change.shape[:1]), (span - 1, 0), "edge")
                growth = jnp.convolve(earlier, jnp.ones(span), "valid")
            change = (change.T + growth).T
        if year_on_year:
            return 100 * jnp.expm1(sum(_delayed(change, lag) for lag in range(0, periods_per_year, span)))
        return 100 * jnp.expm1(periods_per_year / span * change)


def _delayed(values: Array, lag: int) -> Array:
    return jnp.concatenate([jnp.full((lag, *values.shape[1:]), jnp.nan), values])[: len(values)]


@dataclasses.dataclass(frozen=True)
class Observable:
    """What is known about an observable or pseudo-observable beyond its measurement equation.

    `forward` maps a DataFrame of the raw `inputs`, one row a period, to the series in model units.
    The input "X:trend" is the Hodrick-Prescott trend of X, and "X:file" is not on FRED. `units` labels the
    output of `reverse`.

    A series of a lower `frequency` than the model's is the "sum", the "average" or the "last" of its
    measurement equation over each of its periods. Under the `aggregation` "growth", that equation gives a
    flow's growth in one of the model's periods, and the series is the growth of the flow's total.
    """

    name: str
    description: str = ""
    units: str = ""
    inputs: tuple[str, ...] = ()
    forward: Callable[[Any], Any] | None = None
    reverse: Reporting = Reporting()
    frequency: Frequency | None = None
    aggregation: Aggregation | None = None

    def span(self, frequency: Frequency) -> int:
        """How many periods of a model of this `frequency` make one of the series."""
        if self.frequency is None and self.aggregation is None:
            return 1
        for kind, known in (("frequency", PERIODS_PER_YEAR), ("aggregation", get_args(Aggregation))):
            if getattr(self, kind) not in known:
                raise ModelError(unknown_name(f"{kind} of {self.name}:", getattr(self, kind), known))
        if (per_year := PERIODS_PER_YEAR[str(self.frequency)]) >= PERIODS_PER_YEAR[frequency]:
            raise ModelError(
                f"{self.name} is declared {self.frequency}, which is no lower than the model's frequency, "
                f"{frequency}. Leave that out, or give the model its frequency."
            )
        return PERIODS_PER_YEAR[frequency] // per_year

    def weights(self, frequency: Frequency) -> list[float]:
        """Of today's value of the measurement equation, and of each earlier one."""
        span = self.span(frequency)
        if self.aggregation == "growth":
            # A total's log is taken as the average of the logs, plus a constant (Mariano and Murasawa 2003).
            return [min(lag, 2 * span - lag) / span for lag in range(1, 2 * span)]
        return {"sum": [1.0] * span, "average": [1 / span] * span}.get(str(self.aggregation), [1.0])


@dataclasses.dataclass(frozen=True)
class PolicyRate:
    """The observable that a floor applies to, the shock that enforces it, and the floor in model units."""

    observable: str
    shock: str
    floor: float = 0.0
    anticipated: tuple[str, ...] = ()  # shocks of policy news, which forecasts leave at zero
