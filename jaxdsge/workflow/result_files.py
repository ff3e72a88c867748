"""The files of a result: which command's folder holds them, and which tables and figures they are."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jaxdsge as jd
from jaxdsge.analysis.result import Result
from jaxdsge.analysis.series import KINDS
from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.progress import working
from jaxdsge.store.files import replacing
from jaxdsge.store.paths import Codes, Outputs
from jaxdsge.store.results import result_digest, save_result
from jaxdsge.text import csv_bytes

_FIGURE_FORMATS = ("pdf", "png", "svg")
_MOST_SHOCKS = 100  # in one figure
# By the kind of result. A forecast may also be a scenario's or a policy's.
_COMMANDS = {
    "impulse_responses": "irf",
    "moments": "moments",
    "variance_decomposition": "moments",
    "simulation": "simulate",
    "history": "history",
    "shock_decomposition": "decompose",
    "counterfactual": "counterfactual",
    "forecast_errors": "errors",
    "volatility": "volatility",
    "forecast": "forecast",
    "nowcast": "nowcast",
    "revision": "revision",
    "track_record": "evaluate",
    "predictive_densities": "predict",
}
_FORECASTS = ("forecast", "scenario", "policy")
_SPELLS = ("binds", "duration")
_SCORES = ("rmse", "bias", "mean_log_score", "mean_crps", "coverage", "dm_statistic", "dm_p_value")
_OF_A_SCENARIO = ("observables_baseline", "shocks", "standardised_shocks", "implausibility", "floor_binds")
# The arrays that are written as CSV, if the result has them; by default its series.
_TABLES = {
    "moments": ("mean", "sd", "correlation", "autocorrelation", "binds", *KINDS),
    "simulate": ("variables", "shocks", *_SPELLS),
    "history": (*KINDS, "shocks", "standardised_shocks", *_SPELLS),
    "counterfactual": (*KINDS, *(f"{kind}_difference" for kind in KINDS), *_SPELLS),
    "errors": ("standardised_errors", "errors"),
    "volatility": ("sd",),
    "forecast": (*KINDS, "floor_binds", *_SPELLS),
    "scenario": (*KINDS, *_OF_A_SCENARIO, *_SPELLS),
    "policy": (*KINDS, *_OF_A_SCENARIO, *_SPELLS),
    "revision": tuple(kind + split for kind in KINDS for split in ("", "_by_series", "_by_shock")),
    "evaluate": (*_SCORES, "forecasts", "log_density", "estimates"),
    "predict": ("log_density", "observables"),
}


class _Drawing(NamedTuple):
    plot: str  # a function of `jaxdsge.plot`
    stem: str
    choices: Mapping[str, Any]


def code_of(value: object) -> object:
    """An option's value as it goes into a file name."""
    if isinstance(value, Mapping):
        return "+".join(f"{name}-{code_of(item)}" for name, item in sorted(value.items())) or None
    if isinstance(value, list | tuple):
        return "+".join(map(str, value)) or "none"
    return "yes" if value is True else value


def coded(options: Mapping[str, object]) -> Codes:
    return {name: code_of(value) for name, value in options.items()}


def write(path: Path, content: Any) -> Path:
    """A result, a table or a figure, as the name's ending says."""
    if path.suffix == ".h5":
        save_result(path, content)
    else:
        with replacing(path) as stream:
            if path.suffix == ".csv":
                stream.write(csv_bytes(content))
            else:
                content.savefig(stream, format=path.suffix[1:])
    return path


def checked_format(figures: object) -> str | None:
    if figures is None or figures is False or figures == "none":
        return None
    if figures not in _FIGURE_FORMATS:
        raise JaxdsgeError(unknown_name("format of figures", figures, (*_FIGURE_FORMATS, "none")))
    return str(figures)


def command_of(result: Result, named: str | None) -> str:
    kind = result.attrs["kind"]
    if kind not in _COMMANDS:
        raise JaxdsgeError(f"No command saves a result of the kind {kind}. Use jaxdsge.store.save_result.")
    possible = _FORECASTS if kind == "forecast" else (_COMMANDS[kind],)
    if named is not None and named not in possible:
        raise JaxdsgeError(f"This result belongs to the command {' or '.join(possible)}, not to {named!r}.")
    if named is None and kind == "forecast" and "observables_baseline" in result.axes:
        return "policy" if "policy" in result.attrs else "scenario"
    return named or possible[0]


