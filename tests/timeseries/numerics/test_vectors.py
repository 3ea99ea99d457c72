import numpy as np
import pytest

from simsweep.timeseries.numerics.jit import compiler
from simsweep.timeseries.numerics.vectors import (
    convert,
    is_single,
    lane_bits,
    load,
    load_padded,
    lowest_bit,
    power_of_two,
    register_lanes,
    rint,
    sqrt,
    store,
    total,
    where,
    zeros,
)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_compiled_vectors_do_what_their_plain_forms_say(real):
    def every_operation(x, out, whole):
        v, tail = load(x, 1, 4), load_padded(x, 3, 4)
        mixed = (2 - v) * tail / (v + 9) + zeros(x, 4)
        store(out[0], 0, where((v > 0) & (v < 3), sqrt(v * v), mixed))
        store(out[1], 0, power_of_two(convert(rint(v), np.float64)))
        small = convert(rint(v), np.int16) * 3 - 1
        store(whole, 0, where(small == 5, 0, small))
        return total(mixed), lane_bits(v < 2), lowest_bit(lane_bits(v > 2)), is_single(v), register_lanes(x)

    x = np.array([9, -1.25, 0.5, 2.25, 7], real)
    results = []
    for function in (every_operation, compiler()(every_operation)):
        out, whole = np.zeros((2, 4)), np.zeros(4, np.int16)
        results.append([*function(x, out, whole), *out.ravel(), *whole])
    np.testing.assert_allclose(*results, rtol=1e-6)
