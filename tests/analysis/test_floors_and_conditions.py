"""Where two features meet: known shocks with leads and levels, scenarios with absent shocks, and labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

AR = jd.Model(
    variables="y",
    shocks={"e": 1.0, "u": 2.0},
    parameters=[jd.Parameter("rho", 0.5)],
    equations=lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e - e.u},
    measurement=lambda p, x, e: {"output": x.y},
    shock_groups={"both": ["e", "u"]},
)
AT_REST = jd.Data(np.zeros((4, 1)), ["output"], "2000Q1")
SPENDING = """var y x; varexo e; varexo_det g;
model; y = g(+2) + e; x = 0.5*x(+1) + g(+1) + g(-2); end;
initval; g = 1; y = 1; x = 4; end;
shocks; var e = 1; var g; periods 3; values 2; end;
varobs y; stoch_simul(order=1); forecast(periods=4);"""


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "model.mod").write_text(text)
        return jd.load_mod(tmp_path / "model.mod")

    return loaded


def test_leads_of_a_known_path_count(load):
    model, expected = load(SPENDING), [[2, 1, 1, 1], [4.5625, 5.125, 4.25, 4.5]]
    for found in (
        jd.forecast(model, {}, None),
        jd.forecast(model, {}, np.ones((3, 1))),
        jd.simulate(None, model, {}, 4, shocks={"e": [0.0]}),
    ):
        assert list(found.to_pandas("variables")) == ["y", "x"]
        assert_allclose(found.variables.T, expected, atol=1e-10)
        assert_allclose(found.observables[:, 0], expected[0], atol=1e-10)


def test_lead_of_a_known_path_in_a_nonlinear_model(load):
    model = load(
        """var y; varexo e; varexo_det g; model; log(y) = 2*log(g(+1)) + e; end; initval; g = 2; y = 3; end;
        shocks; var e = 1; var g; periods 2; values 2.2; end; stoch_simul(order=1); forecast(periods=2);"""
    )
    assert_allclose(jd.forecast(model, {}, None).variables[:, 0], [4 + 4 * 0.2, 4], atol=1e-10)


def test_lead_of_a_shock_counts_only_if_it_is_announced():
    model = AR.replace(
        equations=lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e(+1) - e.u},
        pseudo_measurement=lambda p, x, e: {"coming": e.e(+1)},
    )
    known, surprise = (
        jd.forecast(model, {}, AT_REST, 3, shocks={"e": [0, 1]}, announced=a) for a in (True, False)
    )
    assert_allclose(known.variables[:, 0], [1, 0.5, 0.25], atol=1e-12)
    assert_allclose(known.pseudo_observables[:, 0], [1, 0, 0], atol=1e-12)
    assert_allclose(surprise.variables, 0, atol=1e-12)


def test_known_path_is_given_and_reported_in_levels(load):
    model = load(SPENDING)
    own = jd.forecast(model, {}, None)
    assert_allclose(own.shocks[:, 1], [1, 1, 2, 1])
    assert_allclose(jd.smooth(model, {}, np.ones((3, 1))).shocks[:, 1], 1)
    for same in (
        jd.forecast(model, {}, None, shocks={"g": [1, 1, 2]}),
        jd.simulate(None, model, {}, 4, shocks={"g": {2: 2.0}}),
        jd.simulate(None, model, {}, shocks=own.shocks),
    ):
        assert_allclose(same.variables, own.variables, atol=1e-10)
    same_policy = jd.forecast(model, {}, None, policy=jd.Policy(equations=lambda p, x, e: {}))
    assert_allclose(same_policy.variables, own.variables, atol=1e-10)
    assert_allclose(same_policy.shocks, own.shocks, atol=1e-10)


def test_histval_of_a_known_shock_without_a_path(load):
    model = load(
        """var y; varexo e; varexo_det g; model; y = g(-1) + e; end; initval; g = 1; y = 1; end;
        shocks; var e = 1; end; histval; g(0) = 5; end; stoch_simul(order=1); forecast(periods=2);"""
    )
    assert_allclose(jd.forecast(model, {}, None).variables[:, 0], [5, 1], atol=1e-10)


def test_histval_cannot_start_a_past_expectation(load):
    model = load(
        """var y x; varexo e; model; y = 1 + 0.5*y(-1) + e; x = expectation(-1)(y); end;
        shocks; var e = 1; end; histval; y(0) = 4; end; stoch_simul(order=1);"""
    )
    assert any("past expectation()" in note for note in model.file_options.notes)
    with pytest.raises(jd.ModelError, match="is not known"):
        jd.forecast(model, {}, None)


@pytest.mark.parametrize(
    ("choice", "expected"),
    [({"announced": True}, [3, 0]), ({"using": "both"}, [3, 0]), ({"using": "u"}, [0, 3])],
)
def test_shock_that_has_not_begun_meets_conditions_only_by_name(choice, expected):
    model = AR.replace(shock_starts={"u": "2005Q1"})
    found = jd.forecast(model, {}, AT_REST, 1, conditions={"output": [3]}, **choice)
    assert_allclose(found.shocks[0], expected, atol=1e-12)


@pytest.mark.parametrize("scenario", [{}, {"shocks": {"e": [-1.0]}}])
def test_no_path_lies_below_the_floor_even_by_rounding(scenario):
    model = AR.replace(policy_rate=jd.PolicyRate("output", "u", floor=0.13))
    fan = jd.forecast(model, {}, AT_REST, 6, draws=64, keep_draws=True, **scenario)
    assert fan.observables_draws.min() == 0.13
    assert_allclose((fan.observables_draws[:, :, 0] == 0.13).mean(axis=0), fan.floor_binds)


def test_change_of_a_parameter_that_a_regime_has_replaced_is_refused():
    model = AR.with_regime("2000Q3", rho=0.9)
    with pytest.raises(jd.ModelError, match="Change rho_2000Q3"):
        jd.forecast(model, {}, AT_REST, 2, policy=jd.Policy(parameters={"rho": 0.1}))
    with pytest.raises(jd.ModelError, match="Change rho_2000Q3"):
        jd.counterfactual(model, {}, AT_REST, changes={"rho": 0.1}, start="2000Q3")


@pytest.mark.parametrize("year", ["2001", 2001])
def test_year_is_no_date_of_a_quarterly_path(year):
    with pytest.raises(jd.JaxdsgeError, match="periods are like 2001Q1"):
        jd.forecast(AR, {}, AT_REST, 4, conditions={"output": {year: 1.0}})


def test_data_reads_a_table_by_its_labels():
    table = pd.DataFrame({"b": [3.0, 4, 5], "a": [0.0, 1, 2]}, pd.period_range("2000Q2", periods=3, freq="Q"))
    for source in table, table[::-1], table.to_timestamp():
        data = jd.Data(source, ["a", "b"])
        assert data.start == table.index[0]
        assert_allclose(data.values, [[0, 3], [1, 4], [2, 5]])
    assert_allclose(jd.Data(table, ["x", "y"]).values, table)
    for arguments, words in [
        ((table.iloc[[0, 2]], ["a", "b"]), "gap"),
        ((table, ["a", "c"]), "no column c"),
        ((table, ["a", "b"], "2000Q1"), "begins in 2000Q2"),
    ]:
        with pytest.raises(jd.DataError, match=words):
            jd.Data(*arguments)


def test_policy_that_changes_a_shocks_size_leaves_its_units_alone():
    model = AR.replace(parameters=[*AR.parameters, jd.Parameter("sd", 1.0)], shocks={"e": "sd", "u": 2.0})
    policy = jd.Policy(parameters={"sd": 4.0})
    given = jd.forecast(model, {}, AT_REST, 2, shocks={"e": [1.0]}, policy=policy)
    assert_allclose(given.variables[:, 0], [1, 0.5], atol=1e-12)
    assert given.standardised_shocks[0, 0] == pytest.approx(0.25)
    met = jd.forecast(model, {}, AT_REST, 2, conditions={"y": [20]}, policy=policy)
    assert_allclose(met.shocks[0], [16, 4])  # in proportion to their variances
    drawn = jd.forecast(model, {}, AT_REST, 2, policy=policy, key=0)
    e, u = drawn.shocks[0]
    assert_allclose([drawn.variables[0, 0], drawn.variables_baseline[0, 0]], [e + u, e / 4 + u])


def test_start_that_would_have_no_effect_is_refused():
    model = AR.replace(
        variables="y c", equations=lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e, "c": x.c - 2 * x.y}
    )
    with pytest.raises(jd.ModelError, match=r"no equation has a lag of c.*some of: y"):
        jd.forecast(model, {}, None, 2, initial={"c": 8.0})
    found = jd.forecast(model, {}, None, 1, initial={"c": 8.0, "y": 4.0})
    assert_allclose(found.variables, [[2, 4]])
