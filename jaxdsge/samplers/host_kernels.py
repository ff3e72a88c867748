"""The steps of the Markov chain samplers in NumPy, round the one compiled density. A CPU runs these."""

import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np

from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.regions import Regions
from jaxdsge.inference.parallel.threads import Job
from jaxdsge.inference.settings import Checkpoint
from jaxdsge.samplers.latent import Latent, PortableLatent
from jaxdsge.samplers.leapfrog import Ending, Hamiltonian, Phase, Point, point_at
from jaxdsge.samplers.step_rules import BLOW_UP, Stats, leapfrog_count, tuning_gain

# A trajectory whose energy rises by more than this is tried again with shorter steps.
_RETRY_ERROR, _RETRY_FACTOR = 6.0, 3
_MOST_JUMPS = 2  # tried after each step
# Seconds that a call of the density must take, to outweigh the Python round it.
_LEAST_IN_ENGINE, _LEAST_IN_XLA, _LEAST_WITH_LATENTS = 6e-5, 1e-4, 8e-4
_USUAL_LEAPFROGS = 3


class HostChain(NamedTuple):
    number: int
    point: Point
    region: int
    latent: np.ndarray  # empty if the target has no latent unknowns


def chains_in(state: Checkpoint) -> list[HostChain]:
    count = len(state["position"])
    points = map(Point, state["position"], state["log_density"].tolist(), state["gradient"])
    latent = state.get("latent", np.zeros((count, 0)))
    return list(map(HostChain, range(count), points, state["region"].tolist(), latent))


class _Tree(NamedTuple):
    near: Phase
    far: Phase
    drawn: Point
    log_weight: float
    momenta: np.ndarray  # their sum


@dataclasses.dataclass(frozen=True)
class HostPlan:
    """What all chains share during a block."""

    density: CompiledDensity
    coordinates: Coordinates
    method: str
    max_depth: int
    seed: np.ndarray
    regions: Regions
    log_steps: np.ndarray  # by region
    leapfrogs: np.ndarray  # in HMC's average trajectory, by region
    first_step: int
    rows: int
    thin: int
    tuned_for: int | None  # steps so far; None after the warm-up
    target_acceptance: float
    jumping: bool
    ranges: Ranges
    latent: Latent | None

    def dynamics(self) -> list[Hamiltonian]:
        """By region, for one chain."""
        shared = self.density, self.coordinates, self.regions
        return [Hamiltonian(*shared, region, self.jumping) for region in range(len(self.regions))]


class Landing(NamedTuple):
    point: Point
    latent: np.ndarray
    log_gain: float  # of the latent unknowns' own density


def landing(plan: HostPlan, point: Point, latent: np.ndarray, position: np.ndarray) -> Landing:
    """Where a jump from `point` to `position` ends. Latent unknowns go along, or they would hold it back."""
    density, log_gain = plan.density, 0.0
    if plan.latent is not None:
        assert isinstance(plan.latent, PortableLatent)
        ends = plan.ranges.to_values(plan.coordinates.mapped(np.array([point.position, position]))[0])
        latent, log_gain = plan.latent.carried(latent, *ends)
        if not math.isfinite(log_gain):
            return Landing(Point(position, -np.inf, np.zeros(len(position))), latent, 0.0)
        density = plan.latent.density(latent)
    end = point_at(density, plan.coordinates, position, plan.method != "mh")
    return Landing(end, latent, log_gain)


