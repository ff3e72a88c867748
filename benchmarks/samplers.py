"""Effective draws a second of each sampler's worst parameter, warm-up included and compilation left out.

    python benchmarks/samplers.py                      # both models, all cores
    python benchmarks/samplers.py --models smets_wouters --methods nuts mh --cores 1 --size 4

A short random walk has too few effective draws to measure, and its estimate then flatters it; a row with
a large R-hat is an upper bound. SMC's effective draws are judged by its ordering of related particles.
"""

import argparse
import os
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import jaxdsge as jd

DATA = {
    "smets_wouters": ("smets_wouters/us_data.csv", 70, "1965Q1"),
    "m990": ("m990/data_151127.csv", 0, "1959Q3"),
}


def settings(method: str, size: float) -> dict[str, Any]:
    if method == "smc":
        return {"draws": max(20, int(100 * size)), "mutation_steps": 4}
    draws, warmup = (6000, 1000) if method == "mh" else (150, 80)
    return {"draws": max(10, int(draws * size)), "warmup": max(8, int(warmup * min(size, 2)))}


def measure(model: Any, data: Any, mode: Any, method: str, size: float) -> dict[str, float]:
    sampling = jd.Sampling(method=method, **settings(method, size))
    # The first block compiles the one program that the whole run uses.
    next(jd.estimation.sample_blocks(0, model, data, sampling, mode=mode))
    started, ends = time.perf_counter(), []
    posterior = jd.sample(
        1, model, data, mode=mode, sampling=sampling, progress=lambda _: ends.append(time.perf_counter())
    )
    seconds, table = ends[-1] - started, posterior.diagnostics
    worst = table[["ess_bulk", "ess_tail"]].min().min()
    return {
        "seconds": seconds,
        "evaluations": posterior.info["evaluations"],
        "worst ESS": worst,
        "worst R-hat": table.rhat.max(),
        "ESS per 1,000 evaluations": 1000 * worst / posterior.info["evaluations"],
        "ESS per second": worst / seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=DATA, default=list(DATA))
    parser.add_argument(
        "--methods", nargs="+", choices=["nuts", "hmc", "mh", "smc"], default=["nuts", "hmc", "mh", "smc"]
    )
    parser.add_argument("--size", type=float, default=1.0, help="multiplies the length of every run")
    parser.add_argument("--cores", type=int, help="by default all")
    default = os.environ.get("JAXDSGE_REFERENCE", Path(__file__).parents[2] / "shared" / "reference")
    parser.add_argument("--reference", type=Path, default=default, help="the folder with the data")
    args = parser.parse_args()
    import jaxdsge.estimation  # noqa: F401

    print(f"{jd.use_cpu_cores(args.cores)} core(s)")
    warnings.simplefilter("ignore", jd.JaxdsgeWarning)
    for name in args.models:
        model, (file, skip, start) = getattr(jd.models, name)(), DATA[name]
        values = pd.read_csv(args.reference / file)[list(model.observables)].to_numpy()[skip:]
        data = jd.Data(values, model.observables, start)
        mode = jd.find_mode(model, data)
        table = pd.DataFrame(
            {method: measure(model, data, mode, method, args.size) for method in args.methods}
        ).T
        if "mh" in args.methods:
            table["times MH"] = table["ESS per second"] / table.loc["mh", "ESS per second"]
        print(f"\n{name}\n{table.to_string(float_format='{:.5g}'.format)}", flush=True)


if __name__ == "__main__":
    main()
