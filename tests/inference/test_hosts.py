"""Processes join only when asked, listen where they are told, and send each other nothing that runs."""

import json
import os
import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxdsge as jd
from jaxdsge.cli import parse
from jaxdsge.cli.estimate import use_devices
from jaxdsge.dynare.grammar import Token
from jaxdsge.inference.optimise.climbing import SearchResult
from jaxdsge.inference.parallel import hosts
from jaxdsge.inference.parallel.messages import decoded, encoded

STEP = {"SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "4", "SLURM_JOB_ID": "7", "SLURM_PROCID": "0"}


@pytest.fixture
def joined(monkeypatch):
    """Where `jaxdsge estimate` would listen in a Slurm step. Nothing is opened."""

    def joined(words, step=0, **more):
        calls = []
        monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **named: calls.append(named))
        monkeypatch.setattr(hosts, "_own_address", lambda *_: None)
        monkeypatch.setattr(hosts, "_exchange_on", lambda _: None)
        monkeypatch.setattr(jax.config, "update", lambda *_: None)
        monkeypatch.setattr(jd, "use_cpu_cores", lambda _: None)
        monkeypatch.setattr(os, "isatty", lambda _: False)
        monkeypatch.setattr(os, "environ", {**STEP, "SLURM_STEP_ID": str(step), **more})
        use_devices(parse(["estimate", "m.mod", *words.split()]))
        return [call["coordinator_bind_address"] for call in calls]

    return joined


def test_the_tasks_of_a_step_join_only_when_asked(joined, capsys):
    assert not joined("") and "add --slurm" in capsys.readouterr().err
    assert not joined("--processes 1") and not capsys.readouterr().err
    assert joined("--slurm") == joined("--processes 4") != []


def test_they_listen_on_the_address_given_and_each_step_has_its_port(joined):
    assert joined("--coordinator 127.0.0.1:7777") == ["127.0.0.1:7777"]
    assert len({joined("--slurm", step)[0] for step in range(50)}) == 50
    assert joined("--slurm", SLURM_STEP_NODELIST="r[1-2]n[03-07,09],other")[0].startswith("r1n03:")


def test_a_message_comes_back_as_it_was():
    data = jd.Data([[1.0], [np.nan]], ["y"], "2000Q1")
    plain = {"a": [None, True, 2**70, -np.inf, "é", b"\0\1", Path("a")], (1, 2): pd.Period("2000-03", "M")}
    arrays = [
        np.arange(6.0).reshape(2, 3).T,
        np.zeros((0, 2)),
        np.array(["a", "bc"]),
        np.array(True),
        np.uint32(3),
    ]
    errors = [jd.ModelError("why"), FileNotFoundError(2, "gone")]
    name = str.__new__(Token, "rho")
    sent = plain, arrays, errors, SearchResult(np.ones(2), 0.1, 3), jd.Sampling(draws=5), name, data
    back = decoded(encoded(sent) + b"   ")
    assert repr(back) == repr(sent) and list(map(type, back)) == list(map(type, sent))
    np.testing.assert_array_equal(back[-1].observed, data.observed)


@pytest.mark.parametrize(
    "described",
    [
        ["record", "builtins", "print", "called"],
        ["record", "jaxdsge.inference.parallel.hosts", "_say", "called"],
        ["record", "jaxdsge.store.runs", "Path", "a"],
        ["array", "O", [1]],
        ["array", "<f8", [10**12]],
    ],
)
def test_a_message_can_name_nothing_else(described, capsys):
    text = json.dumps(described).encode()
    for message in (len(text).to_bytes(8, "little") + text + bytes(8), pickle.dumps(described)):
        with pytest.raises(jd.JaxdsgeError, match="Cannot read what another process sent"):
            decoded(message)
    assert capsys.readouterr() == ("", "")
    with pytest.raises(TypeError, match="cannot be sent"):
        encoded(print)
