"""Parameter values in any of their forms: a dict, a `Mode` or a `Posterior`."""

import numpy as np

from jaxdsge.errors import ModelError
from jaxdsge.inference.optimise.mode import Mode
from jaxdsge.inference.posterior.mapped import copied
from jaxdsge.inference.posterior.posterior import Posterior
from jaxdsge.model import Estimable, Params

Estimate = Params | Mode | Posterior


def params_of(point: Params | Mode) -> Params:
    return point.params if isinstance(point, Mode) else point


def evenly_spaced(posterior: Posterior, most: int) -> np.ndarray:
    """Positions among all chains' draws."""
    total = np.size(next(iter(posterior.draws.values())))
    return np.linspace(0, total - 1, min(most, total)).round().astype(int)


def parameter_rows(model: Estimable, estimate: Estimate, most: int) -> np.ndarray:
    """(draw, free parameter): one row of `params` or a `Mode`, or evenly spaced draws of a `Posterior`."""
    if not isinstance(estimate, Posterior):
        return np.asarray(model.to_vector(params_of(estimate)))[None]
    names = [parameter.name for parameter in model.free_parameters]
    if different := sorted(estimate.draws.keys() ^ set(names)):
        raise ModelError(
            f"The posterior and the model do not have the same free parameters: {', '.join(different)}. "
            "Pass the model that was estimated."
        )
    chosen = evenly_spaced(estimate, most)
    return np.column_stack([copied(estimate.draws[name]).ravel()[chosen] for name in names])
