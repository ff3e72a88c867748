import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdsge as jd
from jaxdsge.estimation import build_posterior, sample_blocks
from jaxdsge.estimation.density import target_of
from jaxdsge.inference.density import batches
from jaxdsge.inference.posterior.mixture import Mixture
from jaxdsge.samplers.mutation import Densities, Guide, Mutation
from tests.inference import toys
from tests.inference.toys import DATA, EDGED, Toy

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")


def assert_known(post):
    mean, sd, evidence = toys.exact()
    table = post.summary()
    assert np.all(np.abs(table["mean"] - mean) < 4 * sd / np.sqrt(table.ess_bulk))
    for name in ("bridge_sampling", "smc"):
        assert post.info[f"{name}_lowest"] < post.info[name] < post.info[f"{name}_highest"]
    assert post.log_marginal_likelihood == pytest.approx(evidence, abs=0.1)
    assert post.info["smc"] == pytest.approx(evidence, abs=0.25)


@pytest.mark.parametrize("move", ["trajectory", "walk", "jump"])
def test_each_move_keeps_exact_draws_exact_whatever_guides_it(move):
    """Halfway between N(0, 1) and N(0, 1/7) lies N(0, 1/4), here cut off below -0.5."""

    def normal(precision, x):
        return np.hstack([np.where(x > -0.5, -precision * x**2 / 2, -np.inf), -precision * x])

    rng, count, known = np.random.default_rng(0), 20_000, stats.truncnorm(-1, np.inf, scale=0.5)
    densities = Densities(functools.partial(normal, 1), functools.partial(normal, 7), True)
    factors = np.array([[[0.1]], [[0.6]]])
    guide = Guide(np.arange(count), Mixture(np.array([0.7, 0.3]), np.array([[0.0], [0.5]]), factors), factors)
    mutation = Mutation(densities, 0.5, [guide], rng)
    particles = start = densities.at(known.rvs((count, 1), random_state=rng), 0.5)
    for _ in range(5):
        arguments = {"trajectory": (1.2, 3), "walk": (1.5,), "jump": ()}[move]
        particles = getattr(mutation, move)(particles, *arguments).particles
    assert np.mean(particles.position != start.position) > 0.7
    assert stats.kstest(particles.position[:, 0], known.cdf).pvalue > 0.01


def test_many_correlated_parameters_converge_with_their_marginal_likelihood():
    size, rng = 12, np.random.default_rng(0)
    design = rng.normal(size=(size, size)) * np.geomspace(0.3, 30, size)[:, None]
    observed = design @ rng.normal(size=size) + rng.normal(size=size)
    model = Toy(
        tuple(jd.Parameter(f"x{i}", 0.0, jd.priors.Normal(0, 1)) for i in range(size)),
        lambda p, y: jax.scipy.stats.norm.logpdf(
            y, design @ jnp.stack([p[f"x{i}"] for i in range(size)])
        ).sum(),
    )
    post = jd.sample(0, model, observed, method="smc")
    evidence = stats.multivariate_normal.logpdf(observed, cov=np.eye(size) + design @ design.T)
    assert post.log_posterior.shape == (4, 1000) and not post.problems and post.info["evaluations"] < 150_000
    ends = [post.info["bridge_sampling_lowest"], post.info["bridge_sampling_highest"]]
    assert ends == pytest.approx([evidence] * 2, abs=0.1) and post.info["smc"] == pytest.approx(
        evidence, abs=0.5
    )
    assert "gradients in all" in repr(post) and f"clouds from {ends[0]:.2f} to {ends[1]:.2f}" in repr(post)


def by_callback(p, data):
    def likelihood(means, data):
        value = np.sum(
            -2 * (np.asarray(data) - np.asarray(means)) ** 2 - np.log(0.5 * np.sqrt(2 * np.pi)), -1
        )
        return np.where(np.asarray(means)[..., 0] < 1.2, value, np.nan)

    means, shape = jnp.stack([p["a"], p["b"], p["c"]]), jax.ShapeDtypeStruct((), float)
    return jax.pure_callback(likelihood, shape, means, data, vmap_method="expand_dims")


def test_a_likelihood_without_a_gradient_moves_by_a_random_walk(tmp_path):
    model, out = EDGED.replace(function=by_callback), jd.Settings(output_root=tmp_path, figures=False)
    post = jd.estimate(model, DATA, method="smc", draws=300, out=out, progress=False)
    assert_known(post)
    assert "moved by a random walk" in repr(post) and post.acceptance == pytest.approx(0.25, abs=0.1)


def test_a_run_that_an_earlier_release_left_unfinished_goes_on():
    sampling = jd.Sampling(method="smc", chains=2, draws=150)
    saved = dict(np.load(Path(__file__).with_name("random_walk_checkpoint.npz")))
    first, *_, last = sample_blocks(5, EDGED, DATA, sampling, checkpoint=saved)
    assert first.info["stages"] == saved["stage"] + 1 and first.completed > saved["power"]
    assert_known(build_posterior(EDGED, sampling, last.draws, last.log_posterior, last.stats, last.info))


def test_the_accelerators_batches_give_what_the_cpus_do(monkeypatch):
    target, points = target_of(EDGED, DATA), np.random.default_rng(0).normal(size=(50, 3))
    on_cpu = batches.batched_posterior(target, True, 20)(points)
    with monkeypatch.context() as patch:
        patch.setattr(batches, "on_cpu", lambda: False)
        evaluate = batches.batched_posterior(target, True, 20)
    np.testing.assert_allclose(evaluate(points), on_cpu, rtol=1e-12)
    assert np.array_equal(np.isinf(on_cpu[:, 0]), points[:, 0] >= 1.2)
