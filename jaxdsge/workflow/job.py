"""The steps of an estimation that is saved as it goes."""

import contextlib
import dataclasses
import pickle
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxdsge import estimation
from jaxdsge.data import check_units
from jaxdsge.errors import JaxdsgeError
from jaxdsge.estimation.density import require_free_parameters, target_of
from jaxdsge.estimation.sampling import chosen_sampling
from jaxdsge.report import write_figures, write_tables
from jaxdsge.samplers import Mode, Posterior, Sampling, is_main_process
from jaxdsge.samplers.devices import from_main_process
from jaxdsge.samplers.progress import progress_bar
from jaxdsge.samplers.settings import Unchosen
from jaxdsge.samplers.target import evaluate, seed_of
from jaxdsge.spec import Data, Estimable, Model
from jaxdsge.store import Settings, fingerprint, run_writer, runs
from jaxdsge.store.existing import saved_header, saved_method
from jaxdsge.store.modes import save_mode
from jaxdsge.store.paths import Outputs, digest
from jaxdsge.system.likelihood import checked_data
from jaxdsge.workflow.same_job import require_same_job
from jaxdsge.workflow.supplied import ModeSearch, earlier_run, label_of

T = TypeVar("T")
_SHORT_CODES = {
    "target_ess": "ess",
    "block_size": "block",
    "target_acceptance": "accept",
    "max_depth": "depth",
    "mutation_steps": "steps",
}


