import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.tsa.ar_model import AutoReg

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.estimation.track_records import scores
from tests.analysis.scenario_models import DATA, MODEL, PARAMS
from tests.printed import assert_printed, entry

VALUES = np.asarray(DATA.values)


def vintage(values, first=0, **more):
    return jd.Data(values, DATA.observables, DATA.start + first, **more)


@pytest.fixture(scope="module")
def record():
    return jd.track_record(MODEL, "mode", DATA, 3, start="2009Q4")


def test_the_causes_of_a_revision_add_up():
    old, new, before = VALUES[:78].copy(), VALUES.copy(), PARAMS | {"rho": 0.6}
    old[-1, 0], new[-1, 1:] = np.nan, np.nan
    revised = old.copy()
    old[-2] += 0.2

    def path(params, values):
        return jd.forecast(MODEL, params, vintage(values), 84 - len(values)).observables[-4:]

    found = jd.forecast_revision(MODEL, PARAMS, vintage(new), 4, old_params=before, old_data=vintage(old))
    steps = np.stack(
        [path(before, old), path(before, revised), path(before, new), path(PARAMS, new)], axis=-1
    )
    np.testing.assert_allclose(found.observables[-4:], np.diff(steps), atol=1e-10)
    np.testing.assert_allclose(
        found.observables.sum(axis=2), found.observables_new - found.observables_old, atol=1e-10
    )
    for split in (found.observables_by_series, found.observables_by_shock):
        np.testing.assert_allclose(split.sum(axis=2), found.observables[:, :, 1], atol=1e-10)
    assert len(jd.plot.revision(found, by="shock").axes) == 3


def test_news_is_put_down_to_the_series_and_the_shock_that_brought_it():
    after = jd.forecast(MODEL, PARAMS, DATA, 1, shocks={"cost": [0.3]}).observables
    found = jd.forecast_revision(MODEL, PARAMS, vintage(np.concatenate([VALUES, after])), 4, old_data=DATA)
    assert abs(found.observables_by_shock[:, :, 1]).max() > 0.2
    np.testing.assert_allclose(found.observables_by_shock[:, :, [0, 2, 3]], 0, atol=1e-10)
    expected = jd.forecast(MODEL, PARAMS, DATA, 1).observables + np.array([0, 0.3, 0])
    found = jd.forecast_revision(MODEL, PARAMS, vintage(np.concatenate([VALUES, expected])), 4, old_data=DATA)
    np.testing.assert_allclose(found.observables_by_series[:, :, [0, 2]], 0, atol=1e-10)


@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
def test_each_origin_has_the_mode_and_the_forecast_of_its_own_data(record):
    known = vintage(VALUES[:70])
    mode, row = jd.find_mode(MODEL, known), list(record.labels["origin"]).index(known.dates[-1])
    np.testing.assert_allclose(record.estimates[row], mode.vector, atol=1e-5)
    np.testing.assert_allclose(
        record.forecasts[row, :, :, 0], jd.forecast(MODEL, mode, known, 3).observables, atol=1e-5
    )
    density = jd.predictive_densities(MODEL, mode, DATA, 3).to_pandas("log_density")[known.dates[-1] + 3]
    assert jd.pools.collect(record, 3)["small"][known.dates[-1] + 3] == pytest.approx(density, abs=1e-4)
    rival = AutoReg(VALUES[:70, 2], 2).fit().get_prediction(70, 72)
    np.testing.assert_allclose(record.forecasts[row, :, 2, 1], rival.predicted_mean, atol=1e-10)
    np.testing.assert_allclose(record.sd[row, :, 2, 1], rival.se_mean * (68 / 65) ** 0.5, rtol=1e-8)
    np.testing.assert_allclose(record.forecasts[row, :, :, 2], np.tile(VALUES[69], (3, 1)))
    assert (record.dm_statistic[0, 1, 1] < 0).all()  # a random walk forecasts inflation badly
    assert len(jd.plot.track_record(record).axes) == 9


@pytest.mark.parametrize("window", [None, 40])
def test_nothing_leaks_from_after_an_origin(window, compilations):
    def made_on(values):
        means = values.mean(axis=0)
        data = vintage(values - means, means=means)
        return jd.track_record(MODEL, "mode", data, 3, start="2009Q4", window=window)

    first = made_on(VALUES)
    second = made_on(VALUES + 0.5 * (np.arange(80) >= 70)[:, None])
    for name in ("forecasts", "sd", "estimates"):
        np.testing.assert_allclose(getattr(first, name)[:11], getattr(second, name)[:11], atol=1e-6)
    assert abs(first.forecasts[11] - second.forecasts[11]).max() > 0.1
    assert not compilations


def test_no_window_compiles_anything(compilations):
    jd.track_record(MODEL, "mode", DATA, 3, start="2002Q1")
    assert not compilations


