"""The arguments that subcommands share: a model, its data, or a saved estimation."""

import argparse
import contextlib
import dataclasses
import functools
import math
import os
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxdsge as jd
from jaxdsge.cli.model_source import (
    SHIPPED,
    ModelSource,
    build_model,
    names_a_model,
    rebuilt_source,
    source_from,
)
from jaxdsge.cli.options import given, refuse
from jaxdsge.errors import DataError, JaxdsgeError, JaxdsgeWarning, unknown_name
from jaxdsge.lazy_jax import jax, when_jax_loads

if TYPE_CHECKING:
    from jaxdsge.inference import Estimate
    from jaxdsge.model import DataLike
    from jaxdsge.store.paths import Codes, Outputs
    from jaxdsge.store.runs import Header

Arguments = argparse._ActionsContainer  # a parser, or a group of its arguments

_MODELS = f"{', '.join(SHIPPED)}, a Dynare .mod file, or FILE.py[:NAME]"
_CACHE_BYTES = 2**31
DIALECT_OPTIONS = ("sheet", "decimal", "encoding")
READING_OPTIONS = ("column", *DIALECT_OPTIONS)
_TREE_OPTIONS = ("input", "vintage", "data_id")
FILE_OPTIONS = ("data", "add_data", *_TREE_OPTIONS)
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
        const=1e6,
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


def estimable_from(args: argparse.Namespace) -> "jd.Estimable":
    use_compilation_cache()
    return build_model(source_from(args.model, args))


def model_from(args: argparse.Namespace) -> "jd.Model":
    use_compilation_cache()
    return _dsge_model(source_from(args.model, args))


def _dsge_model(source: ModelSource) -> "jd.Model":
    if not isinstance(model := build_model(source), jd.Model):
        raise JaxdsgeError(
            f"{source['model']} gives a {type(model).__name__}, and this command needs a DSGE model. "
            "`jaxdsge estimate` takes it."
        )
    return model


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


def _data_file(args: argparse.Namespace, model: "jd.Estimable") -> Path | None:
    """The file that the user names or the input tree holds. A .mod file's own goes before the tree's."""
    tree = jd.Settings(
        input_root=args.input, output_root=args.out or "save", vintage=args.vintage, data_id=args.data_id
    )
    if args.data:
        if args.data_id is not None:
            raise DataError("--data names a file and --data-id chooses one. Leave one out.")
        if "_offers_user_files" not in args:
            refuse(args, ["input"], "--data names the file")
        return Path(args.data).expanduser()
    return None if model.file_options.data_file and not given(args, _TREE_OPTIONS) else tree.data_file()


def data_from(args: argparse.Namespace, model: "jd.Estimable") -> "jd.Data":
    from jaxdsge.data.own_file import chooses_rows
    from jaxdsge.requests.file_options import requests_of

    source = _data_file(args, model) or jd.data.default_file(model)
    more = vars(args).get("add_data")
    data = jd.load_data(
        [source, *more] if more else source, model, args.start, args.end, **reading_options(args)
    )
    if (not args.data or chooses_rows(requests_of(model).data)) and not vars(args).get("quiet"):
        undated = "undated periods " * (data.start is None)
        print(f"Data: {undated}{data.dates[0]} to {data.dates[-1]} from {source}", file=sys.stderr)
    return data


def any_data_from(args: argparse.Namespace, model: "jd.Estimable") -> "DataLike":
    """Columns as `Data`, or what a model without observables reads for itself."""
    if model.observables or model.dsge_model:
        return data_from(args, model)
    if args.start or args.end or vars(args).get("add_data") or any(reading_options(args).values()):
        raise DataError(
            f"Model {model.name} reads its own data. Leave out the data's options but for --data."
        )
    return model.read_data(_data_file(args, model))


def data_codes(args: argparse.Namespace, model: "jd.Estimable") -> "Codes":
    """What the data arguments add to file names."""
    from jaxdsge.store.paths import codes_of, vintage_of

    codes = {"vint": args.vintage, "start": args.start, "end": args.end}
    if (path := _data_file(args, model)) and not args.data:
        codes |= codes_of(path)
    elif path and not args.vintage:
        codes |= {"vint": vintage} if (vintage := vintage_of(path)) else {"data": path.stem}
    return {name: code for name, code in codes.items() if code}


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help=f"a saved estimation (its file or folder), or a model: {_MODELS}")
    add("--model", metavar="FILE", help="the model file of a saved estimation; a .py file must be named")
    add("--edited-model", action="store_true", help="accept edits to it that leave the posterior as it was")
    add("--out", metavar="FOLDER", help="root of the output tree (default: the estimation's, else save)")
    add_model_options(parser)
    add_data_arguments(parser)


