"""How the wait for a first gradient grows with the size of real nonlinear .mod files."""

import time
import warnings
from pathlib import Path

import numpy as np

import jaxdsge as jd
from benchmarks.processes import call_fresh
from benchmarks.table import Table, duration, number
from jaxdsge.estimation.density import target_of

FOLDER = Path("earlier/IMFS-MMB+mmb-rep")
FILES = (
    "EA_GNSS10/EA_GNSS10_rep/EA_GNSS10_rep.mod",
    "EA_QUEST3/EA_QUEST3_rep/EA_QUEST3_rep.mod",
    "EAUS_NAWM08/EAUS_NAWM08_rep/EAUS_NAWM08_rep.mod",
)
SERIES, QUARTERS, FREE = 4, 100, 30
COLUMNS = ("file", "equations", "load", "the first gradient", "in all, an equation")
NEEDS_CORPUS = True


def estimable(model: jd.Model) -> jd.Model:
    """With parameters set free, and its first variables observed with error."""
    names = model.variables[:SERIES]
    return model.replace(
        parameters=[p.replace(fixed=index >= FREE) for index, p in enumerate(model.parameters)],
        measurement=lambda p, x, e: {name: x[name] - jd.steady(x[name]) for name in names},
        measurement_errors=dict.fromkeys(names, 1.0),
        series=(),
    )


def first_gradient(path: str) -> tuple[int, list[float], float]:
    """The number of equations, the seconds to load and then to a first gradient, and the log likelihood."""
    load_mod, start = jd.load_mod, time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=jd.JaxdsgeWarning):
        model = load_mod(path)
    loaded = time.perf_counter() - start
    model = estimable(model)
    data = jd.Data(np.random.default_rng(0).normal(size=(QUARTERS, SERIES)), model.observables)
    vector, start = np.array([p.value for p in model.free_parameters]), time.perf_counter()
    value, gradient = target_of(model, data).compiled.with_gradient(vector, "likelihood")
    seconds = time.perf_counter() - start
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise RuntimeError(f"{path} has no gradient. {jd.explain(model, model.default_params(), data)}")
    return len(model.variables), [loaded, seconds], value


def measure(quick: bool, corpus: Path) -> Table:
    table, sizes, totals = Table(columns=COLUMNS), [], []
    for name in FILES[: 1 if quick else None]:
        size, times, _ = call_fresh(first_gradient, str(corpus.resolve() / FOLDER / name)).result
        table.rows.append((Path(name).stem, str(size), *map(duration, times), duration(sum(times) / size)))
        sizes.append(size)
        totals.append(sum(times))
    table.notes.append(
        "Models from the Macroeconomic Model Data Base's replication files, each in a new process. "
        f"Up to {FREE} parameters are set free, and {SERIES} variables are observed over "
        f"{QUARTERS} quarters. The times are to read the file, and then to record the model and compute the "
        "log likelihood and its gradient. The steady state is searched for at each draw."
    )
    if len(sizes) > 1:
        power = np.polyfit(np.log(sizes), np.log(totals), 1)[0]
        table.notes.append(f"The total grows as the number of equations to the power {number(power)}.")
    return table
