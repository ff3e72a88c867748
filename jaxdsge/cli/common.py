"""The arguments that subcommands share: a model, its data, or a saved estimation."""

import argparse
import contextlib
import os
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxdsge as jd
from jaxdsge.cli.options import given, refuse
from jaxdsge.errors import DataError, JaxdsgeError, JaxdsgeWarning, unknown_name
from jaxdsge.lazy_jax import jax, when_jax_loads
from jaxdsge.workflow.model_source import (
    MODEL_OPTIONS,
    SHIPPED,
    WIDE_START,
    build_dsge_model,
    build_model,
    names_a_model,
    source_of,
)

if TYPE_CHECKING:
    from jaxdsge.workflow.data_choice import DataChoice
    from jaxdsge.workflow.run import Run

Arguments = argparse._ActionsContainer  # a parser, or a group of its arguments

_MODELS = f"{', '.join(SHIPPED)}, a Dynare .mod file, or FILE.py[:NAME]"
_CACHE_BYTES = 2**31
DIALECT_OPTIONS = ("sheet", "decimal", "encoding")
READING_OPTIONS = ("column", *DIALECT_OPTIONS)
FILE_OPTIONS = ("data", "add_data", "input", "vintage", "data_id")
DATA_OPTIONS = (*FILE_OPTIONS, "start", "end", *READING_OPTIONS)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=_MODELS)
    add_model_options(parser)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--subspec", help="the variant of a shipped model, such as ss3")
    add("--anticipated", type=int, metavar="N", help="anticipated policy shocks (m990, m1002)")
    add("--zlb-start", metavar="DATE", help="when those shocks begin")
    add("-D", "--define", action="append", default=[], metavar="NAME=VALUE", help="a .mod macro; repeatable")
    add(
        "--diffuse-start",
        action="store_const",
        const=True,
        help="start the filter exactly diffuse: the right start for a model with unit roots",
    )
    add(
        "--wide-start",
        nargs="?",
        const=WIDE_START,
        type=float,
        metavar="VARIANCE",
        help="start it from this variance (1e6 if none is given), like Dynare's lik_init=2",
    )
    add(
        "--pandemic",
        action="store_const",
        const=True,
        help="estimate scales for all shocks in 2020, which then decay",
    )
    for flag, text in (("student-t", "fat tails"), ("stochastic-volatility", "a volatility that drifts")):
        add(
            f"--{flag}",
            nargs="?",
            const="all",
            metavar="SHOCK,...",
            help=f"give these shocks, or all, {text}",
        )
    add(
        "--policy-rate",
        nargs=2,
        metavar=("OBSERVABLE", "SHOCK"),
        help="name the policy rate of a model that does not, such as a .mod file",
    )
    add(
        "--lower-bound",
        nargs="?",
        const="own",
        metavar="LEVEL",
        help="put a floor that agents foresee on the model's policy rate, in model units",
    )
    add(
        "--durations",
        metavar="FILE",
        help="take the expected lengths of spells from a dated column 'duration'",
    )
    add("--no-constraints", action="store_const", const=True, help="use the model in which they never bind")
    add(
        "--order",
        type=int,
        choices=(1, 2, 3),
        help="of the solution (default: the file's, the estimation's, or 1)",
    )
    add("--filter", choices=("kalman", "inversion", "particle"), help="default: the one that applies")
    add("--filter-particles", type=int, metavar="N", help="of the particle filter (default: 2000)")


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    return {option: vars(args)[option] for option in MODEL_OPTIONS}


def estimable_from(args: argparse.Namespace) -> "jd.Estimable":
    use_compilation_cache()
    return build_model(source_of(args.model, model_options(args)))


def model_from(args: argparse.Namespace) -> "jd.Model":
    use_compilation_cache()
    return build_dsge_model(source_of(args.model, model_options(args)))


def use_compilation_cache() -> None:
    """Let later processes reuse whatever JAX compiles, unless the user has a cache or has turned it off."""
    when_jax_loads(_set_compilation_cache)


def _set_compilation_cache() -> None:
    from jaxdsge.cache import cache_folder

    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] is not None or not settings["jax_enable_compilation_cache"]:
        return
    with contextlib.suppress(OSError):  # a read-only home only costs time
        folder = cache_folder() / "compiled"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            limits = {
                "compilation_cache_max_size": _CACHE_BYTES,
                "persistent_cache_min_compile_time_secs": 0.1,
            }
            for name, value in limits.items():
                if f"JAX_{name.upper()}" not in os.environ:
                    jax.config.update(f"jax_{name}", value)


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("data")
    add = group.add_argument
    add("--data", metavar="FILE", help="observations (default: the input tree's, else the model's own)")
    add(
        "--add-data",
        action="append",
        default=[],
        metavar="FILE",
        help="a further dated file, which may have a lower frequency; repeatable",
    )
    add("--input", metavar="FOLDER", help="holds input_data/data/data_yymmdd.* (default: the output root)")
    add("--vintage", metavar="YYMMDD", help="which of those files (default: the newest)")
    add("--data-id", type=int, metavar="N", help="which of DSGE.jl's data_dsid=NN_vint=yymmdd.csv there")
    add("--start", metavar="DATE", help="first period, presample included")
    add("--end", metavar="DATE", help="last period")
    add_reading_arguments(group)


