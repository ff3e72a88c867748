"""What needs only a log density: its evaluation, its modes, and posteriors with their diagnostics."""

from jaxdsge.inference.optimise.mode import Mode
from jaxdsge.inference.parallel.devices import is_main_process, use_cpu_cores
from jaxdsge.inference.parallel.hosts import join_hosts
from jaxdsge.inference.posterior.estimates import Estimate
from jaxdsge.inference.posterior.posterior import Posterior
from jaxdsge.inference.settings import Block, Sampling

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
