"""`Model` and `params` to `Solution`, `StateSpace` and the log posterior."""

from jaxdsge.system.canonical import canonical_form
from jaxdsge.system.explanation import explain, roots
from jaxdsge.system.layout import state_names
from jaxdsge.system.levels import balanced_growth, steady_state
from jaxdsge.system.likelihood import log_likelihood, log_posterior, log_prior
from jaxdsge.system.solution import solve, state_space

__all__ = [
    "balanced_growth",
    "canonical_form",
    "explain",
    "log_likelihood",
    "log_posterior",
    "log_prior",
    "roots",
    "solve",
    "state_names",
    "state_space",
    "steady_state",
]
