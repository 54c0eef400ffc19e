"""Gives each ray of a cloud its time, by what the first clouds of the file have shown."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.recordings.clouds.cloud import USUAL_PERIOD_NS, Cloud, Rays, hits
from livoxd.files.recordings.clouds.scan import holds_one_nod
from livoxd.files.recordings.clouds.units import LONGEST_SWEEP_NS, PointTimes, differ_in_time
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS, POINTS_PER_PACKET
from tracker.data import Floats

JITTER_NS = 20_000_000  # of a stamp that the host gave to a whole cloud
FASTEST = 1.1  # times a Mid-360's rate; an Avia, the next model up, has 1.2
RATE_CLOUDS = 4  # over which a rate is measured, since two sensors take turns unevenly
MISSING_PERIODS = 1.8  # from one cloud to the next, when one between them was lost
LONGEST_GAP_NS = 60 * 10**9  # within a cloud, which the driver leaves open while the cable is out


class Timing:
    def __init__(
        self,
        path: Path,
        first: Sequence[Cloud],
        unit: str | None,
        stamped_at_end: bool,
        period_ns: int | None,
    ) -> None:
        self._stamped_at_end = stamped_at_end
        steps_ns = np.diff([cloud.stamp_ns for cloud in first])
        interval_ns = int(np.median(steps_ns[steps_ns > 0])) if (steps_ns > 0).any() else USUAL_PERIOD_NS
        _check_rate(path, first)
        timed = [] if unit == "off" else [cloud for cloud in first if differ_in_time(cloud)]
        self._times = PointTimes(path, timed, unit, interval_ns) if timed else None
        if self._times:
            offsets = [
                self._times.offsets_ns(each.times, each.stamp_ns + each.step_ns)
                for each in timed
                if each.times is not None
            ]
            self._whole = sum(map(_holds_every_ray, offsets)) > len(first) / 2
            sweep_ns = np.percentile([np.fmax.reduce(each) - np.fmin.reduce(each) for each in offsets], 75)
            longest_ns = 1.5 * max(np.nan_to_num(sweep_ns), USUAL_PERIOD_NS)
            self.decided = f"point times {self._times}"
        else:
            self._whole, sweep_ns = _keep_every_ray(first, interval_ns), 0
            # Clouds 0.2 s apart may come from a driver at 5 Hz, or have lost every other one.
            one_nod = holds_one_nod([cloud.returns for cloud in first])
            longest_ns = (1.5 if one_nod else 2.5) * USUAL_PERIOD_NS
            how = "taken as every ray in firing order" if self._whole else "spread evenly over each cloud"
            self.decided = f"no point times, so points are {how}"
        self.guessed = not (self._times or self._whole)
        # Clouds that are much further apart than they last have lost those between them.
        self.period_ns = period_ns or (
            interval_ns
            if interval_ns < longest_ns
            else max(int(longest_ns / 1.5) * bool(timed), USUAL_PERIOD_NS)
        )
        self.least_loss_ns = _least_loss_ns(self.rays(first))

    def rays(self, clouds: Iterable[Cloud]) -> Iterator[Rays]:
        for cloud, following in pairwise(chain(clouds, [None])):
            assert cloud
            if following and following.stamp_ns == cloud.stamp_ns and len(following.xyz) == len(cloud.xyz):
                continue  # recorded twice
            xyz, offsets_ns, whole = self._timed(cloud) or self._untimed(cloud, following)
            if self._stamped_at_end and not (self._times and self._times.epoch == "on the stamps' clock"):
                offsets_ns = offsets_ns - offsets_ns.max(initial=0)
            if not whole and (not len(xyz) or 0 < offsets_ns[0] - POINT_INTERVAL_NS / 2 < self.period_ns):
                # An empty ray marks its start, since up to its first return it saw open sky.
                xyz, offsets_ns = np.vstack([np.full(3, np.nan), xyz]), np.append(0, offsets_ns)
            time_ns = cloud.stamp_ns + np.rint(offsets_ns).astype(np.int64)
            yield Rays(xyz, time_ns, whole, cloud.progress, time_ns)

    def _timed(self, cloud: Cloud) -> tuple[Floats, Floats, bool] | None:
        if not self._times or cloud.times is None:
            return None
        offsets_ns = self._times.offsets_ns(cloud.times, cloud.stamp_ns + cloud.step_ns)
        sound = (offsets_ns > -LONGEST_SWEEP_NS) & (offsets_ns < LONGEST_GAP_NS)
        if self._whole and sound.all() and _holds_every_ray(offsets_ns):
            return cloud.xyz, offsets_ns, True
        if not sound.any():
            return None
        kept = np.flatnonzero(sound & hits(cloud.xyz))
        if not _in_firing_order(offsets_ns[kept]):
            kept = kept[offsets_ns[kept].argsort(kind="stable")]
        return cloud.xyz[kept], offsets_ns[kept], False

    def _untimed(self, cloud: Cloud, following: Cloud | None) -> tuple[Floats, Floats, bool]:
        places = np.arange(len(cloud.xyz), dtype=float)
        if self._whole and len(places):
            return cloud.xyz, places * POINT_INTERVAL_NS, True
        length_ns = following.stamp_ns - cloud.stamp_ns if following else 0
        if self._stamped_at_end or not 0 < length_ns < MISSING_PERIODS * self.period_ns:
            length_ns = self.period_ns
        return cloud.xyz, places * max(length_ns / max(len(places), 1), POINT_INTERVAL_NS), False


def _least_loss_ns(first: Iterable[Rays]) -> int:
    """The shortest gap between two clouds that is a loss, and not the jitter of their stamps."""
    joints_ns = [abs(after.time_ns[0] - before.time_ns[-1]) for before, after in pairwise(first)]
    short_ns = np.array([each for each in joints_ns if each < JITTER_NS] or [0])
    by_packet = np.median(short_ns % PACKET_INTERVAL_NS) < 4 * POINT_INTERVAL_NS
    return int(np.clip(0 if by_packet else 10 * np.median(short_ns), PACKET_INTERVAL_NS / 2, JITTER_NS))


def _in_firing_order(offsets_ns: Floats) -> bool:
    """Packets that the host stamped in a bunch overlap, but by no more than their own length."""
    return bool((np.diff(offsets_ns) > -PACKET_INTERVAL_NS).all())


def _holds_every_ray(offsets_ns: Floats) -> bool:
    """Its times then leap only from one packet to the next."""
    leaps = np.flatnonzero(~(np.abs(np.diff(offsets_ns) - POINT_INTERVAL_NS) < POINT_INTERVAL_NS / 2))
    by_packet = not (np.diff(leaps) % POINTS_PER_PACKET).any()
    return len(offsets_ns) >= POINTS_PER_PACKET and by_packet and _in_firing_order(offsets_ns)


def _keep_every_ray(first: Sequence[Cloud], interval_ns: int) -> bool:
    """Of clouds with no times: they have as many points as there was time for, or lost clouds between."""
    sweep_ns = max(float(np.median([len(cloud.xyz) for cloud in first])) * POINT_INTERVAL_NS, 1)
    if all(hits(cloud.xyz).all() for cloud in first):
        return abs(sweep_ns / interval_ns - 1) < 0.02
    return abs(sweep_ns / interval_ns - 1) < 0.1 or abs(sweep_ns / USUAL_PERIOD_NS - 1) < 0.05


def _check_rate(path: Path, first: Sequence[Cloud]) -> None:
    if len(first) <= RATE_CLOUDS:
        return
    stamps_ns = np.array([cloud.stamp_ns for cloud in first])
    before = np.cumsum([0, *(len(cloud.xyz) for cloud in first[:-1])])
    spans_ns = np.maximum(np.abs(stamps_ns[RATE_CLOUDS:] - stamps_ns[:-RATE_CLOUDS]), 1)
    per_ns = np.percentile((before[RATE_CLOUDS:] - before[:-RATE_CLOUDS]) / spans_ns, 30)
    if per_ns * POINT_INTERVAL_NS > FASTEST:
        raise too_many_points(path, f"{round(per_ns * 1e9, -3):,.0f}")


def too_many_points(path: Path, rate: str) -> InputError:
    return InputError(
        f"{path} has {rate} points a second, and one Mid-360 gives 200,000. That is another model, such as "
        f"an Avia or a HAP, a map, or several sensors on one topic; choose a raw topic with "
        f"bag.points_topic, or record with the driver's multi_topic=1"
    )
