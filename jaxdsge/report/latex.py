"""DSGE.jl's tables of priors and posteriors, each a LaTeX document of its own."""

import itertools
import math
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

from jaxdsge.inference import Mode, Posterior
from jaxdsge.labelled import made_from, warning_of
from jaxdsge.model import DerivedValue, Estimable, Parameter
from jaxdsge.model.priors import RootInverseGamma
from jaxdsge.report.moments import DERIVED, moment_table
from jaxdsge.store.files import write_bytes
from jaxdsge.store.paths import Outputs
from jaxdsge.text import csv_bytes

_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,booktabs,longtable}
\begin{document}"""
_SPECIAL = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    # After a line break, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_GREEK = {
    char: (str.title if char.isupper() else str.lower)(
        unicodedata.name(char).split()[-1].replace("MD", "MBD")
    )
    for char in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # Unicode spells it LAMDA
}
_FAMILIES = (
    "N normal, B beta, G gamma, IG inverse gamma, IG2 inverse gamma of type 2, W Weibull, U uniform, - fixed."
)
_ROOT_NOTE = r" A root inverse gamma prior, marked $\dagger$, shows $\tau$ as its mean and $\nu$ as its SD."


def escaped(text: str) -> str:
    """`text` as it reads, in a form that pdflatex accepts."""

    def one(char: str) -> str:
        if char in _GREEK:
            return f"$\\{_GREEK[char]}$"
        known = " " <= char <= "~" or ("À" <= char <= "ÿ" and unicodedata.category(char)[0] == "L")
        return _SPECIAL.get(char, char) if known else f"<U+{ord(char):04X}>"

    return "".join(map(one, text))


def _label(parameter: Parameter | DerivedValue) -> str:
    from jaxdsge.plot.estimation import is_mathematics

    return f"${parameter.tex}$" if is_mathematics(parameter.tex) else escaped(parameter.name)


def _number(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else r"$\infty$" if math.isinf(value) else f"${value:z.{decimals}f}$"


def _document(
    caption: str, columns: str, heads: Sequence[str], rows: Iterable[Sequence[str]], note: str
) -> str:
    head = [r"\toprule", *(rf"{line} \\" for line in heads), r"\midrule"]
    lines = [
        _PREAMBLE,
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{caption}}} \\",
        *head,
        r"\endfirsthead",
        *head,
        r"\endhead",
        r"\bottomrule",
        r"\endfoot",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\end{longtable}",
        rf"\noindent{{\footnotesize {note}}}",
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _warning(estimate: Posterior | Mode | None) -> str:
    return rf" \textbf{{{escaped(text)}}}" if (text := warning_of(estimate)) else ""


def _in_pairs(rows: Sequence[list[str]]) -> list[list[str]]:
    half = (len(rows) + 1) // 2
    pairs = itertools.zip_longest(rows[:half], rows[half:], fillvalue=[""] * len(rows[0]))
    return [left + right for left, right in pairs]


def latex_tables(posterior: Posterior, table: pd.DataFrame) -> dict[str, str]:
    parameters = posterior.model.parameters
    labels = {p.name: _label(p) for p in parameters}
    roots = {p.name: p.prior for p in parameters if isinstance(p.prior, RootInverseGamma) and not p.fixed}
    shown = table.copy()
    for name, prior in roots.items():
        shown.loc[name, ["prior_mean", "prior_sd"]] = prior.tau, prior.nu
    families = {
        name: escaped(shown.prior[name]) + (r"$^\dagger$" if name in roots else "") for name in labels
    }

    def rows(decimals: int, *columns: str, family: bool = False) -> list[list[str]]:
        return [
            [
                label,
                *([families[name]] if family else []),
                *(_number(shown[column][name], decimals) for column in columns),
            ]
            for name, label in labels.items()
        ]

    model = escaped(f"{posterior.model.name} ({posterior.model.subspec})")
    prior_note = _FAMILIES + _ROOT_NOTE if roots else _FAMILIES
    band_note = r"Bands are the shortest that hold 90\% of the draws."
    if posterior.flat:
        band_note += " The draws assume flat priors where none is given."
    band_note += _warning(posterior)
    heads = [
        r" & \multicolumn{3}{c}{Prior} & \multicolumn{3}{c}{Posterior}",
        r"\cmidrule(lr){2-4} \cmidrule(l){5-7} Parameter & Type & Mean & SD & Mean & 90\% lower & 90\% upper",
    ]
    moments = rows(3, "prior_mean", "prior_sd", "mean", "lower", "upper", family=True)
    derived = {
        value: [_number(table[column][value.name], 3) for column in ("mean", "lower", "upper")]
        for value in posterior.derived_values
    }
    moments += [[_label(value), DERIVED, "", "", *numbers] for value, numbers in derived.items()]
    priors = _in_pairs(rows(2, "prior_mean", "prior_sd", family=True))
    bands = _in_pairs(
        [[name, mean, f"({low}, {high})"] for name, mean, low, high in rows(2, "mean", "lower", "upper")]
    )
    documents = {
        "moments": _document(
            f"Parameter estimates of {model}", "lcrrrrr", heads, moments, f"{prior_note} {band_note}"
        ),
        "priors": _document(
            f"Priors of {model}",
            r"lcrr@{\qquad}lcrr",
            [" & ".join(["Parameter & Type & Mean & SD"] * 2)],
            priors,
            prior_note,
        ),
        "posterior": _document(
            f"Posterior of {model}",
            r"lrc@{\qquad}lrc",
            [" & ".join([r"Parameter & Mean & 90\% band"] * 2)],
            bands,
            band_note,
        ),
    }
    if derived:
        documents["derived"] = _document(
            f"Derived values of {model}",
            "lp{8cm}rrr",
            [r"Value & Description & Mean & 90\% lower & 90\% upper"],
            [[_label(value), escaped(value.description), *numbers] for value, numbers in derived.items()],
            band_note,
        )
    note = r"A root inverse gamma prior shows $\tau$ as its mean." if roots else ""
    for stem, column in [("means", "mean"), ("mode", "mode")][: 2 if posterior.mode else 1]:
        documents[f"prior_posterior_{stem}"] = _document(
            f"Prior mean and posterior {column} of {model}",
            "lrr",
            [f"Parameter & Prior mean & Posterior {column}"],
            rows(3, "prior_mean", column),
            note + _warning(posterior if column == "mean" else posterior.mode),
        )
    return documents


def write_mode_tables(model: Estimable, mode: Mode, outputs: Outputs) -> None:
    """The estimates at the mode, with their standard errors."""
    mode = mode.with_derived(model)
    table = mode.summary()
    if mode.derived:
        table = pd.concat([table, mode.derived_summary()[table.columns].rename_axis(table.index.name)])
    title, head = "Posterior mode", "Parameter & Mode & SD"
    if mode.is_maximum_likelihood:
        title, head = "Maximum-likelihood estimates", "Parameter & Estimate & Standard error"
    labelled: list[Parameter | DerivedValue] = [*model.free_parameters, *mode.derived]
    rows = [[_label(each), *(_number(x, 4) for x in table.loc[each.name])] for each in labelled]
    note = " ".join(f"{escaped(line).rstrip('.')}." for line in mode.lines())
    note += " The last column is from the Hessian, and is empty at a bound."
    if mode.derived:
        note += " Derived values come last, and theirs is by the delta method."
    document = _document(
        f"{title} of {escaped(f'{model.name} ({model.subspec})')}", "lrr", [head], rows, note
    )
    contents = {
        ".tex": document.encode(),
        ".csv": csv_bytes(made_from(table, mode)),
        ".txt": f"{mode!r}\n".encode(),
    }
    for suffix, content in contents.items():
        write_bytes(outputs.path("estimate", "tables", "mode", suffix), content)


def write_tables(posterior: Posterior, outputs: Outputs) -> None:
    if posterior.mode is not None:
        write_mode_tables(posterior.model, posterior.mode, outputs)
    table = moment_table(posterior)
    for stem, text in latex_tables(posterior, table).items():
        write_bytes(outputs.path("estimate", "tables", stem, ".tex"), text.encode())
    write_bytes(
        outputs.path("estimate", "tables", "moments", ".csv"),
        csv_bytes(made_from(table.join(posterior.diagnostics), posterior)),
    )
    write_bytes(outputs.path("estimate", "tables", "summary", ".txt"), f"{posterior!r}\n".encode())
