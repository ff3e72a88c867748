"""Regions laid out anew where the kept draws lie.

Under fat tails much of the mass can lie between the peaks, where no peak's own shape suits a step or a jump.
"""

import warnings

import numpy as np

from jaxdsge.inference.density.target import host_generator
from jaxdsge.samplers.host_kernels import HostChain, HostPlan
from jaxdsge.samplers.shapes import Shape, regions_of, shape_of, some_positions, with_gradients

_MOST_DRAWS, _MOST_REGIONS = 1600, 6
_DRAWS_A_REGION, _FEWEST_DRAWS = 150, 40  # on average, and at least
_ROUNDS = 8


def partition(plan: HostPlan, chains: list[HostChain], values: np.ndarray) -> tuple[list[Shape], int]:
    """Shapes for these (draw, parameter), the heaviest first, if they are enough; and the gradients spent."""
    tried = some_positions(plan, values, _MOST_DRAWS)
    draws = with_gradients(plan, tried, chains)
    positions = np.array([each.point.position for each in draws])
    count = min(len(np.unique(positions, axis=0)) // _DRAWS_A_REGION, _MOST_REGIONS)
    if count < 2:
        return [], len(tried)
    from scipy.cluster.vq import kmeans2  # slow to import

    standard = (positions - positions.mean(axis=0)) / positions.std(axis=0)
    with warnings.catch_warnings(action="ignore"):  # of an empty group, which is dropped below
        groups = kmeans2(standard, count, minit="++", rng=host_generator(plan.seed, plan.first_step, 0, 4))[1]
    whole = regions_of([shape_of(draws, plan.regions)])
    for _ in range(_ROUNDS):
        members = sorted((np.flatnonzero(groups == group) for group in range(count)), key=len, reverse=True)
        shapes = [shape_of([draws[i] for i in rows], whole) for rows in members if len(rows) >= _FEWEST_DRAWS]
        groups = regions_of(shapes).nearest(positions)
    return shapes if len(shapes) > 1 else [], len(tried)
