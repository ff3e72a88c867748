"""Digests of everything that can change a compiled program, so that a kept one is never stale."""

import dataclasses
import functools
import hashlib
import os
import platform
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.tree_util import PyTreeDef

from jaxdsge.engine import library

# Settings of JAX that change what a function is traced to.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
)


def digest(*values: object) -> str:
    """Of plain data, and of the library, JAX and the processor that would compile it."""
    settings = [str(jax.config.values.get(name)) for name in _SETTINGS]
    total = hashlib.sha256()
    for word in _words((_installation(), library.in_use(), os.environ.get("XLA_FLAGS"), settings, values)):
        total.update(len(word).to_bytes(8, "little") + word)
    return total.hexdigest()


def _words(value: object) -> Iterator[bytes]:
    kind = type(value)
    yield f"{kind.__module__}.{kind.__qualname__}".encode()
    if isinstance(value, bytes | str):
        yield value if isinstance(value, bytes) else value.encode()
    elif value is None or isinstance(value, int | float | np.generic | np.dtype):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield from (repr((value.shape, value.dtype)).encode(), value.tobytes())
    elif isinstance(value, PyTreeDef):
        node = value.node_data()
        yield from _words((node and (node[0].__qualname__, node[1]), value.children()))
    elif isinstance(value, tuple | list):
        yield str(len(value)).encode()
        for entry in value:
            yield from _words(entry)
    elif isinstance(value, set | frozenset):
        yield from _words(sorted(list(_words(entry)) for entry in value))
    elif isinstance(value, Mapping):
        yield from _words(list(value.items()))
    elif dataclasses.is_dataclass(value) and kind.__module__.startswith("jaxdsge."):
        yield from _words([getattr(value, field.name) for field in dataclasses.fields(value)])
    else:
        # Above all a user's function, whose meaning no name or source text settles.
        raise TypeError(f"A {kind.__name__} is not plain data, so it cannot name a compiled program.")


@functools.cache
def _installation() -> tuple[str, ...]:
    device = jax.local_devices()[0]
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    return source_digest(), *versions, device.client.platform_version, device.device_kind, _processor()


def source_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Of the library's code itself: a version number would miss an edited copy."""
    total = hashlib.sha256()
    for path in sorted([*package.rglob("*.py")] or [*package.rglob("*.pyc")]):
        total.update(hashlib.sha256(path.read_bytes()).digest())
    return total.hexdigest()


def _processor() -> str:
    """The machines of a cluster share a home folder, but not always an instruction set."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
