"""What the subcommands for results share: their options, and the run that these ask for."""

import argparse
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxdsge as jd
from jaxdsge.cli.common import add_run_arguments, run_from
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show_files
from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import made_from

if TYPE_CHECKING:
    from jaxdsge.cli.excerpt import Excerpt
    from jaxdsge.inference import Estimate
    from jaxdsge.workflow.run import Run

AddArgument = Callable[..., argparse.Action]

_FORMATS = ("pdf", "png", "svg", "none")
# The command of a .mod file that each stands for. All others belong to its estimation.
_FILE_COMMANDS = {
    "irf": "stoch_simul",
    "moments": "stoch_simul",
    "history": "calib_smoother",
    "decompose": "shock_decomposition",
}


def add_result_arguments(
    parser: argparse.ArgumentParser, *, bands: bool = True, paths: bool = False, figures: bool = False
) -> AddArgument:
    """Add the shared options, `paths` being series over dates; return `add_argument` for more."""
    add = parser.add_argument_group("result").add_argument  # first, so that --help starts with it
    add_run_arguments(parser)
    add("--series", nargs="+", metavar="NAME", help="keep only these series")
    add("--at", choices=("mode", "mean"), help="use one parameter vector of the posterior, not its draws")
    add("--draws", type=int, metavar="N", help="how many draws (default: up to 1000 of the posterior's)")
    if bands:
        add(
            "--quantiles",
            nargs="*",
            type=float,
            metavar="P",
            help="of the bands, as 0.05 0.95; none if empty",
        )
    if bands or figures:
        add("--format", choices=_FORMATS, default="pdf", help="of the figures (default: pdf)")
    if paths:
        add("--units", choices=("model", "reported", "four-quarter"), help="default: model")
        add("--population", metavar="FILE", help="dated levels, to report totals in place of series per head")
        add("--seed", type=int, help="of the draws of states and shocks (default: 0)")
    return add


def assignments(words: Sequence[str] | None, option: str) -> dict[str, list[float]]:
    """`NAME=1,,2` as a dict of lists, with NaN for an empty value."""
    found: dict[str, list[float]] = {}
    for word in words or ():
        name, _, text = word.partition("=")
        try:
            values = [float(value.strip() or "nan") for value in text.split(",")]
        except ValueError:
            values = []
        if not text or not values:
            raise JaxdsgeError(f"{option} {word} is not a name with numbers. Write it like NAME=0.5.")
        if name in found:
            raise JaxdsgeError(f"{option} names {name} twice. Give it once.")
        found[name] = values
    return found


def add_initial_argument(add: AddArgument) -> None:
    add(
        "--initial", action="append", metavar="VARIABLE=VALUE", help="a deviation before period 1; repeatable"
    )


def values_of(words: Sequence[str] | None, option: str) -> dict[str, float] | None:
    """`NAME=1` as a dict; None if there are no words."""
    found = assignments(words, option)
    for name, values in found.items():
        if len(values) > 1:
            raise JaxdsgeError(f"{option} takes one number for {name}.")
    return {name: values[0] for name, values in found.items()} or None


@dataclasses.dataclass(frozen=True)
class Request:
    """A run, the keywords that the shared options make, and what the options add to file names."""

    command: str
    run: "Run"
    params: "Estimate"
    options: dict[str, Any]
    codes: dict[str, Any]
    figure_format: str
    _written: list[Path] = dataclasses.field(default_factory=list)

    @property
    def inputs(self) -> "tuple[jd.Model, Estimate, jd.Data]":
        return self.run.model, self.params, self.run.data

    def _require_honoured(self, result: "jd.Result") -> None:
        """Only the result tells whether anything in it was drawn."""
        if isinstance(self.params, jd.Posterior) or "draws" in result.attrs or self.command == "evaluate":
            return
        for name in ("draws", "quantiles"):
            if self.options.get(name):
                raise JaxdsgeError(
                    f"--{name} would have no effect: this result is computed once, at one parameter vector. "
                    "Leave it out, or use the draws of a posterior. A forecast also takes --draws N."
                )

    def excerpt(self, result: "jd.Result") -> "Excerpt":
        from jaxdsge.cli.excerpt import Excerpt

        self._require_honoured(result)
        # The mean of unconverged draws is a plain dict, which does not say where it came from.
        dataset = made_from(result.to_xarray(), self.run.posterior if self.codes.get("at") else None)
        return Excerpt(dataset, self.options.get("series"))

    def save(self, result: "jd.Result", last: int | None = None) -> None:
        self._written.extend(
            self.run.save(result, figures=self.figure_format, command=self.command, last=last, **self.codes)
        )

    def show_files(self) -> None:
        show_files(self._written)


def request_from(command: str, args: argparse.Namespace, **own: Any) -> Request:
    """`own` holds the command's options that change its result."""
    from jaxdsge.workflow.run import result_outputs

    given = vars(args)
    if given.get("units") in (None, "model"):
        refuse(args, ["population"], "model units are per head", "Add --units reported, or leave it out.")
    file_command = (
        "conditional_forecast" if given.get("file_conditions") else _FILE_COMMANDS.get(command, "estimation")
    )
    run = run_from(args, file_command)
    shared = {
        name: given.get(name) for name in ("series", "draws", "quantiles", "units", "seed", "population")
    }
    options = {name: value for name, value in shared.items() if value is not None}
    codes = {**options, "at": given.get("at"), **own}
    if "seed" in options:
        options["key"] = options.pop("seed")
    if "population" in options:
        options["population"] = jd.data.population_growth(
            args.population, frequency=run.frequency or run.model.frequency
        )
        codes["population"] = Path(args.population).stem
    params = run.params(given.get("at"), command=file_command)
    result_outputs(run, codes).require_room()
    return Request(command, run, params, options, codes, given.get("format", "none"))
