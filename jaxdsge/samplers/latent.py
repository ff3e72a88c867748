"""What chains need of unknowns that are drawn between their steps, not moved along with the parameters."""

from typing import Protocol, runtime_checkable

import numpy as np

from jaxdsge.inference.density.compiled import CompiledDensity


class Latent(Protocol):
    """Each chain carries a vector, its `state`. The chains' own target is the posterior given that state."""

    names: list[str]  # of all free parameters, whether in the target or in the state
    first_state: np.ndarray
    info: dict[str, float]

    def density(self, state: np.ndarray) -> CompiledDensity: ...

    def sweep(
        self, rng: np.random.Generator, vector: np.ndarray, log_posterior: float, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Moves that keep the joint posterior, from the target's parameters and their log posterior."""

    def described(
        self, vectors: np.ndarray, log_posteriors: np.ndarray, states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """(chain, draw, ...): all free parameters, the joint log posterior, and what else is to be kept."""


@runtime_checkable
class PortableLatent(Latent, Protocol):
    """Unknowns that can go along with a jump. The run's `Target` then has them roughly integrated out."""

    def carried(self, state: np.ndarray, origin: np.ndarray, to: np.ndarray) -> tuple[np.ndarray, float]:
        """The state that suits the parameters `to` as `state` suits `origin`, and the gain in its log prior.

        The gain includes the log Jacobian, and is NaN if there is no such state. The way back undoes it.
        """


def holds_chains_in_place(latent: Latent | None) -> bool:
    """Then each chain has a density of its own, whose values and peaks say nothing of the others'."""
    return latent is not None and not isinstance(latent, PortableLatent)
