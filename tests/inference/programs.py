"""Each sampler's compiled program with arguments, made without evaluating the density."""

import functools

import jax
import numpy as np

import jaxdsge as jd
from jaxdsge.samplers import batches, chains
from jaxdsge.samplers.devices import mapped


def program(target, method, count=4):
    size, seed = len(target.parameters), np.array([1, 2], np.uint32)
    real = np.tile(target.ranges.to_real(np.array([p.value for p in target.parameters])), (count, 1))
    low = np.full(count, -1e5)
    if method == "smc":
        function, members, shared = batches.AtPoint(batches.log_posterior, True), real, target
    else:
        state = {
            "position": real,
            "log_density": low,
            "gradient": 0 * real,
            "seed": seed,
            "factor": np.eye(size),
        }
        state.update(log_step=-5.0, spread=0.02, steps=0, kept=0)
        function, members, shared = chains.next_program(
            state, target, jd.Sampling(method=method, warmup=16, block_size=2)
        )
    return jax.jit(functools.partial(mapped, function, None, count)), members, shared
