"""History in any dynamics, by the iterated extended Kalman smoother."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.dynamics.paths import Paths
from jaxdsge.dynamics.sample import Observations
from jaxdsge.filters.linear_system import Indices
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.jax_tools import first_failure

if TYPE_CHECKING:
    from jaxdsge.dynamics.linear import Linear
    from jaxdsge.dynamics.protocol import Dynamics


class _Smoothed(NamedTuple):
    disturbances: Disturbances
    status: Array
    row: Array

    @property
    def announced(self) -> None:
        return None

    @property
    def is_stuck(self) -> Array:
        return self.status != 0


def most_likely_paths(dynamics: "Dynamics", data: Observations, rows: Indices, key: Array | None) -> Paths:
    """From the first states and shocks that are most likely given the data, found by Gauss-Newton steps.

    A `key` first moves their means and the data at random, which gives an exact draw if the model is linear.
    """
    system = dynamics.system
    initial = dynamics.usual_states(system.start.mean)

    def smoothed(linear: "Linear", _: _Smoothed) -> _Smoothed:
        whole = data._replace(states=np.arange(linear.system.sizes[1]))
        found, status, row = linear.replace(observations=whole).smoothed(key)
        return _Smoothed(found._replace(initial=found.initial.reshape(initial.shape)), status, row)

    at_rest = Disturbances(initial, xp.zeros((len(data.y), system.shock_cov.shape[1])))
    found, status = dynamics.meet(smoothed, _Smoothed(at_rest, system.status, xp.array(-1)))
    paths = dynamics.simulate(rows, found.disturbances)
    return paths._replace(status=first_failure(found.status, status, paths.status), row=found.row)
