"""Run a calculation at one parameter vector, or over draws in chunks, and label what comes out."""

import collections
import functools
import math
import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.analysis.result import Axis, Result, axis
from jaxdsge.analysis.tally import Arrays, Tally, added
from jaxdsge.arrays import Array, concretely, is_known, on_numpy, random, step, tree, vmap, xp
from jaxdsge.arrays.batched import Batched, anywhere
from jaxdsge.checks import check_size, checked_quantiles, require_few_failures, whole_number
from jaxdsge.dynamics import explain
from jaxdsge.dynamics.future import unconstrained
from jaxdsge.dynamics.kinds import kind_of
from jaxdsge.errors import DataError, JaxdsgeError, ModelError
from jaxdsge.inference import Estimate, Posterior
from jaxdsge.inference.density.target import seed_of
from jaxdsge.inference.parallel.devices import cores_in_use
from jaxdsge.inference.parallel.threads import in_threads, one_blas_thread
from jaxdsge.inference.posterior.estimates import evenly_spaced, parameter_rows, params_of
from jaxdsge.jax_tools import Key, as_key
from jaxdsge.labelled import caveat_of
from jaxdsge.model import Data, Model
from jaxdsge.model.random_scales import log_paths
from jaxdsge.progress import Task, working
from jaxdsge.solvers.regimes import FAILURES
from jaxdsge.status import Status
from jaxdsge.system.given import usual_levels

DEFAULT_DRAWS = 1000
MAX_DRAWS = 1_000_000
MAX_HORIZON = 10_000
# A chunk must be large enough to spread Python's overhead, and small enough for the processor's cache.
_CHUNK_CELLS, _CACHED_CELLS = 2**24, 2**21
_MOST_IN_A_CHUNK = 128


class Outcome(NamedTuple):
    arrays: dict[str, Array]
    status: Array
    row: Any = -1  # where it failed


def outcome(arrays: Mapping[str, Array], status: Array, row: Any = -1) -> Outcome:
    """With NaN for the arrays of a failure."""
    is_chunk = bool(arrays) and all(isinstance(array, Batched) for array in arrays.values())
    if is_chunk and not anywhere(status != 0):  # a copy would take as long as computing them did
        return Outcome({name: xp.asarray(a, float) for name, a in arrays.items()}, status, row)
    return Outcome({name: xp.where(status == 0, a, xp.nan) for name, a in arrays.items()}, status, row)


class Calculation(NamedTuple):
    """`compute(vector, key)` and the labels of its arrays. `fault(status, row)` may word a failure.

    If the arrays are large, `compute` may stop short of them and leave the last step to `expand`. That then
    takes a few draws at a time, which stay in the processor's cache, while `compute` takes many.
    """

    model: Model
    kind: str
    compute: Callable[[Any, Any], Any]
    axes: Mapping[str, tuple[Axis, ...]]
    attrs: Mapping[str, Any]
    data: Data | None = None
    fault: Callable[[int, int], str | None] = lambda status, row: None
    scratch: int = 0  # numbers that one draw needs besides its results
    expand: Callable[[Any], Outcome] | None = None
    filters_scales: bool = False  # and so takes no estimated paths of random ones

    @property
    def name(self) -> str:
        return self.kind.replace("_", " ")


