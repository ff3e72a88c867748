"""From a name and options to a model: a shipped one, a .mod file or a Python file. A saved run keeps both."""

import inspect
import math
import os
import runpy
import sys
import traceback
import types
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxdsge as jd
from jaxdsge.errors import JaxdsgeError, ModelError, unknown_name

if TYPE_CHECKING:
    from jaxdsge.store.paths import Codes, PathLike

SHIPPED = ("an_schorfheide", "smets_wouters", "m990", "m1002")
_KEYWORDS = {"subspec": "subspec", "anticipated": "n_anticipated", "zlb_start": "zlb_start"}
# Of the shocks' variances, by their code among a model's options.
_TREATMENTS = {"pandemic": "pandemic", "t": "student_t", "sv": "stochastic_volatility"}
_NONLINEAR = (
    *("policy_rate", "lower_bound", "durations", "no_constraints"),
    *("filter", "filter_particles", "order"),
)
MODEL_OPTIONS = (*_KEYWORDS, "define", "wide_start", "diffuse_start", *_TREATMENTS.values(), *_NONLINEAR)
WIDE_START = 1e6
# What an option means if it is given without a value.
_ALONE = {"student_t": "all", "stochastic_volatility": "all", "lower_bound": "own", "wide_start": WIDE_START}

ModelSource = dict[str, Any]  # "model" and the options given: plain values, which a saved run keeps


def source_of(name: "PathLike", options: Mapping[str, Any]) -> ModelSource:
    model = name if name in SHIPPED else str(Path(name).expanduser().absolute())
    return {"model": model, **given_options(options)}


def given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that ask for something, as the command line gives them."""
    for option in options:
        if option not in MODEL_OPTIONS:
            raise JaxdsgeError(unknown_name("option of a model", option, MODEL_OPTIONS))
    given = {}
    for option in MODEL_OPTIONS:
        value = options.get(option)
        if value is not None and value is not False and value not in ([], {}):
            given[option] = _ALONE.get(option, True) if value is True else _plain(option, value)
    return given


def _plain(option: str, value: Any) -> Any:
    if option == "define":
        if isinstance(value, Mapping):
            return [f"{name}={_macro_text(each)}" for name, each in value.items()]
        return [value] if isinstance(value, str) else list(value)
    if option == "policy_rate":
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ModelError(f"{spelt(option)} takes the names of an observable and a shock, not {value!r}.")
        return list(value)
    if option == "durations":
        return str(Path(value).expanduser().absolute())
    if option in ("student_t", "stochastic_volatility") and not isinstance(value, str):
        return ",".join(value)
    return value


def _macro_text(value: object) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_macro_text, value))}]"
    return str(value).lower()


def spelt(option: str) -> str:
    """An option in a message, for users of the command line and of Python."""
    return f"--{option.replace('_', '-')} ({option}= in Python)"


def start_codes(source: Mapping[str, Any]) -> "Codes":
    """What the options add to file names, besides the model's own `options`."""
    wide = source.get("wide_start")
    return {"wide": wide and f"{wide:g}", "diffuse": source.get("diffuse_start") and "yes"}


def rebuilt_source(
    path: Path,
    saved: ModelSource,
    declared: Mapping[str, Any],
    model: "PathLike | None",
    options: Mapping[str, Any],
) -> ModelSource:
    """The source of a saved run's model. A Python file is run only if the user names it as `model`."""
    from jaxdsge.store.sources import located

    saved = located(saved, path)
    if not saved and declared["name"] in SHIPPED and not model:
        saved = _of_a_shipped_model(declared["name"], declared["options"])
    named = str(saved.get("model", ""))
    if (model or named) in ("m990", "m1002"):  # the default may have been another when it was estimated
        saved = {"subspec": declared["subspec"], **saved}
    if not model and named not in SHIPPED and not (_is_mod(named) and Path(named).is_file()):
        was = f" It was {named!r}." if named else ""
        raise JaxdsgeError(
            f"{path} needs its model. Name the file with --model FILE, or in Python pass model=.{was}"
        )
    return {**saved, **source_of(model or named, options)}


def _of_a_shipped_model(name: str, codes: Mapping[str, str]) -> ModelSource:
    """A run that was given the model itself has no source, but the codes in its name tell the options."""
    source: ModelSource = {"model": name}
    for code, option in _TREATMENTS.items():
        if code in codes:
            source[option] = codes[code].replace("+", ",")
    readers: dict[str, tuple[str, type]] = {
        "bound": ("lower_bound", str),
        "filter": ("filter", str),
        "order": ("order", int),
    }
    if name in ("m990", "m1002"):
        readers |= {"nant": ("anticipated", int), "zlb": ("zlb_start", str)}
    return source | {option: read(codes[code]) for code, (option, read) in readers.items() if code in codes}


def names_a_model(name: str) -> bool:
    """By its form alone: the file may be missing."""
    return name in SHIPPED or _is_mod(name) or _is_python(name)


def _is_mod(name: str) -> bool:
    return Path(name).suffix.lower() in (".mod", ".dyn")


def _is_python(name: str) -> bool:
    return name.endswith(".py") or name.rpartition(":")[0].endswith(".py")


def build_dsge_model(source: ModelSource) -> "jd.Model":
    if not isinstance(model := build_model(source), jd.Model):
        raise JaxdsgeError(
            f"{source['model']} gives a {type(model).__name__}, and this needs a DSGE model. "
            "`jaxdsge estimate` takes it."
        )
    return model


