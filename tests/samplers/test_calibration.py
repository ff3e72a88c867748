import numpy as np
import pytest

import jaxdsge as jd
from benchmarks.calibration import LAWS, MODEL, SAMPLERS, p_values, ranks, ranks_with_scales, simulate
from benchmarks.problems import Problem


def test_the_samples_are_long_enough_for_the_fast_filter():
    truth, values = simulate(np.random.default_rng(0), 1.0)
    assert Problem(MODEL, jd.Data(values, MODEL.observables)).is_served_by_doubling(truth)


@pytest.mark.slow
def test_true_values_rank_uniformly_among_each_samplers_draws():
    table = p_values(ranks(list(SAMPLERS), 50), bins=5)
    assert table.min().min() > 0.01 / table.size


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_true_values_rank_uniformly_under_random_scales(law):
    table = p_values({law: ranks_with_scales(law, 30)}, bins=5)
    assert table.min().min() > 0.01 / table.size


@pytest.mark.slow
def test_the_check_fails_for_a_wrong_model():
    assert p_values(ranks(["mh"], 50, inflation=1.3), bins=5).loc["mh", "sd"] < 0.001
