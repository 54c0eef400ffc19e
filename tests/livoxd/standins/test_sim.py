import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.files.truth import read_truth, truth_at
from livoxd.standins.sim.caster import Ground, Rays, cast
from livoxd.standins.sim.motion import Flight, banked
from livoxd.standins.sim.parts import Form, Kit
from livoxd.standins.sim.pattern import ray_directions
from livoxd.standins.sim.scene import NAMES, Air, Scene, load_scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from livoxd.standins.sim.stage import AT_REST
from protocol import imu, points
from tests.support.live import livoxd
from tests.support.scenes import flown, in_world, labelled, open_sky
from training.flights import random_simulation
from training.scenes import random_scene


def stream(simulation):
    return Datagrams.merged(*simulation.batches())


def returns_in(batch):
    batch = batch[batch.holds_points()]
    returns = points.decode(batch.rows)
    return returns.xyz, batch.arrival_ns[returns.packet] * 1e-9


def test_the_pattern_is_the_published_fit():
    n = np.array([0, 1, 2, 3, 10_001, 700_000_002])
    a, p = np.radians(360 * np.outer([181.0164, 9.86], n / 200_000) + [[36], [72]])
    k = n % 4 - 1.5
    azimuth = np.degrees(a) - 26.75 * np.sin(p) - 2.25 * np.sin(2 * p) - 0.69 * np.sin(3 * p)
    azimuth += k * (2.53 + 1.05 * np.cos(p)) * np.sin(a)
    elevation = 20.92 + 25.96 * np.cos(p) + 1.2 * np.cos(2 * p) + 0.33 * np.cos(3 * p)
    elevation -= k * (1.91 + 0.4 * np.cos(2 * p)) * np.cos(a)
    expected = Rotation.from_euler("yz", np.column_stack([-elevation, azimuth]), degrees=True).apply(
        [1, 0, 0]
    )
    ours = [ray_directions(first, 1, np.array([0.1, 0.2]))[:, 0] for first in n.tolist()]
    assert np.allclose(ours, expected, atol=1e-4)


@pytest.mark.parametrize(("distance", "expected"), [(10, 3), (20, 1), (30, 0.3)])
def test_a_target_returns_as_a_550_class_drone_does(distance, expected):
    ring = {"count": 16, "range": (distance, distance), "first_hover_s": 9}
    xyz, _ = returns_in(stream(Simulation(open_sky(4, targets=[ring]))))
    assert len(xyz) / 40 / 16 == pytest.approx(expected, rel=0.2)


def test_returns_lie_on_the_truth_at_their_own_time_from_a_tilted_moving_sensor():
    observer = {"turn_deg_s": 200, "mount_rpy_deg": (170, 10, 40), "height": 50}
    simulation = Simulation(open_sky(6, observer=observer, targets=[{"range": (5, 12), "hover_share": 0}]), 3)
    xyz, times = returns_in(stream(simulation))
    far = np.linalg.norm(xyz, axis=1) > 0.8
    body = Rotation.from_euler("xyz", observer["mount_rpy_deg"], degrees=True).apply(xyz[far])
    offsets = body - truth_at(simulation.truth(), times[far])[:, 0, :3]
    assert len(offsets) > 100
    assert np.linalg.norm(offsets, axis=1).max() < 0.45
    assert 0.05 < np.mean(~far) < 1  # the observer's own airframe


def test_the_imu_agrees_with_the_pose():
    simulation = Simulation(open_sky(5, observer={}), 1)
    batch, poses = stream(simulation), simulation.poses()
    batch = batch[~batch.holds_points()]
    gyro, force = imu.decode(batch.rows)
    attitude, velocity = Rotation.from_quat(poses.values[0, 3:]), np.zeros(3)
    for rate, push, dt in zip(gyro, force, np.diff(batch.arrival_ns, prepend=START_NS) * 1e-9, strict=True):
        attitude *= Rotation.from_rotvec(rate * dt)
        velocity += (attitude.apply(push) - [0, 0, 9.80665]) * dt
    assert Rotation.from_quat(poses.values[-1, 3:]).magnitude() > 0.2
    assert (attitude.inv() * Rotation.from_quat(poses.values[-1, 3:])).magnitude() < 0.06
    assert np.allclose(velocity, (poses.values[-1, :3] - poses.values[-11, :3]) / 0.2, atol=1.2)


