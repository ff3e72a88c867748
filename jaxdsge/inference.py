"""The name under which release 0.1 offered these parts of `jaxdsge.samplers`."""

from jaxdsge.samplers import Block, Mode, Posterior, Sampling, is_main_process, join_hosts, use_cpu_cores

__all__ = ["Block", "Mode", "Posterior", "Sampling", "is_main_process", "join_hosts", "use_cpu_cores"]
