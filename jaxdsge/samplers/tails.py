"""A region for a tail in which chains linger, so that they can jump into it and out of it.

A long curved ridge has no peak of its own, so no search finds it, and a warm-up is too short to visit it.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.inference.density.target import host_generator
from jaxdsge.inference.optimise.regions import Regions
from jaxdsge.inference.parallel.threads import on_all_hosts
from jaxdsge.samplers.host_kernels import HostChain, HostPlan, jump_chance
from jaxdsge.samplers.shapes import Shape, shape_of, some_positions, with_gradients

_SHARES = (0.05, 0.2)  # of the draws, that count as a tail
_FEWEST_DRAWS, _MOST_DRAWS = 60, 200  # from which a tail's shape is learnt
_LEAST_EXITS = 1.5  # that jumps must offer during one stay, to be worth their gradients


class Stays(NamedTuple):
    chosen: np.ndarray  # (chain, draw)
    steps: float  # in the stay that a typical chosen draw belongs to


class Split(NamedTuple):
    main: Shape
    tail: Shape


def _stay_lengths(is_inside: np.ndarray) -> np.ndarray:
    """(chain, draw): the length of the unbroken stay that each draw belongs to, and 0 outside."""
    padded = np.pad(is_inside, ((0, 0), (1, 0)))
    numbers = np.cumsum(~padded).reshape(padded.shape)[:, 1:]
    return np.bincount(numbers.ravel(), is_inside.ravel())[numbers] * is_inside


def longest_stays(draws: np.ndarray, stride: int) -> Stays:
    """In whichever tail of one parameter's (chain, draw) the chains stay longest, for its size."""
    lengths = max(
        (
            (_stay_lengths(side <= np.quantile(side, share)), share)
            for share in _SHARES
            for side in (draws, -draws)
        ),
        key=lambda pair: np.sum(pair[0]) / np.count_nonzero(pair[0]) * (1 - pair[1]) ** 2,
    )[0]
    ordered = np.sort(lengths[lengths > 0])[::-1]
    count = max(np.searchsorted(np.cumsum(ordered), 0.75 * ordered.sum()), _FEWEST_DRAWS)
    chosen = lengths >= ordered[min(count, len(ordered) - 1)]
    return Stays(chosen, stride * float(lengths[chosen].mean()))


def split_off(
    plan: HostPlan, chains: list[HostChain], values: np.ndarray, stays: Stays
) -> tuple[Split | None, int]:
    """The heaviest region and the tail, if jumps would shorten these stays; and the gradients spent.

    `values` are the draws, (chain, draw, parameter).
    """
    if np.count_nonzero(~stays.chosen) < _FEWEST_DRAWS:
        return None, 0
    others = some_positions(plan, values[~stays.chosen], _MOST_DRAWS)
    outside = with_gradients(plan, others[plan.regions.nearest(others) == 0], chains)
    inside = with_gradients(plan, some_positions(plan, values[stays.chosen], _MOST_DRAWS), chains)
    spent = len(inside) + len(outside)
    if min(len(inside), len(outside)) < _FEWEST_DRAWS / 2:
        return None, spent
    main, tail = shape_of(outside, plan.regions), shape_of(inside, plan.regions)
    regions = Regions(
        np.array([main.mean, *plan.regions.centres[1:], tail.mean]),
        np.array([main.factor, *plan.regions.factors[1:], tail.factor]),
    )
    trial = dataclasses.replace(plan, regions=regions)
    chances = on_all_hosts(
        lambda i: jump_chance(trial, host_generator(plan.seed, plan.first_step, i, 3), inside[i]),
        range(0, len(inside), 2),
    )
    is_worthwhile = np.mean(chances) * stays.steps >= _LEAST_EXITS
    return Split(main, tail) if is_worthwhile else None, spent + len(chances)
