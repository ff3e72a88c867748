"""Recipes, descriptions and units of the shipped models' observables and pseudo-observables."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import numpy as np

from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Observable, Reporting

ANNUAL = "per cent a year"
DEVIATION = "per cent from trend"
_GROWTH = Reporting("growth")
_PER_CAPITA = Reporting("growth", per_capita=True)
_RATE = Reporting(scale=4)
_POPULATION = "CNP16OV"
_TREND = "CNP16OV:trend"


# Recipes are named functions, and partials of them, so that the models pickle.
def _log_change(raw: pd.DataFrame, level: str, divisors: Sequence[str] = (), scale: float = 100) -> pd.Series:
    return scale * (np.log(raw[level]) - sum(np.log(raw[divisor]) for divisor in divisors)).diff()


def _quarterly_rate(raw: pd.DataFrame, rate: str, less: Sequence[str]) -> pd.Series:
    return (raw[rate] - sum(raw[other] for other in less)) / 4


def _growth(name: str, description: str, level: str, *divisors: str) -> Observable:
    """Per cent growth of `level` over the product of `divisors`."""
    forward = partial(_log_change, level=level, divisors=divisors)
    reverse = _PER_CAPITA if {_POPULATION, _TREND} & set(divisors) else _GROWTH
    return Observable(name, description, ANNUAL, (level, *divisors), forward, reverse)


def _rate(name: str, description: str, rate: str, *less: str) -> Observable:
    """An annual rate, or a difference of rates, in per cent a quarter."""
    forward = partial(_quarterly_rate, rate=rate, less=less)
    return Observable(name, description, ANNUAL, (rate, *less), forward, _RATE)


def _log_hours(raw: pd.DataFrame) -> pd.Series:
    return 100 * np.log(3 * raw.AWHNONAG * raw.CE16OV / (100 * raw[_TREND]))


def _demeaned_hours(raw: pd.DataFrame) -> pd.Series:
    hours = 100 * np.log(raw.PRS85006023 * raw.CE16OV / raw[_POPULATION])
    return hours - hours.mean()


def _long_inflation(raw: pd.DataFrame) -> pd.Series:
    return (raw["ASACX10:file"] - 0.5) / 4


def _tfp(raw: pd.DataFrame) -> pd.Series:
    growth = raw["TFPKQ:file"]
    # The mean starts one quarter before the sample, which is the raw table's second row.
    return (growth - growth.iloc[1:].mean()) / (4 * (1 - raw["TFPJQ:file"]))


def _spliced_spread(raw: pd.DataFrame) -> pd.Series:
    """Moody's Baa yield less the Treasury's. Where Moody's ends, ICE BofA's carries it on without a step."""
    gap = (raw.BAA - raw.BAMLC8A0C15PYEY).ffill()
    return (raw.BAA.fillna(raw.BAMLC8A0C15PYEY + gap) - raw.GS10) / 4


AN_SCHORFHEIDE = (
    _growth("obs_gdp", "Real GDP growth", "GDP", "GDPDEF", _TREND),
    Observable(
        "obs_cpi",
        "CPI inflation",
        ANNUAL,
        ("CPIAUCSL",),
        partial(_log_change, level="CPIAUCSL", scale=400),
        Reporting("growth", scale=0.25),
    ),
    Observable("obs_nominalrate", "Short-term interest rate", ANNUAL, ("DFF",), itemgetter("DFF")),
    Observable("y_t", "Output", DEVIATION),
    Observable("pi_t", "Inflation", ANNUAL, reverse=_RATE),
    Observable("z_t", "Technology growth", "per cent a quarter, from trend"),
    Observable("NominalFFR", "Nominal policy rate", ANNUAL),
    Observable("RealFFR", "Real policy rate", ANNUAL),
)

SMETS_WOUTERS = (
    _growth("output_growth", "Real GDP growth", "GDPC1", _POPULATION),
    _growth("consumption_growth", "Consumption growth", "PCEC", "GDPDEF", _POPULATION),
    _growth("investment_growth", "Investment growth", "FPI", "GDPDEF", _POPULATION),
    _growth("wage_growth", "Real wage growth", "COMPNFB", "GDPDEF"),
    Observable(
        "hours",
        "Hours per person",
        "per cent from the mean",
        ("PRS85006023", "CE16OV", _POPULATION),
        _demeaned_hours,
    ),
    _growth("inflation", "GDP deflator inflation", "GDPDEF"),
    _rate("interest_rate", "Federal funds rate", "FEDFUNDS"),
    Observable("output_gap", "Output gap", "per cent"),
    Observable("natural_rate", "Natural real rate", ANNUAL, reverse=_RATE),
)

# Model 990's observables, in the order of DSGE.jl's files.
FRBNY_OBSERVED = (
    _growth("obs_gdp", "Real GDP growth", "GDP", "GDPDEF", _TREND),
    Observable(
        "obs_hours",
        "Growth of hours",
        ANNUAL,
        ("AWHNONAG", "CE16OV", _TREND),
        _log_hours,
        Reporting("log_level", per_capita=True),
    ),
    _growth("obs_wages", "Real wage growth", "COMPNFB", "GDPDEF"),
    _growth("obs_gdpdeflator", "GDP deflator inflation", "GDPDEF"),
    _growth("obs_corepce", "Core PCE inflation", "PCEPILFE"),
    _rate("obs_nominalrate", "Federal funds rate", "DFF"),
    _growth("obs_consumption", "Consumption growth", "PCE", "GDPDEF", _TREND),
    _growth("obs_investment", "Investment growth", "FPI", "GDPDEF", _TREND),
    _rate("obs_spread", "Baa spread", "BAA", "GS10"),
    Observable(
        "obs_longinflation",
        "Ten-year inflation expectations",
        ANNUAL,
        ("ASACX10:file",),
        _long_inflation,
        _GROWTH,
    ),
    _rate("obs_longrate", "Ten-year yield", "FYCCZA:file", "THREEFYTP10"),
    Observable("obs_tfp", "TFP growth", ANNUAL, ("TFPKQ:file", "TFPJQ:file"), _tfp, _RATE),
)

_FRBNY_LATENT = (
    Observable("y_t", "Output", DEVIATION),
    Observable("y_f_t", "Flexible-price output", DEVIATION),
    Observable("NaturalRate", "Natural real rate", ANNUAL, reverse=_RATE),
    Observable("pi_t", "Inflation", ANNUAL, reverse=_RATE),
    Observable("OutputGap", "Output gap", "per cent"),
    Observable("ExAnteRealRate", "Ex-ante real rate", ANNUAL, reverse=_RATE),
    Observable("LongRunInflation", "Inflation target", ANNUAL, reverse=_RATE),
    Observable("MarginalCost", "Marginal cost", DEVIATION),
    Observable("Wages", "Real wage", DEVIATION),
    Observable("FlexibleWages", "Flexible-price real wage", DEVIATION),
    Observable("Hours", "Hours", DEVIATION),
    Observable("FlexibleHours", "Flexible-price hours", DEVIATION),
    Observable("z_t", "Productivity growth", "per cent a quarter, from trend"),
    Observable("NominalFFR", "Nominal policy rate", ANNUAL, reverse=_RATE),
    Observable("ExpectedNominalNaturalRate", "Nominal natural rate", ANNUAL, reverse=_RATE),
)

M990 = (
    *FRBNY_OBSERVED,
    *_FRBNY_LATENT,
    Observable("Z_t", "Productivity growth with its trend", "per cent a quarter"),
    Observable("ztil_t", "Stationary productivity", DEVIATION),
    Observable("RealFFR", "Real policy rate", ANNUAL, reverse=_RATE),
)

M1002 = (
    *(series for series in FRBNY_OBSERVED if series.name not in ("obs_spread", "obs_longrate")),
    Observable(
        "obs_spread", "Corporate spread", ANNUAL, ("BAA", "BAMLC8A0C15PYEY", "GS10"), _spliced_spread, _RATE
    ),
    _rate("obs_longrate", "Ten-year yield", "FYCCZA:file"),
    _growth("obs_gdi", "Real GDI growth", "GDI", "GDPDEF", _TREND),
    *_FRBNY_LATENT,
    Observable("Expected10YearRateGap", "Ten-year rate gap", ANNUAL, reverse=_RATE),
    Observable("Expected10YearRate", "Expected ten-year rate", ANNUAL, reverse=_RATE),
    Observable("Expected10YearNaturalRate", "Expected ten-year natural rate", ANNUAL, reverse=_RATE),
    Observable("NominalRateGap", "Nominal rate gap", ANNUAL, reverse=_RATE),
    Observable("LaborProductivityGrowth", "Labour productivity growth", ANNUAL, reverse=_RATE),
    Observable("u_t", "Capital utilisation", DEVIATION),
)


def _expected_rate(j: int) -> Observable:
    name, description = f"ant{j}:file", f"Policy rate expected {j} quarters ahead"
    return Observable(f"obs_nominalrate{j}", description, ANNUAL, (name,), itemgetter(name), _RATE)


def expected_rates(horizon: int) -> tuple[Observable, ...]:
    return tuple(_expected_rate(j) for j in range(1, horizon + 1))
