"""What is known of the states before some periods, from the data up to then alone."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, is_known, random, tree, xp
from jaxdsge.engine.dense import whitening
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import KalmanStep, filter_steps, log_density, without_diffuse_part
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.filters.scale_filter import Particles, Restart, ScaleLaws, filter_scales
from jaxdsge.jax_tools import first_failure, status_unless
from jaxdsge.model import Model
from jaxdsge.model.random_scales import laws_of, loadings
from jaxdsge.status import Status

_MOST_PARTICLES = 2**14


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Simulation:
    """For whatever has no closed form. With `scales`, the shocks have random ones that are not known."""

    key: Array
    scales: ScaleLaws | None
    paths: int = dataclasses.field(metadata={"static": True})  # from each origin, in pairs

    @classmethod
    def of(cls, model: Model, vector: Array, key: Array, paths: int) -> "Simulation":
        if not model.has_latent_scales:
            return cls(key, None, paths)
        laws = ScaleLaws.of(*laws_of(model, vector), loadings(model, model.shocks), model.presample)
        return cls(key, laws, paths)

    @property
    def particles(self) -> int:
        """How many stand for the states at an origin."""
        return min(self.paths // 2, _MOST_PARTICLES)

    def key_of(self, number: Array | int) -> Array:
        """Number 0 is the filter's, and an origin's is one more than its row."""
        return random.fold_in(self.key, number)


class FilteredStates(NamedTuple):
    """Origins are rows of the data, each the first that a forecast does not know. Columns are observations'.

    The states are some `positions` among those of the first-order system. With none they are whole: a
    `Disturbances.initial`, flattened, which begins with its part of first order.
    """

    particles: Particles  # each with the axes (origin, particle) first
    positions: Indices | None
    is_proper: Array  # (origin,): False until the data have pinned down a diffuse start
    log_densities: Array | None  # (time,): the terms of the likelihood, presample and all, if it has them
    status: Array
    row: Array | int = -1
    limits: Array | None = None  # (2, period, column): a series that is at or beyond these is at its bound


def kalman_filtered(
    system: LinearSystem,
    phase: Indices,
    y: Array,
    positions: Indices,
    origins: Indices,
    simulation: Simulation,
) -> FilteredStates:
    """`system` has the columns of `y` as its series, and the states at these `positions`."""
    phase = phase[: len(y)]
    system = with_diffuse_phase(system, phase, y)
    start = system.start
    steps, regular = filter_steps(system, phase, y)
    # Row t of these is the state before row t of the data.
    means, covs = (
        xp.concatenate([x[None], later]) for x, later in ((start.means, steps.means), (start.cov, steps.cov))
    )
    means, covs, is_proper = without_diffuse_part(start, means, covs, steps.errors)
    if simulation.scales is None:
        particles = Particles(
            means[origins][:, None, :, 0], covs[origins][:, None], xp.zeros((len(origins), 1, 0))
        )
        densities = _log_densities(system, steps, ~xp.isnan(y))
    else:
        period = xp.sum(~is_proper[:-1])
        restart = (
            None
            if start.diffuse is None
            else Restart(period, at(means)[period, :, 0].get(), at(covs)[period].get())
        )
        first = int(np.min(origins)) if is_known(origins) else 0
        settings = simulation.scales, simulation.particles, origins, first, restart
        densities, particles = filter_scales(simulation.key_of(0), system, phase, y, *settings)
    is_sound = regular.all() & xp.isfinite(densities).all()
    status = first_failure(system.status, status_unless(is_sound, Status.SINGULAR_FORECAST))
    return FilteredStates(particles, positions, is_proper[origins], densities, status)


def _log_densities(system: LinearSystem, steps: KalmanStep, observed: Array) -> Array:
    if system.start.diffuse is None:
        return log_density(steps.errors[:, :, 0], steps.variances, observed)
    m = system.sizes[0]
    moments = steps.joint_means[:, :m], steps.joint_cov[:, :m, :m]
    errors, covs, _ = without_diffuse_part(system.start, *moments, steps.errors)
    return normal_log_density(errors[:, :, 0], covs, observed)


def whitened(errors: Array, covs: Array, observed: Array) -> tuple[Array, Array, Array]:
    """`errors` (..., series) that are `observed`, made standard; and what `whitening` gives."""
    both = observed[..., :, None] & observed[..., None, :]
    whiten, variances = whitening(xp.where(both, covs, np.eye(observed.shape[-1])))
    return (whiten @ xp.where(observed, errors, 0.0)[..., None])[..., 0], whiten, variances


def normal_log_density(errors: Array, covs: Array, observed: Array) -> Array:
    white, _, variances = whitened(errors, covs, observed)
    return log_density(white, variances, observed)
