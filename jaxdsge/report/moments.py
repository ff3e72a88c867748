"""Prior and posterior moments side by side."""

import math

import numpy as np
import pandas as pd

from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference import Posterior
from jaxdsge.inference.posterior.mapped import copied
from jaxdsge.labelled import made_from

DERIVED = "derived"  # stands for the prior family of a derived value


def moment_table(
    posterior: Posterior, probability: float = 0.9, *, fixed: bool = True, derived: bool = True
) -> pd.DataFrame:
    """Tabulate each parameter's prior beside its posterior. As in DSGE.jl, values are unscaled.

    Args:
        posterior: a `Posterior`.
        probability: the share of the draws in the band, which is the shortest that holds so many.
        fixed: whether to list the fixed parameters, each with its value.
        derived: whether to list the model's `derived_values`. They come last, with "derived" as their
            `prior`.

    Returns:
        A DataFrame with the columns `prior` (the family), `prior_mean`, `prior_sd`, `mode`, `mean`, `sd`,
        `lower` and `upper`.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> posterior = jd.estimate(model, data, method="mh", draws=200, warmup=200, starts=1)  # a trial run
        >>> jd.moment_table(posterior).loc[["tau", "psi_1"], ["prior", "prior_mean", "mode"]].round(1)
                  prior  prior_mean  mode
        parameter
        tau           G         2.0   3.0
        psi_1         G         1.5   1.3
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
        prior = (p.prior.code, *p.prior.moments) if p.prior else ("", math.nan, math.nan)
        mode = posterior.mode.params[p.name] if posterior.mode else math.nan
        rows[p.name] = (*prior, mode, *_moments(posterior.draws[p.name], probability))
    if derived and posterior.derived:
        at_mode = posterior.mode.with_derived(posterior.model).derived if posterior.mode else {}
        for label, draws in zip(posterior.derived_values, posterior.derived.values(), strict=True):
            mode = at_mode[label][0] if label in at_mode else math.nan
            rows[label.name] = (DERIVED, math.nan, math.nan, mode, *_moments(draws, probability))
    columns = ["prior", "prior_mean", "prior_sd", "mode", "mean", "sd", "lower", "upper"]
    return made_from(pd.DataFrame(rows.values(), pd.Index(list(rows), name="parameter"), columns), posterior)


def _moments(draws: np.ndarray, probability: float) -> tuple[float, float, float, float]:
    ordered = copied(draws).ravel()
    ordered.sort()
    if np.isnan(ordered[-1]):
        return math.nan, math.nan, math.nan, math.nan
    return ordered.mean(), ordered.std(ddof=min(len(ordered) - 1, 1)), *shortest_band(ordered, probability)


def shortest_band(ordered: np.ndarray, probability: float) -> tuple[float, float]:
    held = max(round(probability * len(ordered)), 1)
    first = int(np.argmin(ordered[held - 1 :] - ordered[: len(ordered) - held + 1]))
    return ordered[first], ordered[first + held - 1]
