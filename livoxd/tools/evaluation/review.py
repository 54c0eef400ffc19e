"""Scores a flight against its logs, and says whatever puts the scores in doubt."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError
from livoxd.files.truth import Truth, truth_at
from livoxd.tools.evaluation.fitting import Fit, Fitter, heading_drift, turned_about_z
from livoxd.tools.evaluation.flight import Flight, turned
from livoxd.tools.evaluation.moves import Freedom, Move, Points
from livoxd.tools.evaluation.reference import Reference
from livoxd.tools.evaluation.scoring import Alignment, match, require_length, score
from livoxd.tools.evaluation.search import FEWEST_POINTS
from tracker.config import Mount
from tracker.data import Floats, Mask
from tracker.geometry import mount_rotation

log = logging.getLogger(__name__)

CHECKED_S = 40.0  # offsets that are looked for unasked: past the 18 s of GPS time, and the 37 s of PTP
SURE_S = 0.02
NARROW_M = 0.15  # a path with less spread says nothing of a turn
LOOSE_M = 0.6  # a typical error that no sound tracks have
LOWEST_DEG, HIGHEST_DEG, SIGHT_M = -7.0, 52.0, 35.0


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
    require_length(flight.times)
    attitudes = _level_attitudes(flight, reference)
    points = _points(flight, attitudes)
    freedoms = _freedoms(reference)
    fitter = (
        Fitter(points, reference.truth) if reference.truth and len(points.times) >= FEWEST_POINTS else None
    )
    fit = Fit(Move())
    if fitter:
        fit = fitter.best(freedoms, math.inf) if align else fitter.best(freedoms[:1], 0)
    elif reference.truth and (align or reference.in_world_axes):
        if reference.in_world_axes:
            raise InputError(
                "there are too few tracks to fit the heading by; give an observer's log with attitude"
            )
        log.warning("there are too few tracks to align the truth by; it is taken as it is")
    truth = fit.move.of(reference.truth)
    _require_overlap(truth, flight.times, offset_s, align)
    drift: Floats = np.zeros(1)
    if attitudes is not None and truth:
        drift = heading_drift(points, truth, flight.times)
        truth = _in_body_axes(truth, flight.times, attitudes, drift)
    aligned = match(flight, _with_views(truth, reference, mount))
    _say_what_is_unscored(aligned, attitudes)
    _check_views(aligned, reference, mount)
    if fitter and align:
        _say_how_sure(fitter, fit)
    if fitter and (align or not _suggests_alignment(fitter, fit.move, freedoms, offset_s)):
        _check_fit(fitter, fit.move, aligned, reference)
    fitted = ["clock"] * math.isfinite(fit.sigma_s) + _PARTS[fit.move.freedom]
    found = _found(fit, offset_s, align, drift) if align or fitted else {}
    return Review(aligned, score(aligned), fitted, found)


_PARTS: dict[Freedom, list[str]] = {
    Freedom.NONE: [],
    Freedom.HEADING: ["heading"],
    Freedom.SHIFT: ["shift"],
    Freedom.HEADING_AND_SHIFT: ["heading", "shift"],
    Freedom.RIGID: ["turn", "shift"],
}


def _level_attitudes(flight: Flight, reference: Reference) -> Floats | None:
    """What turns the tracks into the truth's axes, but for the fit. None if they have the same."""
    if not reference.in_world_axes:
        return None
    if not np.isnan(flight.attitudes).all():
        log.info("the observer's log has no attitude, so the tracks' own is used, and its heading is fitted")
        return flight.attitudes
    if not reference.observer_is_fixed:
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


def _freedoms(reference: Reference) -> list[Freedom]:
    needed = [Freedom.HEADING, Freedom.HEADING_AND_SHIFT, Freedom.RIGID]
    return needed if reference.in_world_axes else list(Freedom)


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


def _with_views(truth: Truth, reference: Reference, mount: Mount) -> Truth:
    """A log in a world frame seldom says when its target was in view, but the geometry does."""
    for target, rows in truth.items():
        if reference.from_world and not reference.views[target]:
            rows[:, 7] = _in_field(rows[:, 1:4], mount) & (np.linalg.norm(rows[:, 1:4], axis=1) < SIGHT_M)
    return truth


def _in_field(positions: Floats, mount: Mount, margin_deg: float = 0.0) -> Mask:
    x, y, z = np.moveaxis((positions - mount.xyz) @ mount_rotation(mount), -1, 0)
    elevations = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return np.asarray((elevations > LOWEST_DEG - margin_deg) & (elevations < HIGHEST_DEG + margin_deg))


