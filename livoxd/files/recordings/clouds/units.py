"""What the numbers in a cloud's time field mean. Programs differ in their type, unit and epoch."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from livoxd.common.errors import InputError
from livoxd.files.recordings.clouds.cloud import Cloud
from protocol.points import POINT_INTERVAL_NS
from tracker.data import Floats

NS_PER_UNIT = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
UNIT_NAMES = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds"}
LONGEST_SWEEP_NS = 2 * 10**9
SHORTEST_STEP_NS = 1500  # from one point to the next, in the fastest Livox model
Epoch = Literal["after each cloud's stamp", "on the stamps' clock", "on a clock of their own"]


class PointTimes:
    def __init__(self, path: Path, timed: Sequence[Cloud], unit: str | None, interval_ns: int) -> None:
        """`timed` holds the first clouds whose points differ in time."""
        parts = [_from_middle(cloud.times) for cloud in timed if cloud.times is not None]
        middles = np.array([middle for middle, _ in parts], float)
        span = float(np.median([np.ptp(np.nanpercentile(since, [1, 99])) for _, since in parts]))
        self._field = timed[0].time_field
        self._unit = unit or _unit_of([since for _, since in parts], span, interval_ns) or ""
        # One cloud ends before the next begins, so a longer span is no time at all, or in another unit.
        longest_ns = min(2.5 * interval_ns, LONGEST_SWEEP_NS) if len(timed) > 4 else LONGEST_SWEEP_NS
        if not self._unit or span * NS_PER_UNIT[self._unit] > longest_ns:
            raise InputError(
                f"{path}: the field '{self._field}' spans {span:.6g} in a cloud, which is no sweep of up to "
                f"{longest_ns * 1e-9:.2g} s in {UNIT_NAMES.get(self._unit, 'any usual unit')}; name its unit "
                f"with --set bag.time_unit=s, ms, us or ns, or ignore it with bag.time_unit=off"
            )
        self._scale = NS_PER_UNIT[self._unit]
        stamps_ns = np.array([cloud.stamp_ns + cloud.step_ns for cloud in timed], float)
        middles_ns = middles * self._scale
        near_ns = 2 * max(interval_ns, span * self._scale)
        self.epoch: Epoch = "on a clock of their own"
        if np.median(np.abs(middles_ns - stamps_ns)) < min(near_ns + 10**9, np.median(np.abs(middles_ns))):
            self.epoch = "on the stamps' clock"
        elif np.median(np.abs(middles_ns)) < near_ns:
            self.epoch = "after each cloud's stamp"

    def __str__(self) -> str:
        return f"from '{self._field}' in {UNIT_NAMES[self._unit]}, {self.epoch}"

    def offsets_ns(self, times: NDArray[Any], stamp_ns: int) -> Floats:
        """From the cloud's stamp. NaN where a point has no time."""
        middle, since = _from_middle(times)
        if self.epoch == "on a clock of their own":
            since = np.where(np.abs(since) * self._scale < LONGEST_SWEEP_NS, since, np.nan)
            return np.asarray((since - np.fmin.reduce(since)) * self._scale)
        start_ns = stamp_ns if self.epoch == "on the stamps' clock" else 0
        return np.asarray(since * self._scale + float(round(middle * self._scale) - start_ns))


def differ_in_time(cloud: Cloud) -> bool:
    return cloud.times is not None and bool((np.abs(_from_middle(cloud.times)[1]) > 0).any())


def _from_middle(times: NDArray[Any]) -> tuple[float, Floats]:
    """A time from within the cloud, and each point's from that, so that a date loses no digits."""
    if times.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            times = np.where(np.abs(times.astype(float)) < 1e19, times, np.nan).astype(float)
    # Empty rays may have been left with a time of zero.
    known = times[(times != 0) & (times == times)]
    middle = known[len(known) // 2] if len(known) else times.dtype.type(0)
    if times.dtype.kind == "f":
        return float(middle), times - middle
    # A count of 32 bits or more may wrap.
    signed: Any = np.int32 if times.dtype.itemsize <= 4 else np.int64
    start = np.array(middle).astype(signed)
    return int(start), (times.astype(signed) - start).astype(float)


def _unit_of(clouds: list[Floats], span: float, interval_ns: int) -> str | None:
    """The one in which a cloud lasts no longer than a sweep, and its points come no faster than they can."""
    steps = np.concatenate([np.diff(np.unique(since[~np.isnan(since)])) for since in clouds])
    short_step, usual_step = np.percentile(steps, [25, 75])
    fitting = [
        unit
        for unit, scale in NS_PER_UNIT.items()
        if usual_step * scale >= SHORTEST_STEP_NS and span * scale <= max(LONGEST_SWEEP_NS, interval_ns)
    ]
    # A few returns from open sky fit two units. Neighbouring rays settle it.
    neighbours = (
        unit for unit in fitting if abs(short_step * NS_PER_UNIT[unit] / POINT_INTERVAL_NS - 1) < 0.3
    )
    in_one_sweep = (unit for unit in reversed(fitting) if span * NS_PER_UNIT[unit] < 2 * interval_ns)
    return next(neighbours, None) or next(in_one_sweep, None) or next(iter(fitting), None)
