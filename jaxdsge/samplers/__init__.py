"""Markov chains and sequential Monte Carlo. They run in `Block`s, on one host or on several."""

from jaxdsge.inference import Block, is_main_process, join_hosts

__all__ = ["Block", "is_main_process", "join_hosts"]
