"""`jaxdsge pool`: score pools of several models' predictive densities, and save their weights."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.common import DIALECT_OPTIONS, add_dialect_arguments, dialect, use_compilation_cache
from jaxdsge.cli.estimate import (
    add_estimation_arguments,
    method_from,
    saving_from,
    show,
    status_of,
    use_devices,
)
from jaxdsge.cli.options import given, refuse
from jaxdsge.cli.printing import show_files
from jaxdsge.errors import DataError, JaxdsgeError, unknown_name

if TYPE_CHECKING:
    import pandas as pd
    from xarray import Dataset

POOLS = ("equal", "static", "bma", "dynamic")
_ALWAYS_TAKEN = ("out", "tag", "no_figures", "quiet", "cores", "processes")  # also without a sampler


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="two or more .h5 results of `jaxdsge predict`, or one table with a column for each model",
    )
    parser.add_argument(
        "--names", nargs="+", metavar="NAME", help="the table's columns, or a name for each result"
    )
    add = (table := parser.add_argument_group("a table")).add_argument
    add("--logs", action="store_true", help="it holds log densities")
    add("--horizon", type=int, help="how far ahead its forecasts were made (default: 1)")
    add(
        "--frequency",
        choices=("quarterly", "monthly", "annual"),
        default="quarterly",
        help="default: quarterly",
    )
    add_dialect_arguments(table)
    add = parser.add_argument_group("the pools").add_argument
    add("--pool", nargs="+", choices=POOLS, help="default: all that take this many models")
    add(
        "--weight",
        type=float,
        nargs="+",
        help="fix the static pool's: the first of two models', or each model's",
    )
    add("--prior", type=int, choices=(1, 2, 3), default=1, help="of the dynamic pool (default: 1)")
    add("--archived", action="store_true", help="take the wider prior on sigma, with --prior 2 or 3")
    for name in ("rho", "mu", "sigma"):
        add(f"--{name}", type=float, help="fix this hyperparameter of the dynamic pool")
    add_estimation_arguments(parser, meaning="also sample the dynamic pool's hyperparameters")


def _saved_results(files: Sequence[str]) -> list["Dataset"]:
    """What the files hold; nothing if they are one table."""
    if len(files) > 1:
        return [jd.load_result(file) for file in files]
    try:
        result = jd.load_result(files[0])
    except JaxdsgeError:  # then it is a table, whose own reader says what is wrong
        return []
    return [result] if result.attrs.get("kind") == "track_record" else []


def _densities(args: argparse.Namespace) -> tuple["pd.DataFrame", bool]:
    """The table, and whether it holds logs."""
    if args.names and len(set(args.names)) < len(args.names):
        raise DataError(f"--names {' '.join(args.names)}: give each model a name of its own.")
    if not (results := _saved_results(args.files)):
        if len(args.names or ()) < 2:
            raise DataError(
                "Name the table's columns, as in --names small large, or give two or more saved results."
            )
        columns = SimpleNamespace(observables=tuple(args.names), frequency=args.frequency)
        return jd.load_data(args.files[0], columns, **dialect(args)).to_pandas(), args.logs
    refuse(args, ("logs", "frequency", *DIALECT_OPTIONS), "it describes a table, and these are saved results")
    if len(results) == 1:
        table = jd.pools.collect(results[0], args.horizon)
        for name in args.names or ():
            if name not in table:
                raise DataError(unknown_name("model of this track record:", name, table.columns))
        return table[args.names or list(table.columns)], True
    names = args.names or [
        result.attrs.get("model", Path(file).stem) for result, file in zip(results, args.files, strict=True)
    ]
    if len(set(names)) != len(results):
        raise DataError(
            f"The {len(results)} results are named {', '.join(names)}. Give each its own with --names."
        )
    is_record = any(result.attrs.get("kind") == "track_record" for result in results)
    table = jd.pools.collect(dict(zip(names, results, strict=True)), args.horizon if is_record else None)
    if args.horizon not in (None, table.attrs["horizon"]):
        raise DataError(f"These results are at horizon {table.attrs['horizon']}. Leave out --horizon.")
    return table, True


def _check_options(args: argparse.Namespace, kinds: Sequence[str], fixed: Mapping[str, float]) -> None:
    estimates = args.method or args.mode_only
    if "dynamic" not in kinds and (fixed or estimates or given(args, ("prior", "archived"))):
        raise JaxdsgeError(
            "--rho, --mu, --sigma, --prior, --archived, --method and --mode-only are for the dynamic pool, "
            "of two models."
        )
    if "static" not in kinds and args.weight:
        raise JaxdsgeError("--weight is for the static pool. Add static to --pool.")
    add_estimation_arguments(usual := argparse.ArgumentParser())
    of_samplers = [name for name in vars(usual.parse_args([])) if name not in _ALWAYS_TAKEN]
    if not estimates and (flags := given(args, of_samplers)):
        raise JaxdsgeError(f"{flags[0]} needs a sampler. Choose one with --method.")


def run(args: argparse.Namespace) -> int:
    use_devices(args)
    use_compilation_cache()

    from jaxdsge.inference import is_main_process
    from jaxdsge.store.paths import require_room
    from jaxdsge.workflow.pool_files import PoolFiles

    require_room(args.out)
    densities, logs = _densities(args)
    kinds = args.pool or (POOLS if densities.shape[1] == 2 else POOLS[:-1])
    fixed = {name: vars(args)[name] for name in ("rho", "mu", "sigma") if vars(args)[name] is not None}
    _check_options(args, kinds, fixed)
    model = jd.pools.DynamicPool(args.prior, archived=args.archived, logs=logs).fix(**fixed)
    job = method_from(args).job(model, densities) if args.method or args.mode_only else None
    files = PoolFiles(args.out, densities, model, {"tag": args.tag, **fixed})
    if is_main_process():
        found = jd.pools.compare(
            densities,
            kinds,
            logs=logs,
            horizon=args.horizon,
            weight=args.weight[0] if args.weight and len(args.weight) == 1 else args.weight,
            dynamic_pool=model if "dynamic" in kinds else None,
        )
        print(
            f"Real-time log scores of {len(densities)} periods, {densities.index[0]} to {densities.index[-1]}"
        )
        print(found.to_pandas().to_string(float_format="{:.4f}".format, index_names=False), end="\n\n")
        chosen = {"horizon": args.horizon, "weight": args.weight, "kinds": args.pool}
        show_files(files.write(found, figures=not args.no_figures, **chosen))
    if job is None:
        return 0
    saved = job.saved(saving_from(args, files.run_codes, "pool"))
    if is_main_process():
        show(saved.estimate)
        print(f"Saved {saved.path}")
        show_files(files.write_hyperparameters(saved))
    return status_of(saved.estimate)
