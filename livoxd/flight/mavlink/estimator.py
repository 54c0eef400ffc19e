"""Whether the autopilot's estimator vouches for its position. It does no I/O.

Both makes go on publishing a position that has no source. PX4 says so in ESTIMATOR_STATUS, and ArduPilot
in EKF_STATUS_REPORT, with the same flags.
"""

from typing import Any

FRESH_NS = 2_500_000_000  # unasked, PX4 reports every 1 or 2 s
AWAITED_NS = 1_500_000_000  # an ArduPilot that runs no EKF never reports
VARIANCE_LIMIT, STRAINED_NS = 0.8, 500_000_000  # Copter's default FS_EKF_THRESH, and half of its patience
_POSITION_KNOWN = 8 | 16  # POS_HORIZ_REL or POS_HORIZ_ABS
_POSITION_HELD = 128  # CONST_POS_MODE


class Estimator:
    def __init__(self, make: str, now_ns: int) -> None:
        self._make, self._began_ns = make, now_ns
        self.report = "EKF_STATUS_REPORT" if make == "ArduPilot" else "ESTIMATOR_STATUS"
        self._reported_ns: int | None = None
        self._flags, self._calm_ns = 0, now_ns

    def receive(self, report: Any, now_ns: int) -> None:
        self._reported_ns, self._flags = now_ns, report.flags
        if report.get_type() != "EKF_STATUS_REPORT" or not _is_strained(report):
            self._calm_ns = now_ns

    def doubt(self, now_ns: int) -> str:
        """Why the position cannot be used, if there is a reason."""
        unvouched = f"no {self.report} comes to say that the position is valid"
        if self._reported_ns is None:
            awaited = self._make == "ArduPilot" and now_ns - self._began_ns < AWAITED_NS
            return unvouched if awaited or self._make == "PX4" else ""
        if now_ns - self._reported_ns > FRESH_NS:
            return unvouched
        if not self._flags & _POSITION_KNOWN:
            why = "its estimator has no source for it"
        elif self._flags & _POSITION_HELD:
            why = "its estimator has no source for it, or the vehicle is at rest"
        elif self._reported_ns - self._calm_ns > STRAINED_NS:
            why = "its estimator's variances are too high"
        else:
            return ""
        return f"the autopilot's position is not valid: {why} ({self.report})"

    def caveat(self) -> str:
        """For a position that is used all the same."""
        if self._make == "ArduPilot" and self._reported_ns is None:
            return f"no {self.report} comes, so a failed estimator would go unnoticed; check AHRS_EKF_TYPE"
        return ""


def _is_strained(report: Any) -> bool:
    """The rule of Copter's EKF failsafe, which can fire while the flags are still good."""
    variances = report.velocity_variance, report.pos_horiz_variance, report.compass_variance
    too_high = sum(variance >= VARIANCE_LIMIT for variance in variances)
    return bool(too_high >= 2 or report.velocity_variance >= 2 * VARIANCE_LIMIT)
