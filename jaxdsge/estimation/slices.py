"""The log posterior along each parameter through the mode."""

import numpy as np

from jaxdsge.estimation.density import target_of
from jaxdsge.estimation.mode import in_model_order
from jaxdsge.inference import Mode
from jaxdsge.inference.density.target import evaluate
from jaxdsge.inference.optimise.curvature import repaired_inverse
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DataLike, Estimable

_REACH, _POINTS = 3.0, 30


def mode_slice(model: Estimable, mode: Mode, data: DataLike, name: str) -> pd.DataFrame:
    """The log posterior, and one parameter's log prior, as it moves and the others stay.

    The slice reaches three standard deviations to either side, within the bounds. It runs the program
    that the mode search compiled.
    """
    target, mode, parameter = target_of(model, data), in_model_order(model, mode), model.parameter(name)
    index, centre = target.names.index(name), mode.params[name]
    reach = _REACH * np.sqrt(repaired_inverse(mode.hessian)[index, index])
    # On a bound itself there is often no density, which would be mistaken for a failure of the model.
    left, right = np.clip([-reach, reach], *(0.999 * (np.array(parameter.support) - centre)))
    values = np.union1d(centre + np.linspace(left, right, _POINTS), [centre])
    vectors = np.tile(mode.vector, (len(values), 1))
    vectors[:, index] = values
    columns = {
        "log_posterior": [evaluate(target, vector)[0] for vector in vectors],
        "log_prior": np.asarray(parameter.prior.log_density(values)) if parameter.prior else 0.0,
    }
    return pd.DataFrame(columns, pd.Index(values, name=name))
