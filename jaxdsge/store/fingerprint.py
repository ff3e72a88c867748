"""What makes a run the run it is: the model's fingerprint, the data and the settings."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxdsge.spec import Data, Estimable, Model, Parameter, priors
from jaxdsge.store.files import to_json
from jaxdsge.store.paths import digest
from jaxdsge.system import log_posterior

_FAMILIES = {name: getattr(priors, name) for name in priors.__all__ if name != "Prior"}
_DECLARED = ("name", "subspec", "observables", "shocks", "frequency", "presample", "wide_start")
Density = Callable[[np.ndarray], float]


@dataclasses.dataclass(frozen=True)
class StoredModel(Estimable):
    """A model as a file knows it: names and parameter declarations, but no equations."""

    name: str
    subspec: str
    parameters: tuple[Parameter, ...]

    def __repr__(self) -> str:
        return f"{self.name} ({self.subspec}), without equations: use load_posterior(path, model) for them"


def declarations(model: Estimable) -> dict[str, Any]:
    described: dict[str, Any] = {name: getattr(model, name, None) for name in _DECLARED}
    if not isinstance(model, Model):
        described |= {"presample": None, "observables": model.observables or None}
        described["frequency"] = model.frequency if model.observables else None
    described["kind"] = type(model).__name__
    described["unexplained_rows"] = model.presample
    described["options"] = dict(model.options)
    described["parameters"] = [
        {
            **{name: getattr(p, name) for name in ("name", "value", "fixed", "description", "tex")},
            "bounds": p.bounds if p.fixed else p.support,
            "prior": _prior(p.prior),
        }
        for p in model.parameters
    ]
    return json.loads(to_json(described))


def _prior(prior: Any) -> list[Any] | None:
    if prior is None:
        return None
    if type(prior) in _FAMILIES.values():
        return [type(prior).__name__, *map(float, dataclasses.astuple(prior))]
    return [f"custom {type(prior).__name__}"]


def _completed(saved: list[Any] | None, now: list[Any] | None) -> list[Any] | None:
    """A saved prior, with what version 0.1.0 left out. The probes of the log posterior check the rest."""
    match saved, now:
        case ["InverseGamma", mean, sd], _:
            return ["InverseGamma", mean, sd, 0.0]
        case (["custom InverseGamma2"], ["InverseGamma2", *_]) | (["custom Weibull"], ["Weibull", *_]):
            return now
    return saved


def stored_model(declared: Mapping[str, Any]) -> StoredModel:
    parameters = []
    for fields in declared["parameters"]:
        family, *arguments = fields["prior"] or [None]
        prior = None
        if kind := _FAMILIES.get(family):
            prior = kind(
                **{f.name: value for f, value in zip(dataclasses.fields(kind), arguments, strict=False)}
            )
        parameters.append(Parameter(**{**fields, "prior": prior}))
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


def density_of(model: Estimable, data: Any) -> Density:
    return lambda vector: float(log_posterior(model, model.from_vector(vector), data))


def declaration_differences(saved: Mapping[str, Any], model: Estimable) -> list[str]:
    now = declarations(model)
    found = setting_differences(
        *({name: each[name] for name in ("kind", *_DECLARED[1:])} for each in (saved, now))
    )
    found += setting_differences(saved["options"], now["options"])
    before, after = ({p["name"]: p for p in each["parameters"]} for each in (saved, now))
    found += [f"parameter {name} is gone" for name in before if name not in after]
    found += [f"parameter {name} is new" for name in after if name not in before]
    for name in (name for name in before if name in after):
        old, new = before[name], after[name]
        old = {**old, "prior": _completed(old["prior"], new["prior"])}
        fields = ("fixed", "value") if old["fixed"] and new["fixed"] else ("fixed", "prior", "bounds")
        found += setting_differences(*({f"{name}'s {f}": p[f] for f in fields} for p in (old, new)))
    if not found and list(before) != list(after):
        found.append("the parameters are in another order")
    return found


def setting_differences(saved: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        return "not set" if value is None else str(value)

    return [
        f"{name} was {shown(saved.get(name))} and is now {shown(now.get(name))}"
        for name in sorted({*saved, *now})
        if not _same(saved.get(name), now.get(name))
    ]


def _same(a: Any, b: Any) -> bool:
    """Equal but for the last digits, which computed values may change with a library's version."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(np.isclose(a, b, 1e-12, 0)) if isinstance(a, float) and isinstance(b, float) else a == b


def equation_differences(points: np.ndarray, values: np.ndarray, density: Density) -> list[str]:
    for point, saved in zip(points, values, strict=True):
        # Far from the data the filter loses digits, and so must the comparison.
        if not np.isclose(now := density(point), saved, 1e-6 if abs(saved) > 1e5 else 1e-8, 1e-7):
            return [f"the equations differ (a log posterior of {saved:.10g} is now {now:.10g})"]
    return []


def data_digest(data: Data) -> str:
    values = np.asarray(data.values, "<f8")
    cells = np.where(np.isnan(values), np.inf, values + 0.0).tobytes()
    return digest(to_json([data.observables, data.start]).encode() + cells, 64)


def data_differences(saved: Data, now: Data) -> list[str]:
    shapes = (
        {"the data's series": data.observables, "the sample": f"{data.dates[0]} to {data.dates[-1]}"}
        for data in (saved, now)
    )
    if found := setting_differences(*shapes):
        return found
    old, new = np.asarray(saved.values), np.asarray(now.values)
    cells = np.argwhere((old != new) & ~(np.isnan(old) & np.isnan(new)))
    return [
        f"the data differ in {len(cells)} cell(s): {saved.observables[j]} at {saved.dates[i]} was "
        f"{old[i, j]} and is now {new[i, j]}"
        for i, j in cells[:1]
    ]


def listed(differences: list[str]) -> str:
    more = f"; and {len(differences) - 6} more" if len(differences) > 6 else ""
    return "; ".join(differences[:6]) + more
