"""Modes, samplers and marginal likelihoods, given only a log density and parameter declarations."""

from jaxdsge.inference.devices import is_main_process, join_hosts, use_cpu_cores
from jaxdsge.inference.mode import Mode
from jaxdsge.inference.posterior import Posterior
from jaxdsge.inference.settings import Block, Sampling

__all__ = ["Block", "Mode", "Posterior", "Sampling", "is_main_process", "join_hosts", "use_cpu_cores"]
