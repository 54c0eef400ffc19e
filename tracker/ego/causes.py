"""Words for a disagreement: what differs, by how much, and the simplest fault that would explain it."""

from typing import Literal

import numpy as np

from tracker.data import Floats

Quantity = Literal["turn", "travel", "acceleration"]
RECENT = 3  # comparisons, which are those that convicted it
EXPLAINS = 0.35  # a cause must leave less than this share of the error
LAGS_S = np.linspace(-1.2, 1.2, 25)
_NAMES = {"pose": "the pose", "imu": "the IMU", "scenery": "the scenery"}
_UNITS = {
    "turn": ("rate of turn", "rad/s"),
    "travel": ("velocity", "m/s"),
    "acceleration": ("acceleration", "m/s^2"),
}
_AXES = {
    "pose": "it is in other axes (the body's are x forward, y left, z up; see also mount.rpy_deg)",
    "imu": "its axes are not those of the points",
}


def explain(
    suspect: str, against: str, quantity: Quantity, claimed: Floats, witnessed: Floats, step_s: float
) -> str:
    """The two series are rows of x, y and z, `step_s` apart."""
    name, unit = _UNITS[quantity]
    error = _size((claimed - witnessed)[-RECENT:])
    text = f"{_NAMES[suspect]} and {_NAMES[against]} differ by {error:.2f} {unit} in the {name}; "
    text += f"most likely {_cause(suspect, claimed, witnessed, step_s)}"
    return text if against == "scenery" else f"{text}, though the fault may be {_NAMES[against]}'s"


def _cause(suspect: str, claimed: Floats, witnessed: Floats, step_s: float) -> str:
    ours, theirs = claimed[-RECENT:], witnessed[-RECENT:]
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
    times = np.arange(len(claimed)) * step_s
    lagged = [
        np.array([np.interp(times[-RECENT:] - lag, times, axis) for axis in witnessed.T]).T for lag in LAGS_S
    ]
    lag = min(range(len(LAGS_S)), key=lambda index: _size(ours - lagged[index]))
    left_by = {
        "it drifts" if suspect == "pose" else "it is biased": 2 * _size(errors - errors.mean(axis=0)),
        f"its scale or units are wrong, by a factor of {scale:.2g}": _size(ours - abs(scale) * theirs),
        f"it is mistimed, by about {abs(LAGS_S[lag]):.1f} s": _size(ours - lagged[lag]),
        # Other axes change a vector's direction, and keep its length.
        _AXES[suspect]: _size(np.linalg.norm(ours, axis=1) - np.linalg.norm(theirs, axis=1)),
    }
    causes = sorted((cause for cause, left in left_by.items() if left < enough), key=left_by.__getitem__)
    return ", or ".join(causes[:2]) or f"it is mistimed, or {_AXES[suspect]}"


def _size(rows: Floats) -> float:
    return float(np.sqrt(np.square(rows).sum() / len(rows)))