@dataclasses.dataclass(frozen=True)
class Run:
    """A saved estimation, or a bare model at its declared values."""

    model: "jd.Model"
    posterior: "jd.Posterior | None"
    mode: "jd.Mode | None"
    outputs: "Outputs"
    _args: argparse.Namespace
    _header: "Header | None" = None
    edits: tuple[str, ...] = ()  # to the model since its estimation, which the user has accepted
    prior_means: dict[str, float] | None = None  # where the file's command asks for them

    @property
    def params(self) -> "Estimate":
        """The posterior, or the mode of a run that stopped there, or else the declared values."""
        return self.posterior or self.mode or self.prior_means or self.model.default_params()

    @property
    def frequency(self) -> str | None:
        """The model's, or where it leaves that open, that of the estimation's data."""
        from jaxdsge.model import as_data
        from jaxdsge.model.periods import frequency_of

        start = None if self._header is None else as_data(self._header.data, self.model.observables).start
        return self.model.stated_frequency or (None if start is None else frequency_of(start))

    @functools.cached_property
    def data(self) -> "jd.Data":
        """The estimation's own data, unless the arguments choose others."""
        from jaxdsge.data.own_file import open_ended

        args = self._args
        if self._header is None:
            return data_from(args, self.model)
        if given(args, FILE_OPTIONS):
            return data_from(args, self.model.replace(file_options=open_ended(self.model.file_options)))
        data = self._header.data_for(self.model)
        return jd.load_data(data, self.model, args.start, args.end) if args.start or args.end else data

    @functools.cached_property
    def identity(self) -> str | None:
        """Ties a result to the content of its estimation, and to any other data or model that were chosen."""
        from jaxdsge.store.datasets import data_digest
        from jaxdsge.store.paths import digest

        if self._header is None or (estimate := self.posterior or self.mode) is None:
            return None
        other_data = data_digest(self.data) if given(self._args, (*FILE_OPTIONS, "start", "end")) else ""
        edited = self.edits and self._header.equations_now(self.model)
        own, variant = (
            self._header.identity(estimate),
            [other_data, edited, self._args.order, self._args.no_constraints],
        )
        return digest(f"{own} {variant}", 16) if any(variant) else own


def refuse_data_options(args: argparse.Namespace, why: str = "this result does not depend on data") -> None:
    refuse(args, DATA_OPTIONS, why)


def run_from(args: argparse.Namespace, file_command: str | None = None) -> Run:
    """`file_command` is the one of a .mod file that this command stands for."""
    from jaxdsge.store.paths import Outputs

    path = Path(args.run).expanduser()
    if args.run not in SHIPPED and (path.is_dir() or path.suffix == ".h5"):
        return saved_run_from(args)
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
    model = _dsge_model(source_from(args.run, args))
    own = model.file_options
    if own.keeps_mode and own.mode_file is None and all(each.for_estimates for each in own.simulations):
        raise JaxdsgeError(
            f"{args.run} takes its parameters from a mode_file that cannot be used; `jaxdsge check` says "
            "why. Supply that file, or run `jaxdsge estimate` and name its folder."
        )
    codes = {**model_codes(args), **data_codes(args, model)}
    outputs = Outputs.of(args.out or "save", model, codes)
    # In Dynare a command that follows an estimation takes its estimates.
    hint = f" For its estimates, name {outputs.folder}" * (outputs.folder / "estimate").is_dir()
    means = _prior_means(model, file_command)
    values = "prior means" if means else "declared values"
    print(f"Parameters: the {values} of {model.name}.{hint}", file=sys.stderr)
    return Run(model, None, None, outputs, args, prior_means=means)


def _prior_means(model: "jd.Model", file_command: str | None) -> dict[str, float] | None:
    """None unless the command's parameter_set is a point of the prior."""
    chosen = dict(model.file_options.parameter_sets).get(file_command or "")
    if chosen not in ("prior_mean", "prior_mode"):
        return None
    means = {each.name: each.prior.moments[0] if each.prior else math.nan for each in model.free_parameters}
    if chosen == "prior_mode" or not all(map(math.isfinite, means.values())):
        why = "is not supported" if chosen == "prior_mode" else "needs a prior with a mean for each parameter"
        raise JaxdsgeError(
            f"parameter_set={chosen} of {file_command} {why}. Choose another in the file, or name a saved "
            "estimation."
        )
    return means


def saved_run_from(args: argparse.Namespace) -> Run:
    from jaxdsge.model.simulation import for_estimates
    from jaxdsge.store.runs import find_run, load_estimate, outputs_of, read_header

    use_compilation_cache()
    path = find_run(args.run)
    header = read_header(path)
    if not given(args, (*FILE_OPTIONS, "old_data", "vintages")):
        why = "the saved estimation holds its data, so no file is read"
        refuse(args, READING_OPTIONS, why, "Name a file with --data, or leave it out.")
    outputs = outputs_of(path, header, args.out)
    # The input tree is by default the one that results go to, which is the run's own.
    args = argparse.Namespace(**{**vars(args), "out": args.out or outputs.folder.absolute().parents[2]})
    # The run is checked against the model that it was estimated with.
    as_estimated = argparse.Namespace(**{**vars(args), "no_constraints": None, "order": None})
    source = rebuilt_source(path, header.source, header.model, as_estimated)
    # Before format 5, a .mod file lost its drift wherever it does in Dynare.
    model = header.as_estimated(_dsge_model(source | {"drops_drift": header.version < 5}))
    estimate = load_estimate(path, header, model, edited=args.edited_model)
    edits = tuple(header.edits(model)) if args.edited_model else ()
    posterior = None if isinstance(estimate, jd.Mode) else estimate
    if not estimate.converged:
        what = "draws in {} have" if posterior else "mode search in {} has"
        warnings.warn(f"The {what.format(path)} not converged.", JaxdsgeWarning, stacklevel=2)
    other_data = data_codes(args, model) if given(args, ("data", *_TREE_OPTIONS)) else {}
    # These stand beside the estimation's own data codes, so they take other names.
    sample = {**other_data, "start": args.start, "end": args.end}
    codes = {"from": "posterior" if posterior else "mode", **{f"with{name}": sample[name] for name in sample}}
    codes |= {"withconstraints": args.no_constraints and "none", "withorder": args.order}
    model = for_estimates(model.without_constraints if args.no_constraints else model)
    model = model.with_order(args.order) if args.order else model
    codes |= {"withmodel": "edited" if edits else None}
    return Run(model, posterior, header.mode, outputs.with_codes(codes), args, header, edits)


def model_codes(args: argparse.Namespace) -> "Codes":
    """What the model arguments add to file names, besides the model's own options."""
    return {"wide": args.wide_start and f"{args.wide_start:g}", "diffuse": args.diffuse_start and "yes"}
