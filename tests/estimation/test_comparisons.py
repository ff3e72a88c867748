"""Marginal likelihoods are set side by side only if they compare."""

import dataclasses

import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.cli import main

VALUES = np.random.default_rng(0).normal(size=(60, 1))
MODEL = jd.Model(
    variables="x",
    shocks={"e": "sd"},
    parameters=[jd.Parameter("sd", 1.0, jd.priors.Gamma(1, 0.5))],
    equations=lambda p, x, e: {"x": x.x - 0.5 * x.x(-1) - e.e},
    measurement=lambda p, x, e: {"y": x.x},
)
WALK = """
var y x; varexo e; model(linear); x = x(-1) + {unit}*e; y = x/{unit}; end;
estimated_params; stderr e, gamma_pdf, 1, 0.5; end; varobs y;
estimation(datafile='y.csv', diffuse_filter, presample={presample});
"""


def mode(model, values, start="2000Q1"):
    return jd.find_mode(model, jd.Data(values, ["y"], start), starts=1)


def test_only_the_same_observations_compare():
    whole, later = mode(MODEL, VALUES), mode(MODEL.replace(presample=4), VALUES)
    from_2001 = mode(MODEL.replace(observable_starts={"y": "2001Q1"}), VALUES)
    for other in (mode(MODEL, VALUES[:40]), mode(MODEL, 1.001 * VALUES), later, from_2001):
        with pytest.raises(jd.JaxdsgeError, match="same observations"):
            jd.compare_models({"whole": whole, "other": other})
    assert len(jd.compare_models([whole, later], force=True)) == 2
    table = jd.compare_models([from_2001, mode(MODEL, VALUES[4:], "2001Q1"), later])
    assert table.log_bayes_factor["model 1"] == pytest.approx(table.log_bayes_factor["model 2"])
    with pytest.raises(jd.JaxdsgeError, match="'bare' does not record its data"):
        jd.compare_models({"whole": whole, "bare": dataclasses.replace(whole, explained=None)})


def test_a_constraint_changes_what_has_a_density():
    bounded = MODEL.with_constraint("floor", lambda p, x, e: {"x": x.x + 50}, binds=lambda p, x, e: x.x < -50)
    data = jd.Data(VALUES, ["y"], "2000Q1")
    plain = jd.find_mode(MODEL, data, starts=1)
    other = dataclasses.replace(plain, explained=bounded.posterior_density.explained(data, plain.vector))
    with pytest.raises(jd.JaxdsgeError, match="'bounded' has the piecewise Kalman filter"):
        jd.compare_models({"plain": plain, "bounded": other})


def test_a_run_must_have_converged():
    with pytest.warns(jd.JaxdsgeWarning):
        short = jd.sample(0, MODEL, VALUES, method="mh", draws=60, warmup=50)
    with pytest.raises(jd.JaxdsgeError, match="has not converged"):
        jd.compare_models({"short": short, "mode": short.mode})
    table = jd.compare_models({"draws": (full := jd.sample(0, MODEL, VALUES)), "mode": full.mode})
    np.testing.assert_allclose(table.probability, 0.5, atol=0.02)


@pytest.mark.parametrize("presample", [0, 1])
def test_the_units_of_a_trend_decide_nothing(presample, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxdsge.workflow.job.check_units", lambda *_: None)
    np.savetxt("y.csv", 100 + VALUES.cumsum(), header="y", comments="")
    for unit in (1, 100):
        (tmp_path / f"walk_{unit}.mod").write_text(WALK.format(unit=unit, presample=presample))
        assert main(["estimate", f"walk_{unit}.mod", "--mode-only", "--no-figures"]) == 0
    modes = [jd.load_mode(f"save/output_data/walk_{unit}") for unit in (1, 100)]
    capsys.readouterr()
    if presample:
        assert main(["compare", "save"]) == 0 and capsys.readouterr().out.count("0.500") == 2
        np.testing.assert_allclose(jd.compare_models(modes).probability, 0.5, atol=1e-5)
    else:
        assert main(["compare", "save", "--force"]) == 1 and "with a presample" in capsys.readouterr().err
        with pytest.raises(jd.JaxdsgeError, match="diffuse start"):
            jd.compare_models(modes)
