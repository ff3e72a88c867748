"""What the engine can run of a likelihood's `Stages`."""

from collections.abc import Sequence
from typing import Any, Literal, Protocol, runtime_checkable

from jaxdsge.engine.tape import Tape

# "likelihood" or "posterior" at a vector of the parameters; or the posterior at a point of the real line,
# without ("search") or with ("real") the Jacobian.
Kind = Literal["likelihood", "posterior", "search", "real"]
EngineArguments = tuple[Sequence[Any], Sequence[Any]]


@runtime_checkable
class EngineStage(Protocol):
    """A second stage that the engine may be able to run whole."""

    def engine_arguments(self, coefficients: Any, data: Any) -> EngineArguments | None:
        """Those of the model and those of the data, from the coefficients' shapes. None if it cannot."""


@runtime_checkable
class TapeStage(Protocol):
    """A second stage that takes the parameters themselves, and that a tape may hold whole."""

    def tape(self, size: int, data: Any) -> Tape | None:
        """From a vector of this size to the log likelihood of these data. None if XLA must compile it."""
