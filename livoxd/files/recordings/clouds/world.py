"""Brings clouds that an odometry package has registered back into the frame of the sensor."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from livoxd.files.recordings.clouds.cloud import Rays, Sample, hits
from livoxd.files.recordings.clouds.follower import NEAR_NS, Follower
from livoxd.files.recordings.odometry import sound_poses
from tracker.data import Floats

REACH_NS = 150_000_000  # past the first or last pose, the observer is taken to stand still for this long
LONGEST_STEP_NS = 350_000_000  # between two poses
BLIND_M = 0.08  # no return is this near, so these were empty rays


def brought_back(clouds: Iterable[Rays], poses: Iterable[Sample], in_world: bool) -> Iterator[Rays]:
    """A cloud that is not in the world is in the frame of its last instant. One with no pose is left out.

    Each point goes back by the pose at its own time, which the tracker's deskewing then reverses.
    """
    follower, pose_ns = Follower(poses, 7), np.empty(0, np.int64)
    values: Floats = np.empty((0, 7))
    for rays in clouds:
        start_ns, end_ns = int(rays.time_ns.min()), int(rays.time_ns.max())
        new = sound_poses(*follower.until(start_ns, end_ns + LONGEST_STEP_NS))
        pose_ns, firsts = np.unique(np.concatenate([pose_ns, new.time_ns]), return_index=True)
        recent = (pose_ns > start_ns - NEAR_NS) & (pose_ns < end_ns + NEAR_NS)
        pose_ns, values = pose_ns[recent], np.concatenate([values, new.values])[firsts[recent]]
        if len(pose_ns) < 2 or max(np.abs(pose_ns - edge).min() for edge in (start_ns, end_ns)) > REACH_NS:
            continue
        kept = np.flatnonzero(hits(rays.xyz))
        known, wanted = pose_ns - start_ns, np.append(rays.time_ns[kept], end_ns) - start_ns
        turns = Slerp(known, Rotation.from_quat(values[:, 3:]))(wanted.clip(known[0], known[-1]))
        places = np.column_stack([np.interp(wanted, known, axis) for axis in values[:, :3].T])
        points = np.vstack([rays.xyz[kept], np.zeros(3)])
        seen = turns.apply(
            (points if in_world else turns[-1].apply(points) + places[-1]) - places, inverse=True
        )
        xyz = rays.xyz.copy()
        xyz[kept] = np.where(np.linalg.norm(seen, axis=1, keepdims=True) > BLIND_M, seen, np.nan)[:-1]
        yield rays._replace(xyz=xyz)
