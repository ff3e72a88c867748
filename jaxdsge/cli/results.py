"""What the subcommands for results share: their options, and the files that they write."""

import argparse
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxdsge as jd
from jaxdsge.cli.common import Run, add_run_arguments, run_from
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show_files
from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import made_from
from jaxdsge.progress import working
from jaxdsge.text import csv_bytes

if TYPE_CHECKING:
    import pandas as pd
    import xarray
    from matplotlib.figure import Figure

    from jaxdsge.cli.excerpt import Excerpt
    from jaxdsge.inference import Estimate
    from jaxdsge.store.paths import Codes, Outputs

AddArgument = Callable[..., argparse.Action]

_FORMATS = ("pdf", "png", "svg", "none")
_FILE_COMMANDS = {"history": "calib_smoother", "decompose": "shock_decomposition"}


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
    for name in (name for name, values in found.items() if len(values) > 1):
        raise JaxdsgeError(f"{option} takes one number for {name}.")
    return {name: values[0] for name, values in found.items()} or None


@dataclasses.dataclass(frozen=True)
class Request:
    """A run, the keywords that the shared options make, and what the options add to file names."""

    command: str
    run: Run
    params: "Estimate"
    options: dict[str, Any]
    codes: "Codes"
    figure_format: str
    _written: list[Path] = dataclasses.field(default_factory=list)
    _digests: "dict[jd.Result, str]" = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.run.outputs.with_codes(self.codes).require_room()

    @property
    def inputs(self) -> "tuple[jd.Model, Estimate, jd.Data]":
        return self.run.model, self.params, self.run.data

    def with_codes(self, **codes: object) -> "Request":
        """For an option whose default only the result tells."""
        return dataclasses.replace(self, codes={**self.codes, **codes})

    def path(self, result: "jd.Result", kind: str, stem: str, suffix: str, **codes: object) -> Path:
        """Where a file of this result goes. `kind` is raw, tables or figures."""
        from jaxdsge.store.results import result_digest

        if result not in self._digests:
            self._digests[result] = result_digest(self._as_saved(result))
        outputs = self.run.outputs.with_codes({**self.codes, **codes}).holding(self._digests[result])
        return outputs.path(self.command, kind, stem, suffix)

    def _as_saved(self, result: "jd.Result") -> "jd.Result":
        source = {"run": self.run.outputs.run_name, "run_id": self.run.identity}
        attrs = self._labelled(result).attrs | {name: text for name, text in source.items() if text}
        return dataclasses.replace(result, _attrs=tuple(attrs.items()))

    def _labelled(self, result: "jd.Result") -> "jd.Result":
        """The mean of unconverged draws is a plain dict, which does not say where it came from."""
        from jaxdsge.analysis.result import with_caveat

        return with_caveat(result, self.run.posterior) if self.codes.get("at") else result

    def _require_honoured(self, result: "jd.Result") -> None:
        """Only the result tells whether anything in it was drawn."""
        if isinstance(self.params, jd.Posterior) or "draws" in result.attrs or self.command == "evaluate":
            return
        for name in (name for name in ("draws", "quantiles") if self.options.get(name)):
            raise JaxdsgeError(
                f"--{name} would have no effect: this result is computed once, at one parameter vector. "
                "Leave it out, or use the draws of a posterior. A forecast also takes --draws N."
            )

    def excerpt(self, result: "jd.Result") -> "Excerpt":
        from jaxdsge.cli.excerpt import Excerpt

        self._require_honoured(result)
        return Excerpt(self._labelled(result).to_xarray(), self.options.get("series"))

    def write(
        self, result: "jd.Result", kind: str, stem: str, suffix: str, content: Any, **codes: object
    ) -> None:
        self._written.append(write(self.path(result, kind, stem, suffix, **codes), content))

    def show_files(self) -> None:
        show_files(self._written)

    def save(self, result: "jd.Result", tables: Sequence[str] = (), also: Sequence[str] = ()) -> None:
        """Write the result as HDF5, and as CSV its `tables`: by default each kind of series, and `also`."""
        from jaxdsge.analysis.series import KINDS

        saved, tables = self._as_saved(result), tables or [*KINDS, *also]
        kind = result.attrs["kind"]
        self.write(result, "raw", kind, ".h5", saved)
        for name in (name for name in tables if name in result.axes and getattr(result, name).size):
            table = saved.to_pandas(name, bands=f"{name}_quantiles" in result.axes)
            self.write(result, "tables", f"{kind}_{name}", ".csv", table)

    def draw(self, plot: str, result: "jd.Result", stem: str, **choices: Any) -> None:
        if self.figure_format != "none":
            numbers = {name: choice for name, choice in choices.items() if isinstance(choice, int | float)}
            choices = {"series": self.options.get("series"), **choices}
            with working(f"drawing {stem}"):
                figure = getattr(jd.plot, plot)(self._labelled(result), **choices)
                self.write(result, "figures", stem, f".{self.figure_format}", figure, **numbers)

    def draw_whole(self, plot: str, result: "jd.Result") -> None:
        """A figure that has no choice of series."""
        if self.figure_format != "none":
            figure = getattr(jd.plot, plot)(self._labelled(result))
            self.write(result, "figures", plot, f".{self.figure_format}", figure)


