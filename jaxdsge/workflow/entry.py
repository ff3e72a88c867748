"""The one call that estimates a model."""

import os
import warnings
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from jaxdsge.data import default_file, load_data
from jaxdsge.data.frequencies import is_several
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.estimation.density import require_free_parameters
from jaxdsge.estimation.mode import OptimiserChoice, Start
from jaxdsge.estimation.sampling import Update
from jaxdsge.inference import Mode, Posterior, Sampling
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Estimable
from jaxdsge.model.arguments import with_order
from jaxdsge.progress import silenced, working
from jaxdsge.store import Settings
from jaxdsge.store.paths import PathLike, as_path, codes_of, vintage_of
from jaxdsge.workflow.job import Job, Saving
from jaxdsge.workflow.supplied import Covariance, ModeSearch
from jaxdsge.workflow.user_folder import offer_user_files


@overload
def estimate(model: Estimable, data: Any = None, *, mode_only: Literal[True], **options: Any) -> Mode: ...
@overload
def estimate(
    model: Estimable, data: Any = None, *, mode_only: Literal[False] = False, **options: Any
) -> Posterior: ...
def estimate(
    model: Estimable,
    data: DataLike | PathLike = None,
    *,
    out: PathLike | Settings | None = None,
    key: Key = 0,
    sampling: Sampling | None = None,
    mode: Start | PathLike = None,
    hessian: Start | PathLike = None,
    start: Start | PathLike = None,
    starts: int | None = None,
    optimiser: OptimiserChoice = "bfgs",
    mode_only: bool = False,
    update: Update | PathLike | None = None,
    covariance: Covariance = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    order: int | None = None,
    **settings: Any,
) -> Posterior | Mode:
    """Check the data's units, find the mode, sample the posterior and, given `out`, save all as it goes.

    Args:
        model: a `Model`, or anything else that is `Estimable`.
        data: a `Data`, an array, a file or a DataFrame. By default it is the file in the input tree of `out`,
            or else the model's own.
        out: the root folder of the output tree, or a `Settings`. Without it nothing is written.
        key: a random key, such as `jax.random.key(0)`, or a seed.
        sampling: a `Sampling`, which holds the sampler's settings.
        mode, hessian: the mode and its Hessian, taken as they are with no search. Each is given as values, or
            as a file from jaxdsge, DSGE.jl or Dynare.
        start, starts, optimiser: where the search for the mode starts, how many searches there are, and by
            which method, as for `find_mode`. `start` may be such a file too.
        mode_only: take no draws, and return the `Mode`. Without priors it is the maximum of the likelihood.
        update: a saved run, or `(posterior, its_data)`, from which SMC starts.
        covariance: the covariance of the chains' proposal: a matrix, a posterior, a saved run or DSGE.jl's
            file.
        resume: continue the same run if it was cut short. The draws are those of an unbroken run.
        overwrite: replace a run of the same name. Otherwise the same finished run is opened, not repeated.
        progress: report each step on standard error.
        order: the order of the solution, 1 to 3; by default the model's own.
        **settings: changes to the fields of `Sampling`, such as method="mh" or draws=2000.

    Returns:
        A `Posterior`, or with `mode_only` a `Mode`.

    Example:
        `jd.estimate(model, out="save")` is a whole estimation, with its files. This one is cut short, and so
        warns that it has not converged.

        >>> model = jd.models.an_schorfheide()
        >>> posterior = jd.estimate(model, starts=1, method="mh", draws=100, warmup=100, progress=False)
        >>> posterior.log_posterior.shape
        (4, 100)
    """
    require_free_parameters(model)
    model = with_order(model, order)
    where = out if out is None or isinstance(out, Settings) else Settings(output_root=out)
    if where is None and (resume or overwrite):
        raise JaxdsgeError("resume and overwrite act on a saved run. Say where it is with out=.")
    data, codes = _read(model, data, where)
    search = ModeSearch.of(model, mode, hessian, start, starts, optimiser)
    job = Job.of(model, data, key, sampling, settings, search, update, progress, mode_only, covariance)
    with silenced(not progress), working("estimate"):
        if where is None:
            return job.in_memory()
        offer_user_files(model, where, search, as_flags=False)
        result = job.saved(Saving(where, codes, {}, resume, overwrite)).estimate
    for problem in result.problems if isinstance(result, Posterior) else ():
        warnings.warn(problem, JaxdsgeWarning, stacklevel=2)
    return result


def _read(
    model: Estimable, data: DataLike | PathLike, where: Settings | None
) -> tuple[DataLike, dict[str, str | None]]:
    """The data, and the codes that their file's name adds to the run's."""
    in_columns = bool(model.observables or model.dsge_model)
    path: Path | None
    if isinstance(data, str | os.PathLike):
        path, codes = as_path(data), {"vint": vintage_of(data)}
    elif data is None:
        path = where.data_file() if where else None
        codes = {**codes_of(path)} if path else {}
    else:
        is_table = isinstance(data, pd.DataFrame) or is_several(data)
        return load_data(data, model) if in_columns and is_table else data, {}
    return load_data(path or default_file(model), model) if in_columns else model.read_data(path), codes
