"""A track record of Smets-Wouters, estimated anew at 80 origins, against one search for its mode."""

import time

import jaxdsge as jd
from benchmarks.problems import REFERENCE
from benchmarks.saved import Choice, Measurement
from benchmarks.table import Table, at_most, duration, row
from benchmarks.whole_runs import whole_run

ROWS = ("mode", "record")


def task(name: str, out: str) -> Measurement:
    model = jd.models.smets_wouters()
    data, start = jd.load_data(REFERENCE / "us_to_2023/us_data.csv", model, "1965Q1", "2019Q4"), time.time()
    if name == "mode":
        jd.find_mode(model, data)
    else:
        jd.track_record(model, "mode", data, 8, start="1999Q4")
    return {"call": time.time() - start}


def measure(choice: Choice) -> Table:
    saved = choice.saved("rounds")
    for name in choice.among(ROWS):
        saved.measured(name, lambda name=name: whole_run(saved, task, name))
    table = Table(sources=saved.sources)
    if (mode := saved.get("mode")) and (record := saved.get("record")):
        ours, peer = record["call"], mode["call"]
        label = "80 origins, 8 quarters ahead"
        table.rows.append(
            row(label, duration(ours), f"`find_mode`, {duration(peer)}", ours / peer, at_most(4))
        )
        table.notes.append(
            f"Each call runs in a new process with an empty cache, on {record['cores']} core(s). The data "
            "are US data from 1965Q1 to 2019Q4, and the origins run from 1999Q4."
        )
    return table
