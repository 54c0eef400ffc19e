"""Which mount to use, where a recording states one of its own."""

import logging
import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tracker.config import Mount
from tracker.data import Floats
from tracker.geometry import mount_rotation

log = logging.getLogger(__name__)

SAME_DEG, SAME_M = 1.0, 0.05
TWICE_DEG = 6.0  # how well the scan pattern tells the driver's extrinsic


class Stated(NamedTuple):
    mount: Mount  # of the frame that the points are in
    source: str  # in words


def is_set(mount: Mount) -> bool:
    """Zeros that the user has written count too."""
    return bool(mount.model_fields_set)


def reconciled(path: Path, stated: Stated, applied: Mount, chosen: Mount) -> tuple[Mount, str]:
    """The mount to use, and why. `applied` is what the driver has done to the points."""
    implied, how = mount_of(_matrix(stated.mount) @ _matrix(applied)), ""
    if applied != Mount():
        # An owner who gives one bracket both to the driver and to the transforms has not tilted it twice.
        twice = degrees_apart(stated.mount, applied) < min(TWICE_DEG, degrees_apart(applied, Mount()) / 2)
        implied, how = (stated.mount, ", counted once") if twice else (implied, ", after that extrinsic")
    if not is_set(chosen):
        return implied, f"the mount {in_words(implied)} by {stated.source}{how}"
    apart_deg, apart_m = degrees_apart(implied, chosen), math.dist(implied.xyz, chosen.xyz)
    if apart_deg > SAME_DEG or apart_m > SAME_M:
        log.warning(
            "%s gives the mount %s by %s. The one that is set, %s, disagrees by %.0f° and %.2f m, "
            "and is used",
            *(path, in_words(implied), stated.source, in_words(chosen), apart_deg, apart_m),
        )
    return chosen, ""


def mount_of(pose: Floats) -> Mount:
    with warnings.catch_warnings(action="ignore"):  # at a pitch of 90°, roll and yaw are one angle
        angles = Rotation.from_matrix(pose[:3, :3]).as_euler("xyz", degrees=True)
    return Mount(rpy_deg=rounded(angles, 3), xyz=rounded(pose[:3, 3], 4))


def degrees_apart(one: Mount, other: Mount) -> float:
    return float(np.degrees(Rotation.from_matrix(mount_rotation(one).T @ mount_rotation(other)).magnitude()))


def rounded(values: Floats, decimals: int) -> tuple[float, float, float]:
    x, y, z = (round(float(value), decimals) + 0.0 for value in values)
    return x, y, z


def in_words(mount: Mount) -> str:
    rpy, xyz = (",".join(f"{value:g}" for value in values) for values in (mount.rpy_deg, mount.xyz))
    return f"rpy_deg={rpy} and xyz={xyz}"


def _matrix(mount: Mount) -> Floats:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = mount_rotation(mount), mount.xyz
    return pose