class _Step:
    """One step of one chain, with the counts of what happened in it."""

    def __init__(
        self, plan: HostPlan, rng: np.random.Generator, dynamics: Hamiltonian, log_step: float
    ) -> None:
        self.plan, self.rng, self.dynamics, self.size = plan, rng, dynamics, math.exp(log_step)
        self.evaluations, self.diverging, self.impossible = 0, False, False
        self.accepted = 0.0  # summed over a tree's points

    def accepts(self, log_ratio: float) -> bool:
        return -self.rng.standard_exponential() < float(log_ratio)

    def random_walk(self, start: Point) -> tuple[Point, float]:
        plan, dynamics = self.plan, self.dynamics
        move = self.size * dynamics.factor.dot(self.rng.standard_normal(len(start.position)))
        end = point_at(dynamics.density, plan.coordinates, start.position + move, with_gradient=False)
        self.evaluations += 1
        log_ratio = dynamics.log_weight(end) - dynamics.log_weight(start)
        self.impossible = end.log_density == -np.inf
        return end if self.accepts(log_ratio) else start, math.exp(min(log_ratio, 0.0))

    def _started(self, point: Point) -> Phase:
        return self.dynamics.phase(point, self.rng.standard_normal(len(point.position)))

    def _leapfrog(self, at: Phase, size: float, count: int, start: Phase) -> Phase | None:
        """None ends the trajectory."""
        end, evaluations, ending = self.dynamics.steps(at, size, count, start)
        self.evaluations += evaluations
        self.diverging = ending == Ending.DIVERGED
        if ending == Ending.IMPOSSIBLE:
            self.impossible = True
        return end if ending == Ending.REACHED else None

    def _trajectory(self, start: Phase, size: float, count: int) -> tuple[Phase, float]:
        """Its end, with the momentum reversed, and by how much the energy has risen."""
        if (end := self._leapfrog(start, size, count, start)) is None:
            return start, np.inf
        return Phase(end.point, -end.momentum, end.energy), end.energy - start.energy

    def hamiltonian(self, point: Point, count: int) -> tuple[Point, float]:
        """With delayed rejection (Modi, Barnett and Carpenter 2024), so that no stiff corner traps it."""
        start = self._started(point)
        end, error = self._trajectory(start, self.size, count)
        probability = math.exp(-max(error, 0.0))
        if self.accepts(-error):
            return end.point, probability
        if error <= _RETRY_ERROR or self.impossible:
            return point, probability
        end, second_error = self._trajectory(start, self.size / _RETRY_FACTOR, count * _RETRY_FACTOR)
        outcome = self.diverging, self.impossible
        if second_error < BLOW_UP:
            # The way back must fail with long steps too, or the move could not be reversed.
            back_error = self._trajectory(end, self.size, count)[1]
            if back_error > _RETRY_ERROR and not self.impossible:
                rejections = math.log1p(-math.exp(-back_error)) - math.log1p(-probability)
                point = end.point if self.accepts(rejections - second_error) else point
        self.diverging, self.impossible = outcome
        return point, probability

    def no_u_turn(self, point: Point) -> tuple[Point, float]:
        """The multinomial form (Betancourt 2017)."""
        start = self._started(point)
        tree, direction = _Tree(start, start, point, 0.0, start.momentum), 1
        for depth in range(self.plan.max_depth):
            if self.rng.random() < 0.5:
                tree, direction = tree._replace(near=tree.far, far=tree.near), -direction
            if (added := self._grown(tree.far, direction * self.size, depth, start)) is None:
                break
            point = added.drawn if self.accepts(added.log_weight - tree.log_weight) else point
            if (joined := _joined(tree, added, point)) is None:
                break
            tree = joined
        return point, self.accepted / self.evaluations

    def _grown(self, at: Phase, size: float, depth: int, start: Phase) -> _Tree | None:
        if depth == 0:
            if (end := self._leapfrog(at, size, 1, start)) is None:
                return None
            self.accepted += math.exp(min(start.energy - end.energy, 0.0))
            return _Tree(end, end, end.point, start.energy - end.energy, end.momentum)
        first = self._grown(at, size, depth - 1, start)
        second = first and self._grown(first.far, size, depth - 1, start)
        if first is None or second is None:
            return None
        takes_second = self.accepts(second.log_weight - np.logaddexp(first.log_weight, second.log_weight))
        return _joined(first, second, second.drawn if takes_second else first.drawn)

    def jump(self, point: Point, latent: np.ndarray) -> tuple[Point, np.ndarray, float]:
        """From the heaviest region try the like point of another, and from any other that of the heaviest."""
        regions, memberships = self.plan.regions, self.plan.regions.log_memberships(point.position)
        origin = self.drawn_region(memberships)
        destination = 0 if origin else int(self.rng.integers(1, len(regions)))
        position = regions.carried(point.position, origin, destination)
        end, carried, log_gain = landing(self.plan, point, latent, position)
        self.evaluations += 1
        if end.log_density == -np.inf:
            return point, latent, 0.0
        log_ratio = end.log_density + log_gain + regions.log_memberships(end.position)[destination]
        log_ratio -= point.log_density + memberships[origin]
        log_ratio += regions.log_volumes[destination] - regions.log_volumes[origin]
        log_ratio += math.log(len(regions) - 1) * (-1 if origin else 1)  # the odds of trying the way back
        chance = math.exp(min(log_ratio, 0.0))
        return (end, carried, chance) if self.accepts(log_ratio) else (point, latent, chance)

    def drawn_region(self, log_probabilities: np.ndarray) -> int:
        return int(np.argmax(log_probabilities + self.rng.gumbel(size=len(log_probabilities))))


def jump_chance(plan: HostPlan, rng: np.random.Generator, start: Landing) -> float:
    return _Step(plan, rng, plan.dynamics()[0], 0.0).jump(start.point, start.latent)[2]


def _joined(first: _Tree, second: _Tree, drawn: Point) -> _Tree | None:
    """None if the two together, or either with the other's nearest point, turn back."""
    momenta = first.momenta + second.momenta
    spans = (
        (momenta, first.near, second.far),
        (first.momenta + second.near.momentum, first.near, second.near),
        (second.momenta + first.far.momentum, first.far, second.far),
    )
    if any(total @ one.momentum <= 0 or total @ other.momentum <= 0 for total, one, other in spans):
        return None
    return _Tree(first.near, second.far, drawn, np.logaddexp(first.log_weight, second.log_weight), momenta)


