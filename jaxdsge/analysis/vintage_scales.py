"""An estimate holds random scales for the periods of its own sample. Here they serve another vintage."""

from typing import NamedTuple

import numpy as np

from jaxdsge.analysis.draws import has_scales_for
from jaxdsge.arrays import Array, xp
from jaxdsge.errors import DataError
from jaxdsge.inference import Estimate, Posterior
from jaxdsge.inference.posterior.estimates import params_of
from jaxdsge.model import Data, Model
from jaxdsge.model.random_scales import log_paths


class Estimated(NamedTuple):
    """An estimate, and the data that its scales are for. Those begin in this row of today's data."""

    model: Model
    estimate: Estimate
    data: Data
    offset: int

    def or_on(self, data: Data, offset: int) -> "Estimated":
        """With these other data, if its scales are not for its own."""
        if not self.model.has_latent_scales or has_scales_for(self.model, self.estimate, self.data):
            return self
        other = self._replace(data=data, offset=offset)
        return other if has_scales_for(self.model, self.estimate, data) else self

    def vector_for(self, vector: Array, sample: "Estimated") -> Array:
        """One of its vectors, with the scales of that `sample`. Those it lacks are the mean there."""
        model, own, wanted = self.model, self._periods, sample._periods
        if not model.has_latent_scales or own == wanted:
            return vector
        count, positions = len(model.free_parameters), np.array(wanted) - own.start
        has = (positions >= 0) & (positions < len(own))
        if not has.all() and sample.estimate is self.estimate:
            dates = sample.data.dates
            raise DataError(
                f"No estimate has random scales for all the periods {dates[model.presample]} to {dates[-1]}. "
                "Give the estimate from those data as old_params, or let both vintages start together."
            )
        logs = vector[count:].reshape(len(model.path_names), -1)[:, positions * has]
        if not has.all():
            logs = xp.where(has, logs, sample._mean_logs())
        return xp.concatenate([vector[:count], logs.ravel()])

    @property
    def _periods(self) -> range:
        return range(self.offset + self.model.presample, self.offset + len(self.data))

    def _mean_logs(self) -> Array:
        point = self.estimate.mean() if isinstance(self.estimate, Posterior) else params_of(self.estimate)
        return log_paths(self.model, point, len(self._periods))
