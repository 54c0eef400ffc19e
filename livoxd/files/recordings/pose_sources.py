"""Where a recording's poses come from: nowhere, a pose file, or odometry that was recorded with it."""

import logging
import math
from collections.abc import Iterable
from pathlib import Path

from livoxd.common.errors import InputError
from livoxd.files.poses import read_delays, read_poses
from livoxd.files.recordings.clouds.cloud import Sample
from livoxd.files.recordings.clouds.follower import Follower
from livoxd.files.recordings.odometry import Odometry, judge, sound_poses
from livoxd.pipeline.pose_world import PoseWorld, live_world
from livoxd.pipeline.poses import PoseLog, PoseQueue, body_poses
from livoxd.settings.models import Settings

log = logging.getLogger(__name__)

UNCOVERED_NS = 10**9  # of the recording, at either end, that poses may miss without a warning
KEPT_NS = 2 * 10**9  # longer than a pose waits for its frame
MARGIN_NS = 50_000_000  # by which the end of a frame may differ from the arrival of its last packet


class PoseSource:
    def __init__(self) -> None:
        self.queue = PoseQueue()
        self.world = PoseWorld()
        self.due_s = math.inf  # from when a frame with no pose warns of it
        self.decided = ""

    def follow(self, start_ns: int, end_ns: int) -> None:
        """Called before each batch is given out."""

    def finish(self) -> None:
        """Called after the last."""


class PoseFile(PoseSource):
    def __init__(self, path: Path, recording: Path) -> None:
        super().__init__()
        self._path, self._recording, self._log = path, recording, read_poses(path)
        self.queue.delays = read_delays(path)
        self._start_ns: int | None = None
        self._end_ns, self.due_s = 0, UNCOVERED_NS * 1e-9

    def interpret(self, settings: Settings, imu: Iterable[Sample]) -> None:
        """Before the first batch. The poses are the body's, unless the settings say otherwise."""
        poses = self._log
        if settings.pose.frame == "sensor" and settings.pose.endpoint:  # a recorded run: do as it did
            poses, self.world = body_poses(sound_poses(*poses), settings.mount), live_world(settings)
        elif settings.pose.frame == "sensor":
            rows = ((int(time_ns), values.tolist()) for time_ns, values in zip(*poses, strict=True))
            reading = judge(Odometry("", lambda: rows, "sensor"), imu, settings.mount, "sensor")
            self.decided = f"the pose is {reading}"
            poses, self.world = reading.for_tracker(poses), PoseWorld(reading.level)
        self.queue.extend(poses)

    def follow(self, start_ns: int, end_ns: int) -> None:
        if self._start_ns is None:
            self._start_ns = start_ns
            self._check_overlap(start_ns, None)
        self._end_ns = end_ns

    def finish(self) -> None:
        self._check_overlap(self._start_ns or 0, self._end_ns)

    def _check_overlap(self, start_ns: int, end_ns: int | None) -> None:
        """Before the end is known, only a pose file that is plainly on another clock is refused."""
        first_ns, last_ns = self._log.time_ns.min(), self._log.time_ns.max()
        spans = (
            f"{self._path} runs from {first_ns * 1e-9:.3f} to {last_ns * 1e-9:.3f} s, and "
            f"{self._recording} from {start_ns * 1e-9:.3f}"
        )
        spans += f" to {end_ns * 1e-9:.3f} s" if end_ns else " s"
        if last_ns < start_ns or first_ns > (end_ns or start_ns + 86_400 * 10**9):
            raise InputError(f"{spans}: they do not overlap; put the poses on the recording's clock")
        if end_ns and (first_ns > start_ns + UNCOVERED_NS or last_ns < end_ns - UNCOVERED_NS):
            log.warning("%s; the rest was tracked with no pose", spans)


class RecordedOdometry(PoseSource):
    def __init__(self, odometry: Odometry, settings: Settings, imu: Iterable[Sample]) -> None:
        super().__init__()
        self._name, self._reading = odometry.name, judge(odometry, imu, settings.mount, settings.pose.frame)
        self._follower, self._start_ns = Follower(odometry.poses(), 7), 0
        self.world, self._used = PoseWorld(self._reading.level), False
        self.decided = f"the pose in {odometry.name} is {self._reading}"

    def follow(self, start_ns: int, end_ns: int) -> None:
        self.queue.forget_before(min(self._start_ns, start_ns) - KEPT_NS)  # the emulator takes none of them
        poses, self._start_ns = PoseLog(*self._follower.until(start_ns, end_ns + MARGIN_NS)), start_ns
        if len(poses.values):
            self.queue.extend(self._reading.for_tracker(poses))
            self._used |= bool(poses.time_ns[-1] > start_ns - UNCOVERED_NS)

    def finish(self) -> None:
        if not self._used:
            log.warning(
                "no pose of %s is stamped within the time of the points, so none was used", self._name
            )
