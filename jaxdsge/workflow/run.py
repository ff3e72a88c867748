"""A saved estimation with its model and data, or a model that is yet to be estimated."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxdsge as jd
from jaxdsge.errors import DataError, JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.labelled import Labelled
from jaxdsge.model import Data, DataLike, Estimable, Model, as_data
from jaxdsge.model.arguments import has_equations
from jaxdsge.model.periods import Date, frequency_of, to_period
from jaxdsge.progress import silenced, working
from jaxdsge.requests.simulation import extent_of, for_estimates
from jaxdsge.store.paths import CONTENT_DIGITS, Codes, Outputs, PathLike, Settings, as_path, digest
from jaxdsge.workflow import file_commands, model_source
from jaxdsge.workflow.data_choice import DataChoice

# The samplers and HDF5 are imported where they are used, since a model's responses need not wait for them.
if TYPE_CHECKING:
    from jaxdsge.analysis import Result
    from jaxdsge.inference import Estimate, Mode, Posterior, Sampling
    from jaxdsge.jax_tools import Key
    from jaxdsge.store.runs import Header
    from jaxdsge.var.profile import WeightProfile
    from jaxdsge.workflow.job import Saved
    from jaxdsge.workflow.method import Method
    from jaxdsge.workflow.result_files import ResultFiles

_FIRST_YEAR, _PERIODS = "1960", 240  # of a simulation
_OF_SETTINGS = ("tag", "figures", "mode_check", "save_matrices")


@dataclasses.dataclass(frozen=True)
class _Opening:
    """What a saved run was opened with, as far as the names of its results and its page depend on it."""

    order: int | None = None
    no_constraints: bool | None = None
    estimates_only: bool = False
    has_options: bool = False


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Run:
    """An estimation with its model, its data and its folder: the RUN of the command line.

    `Run.open` opens a saved one. `Run.of` starts from a model that is yet to be estimated.

    Attributes:
        model: the model that was estimated, which has been checked against the run.
        posterior: None if the run stops at the mode, or is not estimated.
        mode: None if the sampler needed none, or the run is not estimated.
        path: the run's file; None if it is not estimated.
        edits: the changes to the model since its estimation that `edited` has accepted.

    Example:
        >>> _ = jd.Run.of("an_schorfheide", out="trial").fit(mode_only=True, starts=1, progress=False)
        >>> run = jd.Run.open("trial")
        >>> forecast = jd.forecast(run.model, run.estimate, run.data, 8)
        >>> run.save(forecast, figures=None)[0].parent.as_posix()
        'trial/output_data/an_schorfheide/ss0/forecast/raw'
    """

    model: Any  # an `Estimable`; mostly a `Model`, which is what the results take
    posterior: "Posterior | None"
    mode: "Mode | None"
    path: Path | None
    edits: tuple[str, ...]
    _outputs: Outputs  # without the codes of the data's choice
    _choice: DataChoice
    _source: model_source.ModelSource = dataclasses.field(default_factory=dict)  # of one that is not saved
    _header: "Header | None" = None
    _opening: _Opening = _Opening()

    @classmethod
    def open(
        cls,
        path: PathLike,
        model: Estimable | PathLike | None = None,
        *,
        edited: bool = False,
        estimates_only: bool = False,
        out: PathLike | None = None,
        **options: Any,
    ) -> "Run":
        """Open a saved estimation, with its model and data. A model that has changed since is refused.

        Args:
            path: the run's file, or a folder under which there is only one.
            model: the model or its file. A shipped model, and a .mod file that the run was made from by name,
                are found without it. A Python file is run only if it is named here. A DSGE-VAR, a pool or a
                likelihood of your own has its equations only if you pass the object.
            edited: accept a model that was edited after the estimation, if its posterior is still the same.
            estimates_only: build no model. The run's `model` then has parameters and priors but no equations.
            out: the root of the tree for its results; by default the run's own.
            **options: `order` or `no_constraints`, for results of the model with that change. The other
                options of `Run.of` are remembered by the run.

        Returns:
            A `Run`.
        """
        from jaxdsge.store import fingerprint, runs

        header = runs.read_header(path := runs.find_run(path))
        options = model_source.given_options(options)
        has_options = model is not None or edited or bool(options)
        order, no_constraints = options.pop("order", None), options.pop("no_constraints", None)
        opening = _Opening(order, no_constraints, estimates_only, has_options)
        outputs = runs.outputs_of(path, header, out)
        if estimates_only and has_options:
            raise JaxdsgeError("estimates_only builds no model. Leave it out, or the model and its options.")
        if estimates_only or (header.model["kind"] != "Model" and not has_options):
            stored, estimate = fingerprint.stored_model(header.model), runs.load_estimate(path, header)
            return cls._saved(path, header, stored, estimate, outputs, out, opening)

        # The run is checked against the model that it was estimated with, and only then changed.
        model = header.as_estimated(_model_of(path, header, model, options))
        estimate = runs.load_estimate(path, header, model, edited=edited)
        if not estimate.converged:
            what = f"mode search in {path} has" if isinstance(estimate, jd.Mode) else f"draws in {path} have"
            warnings.warn(f"The {what} not converged.", JaxdsgeWarning, stacklevel=2)
        edits = tuple(header.edits(model)) if edited else ()
        return cls._saved(path, header, model, estimate, outputs, out, opening, edits)

    @classmethod
    def _saved(
        cls,
        path: Path,
        header: "Header",
        model: Estimable,
        estimate: "Posterior | Mode",
        outputs: Outputs,
        out: PathLike | None,
        opening: _Opening,
        edits: tuple[str, ...] = (),
    ) -> "Run":
        posterior = None if isinstance(estimate, jd.Mode) else estimate
        if has_equations(model):
            model = for_estimates(model.without_constraints if opening.no_constraints else model)
            model = model.with_order(opening.order) if opening.order else model
        elif opening.order or opening.no_constraints:
            raise ModelError(f"{model.name} is no DSGE model, so has no order or constraints to change.")
        codes = {
            "withconstraints": opening.no_constraints and "none",
            "withorder": opening.order,
            "withmodel": "edited" if edits else None,
        }
        # The input tree is by default the one that results go to, which is the run's own.
        choice = DataChoice(output_root=out or outputs.folder.absolute().parents[2])
        outputs = outputs.with_codes(codes)
        return cls(model, posterior, header.mode, path, edits, outputs, choice, {}, header, opening)

    @classmethod
    def open_all(cls, *paths: PathLike) -> dict[str, "Run"]:
        """Open every estimation under some folders, without their models, as `jaxdsge compare` does.

        Args:
            *paths: files of runs, or folders.

        Returns:
            Each `Run` by a label of its model and codes. `compare_models` takes their `estimate`s.
        """
        from jaxdsge.store.runs import find_runs

        files = {file.resolve(): file for path in paths for file in find_runs(path)}
        runs = [cls.open(file, estimates_only=True) for file in files.values()]
        labels = [run._label for run in runs]
        if len(set(labels)) < len(labels):
            labels = list(map(os.fspath, files.values()))
        return dict(zip(labels, runs, strict=True))

    @classmethod
    def of(cls, model: Estimable | PathLike, *, out: PathLike = "save", **options: Any) -> "Run":
        """A model at its declared values, to `fit` or to study as it is.

        Args:
            model: a model; or as on the command line a shipped model's name, a .mod file or `FILE.py[:NAME]`.
            out: the root of the output tree.
            **options: for a model that is named, the command line's: `subspec`, `anticipated`, `zlb_start`,
                `define`, `diffuse_start`, `wide_start`, `pandemic`, `student_t`, `stochastic_volatility`,
                `policy_rate`, `lower_bound`, `durations`, `no_constraints`, `order`, `filter` and
                `filter_particles`. True stands for an option without a value, `define` is a dict, and
                `policy_rate` a pair of names.

        Returns:
            A `Run` with no `posterior`, `mode` or `path`.
        """
        source: model_source.ModelSource = {}
        if _is_object(model, model_source.given_options(options)):
            built: Any = model
        else:
            built = model_source.build_model(source := model_source.source_of(model, options))  # type: ignore[arg-type]
        outputs = Outputs.of(out, built, model_source.start_codes(source))
        return cls(built, None, None, None, (), outputs, DataChoice(output_root=out), source)

    def with_data(
        self,
        data: Any = None,
        start: Date | None = None,
        end: Date | None = None,
        *,
        more: Sequence[Any] = (),
        input_root: PathLike | None = None,
        vintage: str | None = None,
        data_id: int | None = None,
        columns: Mapping[str, str | None] | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        progress: bool = False,
    ) -> "Run":
        """The same run on other data, or on a part of its own. The names of its results say so.

        Args:
            data: a file, or anything else that `load_data` takes.
            start, end: the first and last period to keep.
            more: further dated files, which may have a lower frequency.
            input_root, vintage, data_id: choose a file of the input tree, as in `Settings`.
            columns, sheet, decimal, encoding: how to read the file, as for `load_data`.
            progress: say on standard error which file and sample are taken, unless they were named.

        Returns:
            A `Run`. This choice replaces any earlier one.
        """
        choice = DataChoice(
            data,
            start,
            end,
            [more] if isinstance(more, str | os.PathLike) else more,
            input_root,
            vintage,
            data_id,
            columns,
            sheet,
            decimal,
            encoding,
            progress,
            self._choice.output_root,
        )
        if self._header is not None and choice.says_how_to_read and not choice.names_a_file:
            raise DataError(
                "The saved estimation holds its data, so no file is read. Name a file, or leave out columns, "
                "sheet, decimal and encoding."
            )
        if self._header is not None and not (choice.is_default or has_equations(self.model)):
            raise DataError("Only a run with its DSGE model takes other data. Read them with load_data.")
        return dataclasses.replace(self, _choice=choice)

    @property
    def estimate(self) -> "Estimate":
        """The `posterior`, or the `mode` of a run that stops there, or else the declared values."""
        return self.params()

    def params(self, at: str | None = None, *, command: str = "stoch_simul") -> "Estimate":
        """The parameters that a command would take.

        Args:
            at: "mode" or "mean", for one parameter vector of an estimation.
            command: for a .mod file that is not estimated, its command whose values to take: "stoch_simul",
                "estimation", "calib_smoother", "shock_decomposition" or "conditional_forecast".

        Returns:
            A `Posterior`, a `Mode` or a dict.
        """
        file_commands.require_known(command)
        if at is None:
            return self.posterior or self.mode or file_commands.declared_params(self.model, command)
        if at not in ("mode", "mean"):
            raise JaxdsgeError(f'at is "mode" or "mean", not {at!r}.')
        if at == "mode" and self.mode:
            return self.mode
        if at == "mean" and self.posterior:
            return self.posterior.mean()
        if self._header is None:
            raise JaxdsgeError(
                f"The {at} needs a saved estimation; a bare model has its declared values only."
            )
        other = "mode" if self.mode else "mean"
        raise JaxdsgeError(f"This estimation has no {at}. Use --at {other} (at={other!r} in Python).")

    @functools.cached_property
    def data(self) -> DataLike:
        """The estimation's own data, unless `with_data` has chosen others."""
        from jaxdsge.data.own_file import open_ended

        model, choice = self.model, self._choice
        if self._header is None:
            return choice.read(model)
        if not has_equations(model):
            return self._header.data
        if choice.names_a_file:
            return choice.observations(model.replace(file_options=open_ended(model.file_options)))
        data = self._header.data_for(model)
        return jd.load_data(data, model, choice.start, choice.end) if choice.cuts else data

    def forecast_data(self, *, conditional: bool = False) -> Data | None:
        """The data from whose end a forecast starts.

        Args:
            conditional: follow a .mod file's `conditional_forecast`, and not its `forecast`.

        Returns:
            The run's `data`; or None for a .mod file that is not estimated and starts from its `histval`, or
            has no data to start from.
        """
        is_the_files = self._header is None and self._choice.is_default
        return (
            None if is_the_files and file_commands.starts_without_data(self._dsge, conditional) else self.data
        )

    @property
    def sampling(self) -> "Sampling | None":
        """The sampler's settings; None if there are no draws."""
        return jd.Sampling.of(**self._header.sampling) if self._header and self._header.sampling else None

    @property
    def folder(self) -> Path:
        """Where each command has its folder: `output_data/<model>/<subspec>` in the output tree."""
        return self._outputs.folder

    @property
    def frequency(self) -> str | None:
        """The model's, or where it leaves that open, that of the estimation's data."""
        if self._header is None or self._dsge.stated_frequency:
            return self.model.stated_frequency
        start = as_data(self._header.data, self.model.observables).start
        return None if start is None else frequency_of(start)

    @functools.cached_property
    def identity(self) -> str | None:
        """A hash of the estimation, and of any other data or model: the `run_id` of its saved results."""
        if self._header is None or (estimate := self.posterior or self.mode) is None:
            return None
        from jaxdsge.store.datasets import data_digest

        own, choice = self._header.identity(estimate), self._choice
        variant = [
            data_digest(self.data) if choice.names_a_file or choice.cuts else "",
            self.edits and self._header.equations_now(self.model),
            self._opening.order,
            self._opening.no_constraints,
        ]
        return digest(f"{own} {variant}", 16) if any(variant) else own

    def fit(self, *, resume: bool = False, overwrite: bool = False, **options: Any) -> "Run":
        """Estimate the model of `Run.of` on its data, and save the run as `jaxdsge estimate` does.

        Unlike `estimate`, it records the name of the model, so that `Run.open` and the commands find it.

        Args:
            resume, overwrite: as for `estimate`.
            **options: those of `estimate` for the search and the sampler, such as `mode_only` or `draws`;
                and `tag`, `figures`, `mode_check` and `save_matrices`, as in `Settings`.

        Returns:
            The saved `Run`.
        """
        method, settings = self._method_and_settings(options)
        with silenced(not method.progress), working("estimate"):
            saved = estimated(self, method, settings, resume, overwrite, as_flags=False)
        for problem in saved.estimate.problems if isinstance(saved.estimate, jd.Posterior) else ():
            warnings.warn(problem, JaxdsgeWarning, stacklevel=2)
        out = settings.output_root
        return self._saved(
            saved.path, saved.header, self.model, saved.estimate, saved.outputs, out, _Opening()
        )

    def fit_weights(
        self, weights: Sequence[float], *, resume: bool = False, overwrite: bool = False, **options: Any
    ) -> "WeightProfile":
        """Estimate the DSGE-VAR of `Run.of` at each weight, and save the runs as `jaxdsge var` does.

        Args:
            weights: the values of lambda. One whose run is saved already is not estimated again.
            resume, overwrite, **options: as for `fit`.

        Returns:
            A profile like that of `var.compare_weights`. Its own files are written too.
        """
        from jaxdsge.inference import is_main_process
        from jaxdsge.workflow.dataset_files import write_dataset
        from jaxdsge.workflow.job import Saving
        from jaxdsge.workflow.var_run import saved_grid

        method, settings = self._method_and_settings(options)
        saving = Saving(settings, self._codes_to_estimate, {"command": "var"}, resume, overwrite)
        with silenced(not method.progress), working("estimate"):
            profile, runs = saved_grid(self.model, self.data, weights, method, saving)
        if is_main_process():
            write_dataset(runs[profile.models[0]].outputs, profile, figures=settings.figures)
        return profile

    def _method_and_settings(self, options: dict[str, Any]) -> "tuple[Method, Settings]":
        from jaxdsge.workflow.method import Method

        own = {name: options.pop(name) for name in _OF_SETTINGS if name in options}
        settings = Settings(input_root=self._choice.input_root, output_root=self._choice.output_root, **own)
        return Method.of(**options), settings

    @property
    def _codes_to_estimate(self) -> Codes:
        if self._header is not None:
            raise JaxdsgeError(f"{self.path} is estimated already. Start another run with Run.of(model).")
        return {**model_source.start_codes(self._source), **self._choice.codes(self.model)}

    def simulate(
        self,
        key: "Key",
        periods: int | None = None,
        *,
        start: Date | None = None,
        end: Date | None = None,
        shocks: Any = None,
        **options: Any,
    ) -> "Result":
        """Simulate dated data as `jaxdsge simulate` does: at the mode, or without one at the posterior mean.

        Args:
            key: a random key, such as `jax.random.key(0)`, or a seed.
            periods: how many; by default up to `end`, else a .mod file's, or 240.
            start, end: the first and last period. The first is by default in 1960.
            shocks, **options: as for `simulate`.

        Returns:
            A `Result`, whose `to_data()` can be estimated on.
        """
        if end is not None and periods is not None:
            raise JaxdsgeError("A simulation takes either periods or end. Leave one out.")
        params = self.params("mode" if self.mode else "mean" if self.posterior else None)
        first = to_period(start or _FIRST_YEAR, self.frequency)
        if end is not None:
            periods = to_period(end, frequency_of(first)).ordinal - first.ordinal + 1
        elif periods is None and not isinstance(shocks, str):  # a file's shocks bring their length
            periods = (shocks is None and extent_of(self._dsge, params).periods) or _PERIODS
        length = [] if periods is None else [periods]
        return jd.simulate(key, self._dsge, params, *length, shocks=shocks, start=first, **options)

    def save(
        self,
        result: Labelled,
        *,
        figures: str | None = "pdf",
        command: str | None = None,
        last: int | None = None,
        **codes: Any,
    ) -> list[Path]:
        """Write the files that a command would write of this result, and tie them to the run.

        A name ends in a hash of the result, so no other result is replaced, whatever the codes.

        Args:
            result: a `Result` of this run; or a `Match`, or a DSGE-VAR's draws, forecast, responses or
                profile of weights.
            figures: "pdf", "png", "svg", or None for none. A DSGE-VAR's are always PNG.
            command: "forecast", "scenario" or "policy", for a forecast; by default the result tells.
            last: draw only so many periods of a shock decomposition.
            **codes: the choices to show in the names, as the command's names do: `at="mode"`, `draws=200`,
                `series=["obs_gdp"]`. The figures show those `series`. The horizon of responses and forecasts
                is added for you.

        Returns:
            The paths: the HDF5 file that `load_result` opens, the CSV tables and the figures.
        """
        from jaxdsge.workflow.result_files import checked_format, coded

        ending = checked_format(figures)
        if not isinstance(result, jd.Result):
            from jaxdsge.workflow.dataset_files import write_dataset

            if command is not None or last is not None:
                raise JaxdsgeError(f"command and last are not for a {type(result).__name__}. Leave them out.")
            return write_dataset(self._named.with_codes(coded(codes)), result, figures=ending is not None)
        if last is not None and result.attrs["kind"] != "shock_decomposition":
            raise JaxdsgeError("last is for the figure of a shock decomposition. Leave it out.")
        files = result_files(self, result, command, codes)
        written = files.write_numbers()
        return written + files.write_figures(ending, codes.get("series"), last) if ending else written

    def write_report(
        self,
        path: PathLike | None = None,
        *,
        horizon: int | None = None,
        draws: int | None = None,
        include: Sequence[PathLike | Labelled] | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the run's HTML page, as `jaxdsge report` does.

        Args:
            path: of the page. By default it is `report/report.html` in the run's `folder`, which is brought
                up to date; any option gives that page another name.
            horizon: the periods to forecast; by default 12.
            draws: how many draws go into responses and forecasts; by default 1000.
            include: scenarios, policies, revisions and track records, or their files; by default those that
                were saved from this run. The page marks any that are not known to come from it.
            overwrite: replace the file at `path`, even if it is not a report as jaxdsge wrote it.

        Returns:
            The path.
        """
        from jaxdsge.store.results import result_digest
        from jaxdsge.workflow import run_report

        if (estimate := self.posterior or self.mode) is None:
            raise JaxdsgeError(
                "A report needs a saved estimation. Call fit first, or open one with Run.open."
            )
        if path is not None:
            run_report.require_page(path, overwrite)
        elif overwrite:
            raise JaxdsgeError("overwrite would have no effect: it replaces the file at path. Leave it out.")
        has_results, outputs, opening = has_equations(self.model), self._named, self._opening
        if not has_results and (horizon, draws) != (None, None):
            raise JaxdsgeError("This page has the estimates only. Leave out horizon and draws.")
        is_usual = self._choice.is_default and all(each is None for each in (horizon, draws, include))
        horizon, draws = 12 if horizon is None else horizon, 1000 if draws is None else draws
        if include is None:
            results, digests = run_report.results_of(outputs, self.identity) if has_results else [], None
        else:
            include = [include] if isinstance(include, str | os.PathLike) else include
            results = run_report.opened(include)
            digests = list(map(result_digest, results))
            results = [run_report.marked(*pair, self.identity) for pair in zip(results, include, strict=True)]
        if not is_usual or opening.estimates_only or opening.has_options:
            choices = [horizon, draws, opening.estimates_only, digests, self.identity]
            outputs = outputs.holding(digest(str(choices), CONTENT_DIGITS))
        if path is None:
            outputs.require_room()
            path = outputs.path("report", "", "report", ".html")
        options = {"horizon": horizon, "draws": draws, "model": self.model, "results": results}
        return jd.write_report(path, estimate, self.data, **options)

    @property
    def _dsge(self) -> Model:
        if not has_equations(self.model):
            raise ModelError(f"This needs a DSGE model with its equations, which {self.model.name} is not.")
        return self.model

    @property
    def _label(self) -> str:
        assert self._header is not None
        codes = (f"{name}={code}" for name, code in sorted(self._header.codes.items()))
        return " ".join([self.model.name, self.model.subspec, *codes])

    @functools.cached_property
    def _named(self) -> Outputs:
        """With the codes of the data."""
        choice = self._choice
        if self._header is None:
            return self._outputs.with_codes(choice.codes(self.model))
        other = {**(choice.codes(self.model) if choice.names_main_file else {})}
        other |= {"start": choice.start, "end": choice.end}
        # These stand beside the estimation's own codes of data, so they take other names.
        return self._outputs.with_codes({f"with{name}": code for name, code in other.items()})

    def __repr__(self) -> str:
        found = "posterior" if self.posterior else "mode" if self.mode else "declared values"
        return f"Run({self.model.name}, {found}, in {self.path or self.folder})"


def _is_object(model: object, options: Mapping[str, Any]) -> bool:
    """Whether it is the model itself, and not its name."""
    if isinstance(model, str | os.PathLike):
        as_path(model)
        return False
    if not isinstance(model, Estimable):
        raise ModelError(f"Expected a model, or its name or file, not a {type(model).__name__}.")
    if options:
        raise ModelError(
            f"{next(iter(options))} is for a model that is given by name. Change the model itself, as with "
            "its with_ methods."
        )
    return True


def _model_of(path: Path, header: "Header", given: Any, options: Mapping[str, Any]) -> Estimable:
    if given is not None and _is_object(given, options):
        return given
    _require_dsge(path, header)
    source = model_source.rebuilt_source(path, header.source, header.model, given, options)
    # Before format 5, a .mod file lost its drift wherever it does in Dynare.
    return model_source.build_dsge_model(source | {"drops_drift": header.version < 5})


def _require_dsge(path: Path, header: "Header") -> None:
    if (kind := header.model["kind"]) != "Model":
        raise JaxdsgeError(
            f"{path} is an estimation of a {kind}, and this needs a DSGE model's. `jaxdsge report` and "
            f"`jaxdsge compare` take it; so does Run.open, alone or with the {kind} itself as its model."
        )


def require_dsge(run: Run) -> None:
    """Refuse a run from which no DSGE model's results can be had."""
    if run.path is not None and run._header is not None:
        _require_dsge(run.path, run._header)
    elif not has_equations(run.model):
        raise JaxdsgeError(
            f"{run._source['model']} gives a {type(run.model).__name__}, and this needs a DSGE model. "
            "`jaxdsge estimate` takes it."
        )


def is_of_dsge_model(path: PathLike) -> bool:
    from jaxdsge.store.runs import find_run, read_header

    return read_header(find_run(path)).model["kind"] == "Model"


def result_outputs(run: Run, codes: Codes) -> Outputs:
    """What names the files of a `Result` with these codes."""
    from jaxdsge.workflow.result_files import coded

    found = "posterior" if run.posterior else "mode" if run.mode else None
    return run._named.with_codes({"from": found, **coded(codes)})


def result_files(run: Run, result: "Result", command: str | None, codes: Codes) -> "ResultFiles":
    from jaxdsge.analysis.result import with_caveat
    from jaxdsge.workflow.result_files import ResultFiles, command_of, length_code

    command = command_of(result, command)
    if result.attrs["model"] != run.model.name:
        raise JaxdsgeError(
            f"This result is of {result.attrs['model']}, and the run is of {run.model.name}. Compute it from "
            "the run's model, or save it with jaxdsge.store.save_result."
        )
    if codes.get(
        "at"
    ):  # the mean of unconverged draws is a plain dict, which does not say where it came from
        result = with_caveat(result, run.posterior)
    outputs = result_outputs(run, {**codes, **length_code(result)})
    outputs.require_room()
    origin = {"run": run._named.run_name} | ({"run_id": run.identity} if run.identity else {})
    return ResultFiles(result, command, outputs, origin)


def estimated(
    run: Run, method: "Method", settings: Settings, resume: bool, overwrite: bool, *, as_flags: bool
) -> "Saved":
    """Run, resume or reopen the estimation. `as_flags` words its advice for the command line."""
    from jaxdsge.workflow.job import Saving
    from jaxdsge.workflow.user_folder import offer_user_files

    codes = run._codes_to_estimate
    job = method.job(run.model, run.data)
    offer_user_files(run.model, settings, job.search, as_flags=as_flags)
    return job.saved(Saving(settings, codes, run._source, resume, overwrite))
