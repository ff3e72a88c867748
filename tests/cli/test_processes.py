"""The command in real processes, which are really killed."""

import contextlib
import os
import resource
import signal
import socket
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.cli import COMMANDS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")
MH = ("--method", "mh", "--warmup", "80", "--draws", "1500", "--block-size", "10")


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module")
def start(files, cache):
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    environment.update(JAXDSGE_CACHE=str(cache), JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    started = []

    def start(out, *words, cores=2):
        model = [files / "tiny.py", "--data", files / "tiny.csv", "--out", out, "--cores", cores]
        command = [sys.executable, "-m", "jaxdsge", "estimate", *map(str, model), "--no-figures", *words]
        started.append(
            subprocess.Popen(
                command,
                env=environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                # A background job's children inherit an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def finish(process, status=0):
    out, errors = process.communicate(timeout=200)
    assert process.returncode == status and "Traceback" not in errors, errors
    return out + errors


def status_of(posterior):
    return 0 if posterior.converged else 3


def wait_for(process, out, pattern):
    while not any(out.glob(f"output_data/*/*/estimate/work/*/{pattern}")):
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)


@pytest.fixture(scope="module")
def unbroken(start, tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    process = start(out, *MH)
    printed, errors = process.communicate(timeout=200)
    assert "Posterior of tiny by MH" in printed, errors
    posterior = jd.load_posterior(out)
    assert process.returncode == status_of(posterior)
    return posterior


@pytest.mark.slow
def test_a_run_survives_kill_interrupt_and_a_full_disk(start, unbroken, cache, tmp_path):
    process = start(tmp_path, *MH)
    wait_for(process, tmp_path, "block_000005.h5")
    process.send_signal(signal.SIGSTOP)
    assert "Another process is writing" in finish(start(tmp_path, *MH, "--resume"), 1)
    process.kill()
    process.wait()
    with pytest.warns(jd.JaxdsgeWarning, match="unfinished"):
        part = jd.load_posterior(tmp_path).to_array()
    assert 50 <= part.shape[1] < 1500
    np.testing.assert_array_equal(part, unbroken.to_array()[:, : part.shape[1]])

    process = start(tmp_path, *MH, "--resume")
    wait_for(process, tmp_path, "block_000060.h5")
    process.send_signal(signal.SIGINT)
    assert "finished blocks are kept" in finish(process, 130)

    # Blocks fit under this limit but the whole run does not, so a write fails half way, as on a full disk.
    process = start(tmp_path, *MH, "--resume")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    assert "Cannot write" in finish(process, 1)

    finish(start(tmp_path, *MH, "--resume"), status_of(unbroken))
    resumed = jd.load_posterior(tmp_path)
    np.testing.assert_array_equal(resumed.to_array(), unbroken.to_array())
    np.testing.assert_array_equal(resumed.log_posterior, unbroken.log_posterior)
    assert resumed.info == unbroken.info
    assert not [*tmp_path.rglob("block_*"), *tmp_path.rglob("*.partial")]
    assert not [path for path in cache.rglob("*") if path.is_file()]  # nothing was compiled


@pytest.mark.slow
def test_two_hosts_write_one_run_and_resume_after_one_dies(start, unbroken, tmp_path):
    def pair(*words):
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        shared = ("--coordinator", address, "--processes", "2", "--host-timeout", "30", *MH, *words)
        # The second has a folder of its own, as on a host that shares no disk.
        return [start(tmp_path / str(n), *shared, "--process-id", str(n), cores=1) for n in range(2)]

    main, other = pair()
    wait_for(main, tmp_path / "0", "block_000005.h5")
    other.kill()
    with contextlib.suppress(subprocess.TimeoutExpired):
        main.communicate(timeout=90)
    assert main.returncode not in (None, 0)
    with h5py.File(next(tmp_path.rglob("raw/posterior*.h5"))) as file:
        assert not file.attrs["finished"]
    printed = [finish(process, status_of(unbroken)) for process in pair("--resume")]
    assert "Resuming" in printed[0] and "Posterior of" in printed[0] and "Posterior of" not in printed[1]
    assert not (tmp_path / "1").exists()
    np.testing.assert_array_equal(jd.load_posterior(tmp_path / "0").to_array(), unbroken.to_array())


def test_help_needs_no_jax():
    script = f"""
import contextlib, sys
from jaxdsge.cli import main
for words in [[], *([name] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
assert not {{"jax", "pandas", "h5py", "matplotlib"}} & set(sys.modules)
"""
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert shown.returncode == 0 and shown.stdout.count("usage:") == len(COMMANDS) + 1, shown.stderr
