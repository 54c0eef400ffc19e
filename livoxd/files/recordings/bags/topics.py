"""Which of a bag's topics to read."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from livoxd.common.errors import InputError
from livoxd.files.recordings.bags.messages import CLOUD_TYPES, IMU_TYPES, POSE_TYPES, Decoder
from livoxd.files.recordings.bags.records import Record
from livoxd.files.recordings.bags.storage import Storage

OFF = "off"
MAX_CANDIDATES = 64  # of one type; each costs a search through the bag
WORLD_FRAME = re.compile(r"(.*[/_])?(camera_init|map|odom|world|earth)")
_DESKEWED = re.compile(r"registered|deskew|undistort", re.IGNORECASE)
_MAP = re.compile(r"(?<!mapping)/[^/]*(map|effect|surround)[^/]*$", re.IGNORECASE)


class Topic(NamedTuple):
    name: str
    kind: str
    first: Record
    stamp_ns: int  # of its first message
    frame: str

    @property
    def deskewed(self) -> bool:
        return bool(_DESKEWED.search(self.name))


class Topics:
    def __init__(self, path: Path, storage: Storage, decoder: Decoder) -> None:
        self._path, self._storage, self._decoder = path, storage, decoder
        self._poses = self._of(POSE_TYPES)

    def in_world(self, points: Topic) -> bool:
        worlds = {pose.frame for pose in self._poses if pose.frame and pose.kind.endswith("Odometry")}
        return bool(WORLD_FRAME.fullmatch(points.frame)) or points.frame in worlds - {"livox_frame"}

    def points(self, wanted: str | None) -> Topic:
        """The rawest."""

        def rank(topic: Topic) -> tuple[bool, ...]:
            worked_on = bool(_MAP.search(topic.name)), self.in_world(topic), topic.deskewed
            foreign = not self._decoder.has_livox_fields(topic.first.data, topic.kind)
            return *worked_on, foreign, not topic.kind.endswith("CustomMsg")

        if not (topic := self._choose("points", CLOUD_TYPES, self._of(CLOUD_TYPES), wanted, rank)):
            raise InputError(
                f"{self._path} has no CustomMsg or PointCloud2 topic with messages, only "
                f"{_listing(list(self._storage.types)) or 'nothing'}; record the driver's /livox/lidar"
            )
        return topic

    def imu(self, wanted: str | None, points: Topic) -> Topic | None:
        """The Livox driver names it like the points."""
        twin = points.name.replace("lidar", "imu")
        return self._choose(
            "imu",
            IMU_TYPES,
            self._of(IMU_TYPES),
            wanted,
            lambda topic: (topic.name != twin, "livox" not in topic.name),
        )

    def pose(self, wanted: str | None, points: Topic) -> Topic | None:
        # A PoseStamped is as often a goal.
        poses = [topic for topic in self._poses if wanted or topic.kind.endswith("Odometry")]
        return self._choose("pose", POSE_TYPES, poses, wanted, lambda topic: topic.frame != points.frame)

    def _of(self, kinds: Sequence[str]) -> list[Topic]:
        """Those with a message."""
        listed = {
            name: kind for name, kind in self._storage.types.items() if kind.rpartition("/")[2] in kinds
        }
        if len(listed) > MAX_CANDIDATES:
            raise InputError(
                f"{self._path} has more {kinds[0]} topics than the limit of {MAX_CANDIDATES}; "
                f"filter it down to the sensor's"
            )
        firsts = {name: next(self._storage.records(name), None) for name in listed}
        return [
            Topic(name, listed[name], first, *self._decoder.header(first.data)[:2])
            for name, first in firsts.items()
            if first
        ]

    def _choose(
        self,
        use: str,
        kinds: Sequence[str],
        topics: list[Topic],
        wanted: str | None,
        rank: Callable[[Topic], Any],
    ) -> Topic | None:
        if wanted == OFF or not (topics or wanted):
            return None
        if wanted:
            if named := [topic for topic in topics if topic.name.lstrip("/") == wanted.lstrip("/")]:
                return named[0]
            raise InputError(
                f"{self._path} has no {' or '.join(kinds)} topic /{wanted.lstrip('/')}, only "
                f"{_listing([topic.name for topic in topics]) or 'none'}; correct bag.{use}_topic"
            )
        ranks = [rank(topic) for topic in topics]
        best = [topic for topic, place in zip(topics, ranks, strict=True) if place == min(ranks)]
        if len(best) > 1:
            raise InputError(
                f"{self._path} has several {use} topics: {_listing([topic.name for topic in best])}; choose "
                f"with --set bag.{use}_topic=..."
            )
        return best[0]


def _listing(names: list[str]) -> str:
    return ", ".join(name[:100] for name in names[:20]) + ", ..." * (len(names) > 20)
