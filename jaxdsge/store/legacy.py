"""All that exists only for files of older formats, above all version 1, which release 0.1.0 wrote."""

import contextlib
import copy
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from jaxdsge.arrays import xp
from jaxdsge.dynamics import log_prior
from jaxdsge.dynamics.pruned_likelihood import Observed, key_of
from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.filters.kalman import SINGULAR
from jaxdsge.filters.nonlinear import particle_filter
from jaxdsge.filters.pruned import state_cov
from jaxdsge.model import Data, DataLike, Estimable, Model
from jaxdsge.model.arguments import has_equations
from jaxdsge.model.priors import InverseGamma, InverseGamma2
from jaxdsge.requests.file_options import is_from_file, requests_of
from jaxdsge.store.files import read_json, reading
from jaxdsge.store.paths import Outputs
from jaxdsge.system.expansion import solved_from

AnyModel = TypeVar("AnyModel", bound=Estimable)
_MOST_ROOTS = 64  # each takes a run of the particle filter
_TIED = 1e-9
OTHER_READING = (
    " If you have changed nothing, the release that saved the run read or filtered the model otherwise, as "
    "CHANGELOG.md lists: in Python, try load_mod(..., drift=False) or the run's subspec. The estimates "
    "themselves open without a model, and in `jaxdsge report --estimates-only`."
)


def completed(saved: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, Any]:
    """Declarations, with what they did not record taken from `now`. The log posterior's probes check that."""
    priors = {parameter["name"]: parameter["prior"] for parameter in now["parameters"]}

    def prior(old: list[Any] | None, new: list[Any] | None) -> list[Any] | None:
        if old and old[0] == "InverseGamma":
            return [*old, 0.0]  # it had no lower bound
        # Weibull and InverseGamma2 counted as custom, and no custom family kept its numbers.
        return new if old and new and len(old) == 1 and old[0] in (new[0], f"custom {new[0]}") else old

    parameters = [{**p, "prior": prior(p["prior"], priors.get(p["name"]))} for p in saved["parameters"]]
    return {**now, **saved, "observables": saved["observables"] or [], "parameters": parameters}


def probe_accuracy(declared: Mapping[str, Any]) -> float:
    """How far the saved log posteriors can be trusted. The filter then lost digits on data far from zero."""
    return 1e-4 if (declared.get("wide_start") or 0) > 1e3 else 1e-6


def with_former_priors(saved: Mapping[str, Any], model: AnyModel) -> AnyModel:
    """Before version 5, a .mod file's shifted inverse gamma prior had the shift added to its stated mean."""
    stored, changes = {parameter["name"]: parameter["prior"] or [] for parameter in saved["parameters"]}, {}
    for parameter in model.free_parameters if is_from_file(model) else ():
        if isinstance(prior := parameter.prior, InverseGamma | InverseGamma2) and prior.lower:
            former = type(prior)(prior.mean + prior.lower, prior.sd, lower=prior.lower)
            if stored.get(parameter.name) == [type(prior).__name__, *dataclasses.astuple(former)]:
                changes[parameter.name] = {"prior": former}
    return model.with_parameters(changes) if changes else model


def with_former_lags(model: AnyModel) -> AnyModel:
    """Before version 5, a wide start gave a variance to the lag of a variable that a .mod file fixes."""
    if not (has_equations(model) and getattr(model.equations, "numbers", None)):
        return model
    equations: Any = copy.copy(model.equations)
    equations.numbers = {}
    return cast(AnyModel, model.replace(equations=equations))


def valid_probes(
    points: np.ndarray, values: np.ndarray, density: Callable[[np.ndarray], float]
) -> tuple[np.ndarray, np.ndarray]:
    """Before version 5 a point with no consistent regime had a likelihood. The last one, the mode, must."""
    kept = [density(point) > -np.inf for point in points[:-1]] + [True]
    return points[kept], values[kept]


