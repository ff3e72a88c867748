"""Policies and announced shocks beside a regime that starts within the forecast, or a known path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from tests.analysis.scenario_models import DATA, MODEL

SLUMP = {"demand": [-0.7, 0, 0, 0, -0.3]}
KINDS = {"linear": MODEL, "bounded": MODEL.with_lower_bound(1.0)}
NEWS = [None, "2015Q1", "2015Q2"]


def forecast(model, **scenario):
    return jd.forecast(model, model.default_params(), DATA, 8, **scenario)


def with_coming_regime(model, news):
    model = model.with_regime("2015Q4", rho=0.6)
    return model.with_announcement(news) if news else model


def assert_same(found, wanted):
    assert_allclose(found.observables, wanted.observables, atol=1e-9)
    assert_allclose(found.pseudo_observables, wanted.pseudo_observables, atol=1e-9)


@pytest.mark.parametrize("news", NEWS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_lasting_policy_is_one_more_regime(kind, news):
    model = KINDS[kind]
    found = forecast(with_coming_regime(model, news), policy=jd.Policy(parameters={"phi": 2.5}), shocks=SLUMP)
    if news == "2015Q1":  # two regimes cannot be made known at one date, so the first one is the policy
        policy = jd.Policy(parameters={"rho": 0.6}, start="2015Q4", announced=True)
        assert_same(found, forecast(model.with_regime("2015Q1", phi=2.5), policy=policy, shocks=SLUMP))
    else:
        assert_same(
            found, forecast(with_coming_regime(model.with_regime("2015Q1", phi=2.5), news), shocks=SLUMP)
        )
    assert kind == "linear" or found.binds.any()


@pytest.mark.parametrize("news", NEWS)
@pytest.mark.parametrize("kind", KINDS)
def test_announced_shocks_see_a_regime_as_they_do_a_policy(kind, news):
    scenario = {
        "shocks": SLUMP,
        "announced": True,
        "conditions": {"inflation": [None] * 5 + [-0.1]},
        "using": "cost",
    }
    policy = jd.Policy(parameters={"rho": 0.6}, start="2015Q4", announced=news or False)
    assert_same(
        forecast(with_coming_regime(KINDS[kind], news), **scenario),
        forecast(KINDS[kind], policy=policy, **scenario),
    )


@pytest.mark.parametrize("periods", [None, 5])
def test_doubts_about_a_policy_leave_a_regime_believed(periods):
    model, same = with_coming_regime(MODEL, "2015Q2"), {"phi": 1.8}
    doubted = forecast(
        model, policy=jd.Policy(parameters=same, periods=periods, credibility=0.5), shocks=SLUMP
    )
    assert_same(doubted, forecast(model, shocks=SLUMP))


@pytest.mark.parametrize("news", NEWS)
def test_doubts_beside_a_regime_under_a_bound(news):
    def policy(phi):
        return jd.Policy(parameters={"phi": phi}, periods=4, credibility=0.5)

    model = with_coming_regime(KINDS["bounded"], news)
    idle = forecast(model, policy=policy(1.8), shocks=SLUMP)
    assert_same(idle, forecast(model, shocks=SLUMP))
    assert idle.binds.any()
    far = (with_coming_regime(each, news) for each in (MODEL.with_lower_bound(-50.0), MODEL))
    found = [forecast(each, policy=policy(2.5), shocks=SLUMP, announced=True) for each in far]
    assert_allclose(found[0].observables, found[1].observables, atol=1e-9)
    assert_allclose(found[0].pseudo_observables[:, :1], found[1].pseudo_observables, atol=1e-9)


def test_conditions_are_met_under_a_bound_and_a_doubted_policy():
    policy, path = jd.Policy(parameters={"phi": 2.5}, periods=3, credibility=0.6), [-1.0, -0.8]
    scenario = {"policy": policy, "announced": True}
    found = forecast(KINDS["bounded"], conditions={"output": path}, using="demand", **scenario)
    assert_allclose(found.observables[:2, 0], path, atol=1e-9)
    assert found.binds.any()
    assert_same(found, forecast(KINDS["bounded"], shocks=np.asarray(found.shocks), **scenario))


def test_a_policy_beside_a_known_path_is_one_beside_announced_shocks(tmp_path):
    text = """var y r; varexo e {}; parameters phi; phi = 0.5;
        model(linear); y = 0.8*y(+1) - r + g + e; r = phi*y + 0.3*r(-1); end;
        shocks; var e = 1; {} end;"""
    models = []
    for name, parts in {
        "known": ("; varexo_det g", "var g; periods 2 7; values 1 2;"),
        "plain": ("g", ""),
    }.items():
        (tmp_path / f"{name}.mod").write_text(text.format(*parts))
        models.append(jd.load_mod(tmp_path / f"{name}.mod"))
    policy, path = jd.Policy(parameters={"phi": 2.0}, periods=3), {"g": [0, 1, 0, 0, 0, 0, 2]}
    found = jd.forecast(models[0], {}, None, 4, policy=policy)
    wanted = jd.forecast(models[1], {}, None, 8, policy=policy, shocks=path, announced=True)
    assert_allclose(found.variables, wanted.variables[:4], atol=1e-10)
    assert_allclose(found.shocks, wanted.shocks[:4], atol=1e-10)
    assert_allclose(found.variables_baseline, jd.forecast(models[0], {}, None, 4).variables, atol=1e-10)
