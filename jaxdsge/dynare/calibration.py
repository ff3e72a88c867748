"""The numbers in force at one point of a file."""

import dataclasses
import math
from typing import NamedTuple

from jaxdsge.dynare.source import Source


class Value(NamedTuple):
    """A number, or why there is none. That is an error only once the model turns out to need it."""

    number: float
    at: int
    inputs: frozenset[str] = frozenset()  # the parameters it was computed from
    problem: str | None = None


@dataclasses.dataclass
class Calibration:
    source: Source
    values: dict[str, Value] = dataclasses.field(default_factory=dict)  # parameters, and initval's levels
    sds: dict[str, Value] = dataclasses.field(default_factory=dict)  # of shocks and measurement errors
    # By sorted pair: "covariance" or "correlation", and its value.
    comovements: dict[tuple[str, ...], tuple[str, Value]] = dataclasses.field(default_factory=dict)

    def copy(self) -> "Calibration":
        return Calibration(self.source, dict(self.values), dict(self.sds), dict(self.comovements))

    def number(self, value: Value, what: str) -> float:
        if value.problem or not math.isfinite(value.number):
            problem = value.problem or f"It comes out as {value.number}."
            raise self.source.error(value.at, f"{what} has no value. {problem}")
        return value.number

    def sd(self, name: str) -> float:
        return self.sds[name].number if name in self.sds else 0.0

    def covariance(self, first: str, second: str) -> float:
        if first == second:
            return self.sd(first) ** 2
        kind, value = self.comovements.get(tuple(sorted((first, second))), ("covariance", Value(0.0, 0)))
        return value.number * (1.0 if kind == "covariance" else self.sd(first) * self.sd(second))

    def set_covariance(self, first: str, second: str, value: Value) -> None:
        if first != second:
            self.comovements[tuple(sorted((first, second)))] = ("covariance", value)
        elif value.number < 0:
            raise self.source.error(value.at, f"The variance of {first} is negative.")
        else:
            self.sds[first] = value._replace(number=value.number**0.5)
