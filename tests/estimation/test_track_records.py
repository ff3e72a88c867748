"""A track record knows nothing that is dated after an origin, and treats each series at its own frequency."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxdsge as jd

MODEL = jd.Model(
    variables="x",
    shocks={"e": 0.5},
    parameters=[jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2))],
    equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e},
    measurement=lambda p, x, e: {"y": x.x},
)
VALUES = np.random.default_rng(0).normal(0, 0.5, (48, 1))
DATA = jd.Data(VALUES, ["y"], "2010Q1")
USUAL = np.array([0.5, 0.5 * 1.25**0.5])  # the standard deviations of forecasts for two periods


def own(model, name, params=None):
    """(origin, horizon), from 2019Q3 to 2020Q2."""
    record = jd.track_record(model, params or model.default_params(), DATA, 2, start="2019Q3", end="2020Q2")
    return np.asarray(getattr(record, name))[:, :, 0, 0]


def test_neither_the_start_nor_the_end_of_a_scale_is_foreseen():
    assert_allclose(own(MODEL.with_scale(("2020Q1", "2020Q2"), 3.0), "sd"), np.outer([1, 1, 3, 1], USUAL))


def test_the_pandemic_is_not_foreseen():
    for name in ("sd", "forecasts"):
        assert_allclose(own(MODEL.with_pandemic(), name, "mode")[:2], own(MODEL, name, "mode")[:2], atol=1e-5)


def test_a_shock_that_starts_later_is_not_foreseen():
    model = MODEL.replace(
        shocks={"e": 0.5, "u": 0.5},
        equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e - e.u},
        shock_starts={"u": "2020Q1"},
    )
    assert_allclose(own(model, "sd"), np.outer([1, 1, 2**0.5, 2**0.5], USUAL))


def test_a_regime_is_foreseen_once_it_is_announced():
    model, last = MODEL.with_regime("2020Q1", rho=0.9), VALUES[38:42]
    expected = np.array([[0.5, 0.25], [0.5, 0.25], [0.9, 0.81], [0.9, 0.81]])
    assert_allclose(own(model, "forecasts"), last * expected)
    expected[1] = 0.9, 0.81
    assert_allclose(own(model.with_announcement("2019Q4"), "forecasts"), last * expected)


def test_an_estimate_from_later_data_is_refused_or_labelled():
    early = jd.find_mode(MODEL, jd.Data(VALUES[:40], ["y"], "2010Q1"))
    record = jd.track_record(MODEL, early, DATA, 2, start="2019Q4")
    assert record.attrs["estimate"] == "given" and "revised" in repr(record)
    assert "from revised data" in jd.plot.track_record(record).get_suptitle()
    with pytest.raises(jd.JaxdsgeError, match="to 2019Q4, and the first origin is 2019Q3"):
        jd.track_record(MODEL, early, DATA, 2, start="2019Q3")
    assert "in sample" in repr(jd.track_record(MODEL, early, DATA, 2, start="2019Q3", hindsight=True))
    vintages = [jd.Data(VALUES[:44], ["y"], "2010Q1")]
    assert jd.track_record(MODEL, early, DATA, 2, vintages=vintages).attrs["data"] == "vintages"


def test_rivals_work_at_a_series_own_frequency():
    model = MODEL.replace(
        frequency="monthly",
        measurement=lambda p, x, e: {"y": x.x, "q": x.x},
        measurement_errors={"y": 0.5},
        series=[jd.Observable("q", frequency="quarterly", aggregation="average")],
    )
    quarters, monthly = VALUES.reshape(-1, 3).mean(axis=1), np.full(48, np.nan)
    monthly[2::3] = quarters
    data = jd.Data(np.c_[VALUES, monthly], ["y", "q"], "2020-01")
    record = jd.track_record(model, {"rho": 0.5}, data, 5, start="2022-07", lags=1)
    line = stats.linregress(quarters[:9], quarters[1:10])
    first = line.intercept + line.slope * quarters[9]
    # From July, the next quarters end in two months and in five.
    expected = [[first, quarters[9]], [line.intercept + line.slope * first, quarters[9]]]
    assert_allclose(record.forecasts[0, [1, 4], 1, 1:], expected)
    assert np.isfinite(record.rmse).all()


@pytest.mark.parametrize(
    ("aggregation", "expected"),
    [("sum", [33, 37.5, 42]), ("average", [11, 12.5, 14]), ("growth", [31.5, 36, 40.5])],
)
def test_a_trend_is_aggregated_with_its_series(aggregation, expected):
    model = MODEL.replace(
        frequency="monthly",
        measurement=lambda p, x, e: {"y": 10 + x.x},
        observation_trends={"y": 0.5},
        series=[jd.Observable("y", frequency="quarterly", aggregation=aggregation)],
    )
    found = jd.simulate(None, model, {"rho": 0.5}, 9, start="2020-01", shocks={"e": [0.0]}).to_data()
    assert_allclose(found.values[2::3, 0], expected)
    plain = model.replace(observation_trends={}, measurement=lambda p, x, e: {"y": x.x})
    at_zero = jd.log_likelihood(plain, {"rho": 0.5}, jd.Data(0 * found.values, ["y"], "2020-01"))
    assert jd.log_likelihood(model, {"rho": 0.5}, found) == pytest.approx(at_zero)
