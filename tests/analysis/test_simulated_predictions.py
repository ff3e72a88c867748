"""Predictive densities and track records that have no closed form, against models in which they do."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.engine.primitive import Routine
from tests.analysis.worked_examples import posterior_of

SCORES = ("forecasts", "sd", "log_scores", "crps", "pit", "log_density")
AR = jd.Model(
    "ar",
    variables="x",
    shocks={"e": lambda p: p.sd},
    parameters=[
        jd.Parameter("rho", 0.6, jd.priors.Beta(0.5, 0.2)),
        jd.Parameter("sd", 0.5, jd.priors.Gamma(0.5, 0.2)),
    ],
    equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e},
    measurement=lambda p, x, e: {"y": x.x},
)
# The rate is a normal variable cut off at zero, and moves nothing else.
RATE = jd.Model(
    "rate",
    variables="x r",
    shocks={"e": 0.5, "policy": 0.3},
    parameters=[jd.Parameter("rho", 0.6, jd.priors.Beta(0.5, 0.2))],
    equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e, "rule": x.r - x.x - e.policy},
    measurement=lambda p, x, e: {"y": x.x, "rate": x.r + 0.4},
    policy_rate=jd.PolicyRate("rate", "policy", floor=0.0),
)


def curved(curvature):
    """z = x + curvature x^2 + u, and the square of x alone feeds nothing back."""
    return jd.Model(
        "curved",
        variables="x z",
        shocks={"e": 0.5, "u": 0.3},
        parameters=[
            jd.Parameter("rho", 0.6, jd.priors.Beta(0.5, 0.2)),
            jd.Parameter("c", curvature, fixed=True),
        ],
        equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e, "z": x.z - x.x - p.c * x.x**2 - e.u},
        steady_state=lambda p: {"x": 0.0, "z": 0.0},
        measurement=lambda p, x, e: {"y": x.x, "w": x.z},
    ).with_order(2)


def simulated(model, periods, key=1):
    return jd.simulate(key, model, model.default_params(), periods, start="2000Q1").to_data()


def own_record(model, data, horizon=2, params=None, **options):
    record = jd.track_record(model, params or model.default_params(), data, horizon, **options)
    return {name: np.asarray(getattr(record, name))[..., 0] for name in SCORES}, record


def ahead(data, first):
    """The means (origin, horizon) and standard deviations of x, one and two periods after each origin."""
    return np.outer(data.values[first:-1, 0], [0.6, 0.36]), 0.5 * np.sqrt([1, 1.36])


def test_student_t_has_its_own_density_even_for_an_outlier():
    model, values = AR.with_student_t(), np.array(simulated(AR, 12).values)
    values[6] += 15
    data, params, y = jd.Data(values, ["y"], "2000Q1"), model.default_params() | {"dof_e": 4.0}, values[:, 0]
    shock = stats.t(4, scale=0.5)
    found = jd.predictive_densities(model, params, data)
    assert_allclose(found.log_density[1:], shock.logpdf(y[1:] - 0.6 * y[:-1]), atol=0.1)
    assert found.attrs["simulated_paths"] == 2048
    later = jd.predictive_densities(model, params, data, 2, start="2002Q2", paths=20_000).log_density
    for own, error in zip(later, y[9:] - 0.36 * y[7:-2], strict=True):
        density = integrate.quad(
            lambda e, error=error: shock.pdf(e) * shock.pdf(error - 0.6 * e), -50, 50, points=[0]
        )
        assert own == pytest.approx(np.log(density[0]), abs=0.3 if abs(error) > 3 else 0.02)


def test_volatility_is_filtered_as_on_a_grid():
    model = AR.replace(presample=1).with_stochastic_volatility()
    params = model.default_params() | {"vol_size_e": 0.6}
    data = jd.simulate(2, model, params, 30, start="2000Q1").to_data()
    logs, y, expected = np.linspace(-4, 4, 400), data.values[:, 0], []
    moves = stats.norm.pdf(logs[:, None], 0.9 * logs, 0.6 * 0.19**0.5) * (logs[1] - logs[0])
    weights = stats.norm.pdf(logs, 0, 0.6) * (logs[1] - logs[0])
    for shock in y[1:] - 0.6 * y[:-1]:
        joint = weights * stats.norm.pdf(shock, 0, 0.5 * np.exp(logs))
        expected.append([np.log(joint.sum()), 0.5 * np.sqrt(weights @ np.exp(2 * logs))])
        weights = moves @ joint / joint.sum()
    densities, sds = np.transpose(expected)
    assert_allclose(jd.predictive_densities(model, params, data).log_density, densities, atol=0.08)
    assert_allclose(own_record(model, data, 1, params, start="2006Q1")[0]["sd"].ravel(), sds[-5:], rtol=0.06)


@pytest.mark.parametrize("model", [RATE, RATE.with_lower_bound()], ids=["floor", "constraint"])
def test_a_rate_with_a_bound_is_a_censored_normal(model):
    data = simulated(RATE.with_lower_bound(), 30)
    found, record = own_record(model, data, start="2004Q1", paths=4096)
    mean, sd = ahead(data, 16)
    shadow, rate = stats.norm(mean + 0.4, np.hypot(sd, 0.3)), record.outcomes[..., 1]
    is_there, chance = rate < 1e-9, shadow.cdf(0)
    assert is_there.sum() > 3 and np.array_equal(record.at_bound[..., 1], is_there)
    expected = shadow.mean() * (1 - chance) + shadow.var() * shadow.pdf(0)
    assert_allclose(found["forecasts"][..., 1], expected, atol=0.01)
    scores = np.where(is_there, np.log(chance), shadow.logpdf(rate))
    assert_allclose(found["log_scores"][..., 1], scores, atol=0.03)
    assert_allclose(found["pit"][..., 1][~is_there], shadow.cdf(rate)[~is_there], atol=0.01)
    assert np.all(found["pit"][..., 1][is_there] < chance[is_there] + 0.01)
    grid = np.linspace(0, 6, 3001)[:, None, None]
    crps = np.trapezoid((shadow.cdf(grid) - (grid >= rate)) ** 2, grid, axis=0) + 0 * rate
    assert_allclose(found["crps"][..., 1], crps, atol=0.01)
    # The rivals are scored on the same events, and the joint score leaves the rate out.
    walk = stats.norm(record.forecasts[..., 1, 2], record.sd[..., 1, 2])
    assert_allclose(record.log_scores[..., 1, 2][is_there], walk.logcdf(0)[is_there], atol=1e-6)
    assert_allclose(record.log_density[is_there], record.log_scores[:, :, 0][is_there], atol=1e-9)
    joint = stats.norm.logpdf(record.outcomes[..., 0], mean, sd) + stats.norm.logpdf(
        rate, record.outcomes[..., 0] + 0.4, 0.3
    )
    assert np.nanmean(abs(found["log_density"] - joint)[~is_there]) < 0.06


def test_a_floor_can_be_dropped():
    found, record = own_record(RATE, data := simulated(RATE, 12), floor=False)
    assert_allclose(found["forecasts"][..., 1], ahead(data, 6)[0] + 0.4)
    assert "simulated_paths" not in record.attrs and "at_bound" not in record.axes


def test_second_order_against_quadrature():
    model = curved(0.4)
    data = simulated(model, 20)
    (found, record), (mean, sd) = own_record(model, data, start="2002Q3", paths=16384), ahead(data, 10)
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    x, weights, (y, w) = mean[..., None] + sd[:, None] * nodes, weights / weights.sum(), record.outcomes.T
    given_x = stats.norm(x + 0.4 * x**2, 0.3)
    assert_allclose(found["forecasts"][..., 1], given_x.mean() @ weights, atol=0.01)
    assert_allclose(found["log_scores"][..., 1], np.log(given_x.pdf(w.T[..., None]) @ weights), atol=0.08)
    assert_allclose(found["pit"][..., 1], given_x.cdf(w.T[..., None]) @ weights, atol=0.01)
    joint = stats.norm.logpdf(y.T, mean, sd) + stats.norm.logpdf(w.T, y.T + 0.4 * y.T**2, 0.3)
    assert np.nanmean(abs(found["log_density"] - joint)) < 0.06
    errors = jd.forecast_errors(model, model.default_params(), data)
    assert_allclose(errors.errors[11:, 1], w[0] - given_x.mean()[:, 0] @ weights, atol=0.02)
    variance = 0.09 + given_x.mean() ** 2 @ weights - (given_x.mean() @ weights) ** 2
    assert_allclose(errors.sd[11:, 1], variance[:, 0] ** 0.5, rtol=0.04)


@pytest.mark.parametrize(
    "model",
    [
        RATE.with_lower_bound(),
        RATE.with_lower_bound().with_filter("inversion"),
        RATE.with_filter("inversion"),
        curved(0.4),
    ],
)
def test_scores_add_up_to_the_likelihood(model):
    values = np.array(simulated(model, 20).values)
    values[5, 1] = np.nan
    given = model, model.default_params(), jd.Data(values, model.observables, "2000Q1")
    assert np.nansum(
        jd.predictive_densities(*given, paths=128 if model.constraints else None).log_density
    ) == pytest.approx(jd.log_likelihood(*given))


def test_particles_give_the_kalman_filters_forecasts_in_a_linear_model():
    model = curved(0.0).replace(measurement_errors={"y": 0.3, "w": 0.3})
    data = simulated(model, 12)
    for horizon in (1, 2):
        found, exact = (
            jd.predictive_densities(x, {"rho": 0.6}, data, horizon) for x in (model, model.with_order(1))
        )
        assert_allclose(found.log_density, exact.log_density, atol=0.1)
        assert_allclose(found.observables, exact.observables, atol=0.04)


BUSY = RATE.replace(policy_rate=None, observation_trends={"y": 0.1}).with_scale("2001Q2", 2.0)
FLAT, FAR = curved(0.0), jd.PolicyRate("rate", "policy", floor=-50.0)


@pytest.mark.parametrize(
    ("model", "plain", "tolerance"),
    [
        (BUSY.with_lower_bound(FAR), BUSY, 1e-9),
        (
            BUSY.replace(policy_rate=FAR, wide_start=5.0),
            BUSY.replace(wide_start=5.0),
            1e-9,
        ),
        (FLAT, FLAT.with_order(1).with_filter("inversion"), 1e-9),
        (BUSY.with_student_t().fix(dof_e=1e8, dof_policy=1e8), BUSY, 1e-3),
        (BUSY.with_stochastic_volatility("e").fix(vol_size_e=1e-9), BUSY, 1e-7),
    ],
    ids=["constraint", "floor", "order", "tails", "volatility"],
)
def test_what_changes_nothing_gives_the_closed_form(model, plain, tolerance):
    data, close = simulated(plain, 12), {"rtol": 0, "atol": tolerance}
    found, expected = (own_record(each, data, start="2002Q1")[0] for each in (model, plain))
    for name in SCORES:
        assert_allclose(found[name], expected[name], err_msg=name, **close)
    found, expected = (
        jd.predictive_densities(x, x.default_params(), data, 3, average=True) for x in (model, plain)
    )
    assert_allclose(found.log_density, expected.log_density, **close)
    assert_allclose(found.observables, expected.observables, **close)


def test_scales_are_filtered_from_where_the_data_pin_down_a_diffuse_start():
    walk = AR.replace(
        equations=lambda p, x, e: {"x": x.x - x.x(-1) - e.e}, diffuse_start=True
    ).with_student_t()
    y = 100 + np.cumsum(simulated(AR, 8).values, axis=0)
    found = jd.predictive_densities(walk, walk.default_params(), y).log_density
    assert_allclose(found, [np.nan, *stats.t.logpdf(np.diff(y[:, 0]), 6, scale=0.5)], atol=0.05)


@pytest.mark.parametrize("model", [RATE.with_lower_bound(), curved(0.4), AR.with_stochastic_volatility()])
def test_nothing_after_an_origin_matters(model):
    data, params = simulated(model, 12), model.default_params()
    other = jd.Data(data.values + 0.7 * (np.arange(12) >= 9)[:, None], data.observables, data.start)
    first, second = (
        jd.predictive_densities(model, params, x, 2, paths=128).observables for x in (data, other)
    )
    assert np.array_equal(first[:-1], second[:-1]) and not np.allclose(first[-1], second[-1])
    first, second = (own_record(model, x, start="2002Q1", paths=128)[0]["sd"] for x in (data, other))
    assert np.array_equal(first[0], second[0])


def test_pits_are_uniform_at_a_bound_that_agents_foresee():
    model = RATE.replace(
        equations=lambda p, x, e: {
            "x": x.x - 0.4 * x.x(-1) - 0.3 * x.x(+1) + 0.3 * x.r - e.e,
            "rule": x.r - x.x - e.policy,
        }
    ).with_lower_bound(0.25)
    found, record = own_record(model, simulated(model, 100), 1, start="2002Q1", paths=128)
    assert record.at_bound[..., 1].mean() > 0.25
    assert all(stats.kstest(pits, "uniform").pvalue > 0.01 for pits in found["pit"][:, 0].T)


def test_the_engines_step_is_its_plain_twin(monkeypatch):
    model = RATE.replace(measurement_errors={"y": 0.2}).with_student_t("e").with_stochastic_volatility()
    values = np.array(simulated(RATE, 6).values)
    values[2, 0] = np.nan
    found, native = jd.predictive_densities(model, model.default_params(), values, 2), Routine.__call__

    def plainly(routine, *arguments, **options):
        if routine.name == "scaled_steps":
            return routine.plain(*arguments)
        return native(routine, *arguments, **options)

    monkeypatch.setattr(Routine, "__call__", plainly)
    assert_allclose(
        jd.predictive_densities(model, model.default_params(), values, 2).log_density, found.log_density
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", [RATE.with_lower_bound(), AR.with_student_t()])
def test_jit_gives_the_same_numbers_and_the_right_derivative(model):
    data = simulated(model, 6)

    def score(rho):
        params = model.default_params() | {"rho": rho}
        return jd.predictive_densities(model, params, data, 2, paths=128).log_density.sum()

    if model.has_latent_scales:
        assert jax.jit(score)(0.6) == pytest.approx(score(0.6))
        with pytest.raises(jd.ModelError, match="has no derivative"):
            jax.grad(score)(0.6)
    else:
        expected = score(0.6), (score(0.6 + 1e-7) - score(0.6 - 1e-7)) / 2e-7
        assert_allclose(jax.jit(jax.value_and_grad(score))(0.6), expected, rtol=1e-5)


def test_pools_take_densities_of_the_same_outcomes():
    bounded, heavy = RATE.with_lower_bound(), RATE.with_student_t()
    data = simulated(bounded, 30)

    def collected(**options):
        models = {"normal": RATE, "heavy": heavy, "bounded": bounded}
        return jd.pools.collect(
            {
                name: jd.predictive_densities(x, x.default_params(), data, start="2004Q1", **options)
                for name, x in models.items()
            }
        )

    assert collected(series="y").shape == (14, 3)
    with pytest.raises(jd.DataError, match="at its bound"):
        collected()


def test_refusals():
    data, heavy = simulated(AR, 12), AR.with_student_t()
    with pytest.raises(jd.ModelError, match=r"a track record from the mode.*--estimate posterior"):
        jd.track_record(heavy, "mode", data)
    # Once it binds it has no reason to, so low rates have no solution.
    torn = RATE.replace(policy_rate=None).with_constraint(
        "torn", lambda p, x, e: {"rule": x.r + 0.2}, binds=lambda p, x, e: x.r < -0.5
    )
    for function in (jd.track_record, jd.predictive_densities):
        with pytest.raises(jd.JaxdsgeError, match="closed form"):
            function(AR, AR.default_params(), data, paths=500)
        with pytest.raises(jd.ModelError, match=r"No stable solution|no forecast from 2001Q3"):
            function(heavy, heavy.default_params() | {"rho": 1.5}, data)
        with pytest.raises(jd.ModelError, match=r"Under the constraint torn, in .*after"):
            function(torn, {"rho": 0.6}, np.full((8, 2), [0.0, 0.4]), 2, paths=128)


@pytest.mark.parametrize(
    "model", [RATE.with_lower_bound(), pytest.param(curved(0.4), marks=pytest.mark.slow)]
)
def test_the_mode_is_found_at_each_origin(model):
    data = simulated(model, 24)
    record = jd.track_record(model, "mode", data, 2, start="2005Q2", paths=128)
    mode = jd.find_mode(model, jd.Data(data.values[:23], data.observables, data.start))
    assert record.estimates[-1, 0] == pytest.approx(mode.params["rho"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
def test_chains_run_at_each_origin_under_random_scales():
    model = AR.with_student_t().with_scale("2014Q4", 2.0)
    data = simulated(model, 60)
    record = jd.track_record(
        model, "posterior", data, 1, start="2014Q2", draws=20, particles=150, chains=2, warmup=150
    )
    fit = stats.linregress(data.values[:57, 0], data.values[1:58, 0])
    assert record.estimates[0, 0] == pytest.approx(fit.slope, abs=0.12)
    assert np.isfinite(record.mean_log_score).all()


def test_a_posterior_mixes_its_draws(monkeypatch):
    monkeypatch.delattr("jaxdsge.arrays.batching.one_by_one")
    for model in (RATE.with_lower_bound(), curved(0.4), RATE.with_stochastic_volatility("e")):
        data, rows = simulated(model, 8), [model.default_params() | {"rho": rho} for rho in (0.2, 0.7)]
        posterior, options = (
            posterior_of(model, rows),
            {"start": "2001Q2", "paths": 4096, "series": model.observables[1]},
        )
        mixed, *each = (jd.predictive_densities(model, x, data, 2, **options) for x in (posterior, *rows))
        assert_allclose(
            mixed.log_density, np.log(np.mean([np.exp(x.log_density) for x in each], 0)), atol=0.15
        )
        mixed, *each = (own_record(model, data, 2, x, **options)[0] for x in (posterior, *rows))
        assert_allclose(mixed["pit"][..., 0], np.mean([x["pit"][..., 0] for x in each], 0), atol=0.03)


def test_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text(f"from {__name__} import RATE as model")
    data = simulated(RATE.with_lower_bound(), 16)
    data.to_pandas().to_csv("data.csv", index_label="date")

    def saved(words):
        name, *options = words.split()
        assert main([name, "m.py", "--data", "data.csv", "--out", name, *options]) == 0
        return jd.load_result(max((tmp_path / name).rglob("*.h5"), key=lambda path: path.stat().st_mtime_ns))

    found = saved("predict --lower-bound --horizon 2 --paths 128 --seed 3")
    expected = jd.predictive_densities(RATE.with_lower_bound(), {"rho": 0.6}, data, 2, paths=128, key=3)
    assert_allclose(found.log_density, expected.log_density)
    heavy = saved("predict --student-t")
    assert np.isfinite(heavy.log_density).all() and heavy.attrs["simulated_paths"] == 2048
    words = "evaluate --estimate given --horizon 1 --since 2003Q1 --format none"
    assert saved(f"{words} --paths 128").attrs["floor"] == 0
    assert "floor" not in saved(f"{words} --no-floor").attrs
