"""Labelled derived values: their numbers against closed forms, their tables, and saved runs."""

import dataclasses
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdsge as jd
from jaxdsge.model import derived
from jaxdsge.store import runs

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
MH = {"method": "mh", "draws": 600, "warmup": 200, "block_size": 50, "progress": False}
VARIANCE = jd.DerivedValue("variance", "variance of <y> & 100% of it", r"\sigma_y^2")


def variance(p):
    return p["sigma"] ** 2 / (1 - p["rho"] ** 2)


@pytest.fixture(scope="module")
def labelled(tiny):
    return tiny.replace(derived=lambda p: {"variance": variance(p), "other": 1.0}, derived_values=[VARIANCE])


def posterior_at(model, **draws):
    return jd.Posterior(model, draws, np.zeros(np.shape(next(iter(draws.values())))))


@pytest.fixture(scope="module")
def posterior(labelled):
    rho, sigma = np.random.default_rng(0).uniform(0.1, 0.9, (2, 2, 300))
    return posterior_at(labelled, rho=rho, sigma=sigma)


def test_draws_and_their_summaries(posterior):
    exact = variance(posterior.draws)
    assert_allclose(posterior.derived["variance"], exact, rtol=1e-13)
    row = posterior.derived_summary(0.8).loc["variance"]
    assert_allclose(row.iloc[:4].tolist(), [exact.mean(), exact.std(ddof=1), *np.quantile(exact, [0.1, 0.9])])
    table = jd.moment_table(posterior)
    assert list(table.index) == ["rho", "sigma", "mu", "variance"] and table.prior["variance"] == "derived"
    assert_allclose(table["mean"]["variance"], exact.mean())
    ordered = np.sort(exact.ravel())
    assert_allclose((table.upper - table.lower)["variance"], np.min(ordered[539:] - ordered[:61]))
    assert f"{exact.mean():.4g}" in repr(posterior).split("Derived values")[1]
    assert repr(pickle.loads(pickle.dumps(posterior.derived_values))) == repr((VARIANCE,))


def test_without_labels_nothing_is_added(posterior, labelled):
    plain = dataclasses.replace(posterior, model=labelled.replace(derived_values=[]))
    assert plain.derived == {} and "erived" not in repr(plain) + plain._repr_html_()
    assert repr(posterior).startswith(repr(plain))
    pd.testing.assert_frame_equal(jd.moment_table(plain), jd.moment_table(posterior, derived=False))


def test_a_long_run_is_thinned_evenly(posterior, monkeypatch):
    monkeypatch.setattr(derived, "MAX_DRAWS", 100)
    assert_allclose(dataclasses.replace(posterior).derived["variance"], variance(posterior.draws)[:, ::6])


def test_a_value_that_is_not_always_finite_has_no_moments(labelled):
    broken = posterior_at(labelled, rho=np.linspace(0, 1, 40).reshape(2, 20), sigma=np.ones((2, 20)))
    assert jd.moment_table(broken).loc["variance", "mean":].isna().all()
    assert broken.derived_summary().iloc[0, :4].isna().all()


def test_the_mode_has_the_standard_deviation_of_the_delta_method(labelled):
    rho, sigma, hessian = 0.6, 1.5, np.array([[400.0, 30.0], [30.0, 100.0]])
    mode = jd.Mode({"rho": rho, "sigma": sigma}, 0.0, hessian, np.zeros(2))
    slopes = np.array([2 * rho * sigma**2 / (1 - rho**2) ** 2, 2 * sigma / (1 - rho**2)])
    exact = [sigma**2 / (1 - rho**2), np.sqrt(slopes @ np.linalg.solve(hessian, slopes))]
    assert_allclose(mode.with_derived(labelled).derived[VARIANCE], exact, rtol=1e-6)
    at_bound = dataclasses.replace(mode, at_bound=("rho",)).with_derived(labelled)
    assert_allclose(at_bound.derived_summary().sd["variance"], slopes[1] / 10, rtol=1e-6)
    saddle = dataclasses.replace(mode, hessian=np.diag([1.0, -1.0])).with_derived(labelled)
    assert_allclose(saddle.derived[VARIANCE], [exact[0], np.nan])


