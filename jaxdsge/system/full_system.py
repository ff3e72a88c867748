"""A solved model as the linear system that filters, smoothers and simulations take."""

from collections.abc import Sequence

import numpy as np

from jaxdsge.arrays import Array, random, step, xp
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.start import Start
from jaxdsge.jax_tools import EitherArray, replace_if
from jaxdsge.model import Model
from jaxdsge.model.random_scales import later_log_paths, laws_of, loadings
from jaxdsge.solvers.growth import GrowthPath, growth_path
from jaxdsge.system.coefficients import ByRegime, Evaluated, evaluated, regimes_of
from jaxdsge.system.layout import Layout, full_layout, minimal_layout
from jaxdsge.system.scaling import Kinds, Timeline, by_kind
from jaxdsge.system.solution import SolvedPhases, phases_from
from jaxdsge.system.timeline import Phase


def carried_states(layout: Layout, phases: tuple[Phase, ...]) -> np.ndarray:
    """Those that appear with a lag; all under a wide start, which gives each variable a variance."""
    return np.arange(len(layout.states)) if phases[0].start == "wide" else np.array(layout.filtered or (0,))


def needed_states(
    model: Model, layout: Layout, phases: tuple[Phase, ...], series: tuple[str, ...]
) -> np.ndarray:
    """The positions, among the carried states, of those on which `series` depend."""
    if model.constraints:
        return np.arange(len(carried_states(layout, phases)))
    least = minimal_layout(model, series) if layout is full_layout(model) else layout
    needed = {least.states[i] for i in least.filtered}
    return np.flatnonzero([layout.states[i] in needed for i in carried_states(layout, phases)])


def system_from(
    layout: Layout,
    coefficients: ByRegime,
    phases: tuple[Phase, ...],
    wide_start: float | None,
    added: int = 0,
    solved: SolvedPhases | None = None,
) -> LinearSystem:
    """The series, then the first `added` states, from the start that the first phase names."""
    diffuse = phases[0].start == "diffuse"
    spaces, units, stationary, _ = solved or phases_from(layout, coefficients, phases, added > 0 or diffuse)
    states = carried_states(layout, phases)
    system = LinearSystem.of(spaces, states, added)
    if (slopes := [coefficients[phase.regime].slopes for phase in phases])[0] is not None:
        system = system.replace(slope=xp.pad(xp.array(slopes), ((0, 0), (0, added))))
    if wide_start is not None and phases[0].start == "wide":
        return system.replace(start=Start(xp.zeros(len(states)), wide_start * xp.eye(len(states)), wide=True))
    # A shock that exists only in some periods has no part in the start.
    table = coefficients[phases[0].regime].scales
    usual = system if table is None else system.rescaled(table.usual[None, : len(layout.shocks)])
    started = usual.started(units[states], stationary, diffuse=diffuse, centred=True)
    return started.replace(shock_cov=system.shock_cov)


def full_system(
    model: Model, vector: Array, phases: tuple[Phase, ...], kinds: Kinds | None = None
) -> LinearSystem:
    """Observables, pseudo-observables and variables, in levels. All results share its compiled code."""
    found = evaluated(model, vector, model.observables + model.pseudo_observables, regimes_of(phases))
    return _solved(full_layout(model), found, phases, model.wide_start, len(model.variables), kinds)


@step(0, 2, 3, 4)
def _solved(
    layout: Layout,
    found: Evaluated,
    phases: tuple[Phase, ...],
    wide_start: float | None,
    added: int,
    kinds: Kinds | None,
) -> LinearSystem:
    solved = phases_from(layout, found.coefficients, phases, True, added)
    system = system_from(layout, found.coefficients, phases, wide_start, added, solved)
    levels = found.steady[phases[0].regime].centre + solved.origin[:added]
    system = system.shifted(xp.pad(levels, (system.sizes[0] - added, 0)))
    if kinds is None:
        return system
    return by_kind(
        system, [found.coefficients[phase.regime].scales for phase in phases], kinds, len(layout.shocks)
    )