def test_vintages_are_used_as_they_stood():
    vintages = [vintage(VALUES[:60] + 0.3), vintage(VALUES[2:64], 2)]
    found = jd.track_record(MODEL, PARAMS, DATA, 2, vintages=vintages)
    for row, each in enumerate(vintages):
        np.testing.assert_allclose(
            found.forecasts[row, :, :, 0], jd.forecast(MODEL, PARAMS, each, 2).observables, atol=1e-10
        )
    np.testing.assert_array_equal(found.outcomes[0], VALUES[60:62])


def test_scores_of_a_mixture():
    means, sds = np.array([0.0, 1.5]), np.array([1.0, 0.4])
    found = scores.scored(
        scores.Predictive(means.reshape(2, 1, 1), sds.reshape(2, 1, 1, 1) ** 2), np.array([[0.7]])
    )

    def cdf(x):
        return stats.norm.cdf(x, means, sds).mean()

    crps = (
        integrate.quad(lambda x: cdf(x) ** 2, -12, 0.7)[0]
        + integrate.quad(lambda x: (1 - cdf(x)) ** 2, 0.7, 12)[0]
    )
    density = np.log(stats.norm.pdf(0.7, means, sds).mean())
    for name, expected in {
        "crps": crps,
        "pit": cdf(0.7),
        "log_scores": density,
        "log_density": density,
    }.items():
        assert found[name].item() == pytest.approx(expected)


def test_diebold_mariano():
    rng = np.random.default_rng(0)
    losses = rng.standard_normal(30) + 0.3
    np.testing.assert_allclose(scores.diebold_mariano(losses, 1), stats.ttest_1samp(losses, 0)[:2])
    overlapping = [np.convolve(rng.standard_normal(103), np.ones(4), "valid") for _ in range(1000)]
    assert 0.03 < np.mean([scores.diebold_mariano(each, 4)[1] < 0.05 for each in overlapping]) < 0.09


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
def test_a_posterior_is_updated_from_origin_to_origin(record):
    found = jd.track_record(MODEL, "posterior", DATA, 3, start="2014Q1", draws=50, particles=200, chains=2)
    np.testing.assert_allclose(found.estimates, record.estimates[-3:], atol=0.06)
    np.testing.assert_allclose(found.sd[..., 0], record.sd[-3:, :, :, 0], rtol=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
def test_a_round_on_the_command_line_reaches_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text("from tests.analysis.scenario_models import MODEL as model")
    (tmp_path / "rule.py").write_text("def equations(p, x, e):\n    return {'rule': x.r - 2 * x.pi}")
    for name, rows in (("old", 78), ("new", 80)):
        jd.data.write_data(f"{name}.csv", vintage(VALUES[:rows]), MODEL)
        assert main(f"estimate m.py --data {name}.csv --out {name} --mode-only".split()) == 0
    capsys.readouterr()
    printed = {}
    for command in (
        "scenario --condition rate=3,1:2 --using policy --announced",
        "policy --equations rule.py --credibility 0.9",
        "revision --old old",
        "evaluate --since 2012Q1 --horizon 2",
        "report --html page.html --draws 5",
    ):
        name, *options = command.split()
        assert main([name, "new", "--model", "m.py", *options]) == 0
        printed[name] = capsys.readouterr().out
    saved = {
        path.parts[-3]: jd.load_result(path) for path in tmp_path.glob("new/*/*/*/[spre]*/raw/[frt]*.h5")
    }
    for name in ("scenario", "policy"):
        paths = saved[name].assign(change=saved[name].observables - saved[name].observables_baseline)
        for title, array in (("Forecast", "observables"), ("Difference", "change")):
            assert_printed(printed[name], title, lambda row, date, p=paths, a=array: entry(p, a, date, row))
    change = saved["revision"].sel(observable="rate")
    ends = {
        "old forecast": change.observables_old.to_series(),
        "new forecast": change.observables_new.to_series(),
    }
    causes = change.observables.to_pandas().assign(**ends)
    assert_printed(printed["revision"], "Change in the forecast of rate", lambda row, date: causes[row][date])
    for title, array in (("Root mean", "rmse"), ("Mean log", "mean_log_score")):
        assert_printed(
            printed["evaluate"],
            title,
            lambda row, h, a=array: entry(saved["evaluate"], a, h, *row.split(", ")),
        )
    page = (tmp_path / "page.html").read_text()
    assert all(
        f">{title}</h2>" in page
        for title in ("Scenario", "Another policy", "Why the forecast changed", "Track record")
    )
    assert pd.read_csv(next(tmp_path.rglob("forecast_observables_announced*.csv")))["rate"][
        0
    ] == pytest.approx(3)
    assert main(["pool", str(next(tmp_path.rglob("track_record*.h5"))), "--pool", "equal"]) == 0
