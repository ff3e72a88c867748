"""Hamiltonian dynamics on a CPU. Momenta are standard normal, and a region's factor carries them to x."""

import enum
import functools
from typing import NamedTuple

import numpy as np

from jaxdsge.engine import library
from jaxdsge.engine.primitive import STATUS, floats
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.regions import Regions
from jaxdsge.inference.parallel.threads import stop_if_interrupted
from jaxdsge.samplers.step_rules import BLOW_UP, DIVERGENCE

_MOST_AT_ONCE = 16  # steps in one call of the engine, during which Ctrl-C must wait


class Point(NamedTuple):
    position: np.ndarray
    log_density: float
    gradient: np.ndarray


def point_at(
    density: CompiledDensity,
    coordinates: Coordinates,
    position: np.ndarray,
    with_gradient: bool = True,
) -> Point:
    if isinstance(density.evaluator, EngineDensity):
        stop_if_interrupted()
        return Point(
            position, *density.evaluator.through_splines(coordinates.pieces, position, with_gradient)
        )
    real, slopes, curvatures = coordinates.mapped(position)
    if with_gradient:
        value, gradient = density.with_gradient(real, "real")
        gradient = gradient * slopes + curvatures / slopes
        value = value if np.isfinite(gradient).all() else -np.inf
    else:
        value, gradient = density.value(real, "real"), np.zeros(len(position))
    return Point(position, value + np.log(slopes).sum() if value > -np.inf else -np.inf, gradient)


class Phase(NamedTuple):
    point: Point
    momentum: np.ndarray
    energy: float


class Ending(enum.IntEnum):
    REACHED = 0
    DIVERGED = 1
    IMPOSSIBLE = 2  # it has run soberly into an edge


_ENDINGS = tuple(Ending)


class Path(NamedTuple):
    end: Phase  # of use only if it was reached
    evaluations: int
    ending: Ending


class Hamiltonian:
    """Within one region. While chains jump, a point's weight includes the region's share of it."""

    def __init__(
        self, density: CompiledDensity, coordinates: Coordinates, regions: Regions, region: int, jumping: bool
    ) -> None:
        self.density = density  # latent unknowns replace it between the steps
        self._coordinates, self._regions = coordinates, regions
        self._region, self._jumping, self.factor = region, jumping, regions.factors[region]

    def log_weight(self, point: Point) -> float:
        """The log density of a point together with the region."""
        if not self._jumping or point.log_density == -np.inf:
            return point.log_density
        return point.log_density + self._regions.log_shares(point.position)[self._region]

    def phase(self, point: Point, momentum: np.ndarray) -> Phase:
        return Phase(point, momentum, momentum @ momentum / 2 - self.log_weight(point))

    def steps(self, at: Phase, size: float, count: int, start: Phase) -> Path:
        """`count` steps from `at`, on a trajectory that began at `start`."""
        in_engine, evaluations = isinstance(self.density.evaluator, EngineDensity), 0
        while True:
            if in_engine:
                at, spent, ending = self._in_engine(at, size, min(count - evaluations, _MOST_AT_ONCE), start)
            else:
                at, spent, ending = self._one_step(at, size, start)
            evaluations += spent
            if ending != Ending.REACHED or evaluations >= count:
                return Path(at, evaluations, ending)

    def _one_step(self, at: Phase, size: float, start: Phase) -> Path:
        momentum = at.momentum + size / 2 * (at.point.gradient @ self.factor)
        position = at.point.position + size * (self.factor @ momentum)
        point = point_at(self.density, self._coordinates, position)
        if point.log_density == -np.inf:
            gained = (momentum @ momentum - start.momentum @ start.momentum) / 2
            is_wild = not gained < BLOW_UP + len(momentum) or at.energy - start.energy > BLOW_UP
            return Path(at, 1, Ending.DIVERGED if is_wild else Ending.IMPOSSIBLE)
        end = self.phase(point, momentum + size / 2 * (point.gradient @ self.factor))
        return Path(end, 1, Ending.REACHED if end.energy - start.energy < DIVERGENCE else Ending.DIVERGED)

    def _in_engine(self, at: Phase, size: float, count: int, start: Phase) -> Path:
        """The same steps without Python's lock, for which the chains of a small model would else queue."""
        stop_if_interrupted()
        phase, settings, steps = self._call.arguments[:3]
        phase[0], phase[1], phase[2], steps[()] = at.point.position, at.point.gradient, at.momentum, count
        settings[:4] = size, at.energy, start.energy, start.momentum @ start.momentum / 2
        found, log_density, energy, evaluations, ending = self._evaluator.run(self._call)
        found = found.copy()
        end = Phase(Point(found[0], float(log_density), found[1]), found[2], float(energy))
        return Path(end, int(evaluations), _ENDINGS[ending])

    @property
    def _evaluator(self) -> EngineDensity:
        assert isinstance(self.density.evaluator, EngineDensity)
        return self.density.evaluator

    @functools.cached_property
    def _call(self) -> library.BoundCall:
        regions, size = self._regions, len(self.factor)
        own_first = (self._region + np.arange(len(regions) if self._jumping else 0)) % len(regions)
        arguments = (
            np.zeros((3, size)),
            [0.0, 0.0, 0.0, 0.0, BLOW_UP, DIVERGENCE],
            0,
            self.factor,
            regions.centres[own_first],
            regions.whiteners[own_first].reshape(-1, size),
            self._coordinates.pieces,
        )
        results = [floats(3, size), floats(), floats(), STATUS, STATUS]
        return self._evaluator.bound("leapfrog", arguments, "real", results)