def resting_path(model: Model, vector: Array, phases: tuple[Phase, ...]) -> GrowthPath:
    """Of every state, in levels: the path of the first phase, on which `full_system` has its states zero."""
    found = evaluated(model, vector, model.observables + model.pseudo_observables, regimes_of(phases))
    return _resting_path(full_layout(model), found, phases[0]._replace(start="stationary"))


@step(0, 2)
def _resting_path(layout: Layout, found: Evaluated, phase: Phase) -> GrowthPath:
    own, count = found.coefficients[phase.regime], found.variable_count
    levels = xp.pad(found.steady[phase.regime].centre, (0, 1))[
        carried_variables(layout, layout.states[:count])
    ]
    if own.equations.constant is None:
        return GrowthPath(levels, xp.zeros_like(levels))
    solved = phases_from(layout, {phase.regime: own}, [phase], True, count)
    growth = replace_if(
        ~solved.stationary, lambda: growth_path(own.equations, count).growth, xp.zeros_like(levels)
    )
    return GrowthPath(levels + solved.origin, xp.where(xp.isnan(growth), 0.0, growth))


def carried_variables(layout: Layout, names: Sequence[str]) -> np.ndarray:
    """For each state, the position in `names` of the variable whose level it has at rest; else -1."""

    def position(name: str) -> int:
        while name in layout.auxiliary:
            name = layout.auxiliary[name].name
        return names.index(name) if name in names else -1

    return np.array([position(name) for name in layout.states])


@step(2)
def in_deviations(system: LinearSystem, path: GrowthPath, count: int) -> LinearSystem:
    """`full_system` with its `count` variables measured from their resting path."""
    levels, growth = (xp.pad(x[:count], (system.sizes[0] - count, 0)) for x in path)
    slope = xp.zeros((len(system.matrix), 1)) if system.slope is None else system.slope
    return system.shifted(-levels).replace(slope=slope - growth)


def system_over(model: Model, vector: Array, timeline: Timeline, key: Array | None = None) -> LinearSystem:
    """`full_system` with all scales. `vector` may go on with the logs of the random ones, path after path.

    Those of the periods after them are drawn, or without a `key` take no news.
    """
    system = full_system(model, free_part(model, vector), timeline.phases, timeline.kinds)
    is_scaled = model.path_names and timeline.kinds is not None
    return with_random_scales(model, system, vector, key) if is_scaled else system


def free_part(model: Model, vector: Array) -> Array:
    return _first(vector, len(model.free_parameters)) if model.has_latent_scales else vector


@step(1)
def _first(vector: Array, count: int) -> Array:
    return vector[:count]


@step()
def with_random_scales(model: Model, system: LinearSystem, vector: Array, key: Array | None) -> LinearSystem:
    """Every period is a phase of `system`."""
    known = vector[len(model.free_parameters) :].reshape(len(model.path_names), -1)
    presample = model.presample if known.size else 0
    # Callers split this key, which for small numbers would give what folding in does.
    key = None if key is None else random.fold_in(key, 2**20)
    later = later_log_paths(
        key, laws_of(model, vector), known, len(system.matrix) - presample - known.shape[1]
    )
    logs = xp.pad(xp.concatenate([known, later], axis=1), ((0, 0), (presample, 0)))
    return system.rescaled(xp.exp(logs.T @ loadings(model, model.shocks)))


def trend_before(
    system: LinearSystem, phase: EitherArray, first_row: EitherArray | int, demeaned: bool
) -> Array:
    """Each series' trend in the period before the data, whose periods have these phases.

    Time counts the rows of the data's file. Data that have lost their mean have lost that of the trend too.
    """
    if system.slope is None:
        return xp.zeros(system.sizes[0])
    if demeaned:
        return -xp.mean(system.trend(phase), axis=0)
    return system.slope[0] * (first_row - 1)
