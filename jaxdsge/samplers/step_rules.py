"""What the samplers' steps have in common, whether NumPy takes them or JAX."""

from types import ModuleType
from typing import Any, NamedTuple

# Rises in a trajectory's energy. Past the first it has diverged. Past the second, one that then meets a point
# without a posterior has blown up, and has not merely run into an edge.
DIVERGENCE, BLOW_UP = 1000.0, 25.0


class Stats(NamedTuple):
    acceptance: Any
    evaluations: Any
    diverging: Any
    impossible: Any  # proposals without a finite posterior, as beyond the edge of determinacy


def leapfrog_count(average: Any, index: Any, max_depth: int, xp: ModuleType) -> Any:
    """The golden ratio varies the length evenly, and alike for all chains, against resonance."""
    return xp.clip(xp.round(average * (0.5 + (index * 0.6180339887498949) % 1)), 1, 2**max_depth)


def tuning_gain(steps: Any) -> Any:
    return 2 / (steps + 4.0) ** 0.6
