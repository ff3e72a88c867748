"""How a model's series relate to published ones: raw inputs on one side, reported units on the other."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, get_args

from jaxdsge.arrays import Array, xp
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.periods import PERIODS_PER_YEAR, Frequency

Aggregation = Literal["sum", "average", "growth", "last"]


@dataclasses.dataclass(frozen=True)
class Reporting:
    """How a series is reported: the transform from a value `v` in model units to published units.

    Args:
        kind: what `scale * v` is. For "level" it is the reported value itself, for "growth" the per cent log
            change in one period, and for "log_level" 100 times the log. The last two are reported as per cent
            growth at an annual rate.
        scale: the factor on `v`.
        per_capita: whether the series is per head, so that population growth is added back to its growth.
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
        """Convert values from model units to reported units.

        Args:
            values: consecutive periods along the first axis.
            population_growth: the change in log population in each period.
            year_on_year: report growth over the past year, in place of one period's at an annual rate.
            periods_per_year: of the model.
            span: how many of the model's periods one value covers.

        Returns:
            An array of the same shape, with NaN where earlier periods would be needed.
        """
        scaled = self.scale * xp.asarray(values, float)
        if self.kind == "level":
            return scaled
        change = (scaled - _delayed(scaled, span) if self.kind == "log_level" else scaled) / 100
        if self.per_capita:
            growth = xp.asarray(population_growth)
            if span > 1:
                earlier = xp.pad(xp.broadcast_to(growth, change.shape[:1]), (span - 1, 0), "edge")
                growth = xp.convolve(earlier, xp.ones(span), "valid")
            change = (change.T + growth).T
        if year_on_year:
            return 100 * xp.expm1(sum(_delayed(change, lag) for lag in range(0, periods_per_year, span)))
        return 100 * xp.expm1(periods_per_year / span * change)


def _delayed(values: Array, lag: int) -> Array:
    return xp.concatenate([xp.full((lag, *values.shape[1:]), xp.nan), values])[: len(values)]


@dataclasses.dataclass(frozen=True)
class Observable:
    """What is known about an observable or a pseudo-observable beyond its measurement equation.

    Args:
        name: of the series, as the measurement function returns it.
        description: its title in figures.
        units: the label of what `reverse` gives.
        inputs: the published series that `build_data` makes it from. "X:trend" is the Hodrick-Prescott trend
            of X, and "X:file" is a series that is not on FRED.
        forward: a function from a DataFrame of the `inputs`, one row a period, to the series in model units.
        reverse: a `Reporting`, from model units to reported units.
        frequency: of the series, if it is lower than the model's.
        aggregation: for such a series, whether it is the "sum", the "average" or the "last" of its
            measurement equation over each of its periods. Under "growth", that equation gives a flow's growth
            in one of the model's periods, and the series is the growth of the flow's total.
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
        """Count a model's periods in one period of this series.

        Args:
            frequency: the model's.

        Returns:
            The count, which is 1 if the series declares no frequency.
        """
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
        """Give the weights by which the series aggregates its measurement equation.

        Args:
            frequency: the model's.

        Returns:
            The weight of today's value, and then of each earlier one.
        """
        span = self.span(frequency)
        if self.aggregation == "growth":
            # A total's log is taken as the average of the logs, plus a constant (Mariano and Murasawa 2003).
            return [min(lag, 2 * span - lag) / span for lag in range(1, 2 * span)]
        return {"sum": [1.0] * span, "average": [1 / span] * span}.get(str(self.aggregation), [1.0])


@dataclasses.dataclass(frozen=True)
class PolicyRate:
    """The policy rate of a model, for forecasts with a floor and for `with_lower_bound`.

    Args:
        observable: the series that the floor applies to.
        shock: the policy shock, which enforces the floor.
        floor: in the model units of that series. Forecasts respect it by default; `-math.inf` declares none.
        anticipated: the shocks that are news about policy, which forecasts leave at zero.
    """

    observable: str
    shock: str
    floor: float = 0.0
    anticipated: tuple[str, ...] = ()
