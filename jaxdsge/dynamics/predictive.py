"""The distribution of later observations, given the data before an origin."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from jaxdsge.arrays import Array, at, in_turn, random, scan, tree, vmap, xp
from jaxdsge.checks import MOST_FAILED, whole_number
from jaxdsge.dynamics.filtered import FilteredStates, Simulation
from jaxdsge.dynamics.floors import MISSED, Floor
from jaxdsge.dynamics.sample import Sample
from jaxdsge.filters.linear_system import Indices, LinearSystem, in_phase
from jaxdsge.filters.resampling import evenly_among
from jaxdsge.filters.scale_filter import Particles
from jaxdsge.filters.simulation import Disturbances, square_root
from jaxdsge.jax_tools import first_failure, replace_if
from jaxdsge.status import Status

if TYPE_CHECKING:
    from jaxdsge.dynamics.protocol import Dynamics

PATHS, FEWEST_PATHS = 2048, 128  # from each origin: for all draws together, and for one among many
MOST_PATHS = 200_000
Summary = TypeVar("Summary")


def paths_for_each(draws: int, paths: int | None, together: int = PATHS) -> int:
    """An even number: by default each draw's share of those of all `together`."""
    if paths is None:
        paths = max(together // draws, FEWEST_PATHS)
    return (whole_number("paths", paths, FEWEST_PATHS, MOST_PATHS) + 1) // 2 * 2


class Targets(NamedTuple):
    """Weighted sums of some `columns` of the observations, over the periods from each of some origins on."""

    origins: Indices
    columns: Indices
    weights: Indices  # (target, period)
    examples: Indices  # an origin for each sequence of phases that follows any
    example_of: Indices  # (origin,)

    @classmethod
    def of(
        cls, phase: np.ndarray, origins: np.ndarray, columns: np.ndarray, weights: np.ndarray
    ) -> "Targets":
        spans = phase[origins[:, None] + np.arange(weights.shape[1])]
        _, examples, example_of = np.unique(spans, axis=0, return_index=True, return_inverse=True)
        return cls(origins, columns, weights, origins[examples], example_of.ravel())

    def periods(self, origin: Array) -> Array:
        return origin + np.arange(self.weights.shape[1])


def numbers_to_predict(sample: Sample, targets: Targets, paths: int) -> int:
    """About how many one draw needs."""
    states, (count, periods) = len(sample.states), targets.weights.shape
    laws = len(targets.examples) * count * periods * len(targets.columns) * len(sample.model.shocks)
    return (
        sample.filter_numbers + laws + paths * (len(targets.origins) * states + 2 * states**2 + 300 * periods)
    )


class Predictive(NamedTuple):
    """To first order and where nothing binds, it is a mixture of equally likely normals.

    Otherwise there are `paths`, and `controls`, which are draws from that mixture with the same random
    numbers. Whatever is measured on the paths is corrected by the error that it has on the controls.
    """

    means: Array  # (component, target, series)
    covs: Array
    paths: Array | None = None  # (path, target, series)
    controls: Array | None = None
    limits: Array | None = None  # (2, target, series): at or beyond these, a series is at its bound

    @property
    def mean(self) -> Array:
        first_order = self.means.mean(axis=0)
        if self.paths is None or self.controls is None:
            return first_order
        return first_order + (self.paths - self.controls).mean(axis=0)

    @property
    def sd(self) -> Array:
        variance = xp.diagonal(self.covs, axis1=-2, axis2=-1).mean(axis=0) + xp.var(self.means, axis=0)
        if self.paths is None or self.controls is None:
            return xp.sqrt(variance)
        return xp.sqrt(variance * xp.var(self.paths, axis=0) / xp.var(self.controls, axis=0))

    def is_at_bound(self, outcomes: Array) -> Array:
        if self.limits is None:
            return xp.zeros(outcomes.shape, bool)
        return (outcomes <= self.limits[0]) | (outcomes >= self.limits[1])


class Failures(NamedTuple):
    """Of the simulated paths from each origin. Others take their place."""

    share: Array
    status: Array  # of one of them

    def verdict(self, filtered: FilteredStates, origins: Indices) -> tuple[Array, Array]:
        """The status and its row. Paths fail where they are extreme, so nearly all must succeed."""
        share = xp.where(filtered.is_proper, self.share, 0.0)
        worst = xp.argmax(share)
        status = xp.where(share.mean() > MOST_FAILED, at(self.status)[worst].get(), 0)
        row = xp.where(filtered.status != 0, filtered.row, at(xp.asarray(origins))[worst].get())
        return first_failure(filtered.status, status), row


class _Law(NamedTuple):
    """To first order, and but for its trend, a target is constant + loading states + noise."""

    constant: Array  # (target, series)
    loading: Array
    noise_cov: Array
    impacts: Array  # (period, target, series, shock)


def predicted(
    dynamics: "Dynamics",
    filtered: FilteredStates,
    targets: Targets,
    simulation: Simulation,
    summary: Callable[[Predictive, Any], Summary],
    by_origin: Any = None,
    floor: Floor | None = None,
) -> tuple[Summary, Failures]:
    """The `summary` of each origin's distribution and of its entry in `by_origin`.

    The `floor` holds in the periods from each origin on.
    """
    assert dynamics.observations is not None
    rows = dynamics.observations.rows[targets.columns]
    system = dynamics.system.on_series(rows)
    system = system if filtered.positions is None else system.on_states(filtered.positions)
    phase, trend, scales = xp.asarray(dynamics.phase), system.trend(dynamics.phase), simulation.scales
    laws = vmap(lambda origin: _law_of(system, at(phase)[targets.periods(origin)].get(), targets.weights))(
        targets.examples
    )
    limits = _limits(filtered, targets.columns, system, phase, rows, floor)
    is_simulated = floor is not None or not dynamics.effects_add_up
    is_normal = scales is None and not is_simulated

    def from_origin(given: tuple[Array, Array, Particles, Any]) -> tuple[Summary, Failures]:
        origin, example, particles, own = given
        periods, multiples = targets.periods(origin), None
        constant, loading, noise_cov = (at(x)[example].get() for x in laws[:3])
        constant = constant + targets.weights @ at(trend)[periods].get()
        found = _normals(constant, loading, noise_cov, particles)
        failures = Failures(xp.zeros(()), xp.zeros((), xp.int32))
        if is_normal:
            return summary(found, own), failures
        law = _Law(constant, loading, noise_cov, at(laws.impacts)[example].get())
        scale_key, path_key = random.split(simulation.key_of(origin + 1))
        if scales is not None:
            pairs, shock_cov = simulation.paths // 2, in_phase(system.shock_cov, at(phase)[periods].get())
            volatilities = _repeated(particles.volatilities, pairs)
            multiples = scales.ahead(scale_key, volatilities, periods, shock_cov.shape[-1])
            found = _with_scales(found, law.impacts, (multiples**2 - 1) * xp.diagonal(shock_cov, 0, -2, -1))
        if is_simulated:
            drawn = _draw(path_key, system, at(phase)[periods].get(), particles, multiples, simulation.paths)
            series, statuses = _paths(dynamics, rows, origin, filtered.positions, drawn, floor)
            errors = targets.weights @ drawn.errors
            found = found._replace(
                paths=targets.weights @ series + errors, controls=_controls(law, drawn) + errors
            )
            found, failures = _without_failed(found, statuses)
        if limits is not None:
            weights, ends = targets.weights[:, :, None], at(limits)[:, periods].get()[:, None]
            found = found._replace(limits=xp.sum(weights * xp.where(weights > 0, ends, 0.0), axis=2))
        return summary(found, own), failures

    given = targets.origins, targets.example_of, filtered.particles, by_origin
    return vmap(from_origin)(given) if is_normal else in_turn(from_origin, given)


def simulated_errors(dynamics: "Dynamics") -> tuple[Array, Array, Array]:
    """As `Dynamics.forecast_errors`, from the means and variances of simulated paths."""
    assert dynamics.observations is not None
    y = dynamics.observations.y
    origins = np.arange(len(y))
    targets = Targets(origins, np.arange(y.shape[1]), np.ones((1, 1)), origins, origins)
    simulation = Simulation(random.key(0), None, PATHS)
    filtered = dynamics.filter(origins, simulation)
    (mean, sd), failures = predicted(
        dynamics, filtered, targets, simulation, lambda x, _: (x.mean[0], x.sd[0])
    )
    known, (status, _) = ~xp.isnan(y) & filtered.is_proper[:, None], failures.verdict(filtered, origins)
    return xp.where(known, y - mean, xp.nan), xp.where(known, sd, xp.nan), status


def _law_of(system: LinearSystem, phase: Array, weights: Indices) -> _Law:
    (m, n), count = system.sizes, len(weights)
    tables = system.matrix, system.noise_cov

    def earlier(law: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
        (constant, loading, cov), (matrix, noise_cov) = law, in_phase(tables, row[0])
        both = xp.concatenate([row[1][:, None, None] * np.eye(m), loading], axis=2)
        own = both @ matrix
        return (constant + own[..., 0], own[..., 1 : 1 + n], cov + both @ noise_cov @ both.mT), own[
            ..., 1 + n :
        ]

    nothing: tuple[Array, ...] = xp.zeros((count, m)), xp.zeros((count, m, n)), xp.zeros((count, m, m))
    (constant, loading, noise_cov), impacts = scan(earlier, nothing, (phase, weights.T), reverse=True)
    return _Law(constant, loading, noise_cov, impacts)


def _limits(
    filtered: FilteredStates,
    columns: Indices,
    system: LinearSystem,
    phase: Array,
    rows: Indices,
    floor: Floor | None,
) -> Array | None:
    """(2, period, series). A measurement error leaves no pile of values at a floor."""
    limits = None if filtered.limits is None else filtered.limits[:, :, columns]
    if floor is None:
        return limits
    is_held = (rows == floor.row) & (xp.diagonal(system.error_cov, axis1=1, axis2=2)[phase] == 0)
    level = floor.level + MISSED * xp.sqrt(system.gross_variances().max(axis=0))
    lower, upper = (-xp.inf, xp.full(is_held.shape, xp.inf)) if limits is None else (limits[0], limits[1])
    return xp.stack([xp.maximum(lower, xp.where(is_held, level, -xp.inf)), upper])


def _repeated(members: Array, count: int) -> Array:
    """With neighbours kept together, so that arrays of different lengths stay matched."""
    return members if len(members) == count else members[evenly_among(len(members), count)]


def _normals(constant: Array, loading: Array, noise_cov: Array, particles: Particles) -> Predictive:
    n = loading.shape[-1]
    means = constant + (loading @ particles.means[:, :n].T).transpose(2, 0, 1)
    covs = noise_cov + loading @ particles.covs[:, None, :n, :n] @ loading.mT
    return Predictive(means, _repeated(covs, len(means)))


def _with_scales(normals: Predictive, impacts: Array, variances: Array) -> Predictive:
    """With `variances` (component, period, shock) added to shocks that are correlated with no other."""
    count, squares = len(variances), impacts[:, :, :, None] * impacts[:, :, None]
    more = xp.tensordot(variances, squares, ((1, 2), (0, 4)))
    return Predictive(_repeated(normals.means, count), _repeated(normals.covs, count) + more)


class _Drawn(NamedTuple):
    states: Array  # (path, state)
    shocks: Array  # (path, period, shock)
    errors: Array


def _draw(
    key: Array, system: LinearSystem, phase: Array, particles: Particles, multiples: Array | None, count: int
) -> _Drawn:
    """In pairs of opposite signs."""
    keys, pairs = random.split(key, 3), count // 2
    roots = vmap(lambda cov: square_root(cov, pivot=True))(particles.covs)
    normals = random.normal(keys[0], (pairs, roots.shape[1]))
    spread = (
        normals @ roots[0].T if len(roots) == 1 else (_repeated(roots, pairs) @ normals[..., None])[..., 0]
    )

    def noise(key: Array, covs: Array) -> Array:
        normals = random.normal(key, (len(phase), pairs, covs.shape[1]))
        return (normals @ vmap(square_root)(at(covs)[phase].get()).mT).swapaxes(0, 1)

    shocks = noise(keys[1], system.shock_cov) * (1.0 if multiples is None else multiples)
    spread, shocks, errors = (
        xp.concatenate([x, -x]) for x in (spread, shocks, noise(keys[2], system.error_cov))
    )
    return _Drawn(xp.tile(_repeated(particles.means, pairs), (2, 1)) + spread, shocks, errors)


def _controls(law: _Law, drawn: _Drawn) -> Array:
    from_states = xp.tensordot(drawn.states[:, : law.loading.shape[-1]], law.loading, ((1,), (2,)))
    return law.constant + from_states + xp.tensordot(drawn.shocks, law.impacts, ((1, 2), (0, 3)))


def _paths(
    dynamics: "Dynamics",
    rows: Indices,
    origin: Array,
    positions: Indices | None,
    drawn: _Drawn,
    floor: Floor | None,
) -> tuple[Array, Array]:
    """(path, period, series), and each path's status."""
    later = dynamics.after(origin, drawn.shocks.shape[1])
    n, q = dynamics.system.sizes[1], dynamics.system.shock_cov.shape[1]

    def path(states: Array, shocks: Array) -> tuple[Array, Array]:
        if positions is None:
            initial = states.reshape(dynamics.usual_states(xp.zeros(n)).shape)
        else:
            first_order = at(xp.zeros(n))[positions].set(states)
            # `on_states` makes further shocks of a wide start.
            initial = dynamics.usual_states(
                first_order + (origin == 0) * xp.pad(shocks[0, q:], (0, n + q - len(shocks[0])))
            )
        paths = later.floored_paths(rows, Disturbances(initial, shocks[:, :q]), floor)
        return paths.series, paths.failing_where(
            ~xp.isfinite(paths.series).all(axis=1), Status.NOT_FINITE
        ).status

    return vmap(path)(drawn.states, drawn.shocks)


def _without_failed(found: Predictive, statuses: Array) -> tuple[Predictive, Failures]:
    fails = statuses != 0

    def others() -> tuple[Array | None, Array | None]:
        sound = at(xp.argsort(fails))[xp.cumsum(fails) % xp.maximum(xp.sum(~fails), 1)].get()
        chosen = xp.where(fails, sound, np.arange(len(fails)))
        return tree.map(lambda x: at(x)[chosen].get(), (found.paths, found.controls))

    paths, controls = replace_if(fails.any(), others, (found.paths, found.controls))
    failures = Failures(fails.mean(), statuses.max().astype(xp.int32))
    return found._replace(paths=paths, controls=controls), failures
