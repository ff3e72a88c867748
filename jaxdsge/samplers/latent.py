"""What chains need of unknowns that are drawn between their steps, not moved along with the parameters."""

from typing import Protocol

import numpy as np

from jaxdsge.samplers.compiled import CompiledDensity


class Latent(Protocol):
    """Each chain carries a vector, its `state`. The chains' own target is the posterior given that state."""

    names: list[str]  # of all free parameters, whether in the target or in the state
    first_state: np.ndarray
    info: dict[str, float]

    def density(self, state: np.ndarray) -> CompiledDensity: ...

    def sweep(
        self, rng: np.random.Generator, vector: np.ndarray, height: float, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Moves that keep the joint posterior, from the target's parameters and their log posterior."""

    def described(
        self, vectors: np.ndarray, heights: np.ndarray, states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """(chain, draw, ...): all free parameters, the joint log posterior, and what else is to be kept."""
