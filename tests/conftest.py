import gc
import importlib.metadata
import os
import socket
import tempfile
from pathlib import Path

# The suite's time is mostly compilation, and its workers share the cores.
_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if importlib.metadata.version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it has dropped
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"  # the older ones take a third of the time
os.environ.setdefault("XLA_FLAGS", _FLAGS)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
# No test may reach a real host or the user's own cache.
_CLOSED = socket.socket()  # bound but not listening, so that it refuses every connection
_CLOSED.bind(("127.0.0.1", 0))
for address in ("DOWNLOAD_URL", "FRED_API_URL", "FRED_CSV_URL"):
    os.environ[f"JAXDSGE_{address}"] = f"http://127.0.0.1:{_CLOSED.getsockname()[1]}"
_CACHE = tempfile.TemporaryDirectory(prefix="jaxdsge-tests-", ignore_cleanup_errors=True)
os.environ["JAXDSGE_CACHE"] = _CACHE.name

import hypothesis
import pytest

import jaxdsge  # noqa: F401  (its settings must precede JAX's first computation)
from jaxdsge.arrays import batching
from jaxdsge.lazy_jax import jax_is_loaded

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_collection_finish():
    """Modules and JAX's traces live long, so Python's search for cycles would keep going over them."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


def refuse_one_by_one(*_):
    raise AssertionError("Code under `vmap` asks for a member's own value, which makes draws slow.")


@pytest.fixture(autouse=True)
def whole_batches(monkeypatch):
    monkeypatch.setattr(batching, "one_by_one", refuse_one_by_one)


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """Each compiled program holds memory maps, of which Linux allows a process 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True, scope="module")
def no_cache_from_an_earlier_command():
    """A command turns on JAX's cache on disk for its process. Every runtime then compiles for itself."""
    if jax_is_loaded():
        import jax
        from jax.experimental.compilation_cache import compilation_cache

        if (jax.config.jax_compilation_cache_dir or "").startswith(_CACHE.name):
            compilation_cache.set_cache_dir(None)
            compilation_cache.reset_cache()


@pytest.fixture
def compilations():
    """The names of all that XLA compiles from now on, single operations included."""
    import jax

    names = []

    def listen(event, seconds, **about):
        if event.endswith("backend_compile_duration"):
            names.append(about["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="session")
def reference():
    """The folder of real data and expected values, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "reference"
    folder = Path(os.environ.get("JAXDSGE_REFERENCE", default))
    if not folder.is_dir():
        reason = f"no reference folder at {folder}; point JAXDSGE_REFERENCE to it"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder
