"""JAX, imported only when it is used. That takes longer than most results do."""

import importlib
import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

_waiting: list[Callable[[], object]] = []
_is_loaded = "jax" in sys.modules


def jax_is_loaded() -> bool:
    return _is_loaded


def when_jax_loads(action: Callable[[], object]) -> None:
    """Do this as soon as anyone has imported JAX, so that a user's `jax.jit` finds all in place."""
    if _is_loaded:
        action()
    else:
        _waiting.append(action)


class _Watcher:
    """Leaves the import of JAX to the usual finders, and acts when it is over."""

    is_asking = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name != "jax" or self.is_asking:
            return None
        self.is_asking = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.is_asking = False
        if spec is not None:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: _run_then_act(execute, module)
        return spec


def _run_then_act(execute: Callable[[ModuleType], None], module: ModuleType) -> None:
    global _is_loaded
    execute(module)
    while _waiting:
        _waiting.pop(0)()
    _is_loaded = True


class Deferred:
    """A module that is imported when something of it is first asked for."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._module: ModuleType | None = None

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__") and attribute != "__version__":  # inspection is no use of it
            raise AttributeError(attribute)
        # No `cached_property`: its lock, held during an import, could wait for another thread's for ever.
        self._module = self._module or importlib.import_module(self._name)
        if hasattr(self._module, attribute):
            return getattr(self._module, attribute)
        return importlib.import_module(f"{self._name}.{attribute}")


if not _is_loaded:
    sys.meta_path.insert(0, _Watcher())

if TYPE_CHECKING:
    import jax
    from jax import lax
else:
    jax, lax = Deferred("jax"), Deferred("jax.lax")

__all__ = ["jax", "jax_is_loaded", "lax", "when_jax_loads"]
