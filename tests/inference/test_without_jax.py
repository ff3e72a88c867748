"""With the engine, an estimation needs no JAX. Its substitutes give what JAX and SciPy do."""

import math
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxdsge as jd
from jaxdsge.bracketing import root_between
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.density.batches import batched_prior
from jaxdsge.inference.density.target import seed_of
from jaxdsge.model.prior_curvature import prior_curvatures
from tests.inference.toys import DATA, EDGED

EVERYTHING = """
import sys, warnings
import numpy as np
import jaxdsge as jd

warnings.simplefilter("ignore", jd.JaxdsgeWarning)
jd.use_cpu_cores(1)
model = jd.Model(
    variables="y",
    shocks={"e": "sd"},
    parameters=[
        jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2)),
        jd.Parameter("sd", 1.0, jd.priors.InverseGamma(1, 0.5)),
    ],
    equations=lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e},
    measurement=lambda p, x, e: {"y": x.y},
)
y, params = np.random.default_rng(0).normal(size=(20, 1)), model.default_params()
jd.log_posterior(model, params, y), jd.log_likelihood(model, params, y), jd.log_prior(model, params)
mode = jd.find_mode(model, y, starts=2)
for method in ("hmc", "nuts", "mh"):
    repr(jd.sample(0, model, y, mode=mode, method=method, warmup=10, draws=20))
repr(jd.sample(0, model, y, method="smc", chains=2, draws=40))
repr(jd.prior_predictive(0, model, y, draws=10)), jd.determinate_share(0, model, 10)
for scaled in (model.with_student_t(), model.with_stochastic_volatility()):
    repr(jd.sample(0, scaled, y, chains=1, warmup=5, draws=10))
slow = {"jax", "blackjax", "optax", "scipy.stats", "scipy.optimize"} & set(sys.modules)
assert not slow, slow
import jax
assert jax.config.jax_num_cpu_devices == 1
"""


def test_no_estimation_of_a_linear_model_imports_jax():
    subprocess.run([sys.executable, "-c", EVERYTHING], check=True)


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 3])
def test_a_seed_stands_for_the_key_that_jax_makes_of_it(seed):
    expected = jax.random.bits(jax.random.key(seed), (2,), np.uint32)
    for key in (seed, jax.random.key(seed), jax.random.PRNGKey(seed)):
        np.testing.assert_array_equal(seed_of(key), expected)


@pytest.mark.parametrize("key", [-1, True, 1.5, "0", None, np.zeros(2), np.zeros(3, np.uint32)])
def test_what_is_no_key_is_refused(key):
    with pytest.raises(jd.JaxdsgeError, match="The key must be"):
        seed_of(key)


def test_the_priors_curvatures_are_their_second_differences():
    p = jd.priors
    families = p.Normal(1, 2), p.Beta(1, 0.3, upper=3), p.Gamma(1, 0.5), p.InverseGamma(1, 2), p.Uniform(0, 2)
    free = [jd.Parameter(f"x{i}", 0.7, prior) for i, prior in enumerate(families)]
    expected = [np.diff(prior.log_density(0.7 + 1e-4 * np.arange(-1, 2)), 2)[0] / 1e-8 for prior in families]
    assert_allclose(prior_curvatures(free, np.full(5, 0.7)), expected, rtol=1e-6)
    # An exponential density is straight up to its very end.
    assert prior_curvatures([jd.Parameter("x", 1.0, p.Gamma(1, 1))], np.array([1e-300])) == 0


def test_smcs_prior_on_the_real_line_has_its_value_and_slope():
    target, points = target_of(EDGED, DATA), np.random.default_rng(0).normal(size=(5, 3))

    def log_prior(real):
        params = EDGED.from_vector(target.ranges.to_values(real))
        return jd.log_prior(EDGED, params) + target.ranges.log_jacobian(real)

    for real, row in zip(points, batched_prior(target, True)(points), strict=True):
        slopes = [(log_prior(real + h) - log_prior(real - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        assert_allclose(row, [log_prior(real), *slopes], rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    "function",
    [lambda x: x - 1, lambda x: 1e-9 - math.exp(x), lambda x: math.tanh(50 * x - 3), lambda x: x**3],
)
def test_a_bracketed_root_is_scipys(function):
    expected = optimize.bisect(function, -700, 30, xtol=1e-14)
    assert root_between(function, -700, 30, 1e-12) == pytest.approx(expected, abs=2e-12)
    with pytest.raises(ValueError, match="no change of sign"):
        root_between(function, 10, 30)
