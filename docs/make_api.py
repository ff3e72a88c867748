"""Write docs/api.md from the docstrings. Run `python docs/make_api.py`, or `make api`."""

import enum
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

from docs.docstrings import arguments_of, docstring_of, is_property, members_of, public_names

PAGE = Path(__file__).with_name("api.md")
WIDTH = 110


class Topic(NamedTuple):
    title: str
    names: str  # "plot.*" stands for the rest of a namespace
    text: str


OPENING = """\
# API reference

<!-- Made from the docstrings by `python docs/make_api.py`. Edit those, or that file, and not this page. -->

This page lists the public interface, and `help(jd.name)` shows the same text in Python. The examples need
`import jax`, `import numpy as np` and `import jaxdsge as jd`.

Arguments come in one order: a random `key` if the result is random, then `model`, `params`, `data`.
`params` is a dict of the free parameters, unscaled. Axes come in one order too: chain and draw, then time
or horizon, then name, then shock. Arguments after a `*` in a signature are given by name."""

TOPICS = [
    Topic(
        "Models",
        "Model Estimable Parameter DerivedValue Observable Reporting PolicyRate Canonical load_mod models.*",
        """See [Writing a model](model.md) and [Dynare files](dynare.md). Other pages explain [scales and fat
        tails](volatility.md), [constraints](constraints.md), [higher orders](higher_order.md), [mixed
        frequencies](mixed_frequencies.md) and [a likelihood of your
        own](estimation.md#a-likelihood-of-your-own). `jd.models` holds the shipped models.""",
    ),
    Topic(
        "Inside equations",
        "ahead average_ahead exp log sqrt apply steady find_root",
        "These are for use in a model's own functions.",
    ),
    Topic(
        "Priors and transforms",
        "priors.Prior priors.* transforms.Transform transforms.*",
        "`jd.priors` holds the prior distributions, and `jd.transforms` DSGE.jl's maps from the real line.",
    ),
    Topic(
        "Solving and filtering",
        """solve Solution Perturbation state_names steady_state balanced_growth roots explain check_model
        Status gensys canonical_form state_space StateSpace kalman_filter log_likelihood log_prior
        log_posterior""",
        "All but `explain`, `roots` and `check_model` work under `jax.jit`, `jax.vmap` and `jax.grad`.",
    ),
    Topic(
        "Data",
        "load_data Data build_data check_units",
        "See [Data](data.md) and [Raw levels and FRED](fred.md).",
    ),
    Topic(
        "Estimation",
        """estimate find_mode Mode sample Sampling Posterior log_density match_moments match_responses Match
        compare_models sample_prior prior_predictive determinate_share check_identification use_cpu_cores""",
        """See [Estimation](estimation.md), and
        [matching moments or responses](higher_order.md#matching-moments-or-responses).""",
    ),
    Topic(
        "Tables and saved runs",
        "Run moment_table write_report Settings load_posterior load_mode load_result",
        "See [Files](files.md).",
    ),
    Topic(
        "Results",
        """Result impulse_responses moments variance_decomposition simulate smooth forecast
        shock_decomposition counterfactual predictive_densities forecast_errors volatility nowcast
        forecast_revision track_record Policy Between""",
        """See [Responses, history and forecasts](results.md) and [A forecast round](forecast_round.md). Each
        function takes a dict, a `Mode` or a `Posterior`, and gives a `Result`.""",
    ),
    Topic("Figures", "plot.*", "Each function of `jd.plot` returns a Matplotlib figure and shows nothing."),
    Topic("DSGE-VARs", "var.*", "These are in `jd.var`. See [their page](var.md)."),
    Topic("Prediction pools", "pools.*", "These are in `jd.pools`. See [their page](pools.md)."),
    Topic(
        "Names inside the packages",
        "data.* dynare.* estimation.* samplers.*",
        """These are public too. A program that uses the names on this page, and the flags in this manual,
        keeps working in later releases, but for what [the changelog](../CHANGELOG.md) lists. Any other name
        may change.""",
    ),
    Topic(
        "Errors",
        "JaxdsgeError ModelError DataError JaxdsgeWarning",
        """`JaxdsgeError`, a `ValueError`, is raised for bad input; `ModelError` and `DataError` are its
        kinds. A `JaxdsgeWarning` means that the result stands but deserves a look.""",
    ),
]

