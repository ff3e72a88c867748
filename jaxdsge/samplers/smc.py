"""Sequential Monte Carlo with adaptive tempering, after Herbst and Schorfheide.

Particles move from a base density, the prior or an earlier posterior, to the posterior through
base * (posterior / base)**power. Clouds share the powers but are resampled apart, so that their
disagreement measures the error. Hamiltonian moves are dear and go far, so fewer particles are tempered than
draws are wanted, and at the posterior each particle gives several.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdsge.bracketing import root_between
from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference.density.batches import batched_posterior, batched_prior, has_gradient
from jaxdsge.inference.density.target import Target, draw_prior, host_generator, prior_mass
from jaxdsge.inference.posterior.evidence import MOST_PROPOSALS, bridge_sampling
from jaxdsge.inference.settings import Block, Checkpoint, Sampling
from jaxdsge.lazy_scipy import special
from jaxdsge.samplers.mutation import Densities, Mutation, Particles, fit_guides

_MAX_STAGES = 5000
_MAX_REDRAWS = 500
_DRAWS_A_PARTICLE = 5
_FEWEST_PARTICLES = 100  # a cloud, unless fewer draws are wanted
_HAMILTONIAN_ACCEPTANCE, _WALK_ACCEPTANCE = 0.7, 0.25
_DURATION = 1.8  # of a trajectory, in standard deviations, before its step is jittered
_MOST_LEAPS, _MOST_LEAPS_AT_POSTERIOR = 6, 12
# At the posterior, moves are repeated until no parameter is more correlated than this with where it was.
_CORRELATION_LEFT, _MOST_ROUNDS = 0.4, 5
# A stage that leaves more gets a second trajectory. Particles that lag make the stages' product too low.
_CORRELATION_OF_SLOW_STAGE = 0.7


class Earlier(NamedTuple):
    """A posterior to start from."""

    target: Target
    draws: np.ndarray  # (cloud, particle, parameter)
    log_marginal_likelihood: float
    standard_error: float


@dataclasses.dataclass
class _State:
    """All that a checkpoint holds. The rows of `particles` run through one cloud after another."""

    seed: np.ndarray
    particles: Particles
    evidence: np.ndarray  # each cloud's log marginal likelihood so far
    first_error: float
    step: float
    kept: np.ndarray  # (particle, draw, parameter and then log density and acceptance)
    power: float = 0.0
    stage: int = 0
    rounds: int = 0  # of moves between kept draws; 0 until that is measured
    evaluations: float = 0.0
    done: bool = False

    def checkpoint(self) -> Checkpoint:
        fields = {**vars(self), **self.particles._asdict()}
        return {name: np.array(value) for name, value in fields.items() if name != "particles"}

    @classmethod
    def restored(cls, checkpoint: Checkpoint) -> "_State":
        fields: dict = {name: value if value.ndim else value.item() for name, value in checkpoint.items()}
        return cls(particles=Particles._make(fields.pop(name) for name in Particles._fields), **fields)

    @classmethod
    def first(
        cls, seed: np.ndarray, particles: Particles, evidence: np.ndarray, error: float, with_gradient: bool
    ) -> "_State":
        count, size = particles.position.shape
        step = size**-0.25 if with_gradient else 2.38 / math.sqrt(size)
        return cls(seed, particles, evidence, error, step, np.zeros((count, 0, size + 2)))


def smc_blocks(
    seed: np.ndarray,
    target: Target,
    sampling: Sampling,
    earlier: Earlier | None,
    checkpoint: Checkpoint | None,
) -> Iterator[Block]:
    """One block for each stage, and for each draw of a particle. The last holds all the draws."""
    if checkpoint is not None and checkpoint["done"]:
        return
    with_gradient = has_gradient(target) and (earlier is None or has_gradient(earlier.target))
    clouds, count = sampling.chains, sampling.max_draws
    if with_gradient:
        count = -(-count // min(max(count // _FEWEST_PARTICLES, 1), _DRAWS_A_PARTICLE))
    densities = Densities(
        batched_posterior(earlier.target, with_gradient, clouds * count)
        if earlier
        else batched_prior(target, with_gradient),
        batched_posterior(target, with_gradient, clouds * count),
        with_gradient,
    )
    if checkpoint is not None and "kept" in checkpoint:
        state = _State.restored(checkpoint)
    elif checkpoint is not None:
        state = _from_random_walk_checkpoint(checkpoint, densities, count)
    elif earlier is not None:
        state = _from_earlier(seed, target, earlier, densities, count)
    else:
        state = _from_prior(seed, target, densities, clouds, count)
    while not state.done:
        if state.power < 1:
            _temper(state, sampling, densities)
        else:
            _keep_draw(state, sampling, densities)
        state.done = state.kept.shape[1] * count >= sampling.max_draws
        yield _block(state, target, sampling, densities)


def _from_prior(seed: np.ndarray, target: Target, densities: Densities, clouds: int, count: int) -> _State:
    rng, wanted, tried = host_generator(seed), clouds * count, 0
    found: list[Particles] = []
    while (total := sum(len(each.position) for each in found)) < wanted:
        if tried == _MAX_REDRAWS or (tried >= 20 and total < tried * wanted / _MAX_REDRAWS):
            raise JaxdsgeError(
                f"Fewer than 1 in {_MAX_REDRAWS} prior draws have a likelihood. Move the priors towards the "
                "determinate region; jaxdsge.explain says what is wrong with a draw."
            )
        drawn = densities.at(target.ranges.to_real(draw_prior(rng, target.parameters, wanted)), 0.0)
        found.append(drawn.rows(np.isfinite(drawn.base[:, 0] + drawn.target[:, 0])))
        tried += 1
    particles = Particles._make(np.concatenate(field)[:wanted] for field in zip(*found, strict=True))
    # The prior is not renormalised: what falls outside the bounds or has no likelihood counts as zero.
    share = total / (tried * wanted)
    evidence = np.full(clouds, math.log(share * prior_mass(target.parameters)))
    return _State.first(seed, particles, evidence, math.sqrt((1 - share) / total), densities.with_gradient)


def _from_earlier(
    seed: np.ndarray, target: Target, earlier: Earlier, densities: Densities, count: int
) -> _State:
    particles = densities.at(target.ranges.to_real(_thinned(earlier.draws, count)), 0.0)
    if not np.all(np.isfinite(particles.base[:, 0])):
        raise JaxdsgeError(
            "The earlier draws are impossible under the earlier data. Pass the data they came from."
        )
    evidence = np.full(len(earlier.draws), earlier.log_marginal_likelihood)
    return _State.first(seed, particles, evidence, earlier.standard_error, densities.with_gradient)


def _from_random_walk_checkpoint(saved: Checkpoint, densities: Densities, count: int) -> _State:
    """Releases before Hamiltonian moves saved a particle for every draw, and no gradients."""
    particles = densities.at(_thinned(saved["position"], count), 0.0)
    error = float(saved["first_error"])
    state = _State.first(saved["seed"], particles, saved["evidence"], error, densities.with_gradient)
    state.power, state.stage = float(saved["power"]), int(saved["stage"])
    state.evaluations = float(saved["evaluations"])
    return state


def _thinned(clouds: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced rows of each cloud, one cloud after another."""
    return np.concatenate(clouds[:, np.arange(count) * clouds.shape[1] // count])


def _temper(state: _State, sampling: Sampling, densities: Densities) -> None:
    """Raise the power, resample and move. At the posterior, the moves go on until copies have parted."""
    rng = host_generator(state.seed, state.stage + 1)
    _reweight_and_resample(state, sampling.tempering, rng)
    start = state.particles.position
    _move(state, sampling, densities, rng)
    if state.power == 1:
        state.rounds = 1
        while (
            state.rounds < _MOST_ROUNDS and _correlation(start, state.particles.position) > _CORRELATION_LEFT
        ):
            _move(state, sampling, densities, rng)
            state.rounds += 1
        return
    is_slow = _correlation(start, state.particles.position) > _CORRELATION_OF_SLOW_STAGE
    if is_slow and densities.with_gradient and sampling.mutation_steps is None:
        _move(state, dataclasses.replace(sampling, mutation_steps=1), densities, rng)


def _correlation(before: np.ndarray, after: np.ndarray) -> float:
    """The largest of any parameter, judged by how far the particles have moved."""
    return float(np.max(1 - np.mean((after - before) ** 2, axis=0) / (2 * after.var(axis=0) + 1e-300)))


def _keep_draw(state: _State, sampling: Sampling, densities: Densities) -> None:
    rng = host_generator(state.seed, state.stage, state.kept.shape[1] + 1)
    acceptance = np.mean([_move(state, sampling, densities, rng) for _ in range(state.rounds)], axis=0)
    draw = np.column_stack([state.particles.position, state.particles.target[:, 0], acceptance])
    state.kept = np.concatenate([state.kept, draw[:, None]], axis=1)


def _next_power(log_ratio: np.ndarray, power: float, keep: float) -> float:
    """The power at which reweighting leaves the share `keep` of the effective particles."""
    finite = log_ratio[np.isfinite(log_ratio)]

    def surplus(log_rise: float) -> float:
        weights = np.exp(math.exp(log_rise) * (finite - finite.max()))
        return weights.mean() ** 2 / np.mean(weights**2) - keep

    most = math.log(1 - power)
    return 1.0 if surplus(most) >= 0 else min(1.0, power + math.exp(root_between(surplus, -740, most, 1e-12)))


def _reweight_and_resample(state: _State, keep: float, rng: np.random.Generator) -> None:
    log_ratio = (state.particles.target[:, 0] - state.particles.base[:, 0]).reshape(len(state.evidence), -1)
    if not np.isfinite(log_ratio).any(axis=1).all() or state.stage >= _MAX_STAGES:
        raise JaxdsgeError(
            "The particles cannot reach the posterior. Use more of them, starting from the prior."
        )
    power = _next_power(log_ratio, state.power, keep)
    log_weights, count = (power - state.power) * log_ratio, log_ratio.shape[1]
    state.evidence = state.evidence + special.logsumexp(log_weights, axis=1) - math.log(count)
    state.power, state.stage = power, state.stage + 1
    parents = [
        cloud * count + np.searchsorted(edges / edges[-1], (np.arange(count) + rng.uniform()) / count)
        for cloud, edges in enumerate(np.cumsum(special.softmax(log_weights, axis=1), axis=1))
    ]
    state.particles = state.particles.rows(np.concatenate(parents))


def _move(state: _State, sampling: Sampling, densities: Densities, rng: np.random.Generator) -> np.ndarray:
    """A round of moves, by turns local and independent. It returns each particle's local acceptance rate."""
    (count, size), with_gradient = state.particles.position.shape, densities.with_gradient
    # Clouds are dealt into two groups. A lone cloud is cut in two, which keeps related particles together.
    in_first = np.arange(count) * max(sampling.chains, 2) // count % 2 == 0
    guides = fit_guides(state.particles, in_first, state.power, with_gradient)
    mutation, rates = Mutation(densities, state.power, guides, rng), []
    wanted = sampling.target_acceptance or (_HAMILTONIAN_ACCEPTANCE if with_gradient else _WALK_ACCEPTANCE)
    for number in range(sampling.mutation_steps or (2 if with_gradient else max(6, size))):
        if number % 2:
            state.particles = mutation.jump(state.particles).particles
            continue
        if with_gradient:
            most = _MOST_LEAPS if state.power < 1 else _MOST_LEAPS_AT_POSTERIOR
            moved = mutation.trajectory(
                state.particles, state.step, min(math.ceil(_DURATION / state.step), most)
            )
        else:
            moved = mutation.walk(state.particles, state.step)
        state.particles = moved.particles
        rates.append(moved.acceptance)
        # Shorter steps would not keep a trajectory from the edge of determinacy, so some are excused.
        excused = min(moved.at_edge.mean(), 0.3) if with_gradient else 0.0
        state.step *= math.exp(1.5 * (moved.acceptance.mean() / (1 - excused) - wanted))
    return np.mean(rates, axis=0)


def _block(state: _State, target: Target, sampling: Sampling, densities: Densities) -> Block:
    # A particle's draws stay together, beside its relatives', so that the effective sample size sees them.
    kept = state.kept.reshape(sampling.chains, -1, state.kept.shape[-1])
    kept = kept[:, : sampling.max_draws if state.done else 0]
    real, log_density = kept[..., :-2], kept[..., -2]
    info = _tempering_estimate(state) | (_bridge(state, real, log_density, densities) if state.done else {})
    state.evaluations, densities.evaluations = state.evaluations + densities.evaluations, 0
    info |= {
        "evaluations": state.evaluations,
        "stages": state.stage,
        "with_gradient": densities.with_gradient,
    }
    return Block(
        draws=target.ranges.to_values(real),
        log_posterior=log_density - target.ranges.log_jacobian(real),
        stats={"acceptance": kept[..., -1]},
        info={name: float(value) for name, value in info.items()},
        checkpoint=state.checkpoint(),
        phase="tempering",
        completed=state.power,
        total=1.0,
        done=state.done,
    )


def _tempering_estimate(state: _State) -> dict[str, float]:
    each = state.evidence
    variance = np.var(each, ddof=1) / len(each) if len(each) > 1 else math.nan
    return _summary("smc", each, math.sqrt(variance + state.first_error**2))


def _bridge(
    state: _State, real: np.ndarray, log_density: np.ndarray, densities: Densities
) -> dict[str, float]:
    """Bridge sampling in each cloud alone. Unlike the stages' product, it gathers no error on the way."""
    rng, count = host_generator(state.seed, state.stage + 1), min(real.shape[1], MOST_PROPOSALS)
    found = []
    for draws, values in zip(real[:, None], log_density[:, None], strict=True):
        bridge = bridge_sampling(draws, values, lambda x: densities.at(x, 1.0).target[:, 0], count, rng)
        if bridge is None:
            return {}
        found.append((bridge.estimate, bridge.standard_error))
    each, errors = np.transpose(found)
    variance = max(np.mean(errors**2), np.var(each, ddof=1) if len(each) > 1 else 0.0)
    return _summary("bridge_sampling", each, math.sqrt(variance / len(each)))


def _summary(estimator: str, each: np.ndarray, error: float) -> dict[str, float]:
    return {
        estimator: special.logsumexp(each) - math.log(len(each)),
        f"{estimator}_error": error,
        f"{estimator}_lowest": each.min(),
        f"{estimator}_highest": each.max(),
    }
