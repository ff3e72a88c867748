"""Solutions of second and third order against Dynare's, and an estimation at second order."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxdsge as jd
from benchmarks.dynare_runs import run_dynare
from benchmarks.processes import ROOT, call_fresh, peak_bytes
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, at_least, at_most, duration, row, size
from benchmarks.timing import in_process, interleave, require_agreement, timed
from benchmarks.whole_runs import estimation_row, summary_of, whole_run

ROWS = ("2", "3", "estimation")
MODELS = ROOT / "benchmarks" / "models"
_TIMING = """
steady; stoch_simul(order={order}, irf=0, periods=0, nomoments, nofunctions, noprint);
for turn = 1:11
  start = cputime; for call = 1:{calls}, dr = resol(0, M_, options_, oo_); end
  result.seconds(turn) = (cputime - start) / {calls};
end
result.risk = dr.ghs2(dr.inv_order_var) / 2;
"""


def solved(order: int) -> Measurement:
    model = jd.load_mod(path := MODELS / "countries.mod")

    def rules(vector: jax.Array) -> jd.Perturbation:
        return jd.solve(model, model.from_vector(vector), order=order)

    def total(vector: jax.Array) -> jax.Array:
        return sum(jnp.sum(x**2) for x in jax.tree.leaves(rules(vector)) if x.ndim)

    vector = model.to_vector(model.default_params())
    programs = {"value": jax.jit(rules), "gradient": jax.jit(jax.value_and_grad(total))}
    found = {f"first {name}": timed(program, vector).seconds for name, program in programs.items()}
    calls = 20 if order == 2 else 1
    times = interleave({name: in_process(each, [vector], calls) for name, each in programs.items()}, 1, 11)
    found |= {name: each.median for name, each in times.items()} | {"bytes": peak_bytes()}
    theirs = run_dynare(path.read_text(), _TIMING.format(order=order, calls=calls))
    risk = programs["value"](vector).constant[: len(model.variables)]
    require_agreement("The effect of risk", [risk], [theirs["risk"]], 1e-8)
    return found | {"dynare": float(np.median(theirs["seconds"]))}


def estimate(seed: int, out: str) -> Measurement:
    model = jd.load_mod(MODELS / "growth.mod").with_order(2).replace(presample=4)
    truth = {"risk_aversion": 4, "alpha": 0.33, "rho_z": 0.9, "rho_b": 0.7}
    truth = dict(zip(model.default_params(), [*truth.values(), 0.03, 0.05], strict=True))
    data = jd.simulate(seed, model, truth, 200).to_data()
    posterior = jd.estimate(model, data, out=out, key=seed, method="hmc", target_ess=400)
    table = posterior.summary()
    return summary_of(posterior) | {
        "gap": float(((table["mean"] - list(truth.values())) / table.sd).abs().max())
    }


def measure(choice: Choice) -> Table:
    saved = choice.saved("orders")
    table, chosen = Table(sources=saved.sources, peers=["Dynare 5.3 under Octave"]), choice.among(ROWS)
    for order in (2, 3):
        if str(order) in chosen:
            saved.measured(f"order {order}", lambda order=order: call_fresh(solved, order).result)
        if not (found := saved.get(f"order {order}")):
            continue
        ours, gradient, dynare = found["value"], found["gradient"], found["dynare"]
        targets = (at_least(3), at_most(4)) if order == 2 else (None, None)
        table.rows += [
            row(
                f"order {order}: solution",
                duration(ours),
                f"Dynare, {duration(dynare)}",
                dynare / ours,
                targets[0],
            ),
            row(
                f"order {order}: with its gradient",
                duration(gradient),
                "the solution",
                gradient / ours,
                targets[1],
            ),
        ]
        table.notes.append(
            f"At order {order} the solution compiles in {duration(found['first value'])} and its gradient in "
            f"{duration(found['first gradient'])}, and the process peaks at {size(found['bytes'])}."
        )
    for seed in choice.seeds if "estimation" in chosen else ():
        saved.measured(f"estimation {seed}", functools.partial(whole_run, saved, estimate, seed))
    for name in sorted(saved.names("estimation ")):
        if found := saved.get(name):
            label = f"growth model, seed {name[-1]}, means within {found['gap']:.1f} s.d. of the truth"
            table.rows.append(estimation_row(label, found, minutes=10))
    table.notes.append(
        "The solutions are of `benchmarks/models/countries.mod`, with 41 variables, from the parameters on, "
        "under `jax.jit` and in Dynare's `resol`: medians of 11 rounds in CPU time on one core. The "
        "gradient is of all coefficients' squares in 7 parameters. The estimations are of "
        "`benchmarks/models/growth.mod` at second order on 200 simulated periods, 4 of them a presample, by "
        "inversion and HMC."
    )
    return table
