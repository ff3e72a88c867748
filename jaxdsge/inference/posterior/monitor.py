"""How well chains are mixing, judged as they run on an evenly thinned record whose size is bounded."""

from collections.abc import Sequence

import numpy as np

from jaxdsge.inference.posterior.diagnostics import measures
from jaxdsge.inference.settings import RHAT_LIMIT, Checkpoint, Health

_RECORDED_DRAWS = 20_000
_MARGIN = 1.1


def empty_record(chains: int, size: int) -> Checkpoint:
    return {"monitor": np.zeros((chains, 0, size)), "monitor_stride": np.asarray(1)}


def record(state: Checkpoint, draws: np.ndarray, earlier: int, target_ess: float = 0.0) -> None:
    """Add draws that follow `earlier` others in each chain."""
    stride = int(state["monitor_stride"])
    kept = np.concatenate([state["monitor"], draws[:, -earlier % stride :: stride]], axis=1)
    while kept.shape[1] > max(max(_RECORDED_DRAWS, 10 * target_ess) / len(kept), 400):
        kept, stride = kept[:, ::2], 2 * stride
    state["monitor"], state["monitor_stride"] = kept, np.asarray(stride)


def health_of(draws: np.ndarray, names: Sequence[str]) -> Health:
    """A parameter that has not moved has an infinite R-hat and no effective draws."""
    rhat, bulk, tail = measures(draws)
    rhat, ess = np.where(np.isnan(rhat), np.inf, rhat), np.nan_to_num(np.minimum(bulk, tail))
    return Health(float(rhat.max()), names[int(rhat.argmax())], float(ess.min()), names[int(ess.argmin())])


def is_converged(health: Health, target_ess: float, is_thinned: bool | np.ndarray = False) -> bool:
    """A thinned record needs a margin, or a run could stop just short of what all its draws must show."""
    margin = _MARGIN if is_thinned else 1.0
    return health.rhat < 1 + (RHAT_LIMIT - 1) / margin and health.ess >= target_ess * margin


def draws_needed(health: Health, draws: int, target_ess: float) -> float:
    """About how long chains of `draws` must be to converge. R-hat's excess falls as one over it."""
    return draws * max(target_ess / max(health.ess, 1.0), min(health.rhat - 1, 1.0) / (RHAT_LIMIT - 1))
