from .density import log_likelihood, log_posterior, log_prior
from .explanation import explain, roots

__all__ = ["explain", "log_likelihood", "log_posterior", "log_prior", "roots"]
