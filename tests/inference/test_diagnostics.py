import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxdsge.inference.posterior import diagnostics
from jaxdsge.inference.posterior.mapped import copied


def chains(seed, count, length, persistence, stay=0.0):
    """Autoregressions that repeat a draw with probability `stay`, as a rejected proposal does."""
    rng = np.random.default_rng(seed)
    draws = rng.standard_t(4, (count, length))
    for t in range(1, length):
        moved = persistence * draws[:, t - 1] + draws[:, t]
        draws[:, t] = np.where(rng.random(count) < stay, draws[:, t - 1], moved)
    return draws


@given(st.integers(0, 99), st.integers(2, 5), st.integers(30, 300), st.floats(-0.7, 0.99), st.floats(0, 0.6))
def test_measures_agree_with_arviz(seed, count, half, persistence, stay):
    arviz = pytest.importorskip("arviz")
    draws = chains(seed, count, 2 * half, persistence, stay)
    rhat, bulk, tail = diagnostics.measures(np.stack([draws, np.exp(draws / 50)], axis=-1))
    assert rhat[0] == pytest.approx(arviz.rhat(draws), rel=1e-9)
    np.testing.assert_allclose(bulk, arviz.ess(draws), rtol=1e-3)
    assert tail[0] == pytest.approx(arviz.ess(draws, method="tail", prob=(0.05, 0.95)), rel=1e-3)
    assert diagnostics.ess_mean(draws) == pytest.approx(arviz.ess(draws, method="mean"), rel=1e-3)


def test_long_chains_of_odd_length_are_taken_in_parts():
    arviz = pytest.importorskip("arviz")
    draws = np.random.default_rng(0).normal(size=(3, 50_001)).round(2) * [[1], [1], [1.2]]
    assert diagnostics.rhat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-9)
    assert diagnostics.ess_bulk(draws) == pytest.approx(arviz.ess(draws), rel=1e-9)


def test_short_stuck_and_broken_chains_do_not_converge_and_do_not_warn():
    with warnings.catch_warnings(action="error"):
        assert np.isnan(diagnostics.measures(np.ones((4, 7, 2)))).all()
        for stuck in (np.full((4, 50, 1), 0.1), np.arange(4.0)[:, None, None] * np.ones((50, 1))):
            assert diagnostics.measures(stuck).ess_bulk < 10
            assert not diagnostics.meets_target(stuck, 1)
        assert np.isnan(diagnostics.measures(np.full((4, 50, 1), np.inf))).all()


@pytest.mark.skipif(not Path("/proc/self/smaps").exists(), reason="reads Linux's account of mapped pages")
def test_copying_a_parameter_leaves_the_file_out_of_memory(tmp_path):
    draws = np.random.default_rng(0).normal(size=(2, 70_000, 9))
    np.save(path := tmp_path / "draws.npy", draws)
    mapped = np.asarray(np.load(path, mmap_mode="r"))
    np.testing.assert_array_equal(copied(mapped[..., 3]), draws[..., 3])
    assert Path("/proc/self/smaps").read_text().split(str(path))[1].split("Rss:")[1].split()[0] == "0"
    edited = np.load(path, mmap_mode="c")
    edited[1, -1, 3] = 7
    assert copied(edited[..., 3])[1, -1] == edited[1, -1, 3] == 7
