"""How the economy is seen: its series, their errors and dates, and what is known before the first."""

import dataclasses
import math
from collections.abc import Mapping

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.normal_forms import frozen
from jaxdsge.model.observables import Observable
from jaxdsge.model.periods import PANDAS_FREQUENCY, Frequency, to_period
from jaxdsge.model.signatures import Equations, Quantity


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ObservationPart:
    measurement: Equations | None
    pseudo_measurement: Equations | None
    measurement_errors: Mapping[str, Quantity]
    observation_trends: Mapping[str, Quantity]
    observable_starts: Mapping[str, pd.Period]
    series: tuple[Observable, ...]
    frequency: Frequency
    presample: int
    wide_start: float | None
    diffuse_start: bool
    demeaned: bool = False  # the series are observed less their sample means, and so are their trends
    states_frequency: bool = True  # a .mod file does not, and leaves it to the dates of the data

    def __post_init__(self) -> None:
        if self.frequency not in PANDAS_FREQUENCY:
            raise ModelError(unknown_name("frequency", self.frequency, PANDAS_FREQUENCY))
        vars(self).update(
            measurement_errors=frozen(self.measurement_errors),
            observation_trends=frozen(self.observation_trends),
            observable_starts=frozen(self.observable_starts, lambda date: to_period(date, self.frequency)),
            series=tuple(self.series),
            diffuse_start=bool(self.diffuse_start),
        )
        if not isinstance(self.presample, int) or self.presample < 0:
            raise ModelError(f"presample counts rows, so it cannot be {self.presample!r}.")
        if self.wide_start is not None and not 0 < self.wide_start < math.inf:
            raise ModelError(f"wide_start is a variance, so it cannot be {self.wide_start!r}. Try 1e6.")
        if self.wide_start is not None and self.diffuse_start:
            raise ModelError("wide_start and diffuse_start are two ways to start the filter. Give only one.")
        for series in self.series:
            series.span(self.frequency)  # refuses a frequency that is not lower
