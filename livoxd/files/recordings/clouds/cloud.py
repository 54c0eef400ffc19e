"""A cloud as a file stores it, and as rays with times."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from livoxd.common.datagrams import Integers
from protocol.points import POINT_INTERVAL_NS
from tracker.data import Floats, Mask

USUAL_PERIOD_NS = 100_000_000
MAX_POINTS = 2 * 10**9 // POINT_INTERVAL_NS  # in one cloud: two seconds
LATEST_NS = 2**62  # the year 2116; sums of such times still fit 64 bits
FARTHEST_OFFSET_M = 5.0  # of a sensor from its vehicle's origin
ALIKE_TO_BE_EMPTY = 20  # range noise keeps real returns from repeating
WIPED_POINTS = 16  # a disk's sector holds at least as many
TIME_FIELDS = ("timestamp", "offset_time", "t", "time", "time_stamp", "time_offset", "stamp", "curvature")

Sample = tuple[int, list[float]]  # a time, and an IMU's six values or a pose's seven
Samples = Callable[[], Iterator[Sample]]  # each call reads from the start


@dataclass(frozen=True)
class Cloud:
    stamp_ns: int
    xyz: Floats
    times: NDArray[Any] | None = None  # of the points, in the file's own type, unit and epoch
    time_field: str = ""
    empty_at: Floats | None = None  # where its empty rays were, once they have become NaN
    progress: float = 0.0  # the share of the input that has been read
    step_ns: int = 0  # of its clock, which has been taken from its stamp but not from its points' times

    @classmethod
    def of_fields(cls, stamp_ns: int, fields: Mapping[str, NDArray[Any]]) -> "Cloud":
        columns = {name.lower(): column for name, column in fields.items()}
        if not {"x", "y", "z"} <= set(columns):
            raise ValueError(f"its points have the fields {' '.join(fields)[:100]}, and need x, y and z")
        with np.errstate(invalid="ignore"):  # an empty ray may be a signalling NaN
            xyz = np.column_stack([columns[axis] for axis in "xyz"]).astype(float)
        # Some programs declare a field and leave it at zero.
        name = next((name for name in TIME_FIELDS if name in columns and columns[name].any()), "")
        return cls(stamp_ns, xyz, columns[name].copy() if name else None, name)

    @property
    def returns(self) -> Floats:
        return self.xyz[hits(self.xyz)]


class Rays(NamedTuple):
    """One cloud in firing order, with times on the host's clock."""

    xyz: Floats
    time_ns: Integers
    whole: bool  # whether it keeps the empty rays too, so that a gap in it is a loss and not open sky
    progress: float
    stamped_ns: Integers  # the times as recorded, which a pause of the host makes late


def check_size(points: int) -> None:
    if not 0 <= points <= MAX_POINTS:
        raise ValueError(f"a cloud has {points:,} points, and the limit is {MAX_POINTS:,}")


def hits(xyz: Floats) -> Mask:
    return np.asarray(~np.isnan(xyz[:, 0]))


def is_wiped(cloud: Cloud) -> bool:
    """Whether damage has left zeros or ones among its points. They pass for open sky, but have no times."""
    if (times := cloud.times) is None:
        return False
    all_ones = np.frombuffer(b"\xff" * times.itemsize, times.dtype)[0]
    untimed = (times == 0) | (times == all_ones) | (times != times)
    if np.count_nonzero(untimed) < WIPED_POINTS:
        return False
    later = slice(untimed.argmin(), None)  # the first points may well be at time zero
    untimed, empty = untimed[later], ~(np.abs(cloud.xyz[later]) > 0).any(axis=1)
    if np.count_nonzero(untimed) < WIPED_POINTS or np.count_nonzero(untimed & ~empty) > 2:
        return False
    # Some programs time no empty ray at all, but then those lie scattered among the returns.
    return bool((empty & ~untimed).any() or np.count_nonzero(np.diff(untimed)) <= 2)


def without_leap(cloud: Cloud) -> Cloud:
    """For one within which the clock may have stepped."""
    if cloud.times is None or len(cloud.times) < 3:
        return cloud
    times = cloud.times.astype(float if cloud.times.dtype.kind == "f" else np.int64)
    steps = np.diff(times)
    at = int(np.abs(steps).argmax())
    if not 2 * abs(steps[at]) > np.abs(steps).sum():
        return cloud
    times[at + 1 :] -= steps[at] - np.median(steps).astype(times.dtype)
    return replace(cloud, times=times)


def with_empty_rays_marked(cloud: Cloud) -> Cloud:
    """They become NaN. The sensor sends them as zeros, to which the driver adds its extrinsic's offset."""
    x, y, z = cloud.xyz.T
    with np.errstate(all="ignore"):
        empty, place = ~np.isfinite(x * x + y * y + z * z) | ((x == 0) & (y == 0) & (z == 0)), None
    repeated = cloud.xyz[1:][(x[1:] == x[:-1]) & (y[1:] == y[:-1]) & (z[1:] == z[:-1])]
    if len(repeated) >= ALIKE_TO_BE_EMPTY:
        usual = repeated[repeated[:, 0].argsort()[len(repeated) // 2]]
        alike = (x == usual[0]) & (y == usual[1]) & (z == usual[2])
        if np.abs(usual).max() < FARTHEST_OFFSET_M and np.count_nonzero(alike) > len(repeated) / 2:
            empty, place = empty | alike, usual
    return replace(cloud, xyz=np.where(empty[:, None], np.nan, cloud.xyz), empty_at=place)
