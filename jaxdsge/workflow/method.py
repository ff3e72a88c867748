"""How to estimate, before it is said what: a grid of DSGE-VARs makes a job of it at each weight."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxdsge.estimation.mode import OptimiserChoice, Start
from jaxdsge.estimation.sampling import Update
from jaxdsge.inference import Sampling
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Estimable
from jaxdsge.store.paths import PathLike
from jaxdsge.workflow.job import Job
from jaxdsge.workflow.supplied import Covariance, ModeSearch


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """The arguments of `estimate` that concern neither the model, the data nor the files."""

    settings: Mapping[str, Any]  # changes to `sampling`
    key: Key = 0
    sampling: Sampling | None = None
    mode: Start | PathLike = None
    hessian: Start | PathLike = None
    start: Start | PathLike = None
    starts: int | None = None
    optimiser: OptimiserChoice = "bfgs"
    mode_only: bool = False
    update: Update | PathLike | None = None
    covariance: Covariance = None
    progress: bool = True

    @classmethod
    def of(cls, **options: Any) -> "Method":
        names = [field.name for field in dataclasses.fields(cls)[1:]]
        own = {name: options.pop(name) for name in names if name in options}
        return cls(options, **own)

    def job(self, model: Estimable, data: DataLike) -> Job:
        return Job.of(
            model,
            data,
            self.key,
            self.sampling,
            self.settings,
            ModeSearch.of(model, self.mode, self.hessian, self.start, self.starts, self.optimiser),
            self.update,
            self.progress,
            self.mode_only,
            self.covariance,
        )
