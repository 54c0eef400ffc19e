"""The mount, from the chain of fixed transforms between the body's frame and the sensor's."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.errors import reason
from livoxd.files.recordings.bags.messages import TRANSFORM_TYPES, Decoder, Link
from livoxd.files.recordings.bags.storage import Storage
from livoxd.files.recordings.bags.topics import WORLD_FRAME
from livoxd.files.recordings.clouds.mounts import Stated, in_words, mount_of
from tracker.data import Floats

log = logging.getLogger(__name__)

MAX_FRAMES = 1000
REPEATS = 2  # of a transform on /tf, to show that it is fixed
FARTHEST_M = 100.0  # from the body; beyond this is a place in the world
_BODY_NAMES = "base_link", "base", "base_footprint", "body_link"  # the likeliest first
_LIDAR_NAME = re.compile(r"livox|mid_?360|lidar|laser", re.IGNORECASE)
_Tree = dict[str, Link]  # by child


def stated_mount(path: Path, storage: Storage, decoder: Decoder, sensor: str, body: str) -> Stated | None:
    """`sensor` is the frame of the points, and `body` that of the odometry, if it is the body's."""
    topics = [name for name, kind in storage.types.items() if kind.rpartition("/")[2] in TRANSFORM_TYPES]
    static = [name for name in topics if name.endswith("static")]
    tree = _fixed_links(storage, decoder, static, repeats=1)
    found, source = _mount(tree, sensor, body), static
    # ROS 1's older static_transform_publisher repeats its transform on /tf.
    if not (found and found[0] in (body, *_BODY_NAMES)) and (
        others := [n for n in topics if n not in static]
    ):
        tree = _fixed_links(storage, decoder, others, REPEATS) | tree
        if (wider := _mount(tree, sensor, body)) and not (found and found[0] == wider[0]):
            found, source = wider, topics
    if found:
        return Stated(mount_of(found[1]), f"{' and '.join(source)}, from {found[0]} to {sensor}")
    for frame in tree:
        if _LIDAR_NAME.search(frame) and frame != sensor and (other := _mount(tree, frame, body)):
            log.warning(
                "%s: no fixed transform leads to the points' frame, %r. One to %r gives the mount %s, "
                "which is not used unless you set it",
                *(path, sensor, frame, in_words(mount_of(other[1]))),
            )
            break
    return None


def _fixed_links(storage: Storage, decoder: Decoder, topics: list[str], repeats: int) -> _Tree:
    """The latest of each, which on a topic that repeats them must also be the first."""
    tree: _Tree = {}
    counts: dict[str, float] = {}
    for link in _links(storage, decoder, topics):
        if link.child in tree or len(tree) < MAX_FRAMES:
            moved = repeats > 1 and tree.get(link.child, link) != link
            counts[link.child] = -math.inf if moved else counts.get(link.child, 0) + 1
            tree[link.child] = link
    return {child: link for child, link in tree.items() if counts[child] >= repeats}


def _links(storage: Storage, decoder: Decoder, topics: list[str]) -> Iterator[Link]:
    for topic in topics:
        for record in storage.records(topic):
            try:
                links = decoder.links(record.data)
            except Exception as error:  # rosbags raises many kinds, and the points do not depend on this
                log.warning(
                    "%s cannot be read on, so it may hold a mount that is not used: %s", topic, reason(error)
                )
                break
            for link in links:
                if abs(math.hypot(*link.pose[3:]) - 1) < 0.1 and math.hypot(*link.pose[:3]) < FARTHEST_M:
                    yield link


def _mount(tree: _Tree, sensor: str, body: str) -> tuple[str, Floats] | None:
    """The body's frame, and the sensor's pose in that. The links may run either way."""
    chain, sensor_pose = _to_root(tree, sensor)
    frames = dict.fromkeys([*chain, *tree])
    joined = [frame for frame in frames if _to_root(tree, frame)[0][-1] == chain[-1]]
    named = (frame for name in _BODY_NAMES for frame in joined if frame.rpartition("/")[2] == name)
    topmost = (frame for frame in reversed(chain[1:]) if not WORLD_FRAME.fullmatch(frame))
    base = body if body in joined else next(named, None) or next(topmost, None)
    if not base or base == sensor:
        return None
    return base, np.linalg.inv(_to_root(tree, base)[1]) @ sensor_pose


def _to_root(tree: _Tree, frame: str) -> tuple[list[str], Floats]:
    """The frames from this one up, and its pose in the last of them."""
    chain, pose = [frame], np.eye(4)
    while (link := tree.get(chain[-1])) and link.parent not in chain:
        step = np.eye(4)
        step[:3, :3], step[:3, 3] = Rotation.from_quat(link.pose[3:]).as_matrix(), link.pose[:3]
        chain, pose = [*chain, link.parent], step @ pose
    return chain, pose
