"""Time jaxdsge against its peers, check that they agree, and write the tables and the chart."""

import argparse
import importlib
import os
import sys
import time
import traceback
from pathlib import Path

import jaxdsge as jd
from benchmarks.processes import ROOT
from benchmarks.table import write_block
from benchmarks.timing import pin_to_one_core

# `results` is first because it reports the peak memory of this process.
SECTIONS = (
    "results smets_wouters m990 compilation mode sampling samplers cores scaling memory states agreement"
).split()
PAGE = ROOT / "docs" / "performance.md"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.run", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="sections to run")
    parser.add_argument("--quick", action="store_true", help="a short trial, written only if --out is given")
    parser.add_argument("--out", type=Path, help="the page, by default docs/performance.md")
    parser.add_argument("--install", action="store_true", help="only install gEconpy and let it compile")
    args = parser.parse_args()
    if not args.quick:
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # compilation is among what is timed
    pin_to_one_core()
    jd.use_cpu_cores(1)
    from benchmarks import chart, problems
    from benchmarks.peers import geconpy

    if not problems.REFERENCE.is_dir():
        parser.error(f"no reference folder at {problems.REFERENCE}; point JAXDSGE_REFERENCE to it")
    if args.install:
        geconpy.install()
        return 0
    page, failed = args.out or (None if args.quick else PAGE), []
    for section in args.only:
        print(f"## {section}\n", flush=True)
        start = time.perf_counter()
        try:
            table = importlib.import_module(f"benchmarks.sections.{section}").measure(args.quick)
        except Exception:  # the other sections still deserve their minutes
            traceback.print_exc()
            failed.append(section)
            continue
        text = table.markdown(f"python -m benchmarks.run --only {section}" + " --quick" * args.quick)
        print(f"{text}\n\n({time.perf_counter() - start:.0f} s)\n", flush=True)
        if table.failed:
            failed.append(section)
        if page:
            write_block(page, section, text)
            chart.draw(page, page.parent / "figures" / "speed.png")
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
