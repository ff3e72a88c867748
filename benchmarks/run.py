"""Time jaxdsge against its peers and its last release, check that they agree, and write the pages."""

import argparse
import fnmatch
import importlib
import os
import sys
import time
import traceback
from pathlib import Path
from types import ModuleType

from benchmarks import pages
from benchmarks.processes import ROOT
from benchmarks.saved import CACHE, KEEP_HELP, Choice
from benchmarks.timing import pin_to_one_core

# `results` is first because it reports the peak memory of this process. `waiting` and `dynare` use the runs
# of `release`.
SECTIONS = (
    "results first_answer release waiting dynare peers gradients first_use cores smc pandemic model_size "
    "agreement smets_wouters m990 constraints rounds orders mode samplers scaling memory states"
).split()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.run", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="sections to run")
    add("--rows", nargs="*", metavar="PATTERN", help="such as 'm990:*'; with none, only write what is saved")
    add("--seeds", nargs="+", type=int, default=[0, 1, 2], help="of whole estimations (default: 0 1 2)")
    add(
        "--corpus",
        type=Path,
        help="the folder of Dynare projects, as for dynare_agreement, which some sections need",
    )
    add("--again", action="store_true", help="measure these rows anew, although they are saved")
    add("--keep", action="store_true", help=KEEP_HELP)
    add("--quick", action="store_true", help="a short trial, written only if --out is given")
    add("--out", type=Path, metavar="FOLDER", help="write the pages under it, not into the checkout")
    add("--install", nargs="+", choices=("release", "dsgelab", "SymbolicDSGE", "gEconpy"), help="and stop")
    return parser


def _install(names: list[str]) -> None:
    from benchmarks.peers import geconpy, python_packages

    for name in names:
        if name == "gEconpy":
            geconpy.install()
        else:
            python_packages.python_of(name)


def _section(name: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.sections.{name}")


def main() -> int:
    args = (parser := _parser()).parse_args()
    if not args.quick:
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # compilation is among what is timed
    os.environ["JAXDSGE_CACHE"] = str(CACHE / "compiled")
    pin_to_one_core()
    from benchmarks import problems

    if not problems.REFERENCE.is_dir():
        parser.error(f"no reference folder at {problems.REFERENCE}; point JAXDSGE_REFERENCE to it")
    if args.install:
        _install(args.install)
        return 0
    if not args.corpus and (names := [name for name in args.only if hasattr(_section(name), "NEEDS_CORPUS")]):
        parser.error(f"{names[0]} needs --corpus FOLDER. Give it, or choose other sections with --only")
    if args.rows:
        known = [row for name in args.only for row in getattr(_section(name), "ROWS", ())]
        for pattern in args.rows:
            if not fnmatch.filter(known, pattern):
                parser.error(f"no row matches {pattern}. These sections have: {' '.join(known) or 'none'}")
    choice = Choice(args.rows, args.seeds, args.quick, args.keep, args.again)
    root, failed = args.out or (None if args.quick else ROOT), []
    for name in args.only:
        print(f"## {name}\n", flush=True)
        start = time.perf_counter()
        try:
            section = _section(name)
            more = [args.corpus] if hasattr(section, "NEEDS_CORPUS") else []
            table = section.measure(choice if hasattr(section, "ROWS") else args.quick, *more)
        except Exception:  # the other sections still deserve their minutes
            traceback.print_exc()
            failed.append(name)
            continue
        command = f"python -m benchmarks.run --only {name}" + " --quick" * args.quick
        print(f"{table.markdown(command)}\n\n({time.perf_counter() - start:.0f} s)\n", flush=True)
        if table.failed:
            failed.append(name)
        if root:
            pages.write(root, name, table, command)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
