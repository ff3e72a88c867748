import json
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.solvers import foresight

FILES = Path(__file__).parents[1] / "files" / "constraints"
DYNARE = json.loads((FILES / "dynare.json").read_text())
FLOOR = -0.17


def load(name, observed=None, folder=None):
    path = FILES / f"{name}.mod"
    if observed:
        (path := folder / path.name).write_text(f"{(FILES / path.name).read_text()}\nvarobs {observed};")
    with warnings.catch_warnings(action="ignore"):
        return jd.load_mod(path)


def equations(p, x, e):
    return {
        "demand": x.y - (x.y(+1) - 0.5 * (x.r - x.pi(+1)) + x.d),
        "prices": x.pi - (0.99 * x.pi(+1) + p.kappa * x.y + e.cost),
        "rule": x.r - (0.6 * x.r(-1) + 0.4 * (1.8 * x.pi + 0.3 * x.y) + e.policy),
        "d": x.d - (p.rho * x.d(-1) + e.demand),
    }


LINEAR = jd.Model(
    "small",
    variables="y pi r d",
    shocks={"demand": "sd", "cost": 0.1, "policy": 0.1},
    parameters=[
        jd.Parameter("kappa", 0.03, jd.priors.Gamma(0.04, 0.02)),
        jd.Parameter("rho", 0.75, jd.priors.Beta(0.65, 0.1)),
        jd.Parameter("sd", 0.13, jd.priors.Gamma(0.1, 0.05)),
    ],
    equations=equations,
    measurement=lambda p, x, e: {"output": x.y + 1, "inflation": x.pi, "rate": 4 * x.r + 2},
    pseudo_measurement=lambda p, x, e: {"long": jd.average_ahead(x.r, 6)},
    policy_rate=jd.PolicyRate("rate", "policy", 4 * FLOOR + 2),
)
BOUNDED, PARAMS = LINEAR.with_lower_bound(), LINEAR.default_params()
SLUMP = np.pad([[-0.5, 0, 0]], ((0, 59), (0, 0)))


@pytest.fixture(scope="module")
def sample():
    return jd.simulate(3, BOUNDED, PARAMS, 60, start="2000Q1")


@pytest.mark.parametrize("name", DYNARE)
def test_paths_are_dynares(name):
    model, theirs = load(name), DYNARE[name]
    paths = jd.simulate(None, model, model.default_params(), shocks=theirs["surprises"], deviations=True)
    np.testing.assert_allclose(paths.variables, theirs["paths"], atol=1e-10)
    assert (paths.binds.sum(axis=0) >= 5).all()


@pytest.mark.parametrize("name", DYNARE)
@pytest.mark.parametrize("kind", ["kalman", "inversion"])
def test_likelihoods_are_dynares(name, kind, tmp_path):
    text = (FILES / f"{name}.mod").read_text() + "varobs c;" * (name == "two_bounds")
    (tmp_path / "m.mod").write_text(
        "occbin_setup(likelihood_inversion_filter);" * (kind == "inversion") + text
    )
    with warnings.catch_warnings(action="ignore"):
        model = jd.load_mod(tmp_path / "m.mod")
    data = np.column_stack([DYNARE[name][series] for series in model.observables])
    assert jd.log_likelihood(model, model.default_params(), data) == pytest.approx(
        DYNARE[name][kind][0][0], abs=1e-8
    )


def test_a_files_own_surprises():
    model = load("zlb")
    shocks = jd.simulate(None, model, model.default_params(), shocks="file").to_pandas("shocks")
    assert len(shocks) == 40
    assert shocks.stack()[lambda s: s != 0].to_dict() == {
        (0, "e_d"): -0.4, (2, "e_d"): -0.05, (3, "e_d"): -0.05, (5, "e_r"): 0.1, (19, "e_d"): 0.1
    }  # fmt: skip


@given(strategies.floats(-0.5, 0.3), strategies.floats(-0.3, 0.3))
def test_a_path_satisfies_the_equations_and_the_bound(demand, policy):
    shocks = np.pad([[demand, 0, policy]], ((0, 59), (0, 0)))
    paths = jd.simulate(None, BOUNDED, PARAMS, shocks=shocks)
    x = paths.to_pandas("variables")
    rule = 0.6 * x.r.shift(fill_value=0) + 0.4 * (1.8 * x.pi + 0.3 * x.y) + shocks[:, 2]
    np.testing.assert_allclose(x.r, np.maximum(rule, FLOOR), atol=1e-12)
    np.testing.assert_allclose((x.y - x.y.shift(-1) + 0.5 * (x.r - x.pi.shift(-1)) - x.d)[:-1], 0, atol=1e-12)
    series = paths.to_pandas("pseudo_observables")
    np.testing.assert_allclose(series.shadow_rate, 4 * rule + 2, atol=1e-12)
    np.testing.assert_allclose(series.long[:-6], x.r.rolling(6).mean()[6:], atol=1e-12)
    assert paths.duration[0, 0] == np.argmin(rule < FLOOR)


