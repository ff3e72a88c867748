"""Markov chains in blocks. Each block is a function of the last checkpoint alone, so a run can resume."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.target import Target
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.mode import Mode
from jaxdsge.inference.optimise.regions import Regions
from jaxdsge.inference.parallel.devices import from_every_process, on_cpu, process_count
from jaxdsge.inference.parallel.threads import by_turns, dealt_to_hosts, one_blas_thread
from jaxdsge.inference.posterior import monitor
from jaxdsge.inference.settings import Block, Checkpoint, Health, Sampling
from jaxdsge.samplers.host_kernels import HostPlan, advance, chains_in, gains_from_threads
from jaxdsge.samplers.latent import Latent
from jaxdsge.samplers.reopening import reopen
from jaxdsge.samplers.warmup import History, WarmUp, stored_mode

if TYPE_CHECKING:
    from jaxdsge.samplers.kernels import Advance, Chain, Plan

_BLOCK_NUMBERS = 4_000_000  # the most that a default block holds, however many chains there are
_MANY_CHAINS = 128  # from which a CPU too gains by compiling a program that runs them as a batch
_COUNTS = ("steps", "kept", "restarts", "moved_chains", "divergences", "next_check")
_FLAGS = ("done", "nuts", "was_slow", "stopped_early")


def chain_blocks(
    seed: np.ndarray,
    target: Target,
    sampling: Sampling,
    mode: Mode | None,
    state: Checkpoint | None,
    covariance: np.ndarray | None = None,
    latent: Latent | None = None,
) -> Iterator[Block]:
    """With `latent` unknowns, target and mode only guide the warm-up, and only the start needs the mode."""
    if sampling.proposal == "fixed":
        target = dataclasses.replace(target, ranges=Ranges.unbounded(len(target.parameters)))
    if state is None:
        free, is_fixed = target.parameters, sampling.proposal == "fixed"
        state = _blank_state(
            seed, sampling, Coordinates.plain(len(free)) if is_fixed else Coordinates.of(free)
        )
        with one_blas_thread():
            WarmUp(state, target, sampling, mode, latent).start(covariance)
    elif "warming" not in state:
        state = _from_one_window(state, sampling)
    if state["done"]:
        return
    plan = next_plan(state, target, sampling, latent)
    alone = not _runs_on_device(state, plan) and not gains_from_threads(plan, chains_in(state)[0])
    while not state["done"]:
        block = _next_block(dict(state), target, sampling, stored_mode(state) or mode, latent, alone)
        # Hosts may round differently, and must not come to different decisions.
        block = block if process_count() == 1 else from_every_process(block)[0]
        state = block.checkpoint
        yield block


def _blank_state(seed: np.ndarray, sampling: Sampling, coordinates: Coordinates) -> Checkpoint:
    state = {
        **dict.fromkeys(_COUNTS, 0),
        **dict.fromkeys(_FLAGS, False),
        "seed": seed,
        "coordinates": coordinates.pieces,
        "evaluations": 0.0,
        "highest_tried": -np.inf,
        "target_acceptance": sampling.value("target_acceptance"),
    }
    return {name: np.asarray(value) for name, value in state.items()}


def _from_one_window(old: Checkpoint, sampling: Sampling) -> Checkpoint:
    """A checkpoint of format 1 or 2, whose warm-up had one window and one region, on the plain real line."""
    by_region = ("centre", "first_factor", "factor", "moments", "log_step", "spread")
    added = {
        **{name: old[name][None] for name in by_region},
        **dict.fromkeys(("windows", "window_start"), 0),
        **dict.fromkeys(("jumping", "mended"), False),
        "mean": old["centre"][None],
        "region": np.zeros(len(old["position"]), int),
        "tuned_for": old["steps"],
        "window_length": sampling.value("warmup"),
        "warming": old["steps"] < sampling.value("warmup"),
        "visits": np.zeros((1, 3)),
        "troubles": np.zeros(2),
    }
    return (
        _blank_state(old["seed"], sampling, Coordinates.plain(len(old["centre"])))
        | old
        | {name: np.asarray(value) for name, value in added.items()}
    )


def next_plan(
    state: Checkpoint, target: Target, sampling: Sampling, latent: Latent | None = None
) -> HostPlan:
    warming, length = bool(state["warming"]), int(state["window_length"])
    done = int(state["steps"] - state["window_start"])
    rows = min(-(-length // 8), length - done) if warming else sampling.max_draws - int(state["kept"])
    return HostPlan(
        density=target.compiled,
        coordinates=Coordinates(state["coordinates"]),
        method="nuts" if state["nuts"] else sampling.value("method"),
        max_depth=sampling.max_depth,
        seed=state["seed"],
        regions=Regions(state["mean"], state["factor"]),
        log_steps=state["log_step"],
        # A quarter of an orbit takes a normal's draw to an independent one.
        leapfrogs=math.pi / 2 * state["spread"] / np.exp(state["log_step"]),
        first_step=int(state["steps"]),
        rows=min(rows, _capacity(state, sampling)),
        thin=1 if warming else sampling.thin,
        tuned_for=int(state["tuned_for"]) if warming and sampling.proposal == "tuned" else None,
        target_acceptance=float(state["target_acceptance"]),
        jumping=bool(state["jumping"]),
        ranges=target.ranges,
        latent=latent,
    )


def _capacity(state: Checkpoint, sampling: Sampling) -> int:
    numbers = state["position"].size + np.size(state.get("latent", ()))
    return sampling.block_size or min(sampling.value("block_size"), max(1, _BLOCK_NUMBERS // numbers))


def device_program(
    state: Checkpoint, target: Target, plan: HostPlan, capacity: int
) -> "tuple[Advance, Chain, Plan]":
    """The function that runs a block of one chain on a device, with its arguments for all chains."""
    from jaxdsge.samplers.kernels import Advance, Chain, Plan

    count = len(state["position"])
    log_steps = np.full(count, plan.log_steps[0])
    chains = Chain(np.arange(count), state["position"], state["log_density"], state["gradient"], log_steps)  # type: ignore
    numbers = {
        **{name: vars(plan)[name] for name in ("seed", "first_step", "rows", "thin", "target_acceptance")},
        "factor": plan.regions.factors[0],
        "tuned_for": -1 if plan.tuned_for is None else plan.tuned_for,
        "leapfrogs": plan.leapfrogs[0],
    }
    return (
        Advance(plan.method, capacity, plan.max_depth),
        chains,
        Plan(target, plan.coordinates, **tree.map(np.asarray, numbers)),
    )


def _runs_on_device(state: Checkpoint, plan: HostPlan) -> bool:
    is_plain = len(plan.regions) == 1 and plan.latent is None
    return is_plain and (not on_cpu() or len(state["position"]) >= _MANY_CHAINS)


def _advanced(state: Checkpoint, target: Target, sampling: Sampling, plan: HostPlan, alone: bool) -> History:
    count = len(state["position"])
    if _runs_on_device(state, plan):
        from jaxdsge.inference.parallel.mesh import map_members

        program = device_program(state, target, plan, _capacity(state, sampling))
        chains, stats = map_members(*program, lockstep=plan.method != "nuts")
        history = {name: leaf[:, : plan.rows] for name, leaf in (chains._asdict() | stats._asdict()).items()}
        return history | {"region": np.zeros((count, plan.rows), int), "jumps": np.zeros((count, plan.rows))}
    found = dealt_to_hosts(
        lambda own: by_turns(functools.partial(advance, plan), own, alone), chains_in(state)
    )
    return {name: np.array([chain[name] for chain in found]) for name in found[0]}


@one_blas_thread()
def _next_block(
    state: Checkpoint,
    target: Target,
    sampling: Sampling,
    mode: Mode | None,
    latent: Latent | None,
    alone: bool,
) -> Block:
    plan, warming = next_plan(state, target, sampling, latent), bool(state["warming"])
    history = _advanced(state, target, sampling, plan, alone)
    for name in ("position", "log_density", "gradient", "region", *["latent"] * (latent is not None)):
        state[name] = history[name][:, -1].copy()
    state["steps"] = state["steps"] + plan.rows * plan.thin
    state["evaluations"] = state["evaluations"] + history["evaluations"].sum()
    kept = slice(sampling.chains), slice(0 if warming else None)  # the warm-up may have spare chains
    draws, heights = plan.coordinates.values_and_log_posteriors(
        target.ranges, history["position"][kept], history["log_density"][kept]
    )
    stats = {name: column[kept] for name, column in _named(history, sampling).items()}
    if latent is not None:
        draws, heights, paths = latent.described(draws, heights, history["latent"][kept])
        stats |= paths
    notes: list[str] = []
    health = None
    if warming:
        WarmUp(state, target, sampling, mode, latent, notes).after_block(history)
    else:
        state["divergences"] = state["divergences"] + int(history["diverging"].sum())
        health = _judge(state, draws, (latent or target).names, sampling)
        if health and not state["done"] and not _runs_on_device(state, plan):
            notes = reopen(state, target.names, sampling, plan, health)
    return Block(
        draws=draws,
        log_posterior=heights,
        stats=stats,
        info=_totals(state, sampling) | (latent.info if latent else {}),
        checkpoint={name: np.asarray(value) for name, value in state.items()},
        phase="warm-up" if warming else "sampling",
        completed=int(state["steps" if warming else "kept"]),
        total=int(state["window_start"] + state["window_length"]) if warming else sampling.max_draws,
        done=bool(state["done"]),
        health=health,
        notes=tuple(notes),
    )


def _named(history: History, sampling: Sampling) -> dict[str, np.ndarray]:
    counts = ("impossible",) if sampling.method == "mh" else ("impossible", "diverging", "evaluations")
    named = {name: np.asarray(history[name], np.int32) for name in counts}
    return {"acceptance": history["acceptance"] / sampling.thin, **named}


def _totals(state: Checkpoint, sampling: Sampling) -> dict[str, float]:
    events = ("restarts", "moved_chains", "divergences", "nuts", "stopped_early")
    return {
        "evaluations": float(state["evaluations"]),
        "step_size": math.exp(state["log_step"][0]),
        "warmup": float(state["steps"] - state["kept"] * sampling.thin),
        "regions": float(len(state["mean"])),
        **{name: float(state[name]) for name in events if state[name]},
    }


def _judge(state: Checkpoint, draws: np.ndarray, names: list[str], sampling: Sampling) -> Health | None:
    """Count the draws, and end the run at its cap, at its target, or once that is out of reach."""
    earlier, wanted, health = int(state["kept"]), sampling.stop_at_ess, None
    state["kept"] = np.asarray(kept := earlier + draws.shape[1])
    done = kept >= sampling.max_draws
    if wanted is not None:
        if not earlier:
            state.update(monitor.empty_record(len(draws), len(names)))
        monitor.record(state, draws, earlier, wanted)
        if kept >= state["next_check"]:
            state["next_check"] = np.asarray(int(1.05 * kept))
            health = monitor.health_of(state["monitor"], names)
            done |= monitor.is_converged(health, wanted, is_thinned=state["monitor_stride"] > 1)
            is_open_ended = sampling.draws is None and sampling.iterations is None
            is_due = kept >= sampling.max_draws / (20 if sampling.method == "mh" else 80)
            if not done and is_open_ended and is_due:
                # One chain's visit to a tail makes the effective draws plunge for a while.
                state["best_ess"] = np.maximum(state.get("best_ess", 0.0), health.ess)
                if kept * wanted > sampling.max_draws * state["best_ess"]:
                    done, state["stopped_early"] = True, np.asarray(True)
    state["done"] = np.asarray(done)
    return health
