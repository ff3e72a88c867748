"""If the kept draws mix slowly, they mend the regions, and a short warm-up then tunes the steps anew.

The checkpoint's `tails` counts the changes of either kind, and `next_tail` is the draw of the next attempt.
"""

import numpy as np

from jaxdsge.inference.settings import Checkpoint, Health, Sampling
from jaxdsge.samplers.host_kernels import HostPlan, chains_in
from jaxdsge.samplers.latent import holds_chains_in_place
from jaxdsge.samplers.partition import partition
from jaxdsge.samplers.shapes import Shape, regions_of
from jaxdsge.samplers.tails import longest_stays, split_off
from jaxdsge.samplers.warmup import BY_REGION, may_go_on, mixes_slowly, put

_MOST_CHANGES = 4
_FIRST_TAIL, _FIRST_PARTITION = 250, 150  # draws a chain before the first change


def reopen(
    state: Checkpoint, names: list[str], sampling: Sampling, plan: HostPlan, health: Health
) -> list[str]:
    """Change `state` in place, and return notes on it. `names` are of the parameters that the chains move."""
    kept, wanted = int(state["kept"]), sampling.stop_at_ess
    if (
        not may_go_on(sampling)
        or sampling.method == "mh"
        or holds_chains_in_place(plan.latent)
        or state.get("tails", 0) >= _MOST_CHANGES
        or kept < state.get("next_tail", _FIRST_PARTITION if plan.latent else _FIRST_TAIL)
        or not mixes_slowly(health, kept * sampling.thin * sampling.chains)
        or not (wanted and health.ess < wanted / 2)
    ):
        return []
    if plan.latent:
        notes = _lay_out_anew(state, [plan.latent.names.index(name) for name in names], sampling, plan)
    else:
        notes = _split_off_a_tail(state, names, health.ess_name, sampling, plan)
    if notes:
        put(state, tails=state.get("tails", 0) + 1, jumping=True, warming=True)
        put(state, window_start=state["steps"], window_length=sampling.value("warmup") // 5)
    return notes


def _split_off_a_tail(
    state: Checkpoint, names: list[str], slowest: str, sampling: Sampling, plan: HostPlan
) -> list[str]:
    record, stride = state["monitor"], int(state["monitor_stride"]) * sampling.thin
    stays = longest_stays(record[..., names.index(slowest)], stride)
    split, spent = split_off(plan, chains_in(state), record, stays)
    put(state, evaluations=state["evaluations"] + spent, next_tail=int(1.5 * state["kept"]))
    if split is None:
        return []
    put(state, **{field: [*state[field], state[field][0]] for field in BY_REGION})
    for field, main, tail in zip(Shape._fields, *split, strict=True):
        state[field][0], state[field][-1] = main, tail
    return [f"The chains linger in a tail of {slowest}, and will jump to and from it."]


def _lay_out_anew(state: Checkpoint, columns: list[int], sampling: Sampling, plan: HostPlan) -> list[str]:
    """With latent unknowns the first regions come from a rough density, and need more than a tail."""
    values = state["monitor"][..., columns].reshape(-1, len(columns))
    shapes, spent = partition(plan, chains_in(state), values)
    put(state, evaluations=state["evaluations"] + spent, next_tail=2 * state["kept"])
    if not shapes:
        return []
    log_step = np.median(state["log_step"])
    put(state, **{name: state[name][[0] * len(shapes)] for name in BY_REGION})
    put(state, **dict(zip(Shape._fields, zip(*shapes, strict=True), strict=True)))
    put(state, log_step=np.full(len(shapes), log_step), tuned_for=sampling.value("warmup") // 2)
    put(state, region=regions_of(shapes).nearest(state["position"]))
    return [f"The chains mix slowly, and will jump between {len(shapes)} regions of their draws."]
