"""From logs to truth: holes are marked, and paths in a world frame become relative to the observer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp

from livoxd.common.errors import InputError
from livoxd.files.logs.earth import local_axes
from livoxd.files.logs.trajectory import Trajectory
from livoxd.tools.evaluation.flight import turned
from livoxd.tools.evaluation.moves import Points
from tracker.data import Floats, Mask

HOLE_S, HOLE_STEPS = 0.3, 1.75  # a gap that is longer than both is a hole
EDGE_S = 0.05  # a log's first and last rows stand for this long
STEP_S = 0.02  # of relative truth that is worked out here
VELOCITY_SPAN_S = 0.2
FROZEN_JUMP_M, FROZEN_JUMP_M_S = 0.2, 15.0


def step_s(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def holes_after(times: Floats) -> Mask:
    """For each row but the last, whether a hole follows."""
    return np.diff(times) > max(HOLE_S, HOLE_STEPS * step_s(times))


def without_frozen(body: Trajectory) -> Trajectory:
    """Motion capture may repeat its last position, or zero, while it has lost a body. A jump ends that."""
    steps = np.linalg.norm(np.diff(body.positions, axis=0), axis=1)
    fastest = FROZEN_JUMP_M_S * np.diff(body.time_ns) * 1e-9
    jumps = steps > np.maximum(FROZEN_JUMP_M, fastest)
    run = np.append(0, np.cumsum(steps > 0))  # rows at one position share a number
    frozen = np.isin(run, run[:-1][jumps]) & (np.bincount(run)[run] > 2)
    last_seen = np.append(True, steps > 0) & body.positions.any(axis=1)
    return body.at(np.flatnonzero(~frozen | last_seen))


def with_holes(rows: Floats) -> Floats:
    """Rows of truth, with one of NaN in each hole and past each end. A single row stands still for ever."""
    if len(rows) < 2:
        return rows if len(rows) else np.array([[0.0, *[np.nan] * (rows.shape[1] - 1)]])
    first, last = rows[0].copy(), rows[-1].copy()
    first[0], last[0] = first[0] - EDGE_S, last[0] + EDGE_S
    after = np.flatnonzero(holes_after(rows[:, 0]))
    blanks = np.full((len(after) + 2, rows.shape[1]), np.nan)
    blanks[:, 0] = [first[0] - EDGE_S, *(rows[after, 0] + rows[after + 1, 0]) / 2, last[0] + EDGE_S]
    return np.insert(np.vstack([first, rows, last]), [0, *after + 2, len(rows) + 2], blanks, axis=0)


def in_one_frame(bodies: Sequence[Trajectory]) -> list[Trajectory]:
    """Places on the earth become east, north and up from the first body's first."""
    if not any(body.on_earth for body in bodies):
        return list(bodies)
    if not all(body.on_earth for body in bodies):
        raise InputError(
            "one log has latitude and longitude and another has x, y and z; give all in one world frame"
        )
    origin = bodies[0].positions[0]
    axes = local_axes(origin)
    return [replace(body, positions=(body.positions - origin) @ axes.T, on_earth=False) for body in bodies]


def relative_rows(target: Trajectory, observer: Trajectory) -> Floats:
    """Rows of truth in the observer's axes, or in the world's if its log has no attitude.

    `in_view` is NaN unless the target's log has it. There are no rows where either log has a hole.
    """
    times = _fine_times(target if len(target.time_ns) > 1 else observer)
    times = times[_covers(target, times) & _covers(observer, times)]
    (there, its_velocity), (here, own_velocity) = _motion(target, times), _motion(observer, times)
    positions: Floats = there - here
    velocities: Floats = its_velocity - own_velocity
    if observer.attitudes is not None and len(times):
        attitudes = _attitudes(observer.time_ns / 1e9, observer.attitudes, times)
        positions, velocities = turned(attitudes, positions, True), turned(attitudes, velocities, True)
    in_view = np.full(len(times), np.nan)
    if target.in_view is not None:
        in_view = np.interp(times, target.time_ns / 1e9, target.in_view)
    return np.column_stack([times, positions, velocities, in_view])


def in_world(observer: Trajectory, points: Points) -> Points:
    """Points in the body's axes, in the frame of the observer's log, for as long as that lasts."""
    assert observer.attitudes is not None
    times, positions, ids = (column[_covers(observer, points.times)] for column in points)
    if len(times):
        attitudes = _attitudes(observer.time_ns / 1e9, observer.attitudes, times)
        positions = _motion(observer, times)[0] + turned(attitudes, positions)
    return Points(times, positions, ids)


def _fine_times(body: Trajectory) -> Floats:
    """Evenly spaced, over the stretches between its holes."""
    times = body.time_ns / 1e9
    stretches = np.split(times, np.flatnonzero(holes_after(times)) + 1)
    step = max(STEP_S, step_s(times) / 50)
    return np.concatenate([np.linspace(s[0], s[-1], 1 + round((s[-1] - s[0]) / step)) for s in stretches])


def _covers(body: Trajectory, times: Floats) -> Mask:
    own = body.time_ns / 1e9
    if len(own) < 2:
        return np.ones(len(times), bool)
    before = np.clip(own.searchsorted(times, "right") - 1, 0, len(own) - 2)
    return np.asarray((times >= own[0]) & (times <= own[-1]) & ~holes_after(own)[before])


def _motion(body: Trajectory, times: Floats) -> tuple[Floats, Floats]:
    """Positions and velocities, on a curve: straight lines would cut the corners of a slow log."""
    if len(body.time_ns) < 2:
        return np.tile(body.positions, (len(times), 1)), np.zeros((len(times), 3))
    own, times = (body.time_ns - body.time_ns[0]) / 1e9, times - body.time_ns[0] / 1e9
    slopes = np.gradient(body.positions, own, axis=0, edge_order=2 if len(own) > 2 else 1)
    curve = CubicHermiteSpline(own, body.positions, slopes)
    # A difference over some time, since one between neighbouring rows of a fast log is mostly noise.
    early, late = (np.clip(times + side * VELOCITY_SPAN_S / 2, 0, own[-1]) for side in (-1, 1))
    return curve(times), (curve(late) - curve(early)) / (late - early)[:, None]


def _attitudes(own: Floats, attitudes: Floats, times: Floats) -> Floats:
    own, rows = np.unique(own, return_index=True)
    if len(own) < 2:
        return np.tile(attitudes[0], (len(times), 1))
    return np.asarray(Slerp(own, Rotation.from_quat(attitudes[rows]))(times).as_quat())
