"""The one call that estimates a model."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from jaxdsge import estimation
from jaxdsge.data import default_file, load_data
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.estimation.density import require_free_parameters
from jaxdsge.samplers import Posterior, Sampling
from jaxdsge.spec import Estimable
from jaxdsge.store import Settings
from jaxdsge.store.paths import PathLike, vintage_of
from jaxdsge.workflow.job import Job
from jaxdsge.workflow.supplied import ModeSearch


def estimate(
    model: Estimable,
    data: Any = None,
    *,
    out: PathLike | Settings | None = None,
    key: Any = 0,
    sampling: Sampling | None = None,
    mode: Any = None,
    hessian: Any = None,
    start: Any = None,
    starts: int = 1,
    optimiser: Any = "bfgs",
    update: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Posterior:
    """Check the data's units, find the mode, sample the posterior and, given `out`, save all as it goes.

    Args:
        data: `Data`, an array, a file or a DataFrame; by default the input tree's, else the model's own.
        out: the root of the output tree, or `Settings`. Without it nothing is written.
        sampling, settings: a `Sampling`, and changes to it such as method="mh" or draws=2000.
        mode, hessian: taken as they are, with no search; values, or files of ours, DSGE.jl's or Dynare's.
        start, starts, optimiser: as for `find_mode`; `start` may be such a file too.
        update: a saved run, or (posterior, its data), from which SMC starts.
        resume: continue the same run if it was cut short. The draws are those of an unbroken run.
        overwrite: replace a run of the same name. Otherwise the same finished run is opened, not repeated.
    """
    require_free_parameters(model)
    where = out if out is None or isinstance(out, Settings) else Settings(output_root=out)
    if data is None:
        data = (where and where.data_file()) or default_file(model)
    codes = {"vint": vintage_of(data)} if isinstance(data, str | Path) else {}
    if isinstance(data, str | Path) or (model.observables and isinstance(data, pd.DataFrame)):
        data = load_data(data, model)
    search = ModeSearch.of(model, mode, hessian, start, starts, optimiser)
    job = Job.of(model, data, key, sampling, settings, search, update, progress)
    if where is not None:
        posterior = job.saved(where, codes, {}, resume, overwrite)[0]
    elif resume or overwrite:
        raise JaxdsgeError("resume and overwrite act on a saved run. Say where it is with out=.")
    else:
        options: dict[str, Any] = {"mode": job.first_steps(), "update": job.update, "progress": progress}
        return estimation.sample(key, model, job.data, sampling=job.sampling, **options)
    for problem in posterior.problems:
        warnings.warn(problem, JaxdsgeWarning, stacklevel=2)
    return posterior