def add_dialect_arguments(parser: Arguments) -> None:
    parser.add_argument("--sheet", help="the sheet of a workbook, if several hold the series")
    parser.add_argument(
        "--decimal", choices=".,", metavar="MARK", help="'.' or ',', if the file leaves it open"
    )
    parser.add_argument("--encoding", help="of a text file that is not Unicode or Western European")


def dialect(args: argparse.Namespace) -> dict[str, Any]:
    return {"sheet": args.sheet, "decimal": args.decimal, "encoding": args.encoding}


def add_reading_arguments(parser: Arguments) -> None:
    """The options of every command that reads a data file."""
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="OBSERVABLE=NAME",
        help="the column that holds an observable; without NAME it stays missing; repeatable",
    )
    add_dialect_arguments(parser)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those options as keywords of `load_data`."""
    columns: dict[str, str | None] = {}
    for text in args.column:
        observable, equals, name = (part.strip() for part in text.partition("="))
        if not equals or observable in columns:
            raise DataError(f"--column {text}: write OBSERVABLE=NAME, once for each observable.")
        columns[observable] = name or None
    return {"columns": columns, **dialect(args)}


def data_options(args: argparse.Namespace) -> dict[str, Any]:
    """The data's options as keywords of `Run.with_data`."""
    return {
        **{name: vars(args)[name] for name in ("data", "start", "end", "vintage", "data_id")},
        "more": args.add_data,
        "input_root": args.input,
        "progress": not vars(args).get("quiet"),
        **reading_options(args),
    }


def data_choice(args: argparse.Namespace) -> "DataChoice":
    from jaxdsge.workflow.data_choice import DataChoice

    return DataChoice(**data_options(args), output_root=args.out or "save")


def data_from(args: argparse.Namespace, model: "jd.Estimable") -> "jd.Data":
    return data_choice(args).observations(model)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help=f"a saved estimation (its file or folder), or a model: {_MODELS}")
    add("--model", metavar="FILE", help="the model file of a saved estimation; a .py file must be named")
    add("--edited-model", action="store_true", help="accept edits to it that leave the posterior as it was")
    add("--out", metavar="FOLDER", help="root of the output tree (default: the estimation's, else save)")
    add_model_options(parser)
    add_data_arguments(parser)


def refuse_data_options(args: argparse.Namespace, why: str = "this result does not depend on data") -> None:
    refuse(args, DATA_OPTIONS, why)


def run_from(args: argparse.Namespace, file_command: str = "stoch_simul") -> "Run":
    """A DSGE model's run. `file_command` is the one of a .mod file that this command stands for."""
    from jaxdsge.workflow.file_commands import prior_means
    from jaxdsge.workflow.run import Run, require_dsge

    path = Path(args.run).expanduser()
    if args.run not in SHIPPED and (path.is_dir() or path.suffix == ".h5"):
        require_dsge(run := saved_run_from(args))
        return run
    if path.is_dir():
        message = f"{args.run} is taken as the shipped model. For the folder, write ./{args.run}"
        warnings.warn(message, JaxdsgeWarning, stacklevel=2)
    if not (names_a_model(args.run) or Path(f"{path}.mod").is_file()):
        raise JaxdsgeError(
            f"There is no saved estimation at {args.run}: run `jaxdsge estimate` first, or check the name. "
            f"{unknown_name('model', args.run, SHIPPED)} Or name a .py or .mod file."
        )
    if args.model:
        raise JaxdsgeError(f"--model goes with a saved estimation, which {args.run} is not. Drop one.")
    refuse(args, ["edited_model"], f"{args.run} is a model, not a saved estimation")
    use_compilation_cache()
    require_dsge(run := Run.of(args.run, out=args.out or "save", **model_options(args)))
    run.params(command=file_command)  # which may be refused
    # In Dynare a command that follows an estimation takes its estimates.
    hint = f" For its estimates, name {run.folder}" if (run.folder / "estimate").is_dir() else ""
    values = "prior means" if prior_means(run.model, file_command) else "declared values"
    print(f"Parameters: the {values} of {run.model.name}.{hint}", file=sys.stderr)
    return run.with_data(**data_options(args))


def saved_run_from(args: argparse.Namespace) -> "Run":
    from jaxdsge.workflow.run import Run

    use_compilation_cache()
    data = data_options(args)
    if not given(args, FILE_OPTIONS):
        if not given(args, ("old_data", "vintages")):
            why = "the saved estimation holds its data, so no file is read"
            refuse(args, READING_OPTIONS, why, "Name a file with --data, or leave it out.")
        data = {"start": args.start, "end": args.end}
    run = Run.open(args.run, args.model, edited=args.edited_model, out=args.out, **model_options(args))
    return run.with_data(**data)
