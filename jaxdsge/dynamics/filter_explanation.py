"""Why a model that solves has no likelihood on some data, in words."""

import numpy as np

from jaxdsge.arrays import Array, step
from jaxdsge.dynamics.kalman_likelihood import filter_problem, series_in_use
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.filters.kalman import SINGULAR, filter_steps
from jaxdsge.model import Data, Model, Params
from jaxdsge.model.filtering import is_inverted_linearly, is_perturbed
from jaxdsge.status import Status
from jaxdsge.system.bundling import likelihood_layout
from jaxdsge.system.full_system import carried_states, needed_states
from jaxdsge.system.timeline import timeline


def unit_root_failure(model: Model, params: Params, data: Data) -> str | None:
    """The one failure that depends only on which series the data hold."""
    if model.diffuse_start or model.wide_start or is_perturbed(model) or is_inverted_linearly(model):
        return None

    @step()
    def start(vector: Array) -> tuple[Array, Array | None]:
        system = filter_problem(model, vector, data).system
        return system.status, system.start.unit_roots

    status, unit_roots = start(model.to_vector(params))
    if status != Status.UNIT_ROOT:
        return None
    series = series_in_use(model, data)
    layout, phases = likelihood_layout(model, series), timeline(model, data.start, len(data))[0]
    states = np.array(layout.states)[
        carried_states(layout, phases)[needed_states(model, layout, phases, series)]
    ]
    carriers = states[np.any(np.asarray(unit_roots) != 0, axis=1)]
    return (
        f"A unit root in {', '.join(carriers)} moves the observed series, so the filter has no "
        "stationary start. Use the diffuse one: model.replace(diffuse_start=True), --diffuse-start, or "
        "diffuse_filter in a .mod file. Or observe growth rates."
    )


def kalman_failure(model: Model, params: Params, data: Data) -> str:
    if words := unit_root_failure(model, params, data):
        return words
    system, phase, y, series, _ = filter_problem(model, model.to_vector(params), data)
    steps, regular = step()(lambda: filter_steps(with_diffuse_phase(system, phase, y), phase, y))()
    m, row = len(series), int(np.argmin(regular))
    observed = ~np.isnan(y[row])
    cov = np.asarray(steps.joint_cov[row, :m, :m])[np.ix_(observed, observed)]
    if np.all(regular) or not np.all(np.isfinite(cov)) or not np.all(np.isfinite(system.constant)):
        return "The likelihood is not finite: look for an infinite or NaN value in the measurement equations."
    scale = np.sqrt(np.maximum(np.max(np.diagonal(steps.joint_cov[: row + 1], 0, 1, 2), axis=0)[:m], 1e-300))
    values, vectors = np.linalg.eigh(cov / np.outer(scale[observed], scale[observed]))
    tied = np.abs(vectors[:, values <= max(values[0], 100 * SINGULAR)]).max(axis=1) > 1e-6
    return (
        f"Stochastic singularity in row {row + 1} ({data.dates[row]}): the model ties "
        f"{', '.join(np.array(series)[observed][tied])} exactly to each other or to the past. "
        f"{int(observed.sum())} series are observed there, and {len(model._outline.active_shocks)} "
        f"shock(s) and {len(model.measurement_errors)} measurement error(s) move them. Add a shock or a "
        "measurement error, or drop a series."
    )