def _check_views(aligned: Alignment, reference: Reference, mount: Mount) -> None:
    untold = aligned.known & ~np.array(list(reference.views.values()), bool)
    outside = untold & ~_in_field(aligned.truth[..., :3], mount, margin_deg=5)
    if (outside & aligned.measured).sum() > max(FEWEST_POINTS, 0.05 * aligned.measured.sum()):
        if reference.from_world:
            log.warning(
                "tracks have returns from outside the sensor's view, and are not scored there; "
                "if the sensor is tilted, give the flight's settings with --config"
            )
    elif not reference.from_world and outside.sum() > 0.05 * untold.sum():
        log.warning(
            "the truth has no in_view, so targets count as in view, even in the %.0f %% of the time "
            "that they are above or below the sensor's view",
            100 * outside.sum() / untold.sum(),
        )


def _say_what_is_unscored(aligned: Alignment, attitudes: Floats | None) -> None:
    if aligned.holes:
        log.warning(
            "%.1f s in %d hole(s) are not scored: a log has a gap there, starts late or ends early%s",
            aligned.unscored_s,
            aligned.holes,
            ", or the tracks have no attitude" * bool(attitudes is not None and np.isnan(attitudes).any()),
        )


def _say_how_sure(fitter: Fitter, fit: Fit) -> None:
    if not math.isfinite(fit.sigma_s):
        log.warning("the flight was too still or too even to tell the clocks' offset; none is applied")
    elif fit.sigma_s > SURE_S:
        log.warning(
            "the flight was too still or too straight to tell the offset to better than %.2f s", fit.sigma_s
        )
    elif abs(fit.move.offset_s) > SURE_S and fitter.could_be_a_move(fit.move):
        log.warning("the path is so even that a turn or a shift would fit as well as this offset")
    if fit.rival_s is not None:
        apart_s = fit.rival_s - fit.move.offset_s
        log.warning("the flight repeats itself: an offset that differs by %+.1f s fits as well", apart_s)
    axis = 1 if fit.move.freedom is Freedom.RIGID else 0
    if fit.move.freedom is not Freedom.NONE and fitter.spread_m(fit.move)[axis] < NARROW_M:
        log.warning(
            "the flight was too still or too straight to tell a turn from a shift; other moves fit as well"
        )


def _suggests_alignment(fitter: Fitter, move: Move, freedoms: Sequence[Freedom], offset_s: float) -> bool:
    """Warns if another offset or frame would fit far better than `move`."""
    if fitter.is_close(move):
        return False
    better = fitter.best(freedoms, CHECKED_S).move
    if (
        not fitter.far_better(better, move)
        or fitter.explained(better) < 0.25
        or fitter.rms_m(better) > LOOSE_M
    ):
        return False
    changes = []
    if abs(better.offset_s) > SURE_S:
        changes.append(
            f"its clock shifted by {better.offset_s:+.2f} s (--time-offset {better.offset_s + offset_s:.2f})"
        )
    if (turn_deg := math.degrees(Rotation.from_matrix(better.turn @ move.turn.T).magnitude())) > 0.3:
        changes.append(f"a turn of {turn_deg:.1f} degrees")
    if better.shift.any():
        changes.append(f"a shift of {np.linalg.norm(better.shift):.2f} m")
    log.warning(
        "the truth would fit the tracks far better with %s, to %.2f m; these scores are likely wrong. "
        "Check its clock and frame, or use --align",
        *(" and ".join(changes) or "a small change of its clock", fitter.rms_m(better)),
    )
    return True


def _check_fit(fitter: Fitter, move: Move, aligned: Alignment, reference: Reference) -> None:
    """No clock and no rigid move does much better. That may still be poor."""
    wanted = aligned.in_view & aligned.scored[:, None]
    found = ~np.isnan(aligned.ids)
    errors = np.linalg.norm(aligned.errors[found & aligned.measured][:, :3], axis=1)
    unmatched = fitter.explained(move) < 0.5 and found[wanted].sum() <= wanted.sum() / 2
    if unmatched or (len(errors) and np.median(errors) > LOOSE_M):
        hint = (
            "they share one clock and world frame" if reference.from_world else "a world frame has --observer"
        )
        log.warning(
            "the truth and the tracks hardly agree, and no shift or turn that was tried mends that; "
            "check that the logs are of this flight and in metres, and that %s",
            hint,
        )


def _found(fit: Fit, offset_s: float, align: bool, drift: Floats) -> dict[str, float | list[float]]:
    found: dict[str, float | list[float]] = {}
    if align:
        told = math.isfinite(fit.sigma_s)
        found["time_offset_s"] = offset_s + fit.move.offset_s if told else math.nan
        found["time_offset_sigma_s"] = fit.sigma_s if told else math.nan
    turn = Rotation.from_matrix(fit.move.turn)
    found["turn_rpy_deg"] = turn.as_euler("xyz", degrees=True).tolist()
    found["shift_m"] = fit.move.shift.tolist()
    if drift.any():
        found["heading_drift_deg"] = math.degrees(np.ptp(drift))
    return found
