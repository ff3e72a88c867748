"""One self-contained HTML page of an estimation."""

import base64
import dataclasses
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxdsge import __version__, analysis, plot
from jaxdsge.checks import whole_number
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.inference import Mode, Posterior
from jaxdsge.labelled import Labelled, as_dataset, warning_lines
from jaxdsge.model import Data, DataLike, Estimable, Model, as_data
from jaxdsge.model.arguments import has_equations
from jaxdsge.model.derived import has_derived_values
from jaxdsge.progress import working
from jaxdsge.report.figures import posterior_figures
from jaxdsge.report.moments import moment_table
from jaxdsge.store.files import write_bytes
from jaxdsge.store.paths import PathLike, as_path, digest

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 78rem;
  margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd }
nav a { margin-right: 1rem; color: #0072b2; display: inline-block }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .4rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #eee }
tbody th, .described td:last-child, .described th:last-child { text-align: left }
.described td:last-child { white-space: normal; min-width: 20rem; color: #555 }
img { display: block; max-width: 100%; height: auto; margin: 1rem 0 }
.warning { background: #fff4e5; border-left: 4px solid #d55e00; padding: .5rem 1rem }
footer { margin-top: 3rem; color: #6b6b6b }
"""
_ENDING = re.compile(rb'(?: data-content="(\w+)")?>Made by jaxdsge \S+</footer>\n</body>\n</html>\n')
_BAND_NOTE = "<p>Values are unscaled. Lower and upper bound the shortest band with 90% of the draws.</p>"
_TITLES = {"prior_posterior": "Prior and posterior", "traces": "Traces"}
_FORMATS = {"rhat": "{:.3f}".format, "ess bulk": "{:.0f}".format, "ess tail": "{:.0f}".format}


def write_report(
    path: PathLike,
    posterior: Posterior | Mode,
    data: DataLike = None,
    *,
    horizon: int = 12,
    draws: int = 1000,
    model: Estimable | None = None,
    results: Sequence[Labelled] = (),
) -> Path:
    """Write one HTML page with the estimates, their diagnostics and figures. It loads nothing from elsewhere.

    If the model has its equations, the page also has impulse responses.

    Args:
        path: of the page.
        posterior: a `Posterior`, or a `Mode` together with its `model`.
        data: with these, the page also has a forecast and a shock decomposition.
        horizon: the periods to forecast.
        draws: how many of the posterior's draws go into the responses, the forecast and the decomposition.
        model: by default the posterior's own.
        results: forecasts, scenarios, revisions and track records, each of which gets a section.

    Returns:
        The path.
    """
    horizon, draws = whole_number("horizon", horizon, 1, 1000), whole_number("draws", draws, 1, 1_000_000)
    if isinstance(posterior, Mode):
        if model is None:
            raise JaxdsgeError("A mode does not hold its model. Pass it as model=.")
        sections = {"Estimates": _estimates(posterior.summary(), model)}
        if (mode := posterior.with_derived(model)).derived:
            sections["Derived values"] = _described(mode.derived_summary())
    else:
        if (
            isinstance(posterior, Posterior)
            and model
            and model is not posterior.model
            and has_derived_values(model)
        ):
            posterior = dataclasses.replace(posterior, model=model)
        table, model = moment_table(posterior, fixed=False), model or posterior.model
        sections = {}
        if posterior.mode and posterior.mode.is_maximum_likelihood:
            sections["Maximum likelihood"] = _estimates(posterior.mode.summary(), model)
        sections["Estimates"] = _estimates(table.join(posterior.diagnostics, how="inner"), model) + _BAND_NOTE
        if posterior.derived:
            descriptions = [value.description for value in posterior.derived_values]
            sections["Derived values"] = _described(
                table.loc[list(posterior.derived), "mode":].assign(description=descriptions)
            )
        for name, pages in posterior_figures(posterior).items():
            with working(_TITLES[name].lower()):
                sections[_TITLES[name]] = _images(pages, _TITLES[name])
    sections = {"Summary": _summary(model, posterior, data), **sections}
    if has_equations(model):
        for title, draw in _results(model, posterior, data, horizon, draws).items():
            try:
                with working(title.lower()):
                    sections[title] = _images([draw()], title)
            except JaxdsgeError as error:
                warnings.warn(f"{title}: left out. {error}", JaxdsgeWarning, stacklevel=2)
                sections[title] = _warning(f"Left out. {error}")
    for result in map(as_dataset, results):
        title, figures, table = _of_a_round(result)
        title += f" {count + 1}" if (count := sum(name.startswith(title) for name in sections)) else ""
        shown = (
            ""
            if table is None
            else f'<div class="wide">{table.to_html(float_format="{:.3f}".format, border=0)}</div>'
        )
        sections[title] = "".join(map(_warning, warning_lines(result))) + _images(figures, title) + shown
    write_bytes(path, _page(f"{model.name} ({model.subspec})", sections).encode())
    return as_path(path)


def _results(
    model: Model, estimate: Posterior | Mode, data: DataLike, horizon: int, draws: int
) -> dict[str, Callable[[], "Figure"]]:
    def responses() -> "Figure":
        return plot.impulse_responses(analysis.impulse_responses(model, estimate, draws=draws))

    def forecast() -> "Figure":
        return plot.forecast(analysis.forecast(model, estimate, data, horizon, draws=draws))

    def decomposition() -> "Figure":
        result = analysis.shock_decomposition(model, estimate, data, draws=draws)
        return plot.shock_decomposition(result, last=80)

    dated = {} if data is None else {"Forecast": forecast, "Shock decomposition": decomposition}
    if data is not None and model.constraints:
        dated["Spells"] = lambda: plot.spells(analysis.smooth(model, estimate, data, draws=draws))
    if data is not None and (model.scales or model.has_latent_scales):
        dated["Volatility"] = lambda: plot.volatility(analysis.volatility(model, estimate, data, draws=draws))
    return {"Impulse responses": responses, **dated}


def _of_a_round(result: "Dataset") -> tuple[str, list["Figure"], pd.DataFrame | None]:
    if (kind := result.attrs.get("kind")) == "revision":
        return (
            "Why the forecast changed",
            [plot.revision(result, by=by) for by in ("cause", "series", "shock")],
            None,
        )
    if kind == "track_record":
        return (
            "Track record",
            [plot.track_record(result)],
            result["rmse"].to_series().unstack("horizon", sort=False),
        )
    figures = [plot.forecast(result), *([plot.needed_shocks(result)] if "using" in result.attrs else [])]
    return "Another policy" if "policy" in result.attrs else "Scenario", figures, None


def _summary(model: Estimable, estimate: Posterior | Mode, data: DataLike) -> str:
    lines, problems = estimate.lines(), estimate.problems
    if isinstance(estimate, Posterior):
        if mode := estimate.mode:
            at_mode = [line for line in mode.lines() if "Laplace" not in line]
            lines = at_mode + lines if mode.is_maximum_likelihood else lines + at_mode
            problems = problems + mode.problems
        if estimate.converged:
            lines.append("Every parameter meets the targets for R-hat and effective draws")
    if isinstance(data, Data) or (data is not None and model.dsge_model):
        data = data if isinstance(data, Data) else as_data(data, model.observables)
        lines.append(f"Data: {', '.join(data.observables)}, from {data.dates[0]} to {data.dates[-1]}")
    facts = (f"<li>{escape(line)}</li>" for line in lines if line.removeprefix("Warning: ") not in problems)
    return "".join(map(_warning, problems)) + f"<ul>{''.join(facts)}</ul>"


def _warning(text: str) -> str:
    return f'<p class="warning">{escape(text)}</p>'


def _estimates(table: pd.DataFrame, model: Estimable) -> str:
    return _described(table.assign(description=[model.parameter(name).description for name in table.index]))


def _described(table: pd.DataFrame) -> str:
    table = table.rename(columns=lambda name: name.replace("_", " "))
    body = table.to_html(
        float_format="{:.3f}".format,
        formatters=_FORMATS,
        na_rep="",
        index_names=False,
        border=0,
        classes="described",
    )
    return f'<div class="wide">{body}</div>'


def _images(figures: Iterable["Figure"], title: str) -> str:
    tags = []
    for figure in figures:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
        source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        tags.append(f'<img alt="{title}" width="{100 * figure.get_figwidth():.0f}" src="{source}">')
    return "\n".join(tags)


def _page(title: str, sections: dict[str, str]) -> str:
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    links = "".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items())
    body = "\n".join(f'<h2 id="{anchors[name]}">{name}</h2>\n{content}' for name, content in sections.items())
    content = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
<nav>{links}</nav>
{body}
"""
    footer = f'<footer data-content="{digest(content, 16)}">Made by jaxdsge {__version__}</footer>'
    return f"{content}{footer}\n</body>\n</html>\n"


def is_untouched_report(page: bytes) -> bool:
    """Whether `write_report` wrote this, and nobody has edited it. Older pages have no hash to tell by."""
    content, _, ending = page.rpartition(b"<footer")
    found = _ENDING.fullmatch(ending)
    return bool(found and (not found[1] or found[1].decode() == digest(content, 16)))
