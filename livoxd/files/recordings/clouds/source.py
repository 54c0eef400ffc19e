"""From a bag's or a folder's clouds to datagrams. Its first seconds settle what the file means."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Literal

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.files.recordings.clouds.cloud import (
    LATEST_NS,
    Cloud,
    Rays,
    Samples,
    hits,
    is_wiped,
    with_empty_rays_marked,
)
from livoxd.files.recordings.clouds.extrinsic import find_placement
from livoxd.files.recordings.clouds.follower import Follower
from livoxd.files.recordings.clouds.mounts import Stated, is_set, reconciled
from livoxd.files.recordings.clouds.packer import Packer
from livoxd.files.recordings.clouds.pauses import Pauses, imu_pauses_undone
from livoxd.files.recordings.clouds.timing import Timing
from livoxd.files.recordings.clouds.world import brought_back
from livoxd.files.recordings.odometry import Odometry
from livoxd.settings.models import Settings
from protocol import imu
from tracker.data import Floats

log = logging.getLogger(__name__)

ENOUGH_CLOUDS, ENOUGH_RETURNS = 20, 40_000  # to judge a file by
MOST_CLOUDS, MOST_RAYS = 600, 800_000  # that are held for it
IMU_SAMPLES_JUDGED = 400
USUAL_RANGE_M = 150.0  # at the most; a Mid-360 reaches 100 m
IN_G_BELOW = 4.0  # the Livox driver gives acceleration in g, though ROS asks for m/s²


@dataclass(frozen=True)
class Contents:
    clouds: Iterator[Cloud]
    imu: Samples | None = None
    odometry: Odometry | None = None
    registered: tuple[Literal["world", "body"], Samples] | None = None  # the frame, and the poses behind it
    stamped_at_end: bool = False
    from_driver: bool = False  # whether the ROS driver's extrinsic is to be expected
    period_ns: int | None = None  # how long a cloud lasts, if the user has said
    mount: Stated | None = None
    decided: Sequence[str] = ()  # for the user to check


class CloudSource:
    def __init__(self, path: Path, contents: Contents, settings: Settings) -> None:
        self._path, self._contents, self._progress = path, contents, 0.0
        self._wiped = 0
        clouds = map(with_empty_rays_marked, _in_order(self._checked(contents.clouds)))
        first = _first(clouds)
        if not first:
            raise InputError(f"{path} holds no whole cloud; record while the sensor streams")
        _check_metres(path, first, contents)
        self._timing = Timing(
            path, first, settings.bag.time_unit, contents.stamped_at_end, contents.period_ns
        )
        if not (sample := list(self._rays(first, Pauses(path)))) and contents.registered:
            raise InputError(
                f"{path}: its clouds are registered, and no odometry covers the first of them; choose "
                f"the driver's raw topic with bag.points_topic, or their odometry with bag.pose_topic"
            )
        places = [cloud.empty_at for cloud in first if cloud.empty_at is not None]
        empty_at = places[0] if places and not contents.registered else None
        force = _usual_force(contents.imu) if contents.imu else None
        stated = contents.mount
        if stated and settings.bag.extrinsic == "applied" and not is_set(settings.mount):
            placed_by = settings.model_copy(update={"mount": stated.mount})
        else:
            placed_by = settings
        self._placement = find_placement(path, sample, empty_at, placed_by, force, contents.from_driver)
        self.mount = self._placement.mount
        self._clouds = chain(_drained(first), clouds)
        self.decided = [*contents.decided, self._timing.decided, self._placement.decided]
        if stated:
            self.mount, why = reconciled(path, stated, self._placement.applied, settings.mount)
            self.decided.append(why)
        self._in_g = force is not None and math.hypot(*force) < IN_G_BELOW
        if contents.imu:
            self.decided.append(f"acceleration in {'g' if self._in_g else 'm/s²'}")
        if self._timing.guessed and (contents.imu or contents.odometry) and not contents.registered:
            log.warning(
                "%s has neither point times nor its empty rays, so a point's time may be 50 ms off: 1 m at "
                "20 m while the observer turns at 1 rad/s. Record the driver's own /livox/lidar",
                path,
            )

    def progress(self) -> float:
        return self._progress

    def batches(self) -> Iterator[Datagrams]:
        packer, pauses = Packer(self._timing.period_ns, self._timing.least_loss_ns), Pauses(self._path)
        inertial = Follower(imu_pauses_undone(self._contents.imu() if self._contents.imu else ()), 6)
        for rays in chain(map(self._placement.undo, self._rays(self._clouds, pauses)), [None]):
            self._progress = rays.progress if rays else 1.0
            if len(batch := packer.pack(rays) if rays else packer.finish()):
                yield self._with_imu(batch, inertial, packer.lead_ns)
        pauses.report()
        if self._wiped:
            log.warning(
                "%s is damaged; clouds that are partly wiped, and left out: %d", self._path, self._wiped
            )
        if self._contents.imu and not inertial.taken:
            log.warning("%s: no IMU sample is stamped within the time of its points", self._path)

    def _rays(self, clouds: Iterable[Cloud], pauses: Pauses) -> Iterator[Rays]:
        rays = pauses.undone(self._timing.rays(clouds))
        if registered := self._contents.registered:
            return brought_back(rays, registered[1](), in_world=registered[0] == "world")
        return rays

    def _checked(self, clouds: Iterable[Cloud]) -> Iterator[Cloud]:
        usual = True  # zeros in every cloud since the first are padding
        for cloud in clouds:
            if not 0 <= cloud.stamp_ns < LATEST_NS:
                raise InputError(
                    f"{self._path}: a cloud is stamped {cloud.stamp_ns * 1e-9:.3f} s, which is out of range; "
                    f"stamp each with its Unix time"
                )
            if (wiped := is_wiped(cloud)) and not usual:
                self._wiped += 1
            else:
                yield cloud
                usual = wiped

    def _with_imu(self, batch: Datagrams, inertial: Follower, lead_ns: int) -> Datagrams:
        time_ns, values = inertial.until(int(batch.arrival_ns[0]), int(batch.arrival_ns[-1]))
        if not len(values):
            return batch
        with np.errstate(all="ignore"):  # nonsense is for the tracker to flag
            gyro, force = map(self._placement.undo_imu, (values[:, :3], values[:, 3:]))
            to_m_s2 = imu.GRAVITY_M_S2 if self._in_g else 1.0
            rows = imu.encode(np.asarray(gyro, float), np.asarray(force * to_m_s2, float), time_ns - lead_ns)
        return Datagrams.merged(batch, Datagrams.of_packets(rows, time_ns))


def _check_metres(path: Path, first: list[Cloud], contents: Contents) -> None:
    returns = np.concatenate([cloud.returns for cloud in first])
    if contents.registered or not len(returns):
        return
    if (range_m := np.median(np.linalg.norm(returns, axis=1))) > USUAL_RANGE_M:
        raise InputError(
            f"{path}: its points are typically {range_m:,.0f} m from the sensor, so they are in another unit "
            f"or a world frame; save them in metres, as the sensor saw them"
        )


def _usual_force(samples: Samples) -> Floats:
    forces = (values[3:] for _, values in islice(samples(), IMU_SAMPLES_JUDGED))
    sound = [force for force in forces if 0 < math.hypot(*force) < 1e6]
    return np.asarray(np.median(sound or [[0.0, 0.0, 0.0]], axis=0))


def _in_order(clouds: Iterator[Cloud]) -> Iterator[Cloud]:
    """A recorder with several threads may let one cloud overtake another."""
    given_ns, held = -1, next(clouds, None)
    for cloud in clouds:
        assert held
        overtaken = 0 <= given_ns < cloud.stamp_ns < held.stamp_ns
        earlier, held = (cloud, held) if overtaken else (held, cloud)
        given_ns = earlier.stamp_ns
        yield earlier
    if held:
        yield held


def _first(clouds: Iterator[Cloud]) -> list[Cloud]:
    first, rays, returns = [], 0, 0
    for cloud in clouds:
        first.append(cloud)
        rays, returns = rays + len(cloud.xyz), returns + int(hits(cloud.xyz).sum())
        enough = len(first) >= ENOUGH_CLOUDS and returns >= ENOUGH_RETURNS
        if enough or len(first) >= MOST_CLOUDS or (rays >= MOST_RAYS and len(first) > 4):
            break
    return first


def _drained(clouds: list[Cloud]) -> Iterator[Cloud]:
    """So that their memory is freed."""
    while clouds:
        yield clouds.pop(0)
