"""The economy: its variables and parameters, and the equations that hold at each date."""

import dataclasses
from collections.abc import Mapping

from jaxdsge.errors import ModelError
from jaxdsge.model.constraints import Constraint, check_constraints
from jaxdsge.model.normal_forms import frozen, names_in, require_distinct
from jaxdsge.model.observables import PolicyRate
from jaxdsge.model.parameters import DerivedValue, Parameter
from jaxdsge.model.regimes import Regime
from jaxdsge.model.signatures import Derived, Equations, Levels

MAX_VARIABLES = 2000


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class EquationsPart:
    variables: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    equations: Equations
    derived: Derived | None
    derived_values: tuple[DerivedValue, ...]
    steady_state: Levels | None
    steady_state_guess: Levels | Mapping[str, float] | None
    regimes: tuple[Regime, ...]
    constraints: tuple[Constraint, ...]
    policy_rate: PolicyRate | None
    # By free parameter, a calibration that is not its `value`, from which searches start.
    calibration: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        reported, guess = self.derived_values, self.steady_state_guess
        vars(self).update(
            variables=names_in(self.variables),
            parameters=tuple(self.parameters),
            derived_values=(reported,) if isinstance(reported, DerivedValue) else tuple(reported),
            steady_state_guess=frozen(guess) if isinstance(guess, Mapping) else guess,
            regimes=tuple(self.regimes),
            constraints=tuple(self.constraints),
            calibration=frozen(self.calibration),
        )
        if not all(isinstance(parameter, Parameter) for parameter in self.parameters):
            raise ModelError("parameters must be a list of jaxdsge.Parameter(name, value, prior).")
        if not all(isinstance(value, DerivedValue) for value in self.derived_values):
            raise ModelError("derived_values must be a list of jaxdsge.DerivedValue(name, description, tex).")
        if not 0 < len(self.variables) <= MAX_VARIABLES:
            raise ModelError(f"A model has 1 to {MAX_VARIABLES} variables, not {len(self.variables)}.")
        require_distinct(parameter.name for parameter in self.parameters)
        require_distinct(value.name for value in self.derived_values)
        check_constraints(self.constraints)
