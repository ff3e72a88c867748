"""Dynare's occbin_constraints as a model's constraints."""

import dataclasses
from typing import TYPE_CHECKING, Any

from jaxdsge.dynare import settings
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.syntax import Node
from jaxdsge.model.constraints import HORIZON, MAX_HORIZON, Constraint
from jaxdsge.model.expression import Condition
from jaxdsge.model.filtering import Filtering
from jaxdsge.model.namespaces import Namespace

if TYPE_CHECKING:
    from jaxdsge.dynare.equations import Equations


@dataclasses.dataclass(frozen=True)
class _Alternative:
    equations: "Equations"
    binding: frozenset[str]

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> dict[str, Any]:
        return self.equations.while_binding(self.binding, p, x, e)

    def given(self, binding: frozenset[str]) -> "_Alternative":
        return _Alternative(self.equations, binding)


@dataclasses.dataclass(frozen=True)
class _Test:
    equations: "Equations"
    comparison: Node

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> Condition:
        return self.equations.compared(self.comparison, p, x, e)


def constraint_arguments(file: ModFile, equations: "Equations") -> dict[str, Any]:
    """What the file adds to those of `Model`."""
    if not file.constraints:
        return {}
    lengths = [
        settings.whole_number(file, f"{use}_check_ahead_periods") or 0 for use in ("simul", "likelihood")
    ]
    horizon = min(max(HORIZON, *lengths) + 1, MAX_HORIZON)
    constraints = [
        Constraint(
            name,
            _Alternative(equations, frozenset([name])),
            _Test(equations, tests["bind"]),
            _Test(equations, tests["relax"]) if "relax" in tests else None,
            horizon,
        )
        for name, tests in file.constraints.items()
        if "bind" in tests  # its lack is reported
    ]
    for name in (name for name in file.settings if name.endswith("_periodic_solution")):
        text = f"{name} is not applied: a cycle between sequences of regimes is reported, and never accepted"
        file.notes.append(Note(file.settings[name].at, text, True))
    kind = "inversion" if file.is_set("likelihood_inversion_filter") else None
    filtering = Filtering(kind, opens_slack=True, starts_slack=file.is_set("filter_use_relaxation"))  # type: ignore[arg-type]
    return {"constraints": constraints, "filtering": filtering}
