"""Bare walls, grids, racers, ropes, lamps, the sun and covers are what their keys say."""

import numpy as np
import pytest

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.standins.sim.faults import FlightFaults
from livoxd.standins.sim.scene import Scene, load_scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from protocol import packets, points
from tests.support.scenes import flown, in_world, labelled, open_sky
from training import flights
from training.scenes import random_scene

CLEAR = {"false_returns": 0}


def scenery_of(simulation, sweeps=5):
    xyz, times, labels = labelled(simulation, sweeps)
    kept = (labels == 0) & (np.linalg.norm(xyz, axis=1) > 0.8)
    return in_world(simulation, xyz[kept], times[kept])


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_drone_keeps_a_metre_or_two_from_a_bare_facade(seed):
    simulation = Simulation(load_scene("facade"), seed)
    scenery = scenery_of(simulation)
    wall = scenery[scenery[:, 2] > 1, 1]
    assert np.mean(np.abs(wall - np.median(wall)) < 0.1) > 0.99
    gaps = np.abs(flown(simulation)[:, 1] - np.median(wall))
    assert 1.05 < gaps.min() < np.median(gaps) < 2


def test_a_bore_is_round_with_a_flat_floor_and_its_leader_keeps_ahead():
    simulation = Simulation(load_scene("bore"))
    _, y, z = scenery_of(simulation).T
    axis = np.mean(np.percentile(y, [0.5, 99.5]))
    on_wall, on_floor = np.abs(np.hypot(y - axis, z - 1.85) - 2.75) < 0.1, np.abs(z) < 0.1
    assert np.mean(on_wall | on_floor) > 0.995
    assert np.mean(on_floor & ~on_wall) > 0.002
    path = flown(simulation)
    assert np.hypot(path[:, 1] - axis, path[:, 2] - 1.85).max() < 2.75 - 1
    assert np.diff(path[:, 0]).mean() / 0.02 == pytest.approx(2, abs=0.02)


def test_a_corridor_has_its_size_loses_grazing_rays_and_refuses_a_route_that_does_not_fit():
    def seen(grazing_deg):
        corridor = {"width": 3, "height": 2.5, "grazing_deg": grazing_deg}
        observer = {"fixed": True, "height": 1}
        return scenery_of(Simulation(Scene(seconds=0.5, observer=observer, corridor=corridor, scenery=CLEAR)))

    whole, grazed = seen(0), seen(30)
    assert np.ptp(np.percentile(whole[:, 1:], [0.1, 99.9], axis=0), axis=0) == pytest.approx(
        [3, 2.5], abs=0.12
    )
    assert np.sum(np.abs(grazed[:, 0]) > 10) < 0.4 * np.sum(np.abs(whole[:, 0]) > 10)
    with pytest.raises(InputError, match="does not fit the corridor"):
        Simulation(Scene(seconds=5, corridor={}))


def test_a_drone_comes_head_on_in_the_corridor():
    path = flown(Simulation(load_scene("corridor")))
    assert (path[-1] - path[0]) / 10 == pytest.approx([-2, 0, 0], abs=0.03)


def test_a_show_holds_its_grid():
    simulation = Simulation(load_scene("show", 4))
    places = np.array([flown(simulation, number)[-1] for number in range(1, 25)])
    neighbours = np.abs(np.linalg.norm(places[:, None] - places, axis=2) - 2) < 0.25
    assert neighbours.sum() / 2 == 3 * 3 * 2 + 4 * 2 * 2 + 4 * 3 * 1


def test_a_racer_pulls_two_g():
    path = flown(Simulation(load_scene("racer")))
    pulls = np.linalg.norm(np.diff(path, 2, axis=0), axis=1) / 0.02**2
    assert 18 < pulls.max() < 23
    assert pulls.mean() > 8
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() / 0.02 == pytest.approx(12, abs=1.5)


def test_a_rope_is_no_aircraft_and_its_load_is_unscored():
    target = {"waypoints": [(6, 0, 10)], "rope": 4, "load": 0.3}
    simulation = Simulation(open_sky(2, targets=[target]))
    xyz, times, labels = labelled(simulation)
    drops = np.linalg.norm(xyz - [6, 0, 5], axis=1)
    assert drops[labels == 1].max() < 0.5
    assert np.percentile(drops[labels == 0], [10, 90]) == pytest.approx([0.9, 3.6], abs=0.5)
    on_load = (labels == -1) & (drops > 1)
    assert on_load.sum() > 20
    assert np.linalg.norm(xyz[on_load] - simulation.loads(times[on_load])[:, 0], axis=1).max() < 0.35


def test_a_tether_reaches_the_ground():
    keys = {
        "observer": {"fixed": True, "height": 0.3},
        "targets": [{"waypoints": [(6, 0, 5)], "tether": True}],
    }
    heights = scenery_of(Simulation(open_sky(2, **keys)), 20)[:, 2]
    assert np.histogram(heights, range(5))[0].min() > 3


def test_a_blimp_returns_from_its_near_side():
    xyz = labelled(Simulation(open_sky(1, targets=[{"airframe": "blimp", "waypoints": [(8, 0, 7)]}])))[0]
    assert len(xyz) > 150
    assert np.linalg.norm(xyz, axis=1).mean() < np.hypot(8, 2) - 0.15


