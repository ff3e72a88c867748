import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats

import jaxdsge as jd
from jaxdsge.dynare.priors import prior_of
from jaxdsge.model.priors import (
    Beta,
    Gamma,
    InverseGamma,
    InverseGamma2,
    Normal,
    RootInverseGamma,
    Uniform,
    Weibull,
)
from jaxdsge.model.transforms import Exponential, SquareRoot, Untransformed
from jaxdsge.store import fingerprint, legacy

PRIORS = [
    Normal(1, 2),
    Beta(0.7, 0.1),
    Beta(0.2, 0.3, lower=-1, upper=1),
    Gamma(2, 0.5),
    Gamma(2, 0.5, lower=1),
    RootInverseGamma(8, 0.4),
    InverseGamma(0.5, 0.1),
    InverseGamma(0.7, 0.1, lower=0.2),
    InverseGamma2(1.5, 0.3, lower=0.5),
    Weibull(1.5, 0.3, lower=0.5),
    Uniform(-1, 3),
]


@pytest.mark.parametrize(
    ("prior", "x", "expected", "digits"),
    [
        (Beta(0.5, 0.1), 0.894, -9.3179626994, 1e-10),
        (Gamma(0.25, 0.1), 0.1402, 1.0787720704, 1e-10),
        (RootInverseGamma(4, 0.05), 0.0428, 3.1231023036, 1e-10),
        (RootInverseGamma(2, 0.1), 0.1, 1.995732, 1e-6),
        (InverseGamma(0.1, 2), 0.1, 1.533744, 1e-6),
        # From Dynare 5.3's priordens, to which a shifted inverse gamma's mean is given without the shift.
        (prior_of("inv_gamma_pdf", 0.6, 0.2, 0.1, None), 0.37, 0.015111940321, 1e-10),
        (prior_of("inv_gamma_pdf", 0.6, np.inf, 0.1, None), 0.37, 0.998525204297, 1e-10),
        (prior_of("inv_gamma2_pdf", 2.0, 0.3, 0.5, None), 1.2, -8.072924599503, 1e-10),
        (prior_of("weibull_pdf", 1.0, 0.3, None, None), 1.2, 0.081020092710, 1e-10),
    ],
)
def test_known_log_densities(prior, x, expected, digits):
    assert prior.log_density(x) == pytest.approx(expected, abs=digits)


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_density_moments_and_draws_agree(prior):
    grid = np.linspace(prior.quantile(1e-13), prior.quantile(1 - 1e-13), 20_001)
    density = np.exp(prior.log_density(grid))
    mass, mean, square = (integrate.simpson(density * grid**power, x=grid) for power in range(3))
    assert (mass, mean, np.sqrt(square - mean**2)) == pytest.approx((1, *prior.moments), rel=1e-6)
    assert stats.kstest(prior.sample(jax.random.key(0), (2000,)), np.vectorize(prior.cdf)).pvalue > 0.001


def declared_with(prior):
    return fingerprint.StoredModel("m", "ss0", (jd.Parameter("a", float(prior.quantile(0.5)), prior),))


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_every_family_survives_saving(prior):
    saved = fingerprint.declarations(declared_with(prior))
    assert fingerprint.stored_model(saved).parameter("a").prior == prior


@pytest.mark.parametrize(
    ("as_saved", "same", "other"),
    [
        (["InverseGamma", 0.5, 0.1], InverseGamma(0.5, 0.1), InverseGamma(0.5, 0.1, lower=0.1)),
        (["custom Weibull"], Weibull(1, 0.3), Gamma(1, 0.3)),
    ],
)
def test_priors_saved_by_the_first_release_are_recognised(as_saved, same, other):
    saved = fingerprint.declarations(declared_with(same))
    saved["parameters"][0]["prior"] = as_saved

    def differences(prior):
        now = fingerprint.declarations(declared_with(prior))
        return fingerprint.declaration_differences(legacy.completed(saved, now), now)

    assert differences(same) == [] and any("a's prior" in each for each in differences(other))


def test_outside_the_support():
    assert Beta(0.5, 0.1).log_density(1.2) == Gamma(1, 2).log_density(-1) == -np.inf


def test_impossible_declarations_name_the_parameter():
    with pytest.raises(jd.ModelError, match=r"'rho'.*below 0\.5"):
        jd.Parameter("rho", 0.5, Beta(0.5, 0.6))
    with pytest.raises(jd.ModelError, match=r"1\.2 of 'rho' is outside \[0, 1\]"):
        jd.Parameter("rho", 1.2, Beta(0.5, 0.1))
    with pytest.raises(jd.ModelError, match=r"'a' is outside \[-1\.73205, 1\.73205\]"):
        jd.Parameter("a", 2, Uniform.from_moments(0, 1))


@given(st.sampled_from([Untransformed(), SquareRoot(-1, 3), Exponential(2, 1)]), st.floats(-8, 8))
def test_transforms_invert(transform, real):
    assert transform.to_real(transform.to_value(real)) == pytest.approx(real, abs=1e-9)


def test_bounds_are_inclusive_and_do_not_rescale():
    parameter = jd.Parameter("a", 0, Normal(0, 1), bounds=(-1, 1))
    model = jd.Model(
        variables="y", shocks={"e": 1}, parameters=[parameter], equations=lambda p, x, e: {"y": x.y - e.e}
    )
    assert jd.log_prior(model, {"a": 1.0}) == pytest.approx(stats.norm.logpdf(1))
    assert jd.log_prior(model, {"a": 1.001}) == -np.inf
    assert "a = 1.001 is outside [-1, 1]" in jd.explain(model, {"a": 1.001})
