import numpy as np
import pytest

from tracker.default.memory import CELLS_M, SHAPE, Memory


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("axis", range(3))
def test_travel_keeps_what_is_near_and_wipes_what_falls_behind(axis, sign):
    memory, heading = Memory(60), sign * np.eye(3)[axis]
    place, width_m = np.array([[3.0], [4], [2]], np.float32), CELLS_M[-1] * SHAPE[axis]
    memory.advance(np.zeros(3), 0.1)
    memory.add(place, np.ones(1, np.float32))
    for travel_m in np.arange(0, width_m + 1, 0.8):
        memory.advance(heading * travel_m, 0.01)
        offset = (place - heading[:, None] * travel_m).astype(np.float32)
        if travel_m < 0.35 * width_m:
            assert memory.widely_at(offset).all()
    assert not memory.widely_at(offset).any()  # its cell now serves for a place nearby
