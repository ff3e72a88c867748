"""Each sampler's compiled program with arguments, made without evaluating the density."""

import functools

import jax
import numpy as np

from jaxdsge.inference.density import batches
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.regions import Regions
from jaxdsge.inference.parallel.mesh import mapped
from jaxdsge.samplers import chains
from jaxdsge.samplers.host_kernels import HostPlan


def program(target, method, count=4):
    size, seed = len(target.parameters), np.array([1, 2], np.uint32)
    real = np.tile(target.ranges.to_real(np.array([p.value for p in target.parameters])), (count, 1))
    low = np.full(count, -1e5)
    if method == "smc":
        function, members, shared = batches.AtPoint(batches.log_posterior, True), real, target
    else:
        state = {"position": real, "log_density": low, "gradient": 0 * real}
        regions, numbers = Regions(real[:1], np.eye(size)[None]), ([-5.0], [4.0], 0, 2, 1, 0, 0.8)
        others = {"jumping": False, "ranges": target.ranges, "latent": None}
        plan = HostPlan(None, Coordinates.plain(size), method, 8, seed, regions, *numbers, **others)
        function, members, shared = chains.device_program(state, target, plan, 2)
    return jax.jit(functools.partial(mapped, function, None, count)), members, shared
