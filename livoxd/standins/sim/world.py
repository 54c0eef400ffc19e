"""A scene's plain scenery: where it stands, what rays hit, and where there is room to fly."""

import numpy as np

from livoxd.standins.sim.scene import Scene, Thing
from livoxd.standins.sim.shapes import Rays, cast_box, cast_crown, cast_rod, nearest_hits, through_ellipsoid
from tracker.data import Floats, Mask

LEAF_FREE_PATH_M = 1.5
SWAY_M = 0.12
TRUNK_M, POLE_M, WIRE_M, PERSON_M = 0.18, 0.08, 0.012, 0.22  # radii
WALKING_M_S = 1.4
START_CLEARING_M = 5.0
_STILL = (0.0, 0.0, 0.0)


class World:
    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._ground = scene.scenery.ground and not scene.terrain
        self._beside_terrain = scene.terrain is not None
        self._boxes: list[list[float]] = []
        self._crowns: list[list[float]] = []
        self._rods: list[list[float]] = []
        self._rooms: list[list[float]] = []
        for thing in scene.things:
            self._add(thing, yaw=0.0)
        for thing in _random_things(scene, rng):
            self._add(thing, rng.uniform(0, np.pi))
        # People walk in circles: centre, radius and phase.
        self._walks = rng.uniform([-15, -15, 4, 0], [15, 15, 14, 2 * np.pi], (scene.scenery.people, 4))

    def ranges(self, rays: Rays, now: float, rng: np.random.Generator) -> Floats:
        """To the first surface that returns each ray."""
        if self._beside_terrain and not (self._boxes or self._rooms or self._rods or len(self._walks)):
            return np.full(len(rays.times), np.inf)
        crowns = np.reshape(self._crowns, (-1, 10)).copy()
        crowns[:, :2] += SWAY_M * np.sin(1.7 * now + crowns[:, :2])
        rods = [*self._rods, *self._people(now)]
        kinds = (cast_box, self._boxes + self._rooms), (cast_crown, crowns), (cast_rod, rods)
        ranges: Floats = np.minimum.reduce(
            [nearest_hits(cast, shapes, rays, rng)[0] for cast, shapes in kinds]
        )
        dip = np.maximum(-rays.directions[2], 1e-9)
        to_ground = rays.origins[2] / dip if self._ground else np.inf
        # Far surfaces return less, and ground less still at a grazing angle.
        chance = np.interp(np.minimum(ranges, to_ground), (35, 70), (1, 0))
        chance *= np.where(to_ground < ranges, np.minimum(dip / 0.15, 1) ** 1.5, 1)
        return np.where(rng.random(len(ranges)) < chance, np.minimum(ranges, to_ground), np.inf)

    def hides(self, eyes: Floats, places: Floats) -> Mask:
        """Whether a wall, or more than a free path of leaves, lies between each pair of points."""
        distance = np.linalg.norm(places - eyes, axis=1)
        hidden = np.zeros(len(eyes), bool)
        ray = ((places - eyes) / distance[:, None]).T
        for row in np.array(self._boxes):
            hidden |= cast_box((eyes - row[:3]).T, ray, row[6:9, None], row[9:]) < distance
        for row in np.array(self._crowns):
            enter, chord = through_ellipsoid((eyes - row[:3]).T, ray, row[6:9, None])
            hidden |= np.minimum(chord, distance - enter) > row[9]
        return hidden

    def clearance(self, places: Floats) -> float:
        """Roughly, the least distance from any of these points to the scenery."""
        least = [places[:, 2].min() if self._ground else np.inf]
        for row in np.array(self._boxes):
            level = (places[:, :2] - row[:2]) @ [1, 1j] * np.exp(-1j * row[9])
            outside = np.abs([level.real, level.imag, places[:, 2] - row[2]]).T - row[6:9]
            least.append(np.linalg.norm(outside.clip(0), axis=1).min())
        for row in np.array(self._crowns):
            least.append((np.linalg.norm((places - row[:3]) / row[6:9], axis=1).min() - 1) * row[6:9].min())
        for row in np.array(self._rods):
            along = ((places - row[:3]) @ row[6:9] / (row[6:9] @ row[6:9])).clip(-1, 1)
            least.append(np.linalg.norm(places - row[:3] - np.outer(along, row[6:9]), axis=1).min() - row[9])
        return float(min(least))

    def _add(self, thing: Thing, yaw: float) -> None:
        (x, y), (length, width, height) = thing.at, thing.size
        if thing.kind in ("building", "room"):
            box = [x, y, height / 2, *_STILL, length / 2, width / 2, height / 2, yaw]
            (self._rooms if thing.kind == "room" else self._boxes).append(box)
        elif thing.kind == "tree":
            self._post(x, y, height / 2, TRUNK_M)
            self._crowns.append(
                [x, y, 0.65 * height, *_STILL, length / 2, width / 2, 0.35 * height, LEAF_FREE_PATH_M]
            )
        else:
            self._post(x, y, height, POLE_M)
        if thing.kind == "wire":
            self._post(*thing.to, height, POLE_M)
            half_x, half_y = (thing.to[0] - x) / 2 or 1e-6, (thing.to[1] - y) / 2
            self._rods.append([x + half_x, y + half_y, height, *_STILL, half_x, half_y, 0, WIRE_M])

    def _post(self, x: float, y: float, height: float, radius: float) -> None:
        self._rods.append([x, y, height / 2, *_STILL, 0, 0, height / 2, radius])

    def _people(self, now: float) -> list[list[float]]:
        rows = []
        for x, y, radius, phase in self._walks:
            angle = phase + now * WALKING_M_S / radius
            cos, sin = np.cos(angle), np.sin(angle)
            velocity = -WALKING_M_S * sin, WALKING_M_S * cos, 0
            rows.append([x + radius * cos, y + radius * sin, 0.85, *velocity, 0, 0, 0.7, PERSON_M])
        return rows


def _random_things(scene: Scene, rng: np.random.Generator) -> list[Thing]:
    scenery = scene.scenery
    kinds = (
        ("building", scenery.buildings, (6, 6, 4), (16, 12, 12)),
        ("tree", scenery.trees, (3, 3, 5), (7, 7, 13)),
        ("pole", scenery.poles, (0.1, 0.1, 3), (0.1, 0.1, 10)),
        ("wire", scenery.wires, (0.1, 0.1, 6), (0.1, 0.1, 11)),
    )
    things = []
    for kind, count, smallest, largest in kinds:
        for _ in range(count):
            size = rng.uniform(smallest, largest)
            nearest = min(START_CLEARING_M + size[0], scenery.radius)
            outward = np.exp(2j * np.pi * rng.random())
            at = outward * rng.uniform(nearest, scenery.radius)
            to = at + outward * 1j * rng.uniform(15, 35)
            fields = {"kind": kind, "at": (at.real, at.imag), "to": (to.real, to.imag), "size": tuple(size)}
            things.append(Thing.model_validate(fields))
    return things