def unexplained_particle_probes(
    model: Estimable, data: DataLike, points: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probes that are left to check, once those that other particles give exactly are set aside.

    Before version 5, rounding chose between equal variances in the root from which the particles start, as
    between two identical countries. Each choice gives another estimate of the same likelihood.
    """
    if not (has_equations(model) and model.posterior_density.nature.is_noisy):
        return points, values
    left = np.ones(len(points), bool)
    for i in np.flatnonzero(np.isfinite(values)):
        if not any(
            np.isclose(each, values[i], 1e-8, 1e-7) for each in _particle_estimates(model, data, points[i])
        ):
            break  # one difference is enough to refuse the model
        left[i] = False
    return points[left], values[left]


def _particle_estimates(model: Model, data: DataLike, point: np.ndarray) -> Iterator[float]:
    first, _, observed, *_ = model.posterior_density.stages(data)
    assert isinstance(observed, Observed)
    vector = xp.asarray(point)
    solved, prior = solved_from(first(vector)[0]), log_prior(model, model.from_vector(point))
    rules, y = solved.rules.on_rows(np.arange(len(solved.levels))), xp.subtract(observed.y, solved.levels)
    cov, count = np.asarray(state_cov(rules)), model.filtering.particles
    for root in itertools.islice(_pivoted_roots(cov), _MOST_ROOTS):
        cloud = particle_filter(
            key_of(vector), rules, solved.error_cov, y, count, start_root=xp.asarray(root)
        )
        yield float(prior + cloud.log_densities[model.presample :].sum())


def _pivoted_roots(cov: np.ndarray) -> Iterator[np.ndarray]:
    """Every root that taking the largest variance first can give. Column j is that of pivot j."""
    pending, negligible = [(cov, np.zeros_like(cov))], SINGULAR * abs(np.diag(cov))
    while pending:
        rest, root = pending.pop()
        variances = np.where(np.diag(rest) > negligible, np.diag(rest), 0.0)
        if not variances.any():
            yield root
            continue
        for j in np.flatnonzero(variances >= (1 - _TIED) * variances.max())[::-1]:
            column = rest[j] / np.sqrt(rest[j, j])
            pending.append(
                (rest - np.outer(column, column), root + np.outer(column, np.arange(len(cov)) == j))
            )


def flat_parameters(path: Path) -> list[str]:
    """A mode did not name the parameters without a prior, but its run's posterior file does."""
    beside = path.with_name(path.name.replace("mode", "posterior", 1))
    declared = _about(path, "model") or _about(beside, "model")
    return [p["name"] for p in declared.get("parameters", ()) if not p["fixed"] and p["prior"] is None]


def with_means(saved: Data, model: Estimable) -> Data:
    """Demeaned data lost their means. The model's data file has them, if it gives the same numbers."""
    from jaxdsge.data import default_data  # which imports the store

    if not requests_of(model).data.demean:
        return saved
    own_dates = [] if saved.start is None else [(saved.dates[0], saved.dates[-1])]
    for sample in [(None, None), *own_dates]:
        with contextlib.suppress(JaxdsgeError):
            data = default_data(model, *sample)
            alike = data.values.shape == saved.values.shape
            if alike and np.allclose(data.values, saved.values, 1e-10, 1e-12, equal_nan=True):
                return Data(
                    saved.values, saved.observables, saved.start, means=data.means, first_row=data.first_row
                )
    raise DataError(
        "This run was saved without the means that prefilter took out of its data, and the model's data file "
        "does not give the same sample. Name the original file with --data."
    )


def method_and_names(method: str | None, plain: Outputs, overwrite: bool) -> tuple[str | None, Outputs]:
    """The sampler to use, and the names of its files, with or without a code for the method.

    NUTS was once the default, so the name without a method is shared by NUTS and today's default. It belongs
    to whichever ran first, and a command that names no method finds the NUTS run that it saved there.
    """
    held = _about(plain.posterior_file, "sampling").get("method")
    if method is None:
        return "nuts" if held == "nuts" and not overwrite else method, plain
    coded = plain.with_codes({"method": method})
    return method, plain if method == (held or "nuts") and not coded.posterior_file.exists() else coded


def searched_once(path: Path) -> bool:
    """Whether a run is there from before version 3, when one start was the default and had no code."""
    with contextlib.suppress(JaxdsgeError), reading(path, "posterior", "mode") as file:
        return int(file.attrs["format_version"]) < 3
    return False


def _about(path: Path, topic: str) -> dict[str, Any]:
    """A description in a posterior file; empty if there is no such file."""
    try:
        with reading(path, "posterior") as file:
            return dict(read_json(file["about"], topic))
    except JaxdsgeError:
        return {}
