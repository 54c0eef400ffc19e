"""Obstacle sectors from simulated scans, against the scene's own geometry."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.client import Track
from livoxd.common.endpoints import connected
from livoxd.flight.mavlink.sectors import CLEAR, Sectors
from livoxd.flight.service.feeds import Feeds
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.scan import Scan, ScanWriter, read_scan, scan_endpoint
from livoxd.settings.loading import load_settings
from protocol.mask import ViewMask, Window
from tests.support.live import eventually
from tests.support.surroundings import fly, wall_errors
from tracker import Frame, Tracker

LEVEL = (0, 0, 0, 1)


def tripod(height, **more):
    return {"seconds": 0.8, "observer": {"fixed": True, "height": height} | more}


def sectors_of(cloud=(), attitude=LEVEL, tracks=(), mask=(), watched_s=0.1):
    """After two frames of these points, from an upright sensor."""
    sectors, cloud = Sectors(), np.float32(cloud).reshape(-1, 3).T
    for time_ns in 0, 10**8:
        still = np.eye(3, 4), np.zeros((3, 4))
        sectors.add(Scan(time_ns, cloud, np.zeros(cloud.shape[1]), watched_s, *still, 0.8, ViewMask(mask)))
    return sectors.distances(attitude, tracks)


def where(flags):
    return np.flatnonzero(flags).tolist()


@pytest.mark.parametrize(
    ("height", "mount", "rate_hz"),
    [
        (0.25, [0, 0, 0], 10),  # on the floor
        (0.6, [0, 0, 0], 50),
        (2.2, [0, 0, 40], 5),  # just under the ceiling
        (0.5, [180, 0, 0], 10),
    ],
)
def test_walls_are_right_and_floor_and_ceiling_are_left_out(height, mount, rate_hz):
    settings = f"mount.rpy_deg={mount}", f"frame.rate_hz={rate_hz}"
    assert np.abs(wall_errors(tripod(height, mount_rpy_deg=mount), [12, 8, 2.5], settings)).max() < 0.15


def test_walls_are_right_at_speed_with_no_pose():
    scene = {"seconds": 2, "observer": {"height": 2, "cruise": True, "speed": 5}}
    assert np.percentile(np.abs(wall_errors(scene, [30, 14, 6], since_s=1.2)), 98) < 0.2


def test_a_wall_is_never_clear_while_the_observer_tilts_and_turns():
    observer = {"height": 2, "roam": 5, "speed": 4, "acceleration": 3, "turn_deg_s": 90}
    errors = wall_errors({"seconds": 3.5, "observer": observer}, [24, 18, 6])
    assert not np.isinf(errors).any()
    assert 0.05 < np.isnan(errors).mean() < 0.5
    assert np.nanpercentile(np.abs(errors), 97) < 0.2


@pytest.mark.parametrize(
    "scene",
    [
        tripod(0.2),
        tripod(0.6) | {"terrain": {"slope_deg": 1.5}},
        tripod(5) | {"air": {"snow": 0.01}, "scenery": {"rain": 0.003, "false_returns": 0.001}},
    ],
)
def test_ground_rain_and_strays_leave_every_sector_clear(scene):
    assert {distance for view in fly(scene)[1] for distance in view.distances} == {CLEAR}


def test_a_hillside_counts_from_where_it_rises_past_the_observer():
    distances = fly(tripod(1) | {"terrain": {"slope_deg": 10}})[1][-1].distances
    assert distances[0] == pytest.approx(1 / np.tan(np.radians(10)), abs=0.5)
    assert distances[36] == CLEAR


def test_poles_count_near_and_far_and_sectors_run_clockwise():
    poles = [{"kind": "pole", "at": at, "size": [1, 1, 6]} for at in ([0, -3], [-10, 0], [0, 17])]
    for view in fly(tripod(0.5) | {"things": poles})[1]:
        assert view.distances[[18, 36, 54]] == pytest.approx([3, 10, 17], abs=0.25)
        assert np.isinf(view.distances).sum() >= 67


def test_a_wire_below_the_observer_is_no_ground():
    wire = [[4, y, -0.3] for y in np.arange(-6, 6, 0.05)]
    assert sectors_of(wire)[0] == pytest.approx(4)


def test_what_is_well_above_or_below_is_no_obstacle():
    assert set(sectors_of([[5, 0, 1.2], [0, 5, -1.2]] * 20)) == {CLEAR}


def test_a_tracked_aircraft_counts_with_no_return_and_over_its_width():
    coasting = Track(1, "coasting", 0, (4, 0, 0.5), (0, 0, 0), (0, 0, 0), (), 3, 0.3, 0, None, size_m=1.2)
    distances = sectors_of(tracks=[coasting, replace(coasting, position=(-4, 0, 5))])
    assert where(np.isfinite(distances)) == [0, 1, 2, 70, 71]
    assert distances[0] == pytest.approx(3.4)


def test_sectors_are_levelled_and_unknown_where_tilt_hides_the_horizon():
    nose_down = Rotation.from_euler("ZY", [70, 20], degrees=True)
    ahead = Rotation.from_euler("y", -20, degrees=True).apply([6, 0, 0])
    distances = sectors_of([ahead] * 5, tuple(nose_down.as_quat()))
    assert distances[0] == pytest.approx(6, abs=0.01)
    # The horizon dips below the view where 20° times the cosine of the bearing passes -6°.
    assert where(np.isnan(distances)) == list(range(22, 51))


def test_masked_sectors_are_unknown():
    assert where(np.isnan(sectors_of(mask=(Window(90, 359, -10, 60),)))) == [0, *range(54, 72)]
    assert np.isnan(sectors_of(mask=(Window(0, 359, 10, 60),))).all()
    assert not np.isnan(sectors_of(mask=(Window(0, 359, -10, 20),))).any()


def test_the_airframe_is_no_obstacle_but_what_it_hides_is_unknown():
    distances = sectors_of([[0.4, 0, 0]] * 3 + [[0, -0.4, 0]] * 40)
    assert (where(np.isnan(distances)), where(np.isfinite(distances))) == ([18], [])


def test_nothing_is_clear_when_half_of_the_packets_are_lost():
    distances = sectors_of([[5, 0, 0]] * 5, watched_s=0.05)
    assert (distances[0], np.isnan(distances[1:]).all()) == (5, True)


def test_the_service_works_on_scans_only_while_a_bridge_asks(tmp_path_factory, monkeypatch):
    settings = load_settings(overrides=[f"publish.endpoint=ipc://{tmp_path_factory.mktemp('s')}/s"])
    sweep, written = Sweep(Frame(1.0, np.float32([[1, 2, 3]]), np.array([0.98])), 0, 0, 0, 208, 0), []
    parts = ScanWriter.parts
    monkeypatch.setattr(ScanWriter, "parts", lambda *arguments: written.append(1) or parts(*arguments))

    def works():
        written.clear()
        scans.offer(sweep, ViewMask(), 77)
        return bool(written)

    with ExitStack() as stack:
        scans = Feeds(settings, stack)
        scans.follow(Tracker(settings))
        assert not works()
        with connected(scan_endpoint(settings)) as bridge:
            eventually(works)
            scan = read_scan(bridge.recv_multipart())
        eventually(lambda: not works())
    assert (scan.time_ns, scan.cloud.T.tolist(), scan.ago) == (77, [[1, 2, 3]], pytest.approx([-0.02]))
    assert [read_scan(parts) for parts in ([b"x"], [b"\x80", b""], [b"\x01", b"123"])] == [None] * 3
