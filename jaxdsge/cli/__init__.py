"""The `jaxdsge` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`.

They load JAX only inside `run` (the names of `jaxdsge` load on first use), so that `--help` answers at
once and devices can be chosen first.
"""

import argparse
import gc
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jaxdsge import __version__
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning

COMMANDS = {
    "check": "report a model's steady state, roots and determinacy",
    "data": "build a dated data file from FRED and your own files",
    "simulate": "write simulated data to try a model on",
    "estimate": "find the mode, sample the posterior, and save draws, tables and figures",
    "match": "estimate by matching moments (GMM, SMM) or impulse responses",
    "report": "make one HTML page of a saved estimation",
    "compare": "tabulate the marginal likelihoods of saved estimations",
    "irf": "impulse responses",
    "moments": "theoretical moments and variance decompositions",
    "history": "smoothed states, shocks and pseudo-observables",
    "forecast": "forecasts, free, conditional or with a floor on the policy rate",
    "scenario": "what if: conditions met by chosen shocks, as surprises or announced",
    "policy": "a forecast under another policy",
    "revision": "why the forecast changed: data revisions, news and re-estimation",
    "evaluate": "a track record of out-of-sample forecasts, against rivals",
    "nowcast": "series of a lower frequency, in the periods not yet published",
    "errors": "standardised forecast errors, which show outliers",
    "volatility": "each shock's standard deviation over time",
    "decompose": "historical shock decompositions",
    "counterfactual": "history with shocks switched off or parameters changed",
    "predict": "predictive densities, which pools take",
    "var": "estimate a DSGE-VAR or DSGE-VECM",
    "pool": "pool models' predictive densities",
}


def main(argv: Sequence[str] | None = None) -> int:
    if argv is not None:
        return _run(list(argv))
    # Imports and tracing make millions of objects that stay, and Python would search them again and again.
    gc.set_threshold(100_000, 20, 100)
    try:
        return _run(sys.argv[1:])
    finally:
        gc.freeze()  # and several times more as it exits


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="jaxdsge", description="Solve and estimate DSGE models.")
    parser.add_argument("--version", action="version", version=f"jaxdsge {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"jaxdsge.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(_run=module.run)
    args = parser.parse_args(words)
    try:
        with warnings.catch_warnings():
            _show_own_warnings_plainly()
            return args._run(args) or 0
    except (JaxdsgeError, OSError) as error:
        print(f"jaxdsge: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("jaxdsge: interrupted", file=sys.stderr)
        return 130


def _show_own_warnings_plainly() -> None:
    default = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        if issubclass(category, JaxdsgeWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            default(message, category, *more, **named)

    warnings.showwarning = show
