"""How the wait for a first gradient grows with the size of real nonlinear .mod files."""

import os
import time
import warnings
from pathlib import Path

import numpy as np

import jaxdsge as jd
from benchmarks.processes import call_fresh, scratch_folder
from benchmarks.table import Table, duration, not_measured, number
from jaxdsge.estimation.density import target_of

FOLDER = Path("earlier/IMFS-MMB+mmb-rep")
FILES = (
    "EA_GNSS10/EA_GNSS10_rep/EA_GNSS10_rep.mod",
    "EA_QUEST3/EA_QUEST3_rep/EA_QUEST3_rep.mod",
    "EAUS_NAWM08/EAUS_NAWM08_rep/EAUS_NAWM08_rep.mod",
)
SERIES, QUARTERS, FREE = 4, 100, 30
COLUMNS = ("file", "equations", "load", "the model's code", "solver and filter", "in all, an equation")


def estimable(model: jd.Model) -> jd.Model:
    """With parameters set free, and its first variables observed with error."""
    names = model.variables[:SERIES]
    return model.replace(
        parameters=[p.replace(fixed=index >= FREE) for index, p in enumerate(model.parameters)],
        measurement=lambda p, x, e: {name: x[name] - jd.steady(x[name]) for name in names},
        measurement_errors=dict.fromkeys(names, 1.0),
        series=(),
    )


def first_gradient(path: str, cache: str) -> tuple[int, list[float]]:
    os.environ["JAXDSGE_CACHE"] = cache
    load_mod, times = jd.load_mod, [time.perf_counter()]
    with warnings.catch_warnings(action="ignore", category=jd.JaxdsgeWarning):
        model = load_mod(path)
    loaded = time.perf_counter() - times[0]
    model = estimable(model)
    data = jd.Data(np.random.default_rng(0).normal(size=(QUARTERS, SERIES)), model.observables)
    density, vector = target_of(model, data).compiled, np.array([p.value for p in model.free_parameters])
    times = [time.perf_counter()]
    density.first_stage(vector)
    times.append(time.perf_counter())
    value, gradient = density.with_gradient(vector, "likelihood")
    times.append(time.perf_counter())
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise RuntimeError(f"{path} has no gradient. {jd.explain(model, model.default_params(), data)}")
    return len(model.variables), [loaded, *np.diff(times)]


def measure(quick: bool, corpus: Path | None) -> Table:
    if corpus is None:
        return Table([not_measured("time against size", "give --corpus")])
    table, sizes, totals = Table(columns=COLUMNS), [], []
    for name in FILES[: 1 if quick else None]:
        with scratch_folder() as cache:
            size, times = call_fresh(first_gradient, str(corpus.resolve() / FOLDER / name), str(cache)).result
        table.rows.append((Path(name).stem, str(size), *map(duration, times), duration(sum(times) / size)))
        sizes.append(size)
        totals.append(sum(times))
    table.notes.append(
        "Models from the Macroeconomic Model Data Base's replication files, each in a new process with an "
        f"empty cache. Up to {FREE} parameters are set free, and {SERIES} variables are observed over "
        f"{QUARTERS} quarters. The times are to read the file, and to trace and compile each stage of the "
        "log likelihood and its gradient. The steady state is searched for at each draw."
    )
    if len(sizes) > 1:
        power = np.polyfit(np.log(sizes), np.log(totals), 1)[0]
        table.notes.append(f"The total grows as the number of equations to the power {number(power)}.")
    return table