def length_code(result: Result) -> Codes:
    """The length that a command puts into the name even if it was not asked for."""
    kind = result.attrs["kind"]
    if kind == "impulse_responses":
        return {"horizon": len(result.labels["horizon"])}
    if kind in ("forecast", "simulation"):
        return {"horizon" if kind == "forecast" else "periods": len(result.shocks)}
    if kind in ("revision", "track_record", "predictive_densities"):
        return {"horizon": result.attrs["horizon"]}
    return {}


@dataclasses.dataclass(frozen=True, eq=False)
class ResultFiles:
    result: Result
    command: str
    outputs: Outputs
    origin: Mapping[str, str]  # the attributes that tie the saved result to its run

    @functools.cached_property
    def _as_saved(self) -> Result:
        return dataclasses.replace(self.result, _attrs=tuple({**self.result.attrs, **self.origin}.items()))

    @functools.cached_property
    def _named(self) -> Outputs:
        return self.outputs.holding(result_digest(self._as_saved))

    def path(self, kind: str, stem: str, suffix: str, **codes: object) -> Path:
        """`kind` is raw, tables or figures."""
        return self._named.path(self.command, kind, stem, suffix, **codes)

    def write_numbers(self) -> list[Path]:
        """The whole result as HDF5, and its tables as CSV."""
        result, kind = self._as_saved, self.result.attrs["kind"]
        files = [write(self.path("raw", kind, ".h5"), result)]
        for name in _TABLES.get(self.command, KINDS):
            if name in result.axes and getattr(result, name).size:
                table = result.to_pandas(name, bands=f"{name}_quantiles" in result.axes)
                files.append(write(self.path("tables", f"{kind}_{name}", ".csv"), table))
        return files

    def write_figures(self, ending: str, series: Sequence[str] | None, last: int | None) -> list[Path]:
        files = []
        for plot, stem, choices in self._drawings(series, last):
            with working(f"drawing {stem}"):
                figure = getattr(jd.plot, plot)(self.result, **choices)
                files.append(write(self.path("figures", stem, f".{ending}", last=last), figure))
        return files

    def _drawings(self, series: Sequence[str] | None, last: int | None) -> Iterator[_Drawing]:
        result, kind, chosen = self.result, self.result.attrs["kind"], {"series": series}
        if kind == "impulse_responses":
            shocks = list(result.labels["shock"])
            folded = [shock.casefold() for shock in shocks]
            for position, shock in enumerate(shocks):
                # To Windows and macOS, names that differ only in case are one file.
                number = f"-{position + 1}" if folded.index(folded[position]) < position else ""
                yield _Drawing(kind, f"responses_to_{shock}{number}", {**chosen, "shocks": shock})
        elif kind == "history":
            yield _Drawing(kind, kind, chosen)
            yield _Drawing(kind, "shocks", {"series": tuple(result.labels["shock"][:_MOST_SHOCKS])})
        elif kind == "counterfactual":
            yield _Drawing("history", kind, chosen)
        elif kind in ("forecast", "nowcast"):
            yield _Drawing("forecast", self.command, chosen)
        elif kind == "shock_decomposition":
            yield _Drawing(kind, kind, {**chosen, "last": last})
        elif kind == "revision":
            for split in ("cause", "series", "shock"):
                yield _Drawing(kind, f"revision_by_{split}", {**chosen, "by": split})
        elif kind == "volatility":
            yield _Drawing(kind, kind, {"shocks": series})
        elif kind in ("variance_decomposition", "forecast_errors", "track_record"):
            yield _Drawing(kind, kind, chosen)
        if self.command in ("history", *_FORECASTS) and "binds" in result.axes:
            yield _Drawing("spells", "spells", {})
        if self.command in ("scenario", "policy") and "using" in result.attrs:
            yield _Drawing("needed_shocks", "needed_shocks", {})