def test_the_paper_flight_keeps_its_limits_and_leaves_range_three_times():
    rows = Simulation(load_scene("paper")).truth()[1]
    assert (np.diff((np.linalg.norm(rows[:, 1:4], axis=1) > 40).astype(int)) == 1).sum() == 3
    speed = np.linalg.norm(rows[:, 4:7], axis=1)
    assert 7.5 < speed.max() < 8.5
    assert np.mean(speed < 0.5) > 0.05
    assert 5 < np.abs(np.diff(speed)).max() / 0.02 < 6.6


@pytest.mark.parametrize("name", NAMES)
def test_a_seed_fixes_every_byte(name):
    first, again, other = (stream(Simulation(load_scene(name, 0.3), seed)) for seed in (1, 1, 2))
    assert list(first.payloads()) == list(again.payloads()) != list(other.payloads())


def test_walls_hide_and_rooms_return_every_ray():
    wall = {"kind": "building", "at": (5, 0), "size": (1, 10, 20)}
    simulation = Simulation(open_sky(1, things=[wall], targets=[{"waypoints": [(10, 0, 7)]}]))
    assert returns_in(stream(simulation))[0][:, 0].max() == pytest.approx(4.5, abs=0.12)
    assert not simulation.truth()[1][:, -1].any()
    assert len(returns_in(stream(Simulation(load_scene("room", 0.48))))[0]) == 96_000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[scenery]\ntres = 3", "did you mean scenery.trees"),
        ("seconds = 1e9", "7200"),
        ("[[targets]]\nrange = [9, 2]", "low to high"),
        ("[street]\nlamp = 3", "did you mean street.lamps"),
        ("[wood]\nheights = [9, 4]", "wood.heights.*low to high"),
        ('[[targets]]\nairframe = "aeroplane"', "cannot hover"),
        ("[[targets]]\nspacing = 2", "planned flight"),
        ('[[targets]]\nflight = "roam"\nspacing = 0.5', "less than the size"),
        ('[[targets]]\nflight = "roam"\ntrips = 1', "plans its own route"),
        ('[[targets]]\nflight = "roam"\nacceleration = 0.001', "raise acceleration to 0.4"),
        ('[[targets]]\nflight = "hover"\nspacing = 2\ngrid = [2, 2, 2]', "count = 8"),
        ("[[targets]]\nload = 0.2", "needs a rope"),
        ('[observer]\n[[drones]]\nname = "a"\nstart = [0, 0, 1]', "either"),
        ('[[drones]]\nname = "../a"\nstart = [0, 0, 1]', "name.*folder"),
        ('[[drones]]\nname = "a"', "start"),
        (
            'drones = [{name = "a", start = [0, 0, 1]}, {name = "A", start = [5, 0, 1]}]',
            "two drones are named",
        ),
        ('drones = [{name = "a", start = [0, 0, 1]}, {name = "b", start = [0, 0, 1]}]', "start within"),
        ("[room]\n[corridor]", "only one of"),
        ("[corridor]\nround = true\nheight = 9", "higher than it is wide"),
        ("[observer]\nfixed = true\ncruise = true", "neither cruise nor walk"),
        ("seconds = 999\nobserver.cruise = true\n[street]", "ends after 2000 m"),
    ],
)
def test_a_wrong_scene_is_named(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_scene(str(tmp_path / "s.toml"))


def test_targets_are_cast_into_a_background_which_keeps_its_own_returns(sky, tmp_path):
    livoxd("sim", "paper", "--background", sky / "capture.pcap", "--out", tmp_path, check=True)
    livoxd("track", tmp_path / "capture.pcap", "--preset=paper", check=True)
    assert not (tmp_path / "pose.tum").exists()
    before, after = (np.fromfile(folder / "capture.pcap", np.uint8) for folder in (sky, tmp_path))
    assert 0 < np.mean(before != after[: len(before)]) < 1e-3
    assert read_truth(tmp_path / "truth.csv")[1][[0, -1], 0] == pytest.approx(
        [1.7e9, 1.7e9 + 6], abs=0.03, rel=0
    )


def returns_a_frame(distance, **airframe):
    ring = {"count": 16, "range": (distance, distance), "first_hover_s": 9} | airframe
    return np.count_nonzero(labelled(Simulation(open_sky(1.5, targets=[ring])))[2]) / 15 / 16


def test_labels_name_the_aircraft_of_the_truth():
    observer = {"cruise": True, "speed": 11, "heading_deg": 70, "mount_rpy_deg": (10, 25, 40)}
    near = {"flight": "escort", "speed": 15, "range": (5, 9)}
    targets = [near | {"airframe": "hexacopter"}, near, near | {"airframe": "quad"}]
    simulation = Simulation(Scene(seconds=2, observer=observer, targets=targets, wood={"trees": 40}))
    xyz, times, labels = labelled(simulation)
    centres = truth_at(simulation.truth(), START_NS * 1e-9 + times)[:, :, :3]
    for number, radius in enumerate((0.95, 0.45, 0.33), 1):
        gaps = np.linalg.norm(xyz - centres[:, number - 1], axis=1)
        assert np.count_nonzero(labels == number) > 15
        assert np.array_equal(labels == number, gaps < radius)


def test_frames_hold_what_the_packets_do_and_carry_inputs_over_lost_sweeps():
    sensor = {"sweep_stride": 2, "lost_sweeps": 0.3}
    simulation = Simulation(Scene(seconds=2, observer={"height": 2}, street={}, sensor=sensor), 1)
    frames = [frame for frame, _ in simulation.frames()]
    sweeps = [round(frame.time * 10) - 1 for frame in frames]
    assert set(sweeps) < set(range(0, 20, 2))
    xyz, times = returns_in(batch := stream(simulation))
    counts = np.bincount(((times - START_NS * 1e-9) * 10).astype(int), minlength=20)
    assert np.flatnonzero(counts > 200).tolist() == sweeps
    assert sum(len(frame.points) for frame in frames) == pytest.approx(len(xyz), rel=0.02)
    assert len(sweeps) * 209 < np.count_nonzero(batch.holds_points()) < 19 * 209  # blank ones still arrive
    for name, step_s in (("imu", 0.005), ("poses", 0.02)):
        given = np.concatenate([getattr(frame, name).times for frame in frames])
        assert given == pytest.approx(np.arange(0, frames[-1].time + 1e-6, step_s))
    assert frames[0].points.dtype == np.float32
    assert all(np.abs(frame.point_times - frame.time + 0.05).max() < 0.051 for frame in frames)


@pytest.mark.parametrize(
    ("airframe", "expected"),
    [
        ({"airframe": "quad", "size": 0.25}, 0.6),
        ({"airframe": "quad", "size": 0.7}, 3),
        ({"airframe": "hexacopter"}, 13),
        ({"reflectance": 0.2}, 0.6),
        ({"reflectance": 2}, 6),
        ({"halo_deg": 3}, 17),  # 70 % of 28 square degrees, at 0.85 rays in each
    ],
)
def test_returns_follow_size_and_reflectance(airframe, expected):
    assert returns_a_frame(10, **airframe) == pytest.approx(expected, rel=0.25)


def test_sorting_rays_into_bins_loses_no_hit():
    kit, rng = Kit(0), np.random.default_rng(0)
    for _ in range(40):
        kit.start(*rng.uniform(-8, 8, 2), rng.uniform(0, 7))
        centre, size = (0, 0, rng.uniform(-6, 8)), tuple(rng.uniform(0.7, 3, 3))
        kit.box(centre, size, pitch=rng.uniform(-1, 1))
        kit.ball((1, 1, centre[2]), size)
        kit.rod(centre, (2, -1, centre[2] + 2), 0.35)
    parts, times = kit.parts(), np.linspace(-0.05, 0.05, 5000, dtype=np.float32)
    directions = Rotation.random(5000, rng=rng).apply([1, 0, 0]).astype(np.float32, order="C")
    rays = Rays(0.0, np.zeros(3), np.array([9.0, -4, 1]), directions, times)
    expected = np.full(5000, np.inf)
    for part in parts:
        to_unit = (part["axes"] / part["half"][:, None]).T.astype(float)
        origins, lines = (np.outer(times, rays.velocity) - part["centre"]) @ to_unit, directions @ to_unit
        flat = {Form.BOX: 3, Form.ROD: 1, Form.BALL: 0}[part["form"]]  # axes that end in planes
        crossings = [
            np.sort([(side - origins[:, i]) / lines[:, i] for side in (-1, 1)], 0) for i in range(flat)
        ]
        if flat < 3:
            o, d = origins[:, flat:], lines[:, flat:]
            a, b, c = (d * d).sum(1), (o * d).sum(1), (o * o).sum(1) - 1
            crossings.append((-b + np.outer([-1, 1], np.sqrt(np.maximum(b * b - a * c, 0)))) / a)
        enter, leave = np.max(crossings, axis=0)[0].clip(0), np.min(crossings, axis=0)[1]
        expected = np.where(enter < leave, np.minimum(expected, enter), expected)
    assert 0.3 < np.isfinite(expected).mean() < 1
    assert cast(parts, AT_REST[None], Ground(), rays, rng)[0] == pytest.approx(expected, abs=0.002)


def test_a_room_keeps_its_size_around_a_swaying_walker():
    observer = {"walking": True, "height": 1.5, "speed": 1, "roam": 1}
    simulation = Simulation(
        Scene(seconds=0.5, observer=observer, room={"size": (9, 7, 3), "furniture": 0}), 2
    )
    xyz, times, _ = labelled(simulation)
    low, high = np.percentile(in_world(simulation, xyz, times), [3, 97], axis=0)
    assert [*(high - low)[:2], high[2]] == pytest.approx([9, 7, 3], abs=0.12)
    assert np.linalg.norm(xyz, axis=1).min() > 0.8  # no propellers
    assert np.ptp(simulation.observer_at(times[::500])[1].as_rotvec(degrees=True), axis=0).min() > 0.3


def test_returns_lie_on_sloping_ground():
    scene = open_sky(0.3, scenery={"false_returns": 0}, terrain={"slope_deg": 10, "uphill_deg": 90})
    xyz, times, _ = labelled(simulation := Simulation(scene))
    _, y, z = in_world(simulation, xyz, times).T
    assert len(z) > 1000
    assert z == pytest.approx(y * np.tan(np.radians(10)), abs=0.3)


def test_thinning_and_snow_treat_aircraft_and_scenery_alike():
    keys = {
        "seconds": 1,
        "observer": {"fixed": True, "height": 1},
        "room": {"size": (20, 20, 9), "furniture": 0},
    }
    keys["targets"] = [{"airframe": "hexacopter", "waypoints": [(1.5, 1.5, 1.6)]}]
    clear, thin, snowy = (
        np.bincount(labelled(Simulation(Scene(**keys, **more)))[2])
        for more in ({}, {"sensor": {"keep": 0.25}}, {"air": {"snow": 0.3, "snow_range": 0.7}})
    )
    assert thin / clear == pytest.approx([0.25, 0.25], rel=0.15)
    assert snowy[1] / clear[1] == pytest.approx(np.exp(-0.3), rel=0.1)


def test_snow_has_its_share_and_mean_range_and_a_unit_its_own_edges():
    xyz = labelled(Simulation(open_sky(1, air={"snow": 0.03}, sensor={"edges_deg": (-10, 56)})))[0]
    ranges = np.linalg.norm(xyz, axis=1)
    assert (len(xyz), ranges.mean()) == pytest.approx((6000, 3), rel=0.05)
    assert np.percentile(np.degrees(np.arcsin(xyz[:, 2] / ranges)), [0, 100]) == pytest.approx(
        [-10, 56], abs=1.5
    )


def test_edge_strays_fall_behind_edges_and_arcs_keep_one_range():
    wall = {"kind": "building", "at": (5, 0), "size": (1, 2, 20)}
    xyz = labelled(Simulation(open_sky(1, things=[wall], sensor={"edge_strays": 0.5})))[0]
    strays = xyz[xyz[:, 0] > 4.65]
    assert len(strays) > 50
    assert np.median(np.abs(strays[:, 1] / strays[:, 0])) > 0.19  # the edge is at 0.22
    xyz, times, _ = labelled(Simulation(open_sky(2, sensor={"arcs": 4})))
    steps = np.diff(np.linalg.norm(xyz, axis=1))[np.diff(times) < 0.001]
    assert len(steps) > 50
    assert np.median(np.abs(steps)) < 0.1


@pytest.mark.parametrize(
    "name", ["tight", "mini", "heavy", "wing", "indoor", "wood", "level", "cruise", "snow"]
)
def test_a_mission_stays_in_view_within_its_limits_and_clear_of_the_scenery(name):
    simulation = Simulation(load_scene(name).model_copy(update={"air": Air()}))  # a flake is no scenery
    target, path = simulation.scene.targets[0], flown(simulation)
    assert simulation.truth()[1][:, -1].mean() > 0.85
    assert 0.4 < np.linalg.norm(np.diff(path, axis=0), axis=1).max() / 0.02 / target.speed < 1.2
    assert np.linalg.norm(np.diff(path, 2, axis=0), axis=1).max() / 0.02**2 < target.acceleration + 1
    xyz, times, labels = labelled(simulation, sweeps=10)
    scenery = in_world(simulation, xyz, times)[labels == 0]
    gaps = np.linalg.norm(scenery - path[np.rint(times[labels == 0] / 0.02).astype(int)], axis=1)
    assert np.mean(gaps < target.span / 2 + 0.3) < 1e-4


def test_a_formation_keeps_its_spacing():
    paths = np.array([rows[:, 1:4] for rows in Simulation(load_scene("tight")).truth().values()])
    gaps = np.sort(np.linalg.norm(paths[:, None] - paths, axis=3), axis=1)[:, 1]
    assert gaps == pytest.approx(np.full_like(gaps, 1.2), abs=0.22)


def test_oncoming_drones_pass_close_at_speed_again_and_again():
    for rows, speed in zip(Simulation(load_scene("oncoming")).truth().values(), (18, 26), strict=True):
        close = np.linalg.norm(rows[:, 1:4], axis=1) < 11
        assert np.count_nonzero(np.diff(close.astype(int)) == 1) >= 3
        assert np.linalg.norm(rows[close, 4:7], axis=1) == pytest.approx(speed, abs=1.2)


def test_a_take_off_rests_hovers_low_climbs_and_lands():
    heights = flown(Simulation(load_scene("takeoff")))[:, 2]
    assert heights[:50] == pytest.approx(0.175, abs=0.01)
    assert np.mean(np.abs(heights - 1.5) < 0.1) > 0.15
    assert heights[heights.argmax() :].min() < 0.2 < 2 < heights.max()


def test_an_aeroplane_banks_into_its_turn():
    angles = np.arange(200) * 0.02 * 17 / 20
    attitudes = banked(Flight.along(20 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])))
    yaw, pitch, roll = Rotation.from_matrix(attitudes[100]).as_euler("ZYX")
    assert (np.cos(yaw - angles[100]), pitch, np.tan(-roll)) == pytest.approx(
        (0, 0, 17**2 / 20 / 9.81), abs=0.01
    )


