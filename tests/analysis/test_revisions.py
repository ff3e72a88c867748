"""A revision's parts against whole forecasts and decompositions, which share no filter with each other."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from tests.analysis.scenario_models import DATA, MODEL, PARAMS, equations

WALK = MODEL.replace(
    variables="y pi r d walk",
    shocks={"demand": 0.15, "cost": 0.2, "policy": 0.1, "step": 0.1},
    equations=lambda p, x, e: equations(p, x, e) | {"walk": x.walk - x.walk(-1) - e.step},
    measurement=lambda p, x, e: {"output": x.y + 1 + x.walk, "inflation": x.pi, "rate": 4 * x.r + 2},
)
ERRORS = MODEL.replace(measurement_errors={"output": 0.3, "inflation": 0.2})
MODELS = {
    "trend": ERRORS.replace(observation_trends={"output": 0.01}),
    "correlated errors": ERRORS.replace(correlations={("output", "inflation"): 0.6}),
    "regime and scale": ERRORS.with_regime("1997Q3", phi=2.5).with_scale(("1996Q1", "1996Q4"), 2.0),
    "diffuse": WALK.replace(diffuse_start=True),
    "wide": WALK.replace(wide_start=10.0),
}
NEW = np.array(DATA.values[:14])
NEW[-1, 1] = np.nan


def vintage(values):
    return jd.Data(values, DATA.observables, DATA.start)


@pytest.mark.parametrize("first_news", [2, 11])
@pytest.mark.parametrize("name", MODELS)
def test_news_is_the_change_in_the_forecast_and_in_its_decomposition(name, first_news):
    model, revised = MODELS[name], NEW[:12].copy()
    revised[first_news, 0] = np.nan
    params, old = model.default_params(), revised + 0.1

    def up_to_row_18(result, values):
        return np.asarray(result(model, params, vintage(values), 18 - len(values)).variables)[-4:]

    found = jd.forecast_revision(model, params, vintage(NEW), 4, old_data=vintage(old))
    paths = np.stack([up_to_row_18(jd.forecast, values) for values in (old, revised, NEW, NEW)], axis=-1)
    assert_allclose(found.variables[-4:], np.diff(paths), atol=1e-10)
    assert_allclose(found.variables_new[-4:], paths[..., -1], atol=1e-10)
    parts = up_to_row_18(jd.shock_decomposition, NEW) - up_to_row_18(jd.shock_decomposition, revised)
    assert_allclose(found.variables_by_shock[-4:], parts[..., :-1], atol=1e-10)


@pytest.mark.parametrize("floor", [False, 2.0])
def test_each_series_adds_its_news_to_that_of_those_before_it(floor):
    old = vintage(DATA.values[:50])
    expected = np.asarray(jd.forecast(MODEL, PARAMS, old, 30).observables)
    for rows in (2, 30):
        news = np.asarray(DATA.values[50 : 50 + rows])

        def path(count, rows=rows, news=news):
            values = np.concatenate([old.values, np.where(np.arange(3) < count, news, expected[:rows])])
            return jd.forecast(MODEL, PARAMS, vintage(values), 4, floor=floor).variables

        found = jd.forecast_revision(
            MODEL, PARAMS, vintage(DATA.values[: 50 + rows]), 4, old_data=old, floor=floor
        )
        steps = np.diff(np.stack([found.variables_old[-4:], path(1), path(2), path(3)], axis=-1))
        assert_allclose(found.variables_by_series[-4:], steps, atol=1e-10)


def test_a_posterior_gives_the_mean_of_its_draws():
    draws = {"phi": np.array([[1.6, 2.0, 1.8]]), "rho": np.array([[0.7, 0.8, 0.5]])}

    def revision(params):
        return jd.forecast_revision(MODEL, params, vintage(NEW), 4, old_data=vintage(NEW[:12]), floor=2.0)

    found = revision(jd.Posterior(MODEL, draws, np.zeros((1, 3))))
    each = [revision({name: values[0, i] for name, values in draws.items()}) for i in range(3)]
    for name in ("observables", "observables_by_series", "observables_by_shock"):
        assert_allclose(getattr(found, name), np.mean([getattr(x, name) for x in each], axis=0), atol=1e-12)


@pytest.mark.slow
def test_a_revision_has_the_same_numbers_under_jit_and_a_derivative():
    def size(rho):
        params, old = PARAMS | {"rho": rho}, vintage(NEW[:12] + 0.1)
        found = jd.forecast_revision(MODEL, params, vintage(NEW), 2, old_data=old, series="output")
        return sum(
            (getattr(found, f"observables{part}") ** 2).sum() for part in ("", "_by_series", "_by_shock")
        )

    value, slope = jax.jit(lambda rho: jax.jvp(size, (rho,), (1.0,)))(0.7)
    assert value == pytest.approx(size(0.7), rel=1e-12)
    assert slope == pytest.approx((size(0.7 + 1e-6) - size(0.7 - 1e-6)) / 2e-6, rel=1e-6)
