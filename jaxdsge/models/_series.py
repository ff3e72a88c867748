"""Descriptions and units of the shipped models' observables and pseudo-observables."""

from jaxdsge.spec import Observable, Reporting

ANNUAL = "per cent a year"
DEVIATION = "per cent from trend"
_GROWTH = Reporting("growth")
_PER_CAPITA = Reporting("growth", per_capita=True)
_RATE = Reporting(scale=4)

AN_SCHORFHEIDE = (
    Observable("obs_gdp", "Real GDP growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("obs_cpi", "CPI inflation", ANNUAL, reverse=Reporting("growth", scale=0.25)),
    Observable("obs_nominalrate", "Federal funds rate", ANNUAL),
    Observable("y_t", "Output", DEVIATION),
    Observable("pi_t", "Inflation", ANNUAL, reverse=_RATE),
    Observable("z_t", "Technology growth", "per cent a quarter, from trend"),
    Observable("NominalFFR", "Nominal policy rate", ANNUAL),
    Observable("RealFFR", "Real policy rate", ANNUAL),
)

SMETS_WOUTERS = (
    Observable("output_growth", "Real GDP growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("consumption_growth", "Consumption growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("investment_growth", "Investment growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("wage_growth", "Real wage growth", ANNUAL, reverse=_GROWTH),
    Observable("hours", "Hours per person", "per cent from the mean"),
    Observable("inflation", "GDP deflator inflation", ANNUAL, reverse=_GROWTH),
    Observable("interest_rate", "Federal funds rate", ANNUAL, reverse=_RATE),
    Observable("output_gap", "Output gap", "per cent"),
    Observable("natural_rate", "Natural real rate", ANNUAL, reverse=_RATE),
)

_FRBNY_SHARED = (
    Observable("obs_gdp", "Real GDP growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("obs_hours", "Growth of hours", ANNUAL, reverse=Reporting("log_level", per_capita=True)),
    Observable("obs_wages", "Real wage growth", ANNUAL, reverse=_GROWTH),
    Observable("obs_gdpdeflator", "GDP deflator inflation", ANNUAL, reverse=_GROWTH),
    Observable("obs_corepce", "Core PCE inflation", ANNUAL, reverse=_GROWTH),
    Observable("obs_nominalrate", "Federal funds rate", ANNUAL, reverse=_RATE),
    Observable("obs_consumption", "Consumption growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("obs_investment", "Investment growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("obs_spread", "Baa spread", ANNUAL, reverse=_RATE),
    Observable("obs_longinflation", "Ten-year inflation expectations", ANNUAL, reverse=_GROWTH),
    Observable("obs_longrate", "Ten-year yield", ANNUAL, reverse=_RATE),
    Observable("obs_tfp", "TFP growth", ANNUAL, reverse=_RATE),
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
    *_FRBNY_SHARED,
    Observable("Z_t", "Productivity growth with its trend", "per cent a quarter"),
    Observable("ztil_t", "Stationary productivity", DEVIATION),
    Observable("RealFFR", "Real policy rate", ANNUAL, reverse=_RATE),
)

M1002 = (
    *_FRBNY_SHARED,
    Observable("obs_gdi", "Real GDI growth", ANNUAL, reverse=_PER_CAPITA),
    Observable("Expected10YearRateGap", "Ten-year rate gap", ANNUAL, reverse=_RATE),
    Observable("Expected10YearRate", "Expected ten-year rate", ANNUAL, reverse=_RATE),
    Observable("Expected10YearNaturalRate", "Expected ten-year natural rate", ANNUAL, reverse=_RATE),
    Observable("NominalRateGap", "Nominal rate gap", ANNUAL, reverse=_RATE),
    Observable("LaborProductivityGrowth", "Labour productivity growth", ANNUAL, reverse=_RATE),
    Observable("u_t", "Capital utilisation", DEVIATION),
)


def expected_rates(horizon: int) -> tuple[Observable, ...]:
    return tuple(
        Observable(f"obs_nominalrate{j}", f"Policy rate expected {j} quarters ahead", ANNUAL, reverse=_RATE)
        for j in range(1, horizon + 1)
    )