@dataclasses.dataclass(frozen=True)
class Job:
    """One estimation, checked and ready to run. On several hosts, every process makes the same calls."""

    model: Estimable
    data: Any
    key: Any
    sampling: Sampling
    search: ModeSearch
    update: tuple[Posterior, Any] | None
    progress: bool

    @classmethod
    def of(
        cls,
        model: Estimable,
        data: Any,
        key: Any,
        sampling: Sampling | None,
        changes: Mapping[str, Any],
        search: ModeSearch,
        update: Any,
        progress: bool,
    ) -> "Job":
        require_free_parameters(model)
        seed_of(key)
        if update is not None:
            update = earlier_run(update, model)
        sampling = chosen_sampling(sampling, changes, update)
        if update is not None and sampling.method != "smc":
            raise JaxdsgeError("Only SMC can update an earlier posterior. Leave the method out.")
        job = cls(model, checked_data(model, data), key, sampling, search, update, progress)
        require_same_job(model, job.data, {**dataclasses.asdict(sampling), **job.inputs()}, job.density)
        return job

    def say(self, text: str) -> None:
        if self.progress and is_main_process():
            print(text, file=sys.stderr, flush=True)

    def first_steps(self) -> Mode | None:
        if is_main_process() and self.model.dsge_model:
            self.say("Checking the units of the data")
            check_units(self.model, self.data)
        if self.sampling.method == "smc" and not self.search.inputs():
            return None
        self.say("Finding the mode and the Hessian" if self.search.mode is None else "Checking the mode")
        mode = self.search.run(self.model, self.data, self.key)
        self.say(f"The log posterior there is {mode.log_posterior:.4f}")
        return _on_main(lambda: mode)

    def inputs(self) -> dict[str, str]:
        """What decides the draws besides the model, the data and the sampler, where it is not the default."""
        seed = seed_of(self.key)
        whole = isinstance(self.key, int | np.integer)
        named = {"seed": str(self.key) if whole else digest(seed.tobytes())}
        found = {} if np.array_equal(seed, seed_of(0)) else named
        update = {} if self.update is None else {"update": label_of(self.update[0].log_posterior)}
        return {**found, **self.search.inputs(), **update}

    def placed(self, where: Settings, codes: Mapping[str, Any], overwrite: bool) -> tuple["Job", Outputs]:
        """This job with its method settled, and the names of its files.

        The name without a method is shared by NUTS and the default, so that a command finds the run that it
        saved when NUTS was the default. It belongs to whichever ran first.
        """
        changed = {
            _SHORT_CODES.get(field.name, field.name): f"{value:.12g}" if isinstance(value, float) else value
            for field in dataclasses.fields(Sampling)
            if (value := getattr(self.sampling, field.name)) != field.default and field.name != "method"
        }
        outputs = Outputs.of(where.output_root, self.model, {"vint": where.vintage, "tag": where.tag})
        plain = outputs.with_codes({**codes, **changed, **self.inputs()})
        method, unchosen = str(self.sampling.method), isinstance(self.sampling.method, Unchosen)
        coded = plain.with_codes({"method": method})
        held, has_own = _on_main(
            lambda: (saved_method(_posterior_path(plain)), _posterior_path(coded).exists())
        )
        if unchosen and held == "nuts" and not overwrite:
            method = held
        job = dataclasses.replace(self, sampling=dataclasses.replace(self.sampling, method=method))
        return job, plain if unchosen or (method == (held or "nuts") and not has_own) else coded

    def density(self, vector: np.ndarray) -> float:
        """The log posterior, by a program that the run compiles anyway if it takes gradients."""
        if self.sampling.method == "smc":
            return fingerprint.density_of(self.model, self.data)(vector)
        return evaluate(target_of(self.model, self.data), vector)[0]

    def differences(self, saved: runs.Header) -> list[str]:
        settings = {**dataclasses.asdict(self.sampling), **self.inputs()}
        found = fingerprint.setting_differences({**saved.sampling, **saved.inputs}, settings)
        found += fingerprint.declaration_differences(saved.model, self.model)
        found += fingerprint.data_differences(saved.data, self.data)
        return found or saved.model_differences(self.model, self.density)

    def saved(
        self, where: Settings, codes: Mapping[str, Any], source: dict[str, Any], resume: bool, overwrite: bool
    ) -> tuple[Posterior, Path]:
        """Run, resume or reopen the estimation, and return it with the name of its file."""
        if resume and overwrite:
            raise JaxdsgeError("A run can be resumed or overwritten, not both. Choose one.")
        if not isinstance(self.data, Data):
            raise JaxdsgeError("A saved run holds its data, so give them as jaxdsge.Data(values, names).")
        if where.save_matrices and not isinstance(self.model, Model):
            raise JaxdsgeError("Only a DSGE model has transition matrices to save. Leave that option out.")
        job, outputs = self.placed(where, codes, overwrite)
        return job._run(outputs, where, source, resume, overwrite)

    def _run(
        self, outputs: Outputs, where: Settings, source: dict[str, Any], resume: bool, overwrite: bool
    ) -> tuple[Posterior, Path]:
        path = _posterior_path(outputs)
        with contextlib.ExitStack() as stack:
            _on_main(lambda: stack.enter_context(run_writer.locked(path)))
            header = None if overwrite else _on_main(lambda: saved_header(path, resume, self.differences))
            if header is None:
                header = self._header(outputs, source)
                self._sample(path, header, outputs, afresh=True)
            elif header.finished:
                self.say("This run is already finished, so it is opened. To run it again, overwrite it.")
            else:
                self.say(f"Resuming {path}")
                self._sample(path, header, outputs, afresh=False)
            finished = dataclasses.replace(header, finished=True)
            arrays, info = _on_main(lambda: runs.read_draws(path, finished))
            posterior = runs.posterior_of(self.model, header, arrays, info)
            if is_main_process():
                self._describe(posterior, arrays["draws"], outputs, where)
        return posterior, path

    def _header(self, outputs: Outputs, source: dict[str, Any]) -> runs.Header:
        mode = self.first_steps()
        points = fingerprint.probe_points(self.model, None if mode is None else mode.vector)
        return runs.Header(
            model=fingerprint.declarations(self.model),
            sampling=dataclasses.asdict(self.sampling),
            inputs=self.inputs(),
            source=source,
            codes=dict(outputs.codes),
            data=self.data,
            mode=mode,
            probe_points=points,
            probe_values=np.array([self.density(point) for point in points]),
        )

    def _sample(self, path: Path, header: runs.Header, outputs: Outputs, *, afresh: bool) -> None:
        writer = run_writer.Writer(path, header)
        checkpoint = None if afresh else _on_main(writer.reopen)
        # This checks its arguments at once, before an earlier run is replaced.
        blocks = estimation.sample_blocks(
            self.key,
            self.model,
            self.data,
            self.sampling,
            mode=header.mode,
            checkpoint=checkpoint,
            update=self.update,
        )
        if afresh:
            _on_main(lambda: self._begin(writer, outputs))
        try:
            with progress_bar(self.sampling, self.progress) as show:
                for block in blocks:
                    _on_main(writer.add, block)
                    show(block)
            _on_main(writer.finish, self.model)
        except (KeyboardInterrupt, OSError):
            self.say(f"The finished blocks are kept. Run the same again with --resume to complete {path}")
            raise

    def _begin(self, writer: run_writer.Writer, outputs: Outputs) -> None:
        outputs.path("estimate", "raw", "matrices", ".h5").unlink(missing_ok=True)
        writer.begin()
        if writer.header.mode is not None:
            save_mode(outputs.path("estimate", "raw", "mode", ".h5"), writer.header.mode)

    def _describe(self, posterior: Posterior, draws: np.ndarray, outputs: Outputs, where: Settings) -> None:
        self.say("Writing tables and figures" if where.figures else "Writing tables")
        write_tables(posterior, outputs)
        if where.figures:
            write_figures(posterior, outputs)
        matrices = outputs.path("estimate", "raw", "matrices", ".h5")
        if where.save_matrices and isinstance(self.model, Model) and not matrices.exists():
            run_writer.save_matrices(matrices, self.model, draws)


def _posterior_path(outputs: Outputs) -> Path:
    return outputs.path("estimate", "raw", "posterior", ".h5")


def _on_main(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` in the main process alone, and give every process its result or its refusal."""
    if jax.process_count() == 1:
        return function(*arguments)
    message = b""
    if is_main_process():
        try:
            message = pickle.dumps((function(*arguments), None))
        except (JaxdsgeError, OSError) as error:
            message = pickle.dumps((None, error))
    # Sizes are rounded up to a power of two, since each one is compiled.
    size = 1 << int(from_main_process(np.asarray(len(message)))).bit_length()
    result, refusal = pickle.loads(
        from_main_process(np.frombuffer(message.ljust(size), np.uint8)).astype(np.uint8).tobytes()
    )
    if refusal is not None:
        raise refusal
    return result
