"""Simulated flights through the whole pipeline, for tests."""

import numpy as np

from livoxd.pipeline.poses import PoseLog, PoseQueue
from livoxd.pipeline.replay import Replay
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.faults import FlightFaults
from livoxd.standins.sim.scene import Scene, load_scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from livoxd.tools.evaluation.scoring import align, score

SKY = {"ground": False}
TRIPOD = {"fixed": True, "height": 1.5}


class Flight:
    """`poses` and `batches` may change the pose log or the datagrams on their way in.

    `faults` are texts as for `livoxd sim --fault`, and act before those.
    """

    def __init__(
        self, scene, seed=0, settings=(), poses=lambda log: log, batches=lambda stream: stream, faults=()
    ):
        scene = load_scene(*scene) if isinstance(scene, tuple) else Scene.model_validate(scene)
        self.simulation = Simulation(scene, seed)
        spoiled = FlightFaults(faults, START_NS, seed)
        log = spoiled.poses(self.simulation.poses())
        self.replay = Replay(
            load_settings(overrides=settings, environment={}), PoseQueue(poses and log and poses(log))
        )
        self.messages = list(self.replay.messages(batches(spoiled.batches(self.simulation.batches()))))
        self.aligned = align(self.messages, self.simulation.truth())
        self.figures = score(self.aligned)
        self.ids = {track["id"] for message in self.messages for track in message["tracks"]}
        self.warnings = {code for message in self.messages for code in message["warnings"]}

    def at(self, seconds):
        return self.messages[np.abs(self.aligned.times - START_NS * 1e-9 - seconds).argmin()]


def without(log, start_s, end_s):
    seconds = (log.time_ns - START_NS) * 1e-9
    kept = (seconds < start_s) | (seconds > end_s)
    return PoseLog(log.time_ns[kept], log.values[kept])