def write(path: Path, content: Any) -> Path:
    """A result, a table or a figure, as the name's ending says."""
    from jaxdsge.store import save_result
    from jaxdsge.store.files import replacing

    if path.suffix == ".h5":
        save_result(path, content)
    else:
        with replacing(path) as stream:
            if path.suffix == ".csv":
                stream.write(csv_bytes(content))
            else:
                content.savefig(stream, format=path.suffix[1:])
    return path


def write_all(
    outputs: "Outputs",
    command: str,
    stem: str,
    dataset: "xarray.Dataset",
    table: "pd.DataFrame",
    figure: "Figure | None" = None,
) -> list[Path]:
    """One result in each of its forms."""
    from jaxdsge.store.results import result_digest

    dataset, table = made_from(dataset, table), made_from(table, dataset)
    outputs = outputs.holding(result_digest(dataset))
    forms = [("raw", ".h5", dataset), ("tables", ".csv", table), ("figures", ".png", figure)]
    return [
        write(outputs.path(command, kind, stem, suffix), content)
        for kind, suffix, content in forms
        if content is not None
    ]


def request_from(command: str, args: argparse.Namespace, **own: Any) -> Request:
    """`own` holds the command's options that change its result."""
    if vars(args).get("units") in (None, "model"):
        refuse(args, ["population"], "model units are per head", "Add --units reported, or leave it out.")
    given = vars(args)
    file_command = "conditional_forecast" if given.get("file_conditions") else _FILE_COMMANDS.get(command)
    run = run_from(args, file_command)
    shared = {
        name: given.get(name) for name in ("series", "draws", "quantiles", "units", "seed", "population")
    }
    options = {name: value for name, value in shared.items() if value is not None}
    codes = {name: code_of(value) for name, value in {**options, "at": given.get("at"), **own}.items()}
    if "seed" in options:
        options["key"] = options.pop("seed")
    if "population" in options:
        options["population"] = jd.data.population_growth(
            args.population, frequency=run.frequency or run.model.frequency
        )
        codes["population"] = Path(args.population).stem
    params = params_at(run, given.get("at"))
    is_calibration = any(not each.for_estimates for each in run.model.file_options.simulations)
    # The other commands belong to the file's estimation.
    if is_calibration and command not in ("irf", "moments") and not run.prior_means:
        params = {parameter.name: parameter.value for parameter in run.model.free_parameters}
    return Request(command, run, params, options, codes, given.get("format", "none"))


def params_at(run: Run, point: str | None) -> "Estimate":
    if point is None:
        return run.params
    if point == "mode" and run.mode:
        return run.mode
    if point == "mean" and run.posterior:
        return run.posterior.mean()
    if run.mode or run.posterior:
        raise JaxdsgeError(f"This estimation has no {point}. Use --at {'mode' if run.mode else 'mean'}.")
    raise JaxdsgeError(f"--at {point} needs a saved estimation; a bare model has its declared values only.")


def code_of(value: object) -> object:
    """An option's value as it goes into a file name."""
    if isinstance(value, Mapping):
        return "+".join(f"{name}-{code_of(item)}" for name, item in sorted(value.items())) or None
    if isinstance(value, list):
        return "+".join(map(str, value)) or "none"
    return "yes" if value is True else value
