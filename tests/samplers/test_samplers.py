import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdsge as jd
from jaxdsge.estimation import sample_blocks
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.posterior import diagnostics
from tests.inference import toys
from tests.inference.toys import DATA, EDGED, Toy
from tests.samplers.programs import program

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
METHODS = ["nuts", "hmc", "mh", "smc"]
SETTINGS = {"nuts": {}, "hmc": {"thin": 2}, "mh": {"thin": 10}, "smc": {}}


@functools.cache
def mode():
    return jd.find_mode(EDGED, DATA)


@functools.cache
def posterior(method):
    return jd.sample(
        jax.random.key(0), EDGED, DATA, method=method, draws=2000, mode=mode(), **SETTINGS[method]
    )


def assert_exact(post, data):
    mean, sd, evidence = toys.exact(data)
    table = post.summary()
    assert post.converged
    assert np.all(np.abs(table["mean"] - mean) < 4 * sd / np.sqrt(table.ess_bulk))
    np.testing.assert_allclose(table.sd, sd, rtol=0.06)
    # The prior has 31% of its mass beyond a bound and 12% beyond the edge, so a miscount would show.
    assert post.log_marginal_likelihood == pytest.approx(evidence, abs=0.06)
    assert 0 < post.marginal_likelihoods.standard_error.iloc[0] < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_known_posterior_and_marginal_likelihood(method):
    post = posterior(method)
    assert list(post.draws) == ["a", "b", "c"] and post.draws["a"].shape == (4, 2000)
    assert_exact(post, DATA)
    last = {name: draws[3, -1] for name, draws in post.draws.items()}
    assert post.log_posterior[3, -1] == pytest.approx(jd.log_posterior(EDGED, last, DATA))


@pytest.mark.parametrize("method", ["nuts", "hmc", "mh"])
def test_proposals_beyond_the_edge_are_rejected_and_counted(method):
    post = posterior(method)
    assert post.draws["a"].max() < 1.2 and post.stats["impossible"].sum() > 100
    assert post.divergences < 10 and "had no posterior" in repr(post)


def test_a_funnel_reports_divergences():
    funnel = Toy(
        (jd.Parameter("v", 0.0, jd.priors.Normal(0, 3)), jd.Parameter("x", 0.1, fixed=False)),
        lambda p, _: -(p["x"] ** 2) * jnp.exp(-2 * p["v"]) / 2 - p["v"],
    )
    start = jd.estimation.mode_at(funnel, 0.0, [0.0, 0.0], np.eye(2))
    with pytest.warns(jd.JaxdsgeWarning, match="diverged"):
        jd.sample(0, funnel, 0.0, mode=start, draws=2000, target_acceptance=0.6)


def test_smc_weighs_two_modes():
    def mixture(p, weight):
        left, right = (
            -((p["x"] - at) ** 2 + (p["y"] - at) ** 2) / (2 * sd**2) - 2 * np.log(sd)
            for at, sd in ((-3, 0.1), (3, 0.3))
        )
        return jnp.logaddexp(jnp.log(weight) + left, jnp.log(1 - weight) + right) - np.log(2 * np.pi)

    model = Toy(tuple(jd.Parameter(name, 0.0, jd.priors.Uniform(-5, 5)) for name in "xy"), mixture)
    post = jd.sample(0, model, 0.25, method="smc", draws=2000)
    assert post.mode is None and np.mean(post.draws["x"] < 0) == pytest.approx(0.25, abs=0.03)
    assert post.log_marginal_likelihood == pytest.approx(np.log(1 / 100), abs=0.1)


def test_smc_updates_an_earlier_cloud():
    new = DATA + np.array([-0.5, 0.3, -0.4])
    assert_exact(jd.sample(1, EDGED, new, update=(posterior("smc"), DATA)), new)
    with pytest.raises(jd.JaxdsgeError, match="not estimated on the data given"):
        jd.sample(1, EDGED, new, update=(posterior("smc"), new))


@pytest.mark.parametrize("method", METHODS)
def test_every_checkpoint_resumes_bit_for_bit_without_compiling(method):
    posterior(method)
    length = {"draws": 2000} if method == "smc" else {"draws": 2500 if method == "mh" else 120, "warmup": 40}
    run = functools.partial(sample_blocks, 5, EDGED, DATA, jd.Sampling(method=method, **length), mode=mode())
    traces, whole = len(toys.TRACES), list(run())
    assert [block.done for block in whole] == [False] * (len(whole) - 1) + [True]
    for index, block in enumerate(whole):
        rest = list(run(checkpoint={name: array.copy() for name, array in block.checkpoint.items()}))
        for resumed, original in zip(rest, whole[index + 1 :], strict=True):
            np.testing.assert_equal(dataclasses.asdict(resumed), dataclasses.asdict(original))
    other = DATA / 2
    list(
        sample_blocks(6, EDGED, other, jd.Sampling(method=method, **length), mode=jd.find_mode(EDGED, other))
    )
    assert len(toys.TRACES) == traces


