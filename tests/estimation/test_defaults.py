"""With no option, estimation finds the right mode and weighs peaks rightly, or says what is wrong.

The right values of the three files come from quadrature.
"""

import dataclasses
import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxdsge as jd
from jaxdsge.estimation import mode_at, sample_blocks
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.optimise import spikes
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.peaks import peak_of
from jaxdsge.samplers.leapfrog import point_at
from jaxdsge.samplers.warmup import WarmUp, corrected_mode
from tests.inference.toys import DATA, EDGED, Toy

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
Normal, Uniform = jd.priors.Normal, jd.priors.Uniform


@functools.cache
def case(name):
    model = jd.load_mod(Path(__file__).with_name("cases") / f"{name}.mod")
    return model, jd.data.default_data(model)


def assert_mean(posterior, values, expected):
    ess = posterior.diagnostics.ess_bulk.min()
    assert np.mean(values) == pytest.approx(expected, abs=4 * np.std(values) / np.sqrt(ess))


def test_the_search_leaves_a_local_mode():
    posterior = jd.sample(0, *case("local_mode"))
    assert posterior.mode.log_posterior == pytest.approx(-109.357, abs=1e-3)
    assert posterior.mode.params["b"] == pytest.approx(2.011, abs=1e-3) and not posterior.problems
    assert posterior.log_marginal_likelihood == pytest.approx(-110.686, abs=0.06)
    assert posterior.mode.peak_table().log_posterior[2] == pytest.approx(-116.34, abs=0.01)


def test_the_chains_correct_a_search_from_one_start(tmp_path, capsys):
    model, data = case("local_mode")
    assert jd.find_mode(model, data, starts=1).log_posterior == pytest.approx(-116.34, abs=0.01)
    posterior = jd.estimate(model, data, starts=1, out=jd.Settings(output_root=tmp_path, figures=False))
    said = capsys.readouterr().err
    assert "found a higher mode: -109.35" in said and "R-hat" in said and "/400 (b), 0 diverged" in said
    assert "\r" not in said
    for mode in (posterior.mode, jd.load_mode(tmp_path), jd.load_mode(next(tmp_path.rglob("mode*.h5")))):
        assert mode.log_posterior == pytest.approx(-109.357, abs=1e-3)


def test_two_peaks_get_their_shares(tmp_path):
    posterior = jd.estimate(*case("two_peaks"), out=jd.Settings(output_root=tmp_path, figures=False))
    assert posterior.converged and not posterior.problems
    assert_mean(posterior, posterior.draws["th"] < 1, 0.195)
    assert_mean(posterior, posterior.draws["th"], 2.41)
    assert posterior.log_marginal_likelihood == pytest.approx(-477.94, abs=0.06)
    np.testing.assert_allclose(posterior.mode.peak_table().share, [0.805, 0.195], atol=0.01)


def test_a_table_of_one_peak_says_so():
    model, data = case("two_peaks")
    posterior = jd.sample(0, model, data, method="mh", proposal="fixed", scale=1.5, draws=300, warmup=0)
    assert any("describes peak 1" in line and "th 0.338 against 2.79" in line for line in posterior.problems)


def test_a_prior_with_an_infinite_density():
    with pytest.warns(jd.JaxdsgeWarning, match="prior density of rho is unbounded"):
        posterior = jd.sample(0, *case("spike_prior"))
    assert posterior.converged and 1e-4 < posterior.mode.params["rho"] < 0.1
    assert_mean(posterior, posterior.draws["rho"], 0.026)
    assert posterior.log_marginal_likelihood == pytest.approx(-149.5, abs=0.1)


@given(st.floats(0.2, 0.9) | st.floats(1, 30), st.floats(0.2, 0.9) | st.floats(1, 30))
def test_a_density_is_infinite_where_its_shape_is_under_one(a, b):
    beta = jd.priors.Beta(stats.beta.mean(a, b), stats.beta.std(a, b))
    priors = beta, jd.priors.Gamma(a, np.sqrt(a)), Uniform(a, a + b), jd.priors.InverseGamma(a, b)
    found = spikes.infinite_ends([jd.Parameter("x", prior.moments[0], prior) for prior in priors])
    assert found.T.tolist() == [[a < 1, b < 1], [a < 1, False], [False, False], [False, False]]


