"""`jaxdsge pool`: score pools of several models' predictive densities, and save their weights."""

import argparse
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from jaxdsge.cli.common import add_dialect_arguments, dialect
from jaxdsge.cli.var import SAMPLERS, add_sampler_arguments, sampler_settings, save
from jaxdsge.errors import DataError, JaxdsgeError

POOLS = ("equal", "static", "bma", "dynamic")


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
    add_sampler_arguments(parser, SAMPLERS, None, "also sample the dynamic pool's hyperparameters")


def _densities(args: argparse.Namespace) -> tuple[Any, bool]:
    """The table, and whether it holds logs."""
    import jaxdsge as jd

    if args.names and len(set(args.names)) < len(args.names):
        raise DataError(f"--names {' '.join(args.names)}: give each model a name of its own.")
    if len(args.files) == 1:
        if len(args.names or ()) < 2:
            raise DataError(
                "Name the table's columns, as in --names small large, or give two or more saved results."
            )
        columns = SimpleNamespace(observables=tuple(args.names), frequency=args.frequency)
        return jd.load_data(args.files[0], columns, **dialect(args)).to_pandas(), args.logs
    results = [jd.load_result(file) for file in args.files]
    names = args.names or [
        result.attrs.get("model", Path(file).stem) for result, file in zip(results, args.files, strict=True)
    ]
    if len(set(names)) != len(results):
        raise DataError(
            f"The {len(results)} results are named {', '.join(names)}. Give each its own with --names."
        )
    table = jd.pools.collect(dict(zip(names, results, strict=True)))
    if args.horizon not in (None, table.attrs["horizon"]):
        raise DataError(f"These results are at horizon {table.attrs['horizon']}. Leave out --horizon.")
    return table, True


def run(args: argparse.Namespace) -> None:
    import numpy as np
    import pandas as pd

    import jaxdsge as jd
    from jaxdsge.store.paths import Outputs, as_path, safe_name

    settings, (densities, logs) = sampler_settings(args), _densities(args)
    kinds = args.pool or (POOLS if densities.shape[1] == 2 else POOLS[:-1])
    fixed = {name: value for name in ("rho", "mu", "sigma") if (value := getattr(args, name)) is not None}
    if "dynamic" not in kinds and (fixed or args.method or args.prior != 1):
        raise JaxdsgeError(
            "--rho, --mu, --sigma, --prior and --method are for the dynamic pool, of two models."
        )
    if "static" not in kinds and args.weight:
        raise JaxdsgeError("--weight is for the static pool. Add static to --pool.")
    model = jd.pools.DynamicPool(args.prior, archived=args.archived, logs=logs).fix(**fixed)
    weight = args.weight[0] if args.weight and len(args.weight) == 1 else args.weight
    makers = {
        "equal": lambda: jd.pools.equal(densities, logs=logs),
        "static": lambda: jd.pools.static(densities, weight, logs=logs, horizon=args.horizon),
        "bma": lambda: jd.pools.bma(densities, logs=logs, horizon=args.horizon),
        "dynamic": lambda: (
            model.real_time(densities, horizon=args.horizon)
            if model.free_parameters
            else jd.pools.dynamic(
                densities, *(p.value for p in model.parameters), logs=logs, horizon=args.horizon
            )
        ),
    }
    pools = {kind: makers[kind]() for kind in kinds}
    datasets = {kind: pool.to_xarray() for kind, pool in pools.items()}
    alone = datasets[kinds[0]]["log_density"].values.sum(axis=0)
    scores = pd.DataFrame(
        np.column_stack(
            [
                [*alone, *(pool.log_score for pool in pools.values())],
                [*np.eye(len(alone)), *(dataset["weight"].values[-1] for dataset in datasets.values())],
            ]
        ),
        pd.Index([*(f"{name} alone" for name in densities.columns), *pools], name="forecast"),
        ["log_score", *(f"last_weight_{name}" for name in densities.columns)],
    )
    print(f"Real-time log scores of {len(densities)} periods, {densities.index[0]} to {densities.index[-1]}")
    print(scores.to_string(float_format="{:.4f}".format, index_names=False), end="\n\n")
    outputs = Outputs(
        as_path(args.out) / "output_data" / "pools" / safe_name("+".join(densities.columns)), {}
    )
    save(outputs, "pool", "scores", scores.to_xarray(), scores)
    for kind, pool in pools.items():
        save(outputs, "pool", kind, datasets[kind], pool.to_pandas(), jd.plot.pool_weights(datasets[kind]))
    if args.method:
        posterior = jd.sample(args.seed, model, densities, progress=True, **settings)
        print(f"\n{posterior}\n")
        save(outputs, "pool", f"hyperparameters_{model.subspec}", posterior.to_xarray(), posterior.summary())
