"""The steps of the Markov chain samplers in JAX, for accelerators and for very many chains."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdsge.inference.density.target import Target, member_key
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.jax_tools import select
from jaxdsge.samplers.step_rules import BLOW_UP, Stats, leapfrog_count, tuning_gain


class Chain(NamedTuple):
    number: Array
    position: Array
    log_density: Array
    gradient: Array
    log_step: Array


class Plan(NamedTuple):
    """What all chains share during a block. All of it is traced, so warm-up and sampling are one program."""

    target: Target
    coordinates: Coordinates
    seed: Array
    factor: Array  # times its transpose, the proposal's covariance or the inverse mass matrix
    first_step: Array
    rows: Array
    thin: Array
    tuned_for: Array  # steps so far; negative after the warm-up
    target_acceptance: Array
    leapfrogs: Array  # in HMC's average trajectory

    def log_density(self, position: Array) -> Array:
        real, slopes, _ = self.coordinates.mapped(position, jnp)
        return self.target.at_real(real) + jnp.log(slopes).sum()


def _random_walk(key: Array, chain: Chain, plan: Plan) -> tuple[Chain, Stats]:
    move_key, accept_key = jax.random.split(key)
    move = jnp.exp(chain.log_step) * plan.factor @ jax.random.normal(move_key, chain.position.shape)
    proposal = chain._replace(
        position=chain.position + move, log_density=plan.log_density(chain.position + move)
    )
    probability = jnp.exp(jnp.minimum(proposal.log_density - chain.log_density, 0.0))
    stats = Stats(probability, jnp.array(1), jnp.array(False), jnp.isneginf(proposal.log_density))
    return select(jax.random.uniform(accept_key) < probability, proposal, chain), stats


def _hamiltonian(
    key: Array, chain: Chain, plan: Plan, leapfrogs: Array | None, depth: int
) -> tuple[Chain, Stats]:
    from blackjax.mcmc import hmc, nuts

    state = hmc.HMCState(chain.position, chain.log_density, chain.gradient)
    arguments = (key, state, plan.log_density, jnp.exp(chain.log_step), plan.factor @ plan.factor.T)
    if leapfrogs is None:
        state, info = nuts.build_kernel()(*arguments, depth)
        left, right = info.trajectory_leftmost_state, info.trajectory_rightmost_state
        end = select(left.logdensity < right.logdensity, left, right)
    else:
        state, info = hmc.build_kernel()(*arguments, leapfrogs)
        end = info.proposal
    gained = (jnp.sum((end.momentum @ plan.factor) ** 2) - jnp.sum((info.momentum @ plan.factor) ** 2)) / 2
    impossible = jnp.isneginf(end.logdensity) & (gained < BLOW_UP + len(plan.factor))
    stats = Stats(
        info.acceptance_rate, info.num_integration_steps, info.is_divergent & ~impossible, impossible
    )
    return Chain(chain.number, state.position, state.logdensity, state.logdensity_grad, chain.log_step), stats


@dataclasses.dataclass(frozen=True)
class Advance:
    """Runs one chain for `plan.rows` kept draws, at most `capacity`. The density is traced once."""

    method: str
    capacity: int
    max_depth: int

    def step(self, chain: Chain, plan: Plan, count: Array) -> tuple[Chain, Stats]:
        index = plan.first_step + count
        key = member_key(plan.seed, chain.number, index)
        if self.method == "mh":
            chain, stats = _random_walk(key, chain, plan)
        else:
            length = leapfrog_count(plan.leapfrogs, index, self.max_depth, jnp).astype(int)
            shared = length if self.method == "hmc" else None
            chain, stats = _hamiltonian(key, chain, plan, shared, self.max_depth)
        stats = Stats(*(jnp.asarray(field, float) for field in stats))
        error = jnp.nan_to_num(stats.acceptance) - plan.target_acceptance
        if self.method == "hmc":
            # Shorter steps do not keep a trajectory of fixed length from crossing an edge.
            error = jnp.where(stats.impossible > 0, -0.1, error)
        gain = jnp.where(plan.tuned_for < 0, 0.0, tuning_gain(plan.tuned_for + count))
        return chain._replace(log_step=chain.log_step + gain * error), stats

    def __call__(self, chain: Chain, plan: Plan) -> tuple[Chain, Stats]:
        """The chain after each kept draw, and the statistics summed over the steps that led to it."""

        def one_step(count: Array, carry: tuple[Chain, Chain, Stats]) -> tuple[Chain, Chain, Stats]:
            chain, history, totals = carry
            chain, stats = self.step(chain, plan, count)
            row = count // plan.thin
            history = jax.tree.map(lambda rows, new: rows.at[row].set(new), history, chain)
            return chain, history, jax.tree.map(lambda rows, new: rows.at[row].add(new), totals, stats)

        history = jax.tree.map(lambda leaf: jnp.zeros((self.capacity, *leaf.shape), leaf.dtype), chain)
        totals = Stats(*jnp.zeros((len(Stats._fields), self.capacity)))
        return lax.fori_loop(0, plan.rows * plan.thin, one_step, (chain, history, totals))[1:]