@given(st.floats(-9, 9), st.floats(0.05, 0.45))
def test_the_chains_coordinates_invert_and_make_priors_normal(at, sd):
    families = (
        jd.priors.Beta(0.5, sd),
        jd.priors.InverseGamma(sd, 2),
        jd.priors.Gamma(0.2, sd),
        Uniform(0, 1),
        Normal(0, sd),
    )
    free = [jd.Parameter("x", 0.3, prior, bounds=(-1, 1e5)) for prior in families]
    coordinates, point = Coordinates.of(free), np.full(len(free), at)
    real, slopes, _ = coordinates.mapped(point)
    np.testing.assert_allclose(coordinates.from_real(real), point, atol=1e-9)
    np.testing.assert_allclose((coordinates.mapped(point + 1e-6)[0] - real) / 1e-6, slopes, rtol=1e-4)
    values = Ranges.of(free).to_values(coordinates.mapped(point / 9)[0])
    for parameter, value in zip(free, values, strict=True):
        low = parameter.prior.cdf(parameter.support[0])
        assert (parameter.prior.cdf(value) - low) / (1 - low) == pytest.approx(
            stats.norm.cdf(at / 9), abs=0.01
        )


def _two_normals(p, weight):
    """In 12 dimensions, far apart, and of sizes and shapes so unlike that neither's steps suit the other."""
    x = jnp.stack(list(p.values()))
    narrow, wide = jax.scipy.stats.norm.logpdf(
        x, np.array([[-2], [2]]), np.outer([0.05, 0.3], np.linspace(1, 2, 12))
    ).sum(1)
    return jnp.logaddexp(jnp.log(weight) + narrow, jnp.log1p(-weight) + wide)


def test_unlike_peaks_are_weighed_and_every_checkpoint_resumes():
    model = Toy(tuple(jd.Parameter(f"x{i}", 0.0, Uniform(-8, 8)) for i in range(12)), _two_normals)
    narrow, wide = (jd.find_mode(model, 0.3, start=np.full(12, at), starts=1) for at in (-2.0, 2.0))
    mode = dataclasses.replace(narrow, peaks=narrow.peaks + wide.peaks)
    run = functools.partial(sample_blocks, 0, model, 0.3, jd.Sampling(draws=400), mode=mode)
    blocks = list(run())
    assert blocks[-1].info["regions"] == 2
    assert np.mean([block.draws[..., 0] < -1 for block in blocks[-8:]]) == pytest.approx(0.3, abs=0.05)
    for index in (6, 7, 15):
        np.testing.assert_equal(
            next(run(checkpoint=blocks[index].checkpoint)).checkpoint, blocks[index + 1].checkpoint
        )


def test_a_chain_that_is_far_below_the_others_is_moved_and_kept_draws_are_untuned():
    mode = jd.find_mode(EDGED, DATA)
    run = functools.partial(sample_blocks, 0, EDGED, DATA, jd.Sampling(draws=150))
    state = {name: array.copy() for name, array in next(run(mode=mode)).checkpoint.items()}
    state["position"][2, 1] = 300.0  # where the density is so steep that no step is accepted
    there = point_at(target_of(EDGED, DATA).compiled, Coordinates(state["coordinates"]), state["position"][2])
    _, state["log_density"][2], state["gradient"][2] = there
    kept = [block for block in run(mode=mode, checkpoint=state) if block.phase == "sampling"]
    assert kept[-1].info["moved_chains"] >= 1 and kept[0].draws[..., 1].min() > -4
    for name in ("log_step", "factor", "moved_chains"):
        np.testing.assert_array_equal(kept[0].checkpoint[name], kept[-1].checkpoint[name])
    assert corrected_mode(kept[-1].checkpoint) is None