def test_a_steady_state_that_is_searched_for_is_that_of_the_last_regime():
    solow = jd.Model(
        variables="k",
        shocks={"e": 0.01},
        parameters=[jd.Parameter("saving", 0.2, jd.priors.Beta(0.2, 0.05)), jd.Parameter("delta", 0.1)],
        equations=lambda p, x, e: {"k": x.k - (1 - p.delta) * x.k(-1) - p.saving * x.k(-1) ** 0.3 - e.e},
        steady_state_guess={"k": 3.0},
        derived_values=[jd.DerivedValue("k")],
    ).with_regime("1990Q1", delta=0.05)
    saving = np.linspace(0.1, 0.3, 20).reshape(2, 10)
    assert_allclose(posterior_at(solow, saving=saving).derived["k"], (saving / 0.05) ** (1 / 0.7), rtol=1e-9)


def test_a_dsge_var_reports_the_values_of_its_model(posterior, labelled):
    var = jd.var.DSGEVAR(labelled, 1, jd.priors.Uniform(1, 2))
    draws = {var.free_parameters[-1].name: np.ones((2, 300)), **posterior.draws}
    assert_allclose(posterior_at(var, **draws).derived["variance"], variance(draws))


def test_a_mod_file_labels_the_parameters_that_its_steady_state_sets(tmp_path):
    (tmp_path / "m.mod").write_text(
        r"""var y; varexo e; parameters rho c $\bar{c}$ (long_name='constant') d; rho = 0.5;
        model; y = c + d + rho*y(-1) + e; end;
        steady_state_model; c = 2*(1 - rho); d = 0; y = 2; end;
        shocks; var e; stderr 1; end;"""
    )
    assert jd.load_mod(tmp_path / "m.mod").derived_values == (jd.DerivedValue("c", "constant", r"\bar{c}"),)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([jd.DerivedValue("varience")], "derived value 'varience'.*variance"),
        ([jd.DerivedValue("rho")], "is a parameter"),
        ([jd.DerivedValue("y")], "variable of a linear model"),
        ([VARIANCE, VARIANCE], "declared 2 times"),
        (["variance"], "list of jaxdsge.DerivedValue"),
    ],
)
def test_wrong_labels_are_refused(labelled, values, message):
    with pytest.raises(jd.ModelError, match=message):
        labelled.replace(derived_values=values)


def test_a_run_begun_without_labels_resumes_with_them_and_saves_them(
    files, labelled, data, tmp_path, monkeypatch
):
    monkeypatch.setattr(derived, "MAX_DRAWS", 350)  # a step of 7, which does not divide the blocks
    folder = shutil.copytree(files / "format_1/unfinished", tmp_path / "run")
    before = jd.load_posterior(folder).to_array()
    out = jd.Settings(output_root=folder, figures=False)
    posterior = jd.estimate(labelled, data, out=out, resume=True, **MH)
    assert_array_equal(posterior.to_array()[:, : before.shape[1]], before)
    opened, exact = jd.load_posterior(folder), variance(posterior.draws)[:, ::7]
    assert_allclose(opened.derived["variance"], exact)
    assert repr(opened) == repr(posterior)
    at_mode = variance(posterior.mode.params)
    assert_allclose(
        [jd.load_mode(folder).derived[VARIANCE][0], jd.moment_table(opened)["mode"]["variance"]], at_mode
    )

    def table(stem):
        return next(folder.rglob(f"tables/{stem}_*.tex")).read_text()

    assert rf"$\sigma_y^2$ & variance of <y> \& 100\% of it & ${exact.mean():.3f}$" in table("derived")
    assert rf"$\sigma_y^2$ & derived &  &  & ${exact.mean():.3f}$" in table("moments")
    assert rf"$\sigma_y^2$ & ${at_mode:.4f}$" in table("mode")
    for estimate, number in [(opened, exact.mean()), (opened.mode, at_mode)]:
        page = jd.write_report(tmp_path / "page.html", estimate, model=opened.model).read_text()
        section = page.split('<h2 id="derived-values">')[1].split("<h2")[0]
        assert f"{number:.3f}" in section and "variance of &lt;y&gt; &amp; 100%" in section


def test_labels_given_later_apply_to_a_finished_run(files, labelled):
    posterior = jd.load_posterior(files / "format_1/posterior.h5", labelled)
    assert_allclose(posterior.derived["variance"], variance(posterior.draws))
    assert "Derived values" in repr(posterior.mode)


def test_a_run_of_version_4_opens_with_its_derived_values(files):
    path = files / "format_4/posterior.h5"
    posterior = jd.load_posterior(path)
    assert runs.read_header(path).version == 4 and posterior.derived_values == (VARIANCE,)
    assert_allclose(posterior.derived["variance"], variance(posterior.draws))
    assert_allclose(posterior.mode.derived[VARIANCE][0], variance(posterior.mode.params))
