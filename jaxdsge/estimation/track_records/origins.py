"""A model estimated anew on one window of data after another, each time from where the last one ended."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxdsge.errors import JaxdsgeWarning, ModelError
from jaxdsge.estimation.density import target_of
from jaxdsge.estimation.mode import require_finite, vector_of
from jaxdsge.estimation.sampling import sample
from jaxdsge.inference.density.target import seed_of
from jaxdsge.inference.optimise.climbing import Optimiser
from jaxdsge.inference.optimise.peaks import NEGLIGIBLE, is_same_peak
from jaxdsge.inference.optimise.search import search_mode
from jaxdsge.inference.parallel.threads import on_all_hosts
from jaxdsge.inference.posterior.estimates import parameter_rows
from jaxdsge.model import Data, Model

_WIDE_EVERY = 20  # origins
_FOLLOWED = 3  # peaks


Found = tuple[np.ndarray, bool]  # (draw, parameter), and whether the run converged


def modes(model: Model, windows: Sequence[Data], key: int) -> Iterator[Found]:
    """(1, parameter) for each window. Peaks move and swap places, so the highest few are all followed."""
    peaks: list[tuple[np.ndarray, np.ndarray | None]] = [(vector_of(model, None), None)]
    for number, window in enumerate(windows):
        target = target_of(model, window)
        optimiser = Optimiser.of(target, peaks[0][0])
        ends = on_all_hosts(lambda peak: optimiser.maximise(*peak), peaks)  # noqa: B023
        found = [(end.log_posterior, end.vector, peak[1]) for end, peak in zip(ends, peaks, strict=True)]
        if not number % _WIDE_EVERY:
            start = max(found, key=lambda each: each[0])[1]
            require_finite(model, target, start, f"the start, on the data to {window.dates[-1]}")
            mode = search_mode(optimiser, start, None, seed_of(key + number), probing=False)
            found = [(p.log_posterior, p.vector, p.factor @ p.factor.T) for p in mode.peaks] + found
        found.sort(key=lambda each: -round(each[0], 3))
        if not np.isfinite(found[0][0]):
            raise ModelError(
                f"No mode was found on the data to {window.dates[-1]}. Estimate on them to see why."
            )
        peaks = []
        for value, vector, cov in (each for each in found if each[0] > found[0][0] - NEGLIGIBLE / 2):
            if len(peaks) < _FOLLOWED and not any(is_same_peak(target, x, vector, value) for x, _ in peaks):
                peaks.append((vector, cov))
        yield peaks[0][0][None], True


def posteriors(
    model: Model, windows: Sequence[Data], key: int, draws: int, settings: dict[str, Any]
) -> Iterator[Found]:
    """(draw, parameter) for each window: by SMC from the prior at first, and then from the last posterior.

    SMC needs a likelihood, which random scales leave unknown. Markov chains then run on each window.
    """
    update: dict[str, Any] = {} if model.has_latent_scales else {"method": "smc"}
    for number, window in enumerate(windows):
        with warnings.catch_warnings(action="ignore", category=JaxdsgeWarning):
            posterior = sample(key + number, model, window, progress=False, **update, **settings)
        if update:
            update["update"] = posterior, window
        yield parameter_rows(model, posterior, draws), posterior.converged
