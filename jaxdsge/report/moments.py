"""Prior and posterior moments side by side."""

import math

import numpy as np
import pandas as pd

from jaxdsge.errors import JaxdsgeError
from jaxdsge.samplers import Posterior
from jaxdsge.samplers.mapped import copied


def moment_table(posterior: Posterior, probability: float = 0.9, *, fixed: bool = True) -> pd.DataFrame:
    """Each parameter's prior family, mean and s.d., and its posterior mode, mean, s.d. and band.

    As in DSGE.jl, values are unscaled and the band is the shortest that holds the share `probability` of
    the draws. A fixed parameter shows its value; `fixed=False` leaves those out.
    """
    if not isinstance(posterior, Posterior):
        raise JaxdsgeError(f"Expected a Posterior, not a {type(posterior).__name__}. Try load_posterior.")
    if not 0 < probability < 1:
        raise JaxdsgeError(f"probability must lie between 0 and 1, such as 0.9, not {probability!r}.")
    rows = {}
    for p in posterior.model.parameters if fixed else posterior.model.free_parameters:
        if p.fixed:
            rows[p.name] = ("-", p.value, 0.0, p.value, p.value, 0.0, p.value, p.value)
            continue
        draws = copied(posterior.draws[p.name]).ravel()
        draws.sort()
        prior = (p.prior.code, *p.prior.moments) if p.prior else ("", math.nan, math.nan)
        mode = posterior.mode.params[p.name] if posterior.mode else math.nan
        spread = draws.std(ddof=min(len(draws) - 1, 1))
        rows[p.name] = (*prior, mode, draws.mean(), spread, *shortest_band(draws, probability))
    columns = ["prior", "prior_mean", "prior_sd", "mode", "mean", "sd", "lower", "upper"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="parameter"), columns)


def shortest_band(ordered: np.ndarray, probability: float) -> tuple[float, float]:
    held = max(round(probability * len(ordered)), 1)
    first = int(np.argmin(ordered[held - 1 :] - ordered[: len(ordered) - held + 1]))
    return ordered[first], ordered[first + held - 1]
