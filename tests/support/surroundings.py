"""Simulated flights through the service's pipeline and on into the bridge's sectors, for tests."""

from typing import NamedTuple

import numpy as np

from livoxd.client.state import state_of
from livoxd.flight.mavlink.sectors import FARTHEST_M, Sectors
from livoxd.pipeline.replay import Replay
from livoxd.pipeline.scan import ScanWriter, read_scan
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.faults import FlightFaults
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from protocol.mask import ViewMask


class View(NamedTuple):
    seconds: float
    distances: np.ndarray
    message: dict


def views(batches, settings=(), mask=None, attitude=None, simulation=None):
    """With no pose. While the service has no attitude, the given or the true one stands in."""
    settings = load_settings(overrides=settings, environment={})
    replay, sectors = Replay(settings), Sectors()
    writer = ScanWriter(settings, replay.tracker)
    for message in replay.messages(batches):
        if message["status"] != "no_data":
            header, cloud = writer.parts(replay.sweep, mask or ViewMask(), message["time_ns"])
            sectors.add(read_scan([header, cloud.tobytes()]))
            if simulation:
                seconds = np.array([(message["time_ns"] - START_NS) * 1e-9])
                attitude = simulation.observer_at(seconds)[1].as_quat()[0].tolist()
            if level := message["attitude"] or attitude:
                tracks = state_of(message, 0).tracks
                yield View((message["time_ns"] - START_NS) * 1e-9, sectors.distances(level, tracks), message)


def fly(scene, settings=(), mask=None, faults=(), since_s=0.45, seed=0):
    simulation = Simulation(Scene.model_validate(scene), seed)
    batches = FlightFaults(faults, START_NS, 0).batches(simulation.batches())
    seen = views(batches, settings, mask, simulation=simulation)
    return simulation, [view for view in seen if view.seconds > since_s]


def wall_errors(scene, size, settings=(), since_s=0.45, seed=0):
    """For the walls within reach. Unknown sectors give NaN."""
    room = {"things": [{"kind": "room", "at": [1, 0.5], "size": size}]}
    simulation, views = fly(scene | room, settings, since_s=since_s, seed=seed)
    corners = np.array([1, 0.5]) + np.outer([-0.5, 0.5], size[:2])
    truth = np.array([to_walls(simulation, view.seconds, *corners) for view in views])
    return ([view.distances for view in views] - truth)[truth < FARTHEST_M - 0.5]


def to_walls(simulation, seconds, lows, highs):
    """The true level distance, in each sector, to the walls of a room with these corners."""
    (position,), attitude = simulation.observer_at(seconds)
    forward = attitude.apply([1, 0, 0])[0]
    clockwise = np.radians(np.arange(72)[:, None] * 5 + np.linspace(-2.5, 2.5, 11))
    bearings = np.arctan2(forward[1], forward[0]) - clockwise
    rays = np.stack([np.cos(bearings), np.sin(bearings)], axis=-1) + 1e-12
    return np.maximum((lows - position[:2]) / rays, (highs - position[:2]) / rays).min(axis=(1, 2))
