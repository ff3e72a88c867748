"""Pools read labels, and pool only densities of the same outcomes."""

import numpy as np
import pandas as pd
import pytest

import jaxdsge as jd

TABLE = pd.DataFrame({"small": [0.4, 0.3, 0.1], "large": [0.1, 0.2, 0.5]})
MODEL = jd.Model(
    variables="x",
    shocks={"e": 0.01},
    parameters=[jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2))],
    equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e},
    measurement=lambda p, x, e: {"y": x.x},
)
VALUES = np.random.default_rng(0).normal(0, 0.003, (12, 1))


def scores(rho, values=VALUES):
    return jd.predictive_densities(MODEL, {"rho": rho}, jd.Data(values, ["y"], "2000Q1"), 2)


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_weights_are_read_by_name(form):
    weights = form({"large": 0.9, "small": 0.1})
    expected = np.log(0.1 * TABLE.small + 0.9 * TABLE.large)
    assert jd.pools.static(TABLE, weights).log_score == pytest.approx(expected.sum())
    assert jd.pools.bma(TABLE, weights).log_scores[0] == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jd.pools.static(TABLE, {"big": 0.9, "small": 0.1}), "Label it small, large"),
        (lambda: jd.pools.static(TABLE, True), "must hold numbers"),
        (lambda: jd.pools.equal(TABLE, logs="no"), "True or False"),
        (lambda: jd.pools.dynamic(TABLE, "0.5"), "must be a number"),
        (lambda: jd.pools.bma(TABLE[::-1]), "in order"),
        (lambda: jd.pools.bma(TABLE.set_axis(["2000Q1", "2000Q3", "2000Q2"])), "from 2000Q1 to 2000Q3"),
        (lambda: jd.pools.collect({"a": scores(0.2), "b": scores(0.2, 100 * VALUES)}), "the same outcomes"),
        (lambda: jd.pools.static(np.tile([1.0] + [1e-9] * 9, (200, 1))), "too few"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jd.JaxdsgeError, match=words):
        call()


def test_what_collect_declares_applies():
    table = jd.pools.collect({"a": scores(0.2), "b": scores(0.8)})
    assert (table > 0).all(axis=None)  # so these logs would pass for densities
    with pytest.raises(jd.DataError, match="logs=True"):
        jd.pools.equal(table)
    with pytest.raises(jd.DataError, match="not yet known"):
        jd.pools.bma(table, logs=True, horizon=1)
    assert jd.pools.equal(np.exp(table)).log_score == pytest.approx(np.log(np.exp(table).mean(axis=1)).sum())
