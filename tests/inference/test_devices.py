import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxdsge as jd
from benchmarks.calibration import MODEL
from jaxdsge.estimation.density import target_of
from jaxdsge.inference import join_hosts
from jaxdsge.inference.parallel import hosts
from tests.inference import worker
from tests.samplers.programs import program

METHODS = ["nuts", "hmc", "mh", "smc"]
SERIES = np.random.default_rng(0).normal(size=(20, 1))


@pytest.mark.slow
def test_two_hosts_of_two_devices_draw_what_one_device_draws(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        coordinator = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "-m", "tests.inference.worker"]
    options = {"cwd": Path(__file__).parents[2], "env": {**os.environ, "JAX_PLATFORMS": "cpu"}}
    pair = [subprocess.Popen([*command, tmp_path / i, "2", coordinator, "2", i], **options) for i in "01"]
    try:
        expected = worker.results()
        assert [host.wait(300) for host in pair] == [0, 0]
    finally:
        for host in pair:
            host.kill()
    for index in "01":
        found = np.load(tmp_path / f"{index}.npz")
        assert found["devices"] == 4
        for name, draws in expected.items():
            np.testing.assert_allclose(found[name], draws, rtol=1e-7, atol=1e-9)
    assert len(np.unique(expected["mh"][:, -1, 0])) == 131


def test_set_up_says_what_is_wrong(monkeypatch):
    present = len(jax.devices("cpu"))
    with pytest.raises(jd.JaxdsgeError, match="Restart Python"):
        jd.use_cpu_cores(present + 1)
    monkeypatch.delenv("SLURM_STEP_NODELIST", raising=False)
    assert not join_hosts()
    with pytest.raises(jd.JaxdsgeError, match="give the coordinator, the number"):
        join_hosts(processes=2)
    with pytest.raises(jd.JaxdsgeError, match="host:port"):
        join_hosts("127.0.0.1", 2, 0)


@pytest.mark.parametrize(
    ("tasks", "terminal", "processes", "said"),
    [
        ({"SLURM_NTASKS": "4"}, False, None, "Waiting up to 300 s for all 4 processes to start"),
        ({"SLURM_NTASKS": "4"}, True, 4, "Waiting"),
        ({"SLURM_NTASKS": "4"}, True, None, "Running alone"),
        ({"SLURM_NTASKS": "4"}, False, 1, ""),
        ({"SLURM_NTASKS": "1"}, False, None, ""),
        ({"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "1"}, False, None, ""),
    ],
)
def test_when_a_slurm_step_is_joined(monkeypatch, capsys, tasks, terminal, processes, said):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *arguments, **_: calls.append(arguments))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)  # later tests keep their cache
    monkeypatch.setattr(hosts, "_exchange_on", lambda _: None)
    numbers = {"SLURM_JOB_ID": "0", "SLURM_STEP_ID": "2", "SLURM_PROCID": "0"}
    monkeypatch.setattr(os, "isatty", lambda _: terminal)
    monkeypatch.setattr(os, "environ", {"SLURM_STEP_NODELIST": "127.0.0.1", **numbers, **tasks})
    join_hosts(processes=processes)
    assert calls == [("127.0.0.1:61442", 4, 0)] * said.startswith("Waiting")
    assert (err := capsys.readouterr().err).startswith(said) and bool(err) == bool(said)


@pytest.mark.parametrize("method", METHODS)
def test_each_sampler_exports_for_cuda_without_callbacks(method):
    function, *arguments = program(target_of(MODEL, SERIES), method)
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert any(call.startswith("cu") for call in calls)
    assert not [call for call in calls if "callback" in call or "lapack" in call]


@pytest.mark.parametrize("method", METHODS)
def test_a_gpu_agrees_with_the_cpu(method):
    if jax.default_backend() != "gpu":
        pytest.skip("no GPU")
    function, *arguments = program(target_of(MODEL, SERIES), method)
    results = (function(*jax.device_put(arguments, jax.devices(kind)[0])) for kind in ("gpu", "cpu"))
    for on_gpu, on_cpu in zip(*map(jax.tree.leaves, results), strict=True):
        np.testing.assert_allclose(on_gpu, on_cpu, rtol=1e-7, atol=1e-9)
