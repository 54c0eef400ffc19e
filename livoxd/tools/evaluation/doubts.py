"""Warnings of whatever puts a flight's scores in doubt."""

import logging
import math

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.tools.evaluation.fitting import far_better
from livoxd.tools.evaluation.moves import Freedom
from livoxd.tools.evaluation.reference import Reference
from livoxd.tools.evaluation.registration import Registration
from livoxd.tools.evaluation.scoring import Alignment
from tracker.data import Floats

log = logging.getLogger(__name__)

SURE_S = 0.02
NARROW_M = 0.15  # a path with less spread says nothing of a turn
LOOSE_M = 0.6  # a typical error that no sound tracks have


def say_what_is_unscored(aligned: Alignment, attitudes: Floats | None) -> None:
    if aligned.holes:
        log.warning(
            "%.1f s in %d hole(s) are not scored: a log has a gap there, starts late or ends early%s",
            aligned.unscored_s,
            aligned.holes,
            ", or the tracks have no attitude" * bool(attitudes is not None and np.isnan(attitudes).any()),
        )


def say_how_sure(registration: Registration) -> None:
    fit, fitter = registration.fit, registration.fitter
    if registration.origin is not None:
        log.warning("the targets' logs have another clock or world than the observer's; only they were moved")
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


def suggests_alignment(given: Registration, better: Registration, offset_s: float) -> bool:
    """Warns if `better` is far better."""
    move = better.fit.move
    rms_m = better.fitter.rms_m(move)
    if (
        not far_better(better.distances, given.distances)
        or better.fitter.explained(move) < 0.25
        or rms_m > LOOSE_M
    ):
        return False
    changes = []
    if abs(move.offset_s) > SURE_S:
        flag = f" (--time-offset {move.offset_s + offset_s:.2f})" * (better.origin is None)
        changes.append(f"its clock shifted by {move.offset_s:+.2f} s{flag}")
    if (turn_deg := math.degrees(Rotation.from_matrix(move.turn @ given.fit.move.turn.T).magnitude())) > 0.3:
        changes.append(f"a turn of {turn_deg:.1f} degrees")
    if move.freedom.shifts:
        changes.append(f"a shift of {np.linalg.norm(better.shift):.2f} m")
    log.warning(
        "%s would fit the tracks far better with %s, to %.2f m; these scores are likely wrong. "
        "Check its clock and frame, or use --align",
        "the truth" if better.origin is None else "a target's log, apart from the observer's,",
        " and ".join(changes) or "a small change of its clock",
        rms_m,
    )
    return True


def say_if_poor(registration: Registration, aligned: Alignment, reference: Reference) -> None:
    """No clock and no rigid move does much better. That may still be poor."""
    wanted = aligned.in_view & aligned.scored[:, None]
    found = ~np.isnan(aligned.ids)
    errors = np.linalg.norm(aligned.errors[found & aligned.measured][:, :3], axis=1)
    explained = registration.fitter.explained(registration.fit.move)
    unmatched = explained < 0.5 and found[wanted].sum() <= wanted.sum() / 2
    if unmatched or (len(errors) and np.median(errors) > LOOSE_M):
        hint = (
            "they share one clock and world frame" if reference.observer else "a world frame has --observer"
        )
        log.warning(
            "the truth and the tracks hardly agree, and no shift or turn that was tried mends that; "
            "check that the logs are of this flight and in metres, and that %s",
            hint,
        )
