"""Scenes with several sensors, and flying one of them from outside."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.files.truth import read_truth, truth_at
from livoxd.standins.sim.lidar import Lidar
from livoxd.standins.sim.odometry import Odometry
from livoxd.standins.sim.scene import Scene, load_scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from livoxd.standins.sim.stage import Stage
from protocol import imu, points
from tests.support.live import livoxd
from tests.support.scenes import flown, labelled

TIMES = np.arange(301) * 0.02
SKY = {"ground": False, "false_returns": 0}


def test_each_drone_sees_the_others_where_they_are_and_never_itself():
    team = Simulation(load_scene("formation", 6)).team()
    for own, view in enumerate(team.values(), 1):
        truth, (xyz, times, labels) = view.truth(), labelled(view, 15)
        assert set(truth) == {1, 2, 3, 4, 9} - {own} == set(labels.tolist()) - {0}
        centres = truth_at(truth, START_NS * 1e-9 + times)[:, :, :3]
        for column, number in enumerate(truth):
            assert np.linalg.norm(xyz - centres[:, column], axis=1)[labels == number].max() < 0.5
        for number, other in enumerate(team.values(), 1):
            assert number == own or flown(view, number) == pytest.approx(other.observer_at(TIMES)[0])


def test_on_a_staircase_none_sees_those_below():
    for own, view in enumerate(Simulation(load_scene("sky")).team().values(), 1):
        seen = [number for number, rows in view.truth().items() if number < 9 and rows[:, -1].mean() > 0.5]
        assert seen == list(range(own + 1, 5))


def test_each_pose_is_in_a_world_of_its_own():
    headings = []
    for view in Simulation(load_scene("milling", 6)).team().values():
        poses, (true, attitudes) = view.poses().values, view.observer_at(TIMES)
        to_own = Rotation.from_quat(poses[0, 3:]) * attitudes[0].inv()
        assert poses[:, :3] == pytest.approx(to_own.apply(true - true[0]), abs=0.35)
        assert to_own.as_rotvec()[:2] == pytest.approx([0, 0], abs=0.01)
        headings.append(to_own.as_rotvec()[2])
    assert np.ptp(headings) > 1


@pytest.mark.parametrize("seed", range(3))
def test_milling_drones_keep_apart(seed):
    times = np.arange(300) * 0.1
    paths = [view.observer_at(times)[0] for view in Simulation(load_scene("milling"), seed).team().values()]
    assert min(np.linalg.norm(one - other, axis=1).min() for one, other in combinations(paths, 2)) > 1.4


def test_a_drone_flies_its_waypoints_from_its_start():
    drone = {"name": "a", "start": (3, 4, 5), "waypoints": [(9, 4, 5)], "height": 20}
    places, _ = Simulation(Scene(seconds=9, drones=[drone])).observer_at(np.array([0.0, 9.0]))
    assert places == pytest.approx(np.array([[3, 4, 5], [9, 4, 5]]), abs=0.3)


def test_a_team_of_forty():
    drones = [{"name": f"d{n}", "start": (3 * (n % 8), 3 * (n // 8), 9), "roam": 0} for n in range(40)]
    view = Simulation(Scene(seconds=0.5, drones=drones, targets=[{}], scenery=SKY)).team()["d20"]
    assert set(view.truth()) == set(range(1, 42)) - {21}
    assert len(set(labelled(view)[2].tolist())) > 30


def test_sim_writes_a_folder_for_each_name(tmp_path):
    assert "delta=4" in livoxd("sim", "staircase", "--seconds", "0.3", "--out", tmp_path, check=True).stderr
    for name in "alpha", "bravo", "charlie", "delta":
        assert {file.name for file in (tmp_path / name).iterdir()} == {
            "capture.pcap",
            "pose.tum",
            "truth.csv",
        }
    assert list(read_truth(tmp_path / "bravo/truth.csv")) == [1, 3, 4, 9]


class Pushed:
    """Accelerates along y, and refuses to tell of the future."""

    now = 0.0

    def states(self, times):
        assert max(times) <= self.now + 0.003
        return np.array([[[6, t * t, 6], [0, 2 * t, 0], [0, 2, 0]] for t in times], float)

    def attitudes(self, times):
        return Rotation.identity(len(self.states(times)))

    def pose(self, time):
        return np.vstack([self.states([time])[0, :2], np.eye(3)])


def test_a_drone_can_be_flown_from_outside_a_frame_at_a_time_and_past_the_end():
    drones = [{"name": "a", "start": (0, 0, 5), "fixed": True}, {"name": "b", "start": (6, 0, 6)}]
    stage = Stage(Scene(seconds=0.2, drones=drones, scenery=SKY), 0)
    stage.observers[1].route = route = Pushed()
    watcher, flyer, odometry, forces = Lidar(stage, 0), Lidar(stage, 1), Odometry(stage, 1), []
    for frame, (first, last) in enumerate(pairwise(np.arange(21) * 625 // 3)):
        route.now = (frame + 1) / 10
        seen, sent = watcher.send(first, last), flyer.send(first, last)
        forces += list(imu.decode(sent.rows[~sent.holds_points()])[1])
        pose = odometry.follow(frame / 10 + TIMES[:5])[-1]
    xyz = points.decode(seen.rows[seen.holds_points()]).xyz
    assert xyz.mean(axis=0) == pytest.approx([6, 1.95**2, 1], abs=0.35)
    assert np.linalg.norm(pose[:3]) == pytest.approx(1.98**2, abs=0.2)
    assert np.mean(forces, axis=0) == pytest.approx([0, 2, 9.81], abs=0.3)