def _swept(
    plan: HostPlan, rng: np.random.Generator, point: Point, state: np.ndarray
) -> tuple[CompiledDensity, Point, np.ndarray]:
    """The latent unknowns drawn anew, with the density and the point as they are given them."""
    assert plan.latent is not None
    vector, height = plan.coordinates.values_and_log_posteriors(
        plan.ranges, point.position, np.asarray(point.log_density)
    )
    with np.errstate(all="ignore"):
        moved, new_state = plan.latent.sweep(rng, vector, float(height), state)
    position, density = point.position, plan.latent.density(new_state)
    if moved is not vector:
        position = np.where(moved == vector, position, plan.coordinates.from_real(plan.ranges.to_real(moved)))
    found = point_at(density, plan.coordinates, position, plan.method != "mh")
    if found.log_density > -np.inf:
        return density, found, new_state
    return plan.latent.density(state), point, state


def gains_from_threads(plan: HostPlan, chain: HostChain) -> bool:
    """Whether calls of the density are long enough. Else threads would only queue for Python's lock."""
    density = plan.density if plan.latent is None else plan.latent.density(chain.latent)
    real = plan.coordinates.mapped(chain.point.position)[0]
    evaluate = density.value if plan.method == "mh" else density.with_gradient
    in_engine = isinstance(density.evaluator, EngineDensity)
    least = _LEAST_WITH_LATENTS if plan.latent else _LEAST_IN_ENGINE if in_engine else _LEAST_IN_XLA
    is_one_call = in_engine and plan.method == "hmc"
    for _ in range(3):  # the first may compile, and any may be interrupted
        began = time.perf_counter()
        evaluate(real, "real")
        if (time.perf_counter() - began) * (_USUAL_LEAPFROGS if is_one_call else 1) < least:
            return False
    return True


def advance(plan: HostPlan, chain: HostChain) -> Job[dict[str, np.ndarray]]:
    """Run a chain for one block: each kept draw, with its statistics."""
    number, point, region, latent = chain
    bits = np.random.Philox(key=np.array([int(plan.seed[0]) << 32 | int(plan.seed[1]), number], np.uint64))
    rng, fresh, log_steps = np.random.Generator(bits), bits.state, plan.log_steps.tolist()
    rows, counts, sweeps = [], list[float](), int(plan.latent is not None)
    dynamics = plan.dynamics()
    indices = plan.first_step + np.arange(plan.rows * plan.thin)
    leapfrogs = leapfrog_count(plan.leapfrogs[:, None], indices, plan.max_depth, np).tolist()
    for count, index in enumerate(indices.tolist()):
        # Each step has random numbers of its own, so that the size of a block does not change the draws.
        fresh["state"]["counter"][-1] = index
        bits.state = fresh
        if plan.latent is not None:
            dynamics[region].density, point, latent = _swept(plan, rng, point, latent)
        step, jumped, before = _Step(plan, rng, dynamics[region], log_steps[region]), 0.0, point
        with np.errstate(over="ignore", invalid="ignore"):
            if plan.method == "mh":
                point, acceptance = step.random_walk(point)
            elif plan.method == "nuts":
                point, acceptance = step.no_u_turn(point)
            else:
                point, acceptance = step.hamiltonian(point, int(leapfrogs[region][count]))
        if plan.tuned_for is not None:
            # Shorter steps do not keep a trajectory of fixed length from crossing an edge.
            at_edge = step.impossible and plan.method == "hmc"
            error = -0.1 if at_edge else acceptance - plan.target_acceptance
            log_steps[region] += tuning_gain(plan.tuned_for + count) * error
        if plan.jumping:
            for _ in range(min(len(plan.regions) - 1, _MOST_JUMPS)):
                point, latent, chance = step.jump(point, latent)
                jumped += chance
            region = step.drawn_region(plan.regions.log_shares(point.position))
        elif len(plan.regions) > 1:
            # Until the jumps begin, a chain learns the shape of its own region, and so must not leave it.
            was_in, is_in = plan.regions.nearest(np.array([before.position, point.position])) == region
            point = before if was_in and not is_in else point
        counts += acceptance, step.evaluations + sweeps, step.diverging, step.impossible, jumped
        if (count + 1) % plan.thin == 0:
            rows.append((*point, region, log_steps[region], latent))
        yield
    totals = np.array(counts, float).reshape(plan.rows, plan.thin, -1).sum(axis=1)
    names = *Point._fields, "region", "log_step", "latent", *Stats._fields, "jumps"
    return dict(zip(names, [*map(np.array, zip(*rows, strict=True)), *totals.T], strict=True))
