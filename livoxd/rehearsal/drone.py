"""One drone of a rehearsal: its autopilot, its sensor and pose with their faults, and its computer."""

from collections.abc import Iterable

import numpy as np

from livoxd.client import State
from livoxd.pipeline.poses import PoseLog
from livoxd.rehearsal.autopilot import Autopilot, Command
from livoxd.rehearsal.companion import Companion
from livoxd.standins.sim.faults import FlightFaults, SensorFaults, sampled_at
from livoxd.standins.sim.lidar import START_NS, Lidar
from livoxd.standins.sim.motion import Planned
from livoxd.standins.sim.odometry import LOG_STEP_S, Odometry
from livoxd.standins.sim.pose_faults import PoseFaults
from livoxd.standins.sim.stage import Stage
from protocol.points import PACKET_INTERVAL_NS

POSE_STEP_NS = round(LOG_STEP_S * 1e9)
SENSED_AHEAD_S = 0.003  # of its packets, by the IMU
GUSTS, FAULTS = (11, 1), (11, 2)  # streams of random numbers


class Drone:
    def __init__(self, stage: Stage, index: int, faults: Iterable[str], computer: Companion) -> None:
        self.keys, self._body, self.computer = stage.scene.observers[index], stage.observers[index], computer
        self._gusts = stage.rng(*GUSTS, observer=index)
        seed = int(stage.rng(*FAULTS, observer=index).integers(2**63))
        parsed = FlightFaults(faults, START_NS)
        if parsed.of_pose and not computer.posed:
            raise ValueError(f"the fault {parsed.of_pose[0].name} needs poses=True, and a sensor that moves")
        # The future is not known yet, so an input that lags or leads is sampled at the wrong time instead.
        self._lidar, self._odometry = Lidar(stage, index), Odometry(stage, index)
        self._lidar.imu_faults, self._pose_leads = parsed.of_sensor, parsed.of_pose
        self._sensor_faults = SensorFaults(parsed.of_sensor, START_NS, seed)
        self._pose_faults = PoseFaults([each for each in parsed.of_pose if not each.lead_s], START_NS, seed)
        self._sensed_ns = 0

    def obey(self, command: Command | None) -> None:
        from_s = self._sensed_ns * 1e-9 + SENSED_AHEAD_S
        if command and isinstance(self._body.route, Planned):
            self._body.route = Autopilot(self._body.route, from_s, self.keys, self._gusts)
        if isinstance(self._body.route, Autopilot):
            self._body.route.obey(command, from_s)

    def sense(self, until_ns: int) -> State:
        since_ns, self._sensed_ns = self._sensed_ns, until_ns
        packets = self._lidar.send(since_ns // PACKET_INTERVAL_NS, until_ns // PACKET_INTERVAL_NS)
        poses = self._poses(since_ns, until_ns) if self.computer.posed else None
        return self.computer.receive(self._sensor_faults.apply(packets), poses)

    def _poses(self, since_ns: int, until_ns: int) -> PoseLog:
        time_ns = np.arange(since_ns + -since_ns % POSE_STEP_NS, until_ns, POSE_STEP_NS)
        poses = self._odometry.follow(sampled_at(time_ns * 1e-9, self._pose_leads))
        return self._pose_faults.apply(PoseLog(START_NS + time_ns, poses))
