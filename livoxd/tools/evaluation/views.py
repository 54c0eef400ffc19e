"""When a target was in view. A log in a world frame seldom says, but the geometry does."""

import logging

import numpy as np

from livoxd.files.truth import Truth
from livoxd.tools.evaluation.reference import Reference
from livoxd.tools.evaluation.scoring import Alignment
from livoxd.tools.evaluation.search import FEWEST_POINTS
from tracker.config import Mount
from tracker.data import Floats, Mask
from tracker.geometry import mount_rotation

log = logging.getLogger(__name__)

LOWEST_DEG, HIGHEST_DEG, SIGHT_M = -7.0, 52.0, 35.0


def fill_in_views(truth: Truth, reference: Reference, mount: Mount) -> None:
    for body, rows in zip(reference.targets, truth.values(), strict=True):
        if reference.observer and body.in_view is None:
            rows[:, 7] = _in_field(rows[:, 1:4], mount) & (np.linalg.norm(rows[:, 1:4], axis=1) < SIGHT_M)


def check_views(aligned: Alignment, reference: Reference, mount: Mount) -> None:
    untold = aligned.known & np.array([body.in_view is None for body in reference.targets], bool)
    outside = untold & ~_in_field(aligned.truth[..., :3], mount, margin_deg=5)
    if (outside & aligned.measured).sum() > max(FEWEST_POINTS, 0.05 * aligned.measured.sum()):
        if reference.observer:
            log.warning(
                "tracks have returns from outside the sensor's view, and are not scored there; "
                "if the sensor is tilted, give the flight's settings with --config"
            )
    elif not reference.observer and outside.sum() > 0.05 * untold.sum():
        log.warning(
            "the truth has no in_view, so targets count as in view, even in the %.0f %% of the time "
            "that they are above or below the sensor's view",
            100 * outside.sum() / untold.sum(),
        )


def _in_field(positions: Floats, mount: Mount, margin_deg: float = 0.0) -> Mask:
    x, y, z = np.moveaxis((positions - mount.xyz) @ mount_rotation(mount), -1, 0)
    elevations = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return np.asarray((elevations > LOWEST_DEG - margin_deg) & (elevations < HIGHEST_DEG + margin_deg))
