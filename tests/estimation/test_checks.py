import numpy as np
import pytest
from scipy import stats

import jaxdsge as jd
from benchmarks.calibration import MODEL
from jaxdsge.arrays import differentiation
from jaxdsge.estimation import identification
from tests.inference.toys import EDGED
from tests.small_models import model_of, new_keynesian

# Determinate exactly where phi is above 1.
TAYLOR = new_keynesian().with_parameters(phi={"prior": jd.priors.Normal(1.2, 0.4), "bounds": (0.5, 9)})


def test_prior_draws_follow_the_truncated_priors():
    draws = jd.sample_prior(0, EDGED, 4000)
    assert stats.kstest(draws["b"], stats.truncnorm(-np.inf, 0.5).cdf).pvalue > 0.01
    assert stats.kstest(draws["c"], stats.beta(2.625, 2.625).cdf).pvalue > 0.01
    with pytest.raises(jd.JaxdsgeError, match="'phi' has no prior"):
        jd.sample_prior(0, new_keynesian())


def test_determinate_share_is_the_mass_beyond_the_taylor_principle():
    found, prior = jd.determinate_share(0, TAYLOR, 2000), stats.norm(1.2, 0.4)
    assert found.within_bounds == pytest.approx(prior.sf(0.5))
    assert found.share == pytest.approx(prior.sf(1) / prior.sf(0.5), abs=3 * found.standard_error)
    assert found.outcomes["INDETERMINATE"] == pytest.approx(1 - found.share)
    draws = jd.sample_prior(0, TAYLOR, 2000, determinate=True)["phi"]
    assert len(draws) == 2000 and 1 < draws.min() < 1.01


def test_prior_predictive_series_have_their_parameters_moments():
    data = 9 + np.random.default_rng(0).normal(size=(30, 1))
    data[4] = np.nan
    found = jd.prior_predictive(0, MODEL, data, draws=2000)
    rho, sd, mean = found.params.values()
    series = found.observables[..., 0] - mean[:, None]
    assert stats.kstest(series[:, 0] * np.sqrt(1 - rho**2) / sd, "norm").pvalue > 0.01
    assert stats.kstest((series[:, 9] - rho * series[:, 8]) / sd, "norm").pvalue > 0.01
    assert found.summary().loc[("observed", "mean"), "share_below"] > 0.99
    assert found.to_xarray().observables.shape == (2000, 30, 1)


def test_identification_is_the_same_by_jaxs_derivatives(compilations, monkeypatch):
    def equations(p, x, e):
        return {"y": x.y - (p.a * x.y(-1) + p.b * x.y(1) + p.sd * e.e), "z": x.z - x.z(-1) - p.c * x.y - e.u}

    model = model_of("y z", equations, {"a": 0.5, "b": 0.2, "sd": 2.0, "c": 0.3}, {"e": 1, "u": 1}, "y z")
    model = model.replace(diffuse_start=True)
    monkeypatch.setattr(identification, "_CELLS", 6)  # the parameters take turns
    found = jd.check_identification(model)
    assert found.collinear == (("a", "b", "sd"),) and not compilations
    monkeypatch.setattr(differentiation, "on_numpy", lambda: False)
    np.testing.assert_allclose(
        found.singular_values, jd.check_identification(model).singular_values, atol=1e-12
    )
    assert compilations


def test_identification_names_products_and_unseen_parameters():
    def equations(p, x, e):
        return {"y": x.y - (p.a * p.b * x.y(-1) + p.sd * e.e), "z": x.z - (p.c * x.z(-1) + e.u)}

    values = {"a": 0.5, "b": 0.9, "sd": 2.0, "c": 0.3}
    model = model_of("y z", equations, values, {"e": 1, "u": 1}, "y z")
    found = jd.check_identification(model)
    assert (found.rank, found.collinear, found.ignored) == (3, (("a", "b"),), ())
    assert not found.identified and "offset each other: a, b" in repr(found)
    without_z = np.column_stack([np.ones(5), np.full(5, np.nan)])
    assert jd.check_identification(model, data=without_z).ignored == ("c",)
    assert jd.check_identification(MODEL).identified