def _funnel(p, depth):
    """Past `depth` the arithmetic gives out, as a model's does far from its posterior."""
    value = -(p["x"] ** 2) * jnp.exp(-2 * p["v"]) / 2 - p["v"]
    return jnp.where(jnp.abs(p["x"]) < depth, value, jnp.nan)


def funnel(sd):
    return Toy((jd.Parameter("v", 0.0, Normal(0, sd)), jd.Parameter("x", 0.1, fixed=False)), _funnel)


@pytest.mark.parametrize("method", ["hmc", "nuts"])
def test_retries_and_trees_leave_a_funnel_its_distribution(method):
    model = funnel(1.0)
    start = mode_at(model, np.inf, [0.0, 0.0], np.eye(2))
    posterior = jd.sample(0, model, np.inf, method=method, mode=start, draws=2000, warmup=30)
    assert_mean(posterior, posterior.draws["v"] < -1.5, stats.norm.cdf(-1.5))
    assert_mean(posterior, posterior.draws["v"] ** 2, 1.0)


@pytest.mark.parametrize("chains", [4, 128], ids=["on the host", "as one program"])
def test_a_blow_up_is_a_divergence_though_it_ends_without_a_posterior(chains):
    model = Toy(
        (jd.Parameter("x", 0.0, fixed=False),),
        lambda p, _: jnp.where(abs(p["x"]) < 6, -(p["x"] ** 4), jnp.nan),
    )
    flat = mode_at(model, 0.0, [0.0], [[0.02]])  # so that steps are far too long
    posterior = jd.sample(
        0, model, 0.0, method="nuts", mode=flat, chains=chains, warmup=0, draws=512 // chains
    )
    at_edge, steep = posterior.stats["impossible"] > 0, np.abs(posterior.draws["x"]) > 1.2
    assert steep.sum() > 10 and posterior.stats["diverging"][steep].mean() > 0.8 > 0.2 > at_edge[steep].mean()


def test_a_warm_up_that_does_not_settle_goes_on_and_a_hopeless_run_stops_with_its_cause():
    def ring(p, _):
        return -(((jnp.hypot(p["x"], p["y"]) - 1) / 0.002) ** 2) / 2

    model, notes = Toy((jd.Parameter("x", 1.0, Normal(0, 3)), jd.Parameter("y", 0.1, Normal(0, 3))), ring), []
    mode = jd.find_mode(model, 0.0, starts=1)
    posterior = jd.sample(
        0,
        model,
        0.0,
        mode=mode,
        max_depth=1,
        target_ess=4000,
        progress=lambda block: notes.extend(block.notes),
    )
    assert posterior.method == "nuts" and any("NUTS takes over" in note for note in notes)
    assert posterior.info["warmup"] > 150 and posterior.log_posterior.shape[1] < 5000
    assert "stopped early" in posterior.problems[0] and "more draws" not in posterior.problems[0]
    # On a level ring every point is another peak, for which even a warm-up of a given length starts again.
    tilted = model.with_parameters(x={"prior": Normal(1, 3)})
    mode = jd.find_mode(tilted, 0.0, starts=1)
    named = jd.sample(0, tilted, 0.0, mode=mode, method="hmc", max_depth=2, warmup=150, draws=20)
    assert named.method == "hmc" and named.info["warmup"] == 150


def made_up(draws, **fields):
    model = Toy(tuple(jd.Parameter(name, 0.0, Normal(0, 1)) for name in "ab"), None)
    return jd.Posterior(model, dict(zip("ab", draws, strict=True)), -np.sum(draws**2, axis=0) / 2, **fields)


def test_advice_names_the_cause():
    noise = np.random.default_rng(0).normal(size=(2, 4, 600))
    frozen, apart, walk = noise / 2, noise / 2, np.cumsum(noise[0], axis=1) % 7
    frozen[:, 2, 50:] = [[0.1], [3.0]]
    apart[1, 0] += 5
    assert "Chain 3 stood still for 550 draws" in (said := made_up(frozen).problems[0]) and "b near 3" in said
    assert "different regions: b averages" in made_up(apart).problems[0]
    slow = np.cumsum(noise[0] / 5, axis=1)
    slow = np.sin(slow) + walk / 100
    assert "lie along a ridge" in made_up(np.array([slow, slow + noise[1] / 20])).problems[0]
    assert "move well but are short" in made_up(noise[..., :60] / 2).problems[0]


