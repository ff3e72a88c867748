"""Settings of XLA, which must be made before JAX computes anything. One that the user has made stays."""

import importlib.metadata
import os

_OPTIONS_FLAG = "--xla_backend_extra_options"
# XLA ignores an option here that it does not know, whereas an unknown flag would abort the process.
_QUICK = (
    "xla_cpu_disable_new_fusion_emitters",
    "xla_cpu_disable_loop_unrolling",
    "xla_cpu_disable_slp_vectorizer",
)


def avoid_lapack_deadlock() -> None:
    """JAX 0.10's batched LAPACK calls wait for tasks in the very thread pool that they run in.

    A pool with no more threads than concurrent calls then hangs for ever, so ask for a larger one.
    """
    if importlib.metadata.version("jaxlib").startswith("0.10."):
        os.environ.setdefault("PJRT_NPROC", str(12 + 4 * (os.cpu_count() or 1)))


def prefer_quick_compilation() -> None:
    """Skip optimisations that cost much time in these programs of many small kernels, and gain none."""
    given = os.environ.get("XLA_FLAGS", "")
    # Without a leading dash, XLA reads the variable as the name of a file of flags.
    if _OPTIONS_FLAG not in given and given.lstrip()[:1] in ("", "-"):
        os.environ["XLA_FLAGS"] = f"{given} {_OPTIONS_FLAG}={','.join(_QUICK)}".strip()