def build_model(source: ModelSource) -> "jd.Estimable":
    name = source["model"]
    if source.keys() >= {"wide_start", "diffuse_start"}:
        raise ModelError(
            f"The filter has one start: {spelt('diffuse_start')} or {spelt('wide_start')}, not both. Leave "
            "one out."
        )
    if "define" in source and not _is_mod(name):
        raise ModelError(
            f"-D (define= in Python) sets a macro variable of a .mod file, which {name} is not. Leave it out."
        )
    model = _named_model(source)
    changes = (*_TREATMENTS.values(), *_NONLINEAR, "wide_start", "diffuse_start")
    if not (used := [option for option in changes if option in source]):
        return model
    if not isinstance(model, jd.Model):
        lacks = "solution" if used[0] in _NONLINEAR else "filter" if "start" in used[0] else "shocks"
        raise ModelError(f"{name} is no DSGE model, so has no {lacks} for {spelt(used[0])}. Leave it out.")
    return _changed(model, source)


def _named_model(source: ModelSource) -> "jd.Estimable":
    name = source["model"]
    keywords = {keyword: source[option] for option, keyword in _KEYWORDS.items() if option in source}
    if name in SHIPPED:
        return _made(getattr(jd.models, name), keywords, name)
    if _is_mod(name):
        from jaxdsge.dynare import parse_defines

        reading = {"drift": False} if source.get("drops_drift") else {}
        defines = parse_defines(source.get("define", []))
        return _made(lambda: jd.load_mod(name, defines, **reading), keywords, name)
    if _is_python(name):
        file, _, attribute = (name, "", "") if name.endswith(".py") else name.rpartition(":")
        return _from_python(Path(file), attribute, keywords)
    if Path(f"{name}.mod").is_file():
        raise ModelError(
            f"Unknown model {Path(name).name!r}. Write the file's ending too: {Path(name).name}.mod"
        )
    if Path(name).is_dir():
        raise ModelError(f"{name} is a folder, and a model is needed here. Name a .mod or .py file.")
    raise ModelError(unknown_name("model", Path(name).name, SHIPPED) + " Or name a .py or .mod file.")


def _changed(model: "jd.Model", source: ModelSource) -> "jd.Model":
    for option in _TREATMENTS.values():
        if option in source:
            treated, shocks = getattr(model, f"with_{option}"), source[option]
            model = treated() if option == "pandemic" or shocks == "all" else treated(shocks)
    if "policy_rate" in source:
        model = _with_policy_rate(model, *source["policy_rate"])
    if (level := source.get("lower_bound")) is not None:
        try:
            floor = True if level == "own" else float(level)
        except ValueError:
            raise ModelError(f"{spelt('lower_bound')} takes a level in model units, not {level!r}.") from None
        model = model.with_lower_bound(floor)
    if "durations" in source:
        column = types.SimpleNamespace(observables=["duration"], frequency=model.frequency)
        model = model.with_durations(jd.load_data(source["durations"], column).to_pandas().duration.dropna())  # type: ignore[arg-type]
    if "no_constraints" in source:
        model = model.without_constraints
    if "filter_particles" in source:
        model = model.with_filter(source.get("filter", "particle"), particles=source["filter_particles"])
    elif "filter" in source:
        model = model.with_filter(source["filter"])
    if "order" in source:
        model = model.with_order(source["order"])
    if source.keys() & {"wide_start", "diffuse_start"}:
        model = model.replace(wide_start=source.get("wide_start"), diffuse_start="diffuse_start" in source)
    return model


def _with_policy_rate(model: "jd.Model", observable: str, shock: str) -> "jd.Model":
    if own := model.policy_rate:
        raise ModelError(
            f"Model {model.name} names its policy rate, {own.observable}. Leave out {spelt('policy_rate')}."
        )
    return model.replace(policy_rate=jd.PolicyRate(observable, shock, -math.inf))


def _made(model: Any, keywords: Mapping[str, Any], name: str) -> Any:
    """`model`, or what it returns if it is a function."""
    accepted = inspect.signature(model).parameters if callable(model) else {}
    for option, keyword in _KEYWORDS.items():
        if keyword in keywords and keyword not in accepted:
            raise ModelError(f"{name} takes no {spelt(option)}. Leave it out.")
    return model(**keywords) if callable(model) else model


def _from_python(path: Path, attribute: str, keywords: Mapping[str, Any]) -> "jd.Estimable":
    if not path.is_file():
        raise ModelError(f"There is no model file {path}. Check the name.")
    sys.path.insert(0, str(path.parent))  # so that it can import its neighbours, as a script can
    try:
        names = runpy.run_path(str(path), run_name="jaxdsge_model")
        found = {id(value): name for name, value in names.items() if isinstance(value, jd.Estimable)}
        only = next(iter(found.values())) if len(found) == 1 and "model" not in names else "model"
        model = _made(names.get(attribute or only), keywords, path.name)
    except Exception as error:  # the user's own code can fail in any way
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        kind = "" if isinstance(error, JaxdsgeError) else f"{type(error).__name__}: "
        raise ModelError(f"{path}{f', line {lines[-1]}' if lines else ''}: {kind}{error}") from None
    finally:
        sys.path.remove(str(path.parent))
    if not isinstance(model, jd.Estimable):
        raise ModelError(
            f"{path} has no model called {attribute or 'model'!r} (its models: "
            f"{', '.join(found.values()) or 'none'}). Set `model` to one, or write {path.name}:NAME."
        )
    return model


def rival_models(names: Sequence[str]) -> "dict[str, jd.Estimable]":
    """Each by its file's stem, or as it was written if another has that stem too."""
    places = [name if name in SHIPPED else os.path.realpath(name) for name in names]
    if len(set(places)) < len(places):
        raise JaxdsgeError("--against names one model twice. Give each once.")
    stems = [Path(name).stem for name in names]
    return {
        stem if stems.count(stem) == 1 else name: build_model(source_of(name, {}))
        for stem, name in zip(stems, names, strict=True)
    }
