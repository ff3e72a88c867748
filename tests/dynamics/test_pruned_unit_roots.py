"""A unit root that moves no observed series changes nothing above first order either."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd


def growth(level=None, **more):
    def equations(p, x, e):
        rows = {
            "euler": 1 - 0.98 * (x.c(+1) / x.c) ** -p.gam * (0.33 * jd.exp(x.z(+1)) * x.k**-0.67 + 0.95),
            "capital": x.c + x.k - (jd.exp(x.z) * x.k(-1) ** 0.33 + 0.95 * x.k(-1)),
            "z": x.z - 0.9 * x.z(-1) - e.e,
        }
        return rows | ({"P": x.P - x.P(-1) - level(x)} if level else {})

    k = ((1 / 0.98 - 0.95) / 0.33) ** (-1 / 0.67)
    return jd.Model(
        variables="c k z" + " P" * bool(level),
        shocks={"e": 0.05},
        parameters=[jd.Parameter("gam", 4.0, jd.priors.Gamma(3, 1))],
        equations=equations,
        steady_state=lambda p: {"c": k**0.33 - 0.05 * k, "k": k, "z": 0.0} | ({"P": 0.0} if level else {}),
        **{"measurement": lambda p, x, e: {"seen": x.c}} | more,
    ).with_order(2)


PLAIN, SPARE, PARAMS = growth(), growth(lambda x: x.z + x.z**2 + x.c - x.c(-1)), {"gam": 4.0}
DATA = 1.75 + 0.05 * np.sin(np.arange(20.0))[:, None]


def test_a_spare_level_leaves_the_likelihood_as_it_is():
    expected = jd.log_likelihood(PLAIN, PARAMS, DATA)
    assert np.isfinite(expected)
    assert jd.log_likelihood(SPARE, PARAMS, DATA) == pytest.approx(float(expected), abs=1e-8)


def test_a_spare_level_leaves_the_steady_state_and_the_moments_as_they_are():
    plain, spare = (jd.steady_state(model, PARAMS, order=2) for model in (PLAIN, SPARE))
    assert_allclose([spare["c"], spare["k"]], [plain["c"], plain["k"]], rtol=1e-10)
    plain, spare = (jd.moments(model, PARAMS) for model in (PLAIN, SPARE))
    for name in ("mean", "sd"):
        assert_allclose(spare.to_pandas(name).drop("P"), plain.to_pandas(name), rtol=1e-9, atol=1e-12)
        assert np.isnan(spare.to_pandas(name)["P"])


@pytest.mark.filterwarnings("error")
def test_a_filter_that_needs_a_start_has_one_unless_the_unit_root_is_seen():
    def noisy(level, seen):
        measured = {"measurement": lambda p, x, e: {"seen": seen(x)}, "measurement_errors": {"seen": 0.05}}
        return growth(level, **measured).with_filter("kalman")

    expected = jd.log_likelihood(noisy(None, lambda x: x.c + x.z), PARAMS, DATA)
    changes = noisy(lambda x: x.z, lambda x: x.c + x.P - x.P(-1))
    assert jd.log_likelihood(changes, PARAMS, DATA) == pytest.approx(float(expected), abs=1e-8)
    assert "unit root" in jd.explain(noisy(lambda x: x.z, lambda x: x.c + x.P**2), PARAMS, DATA)


def test_inversion_does_not_ignore_a_diffuse_start():
    with pytest.raises(
        jd.ModelError, match=r"diffuse start cannot be combined with (order 2|the inversion filter)"
    ):
        jd.log_likelihood(SPARE.replace(diffuse_start=True), PARAMS, DATA)
