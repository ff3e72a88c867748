"""What makes a run the run it is: the model's fingerprint, the data and the settings."""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from jaxdsge.errors import ModelError
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.density.batches import density_at
from jaxdsge.model import Data, DataLike, Estimable, Parameter, priors
from jaxdsge.model.arguments import has_equations
from jaxdsge.model.priors import Prior
from jaxdsge.store.codes import model_codes
from jaxdsge.store.datasets import data_digest
from jaxdsge.store.files import to_json

_FAMILIES = {name: getattr(priors, name) for name in priors.__all__ if name != "Prior"}
_MODEL_SETTINGS = ("shocks", "presample", "wide_start", "diffuse_start", "observation_trends")
Density = Callable[[np.ndarray], float]


@dataclasses.dataclass(frozen=True)
class StoredModel(Estimable):
    """A model as a file knows it: names and parameter declarations, but no equations."""

    name: str
    subspec: str
    parameters: tuple[Parameter, ...]

    def __repr__(self) -> str:
        return f"{self.name} ({self.subspec}), without equations: use load_posterior(path, model) for them"


@dataclasses.dataclass(frozen=True)
class StoredPrior(Prior):
    """A prior whose density the file does not hold: its family's name and, where saved, its moments."""

    family: str
    code: str = "?"  # type: ignore[misc]
    moments: tuple[float, float] = (math.nan, math.nan)
    support: tuple[float, float] = (-math.inf, math.inf)

    def _unknown(self, *arguments: object) -> NoReturn:
        raise ModelError(f"The file does not hold this {self.family} prior. Use load_posterior(path, model).")

    log_kernel = sample = cdf = quantile = _unknown  # type: ignore[assignment]
    coefficients = property(_unknown)  # type: ignore[assignment]


def declarations(model: Estimable) -> dict[str, Any]:
    """What a file records of a model, as plain values."""
    described: dict[str, object] = {
        "kind": type(model).__name__,
        "name": model.name,
        "subspec": model.subspec,
        "options": model_codes(model),
        "observables": model.observables,
        "frequency": model.frequency,
        "unexplained_rows": model.presample,
    }
    if has_equations(model):
        slopes = [[name, "function" if callable(s) else s] for name, s in model.observation_trends.items()]
        settings = model.shocks, model.presample, model.wide_start, model.diffuse_start, sorted(slopes)
        described |= zip(_MODEL_SETTINGS, settings, strict=True)
    described["parameters"] = [
        {
            **{name: vars(p)[name] for name in ("name", "value", "fixed", "description", "tex")},
            "bounds": p.bounds if p.fixed else p.support,
            "prior": p.prior and _described(p.prior),
        }
        for p in model.parameters
    ]
    return json.loads(to_json(described))


def _described(prior: Prior) -> list[str | float]:
    if type(prior) in _FAMILIES.values() and dataclasses.is_dataclass(prior):
        return [type(prior).__name__, *map(float, dataclasses.astuple(prior))]
    return [f"custom {type(prior).__name__}", prior.code, *map(float, prior.moments)]


def _stored_prior(family: str, *numbers: Any) -> Prior:
    if kind := _FAMILIES.get(family):
        return kind(**{f.name: value for f, value in zip(dataclasses.fields(kind), numbers, strict=False)})
    family = family.removeprefix("custom ")
    return StoredPrior(family, numbers[0], numbers[1:]) if numbers else StoredPrior(family, family)


def stored_model(declared: Mapping[str, Any]) -> StoredModel:
    parameters = (
        Parameter(**{**fields, "prior": fields["prior"] and _stored_prior(*fields["prior"])})
        for fields in declared["parameters"]
    )
    return StoredModel(declared["name"], declared["subspec"], tuple(parameters))