CLOSING = """\
## Other processes

Models, `Data`, modes and posteriors pickle, so `multiprocessing` and joblib can pass them to workers and
back. A worker compiles a model once, however often it is sent. `copy.deepcopy` of a model is the model
itself, since it cannot change.

- `pickle` stores a function by its name, so define a model's functions at the top level of a module. Lambdas
  need cloudpickle, which joblib uses.
- Start workers with `multiprocessing.get_context("spawn")`, or with joblib. A forked copy of a process that
  runs JAX can hang.
- A pickle is for the same version of jaxdsge. To keep results, [save them](files.md)."""


def names_by_topic(public: dict[str, Any]) -> list[list[str]]:
    left, groups = list(public), []
    for topic in TOPICS:
        group: list[str] = []
        for word in topic.names.split():
            group += [n for n in left if n.startswith(word[:-1])] if word.endswith("*") else [word]
            left = [name for name in left if name not in group]
        groups.append(group)
    if left:
        raise LookupError(f"Add {', '.join(left)} to a topic in docs/make_api.py.")
    return groups


def full_name(name: str) -> str:
    """Some packages are reached only by importing them."""
    return f"jaxdsge.{name}" if name.startswith(("dynare.", "estimation.", "samplers.")) else f"jd.{name}"


def link(text: str, heading: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{text}](#{anchor})"


def prose(text: str) -> str:
    """Docstrings mark only `code` and indented formulas, so Markdown must take the rest as it is."""
    parts = re.split(r"(`[^`]*`|(?<=\n\n)(?: {4}.*\n?)+)", text)
    parts[::2] = [re.sub(r"[*<$]", r"\\\g<0>", part) for part in parts[::2]]
    return "".join(parts)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        " ".join(text.split()),
        WIDTH,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def signature(name: str, thing: Any) -> str:
    """Without annotations, whose text differs between versions of Python and of the libraries."""
    bare = [argument.replace(annotation=argument.empty) for argument in arguments_of(thing)]
    call = f"{name}{inspect.Signature(bare)}".replace("<factory>", "...")
    return f"```text\n{wrapped(call, '    ')}\n```"


def entry(name: str, thing: Any) -> Iterator[str]:
    """The paragraphs of a function, a method or a class."""
    doc = docstring_of(thing)
    is_result = inspect.isclass(thing) and "Args" not in doc.sections  # which a user reads but does not make
    if not is_result:
        yield signature(name, thing)
    yield prose(doc.text)
    for heading, body in doc.sections.items():
        if heading in ("Args", "Attributes"):
            if heading == "Attributes":
                yield "Values:" if isinstance(thing, enum.EnumMeta) else "Attributes:"
            items = [(", ".join(f"`{n}`" for n in names), text) for names, text in doc.entries(heading)]
            yield "\n".join(f"- {names}: {prose(text)}" for names, text in items)
        elif heading == "Example":
            yield f"```pycon\n{body}\n```"
        else:
            yield f"**{heading}:** {prose(body)}"


def members(name: str, kind: type) -> Iterator[str]:
    """Those that a sentence describes as a list, and then the others in full."""
    brief, full = [], []
    for attribute, member in members_of(kind).items():
        doc = docstring_of(member)
        if doc.sections:
            full += [f"#### `{name}.{attribute}`", *entry(attribute, member)]
        elif doc.text:
            call = "" if is_property(member) else "()"
            brief.append(f"- `{attribute}{call}`: {prose(' '.join(doc.text.split()))}")
    if brief:
        yield from ("Properties, and methods without arguments:", "\n".join(brief))
    yield from full


def page() -> str:
    public = public_names()
    index, body = ["| topic | names |", "| --- | --- |"], []
    for topic, names in zip(TOPICS, names_by_topic(public), strict=True):
        links = (link(f"`{name.rpartition('.')[2]}`", full_name(name)) for name in names)
        index.append(f"| {link(topic.title, topic.title)} | {', '.join(links)} |")
        body += [f"## {topic.title}", " ".join(topic.text.split())]
        for name in names:
            thing = public[name]
            body += [f"### `{full_name(name)}`", *entry(full_name(name), thing)]
            if inspect.isclass(thing):
                bases = [n for n, other in public.items() if other in thing.__mro__[1:] and members_of(other)]
                body += [f"It also has the methods of {link(f'`{n}`', full_name(n))}." for n in bases]
                body += members(thing.__name__, thing)
    index.append(f"| {link('Other processes', 'Other processes')} | `pickle`, `multiprocessing` and joblib |")
    return "\n\n".join([OPENING, "\n".join(index), *body, CLOSING]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
