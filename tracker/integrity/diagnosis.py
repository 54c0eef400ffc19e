"""Words for a disagreement: what differs, by how much, and the simplest fault that would explain it."""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import Floats
from tracker.integrity.check import Check, Input

RECENT = 2  # blocks of sweeps; the fault may have begun within the one before them
EXPLAINS = 0.45  # a cause must leave less than this share of the error
LAGS_S = np.linspace(-2.4, 2.4, 49).tolist()
_NAMES = {"pose": "the pose", "imu": "the IMU", "scenery": "the scenery"}
_UNITS = {
    "turn": ("rate of turn", "rad/s"),
    "travel": ("velocity", "m/s"),
    "acceleration": ("acceleration", "m/s^2"),
}
_ACCELERATION = {
    "pose": "its position is frozen, scaled or late, or its attitude is tilted or in other axes",
    "imu": "its accelerometer is biased, or has the wrong scale, units or axes",
}
_NO_FLIGHT = {
    "turn": "the IMU tells of tumbling at {:.1f} rad/s, and nothing confirms it; "
    "most likely its gyro has the wrong scale or units, as degrees for radians",
    "acceleration": "the IMU tells of a lasting dive at {:.1f} m/s^2; "
    "most likely its axes are not those of the points",
}
_AXES = {
    "pose": "it is in other axes (the body's are x forward, y left, z up; see also mount.rpy_deg)",
    "imu": "its axes are not those of the points",
}


class Diagnosis(NamedTuple):
    words: str
    mistimed: bool  # then only a manoeuvre shows the fault
    needs_motion: bool  # to show, as a frozen input does and a biased one does not


def diagnose(suspect: Input, check: Check, lasting: bool) -> Diagnosis:
    """From the latest moments, or from the whole history of a `lasting` fault."""
    if check.against == "flight":
        return Diagnosis(_NO_FLIGHT[check.quantity].format(check.size), False, False)
    times, claimed, reference = _in_blocks(check)
    against: str = check.against
    if suspect != check.suspect:
        claimed, reference, against = reference, claimed, "pose"
    (name, unit), recent = _UNITS[check.quantity], len(times) if lasting else RECENT
    error = _size((claimed - reference)[-recent:])
    cause = _cause(suspect, times, claimed, reference, recent)
    if check.quantity == "acceleration":
        cause = _ACCELERATION[suspect]
    text = f"{_NAMES[suspect]} and {_NAMES[against]} differ by {error:.2f} {unit} in the {name}; "
    text += f"most likely {cause}"
    text += "" if against == "scenery" else f", though the fault may be {_NAMES[against]}'s"
    felt = suspect == "imu" and check.quantity == "acceleration"  # gravity tests it all the time
    needs_motion = _size(reference[-recent:]) > error / 2 and not felt
    return Diagnosis(text, cause.startswith("it is mistimed") and "axes" not in cause, needs_motion)


def _in_blocks(check: Check) -> tuple[Floats, Floats, Floats]:
    """Means around every third sweep, which are less noisy, from the oldest on."""
    seconds, claimed, reference = check.history
    middles = np.arange(2, max(int(np.append(seconds, 0).argmin()) - 2, 3), 3)[::-1]
    weights = np.maximum(3 - np.abs(np.arange(len(seconds)) - middles[:, None]), 0) / 9
    return (
        -seconds.cumsum()[middles],
        weights @ claimed @ check.observable,
        weights @ reference @ check.observable,
    )


def _cause(suspect: str, times: Floats, claimed: Floats, reference: Floats, recent: int) -> str:
    ours, theirs = claimed[-recent:], reference[-recent:]
    errors = ours - theirs
    enough = EXPLAINS * _size(errors)
    # A position may be frozen in x and y alone.
    if min(_size(ours), _size(ours[:, :2]) + _size(errors[:, 2:])) < enough:
        return (
            "it is frozen, as an autopilot's position is with no source"
            if suspect == "pose"
            else "it is frozen"
        )
    scale = np.vdot(ours, theirs) / (np.vdot(theirs, theirs) + 1e-9)
    left_by_lag, lag_s = min(
        (_left_by_lag(lag_s, times, claimed, reference, recent), lag_s) for lag_s in LAGS_S
    )
    by = f", by about {abs(lag_s):.1f} s" if recent > RECENT else ""  # a moment may fit several lags
    # Medians, as one bad registration must not hide a steady error.
    unsteady = float(np.median(np.linalg.norm(errors - np.median(errors, axis=0), axis=1)))
    left_by = {
        "it drifts" if suspect == "pose" else "it is biased": 2 * unsteady,
        f"its scale or units are wrong, by a factor of {scale:.2g}": _size(ours - abs(scale) * theirs),
        f"it is mistimed{by}": left_by_lag,
        # Other axes change a vector's direction, and keep its length.
        _AXES[suspect]: _size(np.linalg.norm(ours, axis=1) - np.linalg.norm(theirs, axis=1)),
    }
    causes = sorted((cause for cause, left in left_by.items() if left < enough), key=left_by.__getitem__)
    return ", or ".join(causes[:2]) or f"it is mistimed, or {_AXES[suspect]}"


def _left_by_lag(lag_s: float, times: Floats, claimed: Floats, reference: Floats, recent: int) -> float:
    """Whichever of the two tells of a motion first is delayed, to meet the other."""
    first, second = (reference, claimed) if lag_s > 0 else (claimed, reference)
    then = times[-recent:] - abs(lag_s)
    known = then >= times[0]
    if np.count_nonzero(known) < max(recent / 3, RECENT):
        return math.inf
    delayed = np.column_stack([np.interp(then[known], times, axis) for axis in first.T])
    return _size(second[-recent:][known] - delayed)


def _size(rows: Floats) -> float:
    return float(np.sqrt(np.square(rows).sum() / len(rows)))
