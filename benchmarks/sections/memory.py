"""Peak memory of whole processes: against the number of draws, and with thousands of chains."""

from typing import Any
from unittest import mock

import h5py
import jax
import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.processes import call_fresh, peak_bytes, scratch_folder
from benchmarks.table import Table, at_most, row, size
from jaxdsge.estimation import mode_at
from jaxdsge.store import runs

PARAMETERS, CHAINS, LIMIT = 32, 4, 4e9
METHODS: dict[str, dict[str, Any]] = {"mh": {}, "hmc": {"max_depth": 1}}


def save_draws(draws: int) -> list[int]:
    """The peak when the draws are saved, and at the end, of a quick model whose draws are bulky."""
    names = [f"mean_{index}" for index in range(PARAMETERS)]
    model = jd.Model(
        variables="y",
        shocks={"e": 1},
        parameters=[jd.Parameter(name, 0, jd.priors.Normal(0, 1)) for name in names],
        equations=lambda p, x, e: {"y": x.y - (0.5 * x.y(-1) + e.e)},
        measurement=lambda p, x, e: {"y": x.y + sum(getattr(p, name) for name in names) / PARAMETERS},
    )
    data = jd.Data(np.random.default_rng(0).normal(size=(4, 1)), ["y"], "2000Q1")
    peaks, read_draws = [], runs.read_draws

    def once_saved(*arguments: Any) -> Any:
        peaks.append(peak_bytes())
        return read_draws(*arguments)

    with scratch_folder() as out, mock.patch.object(runs, "read_draws", once_saved):
        jd.estimate(model, data, out=out, method="mh", chains=CHAINS, draws=draws)
    return [*peaks, peak_bytes()]


def run_chains(method: str, chains: int) -> int:
    problem = problems.m990()
    with h5py.File(problems.REFERENCE / "m990/paramsmode.h5") as stored:
        params = stored["params"][()]
    with h5py.File(problems.REFERENCE / "m990/hessian.h5") as stored:
        mode = mode_at(*problem, params, stored["hessian"][()])
    settings = {"method": method, "chains": chains, "warmup": 0, "draws": 1, **METHODS[method]}
    jd.sample(jax.random.key(0), *problem, mode=mode, **settings)
    return peak_bytes()


def measure(quick: bool) -> Table:
    draws, chains = (2_000, 16) if quick else (50_000, 4096)
    short, long = (call_fresh(save_draws, count).result for count in (draws, 10 * draws))
    labels = f"peak memory, sampling and saving {10 * draws * CHAINS:,} draws", "with the tables and figures"
    rows = [
        row(label, size(many), f"a tenth of them {size(few)}", many / few, at_most(1.1))
        for label, few, many in zip(labels, short, long, strict=True)
    ]
    for method in list(METHODS)[: 1 if quick else None]:
        peak = call_fresh(run_chains, method, chains).result
        label = f"peak memory of {chains:,} Model 990 chains, {method.upper()}"
        rows.append(row(label, size(peak), f"limit {size(LIMIT)}", peak / LIMIT, at_most(1)))
    note = (
        "Resident memory of a new process, compilation included. The longer estimation, of a toy model with "
        f"{PARAMETERS} parameters, saves {size(80 * draws * CHAINS * PARAMETERS)} of draws. The tables rank "
        "one parameter's draws at a time, and read them from the mapped file, whose pages count although "
        "the system may drop them. The Model 990 chains take one step each."
    )
    return Table(rows, [note])
