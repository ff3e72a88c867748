"""The paths of a file's varexo_det, which agents know from the first period and which nothing moves."""

import dataclasses

import numpy as np

from jaxdsge.analysis.draws import Outcome
from jaxdsge.analysis.series import Selection
from jaxdsge.arrays import at, is_known, step, xp
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import ModelError
from jaxdsge.jax_tools import EitherArray
from jaxdsge.model import Model
from jaxdsge.model.combinations import KNOWN_PATH, require_combinable
from jaxdsge.model.filtering import is_of_higher_order
from jaxdsge.model.shock_leads import with_leads_of
from jaxdsge.requests.file_options import requests_of
from jaxdsge.system.given import shock_table, usual_levels


def known_paths(model: Model, given: dict[str, EitherArray]) -> EitherArray | None:
    """(period, shock). The `given` deviations, which are zero where they are NaN, replace the file's."""
    paths = {}
    for name in known_names(model):
        own = {
            period: value
            for period, each, value in requests_of(model).experiment.known_shocks
            if each == name
        }
        path = np.array([own.get(period, 0.0) for period in range(1, max(own) + 1)])
        if name in given:
            path = (np if is_known(given[name]) else xp).nan_to_num(given[name])
        elif np.isnan(path).any():
            raise ModelError(
                f"The path of {name} in {model.name} is not known; `jaxdsge check` says why. Give it as "
                f"shocks={{{name!r}: [...]}}."
            )
        paths[name] = np.trim_zeros(path, "b") if is_known(path) else path
    if not (paths := {name: path for name, path in paths.items() if len(path)}):
        return None
    try:
        require_combinable(model, KNOWN_PATH)
    except ModelError as error:
        raise ModelError(f"{error} Or turn the path off with {without_paths(model)}.") from None
    return shock_table(model, paths, 0.0)


def known_names(model: Model) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(
            name for _, name, _ in requests_of(model).experiment.known_shocks if name in model.shocks
        )
    )


def without_paths(model: Model) -> str:
    """The argument that keeps each varexo_det at its usual level."""
    usual = dict(zip(model.shocks, usual_levels(model).tolist(), strict=True))
    return f"shocks={ {name: [usual[name]] for name in known_names(model)} }"


def foreseeing(shown: Selection, announced: bool | tuple[str, ...] = False) -> Selection:
    """The same series, of a model in which the leads of known and announced shocks count."""
    model = shown.model
    if is_of_higher_order(model):  # which cannot have such shocks
        return shown
    names = model.shocks if announced is True else (*known_names(model), *(announced or ()))
    return dataclasses.replace(shown, model=with_leads_of(model, names))


def with_known_paths(found: Outcome, sample: Sample) -> Outcome:
    """`found` with those paths among its `shocks`, which cover the horizon."""
    if sample.known_shocks is None:
        return found
    return _among_shocks(found, sample.known_shocks[: sample.periods - sample.past])


@step()
def _among_shocks(found: Outcome, paths: EitherArray) -> Outcome:
    shocks = at(found.arrays["shocks"])[: len(paths)].add(paths)
    return found._replace(arrays=found.arrays | {"shocks": shocks})
