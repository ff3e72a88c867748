"""Settings of XLA that one release of JAX needs. Both must be made before JAX computes anything."""

import importlib.metadata
import os

_FLAGS = {
    "--xla_cpu_use_fusion_emitters": "false",
    "--xla_backend_extra_options": "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer",
}


def _is_jax_0_10() -> bool:
    return importlib.metadata.version("jaxlib").startswith("0.10.")


def avoid_lapack_deadlock() -> None:
    """JAX 0.10's batched LAPACK calls wait for tasks in the very thread pool that they run in.

    A pool with no more threads than concurrent calls then hangs for ever, so ask for a larger one.
    """
    if _is_jax_0_10():
        os.environ.setdefault("PJRT_NPROC", str(12 + 4 * (os.cpu_count() or 1)))


def prefer_quick_compilation() -> None:
    """Halve JAX 0.10's time to compile these programs of many small kernels, which run no slower for it.

    A flag that the user has set stays. Importing jaxdsge does not call this: the flags reach all other JAX
    code and child processes, and later releases abort on the first of them.
    """
    if _is_jax_0_10():
        given = os.environ.get("XLA_FLAGS", "")
        added = [f"{flag}={value}" for flag, value in _FLAGS.items() if flag not in given]
        os.environ["XLA_FLAGS"] = " ".join([given, *added]).strip()
