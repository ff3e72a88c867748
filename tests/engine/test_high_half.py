import jax
import numpy as np
from jax import lax
from numpy.testing import assert_array_equal

from jaxdsge.compiler.host import host_function


def masked(x, mask):
    return lax.bitcast_convert_type(lax.bitcast_convert_type(x, np.int64) & mask, np.float64)


def test_a_tape_holds_the_high_half_of_a_number_and_no_other_bits():
    points = np.array([0.0, -np.pi, 1e-200 / 3, 1 - 2**-53, 4.0, np.inf])
    taped = host_function(lambda x: masked(x, -(2**27)), len(points))
    assert taped.tape is not None
    assert_array_equal(taped(points), jax.jit(masked)(points, -(2**27)))
    assert host_function(lambda x: masked(x, -(2**20)), len(points)).tape is None
