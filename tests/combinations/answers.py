"""Results in the economy's natural units and by label, so that they compare however it was written down."""

from typing import NamedTuple

import numpy as np

ROUNDING = 1e-7  # every natural unit is near 1, and searches stop near 1e-9
SERIES_AXES = ("observable", "pseudo_observable", "variable", "series", "other_series")
IN_SHOCKS_UNITS = ("shocks", "shocks_variance", "sd")
WITHOUT_UNITS = (
    *("correlation", "autocorrelation", "standardised_errors", "at_bound", "pit", "coverage"),
    *("dm_statistic", "dm_p_value", "log_scores", "mean_log_score"),
)


class Labelled(NamedTuple):
    values: np.ndarray
    labels: tuple = ()  # a list for each axis

    def __getitem__(self, label):
        """Along the second axis."""
        return self.values[:, self.labels[1].index(label)]


def natural(economy, result):
    """By name, the result's arrays."""
    labels, answer = {axis: list(index) for axis, index in result.labels.items()}, {}
    are_shares = result.attrs["kind"] == "variance_decomposition"
    for name, axes in result.axes.items():
        values = np.array(getattr(result, name), float)
        for position, axis in enumerate(axes):
            has_units = axis in SERIES_AXES or (axis == "shock" and name in IN_SHOCKS_UNITS)
            if has_units and not are_shares and name not in WITHOUT_UNITS:
                units = np.array([economy.units.get(label, 1.0) for label in labels[axis]])
                np.moveaxis(values, position, -1)[...] /= units ** (
                    2 if name.split("_")[-1] == "variance" else 1
                )
        answer[name] = Labelled(values, tuple(labels[axis] for axis in axes))
    if "log_density" in answer:
        _with_jacobians(economy, answer)
    return answer


def _with_jacobians(economy, answer):
    """A density is in the units of its outcomes. The probability of an outcome at the bound has none."""
    outcomes = answer["outcomes"]
    counts = ~np.isnan(outcomes.values)
    if "at_bound" in answer:
        counts &= answer["at_bound"].values == 0
    logs = counts * np.log([economy.units[name] for name in outcomes.labels[-1]])
    joint = answer["log_density"].values
    joint += logs.sum(axis=-1).reshape(logs.shape[:-1] + (1,) * (joint.ndim - logs.ndim + 1))
    if "log_scores" in answer:
        answer["log_scores"].values[...] += logs[..., None]
        answer["mean_log_score"].values[...] += (
            logs.sum(0) / np.maximum((~np.isnan(outcomes.values)).sum(0), 1)
        )[..., None]


def assert_close(found, wanted, what):
    np.testing.assert_allclose(found, wanted, rtol=ROUNDING, atol=ROUNDING, err_msg=what, verbose=False)


def aligned(plain, other):
    """By name, the values of `other` under the labels of `plain`. It may have more, and in another order."""
    arrays = {}
    for name, (_, labels) in plain.items():
        values, own = other[name]
        for axis, (wanted, has) in enumerate(zip(labels, own, strict=True)):
            values = values.take(np.array([has.index(label) for label in wanted], int), axis)
        arrays[name] = values
    return arrays


def assert_same(plain, other):
    """A part that only `other` has is then zero, since the parts of both add up."""
    for name, values in aligned(plain, other).items():
        assert_close(values, plain[name].values, name)


def assert_same_but_for_chance(plain, other, noisy, reruns):
    """No array differs by more than thrice what other random numbers do to `noisy`, in one of the `reruns`.

    Were an array one normal number, chance would fail this for a dozen reruns about once in 10,000 times.
    """

    def distances(first, second):
        first, second = aligned(plain, first), aligned(plain, second)
        for name in plain:
            assert (np.isnan(first[name]) == np.isnan(second[name])).all(), f"{name} has other gaps"
        return {name: np.nan_to_num(np.abs(first[name] - second[name])).max(initial=0) for name in plain}

    far = {name: distance for name, distance in distances(plain, other).items() if distance > ROUNDING}
    far.pop("coverage", None)  # it counts the values of `pit` in a range, so it moves by jumps
    for rerun in reruns:
        if not far:
            break
        chance = distances(noisy, rerun())
        far = {name: distance for name, distance in far.items() if distance > 3 * chance[name]}
    assert not far, f"chance does not explain the differences {far}"
