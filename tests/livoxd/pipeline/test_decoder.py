import numpy as np
import pytest
from numpy.testing import assert_array_equal

from livoxd.pipeline.decoder import timed_returns
from protocol import packets, points
from protocol.packets import DataType

USUAL = DataType.MILLIMETRES


@pytest.mark.parametrize("hit_share", [0, 0.3, 1])
@pytest.mark.parametrize("kinds", [[USUAL], [DataType.SPHERICAL], [USUAL, DataType.CENTIMETRES]])
def test_the_compiled_decoder_agrees_with_the_protocols_to_the_bit(kinds, hit_share):
    rng = np.random.default_rng(0)
    xyz = rng.uniform(-70, 70, (5, 96, 3)) * (rng.random((5, 96, 1)) < hit_share)
    xyz[0, :3] *= np.eye(3)  # a return on an axis is no miss
    rows = np.concatenate([points.encode(xyz, np.arange(5), data_type=kind) for kind in kinds])
    packets.headers(rows)["span_100ns"] = rng.integers(0, 2**16, len(rows))
    times_s = rng.uniform(0, 1e4, len(rows))
    for ours, theirs in zip(timed_returns(rows, times_s), points.timed_returns(rows, times_s), strict=True):
        assert_array_equal(ours, theirs, strict=True)
