"""What the networks are told of a patch of returns. Training and tracking both get it from here.

Nothing in it depends on the heading, or on how many returns one frame happens to hold.
"""

import math

import numpy as np

from tracker.data import Floats
from tracker.default.memory import EVERY, STRIDES, Memory, Places, Stencil
from tracker.default.outlines import Outlines
from tracker.default.returns import SWEEP_S
from tracker.ego.motion import Motion
from tracker.geometry import squared_norms

FAINTEST_M = 0.01  # the root of an area that hardly counts
DROPS_WITHIN_M = 7.0  # drops and flakes return from no farther


def _stencil(grids: slice, reach: float, heights: range, lopsided: list[range]) -> Stencil:
    """Sums over each ring at each height, then the first and second harmonics over some bands of height."""
    x, y = np.mgrid[-2:3, -2:3].reshape(2, -1)
    x, y = np.array([x, y])[:, np.hypot(x, y) <= reach]
    ring, turn = np.maximum(np.abs(x), np.abs(y)), np.arctan2(y, x)
    sums = [np.outer(ring == each, np.equal(heights, height)) for each in set(ring) for height in heights]
    for wave in np.cos, np.sin:
        sums += [
            np.outer(wave(k * turn) * (ring > 0), np.isin(heights, band)) for band in lopsided for k in (1, 2)
        ]
    steps = np.add.outer(x * STRIDES[0] + y * STRIDES[1], heights).ravel()
    return Stencil(grids, steps, np.array(sums, np.float32).reshape(len(sums), -1) / FAINTEST_M)


_GLANCE = _stencil(slice(1, None), 1, range(-1, 2), [])
_LOOK = _stencil(EVERY, 2.3, range(-4, 3), [range(-4, -1), range(-1, 2), range(1)])
_RINGS, _HARMONICS = 21, 6  # sums of a look
_GLANCED, WHEREABOUTS = 24, 15  # rows of a glance: its masses, then those that say where and when
ABOVE_EDGE = 3  # the one of those that is the height over the view's lower edge, while that is small


class Surroundings:
    """All that is known of the space around the observer."""

    def __init__(self, mount: Floats, memory_s: float) -> None:
        self.memory, self._outlines, self._mount = Memory(memory_s), Outlines(), mount
        self._floor_m: float | None = None  # in the local frame
        self._busy = self._returns = 0.0  # the recent share of frames with returns, and returns a sweep
        self._now, self._sensor_axes, self._context = 0.0, np.eye(3), [0.0]
        self.strays = np.zeros(2)  # faint, lone patches in a sweep: near by, and far off

    def advance(self, motion: Motion, now: float, dt: float) -> None:
        if motion.turn_step is not None:
            self.memory.forget()
            self._outlines, self._floor_m = Outlines(), None
        self.memory.advance(motion.position, dt)
        self._now, self._sensor_axes = now, (motion.attitude @ self._mount).T.astype(np.float32)

    def add(self, offsets: Floats, stands_for: Floats, motion: Motion, dt: float) -> None:
        self.memory.add(offsets, stands_for)
        self._outlines.add(offsets, self._now)
        share, height = min(dt / min(self.memory.age_s, 1.0), 1.0), motion.position.item(2)
        self._returns += (float(stands_for.sum()) * SWEEP_S / dt - self._returns) * share
        self._busy += ((len(stands_for) > 10) - self._busy) * share
        if len(heights := offsets[2, :: len(stands_for) // 300 + 1]) > 30:
            floor_m = height + np.partition(heights, len(heights) // 30).item(len(heights) // 30)
            known = floor_m if self._floor_m is None else self._floor_m
            self._floor_m = known + (floor_m - known) * min(dt * (3 if floor_m < known else 0.2), 1)
        self._clearance_m = 15.0 if self._floor_m is None else height - self._floor_m
        self._context = [
            min(self.memory.age_s, 4),
            min(self.memory.age_s, 0.6),
            math.sqrt(math.hypot(*motion.velocity.tolist()) * motion.anchored),
            motion.anchored,
            math.log1p(self._returns / 300),
            self._busy,
            *np.log1p(self.strays * (0.2, 2)).tolist(),
        ]

    def glance(self, places: Places) -> Floats:
        """A few cheap numbers, as a column for each place."""
        offsets, masses = places.offsets, self.memory.around(places, _GLANCE)
        ranges, (ahead, _, up) = np.sqrt(squared_norms(offsets)), self._sensor_axes.dot(offsets)
        glance = np.empty((_GLANCED + WHEREABOUTS, len(ranges)), np.float32)
        glance[:_GLANCED] = _logs(_rows(masses))
        where = glance[_GLANCED:]
        where[0], where[1], where[2] = np.log(ranges), offsets[2] / ranges, up / ranges
        # The view ends at about -4 degrees to the sides, -7 ahead and behind, and 52 above.
        where[ABOVE_EDGE] = np.tanh(up + 0.07 * ranges + 0.055 * np.abs(ahead))
        where[4] = np.tanh((0.79 * ranges - up) / 2)
        where[5], where[6] = np.arcsinh(offsets[2]), np.arcsinh(offsets[2] + self._clearance_m)
        where[7:] = np.array(self._context)[:, None]
        return glance

    def count_strays(self, glances: Floats, dt: float) -> None:
        near = glances[_GLANCED] < math.log(DROPS_WITHIN_M)
        # By the lasting mass in its own cell, and in the wide cells beside it.
        faint, alone = glances[3] < 1.5, glances[19:_GLANCED:2].max(axis=0) < 0.5
        counts = np.array([np.count_nonzero(near & faint), np.count_nonzero(alone & ~near)])
        self.strays += (counts * (SWEEP_S / dt) - self.strays) * min(dt, 1)

    def look(self, places: Places, glance: Floats) -> Floats:
        """The full description, likewise."""
        sums = self.memory.around(places, _LOOK)
        rings, cosines, sines = sums[:, :_RINGS], sums[:, _RINGS:-_HARMONICS], sums[:, -_HARMONICS:]
        # How one-sided or drawn out it is, and how far what is there now differs in that from what was.
        lopsided = np.sqrt(cosines * cosines + sines * sines)
        alike = cosines[:, :, :1] * cosines[:, :, 1:] + sines[:, :, :1] * sines[:, :, 1:]
        alike /= lopsided[:, :, :1] * lopsided[:, :, 1:] + 1
        masses = map(_rows, (_logs(rings), _logs(lopsided), alike))
        return np.concatenate([*masses, self._outlines.around(places.offsets, self._now), glance[_GLANCED:]])


def _logs(masses: Floats) -> Floats:
    """Five times as fast as `np.log1p`, which few processors vectorise."""
    return np.asarray(np.log(1 + masses))


def _rows(sums: Floats) -> Floats:
    grids, kinds, rates, places = sums.shape
    return sums.reshape(grids * kinds * rates, places)
