"""What every forecast has, with or without a scenario: its periods, its floor, and what it shows."""

from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.announcements import foreseeing
from jaxdsge.analysis.conditions import search_fault
from jaxdsge.analysis.floors import FloorChoice, chosen_floor, floor_fault
from jaxdsge.analysis.result import Axis, axis, date_axis, spell_axes
from jaxdsge.analysis.series import Names, Population, Selection, Units
from jaxdsge.arrays import Array
from jaxdsge.dynamics.kinds import kind_of
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DataLike, Model, PolicyRate


class RateFloor(NamedTuple):
    rate: PolicyRate | None
    is_foreseen: bool  # then it is the model's last constraint, and has no part in history
    surprises: np.ndarray  # for each shock, whether it is drawn; anticipated policy shocks are not

    @classmethod
    def of(cls, model: Model, floor: FloorChoice, is_foreseen: bool) -> "RateFloor":
        rate = chosen_floor(model, floor)
        if is_foreseen and rate is None:
            raise JaxdsgeError(
                "foreseen describes a floor that is not yet one of the model's constraints. Leave it out, or "
                "give one, as in floor=PolicyRate(observable, shock)."
            )
        news = [name for each in (model.policy_rate, rate) if each for name in each.anticipated]
        return cls(rate, is_foreseen, np.array([name not in news for name in model.shocks]))

    def imposed_on(self, model: Model) -> Model:
        return model.with_lower_bound(self.rate) if self.rate and self.is_foreseen else model


class View(NamedTuple):
    """The arguments of `forecast` that say what to show."""

    history: int
    series: Names
    units: Units
    deviations: bool
    population: Population


class Frame(NamedTuple):
    model: Model
    data: DataLike
    horizon: int
    floor: RateFloor
    view: View

    def shown(self, announced: bool | tuple[str, ...] = False) -> Selection:
        view = self.view
        return foreseeing(Selection.of(self.model, view.series, view.units, view.deviations), announced)

    def sample_of(self, model: Model) -> Sample:
        if self.data is None:
            return Sample.without_data(model, self.horizon).replace(deviations=self.view.deviations)
        sample = Sample.of(model, self.data, self.horizon)
        return sample.replace(deviations=self.view.deviations, slack_history=self.floor.is_foreseen)

    def first_shown(self, sample: Sample) -> int:
        return max(self.model.presample, sample.past - self.view.history) if sample.past else 0

    def axes(self, shown: Selection, earlier: pd.Index, later: pd.Index) -> dict[str, tuple[Axis, ...]]:
        time, per_capita = date_axis(later), self.view.population is None
        axes = shown.axes(time, per_capita=per_capita) | {"shocks": (time, axis("shock", shown.model.shocks))}
        axes |= shown.axes(date_axis(earlier, "history_"), suffix="_history", per_capita=per_capita)
        return axes | spell_axes(shown.model, time) | ({"floor_binds": (time,)} if self.floor.rate else {})

    @property
    def attrs(self) -> dict[str, Any]:
        floor = {"floor": float(self.floor.rate.floor)} if self.floor.rate else {}
        return {"units": self.view.units, "horizon": self.horizon} | floor

    def fault(self, status: int, period: str, is_conditioned: bool) -> str | None:
        """Words for a failure in this period that is not that of one condition."""
        own = kind_of(self.model).failure(self.model, status, period)
        return own or search_fault(status) or floor_fault(self.floor.rate, status, period, is_conditioned)


def by_period(paths: Paths, is_foreseen: bool) -> dict[str, Array]:
    """The shocks, and when constraints and the floor bind."""
    arrays = paths.spells | {"shocks": paths.disturbances.shocks}
    return arrays | {"floor_binds": paths.spells["binds"][:, -1]} if is_foreseen else arrays
