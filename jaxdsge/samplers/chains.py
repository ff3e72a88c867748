"""Markov chains in blocks. Each block is a function of the last checkpoint alone, so a run can resume."""

import dataclasses
import math
from collections.abc import Iterator

import jax
import numpy as np

from jaxdsge.samplers import tuning
from jaxdsge.samplers.devices import from_main_process, map_members
from jaxdsge.samplers.diagnostics import meets_target
from jaxdsge.samplers.kernels import Advance, Chain, Plan, Stats
from jaxdsge.samplers.mode import Mode
from jaxdsge.samplers.ranges import Ranges
from jaxdsge.samplers.settings import Block, Checkpoint, Sampling
from jaxdsge.samplers.target import Target

_BLOCK_NUMBERS = 4_000_000  # the most that a default block holds, however many chains there are
_MONITORED_DRAWS = 20_000


def chain_blocks(
    seed: np.ndarray, target: Target, sampling: Sampling, mode: Mode, state: Checkpoint | None
) -> Iterator[Block]:
    if sampling.proposal == "fixed":
        everywhere = np.full(len(target.parameters), np.inf)
        target = dataclasses.replace(target, ranges=Ranges(-everywhere, everywhere))
    if state is None:
        state = from_main_process(first_state(seed, target, sampling, mode))
    while not state["done"]:
        block = _next_block(dict(state), target, sampling)
        state = block.checkpoint
        yield block


def first_state(seed: np.ndarray, target: Target, sampling: Sampling, mode: Mode) -> Checkpoint:
    size = len(target.parameters)
    if sampling.proposal == "fixed":
        centre, factor = mode.vector, tuning.fixed_proposal(mode)
        step, scatter = sampling.scale or 0.09, 0.01
    else:
        centre, factor = tuning.real_line_normal(target.ranges, mode)
        usual_step = 2.38 / size**0.5 if sampling.method == "mh" else 0.8 / size**0.25
        step, scatter = sampling.scale or usual_step, 1.0
    start = tuning.starting_points(target, mode, centre, scatter * factor, seed, sampling.chains)
    state = {
        **dict(zip(("position", "log_density", "gradient", "evaluations"), start, strict=True)),
        "seed": seed,
        "centre": centre,
        "first_factor": factor,
        "factor": factor,
        "moments": tuning.no_moments(size),
        "log_step": math.log(step),
        "spread": 1.0,
        "steps": 0,
        "kept": 0,
        "monitor": np.zeros((sampling.chains, 0, size)),
        "monitor_stride": 1,
        "next_check": 0,
        "done": False,
    }
    return {name: np.asarray(value) for name, value in state.items()}


def next_program(state: Checkpoint, target: Target, sampling: Sampling) -> tuple[Advance, Chain, Plan]:
    """The function that runs the next block of one chain, with its arguments for all chains."""
    count, size = state["position"].shape
    fitting = max(1, _BLOCK_NUMBERS // (count * size))
    capacity = sampling.block_size or min(sampling.value("block_size"), fitting)
    warmup, steps = sampling.value("warmup"), int(state["steps"])
    warming = steps < warmup
    rows = min(-(-warmup // 8), warmup - steps) if warming else sampling.max_draws - int(state["kept"])
    log_steps = np.full(count, state["log_step"])
    chains = Chain(np.arange(count), state["position"], state["log_density"], state["gradient"], log_steps)  # type: ignore
    numbers = {
        "seed": state["seed"],
        "factor": state["factor"],
        "first_step": steps,
        "rows": min(rows, capacity),
        "thin": 1 if warming else sampling.thin,
        "tuning": float(warming and sampling.proposal == "tuned"),
        "target_acceptance": sampling.value("target_acceptance"),
        # A quarter of an orbit takes a normal's draw to an independent one.
        "leapfrogs": math.pi / 2 * state["spread"] / np.exp(state["log_step"]),
    }
    plan = Plan(target, **jax.tree.map(np.asarray, numbers))
    return Advance(sampling.method, capacity, sampling.max_depth), chains, plan


def _next_block(state: Checkpoint, target: Target, sampling: Sampling) -> Block:
    advance, chains, plan = next_program(state, target, sampling)
    rows, warmup = int(plan.rows), sampling.value("warmup")
    results = map_members(advance, chains, plan, lockstep=sampling.method != "nuts")
    history, stats = jax.tree.map(lambda leaf: leaf[:, :rows], results)
    warming = state["steps"] < warmup
    for name in ("position", "log_density", "gradient"):
        state[name] = getattr(history, name)[:, -1].copy()
    state["steps"] = state["steps"] + rows * int(plan.thin)
    state["evaluations"] = state["evaluations"] + stats.evaluations.sum()
    if plan.tuning:
        _tune(state, history, sampling)
    kept = slice(0 if warming else rows)
    real = history.position[:, kept]
    draws = target.ranges.to_values(real)
    if not warming:
        met = sampling.stop_at_ess is not None and _monitor(state, draws, sampling.stop_at_ess)
        state["kept"] = state["kept"] + rows
        state["done"] = from_main_process(np.asarray(met or state["kept"] >= sampling.max_draws))
    return Block(
        draws=draws,
        log_posterior=history.log_density[:, kept] - target.ranges.log_jacobian(real),
        stats={name: column[:, kept] for name, column in _named(stats, sampling).items()},
        info={"evaluations": float(state["evaluations"]), "step_size": math.exp(state["log_step"])},
        checkpoint={name: np.asarray(value) for name, value in state.items()},
        phase="warm-up" if warming else "sampling",
        completed=int(state["steps" if warming else "kept"]),
        total=warmup if warming else sampling.max_draws,
        done=bool(state["done"]),
    )


def _named(stats: Stats, sampling: Sampling) -> dict[str, np.ndarray]:
    counts = ("impossible",) if sampling.method == "mh" else ("impossible", "diverging", "evaluations")
    named = {name: np.asarray(getattr(stats, name), np.int32) for name in counts}
    return {"acceptance": np.asarray(stats.acceptance) / sampling.thin, **named}


def _tune(state: Checkpoint, history: Chain, sampling: Sampling) -> None:
    """Pool what the chains have learnt. The first eighth and the last quarter tune only the step."""
    log_steps, warmup = np.asarray(history.log_step), sampling.value("warmup")
    rows = log_steps.shape[1]
    state["log_step"] = np.median(log_steps[:, rows // 3 :].mean(axis=1))
    if state["steps"] - rows >= warmup / 8 and state["steps"] <= 0.8 * warmup:
        positions, gradients = np.asarray(history.position), np.asarray(history.gradient)
        state["moments"] = tuning.add_moments(state, positions, gradients)
        state["factor"], spread = tuning.refined_metric(state, sampling.method != "mh")
        state["spread"] = np.asarray(spread)


def _monitor(state: Checkpoint, draws: np.ndarray, target_ess: float) -> bool:
    """Whether the target is met, judged on an evenly thinned record whose size is bounded."""
    stride, kept = int(state["monitor_stride"]), int(state["kept"])
    record = np.concatenate([state["monitor"], draws[:, -kept % stride :: stride]], axis=1)
    while record.shape[1] > max(max(_MONITORED_DRAWS, 10 * target_ess) / len(record), 400):
        record, stride = record[:, ::2], 2 * stride
    state["monitor"], state["monitor_stride"] = record, np.asarray(stride)
    kept += draws.shape[1]
    if kept < state["next_check"] or kept * len(record) < target_ess:
        return False
    state["next_check"] = np.asarray(int(1.05 * kept))
    return meets_target(record, target_ess)
