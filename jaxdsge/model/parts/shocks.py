"""What moves the economy: the shocks' sizes, their correlations, and how the sizes change over time."""

import dataclasses
from collections.abc import Mapping

from jaxdsge.errors import ModelError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.normal_forms import frozen, names_in
from jaxdsge.model.periods import Frequency, to_period
from jaxdsge.model.scales import Scale
from jaxdsge.model.signatures import Quantity


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ShocksPart:
    shock_sds: Mapping[str, Quantity]
    correlations: Mapping[tuple[str, str], Quantity]
    shock_starts: Mapping[str, pd.Period]
    scales: tuple[Scale, ...]
    student_t: tuple[str, ...]
    stochastic_volatility: tuple[str, ...]
    shock_groups: Mapping[str, tuple[str, ...]]
    # The levels at which the model is solved, for shocks such as a .mod file's varexo_det. The rest are zero.
    shock_levels: Mapping[str, float] = dataclasses.field(default_factory=dict)
    frequency: dataclasses.InitVar[Frequency]

    def __post_init__(self, frequency: Frequency) -> None:
        if not isinstance(self.shock_sds, Mapping) or not self.shock_sds:
            raise ModelError(
                "shocks must give each shock's standard deviation, as in {'e': 'sigma'} or {'e': 1}."
            )
        vars(self).update(
            shock_sds=frozen(self.shock_sds),
            correlations=frozen(self.correlations),
            shock_starts=frozen(self.shock_starts, lambda date: to_period(date, frequency)),
            scales=tuple(self.scales),
            student_t=names_in(self.student_t),
            stochastic_volatility=names_in(self.stochastic_volatility),
            shock_groups=frozen(self.shock_groups, names_in),
            shock_levels=frozen(self.shock_levels),
        )
