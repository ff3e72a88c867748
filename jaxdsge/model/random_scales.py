"""Student-t shocks and stochastic volatility: a shock is a normal one times random scales.

A tail scale is the root of dof over a chi-square with dof degrees of freedom, anew in each period. The log of
a volatility scale is a stationary AR(1) with mean zero, a persistence, and a standard deviation, its size.
"""

import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import numpy as np

from jaxdsge.arrays import Array, is_known, random, scan, special, tree, xp
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model import priors
from jaxdsge.model.evaluation import quantity
from jaxdsge.model.expression import Scalar
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.normal_forms import names_in
from jaxdsge.model.parameters import Parameter, Params
from jaxdsge.model.signatures import Quantity

if TYPE_CHECKING:
    from jaxdsge.model.model import Model

Values = TypeVar("Values", Array, np.ndarray)

_RANGES = {"dof": (0.0, math.inf), "vol_persistence": (-1.0, 1.0), "vol_size": (0.0, math.inf)}


class Laws(NamedTuple):
    """By shock with a tail scale, its degrees of freedom; by shock with a volatility, the other two."""

    dof: Any
    persistence: Any
    size: Any


def law_names(model: "Model") -> Laws:
    volatile = model.stochastic_volatility
    return Laws(
        [f"dof_{shock}" for shock in model.student_t],
        [f"vol_persistence_{shock}" for shock in volatile],
        [f"vol_size_{shock}" for shock in volatile],
    )


def laws_of(model: "Model", vector: Array) -> Laws:
    values = model.parameter_values(model.from_vector(vector))
    return Laws(*(xp.array([values[name] for name in names], float) for names in law_names(model)))


def with_latent_scales(
    model: "Model", kind: Literal["student_t", "stochastic_volatility"], shocks: str | Sequence[str] | None
) -> "Model":
    before, names = getattr(model, kind), model.active_shocks if shocks is None else names_in(shocks)
    if not names:
        raise ModelError(f"{kind} needs a shock whose standard deviation is not zero. Name one.")
    new = [name for name in dict.fromkeys(names) if name not in before]
    declare = _tail_parameters if kind == "student_t" else _volatility_parameters
    added = [parameter for name in new for parameter in declare(name)]
    return model.replace(parameters=(*model.parameters, *added), **{kind: (*before, *new)})


def _tail_parameters(shock: str) -> list[Parameter]:
    # Above 2 the shock has a variance.
    prior = priors.Gamma(7.0, 3.5, lower=2.0)
    return [Parameter(f"dof_{shock}", 6.0, prior, description=f"Degrees of freedom of {shock}")]


def _volatility_parameters(shock: str) -> list[Parameter]:
    path = f"the log volatility of {shock}"
    return [
        Parameter(
            f"vol_persistence_{shock}", 0.9, priors.Beta(0.85, 0.08), description=f"Persistence of {path}"
        ),
        Parameter(
            f"vol_size_{shock}", 0.3, priors.Gamma(0.4, 0.2), description=f"Standard deviation of {path}"
        ),
    ]


def check_random_scales(model: "Model") -> None:
    shocks, declared = (*model.student_t, *model.stochastic_volatility), {p.name: p for p in model.parameters}
    for shock in shocks:
        if shock not in model.shocks:
            raise ModelError(unknown_name("shock", shock, model.shocks))
    if taken := sorted(declared.keys() & set(model.path_names)):
        raise ModelError(f"{taken[0]!r} is the name of a path of scales. Rename the parameter.")
    switched = {name for regime in model.regimes for name, _ in regime.parameters}
    for (lower, upper), names in zip(_RANGES.values(), law_names(model), strict=True):
        for name in names:
            parameter = model.parameter(name)
            least, most = (parameter.value,) * 2 if parameter.fixed else parameter.support
            if not (lower <= least and most <= upper and lower < parameter.value < upper):
                raise ModelError(
                    f"{name} must lie between {lower:g} and {upper:g}. Change its value or its prior."
                )
            if parameter.scaling or name in switched or not (parameter.fixed or parameter.prior):
                raise ModelError(
                    f"{name} takes a prior or a fixed value, and neither a scaling nor a regime."
                )


