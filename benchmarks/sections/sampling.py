"""Effective draws a second of the worst Smets-Wouters parameter, against Dynare's Metropolis-Hastings.

Dynare would need hours for a chain whose efficiency can be measured. So its sampler is timed over short
runs, and the effective draws a step come from a long chain with the same proposal on jaxdsge's posterior.
"""

import contextlib
import statistics
import warnings
from typing import Any

import arviz
import jax
import numpy as np

import jaxdsge as jd
from benchmarks import problems
from benchmarks.peers import dynare
from benchmarks.peers.worker import Ask, NotInstalled
from benchmarks.table import Table, at_least, duration, not_measured, number, row
from benchmarks.timing import Disagreement, Timed, alongside, timed

LABEL = "Smets-Wouters, effective draws a second"
SCALE = 0.35  # Dynare's mh_jscale, for about a quarter accepted; its default of 0.2 mixes worse
WALK_CHAINS = 4
FEW_STEPS = 5


def per_parameter(statistic: Any, draws: np.ndarray) -> np.ndarray:
    """ArviZ's `statistic` of each parameter in (chain, draw, parameter)."""
    return np.array([statistic(draws[..., column]) for column in range(draws.shape[-1])], float)


def random_walk(problem: problems.Problem, start: np.ndarray, cov: np.ndarray, steps: int) -> Any:
    """(chain, step, parameter) after a tenth is dropped, and the share of proposals accepted."""
    rng = np.random.default_rng(0)
    density = jax.jit(jax.vmap(problem.log_posterior))
    jumps = rng.multivariate_normal(np.zeros(len(start)), cov, (steps, WALK_CHAINS))
    point = np.tile(start, (WALK_CHAINS, 1))
    height, path, accepted = np.array(density(point)), [], 0
    for jump in jumps:
        proposed = np.asarray(density(point + jump))
        move = np.log(rng.uniform(size=WALK_CHAINS)) < proposed - height
        point, height = point + move[:, None] * jump, np.where(move, proposed, height)
        path.append(point)
        accepted += move.mean()
    return np.stack(path[steps // 10 :], axis=1), accepted / steps


def short_run(ask: Ask, steps: int) -> Timed:
    """Dynare's time for `steps` further steps, without the set-up that a long run would not notice."""
    few, more = ask(f"mh-{FEW_STEPS}", [0]), ask(f"mh-{FEW_STEPS + steps}", [0])
    return Timed(more.seconds - few.seconds, more.values)


def measure(quick: bool) -> Table:
    problem, table = problems.smets_wouters(), Table()
    mode = jd.find_mode(*problem)
    cov, steps = SCALE**2 * np.linalg.inv(mode.hessian), 50 if quick else 300
    settings = {"chains": 2, "warmup": 20, "draws": 20} if quick else {"chains": 4, "draws": 500}
    absent = None
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        # One step compiles the sampler.
        first = {**settings, "warmup": 0, "draws": 1}
        compiling = timed(jd.sample, jax.random.key(1), *problem, mode=mode, **first).seconds
        try:
            ask = stack.enter_context(dynare.start(problem, mode.vector, proposal=cov))
            short_run(ask, FEW_STEPS)
            short_runs = stack.enter_context(alongside(lambda: short_run(ask, steps), pause=10))
        except NotInstalled as reason:
            absent = reason
        seconds, posterior = timed(jd.sample, jax.random.key(0), *problem, mode=mode, **settings)
    draws = posterior.to_array()
    effective = per_parameter(arviz.ess, draws).min()
    table.notes.append(
        f"jaxdsge: {posterior.method.upper()}, {len(draws)} chains of {draws.shape[1]} draws, "
        f"{effective:.0f} effective (ArviZ's bulk measure, worst parameter) in {duration(seconds)} with the "
        f"warm-up, after {duration(compiling)} of compilation. Both samplers are given the mode."
    )
    if absent:
        table.rows.append(not_measured(LABEL, absent))
        return table

    walk, acceptance = random_walk(problem, mode.vector, cov, 500 if quick else 40_000)
    per_step = per_parameter(arviz.ess, walk).min() / walk[..., 0].size
    speed = steps / statistics.mean(run.seconds for run in short_runs)
    their_acceptance = np.mean([run.values for run in short_runs])
    error = np.hypot(per_parameter(arviz.mcse, draws), per_parameter(arviz.mcse, walk))
    distance = np.max(np.abs(draws.mean(axis=(0, 1)) - walk.mean(axis=(0, 1))) / error)
    if not (quick or (distance < 5 and abs(acceptance - their_acceptance) < 0.1)):
        raise Disagreement(
            f"The samplers' means are up to {distance:.1f} standard errors apart, and the random walks "
            f"accept {acceptance:.0%} and {their_acceptance:.0%}."
        )
    theirs = speed * per_step
    for label, spent, target in (
        (LABEL, seconds, at_least(200)),
        ("with compilation", seconds + compiling, None),
    ):
        ours = effective / spent
        table.rows.append(row(label, number(ours), f"Dynare {number(theirs)}", ours / theirs, target))
    table.peers.append(dynare.version())
    table.notes += [
        f"Dynare's figure is a product: {number(speed)} steps a second, from {len(short_runs)} run(s) of "
        f"{steps} steps of its sampler (`mh_jscale={SCALE}`, {their_acceptance:.0%} accepted), times "
        f"{per_step:.2g} effective draws a step, from {walk[..., 0].size:,} steps of the same random walk on "
        f"jaxdsge's log posterior ({acceptance:.0%} accepted). Dynare pays for no set-up or burn-in.",
        f"The two samplers' posterior means lie within {distance:.1f} Monte Carlo standard errors.",
    ]
    return table