def probe_points(model: Estimable, mode: np.ndarray | None) -> np.ndarray:
    """Points at which the log posterior stands for the equations.

    They are moved off the declared values, where a coefficient of zero would hide a term.
    """
    free = model.free_parameters
    values = np.array([p.value for p in free])
    levels = 0.35 + 0.3 * (0.618034 * np.arange(1, len(free) + 1) % 1)
    inner = [p.prior.quantile(q) if p.prior else p.value + q / 10 for p, q in zip(free, levels, strict=True)]
    inner = np.clip(inner, *np.transpose([p.support for p in free]))
    return np.array([values + 0.02 * (inner - values), inner, values if mode is None else mode])


def density_of(model: Estimable, data: DataLike) -> Density:
    """The log posterior, by the program that an estimation compiles anyway, or by none.

    It is that under normal shocks. The declarations stand for any random scales.
    """
    own = model.posterior_density

    def density(vector: np.ndarray) -> float:
        if own.is_eager:
            return float(own.log_posterior(model.from_vector(vector), data))
        return density_at(target_of(own.without_scales, data), vector[own.positions_without_scales])

    return density


def declaration_differences(saved: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    compared = now.keys() & {"kind", "subspec", "observables", *_MODEL_SETTINGS}
    found = setting_differences(*({name: each.get(name) for name in compared} for each in (saved, now)))
    # The parameters say which shocks have random scales, and more surely than a code of "all".
    codes = ({k: v for k, v in each["options"].items() if k not in ("t", "sv")} for each in (saved, now))
    found += setting_differences(*codes)
    before, after = ({p["name"]: p for p in each["parameters"]} for each in (saved, now))
    found += [f"parameter {name} is gone" for name in before if name not in after]
    found += [f"parameter {name} is new" for name in after if name not in before]
    for name in (name for name in before if name in after):
        old, new = before[name], after[name]
        fields = ("fixed", "value") if old["fixed"] and new["fixed"] else ("fixed", "prior", "bounds")
        found += setting_differences(*({f"{name}'s {f}": p[f] for f in fields} for p in (old, new)))
    if not found and list(before) != list(after):
        found.append("the parameters are in another order")
    return found


def setting_differences(saved: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    def shown(value: object) -> str:
        return "not set" if value is None else str(value)

    return [
        f"{name} was {shown(saved.get(name))} and is now {shown(now.get(name))}"
        for name in sorted({*saved, *now})
        if not _same(saved.get(name), now.get(name))
    ]


def _same(a: object, b: object) -> bool:
    """Equal but for the last digits, which computed values may change with a library's version."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(np.isclose(a, b, 1e-12, 0, True)) if isinstance(a, float) and isinstance(b, float) else a == b


def equation_differences(
    points: np.ndarray, values: np.ndarray, density: Density, tolerance: float = 1e-8
) -> list[str]:
    for point, saved in zip(points, values, strict=True):
        # Far from the data the filter loses digits, and so must the comparison.
        if not np.isclose(now := density(point), saved, max(tolerance, 1e-6 * (abs(saved) > 1e5)), 1e-7):
            return [f"the equations differ (a log posterior of {saved:.10g} is now {now:.10g})"]
    return []


def data_differences(saved: DataLike, now: DataLike) -> list[str]:
    if not (isinstance(saved, Data) and isinstance(now, Data)):
        return [] if data_digest(saved) == data_digest(now) else ["the data differ"]
    shapes = (
        {"the data's series": data.observables, "the sample": f"{data.dates[0]} to {data.dates[-1]}"}
        for data in (saved, now)
    )
    if found := setting_differences(*shapes):
        return found
    old, new = np.asarray(saved.values), np.asarray(now.values)
    if (
        saved.means is not None
        and now.means is not None
        and not np.allclose(saved.means, now.means, 1e-12, 0)
    ):
        return [f"the means taken out of the data were {saved.means} and are now {now.means}"]
    cells = np.argwhere((old != new) & ~(np.isnan(old) & np.isnan(new)))
    return [
        f"the data differ in {len(cells)} cell(s): {saved.observables[j]} at {saved.dates[i]} was "
        f"{old[i, j]} and is now {new[i, j]}"
        for i, j in cells[:1]
    ]


def listed(differences: list[str]) -> str:
    more = f"; and {len(differences) - 6} more" if len(differences) > 6 else ""
    return "; ".join(differences[:6]) + more
