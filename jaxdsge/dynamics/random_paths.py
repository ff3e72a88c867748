"""Many random paths of any dynamics, each beside that of its first-order system under the same shocks.

The first order's closed form shows its own sampling error, which is taken out of a moment as far as the two
sets of paths move together. So none is left if the dynamics are in fact linear.
"""

import zlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, random, step, vmap, xp
from jaxdsge.filters.cycles import CycleFilter
from jaxdsge.filters.linear_system import Indices
from jaxdsge.filters.simulation import Disturbances, simulate, square_root
from jaxdsge.model import Model
from jaxdsge.model.random_scales import later_log_paths, laws_of, loadings

if TYPE_CHECKING:
    from jaxdsge.dynamics.protocol import Dynamics

_BURN_IN = 10  # a long path is this many times as long as its start, which is dropped
_PERIODS_A_PATH = 40  # of those that are to be simulated, each so many give one path for finite horizons


def path_shape(periods: int, horizon: int | None) -> tuple[int, int]:
    """The pairs of paths, and their length: many up to a `horizon`, or one for the long run."""
    if horizon is None:
        return 1, periods // 2 * _BURN_IN // (_BURN_IN - 1)
    return periods // (2 * _PERIODS_A_PATH), horizon


@step(3)
def innovations(model: Model, vector: Array, key: Array, shape: tuple[int, int]) -> Array:
    """(path, time, shock): uncorrelated, with variances of 1. The later paths mirror the earlier ones.

    A shock's numbers follow from its name, so neither the other shocks nor the length change them.
    """
    pairs, periods = shape
    keys = [random.fold_in(key, zlib.crc32(name.encode()) >> 1) for name in model.shocks]
    drawn = xp.stack([random.normal(own, (periods, pairs)).T for own in keys], axis=2)
    if model.has_latent_scales:
        laws, earlier = laws_of(model, vector), xp.zeros((len(model.path_names), 0))
        logs = vmap(lambda own: later_log_paths(own, laws, earlier, periods))(random.split(key, pairs))
        of_mean_square = xp.concatenate([xp.log(laws.dof / (laws.dof - 2)) / 2, laws.size**2])
        drawn = drawn * xp.exp((logs.mT - of_mean_square) @ loadings(model, model.shocks))
    return xp.concatenate([drawn, -drawn])


class PairedPaths(NamedTuple):
    own: Array  # (path, time, series)
    first_order: Array
    spells: dict[str, Array]  # by path and time
    status: Array


def paired_paths(dynamics: "Dynamics", rows: Indices, innovations: Array) -> PairedPaths:
    """From the states' means, in the first phase throughout, and without trends."""
    (count, periods, _), system = innovations.shape, dynamics.system.replace(slope=None)
    phase, at_mean = np.zeros(periods, int), xp.zeros(system.sizes[1])
    lasting, initial = dynamics.replace(system=system, phase=phase), dynamics.usual_states(at_mean)
    shocks = innovations @ square_root(system.shock_cov[0]).T

    def path(shocks: Array) -> tuple[Array, dict[str, Array], Array]:
        paths = lasting.simulate(rows, Disturbances(initial, shocks))
        return paths.series, paths.spells, paths.status

    own, spells, statuses = vmap(path)(shocks)
    as_cases = Disturbances(xp.zeros((len(at_mean), count)), xp.moveaxis(shocks, 0, -1))
    first_order = xp.moveaxis(simulate(system.on_series(rows), phase, as_cases), -1, 0)
    return PairedPaths(own, first_order, spells, at(statuses)[xp.argmax(statuses != 0)].get())


def long_run_paths(
    dynamics: "Dynamics", rows: Indices, innovations: Array, cycles: CycleFilter | None
) -> PairedPaths:
    """`paired_paths` once they have forgotten their start; or their cycles."""
    paths, dropped = paired_paths(dynamics, rows, innovations), innovations.shape[1] // _BURN_IN
    own, first_order = (
        series[:, dropped:] if cycles is None else cycles.applied(series[:, dropped - 1 :])
        for series in (paths.own, paths.first_order)
    )
    spells = {name: values[:, dropped:] for name, values in paths.spells.items()}
    return PairedPaths(own, first_order, spells, paths.status)
