"""A log likelihood in two stages: the user's code up to the coefficients, and then the solver and filter."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from jaxdsge.arrays import Array
from jaxdsge.engine.tape import Tape

First = Callable[[Array], Any]
Second = Callable[[Any, Any, Array], Array]

# "likelihood" or "posterior" at a vector of the parameters; or the posterior at a point of the real line,
# without ("search") or with ("real") the Jacobian.
Kind = Literal["likelihood", "posterior", "search", "real"]
EngineArguments = tuple[Sequence[Any], Sequence[Any]]


class Stages(NamedTuple):
    """The log likelihood is `second(first(vector), data, wanted)`; unless `wanted`, any value will do.

    Both functions are hashable. A second stage that `is_ours` is a dataclass of plain data.
    """

    first: First
    second: Second
    data: object
    is_ours: bool
    jumps: bool = False  # whether the likelihood is smooth only piece by piece
    is_noisy: bool = False  # whether it is a random estimate, which has no gradient
    is_approximate: bool = False  # whether the host loops see only a rough stand-in for it

    @property
    def is_rough(self) -> bool:
        """Whether small differences of it can mislead."""
        return self.jumps or self.is_approximate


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