def test_what_a_street_or_the_carrier_hides_is_out_of_view():
    observer = {
        "walking": True,
        "carrier": True,
        "cruise": True,
        "speed": 1.3,
        "height": 1.6,
        "turn_deg_s": 0,
    }
    ring = [
        {"waypoints": [(*(16 * np.array([np.cos(a), np.sin(a)])), 2)], "size": 1}
        for a in np.arange(40) * np.pi / 20
    ]
    simulation = Simulation(Scene(seconds=1.5, observer=observer, street={}, targets=ring), 1)
    counts = np.bincount(labelled(simulation)[2], minlength=41)[1:]
    shares = np.array([rows[:, -1].mean() for rows in simulation.truth().values()])
    assert min(np.count_nonzero(shares == 0), np.count_nonzero(shares == 1)) > 4
    assert counts[shares == 0].mean() < 0.1 * counts[shares == 1].mean()
    assert counts[shares == 1].min() > 0


def test_a_place_with_no_room_is_refused():
    with pytest.raises(InputError, match=r"does not fit room\.size"):
        Simulation(Scene(seconds=1, room={}))
    with pytest.raises(InputError, match="over 20,000 plants"):
        Simulation(Scene(observer={"speed": 40, "waypoints": [(0, 0, 5), (1500, 1500, 5)]}, wood={}))
    crowd = {"flight": "takeoff", "size": 5, "count": 100, "spacing": 5, "range": (1, 1)}
    with pytest.raises(InputError, match="found no room for a 5 m hull"):
        Simulation(open_sky(0.2, observer={"fixed": True, "height": 1}, wood={"trees": 300}, targets=[crowd]))


def test_random_scenes_are_seeded_and_varied():
    scenes = [random_scene(seed) for seed in range(400)]
    assert scenes[7] == random_scene(7) != scenes[8]
    shares = np.mean([(bool(s.street), bool(s.wood), bool(s.room), s.observer.fixed) for s in scenes], axis=0)
    assert shares == pytest.approx([0.22, 0.08, 0.11, 0.32], abs=0.05)
    for condition in (lambda s: s.sensor.sweep_stride > 1, lambda s: s.air.snow > 0.01, lambda s: s.room):
        assert np.mean([bool(scene.targets) for scene in scenes if condition(scene)]) > 0.85


def test_aircraft_in_random_scenes_are_mostly_in_view():
    truths = [random_simulation(seed).truth() for seed in range(10)]
    assert np.mean([rows[:, -1].mean() for truth in truths for rows in truth.values()]) > 0.75
