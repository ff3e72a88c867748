"""A solved model as the linear system that filters, smoothers and simulations take."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.filters import StateSpace
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.start import Start
from jaxdsge.spec import Data, Model
from jaxdsge.spec.evaluation import parameter_namespace, quantity
from jaxdsge.spec.expression import Scalar
from jaxdsge.system.layout import Layout, full_layout, minimal_layout
from jaxdsge.system.solution import solved_phases
from jaxdsge.system.timeline import Phase


def carried_states(layout: Layout, phases: tuple[Phase, ...]) -> np.ndarray:
    """Those that appear with a lag; all under a wide start, which gives each variable a variance."""
    return np.arange(len(layout.states)) if phases[0].start == "wide" else np.array(layout.filtered or (0,))


def needed_states(
    model: Model, layout: Layout, phases: tuple[Phase, ...], series: tuple[str, ...]
) -> np.ndarray:
    """The positions, among the carried states, of those on which `series` depend."""
    least = minimal_layout(model, series) if layout is full_layout(model) else layout
    needed = {least.states[i] for i in least.filtered}
    return np.flatnonzero([layout.states[i] in needed for i in carried_states(layout, phases)])


def linear_system(
    model: Model,
    layout: Layout,
    vector: Array,
    series: tuple[str, ...],
    phases: tuple[Phase, ...],
    with_variables: bool = False,
) -> LinearSystem:
    """The system of `series`, then of the variables if asked, from the start that the first phase names."""
    diffuse = phases[0].start == "diffuse"
    spaces, units, stationary, _ = solved_phases(
        model, layout, vector, series, phases, with_variables or diffuse
    )
    added, states = len(model.variables) * with_variables, carried_states(layout, phases)
    system = LinearSystem.of([_measuring_states(space, added) for space in spaces], states)
    if model.observation_trends:
        slopes = [_slopes(model, vector, series, phase.regime) for phase in phases]
        system = system.replace(slope=jnp.pad(jnp.array(slopes, float), ((0, 0), (0, added))))
    if model.wide_start is not None and phases[0].start == "wide":
        return system.replace(
            start=Start(jnp.zeros(len(states)), model.wide_start * jnp.eye(len(states)), wide=True)
        )
    return system.started(units[states], stationary, diffuse=diffuse, centred=True)


@functools.partial(jax.jit, static_argnums=2)
def full_system(model: Model, vector: Array, phases: tuple[Phase, ...]) -> LinearSystem:
    """Observables, pseudo-observables and variables. It is compiled apart, so that all results share it."""
    series = model.observables + model.pseudo_observables
    return linear_system(model, full_layout(model), vector, series, phases, with_variables=True)


def _measuring_states(space: StateSpace, count: int) -> StateSpace:
    """With the first `count` states as further series."""
    if not count:
        return space
    return dataclasses.replace(
        space,
        design=jnp.concatenate([space.design, np.eye(count, len(space.transition))]),
        intercept=jnp.pad(space.intercept, (0, count)),
        shock_design=jnp.pad(space.shock_design, ((0, count), (0, 0))),
        error_cov=jnp.pad(space.error_cov, (0, count)),
    )


def _slopes(model: Model, vector: Array, series: tuple[str, ...], regime: int) -> list[Scalar]:
    p = parameter_namespace(model, vector, regime)
    return [quantity(model.observation_trends.get(name, 0.0), p) for name in series]


def trend_before(model: Model, system: LinearSystem, phase: Array | np.ndarray, data: Data) -> Array:
    """Each series' trend in the period before the data, whose periods are the first of `phase`.

    Time counts the rows of the data's file. Data that have lost their mean have lost that of the trend too.
    """
    if system.slope is None:
        return jnp.zeros(system.sizes[0])
    if model.file_options.demean:
        return -jnp.mean(system.trend(phase[: len(data)]), axis=0)
    return system.slope[0] * (data.first_row - 1)
