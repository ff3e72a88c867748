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


RATE_FIRST = MODEL.replace(
    measurement=lambda p, x, e: {"rate": 4 * x.r + 2, "inflation": x.pi, "output": x.y + 1}
)
BOUND = MODEL.replace(policy_rate=jd.PolicyRate("rate", "policy", floor=1.2)).with_lower_bound()
AT_BOUND = jd.simulate(1, BOUND, PARAMS, 80, start="1995Q1").to_data().values
END = 1 + int(np.argmax(np.isclose(AT_BOUND[10:, 2], 1.2))) + 10  # just after the bound is reached
STEADY = MODEL.replace(steady_state=lambda p: dict.fromkeys(MODEL.variables, 0.0), pseudo_measurement=None)
CURVED = STEADY.replace(
    equations=lambda p, x, e: (
        equations(p, x, e) | {"prices": x.pi - (0.99 * x.pi(+1) + 0.1 * (jd.exp(x.y / 2) - 1) + e.cost)}
    )
)
PARTS = ("", "_by_series", "_by_shock", "_old", "_new")


def with_particles(model):
    return model.replace(measurement_errors={"output": 0.3, "inflation": 0.2, "rate": 0.3}).with_order(2)


@pytest.mark.parametrize(
    ("model", "floor", "values", "rows"),
    [
        *((MODEL, floor, DATA.values[: 50 + rows], rows) for floor in (False, 2.0) for rows in (2, 30)),
        (BOUND, None, AT_BOUND[:END], 2),
        (BOUND.with_filter("inversion"), None, AT_BOUND[:END], 2),
        (CURVED.with_order(2), False, DATA.values[:20], 2),
        (CURVED.with_order(3), False, DATA.values[:20], 2),
    ],
)
def test_a_series_brings_its_news_while_the_others_turn_out_as_forecast(model, floor, values, rows):
    new, revised, before = np.array(values), np.array(values[:-rows]), PARAMS | {"rho": 0.7}
    revised[-1, 0] = np.nan
    old = revised + np.array([0.05, 0.05, 0])

    def forecast(values, params=before):
        found = jd.forecast(
            model, params, vintage(values), len(new) + 4 - len(values), floor=floor, history=1
        )
        return np.concatenate([found.observables_history, found.observables]), found.variables[-4:]

    given = {"old_data": vintage(old), "old_params": before, "floor": floor}
    found = jd.forecast_revision(model, PARAMS, vintage(new), 4, **given)
    stages = [forecast(old)[1], forecast(revised)[1], forecast(new)[1], forecast(new, PARAMS)[1]]
    assert_allclose(found.variables[-4:], np.diff(np.stack(stages, axis=-1)), atol=1e-9)
    assert_allclose(found.variables_old[-4:], stages[0], atol=1e-9)
    expected = np.concatenate([revised[:-1], forecast(revised)[0][:-4]])
    calm, *alone = (forecast(np.where(np.arange(3) == i, new, expected))[1] for i in range(-1, 3))
    assert_allclose(found.variables_by_series[-4:, :, :3], np.stack(alone, -1) - calm[..., None], atol=1e-9)
    for split in (found.variables_by_series, found.variables_by_shock):
        assert_allclose(split.sum(axis=2), found.variables[:, :, 1], atol=1e-10)
    if model is not MODEL or floor:
        assert found.labels["source"][-1] == "interaction"
        assert abs(found.variables_by_series[:, :, -1]).max() > 1e-4


def test_with_a_floor_the_news_does_not_depend_on_the_order_of_the_series():
    new, old = vintage(DATA.values[:52]), vintage(DATA.values[:50])
    first, second = (
        jd.forecast_revision(model, PARAMS, new, old_data=old, floor=2.0).variables_by_series
        for model in (MODEL, RATE_FIRST)
    )
    assert_allclose(first, second[:, :, [2, 1, 0, 3]], atol=1e-10)


