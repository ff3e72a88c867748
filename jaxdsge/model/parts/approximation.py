"""How the equations are solved and the likelihood is computed."""

import dataclasses
from collections.abc import Sequence

from jaxdsge.checks import whole_number
from jaxdsge.model.filtering import Filtering, check_filtering
from jaxdsge.model.normal_forms import names_in


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ApproximationPart:
    order: int
    filtering: Filtering
    log_variables: tuple[str, ...]
    # What the model was written with, and so what its name stands for. `with_order` and `with_filter` depart
    # from these.
    own_order: int
    own_filtering: Filtering
    drops_constraints: bool = False  # it stands in for a model that has some
    variables: dataclasses.InitVar[str | Sequence[str]]

    def __post_init__(self, variables: str | Sequence[str]) -> None:
        in_logs: bool | str | Sequence[str] = self.log_variables
        if isinstance(in_logs, bool):
            in_logs = variables if in_logs else ()
        vars(self).update(
            log_variables=names_in(in_logs),
            filtering=self.filtering or Filtering(),
            own_filtering=self.own_filtering or Filtering(),
        )
        whole_number("order", self.order, 1, 3)
        check_filtering(self.filtering)
