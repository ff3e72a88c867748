"""The mode of a model's posterior."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from jaxdsge.arrays import ArrayLike
from jaxdsge.checks import whole_number
from jaxdsge.dynamics import explain
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError, unknown_name
from jaxdsge.estimation.density import target_of
from jaxdsge.inference import Mode, Posterior
from jaxdsge.inference.density.target import Target, evaluate, seed_of
from jaxdsge.inference.optimise.climbing import Method, Optimiser, optax_method
from jaxdsge.inference.optimise.csminwel import csminwel
from jaxdsge.inference.optimise.curvature import bad_directions
from jaxdsge.inference.optimise.peaks import describe
from jaxdsge.inference.optimise.search import search_mode
from jaxdsge.inference.progress import status_line
from jaxdsge.jax_tools import Key
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DataLike, Estimable, Params
from jaxdsge.model.arguments import with_order

if TYPE_CHECKING:
    import optax

MAX_STARTS = 10_000
_OWN_METHODS: dict[str, Method | None] = {"bfgs": None, "csminwel": csminwel}

Start: TypeAlias = Mode | Params | pd.Series | ArrayLike | Sequence[float] | None
OptimiserChoice = Union[str, "optax.GradientTransformation"]  # optax is slow to import


def find_mode(
    model: Estimable,
    data: DataLike,
    *,
    start: Start = None,
    optimiser: OptimiserChoice = "bfgs",
    starts: int | None = None,
    key: Key = 0,
    max_iterations: int = 5000,
    progress: bool | None = None,
    order: int | None = None,
) -> Mode:
    """Find the highest peak of the log posterior with exact gradients, and take the Hessian there.

    Without priors the peak is the maximum of the likelihood. A warning names any reason to doubt it. Under a
    particle filter, whose likelihood is too rough to climb, the search uses the Kalman filter.

    Args:
        model: a `Model`, or anything else that is `Estimable`.
        data: a `Data` or an array (time, observable); for another `Estimable`, whatever its likelihood takes.
        start: a `Mode`, a vector of the free parameters, or a dict of some; declared values fill the rest.
        optimiser: "bfgs", "csminwel", "lbfgs" or an optax optimiser.
        starts: how many searches to run: one from `start`, and the others from prior draws. By default, BFGS
            tries further starts until they stop finding anything higher, and then probes round each high peak
            for its neighbours. 1 finds the peak above `start`.
        key: a random key or a seed, for the starts.
        max_iterations: the most iterations of each search.
        progress: show a line on standard error; by default, at a terminal and in a notebook.
        order: the order of the solution, 1 to 3; by default the model's own.

    Returns:
        A `Mode`, with the `params`, the `log_posterior` and the `hessian` at the peak.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> mode = jd.find_mode(model, data, starts=1)  # leave out starts to look for higher peaks
        >>> round(float(mode.log_posterior), 1), round(float(mode.params["rho_R"]), 2)
        (-1017.8, 0.81)
    """
    target = target_of(model := with_order(model, order), data)
    if (stand_in := target.density.stand_in) is not None:
        options = {"optimiser": optimiser, "starts": starts, "key": key, "max_iterations": max_iterations}
        smooth = find_mode(stand_in, data, start=start, progress=progress, **options)  # type: ignore[arg-type]
        return _moved_to(target, smooth)
    starts = None if starts is None else whole_number("starts", starts, 1, MAX_STARTS)
    iterations = whole_number("max_iterations", max_iterations, 1, 10_000_000)
    method, seed, vector = _method(optimiser, target), seed_of(key), vector_of(model, start)
    with status_line("mode", progress) as show:
        # Unless more starts are asked for, an impossible one is a mistake that the user should hear of.
        if starts in (None, 1):
            require_finite(model, target, vector, "the start")
        try:
            mode = search_mode(Optimiser.of(target, vector, iterations, method), vector, starts, seed, show)
        except JaxdsgeError:
            require_finite(model, target, vector, "the start")
            raise
    return _finished(mode, model, data, target)


def mode_at(model: Estimable, data: DataLike, params: Start, hessian: ArrayLike | None = None) -> Mode:
    """Take given parameters as the mode, without a search.

    Args:
        model: a `Model`, or anything else that is `Estimable`.
        data: a `Data` or an array (time, observable); for another `Estimable`, whatever its likelihood takes.
        params: a `Mode`, a vector of the free parameters, or a dict of some; declared values fill the rest.
        hessian: the Hessian of minus the log posterior, over the free parameters or, as in DSGE.jl, all of
            them. By default it is computed.

    Returns:
        A `Mode` at these parameters, from which `sample` can start.
    """
    target, vector = target_of(model, data), vector_of(model, params)
    if (stand_in := target.density.stand_in) is not None:
        return _moved_to(target, mode_at(stand_in, data, params, hessian))
    matrix = None if hessian is None else hessian_of(model, hessian)
    require_finite(model, target, vector, "the given mode")
    mode = describe(target, vector, None if matrix is None else (matrix + matrix.T) / 2)
    return _finished(mode, model, data, target)


def require_same_names(model: Estimable, names: Iterable[str], what: str) -> list[str]:
    own = [parameter.name for parameter in model.free_parameters]
    differences = {"lacks": set(own) - set(names), "also has": set(names) - set(own)}
    if said := [f"{verb} {', '.join(sorted(found))}" for verb, found in differences.items() if found]:
        raise ModelError(
            f"The {what} belongs to another model: it {' and '.join(said)}. Estimate this one; a mode can "
            "serve as the start."
        )
    return own


def in_model_order(model: Estimable, mode: Mode) -> Mode:
    names = require_same_names(model, mode.params, "mode")
    order = [list(mode.params).index(name) for name in names]
    return dataclasses.replace(
        mode,
        params={name: mode.params[name] for name in names},
        hessian=np.asarray(mode.hessian)[np.ix_(order, order)],
        gradient=np.asarray(mode.gradient)[order],
        peaks=mode.peaks
        if names == list(mode.params)
        else tuple(peak.reordered(order) for peak in mode.peaks),
    )


def covariance_of(model: Estimable, given: "Posterior | ArrayLike") -> np.ndarray:
    """Of the free parameters: from a posterior, or a matrix over them or, as in DSGE.jl, over all."""
    if isinstance(given, Posterior):
        names = require_same_names(model, given.draws, "posterior that gives the covariance")
        given = np.atleast_2d(np.cov([np.ravel(given.draws[name]) for name in names]))
    matrix = _free_part(model, given, "covariance", 2)
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0) or (bad_directions(matrix).any()):
        raise JaxdsgeError(
            "The covariance for the proposal is not symmetric and positive definite. Take it from a longer "
            "run in which every parameter moved, or leave it out."
        )
    return (matrix + matrix.T) / 2


def _finished(mode: Mode, model: Estimable, data: DataLike, target: Target) -> Mode:
    of_data = target.density.warning_at(mode.vector, target.data, target.compiled)
    for problem in filter(None, [*mode.problems, of_data]):
        warnings.warn(problem, JaxdsgeWarning, stacklevel=3)
    explained = model.posterior_density.explained(data, mode.vector)
    return dataclasses.replace(mode, explained=explained).with_derived(model)


def _moved_to(target: Target, mode: Mode) -> Mode:
    """The mode of a stand-in, at the height that the target has there."""
    if problem := target.density.warning_at(mode.vector, target.data, target.compiled):
        warnings.warn(problem, JaxdsgeWarning, stacklevel=3)
    own = target.compiled.value(mode.vector)
    gap = own - mode.log_posterior
    peaks = tuple(peak._replace(log_posterior=peak.log_posterior + gap) for peak in mode.peaks)
    return dataclasses.replace(mode, log_posterior=own, peaks=peaks)


def require_finite(model: Estimable, target: Target, vector: np.ndarray, where: str) -> None:
    if not np.isfinite(evaluate(target, vector)[0]):
        reason = explain(model, model.from_vector(vector), target.data)
        raise ModelError(f"The log posterior is -inf at {where}. {reason}")


def vector_of(model: Estimable, given: Start) -> np.ndarray:
    given = given.params if isinstance(given, Mode) else {} if given is None else given
    if isinstance(given, Mapping | pd.Series):
        starts = {parameter.name: parameter.value for parameter in model.free_parameters}
        return np.asarray(model.to_vector({**starts, **given}))
    return _free_part(model, given, "vector of parameters", 1)


def hessian_of(model: Estimable, given: object) -> np.ndarray:
    hessian = _free_part(model, given, "Hessian", 2)
    if not np.all(np.isfinite(hessian)):
        raise JaxdsgeError("The Hessian has entries that are not finite. Leave it out to have it computed.")
    return hessian


def _free_part(model: Estimable, given: object, what: str, axes: int) -> np.ndarray:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        raise JaxdsgeError(f"The {what} must hold numbers, not {type(given).__name__}.") from None
    free = np.flatnonzero([not parameter.fixed for parameter in model.parameters])
    if array.shape == (len(model.parameters),) * axes:
        return array[np.ix_(*[free] * axes)]
    if array.shape != (len(free),) * axes:
        raise ModelError(
            f"The {what} has shape {array.shape}, but {model.name} has {len(free)} free parameters of "
            f"{len(model.parameters)}. Give one made for this model."
        )
    return array


def _method(optimiser: OptimiserChoice, target: Target) -> Method | None:
    """None for BFGS."""
    if isinstance(optimiser, str) and optimiser in _OWN_METHODS:
        return _OWN_METHODS[optimiser]
    import optax

    if isinstance(optimiser, optax.GradientTransformation):
        return optax_method(optax.with_extra_args_support(optimiser), target)
    if optimiser != "lbfgs":
        known = (*_OWN_METHODS, "lbfgs")
        raise JaxdsgeError(unknown_name("optimiser", optimiser, known) + " Or pass an optax optimiser.")
    return optax_method(_lbfgs(), target)


@functools.cache
def _lbfgs() -> "optax.GradientTransformationExtraArgs":
    """Made once, because compiled code is found by the optimiser's identity."""
    import optax

    return optax.lbfgs(memory_size=30)