@pytest.mark.slow
def test_a_constraint_as_on_paper_is_the_lower_bound():
    model = LINEAR.with_constraint(
        "zlb",
        lambda p, x, e: {"rule": x.r - FLOOR},
        binds=lambda p, x, e: 0.6 * x.r(-1) + 0.4 * (1.8 * x.pi + 0.3 * x.y) + e.policy < FLOOR,
    )
    own, usual = (jd.simulate(None, each, PARAMS, shocks=SLUMP) for each in (model, BOUNDED))
    assert own.duration[0, 0] > 3
    np.testing.assert_allclose(own.observables, usual.observables, atol=1e-12)


def test_a_constraint_that_never_binds_changes_nothing():
    far, linear = LINEAR.with_lower_bound(-100.0), jd.simulate(3, LINEAR, PARAMS, 60, start="2000Q1")
    np.testing.assert_allclose(
        jd.simulate(3, far, PARAMS, 60, start="2000Q1").observables, linear.observables, atol=1e-12
    )
    data = linear.to_data()
    assert jd.log_likelihood(far, PARAMS, data) == pytest.approx(
        float(jd.log_likelihood(LINEAR, PARAMS, data)), abs=1e-9
    )


@pytest.mark.slow
def test_responses_depend_on_size_and_state():
    def impact(size, **more):
        return (
            jd.impulse_responses(BOUNDED, PARAMS, 8, shocks="demand", size=size, **more).variables[0, 0, 0]
            / size
        )

    linear = jd.impulse_responses(LINEAR, PARAMS, 8, shocks="demand").variables[0, 0, 0]
    assert impact(-0.1) == pytest.approx(linear)
    assert impact(-4.0) > 1.1 * linear
    assert impact(-0.1, initial={"d": -0.6}) > 1.1 * linear


