"""What goes wrong with an autopilot's pose, and the blemishes of a sound one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from livoxd.pipeline.poses import PoseLog
from livoxd.standins.emulator.faults import Fault, Kind
from tracker.data import Floats

POSE_KINDS = {
    "pose-stop": Kind("no poses"),
    "pose-frozen": Kind("the pose stands still, under fresh stamps"),
    "pose-frozen-xy": Kind("its x and y stand still"),
    "pose-lag": Kind("it is this many seconds older than its stamp", 0.3, (0, 10)),
    "pose-lead": Kind("it is this many seconds newer than its stamp", 0.3, (0, 10)),
    "pose-ned": Kind("its world is north, east, down, and its body forward, right, down"),
    "pose-frd": Kind("only its body is forward, right, down"),
    "pose-swapped": Kind("x and y are swapped, in the position only"),
    "pose-wxyz": Kind("its quaternion is in the order w, x, y, z"),
    "pose-inverse": Kind("its attitude turns the world into the body"),
    "pose-scale": Kind("its travel is this many times the true one", 2, (-1000, 1000)),
    "pose-drift": Kind("its position drifts by this many m/s", 1, (-100, 100)),
    "pose-heading-drift": Kind("its heading drifts by this many rad/s, and its path bends", 0.1, (-3, 3)),
    "pose-heading": Kind("its heading is off by these degrees, but not its path", 30, (-180, 180)),
    "pose-tilt": Kind("its attitude is rolled by these degrees", 10, (-180, 180)),
    "pose-noise": Kind("it jitters by these metres, and a tenth as many radians", 0.03, (0, 10)),
    "pose-jump": Kind("its position jumps by these metres", 2, (-1000, 1000)),
    "pose-heading-jump": Kind("its world turns by these degrees about the observer", 20, (-180, 180)),
}
_LEVEL_DIRECTION = np.array([0.8, 0.6, 0.0])  # along neither axis
_FROM_FRD = Rotation.from_matrix(np.diag([1, -1, -1]))
_TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


class _Past(NamedTuple):
    first: Floats  # the pose at which the fault began
    true: Floats  # the latest position
    spoiled: Floats  # and what became of it


class PoseFaults:
    """Applies each fault in turn. When a fault ends, the pose is at once right again."""

    def __init__(self, faults: Sequence[Fault], start_ns: int, seed: int = 0) -> None:
        self._faults, self._start_ns, self._rng = faults, start_ns, np.random.default_rng(seed)
        self._pasts: dict[int, _Past] = {}

    def apply(self, log: PoseLog) -> PoseLog:
        """A copy. The log may go on from the last call's, unless a lag or a lead must look through it."""
        for number, fault in enumerate(self._faults):
            seconds = (log.time_ns - self._start_ns) * 1e-9
            during = (seconds >= fault.start_s) & (seconds < fault.end_s)
            if not during.any():
                continue
            true, values = log.values[during], log.values.copy()
            if fault.lead_s:
                values[during] = _poses_at(seconds[during] + fault.lead_s, seconds, log.values)
            else:
                past = self._pasts.get(number) or _Past(true[0], true[0, :3], true[0, :3])
                values[during] = _spoiled(true, seconds[during] - fault.start_s, fault, past, self._rng)
                self._pasts[number] = _Past(past.first, true[-1, :3], values[during][-1, :3])
            kept = np.isfinite(values).all(axis=1)
            log = PoseLog(log.time_ns[kept], values[kept])
        return log


def _poses_at(wanted_s: Floats, seconds: Floats, values: Floats) -> Floats:
    """NaN where the log has none."""
    poses, known = np.full((len(wanted_s), 7), np.nan), (wanted_s >= seconds[0]) & (wanted_s <= seconds[-1])
    if known.any() and len(seconds) > 1:
        poses[known, :3] = np.column_stack([np.interp(wanted_s[known], seconds, x) for x in values.T[:3]])
        poses[known, 3:] = Slerp(seconds, Rotation.from_quat(values[:, 3:]))(wanted_s[known]).as_quat()
    return poses


def _spoiled(
    values: Floats, elapsed_s: Floats, fault: Fault, past: _Past, rng: np.random.Generator
) -> Floats:
    position, attitude, value = values[:, :3].copy(), Rotation.from_quat(values[:, 3:]), fault.value
    match fault.name:
        case "pose-stop":
            return np.full_like(values, np.nan)
        case "pose-frozen":
            return np.broadcast_to(past.first, values.shape)
        case "pose-frozen-xy":
            position[:, :2] = past.first[:2]
        case "pose-ned":
            position, attitude = _TO_NED.apply(position), _TO_NED * attitude * _FROM_FRD
        case "pose-frd":
            attitude = attitude * _FROM_FRD
        case "pose-swapped":
            position = position[:, [1, 0, 2]]
        case "pose-wxyz":
            attitude = Rotation.from_quat(np.roll(values[:, 3:], 1, axis=1))
        case "pose-inverse":
            attitude = attitude.inv()
        case "pose-scale":
            position = past.first[:3] + value * (position - past.first[:3])
        case "pose-drift":
            position = position + np.outer(value * elapsed_s, _LEVEL_DIRECTION)
        case "pose-heading-drift" | "pose-heading-jump":
            angles = value * elapsed_s if "drift" in fault.name else np.full(len(values), np.radians(value))
            turn = Rotation.from_rotvec(np.outer(angles, [0, 0, 1]))
            steps = turn.apply(np.diff(position, axis=0, prepend=past.true[None]))
            position, attitude = past.spoiled + np.cumsum(steps, axis=0), turn * attitude
        case "pose-heading":
            attitude = Rotation.from_euler("z", value, degrees=True) * attitude
        case "pose-tilt":
            attitude = attitude * Rotation.from_euler("x", value, degrees=True)
        case "pose-noise":
            position = rng.normal(position, value)
            attitude = attitude * Rotation.from_rotvec(rng.normal(0, value / 10, position.shape))
        case "pose-jump":
            position = position + value * _LEVEL_DIRECTION
    return np.hstack([position, attitude.as_quat()])
