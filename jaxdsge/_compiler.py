"""Shorter compilation in processes that are jaxdsge's own."""

import importlib.metadata
import os

_FLAGS = {
    "--xla_cpu_use_fusion_emitters": "false",
    "--xla_backend_extra_options": "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer",
}


def prefer_quick_compilation() -> None:
    """Halve JAX 0.10's time to compile these programs of many small kernels, which run no slower for it.

    Call it before JAX computes anything; a flag that the user has set stays. Importing jaxdsge does not
    call it: the flags reach all other JAX code and child processes, and later releases abort on the first.
    """
    if importlib.metadata.version("jaxlib").startswith("0.10."):
        given = os.environ.get("XLA_FLAGS", "")
        added = [f"{flag}={value}" for flag, value in _FLAGS.items() if flag not in given]
        os.environ["XLA_FLAGS"] = " ".join([given, *added]).strip()
