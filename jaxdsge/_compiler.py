"""Shorter compilation in processes that are jaxdsge's own."""

import importlib.metadata
import os

_OPTION = "xla_cpu_use_fusion_emitters"


def prefer_quick_compilation() -> None:
    """Choose the CPU code generator of JAX 0.10 that compiles these programs about three times as fast.

    Call it before JAX computes anything. Importing jaxdsge does not: child processes inherit the flag, and
    other releases of JAX abort on it.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if importlib.metadata.version("jaxlib").startswith("0.10.") and _OPTION not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --{_OPTION}=false".strip()
