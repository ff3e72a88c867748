"""Recipes, aggregation and the population trend."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from statsmodels.tsa.filters.hp_filter import hpfilter

import jaxdsge as jd
from jaxdsge.data import population_growth
from jaxdsge.data.aggregate import average
from jaxdsge.data.population import hodrick_prescott

pytestmark = pytest.mark.filterwarnings("ignore:The sample is")
QUARTERS = pd.period_range("2014Q1", periods=16, freq="Q")


def steady_levels():
    """Population and real activity per head grow by 0.2 and 0.5 per cent, and prices by 1, each quarter."""
    rates = {
        "CNP16OV CE16OV": 0.2,
        "GDPDEF CPIAUCSL PCEPILFE": 1,
        "GDPC1": 0.7,
        "COMPNFB": 1.5,
        "GDP GDI PCE PCEC FPI": 1.7,
    }
    raw = {
        name: 100 * np.exp(rate / 100 * np.arange(16))
        for names, rate in rates.items()
        for name in names.split()
    }
    flat = {
        "DFF": 6,
        "FEDFUNDS": 6,
        "BAA": 7,
        "GS10": 5,
        "BAMLC8A0C15PYEY": 8,
        "AWHNONAG": 34,
        "PRS85006023": 99,
    }
    return pd.DataFrame(raw | flat | {"FYCCZA": 4.0}, QUARTERS)


@pytest.mark.parametrize(("name", "options"), [("m990", {"n_anticipated": 6}), ("m1002", {})])
def test_raw_levels_give_the_published_data(reference, name, options):
    model = getattr(jd.models, name)(**options)
    expected = pd.read_csv(reference / name / "data_160812.csv", index_col=0)[list(model.observables)]
    skip = ["GDI", "BAMLC8A0C15PYEY"] if name == "m1002" else []  # not in the raw file
    raw, forecast = (reference / f"m990/{stem}_160812.csv" for stem in ("raw_levels", "population_forecast"))
    data = jd.build_data(model, raw, population_forecast=forecast, skip=skip)
    assert str(data.start) == "1959Q3"
    np.testing.assert_allclose(
        data.values, expected.assign(**({"obs_gdi": np.nan} if skip else {})), atol=1e-9, rtol=0
    )


def test_reverse_transforms_return_the_published_growth_rates(reference):
    model = jd.models.m990()
    files = [reference / f"m990/{stem}_160812.csv" for stem in ("raw_levels", "population_forecast")]
    data, raw = (
        jd.build_data(model, files[0], population_forecast=files[1]).to_pandas(),
        pd.read_csv(files[0]),
    )
    people = population_growth(*files)[data.index].to_numpy()
    levels = {
        "obs_gdp": raw.GDP / raw.GDPDEF,
        "obs_investment": raw.FPI / raw.GDPDEF,
        "obs_hours": raw.AWHNONAG * raw.CE16OV,
        "obs_corepce": raw.PCEPILFE,
    }
    published = {name: 100 * ((level / level.shift()) ** 4 - 1) for name, level in levels.items()}
    for name, expected in (published | {"obs_spread": raw.BAA - raw.GS10}).items():
        reported = model.observable(name).reverse.apply(data[name].to_numpy(), people)
        np.testing.assert_allclose(reported, expected[2:], atol=1e-9, rtol=0)


def test_recipes_on_a_balanced_growth_path():
    smets = jd.build_data(jd.models.smets_wouters(), steady_levels())
    np.testing.assert_allclose(smets.values, np.tile([0.5, 0.5, 0.5, 0.5, 0, 1, 1.5], (15, 1)), atol=1e-10)
    assert str(smets.start) == "2014Q2"
    # The trend of so short a population is a straight line, not quite the exponential.
    small = jd.build_data(jd.models.an_schorfheide(), steady_levels(), "2015Q1", "2016Q4")
    np.testing.assert_allclose(small.values, np.tile([0.5, 4, 6], (8, 1)), atol=2e-3)
    with pytest.warns(jd.JaxdsgeWarning, match="obs_tfp stays missing: FRED does not have TFPKQ or TFPJQ"):
        large = jd.build_data(jd.models.m1002(), steady_levels()).to_pandas()
    assert large.obs_spread["2016Q3":"2016Q4"].tolist() == [0.5, 0.5] and large.obs_tfp.isna().all()
    np.testing.assert_allclose(large.obs_gdi, large.obs_gdp)


def test_the_spread_has_no_step_where_its_yields_meet():
    raw = steady_levels()
    raw.loc[:"2016Q4", "BAMLC8A0C15PYEY"] = raw.loc["2017Q3":, "BAA"] = np.nan
    raw.loc["2017Q4", "BAMLC8A0C15PYEY"] += 1
    assert jd.build_data(jd.models.m1002(), raw).to_pandas().obs_spread.tolist() == [0.5] * 14 + [0.75]


def test_inner_gaps_are_named():
    raw = steady_levels()
    raw.loc["2015Q2", "GDP"] = raw.loc["2016Q1", "DFF"] = raw.loc["2016Q4":"2017Q1", "DFF"] = np.nan
    with pytest.warns(jd.JaxdsgeWarning) as caught:
        jd.build_data(jd.models.an_schorfheide(), raw)
    assert str(caught[0].message).split("\n  ")[1:] == [
        "obs_gdp has a gap in 2015Q2 to 2015Q3, for want of GDP",
        "obs_nominalrate has a gap in 2016Q1, 2016Q4 to 2017Q1, for want of DFF",
    ]


def test_files_of_several_frequencies_are_joined():
    monthly = pd.DataFrame({"DFF": np.arange(47.0)}, pd.period_range("2014-01", periods=47, freq="M"))
    with pytest.warns(jd.JaxdsgeWarning, match="DFF runs only from 2014Q1 to 2017Q3"):
        data = jd.build_data(jd.models.an_schorfheide(), [steady_levels().drop(columns="DFF"), monthly])
    np.testing.assert_array_equal(data.values[:, 2], [*range(4, 44, 3), np.nan])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda raw: raw.drop(columns="GDP"), {}, "no column GDP"),
        (lambda raw: [raw, raw[["DFF"]]], {}, "DFF a second time"),
        (lambda raw: raw.reset_index(drop=True), {}, "no dates"),
        (lambda raw: raw.drop(QUARTERS[5]), {}, "2015Q2 is missing"),
        (
            lambda raw: raw.assign(GDP=raw.GDP.mask(QUARTERS == "2015Q2", -999)),
            {},
            "in 2015Q2, from .'GDP': -999",
        ),
        (lambda raw: raw.assign(CNP16OV=raw.CNP16OV.mask(QUARTERS == "2015Q2")), {}, "no value for 2015Q2"),
        (lambda raw: raw, {"population_forecast": pd.Series({"2018Q2": 104.0})}, "no value for 2018Q1"),
        (lambda raw: raw, {"skip": ["GPD"]}, "Unknown series to skip"),
        (lambda raw: raw, {"start": "2030Q1"}, "run from 2014Q1 to 2017Q4"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(jd.DataError, match=message):
        jd.build_data(jd.models.an_schorfheide(), change(steady_levels()), **options)


def test_a_model_without_recipes():
    with pytest.raises(jd.ModelError, match="obs_gdp has no recipe"):
        jd.build_data(jd.models.an_schorfheide().replace(series=()), steady_levels())


def by_day(values, dates):
    return pd.Series(values, dates.to_period("D"), float, "X")


def test_a_missing_month_is_reported_and_an_unfinished_quarter_is_missing():
    values = [1, 1, 2, 2, 2, np.nan, 4, 5, 3, 3]
    with pytest.warns(jd.JaxdsgeWarning, match="X lacks 2025-10,"):
        means = average(by_day(values, pd.date_range("2025-05", periods=10, freq="MS")), "quarterly")
    np.testing.assert_allclose(means, [np.nan, 2, 4, np.nan])
    values[6] = np.nan
    assert np.isnan(
        average(by_day(values, pd.date_range("2025-05", periods=10, freq="MS")), "quarterly").iloc[2]
    )


@pytest.mark.parametrize("step", ["D", "B", "W-WED"])
def test_days_and_weeks_must_cover_the_quarter(step):
    def counted(first, last, today=None):
        return average(by_day(1, pd.date_range(first, last, freq=step)), "quarterly", today).notna().tolist()

    assert counted("2015-01-01", "2015-09-30") == [True, True, True]
    assert counted("2015-01-20", "2015-09-18") == [False, True, False]
    assert counted("2015-01-01", "2015-06-28", datetime.date(2015, 6, 29)) == [True, False]


def test_annual_values_do_not_make_quarters():
    with pytest.raises(jd.DataError, match="every 12 months"):
        average(by_day(1, pd.date_range("2000", periods=5, freq="YS")), "quarterly")


@given(st.lists(st.floats(-100, 100), min_size=3, max_size=40), st.sampled_from([6.25, 1600]))
def test_the_trend_is_that_of_statsmodels(values, smoothing):
    values = np.array(values)
    np.testing.assert_allclose(hodrick_prescott(values, smoothing), hpfilter(values, smoothing)[1], atol=1e-8)


def test_a_forecast_continues_the_population_but_never_replaces_it():
    people = steady_levels().CNP16OV
    forecast = people.iloc[8:].mask(QUARTERS[8:] < QUARTERS[10], 1.0).to_frame("Forecast")
    np.testing.assert_allclose(
        population_growth(people.iloc[:10], forecast), np.log(hpfilter(people)[1]).diff()
    )
