"""A New Keynesian model with a lower bound on US data: its likelihood against Dynare's, and its posterior."""

import functools

import jax
import numpy as np

import jaxdsge as jd
from benchmarks.dynare_constraints import likelihood_commands
from benchmarks.dynare_runs import model_text, run_dynare
from benchmarks.problems import REFERENCE
from benchmarks.processes import ROOT
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, at_least, duration, row
from benchmarks.timing import in_process, interleave, require_agreement
from benchmarks.whole_runs import estimation_row, summary_of, whole_run

ROWS = ("likelihood", "hmc", "mh")
FILE = ROOT / "benchmarks" / "models" / "lower_bound.mod"


def us_data(model: jd.Model) -> jd.Data:
    data = jd.load_data(REFERENCE / "us_to_2023/us_data.csv", jd.models.smets_wouters(), "1984Q1", "2019Q4")
    return jd.Data(data.to_pandas()[list(model.observables)].to_numpy(), model.observables, "1984Q1")


def likelihood() -> Measurement:
    model, params = (model := jd.load_mod(FILE)), model.default_params()
    data = us_data(model)
    program = jax.jit(lambda params: jd.log_likelihood(model, params, data))
    seconds = interleave({"ours": in_process(program, [params], 20)}, 1, 11)["ours"].median
    commands = likelihood_commands(model.observables, "e_z", params["stderr_e_z"], inversion=False)
    arrays = dict(zip(model.observables, np.transpose(data.values), strict=True))
    theirs = run_dynare(model_text(FILE, "^varobs"), f"steady; occbin_setup;{commands}", arrays=arrays)
    require_agreement("The likelihood", [program(params)], [theirs["kalman"]], 1e-8)
    return {"ours": seconds, "dynare": theirs["seconds"].item()}


def estimate(method: str, seed: int, out: str) -> Measurement:
    model = jd.load_mod(FILE).with_filter("kalman")
    length = {"target_ess": 400, "draws": 40_000 if method == "mh" else 3000}
    return summary_of(jd.estimate(model, us_data(model), out=out, key=seed, method=method, **length))


def measure(choice: Choice) -> Table:
    saved, chosen = choice.saved("constraints"), choice.among(ROWS)
    table = Table(sources=saved.sources, peers=["Dynare 5.3 under Octave"])
    if "likelihood" in chosen:
        saved.measured("likelihood", likelihood)
    if found := saved.get("likelihood"):
        ours, peer = found["ours"], found["dynare"]
        table.rows.append(
            row("likelihood", duration(ours), f"Dynare, {duration(peer)}", peer / ours, at_least(100))
        )
    for method in ROWS[1:]:
        for seed in choice.seeds if method in chosen else ():
            saved.measured(f"{method} {seed}", functools.partial(whole_run, saved, estimate, method, seed))
        for name in sorted(saved.names(f"{method} ")):
            if found := saved.get(name):
                table.rows.append(
                    estimation_row(f"posterior by {method.upper()}, seed {name[-1]}", found, 15)
                )
    table.notes.append(
        "The model is `benchmarks/models/lower_bound.mod`, with 16 parameters, on US data from 1984Q1 to 2019Q4, "
        "by the piecewise Kalman filter. An estimation is a whole process with an empty cache."
    )
    return table
