"""`jaxdsge report`: one HTML page of a saved estimation."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import jaxdsge as jd
from jaxdsge.cli.common import DATA_OPTIONS, add_run_arguments, saved_run_from
from jaxdsge.cli.model_source import MODEL_OPTIONS, names_a_model
from jaxdsge.cli.options import add_force_argument, given, refuse, require_new
from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import WARNING, warning_of

if TYPE_CHECKING:
    from xarray import Dataset

    from jaxdsge.store.paths import Outputs

_FOR_RESULTS = ("horizon", "draws", "model", "edited_model", *MODEL_OPTIONS, *DATA_OPTIONS)
_UNTIED = "does not record the run that it comes from. Compute it again, or name it with --include"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    add = parser.add_argument
    add("--html", metavar="FILE", help="where the page goes (default: into the run's output tree)")
    add_force_argument(parser)
    add("--horizon", type=int, default=12, metavar="N", help="periods to forecast (default: 12)")
    add(
        "--draws",
        type=int,
        default=1000,
        metavar="N",
        help="draws behind responses and forecasts (default: 1000)",
    )
    add(
        "--include",
        nargs="*",
        metavar="FILE.h5",
        help="saved scenarios, policies, revisions and track records (default: those made from this run)",
    )
    add("--estimates-only", action="store_true", help="leave those out, so that no model is needed")


def run(args: argparse.Namespace) -> None:
    from jaxdsge.store.fingerprint import stored_model
    from jaxdsge.store.paths import CONTENT_DIGITS, digest
    from jaxdsge.store.results import result_digest
    from jaxdsge.store.runs import find_run, load_estimate, outputs_of, read_header

    _check_page(args)
    if names_a_model(args.run) and not Path(args.run).is_dir():
        raise JaxdsgeError(
            f"A report needs a saved estimation, and {args.run} is a model. Run `jaxdsge estimate` on it, "
            "and name the output folder, as in `jaxdsge report save`."
        )
    path = find_run(args.run)
    header = read_header(path)
    results = [jd.load_result(file) for file in args.include or ()]
    # The run has one usual page, which is brought up to date. Any choice gives another name.
    choices = [vars(args)[name] for name in ("horizon", "draws", "estimates_only")]
    choices += [args.include and list(map(result_digest, results))]
    # DSGE-VARs and pools have commands of their own for what follows from the estimates.
    model: jd.Estimable
    identity: str | None
    if args.estimates_only or header.model["kind"] != "Model":
        refuse(args, _FOR_RESULTS, "this page has the estimates only")
        model, estimate, data = stored_model(header.model), load_estimate(path, header), header.data
        outputs, identity = outputs_of(path, header, args.out), header.identity(estimate)
    else:
        run = saved_run_from(args)
        found = run.posterior or run.mode
        assert found is not None
        model, estimate, data, outputs = run.model, found, run.data, run.outputs.without("from")
        identity = run.identity
        results = results if args.include is not None else _made_from(outputs, identity)
    for file, result in zip(args.include or (), results, strict=False):
        if result.attrs.get("run_id") != identity:
            note = f"{Path(file).name} is not known to come from this run."
            result.attrs[WARNING] = f"{note} {warning_of(result)}".strip()
    if given(args, (*_FOR_RESULTS, "estimates_only", "include")):
        outputs = outputs.holding(digest(str([*choices, identity]), CONTENT_DIGITS))
    if not args.html:
        outputs.require_room()
    page = args.html or outputs.path("report", "", "report", ".html")
    options = {"horizon": args.horizon, "draws": args.draws, "model": model, "results": results}
    print("Wrote", jd.write_report(page, estimate, data, **options))


def _check_page(args: argparse.Namespace) -> None:
    from jaxdsge.report.page import is_untouched_report

    if not args.html:
        refuse(args, ["force"], "it replaces the file of --html")
    elif not args.html.lower().endswith((".html", ".htm")):
        raise JaxdsgeError(f"--html {args.html} is not the name of a web page. End it in .html.")
    else:
        page = Path(args.html).expanduser()
        is_a_report = page.is_file() and is_untouched_report(page.read_bytes())
        require_new(args.html, args.force or is_a_report, "--html")


def _made_from(outputs: "Outputs", identity: str | None) -> list["Dataset"]:
    """The results of a forecast round that were computed from this very run, whatever had its name before."""
    commands = ("scenario", "policy", "revision", "evaluate")
    files = [file for command in commands for file in sorted((outputs.folder / command / "raw").glob("*.h5"))]
    results = []
    for file, result in zip(files, map(jd.load_result, files), strict=True):
        if result.attrs.get("run_id") == identity:
            results.append(result)
        elif result.attrs.get("run") == outputs.run_name:
            why = "comes from another run or other data" if "run_id" in result.attrs else _UNTIED
            print(f"Left out: {file} {why}.", file=sys.stderr)
    return results
