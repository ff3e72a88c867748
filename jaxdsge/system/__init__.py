"""`Model` and `params` to matrices, and their solution."""

from jaxdsge.system.canonical import canonical_form
from jaxdsge.system.layout import state_names
from jaxdsge.system.levels import balanced_growth, steady_state
from jaxdsge.system.solution import state_space

__all__ = [
    "balanced_growth",
    "canonical_form",
    "state_names",
    "state_space",
    "steady_state",
]
