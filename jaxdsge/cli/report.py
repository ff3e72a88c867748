"""`jaxdsge report`: one HTML page of a saved estimation."""

import argparse

from jaxdsge.cli.common import add_run_arguments, saved_run_from
from jaxdsge.errors import JaxdsgeError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    add = parser.add_argument
    add("--html", metavar="FILE", help="where the page goes (default: into the run's output tree)")
    add("--horizon", type=int, default=12, metavar="N", help="periods to forecast (default: 12)")
    add(
        "--draws",
        type=int,
        default=1000,
        metavar="N",
        help="draws behind responses and forecasts (default: 1000)",
    )
    add("--estimates-only", action="store_true", help="leave those out, so that no model is needed")


def run(args: argparse.Namespace) -> None:
    from jaxdsge.report import write_report
    from jaxdsge.store.runs import find_run, load_posterior, outputs_of, read_header

    if args.html and not args.html.lower().endswith((".html", ".htm")):
        raise JaxdsgeError(f"--html {args.html} is not the name of a web page. End it in .html.")
    path = find_run(args.run)
    header = read_header(path)
    outputs = outputs_of(path, header, args.out)
    # DSGE-VARs and pools have commands of their own for what follows from the estimates.
    if args.estimates_only or header.model["kind"] != "Model":
        posterior, data = load_posterior(path), header.data
    else:
        opened = saved_run_from(args)
        assert opened.posterior is not None
        posterior, data, outputs = opened.posterior, opened.data, opened.outputs.without("from")
    page = args.html or outputs.path("report", "", "report", ".html")
    print(f"Wrote {write_report(page, posterior, data, horizon=args.horizon, draws=args.draws)}")
