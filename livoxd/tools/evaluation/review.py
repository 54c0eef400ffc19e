"""Scores a flight against its logs. `review` reads as the steps."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError
from livoxd.files.truth import Truth, truth_at
from livoxd.tools.evaluation import doubts
from livoxd.tools.evaluation.fitting import heading_drift, turned_about_z
from livoxd.tools.evaluation.flight import Flight, turned
from livoxd.tools.evaluation.moves import Freedom, Points
from livoxd.tools.evaluation.reference import Reference
from livoxd.tools.evaluation.registration import Registration, as_given, best
from livoxd.tools.evaluation.scoring import Alignment, match, score
from livoxd.tools.evaluation.search import FEWEST_POINTS
from livoxd.tools.evaluation.views import check_views, fill_in_views
from tracker.config import Mount
from tracker.data import Floats

log = logging.getLogger(__name__)

CHECKED_S = 40.0  # offsets that are looked for unasked: past the 18 s of GPS time, and the 37 s of PTP
FIXED_M = 0.2
_PARTS: dict[Freedom, list[str]] = {
    Freedom.NONE: [],
    Freedom.HEADING: ["heading"],
    Freedom.SHIFT: ["shift"],
    Freedom.HEADING_AND_SHIFT: ["heading", "shift"],
    Freedom.RIGID: ["turn", "shift"],
}


@dataclass(frozen=True)
class Review:
    aligned: Alignment
    figures: dict[str, float]
    fitted: list[str]  # any of clock, heading, turn and shift
    found: dict[str, float | list[float]]  # by the fit; NaN if it could not tell

    @property
    def mark(self) -> str:
        """What stands beside every figure that comes after fitting."""
        return f"(after fitting: {', '.join(self.fitted)})" if self.fitted else ""


def in_text(value: float | list[float]) -> str:
    if isinstance(value, list):
        return " ".join(map(in_text, value))
    return "-" if math.isnan(value) else format(value, "d" if isinstance(value, int) else "z.3f")


def review(flight: Flight, reference: Reference, mount: Mount, offset_s: float, align: bool) -> Review:
    """`offset_s` has already been added to the reference's times."""
    attitudes = _level_attitudes(flight, reference)
    points = _points(flight, attitudes)
    registration = _register(points, reference, align)
    if not registration or registration.origin is None:
        reference.require_overlap()
    truth = registration.truth if registration else reference.truth
    _require_overlap(truth, flight.times, offset_s, align)
    drift: Floats = np.zeros(1)
    if attitudes is not None and truth:
        drift = heading_drift(points, truth, flight.times)
        truth = _in_body_axes(truth, flight.times, attitudes, drift)
    fill_in_views(truth, reference, mount)
    aligned = match(flight, truth)
    doubts.say_what_is_unscored(aligned, attitudes)
    check_views(aligned, reference, mount)
    if not registration:
        return Review(aligned, score(aligned), [], {})
    if align:
        doubts.say_how_sure(registration)
    is_best = align or registration.fitter.is_close(registration.fit.move)
    if is_best or not doubts.suggests_alignment(registration, best(points, reference, CHECKED_S), offset_s):
        doubts.say_if_poor(registration, aligned, reference)
    fitted = ["clock"] * math.isfinite(registration.fit.sigma_s) + _PARTS[registration.fit.move.freedom]
    found = _found(registration, offset_s, align, drift) if align or fitted else {}
    return Review(aligned, score(aligned), fitted, found)


def _register(points: Points, reference: Reference, align: bool) -> Registration | None:
    """None if there is nothing to fit by."""
    if not reference.targets:
        return None
    if len(points.times) >= FEWEST_POINTS:
        return best(points, reference, math.inf) if align else as_given(points, reference)
    if reference.lacks_attitude:
        raise InputError(
            "there are too few tracks to fit the heading by; give an observer's log with attitude"
        )
    if align:
        log.warning("there are too few tracks to align the truth by; it is taken as it is")
    return None


def _level_attitudes(flight: Flight, reference: Reference) -> Floats | None:
    """What turns the tracks into the truth's axes, but for the fit. None if they have the same."""
    if not reference.observer or not reference.lacks_attitude:
        return None
    if not np.isnan(flight.attitudes).all():
        log.info("the observer's log has no attitude, so the tracks' own is used, and its heading is fitted")
        return flight.attitudes
    if np.ptp(reference.observer.positions, axis=0).max() > FIXED_M:
        raise InputError(
            "the observer moves, and neither its log nor the tracks have an attitude; give a log with one, "
            "or track again with the default preset and an IMU or a pose"
        )
    log.info("neither the observer's log nor the tracks have an attitude; it is taken as level and still")
    return np.tile([0.0, 0.0, 0.0, 1.0], (len(flight.times), 1))


def _points(flight: Flight, attitudes: Floats | None) -> Points:
    positions = flight.positions if attitudes is None else turned(attitudes[flight.message], flight.positions)
    used = flight.measured & ~np.isnan(positions[:, 0])
    return Points(flight.times[flight.message[used]], positions[used], flight.ids[used])


def _require_overlap(truth: Truth, times: Floats, offset_s: float, align: bool) -> None:
    if not truth or not np.isnan(truth_at(truth, times)[..., 0]).all():
        return
    first = min(rows[min(2, len(rows) - 1), 0] for rows in truth.values())
    last = max(rows[-min(3, len(rows)), 0] for rows in truth.values())
    spans = f"the truth runs from {first:.1f} to {last:.1f} s "
    spans += f"and the tracks from {times[0]:.1f} to {times[-1]:.1f} s"
    given = f"--time-offset (about {times[0] - first + offset_s:.1f})"
    if align:
        raise InputError(
            f"{spans}, and no offset fits: the flight was too still to tell, or is another. Give {given}"
        )
    raise InputError(f"{spans}; find the offset with --align, or give {given}")


def _in_body_axes(truth: Truth, times: Floats, attitudes: Floats, drift: Floats) -> Truth:
    """At the messages' own times, which is where an attitude is known."""
    times, rows = np.unique(times, return_index=True)
    turned_truth = {}
    for target, states in zip(truth, truth_at(truth, times).transpose(1, 0, 2), strict=True):
        level = (turned_about_z(vectors, drift[rows]) for vectors in (states[:, :3], states[:, 3:6]))
        body = [turned(attitudes[rows], vectors, inverse=True) for vectors in level]
        turned_truth[target] = np.column_stack([times, *body, states[:, 6]])
    return turned_truth


def _found(
    registration: Registration, offset_s: float, align: bool, drift: Floats
) -> dict[str, float | list[float]]:
    found: dict[str, float | list[float]] = {}
    fit = registration.fit
    if align:
        told = math.isfinite(fit.sigma_s)
        found["time_offset_s"] = offset_s + fit.move.offset_s if told else math.nan
        found["time_offset_sigma_s"] = fit.sigma_s if told else math.nan
    turn = Rotation.from_matrix(fit.move.turn)
    found["turn_rpy_deg"] = turn.as_euler("xyz", degrees=True).tolist()
    found["shift_m"] = registration.shift.tolist()
    if drift.any():
        found["heading_drift_deg"] = math.degrees(np.ptp(drift))
    return found
