"""The steps of an estimation that is saved as it goes."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxdsge import estimation
from jaxdsge.data import check_units
from jaxdsge.errors import JaxdsgeError
from jaxdsge.estimation.density import require_computable, require_free_parameters
from jaxdsge.estimation.latent_scales.gibbs import check_sampling
from jaxdsge.estimation.sampling import Update, chosen_sampling
from jaxdsge.inference import Mode, Posterior, Sampling, is_main_process
from jaxdsge.inference.density.target import seed_of
from jaxdsge.inference.parallel.devices import from_every_process, process_count
from jaxdsge.inference.progress import progress_bar
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Estimable
from jaxdsge.model.arguments import has_equations
from jaxdsge.model.combinations import MODE
from jaxdsge.report import write_figures, write_mode_check, write_mode_tables, write_tables
from jaxdsge.report.clearing import remove_tables_and_figures
from jaxdsge.requests.file_options import requests_of
from jaxdsge.store import Settings, equations, fingerprint, legacy, run_writer, runs, sources
from jaxdsge.store.datasets import data_digest
from jaxdsge.store.existing import saved_header
from jaxdsge.store.modes import save_mode
from jaxdsge.store.paths import Codes, Outputs, PathLike, digest
from jaxdsge.workflow.same_job import require_same_job
from jaxdsge.workflow.supplied import Covariance, ModeSearch, earlier_run, label_of, proposal_covariance

T = TypeVar("T")
_SHORT_CODES = {
    "target_ess": "ess",
    "block_size": "block",
    "target_acceptance": "accept",
    "max_depth": "depth",
    "mutation_steps": "steps",
}


@dataclasses.dataclass(frozen=True)
class Saving:
    """Where a job is saved, and what to do about a run that is already there."""

    settings: Settings
    codes: Codes
    source: dict[str, Any]  # how the command line made the model
    resume: bool
    overwrite: bool


class Saved(NamedTuple):
    estimate: Posterior | Mode
    path: Path
    outputs: Outputs
    header: runs.Header


@dataclasses.dataclass(frozen=True)
class Job:
    """One estimation, checked and ready to run. On several hosts, every process makes the same calls."""

    model: Estimable
    data: DataLike
    key: Key
    sampling: Sampling | None  # None stops at the mode
    search: ModeSearch
    update: Update | None
    progress: bool
    first_of_grid: bool = True  # later ones share its data, and may be yet to start when it is resumed
    covariance: np.ndarray | None = None  # of the chains' proposal

    @classmethod
    def of(
        cls,
        model: Estimable,
        data: DataLike,
        key: Key,
        sampling: Sampling | None,
        changes: Mapping[str, Any],
        search: ModeSearch,
        update: Update | PathLike | None,
        progress: bool,
        mode_only: bool = False,
        covariance: Covariance = None,
    ) -> "Job":
        require_free_parameters(model)
        data = model.checked_data(data)
        others = {"sampling": sampling, "update": update, "covariance": covariance}
        given = [*changes, *(name for name, value in others.items() if value is not None)]
        if mode_only and given:
            raise JaxdsgeError(f"{given[0]} needs a sampler, but this run stops at the mode. Leave one out.")
        earlier = None if update is None else earlier_run(update, model)
        sampling = None if mode_only else chosen_sampling(model, sampling, changes, earlier)
        if sampling is None:
            require_computable(model, MODE)
        elif model.posterior_density.nature.has_latent_scales:
            check_sampling(model, data, sampling, bool(search.inputs()), update, covariance)
        job = cls(
            model,
            data,
            key,
            sampling,
            search,
            earlier,
            progress,
            covariance=proposal_covariance(model, covariance),
        )
        if earlier is not None and job.method != "smc":
            raise JaxdsgeError("Only SMC can update an earlier posterior. Leave the method out.")
        require_same_job(model, data, {**job.settings, **job.inputs()}, job.density)
        return job

    @property
    def method(self) -> str | None:
        return None if self.sampling is None else self.sampling.value("method")

    @property
    def settings(self) -> dict[str, Any]:
        return {} if self.sampling is None else {**dataclasses.asdict(self.sampling), "method": self.method}

    @property
    def has_mode(self) -> bool:
        if self.model.posterior_density.nature.has_latent_scales:
            return False
        return self.method != "smc" or any(label != ("starts", "1") for label in self.search.inputs().items())

    def say(self, text: str) -> None:
        if self.progress and is_main_process():
            print(text, file=sys.stderr, flush=True)

    def inputs(self) -> dict[str, str]:
        """What decides the draws besides the model, the data and the sampler, where it is not the default."""
        seed = seed_of(self.key)
        whole = isinstance(self.key, int | np.integer)
        named = {"seed": str(self.key) if whole else digest(seed.tobytes())}
        found = {} if np.array_equal(seed, seed_of(0)) else named
        update = {} if self.update is None else {"update": label_of(self.update[0].log_posterior)}
        proposal = {} if self.covariance is None else {"cov": label_of(self.covariance)}
        if self.has_mode and (kept := self.search.kept_mode(self.model)) is not None:
            found["mode"] = label_of(kept)
        return {**found, **self.search.inputs(), **update, **proposal}

    def density(self, vector: np.ndarray) -> float:
        return fingerprint.density_of(self.model, self.data)(vector)

    def differences(self, saved: runs.Header) -> list[str]:
        settings = {**self.settings, **self.inputs()}
        found = fingerprint.setting_differences({**saved.sampling, **saved.inputs}, settings)
        found += saved.declaration_differences(self.model)
        found += fingerprint.data_differences(saved.data, self.data)
        return found or saved.equation_differences(self.model, self.data) + saved.edits(self.model)

    def in_memory(self) -> Posterior | Mode:
        mode = self._first_steps()
        if self.sampling is None:
            assert mode is not None
            return mode
        return estimation.sample(
            self.key,
            self.model,
            self.data,
            mode=mode,
            sampling=self.sampling,
            update=self.update,
            covariance=self.covariance,
            progress=self.progress,
        )

    def saved(self, saving: Saving) -> Saved:
        """Run, resume or reopen the estimation."""
        if saving.resume and saving.overwrite:
            raise JaxdsgeError("A run can be resumed or overwritten, not both. Choose one.")
        if saving.settings.save_matrices and not (has_equations(self.model) and self.sampling):
            raise JaxdsgeError("Only a DSGE model's draws have matrices to save. Leave that option out.")
        if saving.settings.mode_check:
            require_computable(self.model, MODE)
        if saving.settings.mode_check and not self.has_mode:
            raise JaxdsgeError("SMC finds no mode to check. Check it in a run of its own, with --mode-only.")
        data_digest(self.data)  # refuses data that a file cannot hold
        job, outputs = self._placed(saving)
        if self.search.starts == 1:
            unnamed = dataclasses.replace(self, search=dataclasses.replace(self.search, starts=None))
            names = (earlier := unnamed._placed(saving))[1]
            if not saving.overwrite and _on_main(legacy.searched_once, unnamed._path(names)):
                job, outputs = earlier
        return job._run(outputs, saving)

    def _placed(self, saving: Saving) -> tuple["Job", Outputs]:
        """This job with its method settled, and the names of its files."""
        where = saving.settings
        codes = {"vint": where.vintage, "tag": where.tag}
        outputs = Outputs.of(where.output_root, self.model, codes).with_codes(saving.codes)
        if (sampling := self.sampling) is None:
            return self, outputs.with_codes({"draws": 0, **self.inputs()})
        changed = {
            _SHORT_CODES.get(field.name, field.name): f"{value:.12g}" if isinstance(value, float) else value
            for field in dataclasses.fields(Sampling)
            if (value := self.settings[field.name]) != field.default and field.name != "method"
        }
        plain = outputs.with_codes({**changed, **self.inputs()})
        method, outputs = _on_main(legacy.method_and_names, sampling.method, plain, saving.overwrite)
        return dataclasses.replace(self, sampling=dataclasses.replace(sampling, method=method)), outputs

    def _path(self, outputs: Outputs) -> Path:
        return outputs.posterior_file if self.sampling else outputs.mode_file

    def _run(self, outputs: Outputs, saving: Saving) -> Saved:
        path = self._path(outputs)
        with contextlib.ExitStack() as stack:
            _on_main(lambda: stack.enter_context(run_writer.locked(path)))
            resume = saving.resume and (self.first_of_grid or _on_main(path.exists))
            found = None if saving.overwrite else _on_main(saved_header, path, resume, self.differences)
            if found is None:
                header = self._header(outputs, sources.stored(saving.source, path))
            elif found.finished:
                header = found
                self.say("This run is already finished, so it is opened. To run it again, overwrite it.")
            else:
                # The finished file is of today's format, and so records all that an older one left out.
                header = dataclasses.replace(
                    found,
                    model=fingerprint.declarations(self.model),
                    data=self.data,
                    equations=self._equations(found.probe_points),
                )
                self.say(f"Resuming {path}")
            if found is None:
                _on_main(remove_tables_and_figures, outputs)
            if header.mode is not None:
                _on_main(self._check_mode, header.mode, outputs, saving.settings)
            estimate: Posterior | Mode
            if self.sampling is None:
                assert header.mode is not None
                estimate = header.mode.with_derived(self.model)
                if found is None:
                    _on_main(run_writer.save_header, path, dataclasses.replace(header, finished=True))
                _on_main(write_mode_tables, self.model, estimate, outputs)
            else:
                if not header.finished:
                    header = self._sample(self.sampling, header, outputs, afresh=found is None)
                arrays, info = _on_main(runs.read_draws, path, dataclasses.replace(header, finished=True))
                estimate = runs.posterior_of(self.model, header, arrays, info)
                if is_main_process():
                    self._describe(estimate, arrays["draws"], outputs, saving.settings)
        return Saved(estimate, path, outputs, header)

    def _first_steps(self) -> Mode | None:
        if words := self.model.posterior_density.description:
            self.say(words)
        if is_main_process() and self.first_of_grid and self.model.dsge_model:
            self.say("Checking the units of the data")
            check_units(self.model, self.data)
        if self.model.posterior_density.nature.has_latent_scales:
            self.say("Finding a start for the parameters and the scales")
        if not self.has_mode:
            return None
        self.say("Finding the mode and the Hessian" if self.search.mode is None else "Checking the mode")
        mode = self.search.run(self.model, self.data, self.key, self.progress)
        name = "likelihood" if mode.is_maximum_likelihood else "posterior"
        self.say(f"The log {name} there is {mode.log_posterior:.4f}")
        return _on_main(lambda: mode)

    def _header(self, outputs: Outputs, source: dict[str, Any]) -> runs.Header:
        mode = self._first_steps()
        points = fingerprint.probe_points(self.model, None if mode is None else mode.vector)
        return runs.Header(
            model=fingerprint.declarations(self.model),
            sampling=self.settings,
            inputs=self.inputs(),
            source=source,
            codes=dict(outputs.codes),
            data=self.data,
            mode=mode,
            probe_points=points,
            probe_values=np.array([self.density(point) for point in points]),
            equations=self._equations(points),
            explained=self.model.posterior_density.explained(self.data, points[-1]),
        )

    def _equations(self, points: np.ndarray) -> equations.Record:
        """Beside the mode, where every derived value exists but no coefficient rests on a bound of zero."""
        return equations.record_of(self.model, points[2] + 0.001 * (points[1] - points[2]))

    def _check_mode(self, mode: Mode, outputs: Outputs, where: Settings) -> None:
        if where.mode_check or (requests_of(self.model).estimation.mode_check and where.figures):
            self.say(f"Slices through the mode: {write_mode_check(self.model, mode, self.data, outputs)}")

    def _sample(
        self, sampling: Sampling, header: runs.Header, outputs: Outputs, *, afresh: bool
    ) -> runs.Header:
        writer = run_writer.Writer(path := outputs.posterior_file, header)
        checkpoint = None if afresh else _on_main(writer.reopen)
        # This checks its arguments at once, before an earlier run is replaced.
        blocks = estimation.sample_blocks(
            self.key,
            self.model,
            self.data,
            sampling,
            mode=header.mode,
            checkpoint=checkpoint,
            update=self.update,
            covariance=self.covariance,
        )
        if afresh:
            _on_main(self._begin, writer, outputs)
        try:
            with progress_bar(sampling, [p.name for p in self.model.free_parameters], self.progress) as show:
                for block in blocks:
                    _on_main(writer.add, block)
                    show(block)
            _on_main(self._finish, writer, outputs)
        except (KeyboardInterrupt, OSError):
            self.say(f"The finished blocks are kept. Run the same again with --resume to complete {path}")
            raise
        return _on_main(lambda: writer.header)

    def _begin(self, writer: run_writer.Writer, outputs: Outputs) -> None:
        outputs.path("estimate", "raw", "matrices", ".h5").unlink(missing_ok=True)
        writer.begin()
        if writer.header.mode is not None:
            save_mode(outputs.mode_file, writer.header.mode)

    def _finish(self, writer: run_writer.Writer, outputs: Outputs) -> None:
        # The warm-up may have corrected the mode, and a resumed run's model may have other labels.
        mode = writer.header.mode and writer.header.mode.with_derived(self.model)
        derived = runs.derived_of_blocks(self.model, writer.path, writer.count)
        writer.header = dataclasses.replace(writer.header, mode=mode, derived=derived)
        if mode is not None:
            save_mode(outputs.mode_file, mode)
        writer.finish(self.model)

    def _describe(self, posterior: Posterior, draws: np.ndarray, outputs: Outputs, where: Settings) -> None:
        self.say("Writing tables and figures" if where.figures else "Writing tables")
        write_tables(posterior, outputs)
        if where.figures:
            write_figures(posterior, outputs)
        matrices = outputs.path("estimate", "raw", "matrices", ".h5")
        if where.save_matrices and has_equations(self.model) and not matrices.exists():
            run_writer.save_matrices(matrices, self.model, draws)


def _on_main(function: Callable[..., T], *arguments: object) -> T:
    """Call `function` in the main process alone, and give every process its result or its refusal."""
    if process_count() == 1:
        return function(*arguments)
    outcome: tuple[Any, Exception | None] = None, None
    if is_main_process():
        try:
            outcome = function(*arguments), None
        except (JaxdsgeError, OSError) as error:
            outcome = None, error
    result, refusal = from_every_process(outcome)[0]
    if refusal is not None:
        raise refusal
    return result
