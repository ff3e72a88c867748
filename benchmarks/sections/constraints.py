"""A New Keynesian model with a lower bound on US data: its likelihood against Dynare's, and its posterior."""

import functools
import warnings

import jax

import jaxdsge as jd
from benchmarks.dynare_constraints import likelihood_commands
from benchmarks.dynare_runs import model_text, run_dynare
from benchmarks.problems import BOUND_FILE, lower_bound
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, at_least, duration, row
from benchmarks.timing import in_process, interleave, require_agreement, timed
from benchmarks.whole_runs import estimation_row, summary_of, whole_run

ROWS = ("likelihood", "samplers", "posterior")
LENGTHS = {
    "mh": {"warmup": 5000, "draws": 10_000},
    "hmc": {"warmup": 100, "draws": 200, "max_depth": 5},
    "nuts": {"warmup": 100, "draws": 200, "max_depth": 5},
}


def likelihood() -> Measurement:
    """As Dynare wants the data, with the rate left out at its floor, and on as many periods as it filters."""
    model, params = (model := jd.load_mod(BOUND_FILE)), model.default_params()
    table = lower_bound().data.to_pandas()
    table["interest_rate"] = table.interest_rate.where(
        table.interest_rate > model.parameter("floor_rate").value
    )
    commands = likelihood_commands(model.observables, "e_z", params["stderr_e_z"], inversion=False)
    arrays = {name: table[name].to_numpy() for name in table}
    theirs = run_dynare(model_text(BOUND_FILE, "^varobs"), f"steady; occbin_setup;{commands}", arrays=arrays)
    data = table.to_numpy()[: int(theirs["periods"].item())]
    program = jax.jit(lambda params: jd.log_likelihood(model, params, data))
    require_agreement("The likelihood", [program(params)], [theirs["kalman"]], 1e-8)
    seconds = interleave({"ours": in_process(program, [params], 20)}, 1, 11)["ours"].median
    return {"ours": seconds, "dynare": theirs["seconds"].item(), "periods": len(data)}


def estimate(seed: int, out: str) -> Measurement:
    return summary_of(jd.estimate(*lower_bound(), out=out, key=seed, target_ess=400))


def samplers() -> Measurement:
    """The worst parameter's effective draws for each second of CPU time, warm-up included."""
    (model, data), rates = lower_bound(), {}
    with warnings.catch_warnings(action="ignore"):
        mode = jd.find_mode(model, data)
        for method, length in LENGTHS.items():
            run = timed(jd.sample, 0, model, data, mode=mode, method=method, chains=2, **length)
            rates[method] = run.values.summary().ess_bulk.min() / run.seconds
    return rates


def measure(choice: Choice) -> Table:
    saved, chosen = choice.saved("constraints"), choice.among(ROWS)
    table = Table(sources=saved.sources, peers=["Dynare 5.3 under Octave"])
    if "likelihood" in chosen:
        saved.measured("likelihood", likelihood)
    if found := saved.get("likelihood"):
        ours, peer = found["ours"], found["dynare"]
        table.rows.append(
            row(
                f"likelihood of {found['periods']} quarters",
                duration(ours),
                f"Dynare, {duration(peer)}",
                peer / ours,
                at_least(100),
            )
        )
    if "samplers" in chosen:
        saved.measured("samplers", samplers)
    for method in list(LENGTHS)[1:] if (found := saved.get("samplers")) else ():
        ours, peer = found["mh"], found[method]
        table.rows.append(
            row("effective draws a second", f"MH, {ours:.2f}", f"{method.upper()}, {peer:.2f}", ours / peer)
        )
    for seed in choice.seeds if "posterior" in chosen else ():
        saved.measured(f"posterior {seed}", functools.partial(whole_run, saved, estimate, seed))
    for name in sorted(saved.names("posterior ")):
        if found := saved.get(name):
            table.rows.append(estimation_row(f"posterior by default, seed {name[-1]}", found, 15))
    table.notes.append(
        "The model is `benchmarks/models/lower_bound.mod`, with 16 parameters, on US data from 1984Q1 to "
        "2019Q4, by the piecewise Kalman filter. An estimation is a whole process with an empty cache. The "
        "samplers are compared in one short run each, with at most 32 gradients a step."
    )
    return table