def log_paths(model: "Model", params: Params, periods: int) -> Array:
    """(path, time): the logs of the scales in `params`, which cover `periods` periods."""
    if missing := [name for name in model.path_names if name not in params]:
        raise ModelError(
            f"With Student-t shocks or stochastic volatility this depends on the paths of the scales, and "
            f"params has no {', '.join(missing)}. Use a posterior or its mean(), or give {periods} positive "
            "numbers for each, one for every period after the presample."
        )
    for name in model.path_names:
        if np.shape(path := params[name]) != (periods,):
            raise ModelError(
                f"{name} has shape {np.shape(path)}, but the data have {periods} periods after the "
                "presample. Use the data that the scales were estimated on."
            )
        if all(map(is_known, tree.leaves(path))) and not np.all(np.isfinite(path) & np.greater(path, 0)):
            raise ModelError(f"{name} holds a scale that is not a finite number above zero. Correct it.")
    return xp.log(xp.array([params[name] for name in model.path_names], float))


def loadings(model: "Model", shocks: Sequence[str]) -> np.ndarray:
    """(path, shock): 1 where a path scales a shock."""
    scaled = (*model.student_t, *model.stochastic_volatility)
    return np.array([[own == shock for shock in shocks] for own in scaled], float)


def log_density_of_paths(laws: Laws, logs: Values, xp: ModuleType = xp) -> Values:
    """Of the scales themselves, given their `logs` (..., path, time). The tails come first."""
    dof, persistence, size = (law[..., None] for law in laws)
    tails, paths = logs[..., : dof.shape[-2], :], logs[..., dof.shape[-2] :, :]
    half = dof / 2
    of_tails = (
        math.log(2) + half * xp.log(half) - special.gammaln(half) - dof * tails - half * xp.exp(-2 * tails)
    )
    news = xp.concatenate([paths[..., :1], paths[..., 1:] - persistence * paths[..., :-1]], axis=-1)
    variance = size**2 * xp.where(np.arange(logs.shape[-1]) == 0, 1.0, 1 - persistence**2)
    of_paths = -(news**2 / variance + xp.log(2 * math.pi * variance)) / 2
    return (xp.concatenate([of_tails, of_paths], axis=-2) - logs).sum(axis=(-2, -1))


def later_log_paths(key: Array | None, laws: Laws, earlier: Array, periods: int) -> Array:
    """(path, time): a draw of the logs that follow `earlier`, which may be empty. Without a key, no news."""
    tails, count = len(laws.dof), len(laws.size)
    heavy, normals = xp.zeros((tails, periods)), xp.zeros((periods + 1, count))
    if key is not None:
        tail_key, path_key = random.split(key)
        half, normals = laws.dof[:, None] / 2, random.normal(path_key, normals.shape)
        heavy = (xp.log(half) - random.loggamma(tail_key, half, heavy.shape)) / 2 if tails else heavy

    def advance(last: Array, normal: Array) -> tuple[Array, Array]:
        now = laws.persistence * last + laws.size * xp.sqrt(1 - laws.persistence**2) * normal
        return now, now

    last = earlier[tails:, -1] if earlier.shape[1] else laws.size * normals[0]
    return xp.concatenate([heavy, scan(advance, last, normals[1:])[1].T])


@functools.lru_cache(maxsize=32)
def on_average(model: "Model") -> "Model":
    """A model with the same parameters and second moments, and normal shocks."""
    if not model.has_latent_scales:
        return model
    sds = {
        name: functools.partial(
            _average_sd, sd, name, name in model.student_t, name in model.stochastic_volatility
        )
        for name, sd in model.shock_sds.items()
    }
    return model.replace(shocks=sds, student_t=(), stochastic_volatility=())


def _average_sd(given: Quantity, shock: str, has_tail: bool, is_volatile: bool, p: Namespace) -> Scalar:
    sd = quantity(given, p)
    if has_tail:
        sd = sd * (p[f"dof_{shock}"] / (p[f"dof_{shock}"] - 2)) ** 0.5
    return sd * xp.exp(p[f"vol_size_{shock}"] ** 2) if is_volatile else sd