@pytest.mark.slow
def test_the_recursion_that_is_shared_has_the_plain_ones_derivative():
    rng = np.random.default_rng(0)
    tables, weights = 0.3 * rng.standard_normal((3, 4, 6)), rng.standard_normal((9, 2, 3))
    patterns = rng.integers(0, 3, (9, 7)) * (np.arange(7) < rng.integers(0, 7, (9, 1)))
    tables[0, 2:, :3] = 0  # where nothing binds, nothing is a surprise

    def plain(tables):
        def first(pattern):
            ahead = jnp.zeros((2, 3))
            for regime in np.trim_zeros(pattern[1:], "b")[::-1]:
                ahead = foresight.foreseeing(tables[regime], ahead)[1]
            return ahead

        return jnp.sum(jnp.stack(list(map(first, patterns))) * weights)

    shared = jax.jit(jax.value_and_grad(lambda t: jnp.sum(foresight.aheads_of(t, patterns, 2, 2) * weights)))
    for found, expected in zip(shared(tables), jax.jit(jax.value_and_grad(plain))(tables), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("kind", ["kalman", "inversion"])
@pytest.mark.slow
def test_gradients_hold_the_regimes_fixed(kind, sample):
    model, data = BOUNDED.with_filter(kind), sample.to_data()
    function = jax.jit(
        jax.vmap(jax.value_and_grad(lambda v: jd.log_likelihood(model, model.from_vector(v), data)))
    )
    values, gradients = function(
        model.to_vector(PARAMS) + 1e-7 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    )
    np.testing.assert_allclose(gradients[0], (values[1:4] - values[4:]) / 2e-7, rtol=1e-5)


@pytest.mark.slow
def test_history_finds_the_spells_and_the_shocks(sample):
    history = jd.smooth(BOUNDED, PARAMS, sample.to_data())
    assert 8 <= sample.binds.sum() <= 30
    np.testing.assert_array_equal(history.binds, sample.binds)
    np.testing.assert_allclose(history.measurement_errors, 0, atol=1e-9)
    assert np.corrcoef(history.shocks[:, 0], sample.shocks[:, 0])[0, 1] > 0.95
    assert len(jd.plot.spells(history).axes) == 2


@pytest.mark.slow
def test_given_durations_settle_the_regimes(sample):
    data = sample.to_data()
    durations = jd.smooth(BOUNDED, PARAMS, data).to_pandas("duration")["lower_bound"]
    longer = BOUNDED.with_durations(durations + 2 * (durations > 0))
    np.testing.assert_array_equal(
        jd.smooth(longer, PARAMS, data).duration[:, 0], durations + 2 * (durations > 0)
    )
    own, given_own = (
        jd.log_likelihood(m, PARAMS, data) for m in (BOUNDED, BOUNDED.with_durations(durations))
    )
    assert jd.log_likelihood(longer, PARAMS, data) < own == pytest.approx(float(given_own), abs=1e-8)


@pytest.mark.slow
def test_fans_respect_the_bound_as_agents_foresee_it(sample):
    data = jd.simulate(None, LINEAR, PARAMS, shocks=SLUMP[::-1] * 0.9, start="2000Q1").to_data()
    foreseen, surprising = (
        jd.forecast(LINEAR, PARAMS, data, 8, floor=True, foreseen=f) for f in (True, False)
    )
    state = jd.smooth(LINEAR, PARAMS, data).to_pandas("variables").iloc[-1]
    expected = jd.simulate(None, BOUNDED, PARAMS, shocks=np.zeros((8, 3)), initial=state)
    np.testing.assert_allclose(foreseen.observables, expected.observables, atol=1e-10)
    assert foreseen.observables[0, 0] < surprising.observables[0, 0]
    fan = jd.forecast(BOUNDED, PARAMS, sample.to_data(), 8, draws=100, keep_draws=True)
    assert fan.observables_draws[:, :, 2].min() == pytest.approx(4 * FLOOR + 2)
    assert 0 < fan.binds.mean() < 1


@pytest.mark.slow
def test_failures_are_statuses_with_words():
    short = LINEAR.with_constraint(
        "zlb", lambda p, x, e: {"rule": x.r - FLOOR}, binds=lambda p, x, e: x.d < -0.01, horizon=5
    )
    torn = LINEAR.with_constraint("zlb", lambda p, x, e: {"rule": x.r}, binds=lambda p, x, e: x.r < -0.1)
    for model, status, words in (
        (short, "ENDLESS_SPELL", "outlasts the horizon of 5"),
        (torn, "REGIME_CYCLE", "cycle"),
    ):
        paths = jax.jit(lambda shocks, model=model: jd.simulate(None, model, PARAMS, shocks=shocks))(
            SLUMP / 2
        )
        assert paths.status == jd.Status[status]
        assert words in jd.explain(model, PARAMS, shocks=SLUMP / 2)
    data = jd.simulate(None, LINEAR, PARAMS, shocks=SLUMP).to_data()
    assert jd.log_likelihood(short, PARAMS, data) == -np.inf
    assert "in row 1" in jd.explain(short, PARAMS, data)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: jd.var.DSGEVAR(BOUNDED), "DSGE-VAR cannot"),
        (lambda d: jd.sample(0, BOUNDED.with_student_t(), d), "Student-t.*with_durations"),
        (
            lambda d: jd.smooth(BOUNDED.replace(wide_start=1.0).with_filter("inversion"), PARAMS, d),
            "wide start",
        ),
        (lambda d: BOUNDED.replace(observation_trends={"rate": -0.01}), "trend in the policy rate"),
        (
            lambda d: LINEAR.with_constraint(
                "c", lambda p, x, e: {"rul": x.r}, binds=lambda p, x, e: x.r < 0
            ),
            "'rule'",
        ),
        (
            lambda d: LINEAR.with_constraint("c", lambda p, x, e: {"rule": x.r}, binds=lambda p, x, e: x.r),
            "compare",
        ),
        (
            lambda d: LINEAR.with_constraint(
                "c", lambda p, x, e: {"rule": x.r}, binds=lambda p, x, e: x.r(1) < 0
            ),
            "expectation",
        ),
        (lambda d: BOUNDED.with_durations({"2001Q1": -1}), "duration in 2001Q1"),
        (lambda d: jd.simulate(0, LINEAR, PARAMS, shocks=np.zeros((5, 2))), "3 column"),
        (lambda d: jd.simulate(0, LINEAR, PARAMS, initial={"q": 1}), "Unknown variable 'q'"),
    ],
)
def test_refusals(call, words, sample):
    with pytest.raises(jd.JaxdsgeError, match=words):
        call(sample.to_data())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("bind='zlb'", "bind='zbl'", "Did you mean 'zlb'"),
        ("[name='rate', bind='zlb']\nr = 0;", "", "exactly one version for when zlb binds"),
        ("bind shadow < 0;", "", "needs a `bind` condition"),
        ("bind shadow < 0;", "bind shadow;", "one comparison"),
        ("periods 6;", "periods 6 7;", "one value for each"),
    ],
)
def test_faults_in_a_file(old, new, words, tmp_path):
    (tmp_path / "m.mod").write_text((FILES / "zlb.mod").read_text().replace(old, new))
    with pytest.raises(jd.ModelError, match=words):
        jd.load_mod(tmp_path / "m.mod")


@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
def test_the_command_line_simulates_a_file(tmp_path):
    assert main(["simulate", str(FILES / "zlb.mod"), "--file-shocks", "--out", str(tmp_path)]) == 0
    assert pd.read_csv(next(tmp_path.rglob("simulation_duration*.csv")))["zlb"].max() > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
def test_parameters_are_recovered_with_a_fifth_of_the_periods_at_the_bound():
    truth = jd.simulate(5, BOUNDED, PARAMS, 200)
    assert 0.15 < truth.binds.mean() < 0.3
    posterior = jd.sample(0, BOUNDED, truth.to_data(), chains=2, warmup=60, draws=100, mode=PARAMS)
    table = posterior.summary()
    assert (abs(table["mean"] - pd.Series(PARAMS)) < 3 * table.sd).all()
    assert (table.sd < [0.01, 0.04, 0.025]).all()
