"""A DSGE-VAR that is saved as it goes: a run at each weight, and the results at the best."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxdsge.arrays import random
from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference import Mode, Posterior
from jaxdsge.labelled import made_from
from jaxdsge.model import Data
from jaxdsge.model.priors import Uniform
from jaxdsge.var import DSGEVAR, posterior
from jaxdsge.var.draws import checked_responses
from jaxdsge.var.matrices import checked_attempts
from jaxdsge.var.profile import WeightProfile, profile_of
from jaxdsge.var.results import Forecast, Responses
from jaxdsge.workflow.dataset_files import write_all, write_dataset
from jaxdsge.workflow.job import Saved, Saving
from jaxdsge.workflow.method import Method


def with_free_weight(var: DSGEVAR, data: Data, upper: float) -> DSGEVAR:
    """The weight is uniform from its lower bound to `upper`."""
    if not (lowest := var.lowest_weight(data)) < upper < math.inf:
        raise JaxdsgeError(f"--estimate-weight must be finite and above lambda's lower bound, {lowest:.4g}.")
    return var.replace(weight=Uniform(lowest, upper))


def saved_grid(
    var: DSGEVAR, data: Data, weights: Sequence[float], method: Method, saving: Saving
) -> tuple[WeightProfile, dict[DSGEVAR, Saved]]:
    """Each weight is a saved run of its own, so a resumed or a longer grid repeats none."""
    runs: dict[DSGEVAR, Saved] = {}

    def estimate(each: DSGEVAR) -> Posterior | Mode:
        job = dataclasses.replace(method.job(each, data), first_of_grid=not runs)
        job.say(f"At weight {each.weight:g}")
        runs[each] = job.saved(saving)
        return runs[each].estimate

    return profile_of(var, weights, estimate), runs


@dataclasses.dataclass(frozen=True, kw_only=True)
class VARResults:
    """What is to follow from the estimate."""

    seed: int
    draws: int
    stationary: bool
    max_attempts: int
    horizon: int
    identifications: Sequence[str]
    target: str | None  # of max share
    figures: bool

    def check(self, var: DSGEVAR) -> None:
        """Refuse now what would fail after the estimation."""
        for each in self.identifications:
            checked_responses(var, self.draws, self.horizon, each, self._target(each))
        checked_attempts(self.stationary, self.max_attempts)

    def written(
        self, var: DSGEVAR, data: Data, saved: Saved
    ) -> Iterator[tuple[Forecast | Responses | None, list[Path]]]:
        """The files of the estimates, then the forecast and each scheme's responses with their files."""
        estimate, outputs = saved.estimate, saved.outputs
        table = estimate.summary() if isinstance(estimate, Posterior) else estimate.to_pandas()
        dataset = estimate.to_xarray() if isinstance(estimate, Posterior) else table.to_xarray()
        yield None, write_all(outputs, "var", "parameters", made_from(dataset, estimate), table)

        _, draw_key, forecast_key = random.split(random.key(self.seed), 3)
        draws = posterior(
            draw_key,
            var,
            estimate,
            data,
            draws=self.draws,
            stationary=self.stationary,
            max_attempts=self.max_attempts,
        )
        outputs = outputs.with_codes({"stationary": self.max_attempts if self.stationary else None})
        yield None, write_dataset(outputs, draws, figures=self.figures)

        forecast = draws.forecast(forecast_key, self.horizon)
        yield forecast, write_dataset(outputs, forecast, figures=self.figures)
        outputs = outputs.with_codes({"target": self.target})
        for each in self.identifications:
            responses = draws.impulse_responses(self.horizon, each, target=self._target(each))
            yield responses, write_dataset(outputs, responses, figures=self.figures)

    def _target(self, identification: str) -> str | None:
        return self.target if identification == "max_share" else None