def run(
    calculation: Calculation,
    params: Estimate,
    draws: int | None,
    quantiles: Sequence[float],
    keep_draws: bool,
    key: Key | None = None,
    is_random: bool = False,
) -> Result:
    """A random calculation gets a key if there is one, or `draws`, which then repeats one vector."""
    key, calculation = None if key is None else checked_key(key), _with_shock_levels(calculation)
    draws = None if draws is None else whole_number("draws", draws, 1, MAX_DRAWS)
    levels = checked_quantiles(quantiles) if np.size(quantiles) else np.zeros(0)
    sizes = {name: math.prod(len(a.labels) for a in axes) for name, axes in calculation.axes.items()}
    check_size(**{"numbers at one draw": sum(sizes.values())})
    attrs = {
        "kind": calculation.kind,
        "model": calculation.model.name,
        **calculation.attrs,
        **caveat_of(params),
    }
    # The paths of random scales follow the parameters in each vector.
    has_paths = (
        calculation.data is not None
        and calculation.model.has_latent_scales
        and not calculation.filters_scales
    )
    if isinstance(params, Posterior):
        vectors = parameter_rows(calculation.model, params, draws or DEFAULT_DRAWS)
        if has_paths:
            vectors = np.column_stack([vectors, _drawn_log_paths(calculation, params, len(vectors))])
    else:
        vector = calculation.model.to_vector(params_of(params))
        if has_paths:
            logs = log_paths(calculation.model, params_of(params), _scaled_periods(calculation))
            vector = xp.concatenate([vector, logs.ravel()])
        if draws is None or not is_random:
            arguments = vector, as_key(key) if is_random and key is not None else None
            with working(calculation.name):
                found = _computed(calculation, *arguments)
                arrays, status, row = calculation.expand(found) if calculation.expand else found
            if is_known(vector) and is_known(status) and int(status):
                raise ModelError(_reason(calculation, vector, int(status), int(row)))
            return Result(arrays, status, tuple(calculation.axes.items()), tuple(attrs.items()))
        if not is_known(vector):
            raise JaxdsgeError("draws cannot be used under jit, vmap or grad. There, vmap over key instead.")
        vectors = np.broadcast_to(vector, (draws, len(vector)))
    if len(levels) or keep_draws:
        check_size(**{"draws": len(vectors), "numbers a draw (choose series or draws)": sum(sizes.values())})
    key = (0 if key is None else key) if is_random else None
    tally = Tally(len(vectors), keeps=len(levels) > 0 or keep_draws)
    with working(calculation.name, len(vectors), "draws") as task, one_blas_thread():
        _run_in_chunks(calculation, vectors, key, sum(sizes.values()), tally, task)
        summary, used = tally.arrays(levels, keep_draws), tally.count
    extra = {"_quantiles": axis("quantile", levels.tolist()), "_draws": axis("draw", range(used))}
    axes = dict(calculation.axes)
    for suffix, first in extra.items():
        axes |= {
            name + suffix: (first, *rest)
            for name, rest in calculation.axes.items()
            if name + suffix in summary
        }
    attrs |= {"draws": used} | ({"failed_draws": len(vectors) - used} if used < len(vectors) else {})
    return Result(summary, np.int32(0), tuple(axes.items()), tuple(attrs.items()))


def _with_shock_levels(calculation: Calculation) -> Calculation:
    """A .mod file's varexo_det are computed as deviations, and reported as the equations write them."""
    if "shocks" not in calculation.axes or not (levels := usual_levels(calculation.model)).any():
        return calculation
    return calculation._replace(compute=lambda vector, key: _raised(calculation.compute(vector, key), levels))


@step()
def _raised(found: Outcome, levels: np.ndarray) -> Outcome:
    return found._replace(arrays=found.arrays | {"shocks": found.arrays["shocks"] + levels})


def _scaled_periods(calculation: Calculation) -> int:
    return len(calculation.data or ()) - calculation.model.presample


def has_scales_for(model: Model, estimate: Estimate, data: Data) -> bool:
    """Whether its paths of random scales are for the periods of these data, as far as it tells."""
    periods = len(data) - model.presample
    if not isinstance(estimate, Posterior):
        return all(np.shape(params_of(estimate).get(name, ())) == (periods,) for name in model.path_names)
    first = None if data.start is None else data.dates[model.presample].ordinal
    fits = all(
        name in estimate.scales and estimate.scales[name].shape[2] == periods for name in model.path_names
    )
    return fits and (first is None or estimate.info.get("first_scaled_period", first) == first)


def _drawn_log_paths(calculation: Calculation, posterior: Posterior, most: int) -> np.ndarray:
    model, data, periods = calculation.model, calculation.data, _scaled_periods(calculation)
    assert data is not None
    if not has_scales_for(model, posterior, data):
        raise DataError(
            f"The posterior has no random scales for the periods {data.dates[model.presample]} to "
            f"{data.dates[-1]}. Use the sample that it was estimated on, or estimate on this one."
        )
    chosen = evenly_spaced(posterior, most)
    return np.log(
        np.column_stack([posterior.scales[name].reshape(-1, periods)[chosen] for name in model.path_names])
    )


def checked_key(key: Key) -> Key:
    if type(key) is int and 0 <= key < 2**63:
        return key
    if is_known(key):
        with concretely():
            seed_of(key)
    return int(key) if isinstance(key, numbers.Integral) else key


def _computed(calculation: Calculation, vector: Array, key: Array | None) -> Any:
    with np.errstate(all="ignore"):  # failures are told by their status
        return calculation.compute(vector, key)


