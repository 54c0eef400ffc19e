import numpy as np
import pytest

from tracker.data import Poses
from tracker.ego.poses import PoseHistory


@pytest.mark.parametrize("unsound", [(np.nan, 0, 0), (np.inf, -np.inf, 0), (1e308, 1e308, 0)])
def test_a_position_that_cannot_be_computed_with_is_left_out(unsound):
    times = np.arange(6) / 20
    positions = np.outer(times, [2.0, 0, 0])
    positions[-1] = unsound
    history = PoseHistory()
    with np.errstate(over="ignore", invalid="raise"):
        history.update(Poses(times, positions, np.tile([0, 0, 0, 1.0], (6, 1))), now=0.25)
    assert history.newest == times[-2]
    np.testing.assert_allclose(history.path(0.25), [[0.5, 0, 0], [2, 0, 0], [0, 0, 0]], atol=1e-9)
