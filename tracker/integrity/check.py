"""One check: the residual between two accounts of a rate, and the evidence that it is too large.

The residual is averaged over a window, less what a sound latency or bias would explain. Evidence builds up
while that is over its tolerance, and one jump or one bad registration is over too soon to fail the check.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from tracker.compiled import Matrix, Vector, kernel, kernel_helper
from tracker.data import SWEEP_S, Floats
from tracker.ego.rotations import length

Input = Literal["pose", "imu"]
Reference = Literal["imu", "scenery", "flight"]
Quantity = Literal["turn", "travel", "acceleration"]
WINDOW_S = 0.8  # over less, a registration's noise would swamp a rate
FAILING_S = 0.6  # of a gross residual; a slight one takes longer
MISTIMED = 1.4  # times a sound latency, which leaves room for the error of its estimate
CHANCE_SIGMAS = 2.0  # of a lag
GAP_S = 1.9 * SWEEP_S  # across a lost sweep, a change misses the sway of a hand
HISTORY = 42  # sweeps, in which a cause can be sought


class Tolerance(NamedTuple):
    """In rad/s, m/s or m/s². Each is well over what sound inputs reach in simulation."""

    least: float
    share: float = 0.0  # of the quantity itself, on top
    bias: float = 0.0  # an error of this size is learned, and so is no disagreement


class CheckHistory(NamedTuple):
    """The newest comes first. No time at all marks a sweep that one of the two was silent on."""

    seconds: Vector
    claimed: Matrix
    reference: Matrix


class Check:
    def __init__(self, suspect: Input, against: Reference, quantity: Quantity, tolerance: Tolerance) -> None:
        self.suspect, self.against, self.quantity, self.tolerance = suspect, against, quantity, tolerance
        self.history = CheckHistory(np.zeros(HISTORY), np.zeros((HISTORY, 3)), np.zeros((HISTORY, 3)))
        self.observable: Floats = np.eye(3)
        self.level = 0.0  # the residual over its tolerance
        self.evidence = 0.0  # at 1, the check fails
        self.size = self.change = 0.0  # of the quantity, and of its change in a second

    def compare(
        self,
        claimed: Floats | None,
        reference: Floats | None,
        seconds: float,
        observable: Floats,
        latency_s: float = 0.0,
        noise: float = 0.0,
    ) -> None:
        """Only the `observable` directions count. `noise` widens the tolerance."""
        tolerance, self.observable = self.tolerance, observable
        if claimed is None or reference is None:
            self.history.seconds[0] = self.size = self.change = 0
            return self._weigh(0.0, seconds)
        error, self.size, self.change, lag_s = _compared(
            self.history, seconds, claimed, reference, observable, latency_s, tolerance.least
        )
        unsteady = latency_s * self.change / 5  # a latency is not the same all the time
        allowed = tolerance.least + tolerance.share * self.size + noise + unsteady
        lateness = abs(lag_s) / (MISTIMED * latency_s) if latency_s else 0.0
        return self._weigh(max((error - tolerance.bias) / allowed, lateness), seconds)

    def compare_alone(self, claimed: Floats | None, seconds: float) -> None:
        """Against what no flight keeps up."""
        self.size = 0.0 if claimed is None else length(claimed)
        self._weigh(self.size / self.tolerance.least, seconds)

    def _weigh(self, level: float, seconds: float) -> None:
        self.level = level
        if level > 1 or self.evidence:  # it fades slowly, as some faults show only now and then
            growth = min(max(3 * (level - 1), -0.5), 1) * min(seconds, 0.25) / FAILING_S
            self.evidence = min(max(self.evidence + growth, 0), 1)


@kernel_helper
def _push(history: CheckHistory, seconds: float, claimed: Vector, reference: Vector) -> None:
    for row in range(HISTORY - 1, -1, -1):
        history.seconds[row] = history.seconds[row - 1] if row else seconds
        for axis in range(3):
            history.claimed[row, axis] = history.claimed[row - 1, axis] if row else claimed[axis]
            history.reference[row, axis] = history.reference[row - 1, axis] if row else reference[axis]


@kernel_helper
def _residual(history: CheckHistory, observable: Matrix, latency_s: float) -> tuple[float, float, float]:
    """The sizes of the residual, of the quantity and of its change, or zeros until the window is full.

    The window is a triangle, so the noise of each sweep's end cancels against that of the next one's start.
    """
    error, size, change, age_s, half_s = np.zeros(3), np.zeros(3), np.zeros(3), 0.0, WINDOW_S / 2

    def weight_before(age_s: float) -> float:
        share = min(age_s / half_s, 2)
        return share**2 / 2 if share < 1 else 1 - (2 - share) ** 2 / 2

    def height(age_s: float) -> float:
        return max(1 - abs(age_s / half_s - 1), 0) / half_s

    for row in range(HISTORY):
        if age_s > WINDOW_S - 0.01:
            break
        if not history.seconds[row]:
            return 0.0, 0.0, 0.0
        older_s = age_s + history.seconds[row]
        weight, slope = weight_before(older_s) - weight_before(age_s), height(older_s) - height(age_s)
        for a in range(3):
            size[a] += weight * history.reference[row, a]
            for b in range(3):
                error[a] += weight * observable[a, b] * (history.claimed[row, b] - history.reference[row, b])
                change[a] += slope * observable[a, b] * history.reference[row, b]
        age_s = older_s
    # A latency explains an error along the way that things change, and no other.
    along = error[0] * change[0] + error[1] * change[1] + error[2] * change[2]
    lag_s = min(max(along / (length(change) ** 2 + 1e-9), -latency_s), latency_s)
    for a in range(3):
        error[a] -= lag_s * change[a]
    return length(error), length(size), length(change)


@kernel_helper
def _lag_s(history: CheckHistory, observable: Matrix, least: float) -> float:
    """By which the claim trails, from the last two seconds. It is drawn to zero while little changes.

    A lag shows best in quick manoeuvres, which the window smooths away. It is the slope of the error on the
    change, less what the scatter about that line could give by chance. A registration's noise enters two
    rates in a row with opposite signs, so it counts only as far as the change differs between them.
    """
    seconds, claimed, reference = history
    along = changes = errors = roughness = count = 0.0
    last_change = np.zeros(3)
    for row in range(2, HISTORY // 2):
        if not seconds[row + 2] * seconds[row + 1] * seconds[row] * seconds[row - 1] * seconds[row - 2]:
            break
        if max(seconds[row - 2], seconds[row - 1], seconds[row], seconds[row + 1], seconds[row + 2]) > GAP_S:
            continue
        for a in range(3):
            change = error = 0.0
            for b in range(3):
                later = reference[row - 2, b] + reference[row - 1, b]
                earlier = reference[row + 1, b] + reference[row + 2, b]
                change += observable[a, b] * (later - earlier) / (6 * seconds[row])
                error += observable[a, b] * (reference[row, b] - claimed[row, b])
            along += change * error
            changes += change**2
            errors += error**2
            roughness += (change - last_change[a]) ** 2 / 2
            last_change[a] = change
        count += 3
    scatter = abs(errors - along**2 / (changes + 1e-9)) / max(count, 1)
    by_chance = CHANCE_SIGMAS * math.sqrt(scatter * roughness)
    return math.copysign(max(abs(along) - by_chance, 0), along) / (changes + (55 * least) ** 2)


@kernel
def _compared(
    history: CheckHistory,
    seconds: float,
    claimed: Vector,
    reference: Vector,
    observable: Matrix,
    latency_s: float,
    least: float,
) -> tuple[float, float, float, float]:
    _push(history, seconds, claimed, reference)
    error, size, change = _residual(history, observable, latency_s)
    return error, size, change, _lag_s(history, observable, least)