def test_a_posterior_that_is_the_prior_and_estimators_that_disagree_are_named():
    noise = np.random.default_rng(0).normal(size=(2, 4, 600))
    assert not made_up(noise / 2).problems and "is its prior" in made_up(noise).problems[0]
    info = {"smc": -10.0, "smc_error": 0.1, "harmonic_mean": -13.0, "harmonic_mean_error": 0.1}
    assert "disagree: -10.00 (smc) and -13.00" in made_up(noise / 2, info=info).problems[0]


def test_a_covariance_of_draws_shapes_the_proposal(tmp_path):
    import h5py

    out, quiet = jd.Settings(output_root=tmp_path / "first", figures=False), {"progress": False, "starts": 1}
    first = jd.estimate(EDGED, DATA, out=out, draws=200, **quiet)
    expected = np.cov(first.to_array().reshape(-1, 3).T)
    with h5py.File(tmp_path / "parameter_covariance.h5", "w") as file:
        file.create_dataset("mhcov", data=np.zeros((5, 5)))[[1, 3, 4]] = np.insert(
            expected, [0, 1], 0, axis=1
        )
    fixed = {"method": "mh", "proposal": "fixed", "scale": 0.01, "warmup": 0, "draws": 300, **quiet}
    runs = [
        jd.estimate(EDGED, DATA, covariance=c, **fixed)
        for c in (first, tmp_path / "first", tmp_path / "parameter_covariance.h5")
    ]
    for run in runs:
        np.testing.assert_allclose(run.to_array(), runs[0].to_array(), rtol=1e-8)
    steps = np.diff(runs[0].to_array(), axis=1).reshape(-1, 3)
    np.testing.assert_allclose(steps.std(axis=0), 0.01 * np.sqrt(np.diag(expected)), rtol=0.08)
    with pytest.raises(jd.JaxdsgeError, match="not symmetric and positive definite"):
        jd.estimate(EDGED, DATA, covariance=np.ones((3, 3)), **fixed)


def test_the_hessian_from_gradients_is_the_exact_one():
    model, data = case("two_peaks")
    point = {"th": 0.4, "stderr_e": 2.0}
    exact = jax.hessian(lambda v: -jd.log_posterior(model, model.from_vector(v), data))(
        model.to_vector(point)
    )
    np.testing.assert_allclose(mode_at(model, data, point).hessian, exact, rtol=1e-8)


def test_a_chain_on_a_known_peak_without_mass_is_moved():
    def spike_beside_a_hill(p, _):
        return jnp.logaddexp(-(p["x"] ** 2) / 2, -(((p["x"] - 9) / 1e-5) ** 2) / 2)

    model = Toy((jd.Parameter("x", 0.0, Normal(0, 100)),), spike_beside_a_hill)
    target, sampling = target_of(model, 0.0), jd.Sampling()
    hill, spike = (mode_at(model, 0.0, {"x": x}, [[curvature]]) for x, curvature in ((0.0, 1.0), (9.0, 1e10)))
    mode = dataclasses.replace(hill, peaks=tuple(peak_of(target, each, 1) for each in (hill, spike)))
    state = dict(next(sample_blocks(0, model, 0.0, sampling, mode=mode)).checkpoint)
    # Equal densities, and every chain moves: only its place gives the last one away.
    draws = np.random.default_rng(0).normal(size=(4, 20, 1)) * [[[1]], [[1]], [[1]], [[1e-5]]]
    draws[3] += 9
    history = {"position": draws / 100, "log_density": np.zeros((4, 20))}
    assert WarmUp(state, target, sampling, mode)._laggards(history).tolist() == [False, False, False, True]
