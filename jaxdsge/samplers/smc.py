"""Sequential Monte Carlo with adaptive tempering, after Herbst and Schorfheide.

Particles move from a base density, the prior or an earlier posterior, to the posterior through
base * (posterior / base)**power. Clouds share the powers but are resampled apart, so that their
disagreement measures the error.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import optimize, special

from jaxdsge.errors import JaxdsgeError
from jaxdsge.jax_tools import select
from jaxdsge.samplers.devices import from_main_process, map_members
from jaxdsge.samplers.settings import Block, Checkpoint, Sampling
from jaxdsge.samplers.target import Target, draw_prior, host_generator, member_key, prior_mass
from jaxdsge.spec.parameters import joint_log_prior

_FREEDOM = 8  # of the Student t from which independent proposals come
_MAX_STAGES = 5000
_MAX_REDRAWS = 500


class Earlier(NamedTuple):
    """A posterior to start from."""

    target: Target
    draws: np.ndarray  # (cloud, particle, parameter)
    log_marginal_likelihood: float
    standard_error: float


class Particle(NamedTuple):
    number: Array
    cloud: Array
    position: Array
    log_base: Array
    log_target: Array


class Stage(NamedTuple):
    target: Target
    base: Target | None
    seed: Array
    number: Array
    power: Array
    steps: Array
    scale: Array  # 0 evaluates the particles where they are
    means: Array
    factors: Array
    whiteners: Array


def mutate(particle: Particle, stage: Stage) -> tuple[Particle, Array]:
    """Metropolis steps, by turns a random walk and an independent proposal; and the walk's acceptance."""
    target, size = stage.target, len(particle.position)
    mean, factor, whitener = (each[particle.cloud] for each in (stage.means, stage.factors, stage.whiteners))

    def log_proposal(real: Array) -> Array:
        return -(_FREEDOM + size) / 2 * jnp.log1p(jnp.sum((whitener @ (real - mean)) ** 2) / _FREEDOM)

    def tempered(particle: Particle) -> Array:
        return (1 - stage.power) * particle.log_base + stage.power * particle.log_target

    def step(count: Array, carry: tuple[Particle, Array]) -> tuple[Particle, Array]:
        current, accepted = carry
        key = jax.random.fold_in(member_key(stage.seed, current.number, stage.number), count)
        move_key, accept_key = jax.random.split(key)
        normals, walk = jax.random.normal(move_key, (size + _FREEDOM,)), count % 2 == 0
        move = factor @ normals[:size]
        independent = mean + move / jnp.sqrt(jnp.mean(normals[size:] ** 2))
        real = jnp.where(walk, current.position + stage.scale * move, independent)
        if stage.base is None:
            base = joint_log_prior(target.parameters, target.ranges.to_values(real))
            base += target.ranges.log_jacobian(real)
        else:
            base = stage.base.at_real(real)
        proposal = current._replace(position=real, log_base=base, log_target=target.at_real(real))
        ratio = tempered(proposal) - tempered(current)
        ratio += jnp.where(walk, 0.0, log_proposal(current.position) - log_proposal(real))
        possible = jnp.isfinite(base) & jnp.isfinite(proposal.log_target)
        accept = (stage.scale == 0) | possible & (jnp.log(jax.random.uniform(accept_key)) < ratio)
        return select(accept, proposal, current), accepted + (accept & walk)

    particle, accepted = lax.fori_loop(0, stage.steps, step, (particle, jnp.zeros(())))
    return particle, accepted / ((stage.steps + 1) // 2)


def _move(state: Checkpoint, target: Target, base: Target | None, steps: int, scale: float) -> np.ndarray:
    """Mutate the particles of `state` in place, and return each one's acceptance rate."""
    clouds, count, size = state["position"].shape
    # A proposal fitted to the very particles that it moves would bias the marginal likelihood.
    groups = [state["position"][1::2], state["position"][::2]] if clouds > 1 else [state["position"]] * 2
    means, factors = map(np.array, zip(*(_fit(group.reshape(-1, size)) for group in groups), strict=True))
    numbers = np.arange(clouds * count)
    fields = ("position", "log_base", "log_target")
    flat = (state[name].reshape(len(numbers), *state[name].shape[2:]) for name in fields)
    shared = state["seed"], state["stage"], state["power"], steps, scale, means, factors
    stage = Stage(target, base, *jax.tree.map(np.asarray, (*shared, np.linalg.inv(factors))))
    particles = Particle._make((numbers, numbers // count % 2, *flat))
    moved, acceptance = map_members(mutate, particles, stage)
    state.update({name: getattr(moved, name).reshape(state[name].shape) for name in fields})
    state["evaluations"] = state["evaluations"] + steps * len(numbers)
    return acceptance.reshape(clouds, count)


def _fit(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cov = np.atleast_2d(np.cov(positions.T))
    # Shrinking towards the diagonal keeps a small cloud's proposal of full rank.
    share = 1 / len(positions)
    shrunk = (1 - share) * cov + share * np.diag(np.diag(cov) + 1e-300)
    return positions.mean(axis=0), np.linalg.cholesky(shrunk)


def _first_state(seed: np.ndarray, target: Target, sampling: Sampling, earlier: Earlier | None) -> Checkpoint:
    shape, size = (sampling.chains, sampling.max_draws), len(target.parameters)
    numbers = {"stage": 0, "power": 0.0, "scale": 2.38 / math.sqrt(size), "evaluations": 0.0, "done": False}
    state = {name: np.asarray(value) for name, value in numbers.items()}
    state.update(seed=seed, log_base=np.zeros(shape), log_target=np.zeros(shape))
    if earlier is not None:
        state["position"] = target.ranges.to_real(earlier.draws)
        _move(state, target, earlier.target, 1, 0.0)
        if not np.all(np.isfinite(state["log_base"])):
            raise JaxdsgeError(
                "The earlier draws are impossible under the earlier data. Pass the data they came from."
            )
        evidence, error = np.full(shape[0], earlier.log_marginal_likelihood), earlier.standard_error
        return {**state, "evidence": evidence, "first_error": np.asarray(error)}
    rng, tried = host_generator(seed), 0
    found: list[np.ndarray] = []
    while sum(len(rows) for rows in found) < math.prod(shape):
        hopeless = tried >= 20 and sum(map(len, found)) < tried * math.prod(shape) / _MAX_REDRAWS
        if hopeless or tried == _MAX_REDRAWS:
            raise JaxdsgeError(
                f"Fewer than 1 in {_MAX_REDRAWS} prior draws have a likelihood. Move the priors towards the "
                "determinate region; jaxdsge.explain says what is wrong with a draw."
            )
        draws = draw_prior(rng, target.parameters, math.prod(shape))
        state["position"] = target.ranges.to_real(draws).reshape(*shape, size)
        _move(state, target, None, 1, 0.0)
        rows = np.dstack([state["position"], state["log_base"], state["log_target"]])
        found.append(rows[np.isfinite(rows).all(axis=-1)])
        tried += 1
    rows = np.concatenate(found)
    share = len(rows) / (tried * math.prod(shape))
    kept = rows[: math.prod(shape)].reshape(*shape, -1)
    state.update(position=kept[..., :size], log_base=kept[..., -2], log_target=kept[..., -1])
    # The prior is not renormalised: what falls outside the bounds or has no likelihood counts as zero.
    evidence = np.full(shape[0], math.log(share * prior_mass(target.parameters)))
    return {**state, "evidence": evidence, "first_error": np.sqrt((1 - share) / len(rows))}


def _next_power(log_ratio: np.ndarray, power: float, keep: float) -> float:
    """The power at which reweighting leaves the share `keep` of the effective particles."""
    finite = log_ratio[np.isfinite(log_ratio)]

    def surplus(log_rise: float) -> float:
        weights = np.exp(math.exp(log_rise) * (finite - finite.max()))
        return weights.mean() ** 2 / np.mean(weights**2) - keep

    most = math.log(1 - power)
    return 1.0 if surplus(most) >= 0 else min(1.0, power + math.exp(optimize.brentq(surplus, -740, most)))


def _reweight_and_resample(state: Checkpoint, keep: float) -> None:
    log_ratio, power = state["log_target"] - state["log_base"], float(state["power"])
    if not np.isfinite(log_ratio).any(axis=1).all() or state["stage"] >= _MAX_STAGES:
        raise JaxdsgeError(
            "The particles cannot reach the posterior. Use more of them, starting from the prior."
        )
    new_power = _next_power(log_ratio, power, keep)
    log_weights, count = (new_power - power) * log_ratio, log_ratio.shape[1]
    state["evidence"] = state["evidence"] + special.logsumexp(log_weights, axis=1) - math.log(count)
    state["power"], state["stage"] = np.asarray(new_power), state["stage"] + 1
    rng = host_generator(state["seed"], int(state["stage"]))
    edges = np.cumsum(special.softmax(log_weights, axis=1), axis=1)
    parents = np.array(
        [np.searchsorted(row / row[-1], (np.arange(count) + rng.uniform()) / count) for row in edges]
    )
    for name in ("position", "log_base", "log_target"):
        state[name] = state[name][np.arange(len(parents))[:, None], parents]


def smc_blocks(
    seed: np.ndarray, target: Target, sampling: Sampling, earlier: Earlier | None, state: Checkpoint | None
) -> Iterator[Block]:
    """One block for each stage. The last holds the particles, equally weighted."""
    if state is None:
        state = from_main_process(_first_state(seed, target, sampling, earlier))
    steps = sampling.mutation_steps or max(6, len(target.parameters))
    move = functools.partial(_move, target=target, base=earlier.target if earlier else None)
    while not state["done"]:
        state = dict(state)
        _reweight_and_resample(state, sampling.tempering)
        done = bool(state["power"] == 1)
        # Longer at the end, to part the copies that resampling has made.
        acceptance = move(state, steps=3 * steps if done else steps, scale=float(state["scale"]))
        surplus = acceptance.mean() - sampling.value("target_acceptance")
        state["scale"] = state["scale"] * np.exp(2 * surplus)
        state["done"] = np.asarray(done)
        kept = slice(None if done else 0)
        real = state["position"][:, kept]
        yield Block(
            draws=target.ranges.to_values(real),
            log_posterior=state["log_target"][:, kept] - target.ranges.log_jacobian(real),
            stats={"acceptance": acceptance[:, kept]},
            info=_totals(state),
            checkpoint={name: np.asarray(value) for name, value in state.items()},
            phase="tempering",
            completed=float(state["power"]),
            total=1.0,
            done=done,
        )


def _totals(state: Checkpoint) -> dict[str, float]:
    each = state["evidence"]
    variance = np.var(each, ddof=1) / len(each) if len(each) > 1 else math.nan
    return {
        "evaluations": float(state["evaluations"]),
        "stages": float(state["stage"]),
        "smc": float(special.logsumexp(each) - math.log(len(each))),
        "smc_error": math.sqrt(variance + state["first_error"] ** 2),
    }
