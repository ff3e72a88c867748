"""A whole estimation of Smets-Wouters against Dynare's, whose hours of sampling are worked out, not run.

Dynare's mode search is timed whole, and its sampler over short runs. The steps that it needs come from a
long chain with the same proposal on jaxdsge's log posterior. None of the three is measured again when
jaxdsge changes.
"""

import functools
import statistics

import arviz
import jax
import numpy as np

import jaxdsge as jd
from benchmarks import commands, problems
from benchmarks.peers import dynare
from benchmarks.processes import usable_cores
from benchmarks.saved import Choice, Measurement, Saved
from benchmarks.table import Table, duration, not_measured, number, row
from benchmarks.timing import Disagreement

LABEL = "Smets-Wouters, a whole estimation"
ROWS = ("jaxdsge", "mode", "steps", "walk")
SCALE = 0.35  # Dynare's mh_jscale, for about a quarter accepted; its default of 0.2 mixes worse
CHAINS, FEW_STEPS, EFFECTIVE = 4, 5, 400


@functools.cache
def mode_and_proposal() -> tuple[np.ndarray, np.ndarray]:
    mode = jd.find_mode(*problems.smets_wouters(), starts=1)
    return mode.vector, SCALE**2 * np.linalg.inv(mode.hessian)


def time_mode(quick: bool) -> Measurement:
    finished, found = dynare.find_mode(problems.smets_wouters())
    return {"seconds": finished.cpu_seconds, "height": -float(found["fval"]), "version": dynare.version()}


def time_steps(quick: bool) -> Measurement:
    """Further steps, without the set-up that a long run would not notice."""
    (start, cov), steps = mode_and_proposal(), 20 if quick else 150
    with dynare.start(problems.smets_wouters(), start, proposal=cov) as ask:
        ask(f"mh-{FEW_STEPS}", [0])
        runs = [(ask(f"mh-{FEW_STEPS}", [0]), ask(f"mh-{FEW_STEPS + steps}", [0])) for _ in range(3)]
    return {
        "speed": steps / statistics.median(more.seconds - few.seconds for few, more in runs),
        "acceptance": float(np.mean([more.values for _, more in runs])),
    }


def random_walk(quick: bool) -> Measurement:
    problem, (start, cov), steps = problems.smets_wouters(), mode_and_proposal(), 200 if quick else 40_000
    rng, density = np.random.default_rng(0), jax.jit(jax.vmap(problem.log_posterior))
    point = np.tile(start, (CHAINS, 1))
    height, path, accepted = np.array(density(point)), [], 0
    for jump in rng.multivariate_normal(np.zeros(len(start)), cov, (steps, CHAINS)):
        proposed = np.asarray(density(point + jump))
        move = np.log(rng.uniform(size=CHAINS)) < proposed - height
        point, height = point + move[:, None] * jump, np.where(move, proposed, height)
        path.append(point)
        accepted += move.mean()
    draws = dict(zip(problem.names, np.transpose(path[steps // 10 :]), strict=True))
    return {
        "steps": CHAINS * (steps - steps // 10),
        "effective": min(float(arviz.ess(x)) for x in draws.values()),
        "acceptance": accepted / steps,
        "means": {name: x.mean() for name, x in draws.items()},
        "errors": {name: np.asarray(arviz.mcse(x)).item() for name, x in draws.items()},
    }


def distance(run: Measurement, walk: Measurement) -> float:
    """The largest gap between two samples' means, in Monte Carlo standard errors."""
    return max(
        abs(mean - walk["means"][name]) / np.hypot(run["errors"][name], walk["errors"][name])
        for name, mean in run["means"].items()
    )


def measure(choice: Choice) -> Table:
    saved, theirs = choice.saved("commands"), Saved("dynare" + "-quick" * choice.quick, True, choice.again)
    parts = {"mode": time_mode, "steps": time_steps, "walk": random_walk}
    for name in choice.among(ROWS):
        if name in parts:
            theirs.measured(name, functools.partial(parts[name], choice.quick))
        else:
            for seed in choice.seeds:
                commands.measure(saved, "ours", "smets_wouters:cold", seed)
    runs = list(commands.found(saved, "ours", "smets_wouters:cold").values())
    mode, steps, walk = map(theirs.get, parts)
    if not (runs and mode and steps and walk):
        return Table([not_measured(LABEL, "some of its rows are still to run")])
    gap = max(distance(run, walk) for run in runs)
    if not (choice.quick or (gap < 5 and abs(walk["acceptance"] - steps["acceptance"]) < 0.1)):
        raise Disagreement(
            f"The samplers' means are up to {gap:.1f} standard errors apart, and the random walks accept "
            f"{walk['acceptance']:.0%} and {steps['acceptance']:.0%}."
        )
    cores, needed = min(len(usable_cores()), CHAINS), EFFECTIVE * walk["steps"] / walk["effective"]
    ours, total = commands.median(runs), mode["seconds"] + needed / steps["speed"] / cores
    notes = [
        f"jaxdsge's time is the median of its first runs above, over {len(runs)} seed(s), of which "
        f"{sum(run['converged'] for run in runs)} converged. Dynare's is an estimate of the time to "
        f"{EFFECTIVE} effective draws of the worst parameter: {duration(mode['seconds'])} measured for a "
        "whole process to the mode and Hessian (`mode_compute=4`, `fast_kalman_filter`), then "
        f"{round(needed, -3):,.0f} steps of Metropolis-Hastings at the measured {number(steps['speed'])} a "
        f"second on each of {cores} cores (`mh_jscale={SCALE}`, {steps['acceptance']:.0%} accepted).",
        f"That number of steps comes from {walk['steps']:,} steps of the same random walk on jaxdsge's log "
        f"posterior, which gave {walk['effective']:.0f} effective draws. The two samplers' means lie within "
        f"{gap:.1f} Monte Carlo standard errors.",
    ]
    rows = [row(LABEL, duration(ours), f"Dynare (estimated) {duration(total)}", total / ours)]
    return Table(rows, notes, [mode["version"]], sources=saved.sources)
