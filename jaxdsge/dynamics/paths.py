"""The paths that a `Dynamics` gives, with the disturbances behind them."""

from typing import NamedTuple

from jaxdsge.arrays import Array, xp
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import EitherArray, first_failure, status_unless
from jaxdsge.status import Status


class Paths(NamedTuple):
    series: Array  # (time, series), without measurement errors
    disturbances: Disturbances
    states: Array  # of the last period, in the form of `disturbances.initial`
    spells: dict[str, Array]  # by time: when a constraint or a floor binds
    status: Array
    row: Array  # where it failed, or -1

    def failing_where(self, fails: EitherArray, status: Status) -> "Paths":
        """With this status in the first period that `fails`, unless it has failed already."""
        return self.failing_with(status_unless(~fails.any(), status), xp.argmax(fails))

    def failing_with(self, status: Array, row: Array | int) -> "Paths":
        """Unless it has failed already, or the status is OK."""
        row = xp.where((self.status == 0) & (status != 0), row, self.row)
        return self._replace(status=first_failure(self.status, status), row=row)

    def followed_by(self, later: "Paths") -> "Paths":
        done, more = len(self.series), len(later.series)
        spells = {}
        for name, example in (self.spells | later.spells).items():
            first, second = (xp.zeros((periods, *example.shape[1:])) for periods in (done, more))
            spells[name] = xp.concatenate([self.spells.get(name, first), later.spells.get(name, second)])
        shocks = xp.concatenate([self.disturbances.shocks, later.disturbances.shocks])
        return Paths(
            xp.concatenate([self.series, later.series]),
            self.disturbances._replace(shocks=shocks),
            later.states,
            spells,
            first_failure(self.status, later.status),
            xp.where(self.status != 0, self.row, done + later.row),
        )
