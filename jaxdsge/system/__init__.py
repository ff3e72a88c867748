"""`Model` and `params` to `Solution`, `StateSpace` and the log posterior."""

from jaxdsge.system.canonical import canonical_form
from jaxdsge.system.explanation import explain, roots
from jaxdsge.system.layout import state_names
from jaxdsge.system.likelihood import log_likelihood, log_posterior, log_prior
from jaxdsge.system.solution import DatedSystem, dated_system, solve, state_space, steady_state

__all__ = [
    "DatedSystem",
    "canonical_form",
    "dated_system",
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
