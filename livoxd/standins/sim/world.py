"""A scene's plain scenery: where it stands, what rays hit, and where there is room to fly."""

from cmath import rect
from math import dist, hypot, pi

import numpy as np

from livoxd.standins.sim.parts import Kit, Material
from livoxd.standins.sim.scene import Scene, Thing
from tracker.config import Triple
from tracker.data import Floats, Mask

LEAF_FREE_PATH_M = 1.5
SWAY_M = 0.12
TRUNK_M, POLE_M, WIRE_M, PERSON_M = 0.18, 0.08, 0.012, 0.22  # radii
WALKING_M_S = 1.4
START_CLEARING_M, DRONE_CLEARING_M = 5.0, 2.0
PLACES_AT_ONCE = 512


class World:
    """Rays meet its `parts`. Pilots go by rough copies: a centre, half sizes, and a yaw or a radius."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._ground, self._kit = scene.scenery.ground and not scene.terrain, Kit(0)
        self._rows: dict[str, list[list[float]]] = {"box": [], "crown": [], "rod": []}
        for thing in scene.things:
            self._add(thing, yaw=0.0)
        for thing in _random_things(scene, rng):
            yaw, reach = rng.uniform(0, np.pi), hypot(*thing.size[:2]) / 2 + DRONE_CLEARING_M
            if all(dist(thing.at, drone.start[:2]) > reach for drone in scene.drones):
                self._add(thing, yaw)
        for walk in rng.uniform([-15, -15, 4, 0], [15, 15, 14, 2 * np.pi], (scene.scenery.people, 4)):
            self._person(*walk)
        self.parts = self._kit.parts()
        # Shaped (7, shapes, 1), to go against places shaped (3, 1, places).
        self._boxes, self._crowns, self._rods = (
            np.reshape(rows, (-1, 7)).T[..., None] for rows in self._rows.values()
        )

    def hides(self, eyes: Floats, places: Floats) -> Mask:
        """Whether a wall, or more than a free path of leaves, lies between each pair of points."""
        hidden = np.zeros(len(eyes), bool)
        for first in range(0, len(eyes), PLACES_AT_ONCE):
            some = slice(first, first + PLACES_AT_ONCE)
            starts, lines = eyes[some].T.copy()[:, None], (places[some] - eyes[some]).T.copy()[:, None]
            if self._boxes.size:
                hidden[some] |= _through_walls(self._boxes, starts, lines)
            if self._crowns.size:
                hidden[some] |= _through_leaves(self._crowns, starts, lines)
        return hidden

    def clearance(self, places: Floats) -> float:
        """Roughly, the least distance from any of these points to the scenery."""
        least = places[:, 2].min() if self._ground else np.inf
        boxes, crowns, rods = self._boxes, self._crowns, self._rods
        for first in range(0, len(places), PLACES_AT_ONCE):
            some = places[first : first + PLACES_AT_ONCE].T.copy()[:, None]
            if boxes.size:
                outside = np.abs(_unturned(some - boxes[:3], boxes[6])) - boxes[3:6]
                least = min(least, _lengths(np.maximum(outside, 0)).min())
            if crowns.size:
                radii = crowns[3:6]
                least = min(least, ((_lengths((some - crowns[:3]) / radii) - 1) * radii.min(axis=0)).min())
            if rods.size:
                offsets, half = some - rods[:3], rods[3:6]
                along = (_dot(offsets, half) / _dot(half, half)).clip(-1, 1)
                least = min(least, (_lengths(offsets - along * half) - rods[6]).min())
        return float(least)

    def _add(self, thing: Thing, yaw: float) -> None:
        (x, y), (length, width, height), kit = thing.at, thing.size, self._kit
        kit.start(0, 0)
        if thing.kind in ("building", "room"):
            kit.box((x, y, height / 2), (length, width, height), Material(hollow=True), yaw)
            if thing.kind == "building":
                self._rows["box"].append([x, y, height / 2, length / 2, width / 2, height / 2, yaw])
        elif thing.kind == "tree":
            self._rod((x, y, 0), (x, y, height / 2), TRUNK_M)
            kit.swing = rect(SWAY_M, x - pi / 2), rect(SWAY_M, y - pi / 2), 1.7
            kit.ball(
                (x, y, 0.65 * height), (length, width, 0.7 * height), Material(free_path_m=LEAF_FREE_PATH_M)
            )
            self._rows["crown"].append([x, y, 0.65 * height, length / 2, width / 2, 0.35 * height, 0])
        else:
            self._rod((x, y, 0), (x, y, height), POLE_M)
        if thing.kind == "wire":
            far_x, far_y = thing.to
            self._rod((far_x, far_y, 0), (far_x, far_y, height), POLE_M)
            self._rod((x, y, height), (far_x + 2e-6 * (far_x == x), far_y, height), WIRE_M)

    def _rod(self, start: Triple, end: Triple, radius: float) -> None:
        self._kit.rod(start, end, radius)
        self._rows["rod"].append([*np.add(start, end) / 2, *np.subtract(end, start) / 2, radius])

    def _person(self, x: float, y: float, radius: float, phase: float) -> None:
        """Who walks in a circle."""
        self._kit.start(x, y)
        self._kit.swing = rect(radius, phase), rect(radius, phase - pi / 2), WALKING_M_S / radius
        self._kit.rod((0, 0, 0), (0, 0, 1.55), PERSON_M)
        self._kit.ball((0, 0, 1.55), (2 * PERSON_M, 2 * PERSON_M, 2 * PERSON_M))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(_dot(vectors, vectors))


def _unturned(vectors: Floats, yaw: Floats) -> Floats:
    (x, y, z), cos, sin = vectors, np.cos(yaw), np.sin(yaw)
    return np.array([cos * x + sin * y, cos * y - sin * x, z + 0 * yaw])


def _through_walls(boxes: Floats, starts: Floats, lines: Floats) -> Mask:
    inverse = 1 / (_unturned(lines, boxes[6]) + 1e-20)
    middle, spread = -_unturned(starts - boxes[:3], boxes[6]) * inverse, np.abs(boxes[3:6] * inverse)
    enter, leave = (middle - spread).max(axis=0), (middle + spread).min(axis=0)
    return np.asarray(((enter < leave) & (leave > 0) & (np.where(enter > 0, enter, leave) < 1)).any(axis=0))


def _through_leaves(crowns: Floats, starts: Floats, lines: Floats) -> Mask:
    origin, ray = (starts - crowns[:3]) / crowns[3:6], lines / crowns[3:6]
    a, b = _dot(ray, ray) + 1e-20, _dot(origin, ray)
    root = np.sqrt(np.maximum(b * b - a * (_dot(origin, origin) - 1), 0))
    within = np.minimum((root - b) / a, 1) - np.maximum((-b - root) / a, 0)
    return np.asarray((within * _lengths(lines) > LEAF_FREE_PATH_M).any(axis=0))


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