@pytest.mark.parametrize("model", [BOUND, CURVED.with_order(2)])
def test_a_shock_brings_its_news_on_top_of_the_old_forecast(model):
    old = vintage(AT_BOUND[: END - 1])

    def forecast(demand, cost):
        shocks = {"demand": [demand], "cost": [cost], "policy": [0]}
        path = jd.forecast(model, PARAMS, old, 1, shocks=shocks, key=0)  # one path, and no mean of paths
        return path.observables, path.variables[0]

    new = vintage(np.concatenate([old.values, forecast(-0.1, 0.3)[0]]))
    found = jd.forecast_revision(model, PARAMS, new, 2, old_data=old, history=0)
    assert list(found.labels["component"]) == [*MODEL.shocks, "starting state", "interaction"]
    for column, shocks in enumerate([(-0.1, 0), (0, 0.3)]):
        effect = forecast(*shocks)[1] - forecast(0, 0)[1]
        assert_allclose(found.variables_by_shock[0, :, column], effect, atol=1e-8)


def assert_like_the_linear_model(found, linear, parts=PARTS):
    for name in (f"variables{part}" for part in parts):
        own, closed = getattr(found, name), getattr(linear, name)
        extra = [(0, more - fewer) for more, fewer in zip(own.shape, closed.shape, strict=True)]
        assert_allclose(own, np.pad(closed, extra), atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_a_constraint_that_never_binds_gives_the_closed_form(name):
    old = NEW[:12] + 0.1
    old[[2, 11], 0], params = np.nan, MODELS[name].default_params()
    found, linear = (
        jd.forecast_revision(model, params, vintage(NEW), 4, old_data=vintage(old), series=MODEL.variables)
        for model in (MODELS[name].with_lower_bound(-50.0), MODELS[name])
    )
    assert_like_the_linear_model(found, linear)


def test_a_linear_model_at_second_order_gives_the_closed_form():
    def revision(model, new=DATA):
        return jd.forecast_revision(model, PARAMS, new, 4, old_data=vintage(DATA.values[:-2] + 0.1))

    # The start, which inversion takes as known, has long been forgotten.
    assert_like_the_linear_model(revision(STEADY.with_order(2)), revision(STEADY))
    noisy = with_particles(STEADY).with_filter("particle", particles=500)
    found, linear = revision(noisy), revision(with_particles(STEADY).with_order(1).with_filter("kalman"))
    for name in ("variables_by_series", "variables_by_shock"):
        assert_allclose(getattr(found, name)[:, :, :-1], getattr(linear, name), atol=1e-9)
        assert_allclose(getattr(found, name).sum(axis=2), found.variables[:, :, 1], atol=1e-10)
    assert found.attrs["particles"] == 500
    assert_allclose(found.variables_new[-4:], jd.forecast(noisy, PARAMS, DATA, 4).variables, atol=1e-10)


HEAVY = ERRORS.with_student_t("demand").with_stochastic_volatility("cost")
SCALES = dict(zip(HEAVY.path_names, np.random.default_rng(0).lognormal(size=(2, 3, 14)), strict=True))


def with_scales(periods, draw=0, times=1.0):
    return HEAVY.default_params() | {name: times * paths[draw, periods] for name, paths in SCALES.items()}


def heavy_forecast(params, data):
    horizon = 4 + DATA.dates[13].ordinal - data.dates[-1].ordinal
    return jd.forecast(HEAVY, params, data, horizon, shock_uncertainty=False).variables[-4:]


@pytest.mark.parametrize("start", [0, 2])
def test_news_takes_todays_scales_in_the_periods_that_the_old_estimate_lacks(start):
    old, periods = jd.Data(NEW[start:12], DATA.observables, DATA.dates[start]), slice(start, 12)
    today, before = with_scales(slice(None)), with_scales(periods, 1)
    between = today | {name: today[name].copy() for name in SCALES}
    for name in SCALES:
        between[name][periods] = before[name]
    found = jd.forecast_revision(HEAVY, today, vintage(NEW), 4, old_data=old, old_params=before)
    assert_allclose(found.variables_old[-4:], heavy_forecast(before, old), atol=1e-10)
    steps = heavy_forecast(today, vintage(NEW)) - heavy_forecast(between, vintage(NEW))
    assert_allclose(found.variables[-4:, :, 2], steps, atol=1e-10)
    assert_allclose(found.variables_by_series.sum(axis=2), found.variables[:, :, 1], atol=1e-10)
    found = jd.forecast_revision(HEAVY, today, vintage(NEW), 4, old_data=old)
    assert_allclose(found.variables_old[-4:], heavy_forecast(with_scales(periods), old), atol=1e-10)
    assert_allclose(found.variables_new[-4:], heavy_forecast(today, vintage(NEW)), atol=1e-10)


def test_each_posterior_brings_the_scales_of_its_own_sample():
    def posterior(periods, times):
        draws = {name: np.full((1, 3), value) for name, value in HEAVY.default_params().items()}
        scales = {name: times * paths[None, :, :periods] for name, paths in SCALES.items()}
        return jd.Posterior(HEAVY, draws, np.zeros((1, 3)), scales=scales)

    today, before, old = posterior(14, 1.0), posterior(12, 2.0), vintage(NEW[:12] + 0.1)
    found = jd.forecast_revision(HEAVY, today, vintage(NEW), 4, old_data=old, old_params=before)
    assert_allclose(found.variables_old[-4:], heavy_forecast(before, old), atol=1e-10)
    assert_allclose(found.variables_new[-4:], heavy_forecast(today, vintage(NEW)), atol=1e-10)
    each = [
        jd.forecast_revision(
            HEAVY, today.mean(), vintage(NEW), 4, old_data=old, old_params=with_scales(slice(12), draw, 2.0)
        ).variables_by_series
        for draw in range(3)
    ]
    assert_allclose(found.variables_by_series, np.mean(each, axis=0), atol=1e-10)
    with pytest.raises(jd.DataError, match="no random scales for the periods 1995Q1 to 1998Q2"):
        jd.forecast_revision(HEAVY, before, vintage(NEW), old_data=old)
    later = jd.Data(NEW[2:], DATA.observables, DATA.dates[2])
    with pytest.raises(jd.DataError, match="Give the estimate from those data as old_params"):
        jd.forecast_revision(HEAVY, with_scales(slice(2, None)), later, old_data=old)


def test_scales_of_one_give_the_closed_form():
    today, before = (HEAVY.default_params() | dict.fromkeys(SCALES, np.ones(periods)) for periods in (14, 12))
    given, changed = {"data": vintage(NEW), "old_data": vintage(NEW[:12] + 0.1)}, {"rho": 0.6}
    assert_like_the_linear_model(
        jd.forecast_revision(HEAVY, today, old_params=before | changed, **given),
        jd.forecast_revision(ERRORS, PARAMS, old_params=PARAMS | changed, **given),
    )


def test_a_known_path_starts_after_each_vintage_and_is_a_cause_of_its_own(tmp_path):
    (tmp_path / "tax.mod").write_text(
        "var y z; varexo e; varexo_det tax; model(linear); y = 0.5*y(+1) + z - tax; z = 0.8*z(-1) + e; end;"
        "shocks; var e; stderr 1; var tax; periods 2:3; values 1; end; varobs y;"
    )
    model = jd.load_mod(tmp_path / "tax.mod")
    params, new = model.default_params(), np.array([[0.3], [-1.0], [0.5], [2.0]])
    found = jd.forecast_revision(model, params, new, 4, old_data=new[:3], history=0)
    assert_allclose(found.variables_old, jd.forecast(model, params, new[:3], 5).variables, atol=1e-12)
    assert_allclose(found.variables_new[1:], jd.forecast(model, params, new, 4).variables, atol=1e-12)
    # A tax in periods 2 and 3 takes 0.75, 1.5 and 1 off y, now a period later.
    moved = found.to_pandas("observables")["y", "known paths"]
    assert_allclose(moved, [0.75, 0.75, -0.5, -1.0, 0.0], atol=1e-12)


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
