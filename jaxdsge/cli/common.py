"""The arguments that subcommands share: a model, its data, or a saved estimation."""

import argparse
import contextlib
import dataclasses
import functools
import os
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxdsge.cli.model_source import SHIPPED, build_model, rebuilt_source, source_from
from jaxdsge.errors import DataError, JaxdsgeError, JaxdsgeWarning

if TYPE_CHECKING:
    from jaxdsge.samplers import Mode, Posterior
    from jaxdsge.spec import Data, Model
    from jaxdsge.store import Settings
    from jaxdsge.store.paths import Outputs

Arguments = argparse._ActionsContainer  # a parser, or a group of its arguments

_MODELS = f"{', '.join(SHIPPED)}, a Dynare .mod file, or FILE.py[:NAME]"
_CACHE_BYTES = 2**31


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
        "--wide-start",
        nargs="?",
        const=1e6,
        type=float,
        metavar="VARIANCE",
        help="start the filter from this variance (1e6 if none is given), as unit roots need",
    )


def model_from(args: argparse.Namespace) -> "Model":
    use_compilation_cache()
    return build_model(source_from(args.model, args))


def use_compilation_cache() -> None:
    """Let later processes reuse compiled code, unless the user has a cache or has turned it off."""
    import jax

    from jaxdsge.data.cache import cache_folder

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
    add("--input", metavar="FOLDER", help="holds input_data/data/data_yymmdd.* (default: the output root)")
    add("--vintage", metavar="YYMMDD", help="which of those files (default: the newest)")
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


def settings_from(args: argparse.Namespace) -> "Settings":
    from jaxdsge.store import Settings

    return Settings(
        input_root=args.input, output_root=getattr(args, "out", None) or "save", vintage=args.vintage
    )


def _data_file(args: argparse.Namespace, model: Any) -> Path | None:
    """The file that the user names or the input tree holds. A .mod file's own goes before the tree's."""
    if args.data:
        return Path(args.data).expanduser()
    own = model.file_options.data_file
    return None if own and not (args.input or args.vintage) else settings_from(args).data_file()


def data_from(args: argparse.Namespace, model: Any) -> "Data":
    from jaxdsge.data import default_file, load_data

    source = _data_file(args, model) or default_file(model)
    data = load_data(source, model, args.start, args.end, **reading_options(args))
    if not args.data and not getattr(args, "quiet", False):
        print(f"Data: {data.dates[0]} to {data.dates[-1]} from {source}", file=sys.stderr)
    return data


def data_codes(args: argparse.Namespace, model: Any) -> dict[str, Any]:
    """What the data arguments add to file names."""
    from jaxdsge.store.paths import vintage_of

    path = _data_file(args, model)
    vintage = args.vintage or (path and vintage_of(path))
    codes = {"vint": vintage, "data": None if vintage or not path else path.stem}
    return {name: code for name, code in {**codes, "start": args.start, "end": args.end}.items() if code}


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "run", metavar="RUN", help=f"a saved estimation (its posterior file or folder), or a model: {_MODELS}"
    )
    add("--model", metavar="FILE", help="the model file of a saved estimation; a .py file must be named")
    add("--out", metavar="FOLDER", help="root of the output tree (default: the estimation's, else save)")
    add_model_options(parser)
    add_data_arguments(parser)


@dataclasses.dataclass(frozen=True)
class Run:
    """A saved estimation, or a bare model at its declared values."""

    model: "Model"
    posterior: "Posterior | None"
    outputs: "Outputs"
    _args: argparse.Namespace
    _saved_data: "Data | None" = None

    @property
    def mode(self) -> "Mode | None":
        return None if self.posterior is None else self.posterior.mode

    @property
    def params(self) -> Any:
        """The posterior, or else the declared values."""
        return self.model.default_params() if self.posterior is None else self.posterior

    @property
    def frequency(self) -> str | None:
        """The model's, or where it leaves that open, that of the estimation's data."""
        from jaxdsge.spec.periods import frequency_of

        start = None if self._saved_data is None else self._saved_data.start
        return self.model.stated_frequency or (None if start is None else frequency_of(start))

    @functools.cached_property
    def data(self) -> "Data":
        """The estimation's own data, unless the arguments choose others."""
        from jaxdsge.data import load_data

        args = self._args
        if self._saved_data is None or args.data or args.input or args.vintage:
            return data_from(args, self.model)
        if args.start or args.end:
            return load_data(self._saved_data, self.model, args.start, args.end)
        return self._saved_data

    def path(self, command: str, kind: str, stem: str, suffix: str, **codes: Any) -> Path:
        """Where a file goes. `kind` is raw, tables or figures."""
        return self.outputs.path(command, kind, stem, suffix, **codes)


def run_from(args: argparse.Namespace) -> Run:
    from jaxdsge.store.paths import Outputs

    given = Path(args.run).expanduser()
    if args.run not in SHIPPED and (given.is_dir() or given.suffix == ".h5"):
        return saved_run_from(args)
    if given.is_dir():
        message = f"{args.run} is taken as the shipped model. For the folder, write ./{args.run}"
        warnings.warn(message, JaxdsgeWarning, stacklevel=2)
    if args.model:
        raise JaxdsgeError(f"--model goes with a saved estimation, which {args.run} is not. Drop one.")
    use_compilation_cache()
    model = build_model(source_from(args.run, args))
    codes = {**model_codes(args), **data_codes(args, model)}
    return Run(model, None, Outputs.of(args.out or "save", model, codes), args)


def saved_run_from(args: argparse.Namespace) -> Run:
    from jaxdsge.store.runs import find_run, load_posterior, outputs_of, read_header

    use_compilation_cache()
    path = find_run(args.run)
    header = read_header(path)
    model = build_model(rebuilt_source(path, header.source, header.model, args))
    posterior = load_posterior(path, model)
    if not posterior.converged:
        warnings.warn(f"The draws in {path} have not converged.", JaxdsgeWarning, stacklevel=2)
    other_data = data_codes(args, model) if args.data or args.input or args.vintage else {}
    # These stand beside the estimation's own data codes, so they take other names.
    codes = {
        f"with{name}": code for name, code in {**other_data, "start": args.start, "end": args.end}.items()
    }
    return Run(
        model,
        posterior,
        outputs_of(path, header, args.out).with_codes({"from": "posterior", **codes}),
        args,
        header.data,
    )


def model_codes(args: argparse.Namespace) -> dict[str, Any]:
    """What the model arguments add to file names, besides the model's own options."""
    return {"wide": f"{args.wide_start:g}"} if args.wide_start else {}
