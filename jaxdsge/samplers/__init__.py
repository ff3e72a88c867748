"""Modes, samplers and marginal likelihoods, given only a log density and parameter declarations."""

from jaxdsge.samplers.devices import is_main_process, use_cpu_cores
from jaxdsge.samplers.estimates import Estimate
from jaxdsge.samplers.hosts import join_hosts
from jaxdsge.samplers.mode import Mode
from jaxdsge.samplers.posterior import Posterior
from jaxdsge.samplers.settings import Block, Sampling

__all__ = [
    "Block",
    "Estimate",
    "Mode",
    "Posterior",
    "Sampling",
    "is_main_process",
    "join_hosts",
    "use_cpu_cores",
]