def _reason(calculation: Calculation, vector: Any, status: int, row: int) -> str:
    if own := calculation.fault(status, row):
        return own
    # The prior has no say here: a result may be wanted outside it.
    model, params = calculation.model, calculation.model.from_vector(np.asarray(vector))
    outside = (p.name for p in model.free_parameters if not p.support[0] < params[p.name] < p.support[1])
    words = explain(unconstrained(model, tuple(outside)), params, calculation.data)
    if words.startswith("OK"):
        return f"The model fails at these parameters with the status {Status(status).name}."
    return words


def _why_draws_fail(
    calculation: Calculation, failures: Sequence[tuple[Any, int, int]], total: int, shared: bool
) -> str:
    """The commonest cause, and what to do. The draws may have `shared` one parameter vector."""
    status, count = collections.Counter(status for _, status, _ in failures).most_common(1)[0]
    example = next(each for each in failures if each[1] == status)
    remedies = []
    if status in FAILURES and "floor" in calculation.attrs:
        remedies.append("impose the floor without foreseen (--foreseen), which needs no such sequence")
    if "policy" in calculation.attrs:
        remedies.append("choose a policy under which the model solves at every draw")
    if not shared and len(failures) < total:
        remedies.append("compute at one parameter vector, such as the posterior's mode (--at mode)")
    elif len(failures) < total:
        remedies.append("leave out draws, for the one path without random shocks")
    some = "" if count == len(failures) else f"{count:,} of them share a cause. "
    advice = f" You can {', or '.join(remedies)}." * bool(remedies)
    return f"{some}In the first: {_reason(calculation, *example)}{advice}"


def _run_in_chunks(
    calculation: Calculation, vectors: np.ndarray, key: Key | None, cells: int, tally: Tally, task: Task
) -> None:
    """A draw's key does not depend on the chunk size."""
    total, periods = len(vectors), len(calculation.data or ())
    states, expand = len(calculation.model.variables), calculation.expand
    work = (
        (2 * cells if expand is None or not on_numpy() else 0)
        + calculation.scratch
        + 20 * states**2
        + periods * states * len(calculation.model.observables)
    )
    shared = vectors.strides[0] == 0
    if not shared:
        work += kind_of(calculation.model).numbers_to_solve(calculation.model)
    chunks = math.ceil(total / min(_MOST_IN_A_CHUNK, max(1, _CHUNK_CELLS // work)))
    size = math.ceil(total / (chunks + chunks % 2 if chunks > 1 else 1))  # so that two cores end together
    words = None if key is None else np.asarray(random.bits(as_key(key), (total, 2), np.uint32))
    # Draws at one vector share all that depends on it alone, such as the filter's covariances.
    vector_axis = None if shared and words is not None else 0
    compute = vmap(functools.partial(_computed, calculation), (vector_axis, 0))
    statuses, rows = np.zeros((2, total), int)

    def sums_of(first: int, found: Any) -> Arrays:
        found = found if expand is None else vmap(expand)(found)
        arrays, status, row = tree.map(lambda leaf: np.asarray(leaf)[: total - first], found)
        statuses[first : first + len(status)], rows[first : first + len(status)] = status, row
        task.advance(len(status))
        return tally.sums_of(first, arrays, status == 0)

    def sums_from(first: int) -> Arrays:
        # On JAX, repeats fill the last chunk, so that one shape is compiled.
        members = np.minimum(first + np.arange(min(size, total - first) if on_numpy() else size), total - 1)
        keys = None if words is None else random.from_words(words[members])
        found = compute(vectors[0] if vector_axis is None else vectors[members], keys)
        if expand is None or not on_numpy():
            return sums_of(first, found)
        few = max(1, _CACHED_CELLS // max(cells, 1))
        return added(
            sums_of(first + i, tree.map(operator.itemgetter(slice(i, i + few)), found))
            for i in range(0, len(members), few)
        )

    firsts, at_once = range(0, total, size), cores_in_use() * max(1, _CHUNK_CELLS // max(2 * cells, 1))
    for start in range(0, len(firsts), at_once):
        tally.add(in_threads(sums_from, firsts[start : start + at_once]))
    failures = [(vectors[i], int(statuses[i]), int(rows[i])) for i in np.flatnonzero(statuses)]
    what = "paths" if shared else "draws"
    require_few_failures(
        len(failures), total, what, lambda: _why_draws_fail(calculation, failures, total, shared)
    )
