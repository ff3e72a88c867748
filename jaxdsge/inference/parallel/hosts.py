"""Joining the processes of a run on several machines."""

import os
import re
import socket
import sys
from typing import Any

from jaxdsge.checks import whole_number
from jaxdsge.compiler.settings import size_thread_pool
from jaxdsge.errors import JaxdsgeError
from jaxdsge.lazy_jax import jax, jax_is_loaded

_FIRST_PORT, _PORTS = 61_440, 4096  # above those that Linux hands out by itself
_STEPS_APART = 97  # between the ports of neighbouring jobs, which often share a node


def join_hosts(
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
    *,
    timeout: int = 300,
) -> bool:
    """Join the other processes of a run on several machines. Call it before JAX computes anything.

    Nothing joins unless you call it. Without arguments it joins a Slurm step of several tasks, unless it runs
    in a terminal. Process 0 listens only on the coordinator's address, and each process only on the address
    from which it reaches that one.

    Args:
        coordinator: the "host:port" of process 0. Under Slurm it is by default the step's first node, with a
            port of the step's own.
        processes: how many there are. 1 always means to run alone.
        process_id: this one's number, from 0.
        timeout: the seconds to wait for the others at the start. A process that dies ends the rest within a
            third of that.

    Returns:
        Whether there are other processes.
    """
    if jax_is_loaded() and jax.distributed.is_initialized():
        return jax.process_count() > 1
    whole_number("The timeout", timeout, 1, 10**6)
    if processes is not None:
        whole_number("The number of processes", processes, 1, 100_000)
    if process_id is not None:
        whole_number("The process id", process_id, 0, (processes or 100_000) - 1)
    host, _, port = (coordinator or "").rpartition(":")
    if coordinator is not None and not (host and port.isdecimal() and 0 < int(port) < 65_536):
        raise JaxdsgeError(f"The coordinator {coordinator!r} must have the form host:port.")
    given, tasks = [value is not None for value in (coordinator, processes, process_id)], slurm_tasks()
    if processes == 1 or (tasks == 1 and not any(given)):
        return False
    if tasks == 1 and not all(given):
        raise JaxdsgeError("Outside Slurm, give the coordinator, the number of processes and the process id.")
    if not any(given) and any(map(os.isatty, (0, 1, 2))):
        # In a shell from `srun --pty`, the step's other tasks are not running this program.
        _say(f"Running alone, since this is a terminal. To use all {tasks} Slurm tasks, start with srun.")
        return False
    coordinator, processes = coordinator or _slurm_coordinator(), processes or tasks
    process_id = _slurm_number("SLURM_PROCID") if process_id is None else process_id
    _say(f"Waiting up to {timeout} s for all {processes} processes to start, at {coordinator}.")
    cpu_devices = jax.config.values["jax_num_cpu_devices"]  # negative unless chosen
    size_thread_pool(cpu_devices if cpu_devices > 0 else None, several_hosts=True)
    # A launcher numbers its tasks on each node, and each task takes the GPU of that number.
    on_node = os.environ.get("SLURM_LOCALID") or os.environ.get("OMPI_COMM_WORLD_LOCAL_RANK")
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            local_device_ids=[int(on_node)] if on_node and "JAX_LOCAL_DEVICE_IDS" not in os.environ else None,
            cluster_detection_method="deactivate",
            initialization_timeout=timeout,
            heartbeat_timeout_seconds=max(timeout // 3, 5),
            coordinator_bind_address=coordinator,
        )
        _exchange_on(_own_address(coordinator, process_id))
    except (RuntimeError, OSError) as error:
        raise JaxdsgeError(f"Could not join the other processes at {coordinator}: {error}") from None
    # Under JAX 0.12, processes that read compiled code from a cache can wait for each other for ever.
    jax.config.update("jax_enable_compilation_cache", False)
    return jax.process_count() > 1


def _own_address(coordinator: str, process_id: int) -> str:
    """The one from which the coordinator is reached. Connecting a datagram socket sends nothing."""
    host, _, port = coordinator.rpartition(":")
    found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)
    family, kind, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    if process_id == 0:
        return str(address[0])
    with socket.socket(family, kind) as route:
        route.connect(address)
        return route.getsockname()[0]


def _exchange_on(address: str) -> None:
    """CPUs exchange arrays through Gloo, which left alone listens wherever the machine's name points."""
    from jax._src import distributed, xla_bridge
    from jax._src.lib import _jax

    def client() -> Any:
        gloo = _jax.make_gloo_tcp_collectives(distributed.global_state.client, hostname=address)  # type: ignore[arg-type]
        return xla_bridge.make_cpu_client(gloo)

    if jax.config.values["jax_cpu_collectives_implementation"] == "gloo":
        xla_bridge.register_backend_factory("cpu", client, fail_quietly=False)


def slurm_tasks() -> int:
    """The tasks of the Slurm step that this process is in; 1 outside any."""
    if "SLURM_STEP_NODELIST" not in os.environ:
        return 1
    # The shell of `salloc` is a step of one task in a job of several.
    return int(os.environ.get("SLURM_STEP_NUM_TASKS") or os.environ.get("SLURM_NTASKS") or 1)


def _slurm_coordinator() -> str:
    # A list such as rack[1-2]node[03-07,09],other starts with rack1node03.
    first = re.sub(r"\[(\d+)[^\]]*\]", r"\1", os.environ["SLURM_STEP_NODELIST"]).partition(",")[0]
    number = _STEPS_APART * _slurm_number("SLURM_JOB_ID") + _slurm_number("SLURM_STEP_ID")
    return f"{first}:{_FIRST_PORT + number % _PORTS}"


def _slurm_number(name: str) -> int:
    if not (text := os.environ.get(name, "")).isdecimal():
        raise JaxdsgeError(f"Slurm has not set {name}. Give the coordinator and the process id yourself.")
    return int(text)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
