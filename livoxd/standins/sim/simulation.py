"""One seeded flight through a scene, from start to end."""

from collections.abc import Iterator
from copy import copy

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.datagrams import Datagrams
from livoxd.files.truth import Truth
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.sim.fleet import Body
from livoxd.standins.sim.lidar import FRAMES, PACKETS, START_NS, SWEEP_NS, Lidar
from livoxd.standins.sim.odometry import LOG_STEP_S, Odometry
from livoxd.standins.sim.routes import Surroundings
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.stage import Stage
from protocol import imu
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS
from tracker.data import Floats, Frame, ImuSamples, Indices, Poses

__all__ = ["LOG_STEP_S", "START_NS", "Simulation"]

BATCH_PACKETS = 200
IN_VIEW_M = 35.0


class Simulation:
    """As `scene.observer` sees it, which in a team is at first its first drone."""

    start_ns = START_NS

    def __init__(self, scene: Scene, seed: int = 0, site: Surroundings | None = None) -> None:
        self.scene, self._stage, self._observer = scene, Stage(scene, seed, site), 0

    def team(self) -> "dict[str, Simulation]":
        """The same flight as each of its drones sees it. In the truth they count from 1, in this order."""
        views = {}
        for index, drone in enumerate(self.scene.drones):
            views[drone.name] = view = copy(self)
            view.scene, view._observer = self.scene.model_copy(update={"observer": drone}), index
        return views

    def frames(self) -> Iterator[tuple[Frame, Indices]]:
        """Each sweep that is neither blank nor lost, and for each of its points the aircraft's number, or 0.

        A slung load's label is -1, and a stray's -2. Times count from the start. The flight is that of
        `batches`, but the noise is drawn apart.
        """
        lidar, imu_times = (
            self._lidar(FRAMES),
            np.arange(round(self.scene.seconds * imu.RATE_HZ)) / imu.RATE_HZ,
        )
        inertial, log, pose_times, since = lidar.inertial(imu_times), self.poses(), self._log_times(), -1.0
        sweeps = np.arange(round(self.scene.seconds * 1e9) // SWEEP_NS)
        for sweep in sweeps[~(lidar.blank(sweeps) | lidar.lost(sweeps))].tolist():
            first, last = (edge * SWEEP_NS // PACKET_INTERVAL_NS for edge in (sweep, sweep + 1))
            hit, xyz, labels = lidar.returns(np.arange(first, last) * PACKET_INTERVAL_NS)
            times = (first * PACKET_INTERVAL_NS + hit * POINT_INTERVAL_NS) / 1e9
            end = (sweep + 1) * SWEEP_NS / 1e9
            new = slice(*imu_times.searchsorted([since + 1e-6, end + 1e-6]))
            samples = ImuSamples(imu_times[new], inertial[0, new], inertial[1, new])
            new = slice(*pose_times.searchsorted([since + 1e-6, end + 1e-6]))
            poses = Poses(pose_times[new], log.values[new, :3], log.values[new, 3:]) if log else None
            yield Frame(end, xyz, times, samples, poses), labels
            since = end

    def observer_at(self, times: Floats) -> tuple[Floats, Rotation]:
        """The body's exact pose in the world, at these seconds from the start."""
        times, route = np.atleast_1d(times), self._body.route
        return route.states(times)[:, 0], route.attitudes(times)

    def batches(self) -> Iterator[Datagrams]:
        """What the sensor sends, with its times of arrival."""
        lidar, total = self._lidar(PACKETS), -(-round(self.scene.seconds * 1e9) // PACKET_INTERVAL_NS)
        for first in range(0, total, BATCH_PACKETS):
            if len(batch := lidar.send(first, min(first + BATCH_PACKETS, total))):
                yield batch

    def truth(self) -> Truth:
        times, route, truth = self._log_times(), self._body.route, {}
        own, to_world = route.states(times), route.attitudes(times).as_matrix()
        up = Rotation.from_euler("xyz", self.scene.observer.mount_rpy_deg, degrees=True).as_matrix()[:, 2]
        lowest, highest = self.scene.sensor.edges_deg
        for number, body in self._stage.aircraft.items():
            if body is self._body:
                continue
            states = body.route.states(times)
            position, velocity = ((states - own)[:, :2] @ to_world).swapaxes(0, 1)
            distance = np.linalg.norm(position, axis=1)
            elevation = np.degrees(np.arcsin((position @ up / np.maximum(distance, 1e-9)).clip(-1, 1)))
            seen = (elevation > lowest) & (elevation < highest) & (distance < IN_VIEW_M)
            seen[seen] = ~self._stage.hides(self._observer, own[seen, 0], states[seen, 0], times[seen])
            truth[number] = np.column_stack([self.start_ns * 1e-9 + times, position, velocity, seen])
        return truth

    def loads(self, times: Floats) -> Floats:
        """Where each slung load is, in body axes, shaped (times, loads, 3). They are not in the truth."""
        own, attitudes = self.observer_at(times)
        places = np.zeros((len(times), len(self._stage.loads), 3))
        for number, (line, length) in enumerate(self._stage.loads):
            in_world = line.route.states(times)[:, 0] + line.route.attitudes(times).apply([0, 0, -length])
            places[:, number] = attitudes.apply(in_world - own, inverse=True)
        return places

    def poses(self) -> PoseLog | None:
        """None for a fixed sensor."""
        if self.scene.observer.fixed:
            return None
        times = self._log_times()
        poses = Odometry(self._stage, self._observer).follow(times)
        return PoseLog(START_NS + np.rint(times * 1e9).astype(np.int64), poses)

    @property
    def _body(self) -> Body:
        return self._stage.observers[self._observer]

    def _lidar(self, stream: int) -> Lidar:
        return Lidar(self._stage, self._observer, stream)

    def _log_times(self) -> Floats:
        return np.arange(round(self.scene.seconds / LOG_STEP_S) + 1) * LOG_STEP_S
