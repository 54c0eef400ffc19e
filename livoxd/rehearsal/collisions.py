"""How near each drone comes to other aircraft, and what it hits."""

import logging
from math import inf
from typing import NamedTuple

import numpy as np

from livoxd.standins.sim.fleet import Body
from livoxd.standins.sim.parts import Parts, joined
from livoxd.standins.sim.sightlines import Obstacles
from livoxd.standins.sim.stage import Stage
from tracker.data import Floats

log = logging.getLogger(__name__)

INSTANT_S = 0.005  # two drones that close at 40 m/s move by less than their radius
UNDERSIDE_M = 0.1


class Collision(NamedTuple):
    time_s: float  # the end of the frame in which they first touched
    name: str
    other: str  # an aircraft's name, "ground" or "scenery"


class Lookout:
    """Takes each aircraft for a ball as wide as it is. A contact counts once, however long it lasts."""

    def __init__(self, stage: Stage, bodies: dict[str, Body], spans_m: list[float]) -> None:
        """The drones come first."""
        self._scene, self._names, self._bodies = stage.scene, list(bodies), bodies.values()
        self._radii = np.array(spans_m) / 2
        plain, detailed = stage.plain_parts, stage.detailed_parts
        self._walls = plain[plain["hollow"] > 0]  # of buildings and rooms, which may be met from either side
        solid = [plain[plain["hollow"] == 0], detailed[detailed["obstacle"] > 0]]
        self._obstacles = Obstacles(joined(solid))
        self._touching: set[tuple[str, str]] = set()
        self.collisions: list[Collision] = []
        self.closest_m = dict.fromkeys(self._names[: len(stage.observers)], inf)

    def watch(self, from_s: float, until_s: float) -> None:
        times = np.linspace(from_s, until_s, round((until_s - from_s) / INSTANT_S) + 1)
        paths = np.array([body.route.states(times)[:, 0] for body in self._bodies])
        touching = []
        for index, name in enumerate(self.closest_m):
            distances = np.linalg.norm(paths - paths[index], axis=2).min(axis=1)
            distances[index] = inf
            self.closest_m[name] = min(self.closest_m[name], float(distances.min()))
            near = np.flatnonzero(distances < self._radii + self._radii[index])
            touching += [(name, self._names[other]) for other in near if other > index]
            if self._scene.observers[index].flies:
                touching += [(name, other) for other in self._struck(paths[index], times, self._radii[index])]
        for name, other in touching:
            if (name, other) not in self._touching:
                log.warning("collision at %.1f s: %s and %s", until_s, name, other)
                self.collisions.append(Collision(until_s, name, other))
        self._touching = set(touching)

    def _struck(self, path: Floats, times: Floats, radius_m: float) -> list[str]:
        slope = self._scene.slope
        height_m = (path @ [-slope.real, -slope.imag, 1]).min() if self._scene.scenery.ground else inf
        gaps = np.append(self._obstacles.gaps(path, times, radius_m), _gaps_to_walls(self._walls, path))
        return ["ground"] * bool(height_m < UNDERSIDE_M) + ["scenery"] * bool((gaps < radius_m).any())


def _gaps_to_walls(boxes: Parts, path: Floats) -> Floats:
    """Their floors are the ground."""
    places = np.einsum("bij,pbj->pbi", boxes["axes"], path[:, None] - boxes["centre"])
    places[..., 2] = places[..., 2].clip(min=0)
    outside = np.abs(places) - boxes["half"]
    return np.asarray(np.linalg.norm(outside.clip(min=0), axis=2) - outside.max(axis=2).clip(max=0))
