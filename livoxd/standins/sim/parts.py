"""What airframes and detailed scenery are built of: boxes, balls and rods, each of some material."""

from enum import IntEnum
from math import atan2, cos, dist, hypot, sin
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.config import Triple


class Form(IntEnum):
    BOX = 0
    BALL = 1
    ROD = 2  # a cylinder along its own x
    HULL = 3  # a ball that returns as a 550-class drone does
    HALO = 4  # a disc that faces the sensor; its size is for each metre of range


class Material(NamedTuple):
    fill: float = 1.0  # the chance that it stops a ray; less for a mesh or a propeller
    free_path_m: float = 0.0  # how deep a ray gets, on average, into leaves or dust
    echo: float = 1.0  # the chance that a stopped ray returns
    reach_m: float = 70.0  # returns fade from half of this range to none at all of it
    patchy: float = 0.0  # roughly the share of its surface that is too dark or too smooth to return
    window_pitch_m: float = 0.0
    window_share: float = 0.0  # of the wall's length
    obstacle: bool = True
    hollow: bool = False  # seen from within, as a room or a tunnel is
    grazing_rad: float = 0.0  # at a flatter angle, fewer rays return
    airborne: bool = False  # its returns are strays


PLAIN = Material()
UNSCORED = -1  # the label of a load, which may or may not be tracked
STRAY = -2  # that of a return from no surface: rain, snow, dust or noise
PART = np.dtype(
    [
        ("form", "i1"),
        ("owner", "i4"),  # the number of the thing that it belongs to
        ("body", "i4"),  # what it rides on; 0 is the world
        ("label", "i2"),  # of its returns
        ("centre", "f4", 3),
        ("axes", "f4", (3, 3)),  # its own x, y and z, as rows
        ("half", "f4", 3),
        # It moves on an ellipse: centre + Re(swing * exp(i * swing_rad_s * t)). Leaves sway; people pace.
        ("swing", "c8", 3),
        ("swing_rad_s", "f4"),
        *((name, "f4") for name in Material._fields),
    ],
    align=True,
)
Parts = NDArray[Any]
Swing = tuple[complex, complex, float]  # along the thing's x and y, and the rate in rad/s
STILL: Swing = (0, 0, 0.0)


def joined(tables: list[Parts]) -> Parts:
    """As bytes, because numpy would copy them field by field."""
    return np.concatenate([table.view(np.uint8) for table in tables]).view(PART)


class Kit:
    """Collects things part by part. Each is described in its own frame, with z up from its foot."""

    def __init__(self, seed: int) -> None:
        self._dice = Random(seed)  # ten times as fast as numpy's for single numbers
        self.between, self.pick, self.count = self._dice.uniform, self._dice.choice, self._dice.randint
        self._rows: list[tuple[float, ...]] = []
        self._swings: list[Swing] = []
        self._things: list[Triple] = [(0.0, 0.0, 0.0)]
        self.swing = STILL  # of the parts that follow

    def chance(self, share: float) -> bool:
        return self._dice.random() < share

    def spread(self, low: float, high: float) -> float:
        """Even in the logarithm, so that small values are as common as large ones."""
        return float(low * (high / low) ** self._dice.random())

    def start(self, x: float, y: float, yaw: float = 0.0) -> None:
        """Begins the next thing."""
        self._things.append((x, y, yaw))
        self.swing = STILL

    def box(
        self, centre: Triple, size: Triple, material: Material = PLAIN, yaw: float = 0.0, pitch: float = 0.0
    ) -> None:
        self.add(Form.BOX, centre, size, material, yaw, pitch)

    def ball(self, centre: Triple, size: Triple, material: Material = PLAIN, yaw: float = 0.0) -> None:
        self.add(Form.BALL, centre, size, material, yaw, 0.0)

    def rod(self, start: Triple, end: Triple, radius: float, material: Material = PLAIN) -> None:
        x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
        centre = start[0] + x / 2, start[1] + y / 2, start[2] + z / 2
        size = max(dist(start, end), 1e-3), 2 * radius, 2 * radius
        self.add(Form.ROD, centre, size, material, atan2(y, x), atan2(z, hypot(x, y)))

    def post(self, x: float, y: float, height: float, radius: float, material: Material = PLAIN) -> None:
        self.rod((x, y, -0.3), (x, y, height), radius, material)

    def parts(self, heading: float = 0.0, slope: complex = 0) -> Parts:
        """All of it, turned by `heading` about the origin, and stood on ground that rises along `slope`."""
        rows = np.reshape(self._rows, (-1, 10 + len(PLAIN))).T
        form, owner, x, y, z, _, _, _, yaw, pitch = rows[:10]
        thing_x, thing_y, thing_yaw = np.array(self._things)[owner.astype(int)].T
        foot, facing = (thing_x + 1j * thing_y) * np.exp(1j * heading), thing_yaw + heading
        level = foot + (x + 1j * y) * np.exp(1j * facing)
        parts = np.zeros(len(form), PART)
        parts["form"], parts["owner"], parts["half"] = form, owner, rows[5:8].T / 2
        parts["centre"] = np.column_stack([level.real, level.imag, z + (foot * np.conj(slope)).real])
        east, north, flat, up = np.cos(yaw + facing), np.sin(yaw + facing), np.cos(pitch), np.sin(pitch)
        axes = [[east * flat, north * flat, up], [-north, east, 0 * up], [-east * up, -north * up, flat]]
        parts["axes"] = np.transpose(axes, (2, 0, 1))
        ahead, aside, rate = np.reshape(self._swings, (-1, 3)).T
        swing_x = ahead * np.cos(facing) - aside * np.sin(facing)
        swing_y = ahead * np.sin(facing) + aside * np.cos(facing)
        parts["swing"] = np.column_stack([swing_x, swing_y, swing_x * slope.real + swing_y * slope.imag])
        parts["swing_rad_s"] = rate.real
        for name, column in zip(Material._fields, rows[10:], strict=True):
            parts[name] = column
        parts["label"] = STRAY * parts["airborne"]
        return parts

    def add(
        self,
        form: Form,
        centre: Triple,
        size: Triple,
        material: Material,
        yaw: float = 0.0,
        pitch: float = 0.0,
    ) -> None:
        self._rows.append((form.value, len(self._things) - 1, *centre, *size, yaw, pitch, *material))
        self._swings.append(self.swing)


def polar(radius: float, angle: float, z: float) -> Triple:
    return radius * cos(angle), radius * sin(angle), z
