"""Smets-Wouters through 2023 under each treatment of 2020, beside its posterior to 2019."""

import functools
import warnings

import pandas as pd

import jaxdsge as jd
from benchmarks.problems import REFERENCE
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, duration
from benchmarks.whole_runs import is_in_time, summary_of, whole_run

TREATMENTS = {
    "to_2019": "the sample ends in 2019",
    "none": "constant variances",
    "pandemic": "estimated scales for 2020",
    "student_t": "Student t",
    "stochastic_volatility": "stochastic volatility",
}
ROWS = tuple(TREATMENTS)
MINUTES = {"pandemic": 3, "student_t": 20}
MOST_DRAWS = {"student_t": 4000}  # a chain; 3,000 for the others
COLUMNS = (
    "treatment",
    "seed",
    "cores",
    "time",
    "gradients",
    "R-hat",
    "effective draws",
    "means moved by over 2 s.d.",
    "median move",
    "largest move",
    "target",
)


def estimate(treatment: str, seed: int, out: str) -> Measurement:
    plain = jd.models.smets_wouters()
    model = getattr(plain, f"with_{treatment}")() if treatment not in ("to_2019", "none") else plain
    end = "2019Q4" if treatment == "to_2019" else None
    data = jd.load_data(REFERENCE / "us_to_2023/us_data.csv", model, "1965Q1", end)
    length = {"target_ess": 400, "draws": MOST_DRAWS.get(treatment, 3000)}
    with warnings.catch_warnings(action="default"):
        posterior = jd.estimate(model, data, out=out, key=seed, progress=True, **length)
    return summary_of(posterior, list(plain.default_params()))


def _moves(found: Measurement, before: Measurement | None) -> tuple[str, str, str]:
    if before is None or found["means"] == before["means"]:
        return "", "", ""
    shocks = set(jd.models.smets_wouters().shock_sds.values())
    moves = ((pd.Series(found["means"]) - pd.Series(before["means"])) / pd.Series(before["sds"])).abs()
    moves = moves[[name not in shocks for name in moves.index]]
    return (
        f"{(moves > 2).sum()} of {len(moves)}",
        f"{moves.median():.1f}",
        f"{moves.max():.1f} (`{moves.idxmax()}`)",
    )


def measure(choice: Choice) -> Table:
    saved = choice.saved("pandemic")
    for seed in choice.seeds:
        for treatment in choice.among(ROWS):
            saved.measured(
                f"{treatment} {seed}", functools.partial(whole_run, saved, estimate, treatment, seed)
            )
    table, before = Table(columns=COLUMNS, sources=saved.sources), saved.get("to_2019 0")
    for treatment, label in TREATMENTS.items():
        for name in sorted(saved.names(f"{treatment} ")):
            if not (found := saved.get(name)):
                continue
            outcome = ""
            if minutes := MINUTES.get(treatment):
                outcome = f"{minutes} minutes: " + ("met" if is_in_time(found, minutes) else "missed")
            figures = f"{found['gradients']:,}", f"{found['rhat']:.3f}", f"{found['effective']:,.0f}"
            setting = name.rpartition("_")[2], str(found["cores"])
            table.rows.append(
                (label, *setting, duration(found["seconds"]), *figures, *_moves(found, before), outcome)
            )
    table.notes.append(
        "`jd.estimate` until it converges or has 3,000 draws a chain (4,000 under Student t), "
        "in a new process with an empty cache, on US data from 1965Q1 to "
        "2023Q3 built from FRED-QD (McCracken and Ng). R-hat and the effective draws (bulk or tail) are the "
        "worst of the 36 parameters of the plain model. A move is a posterior mean's, from the sample to "
        "2019, in that posterior's standard deviations. The shocks' standard deviations are left out of the "
        "moves, since their meaning changes with the treatment."
    )
    return table