def test_tuning_stops_with_the_warm_up():
    sampling = jd.Sampling(method="mh", draws=3000, scale=30.0)
    blocks = list(sample_blocks(0, EDGED, DATA, sampling, mode=mode()))
    kept = [block for block in blocks if block.phase == "sampling"]
    assert len({block.info["step_size"] for block in kept}) == 1
    assert np.mean([block.stats["acceptance"] for block in kept]) == pytest.approx(0.25, abs=0.04)


def test_the_fixed_proposal_is_dsge_jls_and_earns_a_warning():
    with pytest.warns(jd.JaxdsgeWarning) as caught:
        post = jd.sample(0, EDGED, DATA, method="mh", proposal="fixed", draws=2000, mode=mode())
    said = " ".join(str(warning.message) for warning in caught)
    assert "has not converged" in said and "steps are too short" in said
    steps = np.diff(post.to_array(), axis=1).reshape(-1, 3)
    expected = 0.09 * np.sqrt(np.diag(np.linalg.inv(mode().hessian)))
    np.testing.assert_allclose(steps[steps[:, 0] != 0].std(axis=0), expected, rtol=0.04)


def test_a_run_stops_at_its_target_or_its_cap():
    post = jd.sample(0, EDGED, DATA, method="mh", mode=mode(), target_ess=1000)
    assert (
        post.converged and post.diagnostics.ess_bulk.min() >= 1000 and post.log_posterior.shape[1] <= 20_000
    )
    capped = jd.sample(0, EDGED, DATA, method="mh", mode=mode(), target_ess=10_000, draws=2000)
    assert capped.log_posterior.shape == (4, 2000) and not capped.converged


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "nut"}, "Did you mean 'nuts'"),
        ({"chain": 2}, "Did you mean 'chains'"),
        ({"iterations": 100, "warmup": 100}, "leaves no draw"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"draws": 1.5}, "draws must be a whole number"),
        ({"thin": None}, "thin must be a whole number"),
        ({"target_ess": float("nan")}, "above 0"),
        ({"scale": 0.3}, "setting of mh"),
        ({"method": "smc", "warmup": 5}, "not of smc"),
        ({"draws": 10**9}, "Take fewer"),
    ],
)
def test_bad_settings_are_refused_before_computing(settings, message):
    untouched = dataclasses.replace(EDGED, name="untouched")
    with pytest.raises(jd.JaxdsgeError, match=message):
        jd.sample(0, untouched, DATA, **settings)
    assert "untouched" not in toys.TRACES


def test_a_mode_is_matched_by_name_and_by_value():
    with pytest.raises(jd.ModelError, match="also has c"):
        jd.sample(0, EDGED.fix("c"), DATA, mode=mode())
    with pytest.raises(jd.ModelError, match="belongs to others"):
        jd.sample(0, EDGED, DATA + 1, mode=mode())
    own = mode()
    backwards = jd.Mode(
        dict(reversed(own.params.items())), own.log_posterior, own.hessian[::-1, ::-1], own.gradient[::-1]
    )
    post = jd.sample(jax.random.key(0), EDGED, DATA, method="mh", draws=2000, thin=10, mode=backwards)
    np.testing.assert_array_equal(post.to_array(), posterior("mh").to_array())


def test_conversions_and_diagnostics_agree_with_arviz():
    arviz = pytest.importorskip("arviz")
    post = posterior("nuts")
    converted = post.to_arviz()
    assert converted.sample_stats["diverging"].dtype == bool
    for name, row in post.diagnostics.iterrows():
        assert row.rhat == pytest.approx(float(arviz.rhat(converted)[name]), abs=1e-6)
        assert row.ess_bulk == pytest.approx(float(arviz.ess(converted)[name]), rel=0.02)
        tail = arviz.ess(converted, method="tail", prob=(0.05, 0.95))
        assert row.ess_tail == pytest.approx(float(tail[name]), rel=0.02)
    assert post.to_pandas().loc[(2, 7), "b"] == post.to_xarray().b[2, 7] == post.draws["b"][2, 7]
    assert "&lt;b&gt;" in dataclasses.replace(post, model=EDGED.replace(name="<b>"))._repr_html_()


def test_chains_that_differ_only_in_spread_fail_r_hat():
    draws = np.random.default_rng(0).normal(size=(4, 2000))
    assert diagnostics.rhat(draws) < 1.01 < diagnostics.rhat(draws * np.array([[1], [1], [1], [2]]))


def test_the_public_density_includes_the_jacobian():
    density, params = jd.log_density(EDGED, DATA), {"a": 0.1, "b": -1.5, "c": 0.2}
    real = density.to_real(params)
    np.testing.assert_allclose(real, [0.1, np.log(2), stats.logistic.ppf(0.2)])
    assert density(real) == pytest.approx(jd.log_posterior(EDGED, params, DATA) + np.log(2 * 0.2 * 0.8))
    assert density.to_params(real)["b"] == pytest.approx(-1.5) and density(real * np.nan) == -np.inf


@pytest.mark.parametrize("method", METHODS)
def test_a_program_holds_one_copy_of_the_density(method):
    marked = EDGED.replace(function=lambda p, _: jnp.arctan(p["a"]))
    function, *arguments = program(target_of(marked, DATA), method)
    assert str(jax.make_jaxpr(function)(*arguments)).count("= atan ") == 1
