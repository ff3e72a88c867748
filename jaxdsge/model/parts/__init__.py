"""The four parts of a `Model`. Each puts its own declarations in their normal form, and checks them.

What one part must agree on with another is checked in `model/declarations.py`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxdsge.model.parts.approximation import ApproximationPart
from jaxdsge.model.parts.equations import EquationsPart
from jaxdsge.model.parts.observation import ObservationPart
from jaxdsge.model.parts.shocks import ShocksPart

__all__ = ["ApproximationPart", "EquationsPart", "ObservationPart", "Parts", "ShocksPart"]


class Parts(NamedTuple):
    equations: EquationsPart
    observation: ObservationPart
    shocks: ShocksPart
    approximation: ApproximationPart

    @classmethod
    def of(cls, declared: Mapping[str, Any]) -> "Parts":
        """Each part takes the declarations that it names. The later ones rely on the earlier ones' checks."""

        def built(kind: Any) -> Any:
            return kind(**{name: declared[name] for name in kind.__dataclass_fields__ if name in declared})

        return cls(*map(built, (EquationsPart, ObservationPart, ShocksPart, ApproximationPart)))

    def declarations(self) -> dict[str, Any]:
        return {name: value for part in self for name, value in vars(part).items()}
