"""From the command line's words to a model: a shipped name, a .mod file or a Python file."""

import argparse
import inspect
import runpy
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jaxdsge as jd
from jaxdsge.errors import JaxdsgeError, ModelError, unknown_name

SHIPPED = ("an_schorfheide", "smets_wouters", "m990", "m1002")
_KEYWORDS = {"subspec": "subspec", "anticipated": "n_anticipated", "zlb_start": "zlb_start"}
# Of the shocks' variances, by their code among a model's options.
_TREATMENTS = {"pandemic": "pandemic", "t": "student_t", "sv": "stochastic_volatility"}
_NONLINEAR = ("lower_bound", "durations", "no_constraints", "filter", "filter_particles", "order")
MODEL_OPTIONS = (*_KEYWORDS, "define", "wide_start", "diffuse_start", *_TREATMENTS.values(), *_NONLINEAR)

ModelSource = dict[str, Any]  # "model" and the options given: plain values, which a saved run keeps


def source_from(name: str, args: argparse.Namespace) -> ModelSource:
    given = {option: vars(args).get(option) for option in MODEL_OPTIONS}
    model = name if name in SHIPPED else str(Path(name).expanduser().absolute())
    given["durations"] = given["durations"] and str(Path(given["durations"]).expanduser().absolute())
    return {"model": model, **{option: value for option, value in given.items() if value not in (None, [])}}


def rebuilt_source(
    path: Path, saved: ModelSource, declared: Mapping[str, Any], args: argparse.Namespace
) -> ModelSource:
    """The model of a saved run. A Python file is run only if the user names it."""
    from jaxdsge.store.sources import located

    saved = located(saved, path)
    if declared["kind"] != "Model":
        raise JaxdsgeError(
            f"{path} is an estimation of a {declared['kind']}, and this command needs a DSGE model's. "
            "`jaxdsge report` and `jaxdsge compare` take it."
        )
    if not saved and declared["name"] in SHIPPED and not args.model:
        options = declared["options"]
        saved = {"model": declared["name"]}
        saved |= {
            option: options[code].replace("+", ",") for code, option in _TREATMENTS.items() if code in options
        }
        saved |= {
            option: options[code]
            for code, option in (("bound", "lower_bound"), ("filter", "filter"))
            if code in options
        }
        saved |= {"order": int(options["order"])} if "order" in options else {}
        if declared["name"] in ("m990", "m1002"):
            saved.update({"anticipated": int(options["nant"])} if "nant" in options else {})
            saved.update({"zlb_start": options["zlb"]} if "zlb" in options else {})
    named = str(saved.get("model", ""))
    if (args.model or named) in ("m990", "m1002"):  # the default may have been another when it was estimated
        saved = {"subspec": declared["subspec"], **saved}
    if not args.model and named not in SHIPPED and not (_is_mod(named) and Path(named).is_file()):
        was = f" It was {named!r}." if named else ""
        raise JaxdsgeError(f"{path} needs its model. Name the file with --model FILE.{was}")
    return {**saved, **source_from(args.model or named, args)}


def names_a_model(name: str) -> bool:
    """By its form alone: the file may be missing."""
    return name in SHIPPED or _is_mod(name) or name.endswith(".py") or name.rpartition(":")[0].endswith(".py")


def _is_mod(name: str) -> bool:
    return Path(name).suffix.lower() in (".mod", ".dyn")


def build_model(source: ModelSource) -> "jd.Estimable":

    name = source["model"]
    keywords = {keyword: source[option] for option, keyword in _KEYWORDS.items() if option in source}
    if source.keys() >= {"wide_start", "diffuse_start"}:
        raise ModelError(
            "The filter has one start: --diffuse-start or --wide-start, not both. Leave one out."
        )
    if "define" in source and not _is_mod(name):
        raise ModelError(f"-D sets a macro variable of a .mod file, which {name} is not. Leave it out.")
    if name in SHIPPED:
        model = _made(getattr(jd.models, name), keywords, name)
    elif _is_mod(name):
        from jaxdsge.dynare import parse_defines

        reading = {"drift": False} if source.get("drops_drift") else {}
        defines = parse_defines(source.get("define", []))
        model = _made(lambda: jd.load_mod(name, defines, **reading), keywords, name)
    elif name.endswith(".py") or name.rpartition(":")[0].endswith(".py"):
        file, _, attribute = (name, "", "") if name.endswith(".py") else name.rpartition(":")
        model = _from_python(Path(file), attribute, keywords)
    elif Path(f"{name}.mod").is_file():
        raise ModelError(
            f"Unknown model {Path(name).name!r}. Write the file's ending too: {Path(name).name}.mod"
        )
    elif Path(name).is_dir():
        raise ModelError(f"{name} is a folder, and a model is needed here. Name a .mod or .py file.")
    else:
        raise ModelError(unknown_name("model", Path(name).name, SHIPPED) + " Or name a .py or .mod file.")
    for option in (option for option in _TREATMENTS.values() if option in source):
        if not isinstance(model, jd.Model):
            raise ModelError(f"{name} is no DSGE model, so has no shocks for --{option.replace('_', '-')}.")
        treated, shocks = getattr(model, f"with_{option}"), source[option]
        model = treated() if option == "pandemic" or shocks == "all" else treated(shocks)
    if used := [option for option in _NONLINEAR if option in source]:
        if not isinstance(model, jd.Model):
            raise ModelError(f"{name} is no DSGE model, so takes no --{used[0].replace('_', '-')}.")
        model = _nonlinear(model, source)
    if not source.keys() & {"wide_start", "diffuse_start"}:
        return model
    if model.dsge_model is not model:
        raise ModelError(f"{name} is no DSGE model, so has no filter for --wide-start or --diffuse-start.")
    return model.replace(wide_start=source.get("wide_start"), diffuse_start="diffuse_start" in source)


def _nonlinear(model: "jd.Model", source: ModelSource) -> "jd.Model":
    if (level := source.get("lower_bound")) is not None:
        try:
            floor = True if level == "own" else float(level)
        except ValueError:
            raise ModelError(f"--lower-bound takes a level in model units, not {level!r}.") from None
        model = model.with_lower_bound(floor)
    if "durations" in source:
        column = types.SimpleNamespace(observables=["duration"], frequency=model.frequency)
        model = model.with_durations(jd.load_data(source["durations"], column).to_pandas().duration.dropna())  # type: ignore[arg-type]
    model = model.without_constraints if "no_constraints" in source else model
    if "filter_particles" in source:
        model = model.with_filter(source.get("filter", "particle"), particles=source["filter_particles"])
    elif "filter" in source:
        model = model.with_filter(source["filter"])
    return model.with_order(source["order"]) if "order" in source else model


def _made(model: Any, keywords: Mapping[str, Any], name: str) -> Any:
    """`model`, or what it returns if it is a function."""
    accepted = inspect.signature(model).parameters if callable(model) else {}
    for option, keyword in _KEYWORDS.items():
        if keyword in keywords and keyword not in accepted:
            raise ModelError(f"{name} takes no --{option.replace('_', '-')}. Leave it out.")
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