def test_lamps_hang_in_a_hall():
    def in_the_air(lamps):
        room = {"size": (20, 20, 8), "furniture": 0, "lamps": lamps}
        scene = Scene(seconds=0.5, observer={"fixed": True, "height": 1}, room=room, scenery=CLEAR)
        scenery = scenery_of(Simulation(scene))
        inside = (scenery > scenery.min(axis=0) + 0.5) & (
            scenery < np.percentile(scenery, 99.9, axis=0) - 0.5
        )
        return np.count_nonzero(inside.all(axis=1) & (scenery[:, 2] > 3))

    assert in_the_air(16) > in_the_air(0) + 50


def test_the_sun_keeps_its_bearing_while_the_sensor_turns():
    sun = {"azimuth_deg": 90, "elevation_deg": 30, "radius_deg": 2, "range": (2, 9)}
    simulation = Simulation(open_sky(3, observer={"turn_deg_s": 120}, sun=sun))
    xyz, times, _ = labelled(simulation)
    sights = simulation.observer_at(times)[1].apply(xyz)[np.linalg.norm(xyz, axis=1) > 0.8]
    ranges = np.linalg.norm(sights, axis=1)
    assert np.degrees(np.arccos(sights @ [0, 0.75**0.5, 0.5] / ranges)).max() == pytest.approx(2, abs=0.25)
    assert np.percentile(ranges, [0, 50, 100]) == pytest.approx([2, 5.5, 9], abs=0.6)


def test_strays_have_their_share_and_range():
    scenery = {"ground": False, "false_returns": 0.02, "false_range": (5, 25)}
    ranges = np.linalg.norm(labelled(Simulation(open_sky(1, scenery=scenery)))[0], axis=1)
    assert (len(ranges), ranges.min(), ranges.max()) == pytest.approx((4000, 5, 25), rel=0.05)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("dark", lambda xyz, ranges: not len(xyz)),
        ("dark=90", lambda xyz, ranges: len(xyz) and not (xyz[:, :2] > 0.01).all(axis=1).any()),
        (
            "covered",
            lambda xyz, ranges: np.array_equal(xyz[xyz[:, 1] != 0, 1] > 0, ranges[xyz[:, 1] != 0] < 0.1),
        ),
        ("bagged=0.5", lambda xyz, ranges: len(xyz) == 210 * 96 and np.allclose(ranges, 0.5, atol=0.002)),
        ("fouled=20", lambda xyz, ranges: 19 < ranges.max() <= 20),
    ],
)
def test_a_cover_takes_the_view_from_when_it_starts(fault, expected):
    simulation = Simulation(Scene(seconds=3.6, observer={"fixed": True, "height": 1.5}))
    clear = Datagrams.merged(*simulation.batches())
    spoiled = Datagrams.merged(*FlightFaults([f"{fault}@0.4"], START_NS).batches(simulation.batches()))
    before, after = (batch.rows[batch.holds_points()] for batch in (clear, spoiled))
    assert np.array_equal(points.all_rays(before[:800]), points.all_rays(after[:800]))
    assert np.array_equal(packets.headers(before)["counter"], packets.headers(after)["counter"])
    for rows, spoilt in (before, False), (after, True):
        xyz = points.decode(rows[-210:]).xyz
        assert bool(expected(xyz, np.linalg.norm(xyz, axis=1))) == spoilt


def test_training_meets_every_kind():
    scenes = [random_scene(seed) for seed in range(600)]
    for kind in (
        lambda s: s.facade,
        lambda s: s.corridor and s.corridor.round,
        lambda s: s.room and s.room.lamps,
        lambda s: s.props.masts > 3,
        lambda s: s.sun,
        lambda s: s.scenery.false_returns > 0.015 and s.targets,
        lambda s: any(target.grid for target in s.targets),
        lambda s: any(target.flight == "race" for target in s.targets),
        lambda s: any(target.tether for target in s.targets),
        lambda s: any(target.airframe == "blimp" for target in s.targets),
    ):
        assert 5 < sum(bool(kind(scene)) for scene in scenes) < 150
    assert 48 < max(sum(target.count for target in scene.targets) for scene in scenes) < 128


def test_training_leaves_out_loads_and_aircraft_that_find_no_room(monkeypatch):
    targets = [{"waypoints": [(4, 0, 3.5)], "rope": 2, "load": 0.3}, {"flight": "hover", "size": 5}]
    scene = Scene(seconds=1, observer={"fixed": True, "height": 1}, corridor={"height": 4}, targets=targets)
    monkeypatch.setattr(flights, "random_scene", lambda seed: scene)
    for moment in flights.moments(flights.cast(0, None), np.random.default_rng(1)):
        assert (len(moment.aircraft), moment.labels.min(), moment.labels[moment.unscored].max()) == (1, 0, 0)
        assert moment.loads[0] == pytest.approx([4, 0, 0.5], abs=0.4)


@pytest.mark.parametrize(
    "keys", [{"air": {"snow": 0.01}}, {"air": {"dust_clouds": 5}}, {"sun": {"elevation_deg": 30}}]
)
def test_returns_from_no_surface_are_labelled_as_strays(keys):
    sky = {"seconds": 1, "observer": {"fixed": True}, "scenery": CLEAR | {"ground": False}}
    frames = Simulation(Scene.model_validate(sky | keys)).frames()
    assert set(np.concatenate([labels for _, labels in frames])) == {-2}
