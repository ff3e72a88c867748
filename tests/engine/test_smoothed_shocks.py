"""The shocks that the Gibbs steps of random scales draw, against the smoother that results use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.engine.primitive import floats
from jaxdsge.estimation.latent_scales.gibbs import RandomScales, standardised_shocks

WORDS = np.array([3, 2**32 - 5], np.uint32)


def scales_of(trend=0.5, error=0.3, **more):
    model = jd.Model(
        variables="x z",
        shocks={"e": "sd", "u": 0.5, "unused": 0.0},
        parameters=[
            jd.Parameter("rho", 0.6, jd.priors.Normal(0.5, 1.0)),
            jd.Parameter("sd", 0.8, jd.priors.Gamma(1.0, 0.5)),
        ],
        equations=lambda p, x, e: {
            "x": x.x - p.rho * x.x(-1) - e.e - e.unused,
            "z": x.z - trend * x.z(-1) - 0.2 * x.x(-1) - e.u,
        },
        measurement=lambda p, x, e: {"y": 0.3 + x.x + x.z, "w": x.z - x.z(-1)},
        measurement_errors={"y": error},
        presample=2,
        **more,
    )
    values = np.random.default_rng(0).normal(size=(12, 2))
    values[4], values[7, 0] = np.nan, np.nan
    return RandomScales(model.with_stochastic_volatility(), jd.Data(values, model.observables))


@pytest.mark.parametrize("words", [None, WORDS])
@pytest.mark.parametrize("start", [{}, {"wide_start": 10.0}, {"trend": 1.0, "diffuse_start": True}])
def test_the_mean_and_a_draw_are_the_smoothers(start, words):
    scales, vector = scales_of(**start), np.array([0.7, 1.2])
    for seed in (1, 2):
        state = scales.first_state + np.random.default_rng(seed).uniform(0, 0.1, len(scales.first_state))
        density = scales.density(state)
        _, stage, sample, *_ = density.stages
        expected = standardised_shocks(stage, *density.first_stage(vector), sample, words)
        for found, plain in zip(scales.shocks_given(density, vector, words), expected, strict=True):
            assert_allclose(found, scales._loadings @ plain[2:12].T, atol=1e-10)


@pytest.mark.parametrize("vector", [[1.5, 1.0], [np.nan, 1.0], [0.5, np.inf]])
def test_where_the_model_fails_there_are_no_shocks(vector):
    scales = scales_of()
    assert np.isnan(scales.shocks_given(scales.density(scales.first_state), np.array(vector), WORDS)[0]).all()


def test_a_singular_forecast_gives_no_shocks_and_wrong_arrays_are_refused():
    scales = scales_of(error=0.0)
    density = scales.density(scales.first_state)
    assert np.isnan(scales.shocks_given(density, np.array([0.5, 0.0]), WORDS)[0]).all()
    for vector, keys in [(np.ones(2), np.ones(4, int)), (np.ones(0), np.ones(6, int))]:
        with pytest.raises(ValueError, match="the engine was given"):
            density.evaluator.routine("smoothed_shocks", [vector, keys, np.array(0.0)], [floats(12, 3)] * 2)
