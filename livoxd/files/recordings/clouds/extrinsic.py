"""Whether the ROS driver has moved the points by the extrinsic in its JSON.

It turns and shifts every ray, but leaves the IMU alone. The extrinsic is taken out again, so that both are
in the sensor's axes as in a capture, and `mount` then does its usual work.
"""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError
from livoxd.files.recordings.clouds.cloud import Rays, hits
from livoxd.files.recordings.clouds.mounts import degrees_apart, in_words, rounded
from livoxd.files.recordings.clouds.scan import sensor_attitude, share_out_of_view
from livoxd.settings.models import Settings
from tracker.config import Mount
from tracker.data import Floats
from tracker.geometry import mount_rotation

log = logging.getLogger(__name__)

RAW = Mount()
TILT_DEG, HEADING_DEG = 0.7, 6.0  # how well the scan pattern tells them
NEGLIGIBLE_DEG, NEGLIGIBLE_M = 2.0, 0.005
STRAY_SHARE, FOREIGN_SHARE = 0.002, 0.05  # of the returns, out of the sensor's view
CONTRADICTING_DEG, LEANING_DEG = 10.0, 20.0
ROUND_DEG = 15  # most mounts are at a multiple of this


class Placement(NamedTuple):
    applied: Mount  # what the driver has done to the points
    mount: Mount  # what the tracker is to use
    decided: str = ""
    imu_too: bool = False  # some forks of the driver turn it as well

    def undo(self, rays: Rays) -> Rays:
        if self.applied == RAW:
            return rays
        return rays._replace(xyz=_in_sensor_frame(rays.xyz, self.applied))

    def undo_imu(self, vectors: Floats) -> Floats:
        return vectors @ mount_rotation(self.applied) if self.imu_too else vectors


def find_placement(
    path: Path,
    first: Sequence[Rays],
    empty_at: Floats | None,
    settings: Settings,
    force: Floats | None,
    from_driver: bool,
) -> Placement:
    """`empty_at` is where the empty rays are, if the clouds keep them. `force` is the IMU's usual reading."""
    mount = settings.mount
    if settings.bag.extrinsic:
        return Placement(mount if settings.bag.extrinsic == "applied" else RAW, mount)
    offset = RAW.xyz if empty_at is None else rounded(empty_at, 4)
    candidates = [Mount(xyz=offset), mount if empty_at is None else Mount(rpy_deg=mount.rpy_deg, xyz=offset)]
    # Empty rays that have been shifted by the mount's own offset settle it.
    as_mount = empty_at is not None and np.allclose(offset, mount.xyz, rtol=0, atol=NEGLIGIBLE_M)
    if empty_at is not None and any(mount.xyz) and as_mount:
        candidates = candidates[::-1]
    applied = _by_pattern(first, candidates)
    if applied is None:
        settled = empty_at is not None and any(mount.xyz) and (as_mount or not any(offset))
        applied = _by_view(path, first, candidates, force is not None, in_doubt=from_driver and not settled)
    if applied == RAW:
        return Placement(RAW, mount, "points in the sensor's own frame" if mount != RAW else "")
    if mount != RAW and degrees_apart(applied, mount) > CONTRADICTING_DEG:
        raise InputError(
            f"{path}: its scan pattern shows that the points have been moved by {in_words(applied)}, but "
            f"mount is {in_words(mount)}; correct mount, leave it unset, or apply it to the points as they "
            f"are with --set bag.extrinsic=absent"
        )
    imu_too = force is not None and _upright_only_as_it_is(force, applied)
    use = "which is taken as the mount" if mount == RAW else "which is undone so that mount counts once"
    decided = f"points{' and IMU' * imu_too} moved by the driver's extrinsic, {in_words(applied)}, {use}"
    return Placement(applied, applied if mount == RAW else mount, decided, imu_too)


def _upright_only_as_it_is(force: Floats, applied: Mount) -> bool:
    """At rest or under thrust, the force points up the body."""
    as_is, turned = (
        np.degrees(np.arctan2(np.hypot(x, y), z)) for x, y, z in (force, mount_rotation(applied) @ force)
    )
    return bool(turned > max(4 * as_is, LEANING_DEG) and as_is < LEANING_DEG)


def _by_pattern(first: Sequence[Rays], candidates: list[Mount]) -> Mount | None:
    fitting, found = [], None
    for origin in dict.fromkeys(candidate.xyz for candidate in candidates):
        if (attitude := sensor_attitude(first, np.array(origin))) is None:
            continue
        found = found or Mount(rpy_deg=_roundest(attitude), xyz=origin)
        for candidate in (each for each in candidates if each.xyz == origin):
            x, y, z = (Rotation.from_matrix(mount_rotation(candidate)).inv() * attitude).as_rotvec(
                degrees=True
            )
            if np.hypot(x, y) < TILT_DEG and abs(z) < HEADING_DEG:
                fitting.append((round(np.hypot(x, y) / TILT_DEG + abs(z) / HEADING_DEG, 1), candidate))
    applied = min(fitting, key=lambda entry: entry[0])[1] if fitting else found
    return applied if applied and _out_of_view(first, applied) < FOREIGN_SHARE else None


def _by_view(
    path: Path, first: Sequence[Rays], candidates: list[Mount], has_imu: bool, in_doubt: bool
) -> Mount:
    shares = [_out_of_view(first, candidate) for candidate in candidates]
    if min(shares) > FOREIGN_SHARE:
        problem = (
            f"{path}: {min(shares):.0%} of its points are outside a Mid-360's view of -7° to 52°, so they "
            f"are from another model, in a world frame, or turned by the driver's extrinsic; give that "
            f"extrinsic with --config or mount.rpy_deg, or take them as they are with --set "
            f"bag.extrinsic=absent"
        )
        if has_imu:
            raise InputError(problem)
        log.warning("%s", problem)
        return next(candidate for candidate in candidates if not any(candidate.rpy_deg))
    if abs(shares[0] - shares[1]) > STRAY_SHARE:
        return candidates[int(np.argmin(shares))]
    if in_doubt and degrees_apart(*candidates) > NEGLIGIBLE_DEG:
        raise InputError(
            f"{path} does not show whether the driver has already turned its points by the mount, "
            f"{in_words(candidates[1])}; add --set bag.extrinsic=applied if that extrinsic was in the "
            f"driver's JSON, and bag.extrinsic=absent if not"
        )
    return candidates[0]


def _out_of_view(first: Sequence[Rays], applied: Mount) -> float:
    returns = np.concatenate([rays.xyz[hits(rays.xyz)] for rays in first])
    return share_out_of_view(_in_sensor_frame(returns, applied))


def _in_sensor_frame(xyz: Floats, applied: Mount) -> Floats:
    return np.asarray((xyz - applied.xyz) @ mount_rotation(applied))


def _roundest(attitude: Rotation) -> tuple[float, float, float]:
    """The heading is known only roughly, so of the angles that fit, those that an owner would have typed."""
    twists = sorted(np.arange(-HEADING_DEG, HEADING_DEG, 0.1) / 2, key=abs)
    with warnings.catch_warnings(action="ignore"):  # at a pitch of 90°, roll and yaw are one angle
        angles = (attitude * Rotation.from_rotvec(np.outer(twists, [0, 0, 1]), degrees=True)).as_euler(
            "xyz", degrees=True
        )
    nearest = np.rint(angles / ROUND_DEG) * ROUND_DEG
    is_round = np.abs(angles - nearest) < 0.2
    best = is_round.sum(axis=1).argmax()
    return rounded(np.where(is_round, np.where(nearest == -180, 180, nearest), angles)[best], 1)
