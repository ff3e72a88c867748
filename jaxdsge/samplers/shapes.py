"""The shape of a region, learnt from some of the kept draws and the gradients there."""

from typing import NamedTuple

import numpy as np

from jaxdsge.inference.optimise.regions import Regions
from jaxdsge.inference.parallel.threads import on_all_hosts
from jaxdsge.samplers import tuning
from jaxdsge.samplers.host_kernels import HostChain, HostPlan, Landing, landing


class Shape(NamedTuple):
    mean: np.ndarray
    factor: np.ndarray
    spread: float


def regions_of(shapes: list[Shape]) -> Regions:
    return Regions(np.array([shape.mean for shape in shapes]), np.array([shape.factor for shape in shapes]))


def some_positions(plan: HostPlan, values: np.ndarray, most: int) -> np.ndarray:
    """Some of these (draw, parameter), evenly spaced, in the chains' coordinates."""
    real = plan.ranges.to_real(values[:: -(-len(values) // most)])
    return np.array([plan.coordinates.from_real(each) for each in real])


def with_gradients(plan: HostPlan, positions: np.ndarray, chains: list[HostChain]) -> list[Landing]:
    """The record has no latent unknowns, so the chains' own are carried to these positions by turns."""

    def reached(index: int) -> Landing:
        chain = chains[index % len(chains)]
        return landing(plan, chain.point, chain.latent, positions[index])

    return [each for each in on_all_hosts(reached, range(len(positions))) if each.point.log_density > -np.inf]


def shape_of(draws: list[Landing], regions: Regions) -> Shape:
    """Shrunk towards that of the nearest of `regions`."""
    positions = np.array([each.point.position for each in draws])
    gradients = np.array([each.point.gradient for each in draws])
    centre = positions.mean(axis=0)
    first = regions.factors[regions.nearest(centre)]
    moments = tuning.moments_of(centre, first, positions, gradients)
    return Shape(centre, *tuning.refined_metric(moments, first, with_gradients=True)[1:])
