"""Chains jump to and from tails and many peaks, and each still gets its exact share."""

import dataclasses
import functools
import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm
from scipy import stats

import jaxdsge as jd
from jaxdsge.estimation import sample_blocks
from jaxdsge.inference.optimise.ruggedness import late_gains
from jaxdsge.samplers.tails import longest_stays
from tests.inference.toys import Toy

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")


def _shoulder(p, _):
    """A narrow peak, and beside it a long low ridge that bends in y."""
    along = jnp.logaddexp(
        jnp.log(0.85) + norm.logpdf(p["x"], 0, 0.1), jnp.log(0.15) + norm.logpdf(p["x"], 0, 2)
    )
    return along + norm.logpdf(p["y"], p["x"] ** 2 / 4, 0.3)


def test_a_tail_without_a_peak_gets_a_region_and_its_share():
    model = Toy(
        (jd.Parameter("x", 0.0, jd.priors.Uniform(-0.5, 9)), jd.Parameter("y", 0.1, fixed=False)), _shoulder
    )
    mode = jd.find_mode(model, 0.0, starts=1)
    run = functools.partial(sample_blocks, 0, model, 0.0, jd.Sampling(target_ess=1500), mode=mode)
    blocks = list(run())
    reopened = next(i for i, block in enumerate(blocks) if "linger in a tail" in "".join(block.notes))
    assert [block.phase for block in blocks[reopened : reopened + 2]] == ["sampling", "warm-up"]
    assert blocks[-1].health.ess >= 1500 and blocks[-1].info["regions"] > 1
    x = np.concatenate([block.draws[..., 0] for block in blocks], axis=1)
    share = 0.15 * stats.norm.sf(0.5) / (0.85 + 0.15 * stats.norm.sf(-0.25))
    assert np.mean(x > 1) == pytest.approx(share, abs=4 * np.sqrt(share / 1500))
    for before, after in itertools.pairwise(blocks):
        if before.phase == after.phase == "sampling" and not after.notes:
            np.testing.assert_array_equal(before.checkpoint["log_step"], after.checkpoint["log_step"])
    for index in range(reopened - 1, reopened + 3):
        resumed = next(run(checkpoint=blocks[index].checkpoint))
        np.testing.assert_equal(resumed.checkpoint, blocks[index + 1].checkpoint)


CENTRES, WEIGHTS = np.linspace(-5, 5, 6), np.array([0.05, 0.1, 0.4, 0.2, 0.15, 0.1])


def _six_peaks(p, _):
    sds = np.linspace(0.04, 0.1, 6)
    return logsumexp(np.log(WEIGHTS) + sum(norm.logpdf(x, CENTRES, sds) for x in p.values()))


def test_more_peaks_than_chains_get_their_shares(tmp_path):
    model = Toy(tuple(jd.Parameter(name, 0.0, jd.priors.Uniform(-8, 8)) for name in "abc"), _six_peaks)
    modes = [jd.find_mode(model, 0.0, start=np.full(3, centre), starts=1) for centre in CENTRES]
    modes.sort(key=lambda mode: -mode.log_posterior)
    mode = dataclasses.replace(modes[0], peaks=tuple(mode.peaks[0] for mode in modes))
    posterior = jd.sample(0, model, 0.0, mode=mode, draws=1000)
    assert posterior.draws["a"].shape == (4, 1000) and posterior.info["regions"] == 6
    shares = np.mean(np.abs(posterior.draws["a"][..., None] - CENTRES) < 1, axis=(0, 1))
    np.testing.assert_allclose(shares, WEIGHTS, atol=0.04)


@given(st.integers(0, 300), st.integers(70, 99), st.sampled_from([-1, 1]))
def test_the_longest_stay_is_found_on_either_side(first, length, side):
    draws = np.random.default_rng(0).normal(size=(5, 400))
    draws[2, first : first + length] += 10 * side
    stays = longest_stays(draws, 3)
    assert stays.chosen[2, first : first + length].all() and stays.chosen.sum() <= length + 4
    assert stays.steps == 3 * stays.chosen.sum()


def test_only_a_clear_and_late_gain_warns_of_a_higher_peak():
    early = [-50.0, -np.inf, -10.0, *[-30.0] * 20]
    assert late_gains([*early, -9.0]) == []
    assert late_gains([*early, -5.0, -4.0, -20.0]) == [24]
    mode = jd.Mode({"a": 0.0}, -4.0, np.eye(1), np.zeros(1), start_values=(*early, -5.0, -4.0))
    assert "start 24 of 25 still found one 5.0 higher" in mode.problems[0]
    assert not dataclasses.replace(mode, start_values=tuple(early)).problems
