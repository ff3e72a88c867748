"""Which observations a model's likelihood explains, and whether its level means anything."""

import numpy as np

from jaxdsge.arrays import Array, step, xp
from jaxdsge.dynamics.density import checked_data
from jaxdsge.dynamics.kalman_likelihood import filter_problem
from jaxdsge.filters.diffuse import with_diffuse_phase
from jaxdsge.model import Data, DataLike, Estimable, Model
from jaxdsge.model.explained import Explained
from jaxdsge.model.filtering import is_perturbed
from jaxdsge.system.timeline import in_use


def explained_by(model: Estimable, data: DataLike, vector: np.ndarray) -> Explained | None:
    """`vector` holds any free parameters at which the model solves."""
    data = checked_data(model, data)
    if not isinstance(model, Model):
        return Explained.of(data, model.presample, filter="none", has_constant=False)
    kind = "inversion" if model.filtering.kind == "inversion" else "piecewise Kalman"
    has_constant = model.diffuse_start
    if has_constant and model.presample and not (is_perturbed(model) or model.has_latent_scales):
        has_constant = bool(
            _last_revelation(model.without_constraints, xp.asarray(vector), data) >= model.presample
        )
    used = in_use(model, data.start, len(data))
    return Explained.of(
        data, model.presample, used, filter=kind if model.constraints else "none", has_constant=has_constant
    )


@step()
def _last_revelation(model: Model, vector: Array, data: Data) -> Array:
    """The row of the data that pins down the last of the diffuse directions; -1 if there is none."""
    system, phase, y, *_ = filter_problem(model, vector, data)
    diffuse = with_diffuse_phase(system, phase, y).start.diffuse
    rows = xp.zeros(0) if diffuse is None else diffuse.revealed_at
    return xp.where(system.status == 0, xp.max(rows, where=xp.isfinite(rows), initial=-1), xp.inf)
