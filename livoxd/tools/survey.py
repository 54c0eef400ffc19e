"""From a recording with no aircraft in it, the `site` settings that silence its false tracks.

Another run has other noise, and may confirm what this one only suspected. So every lasting thing that the
tracker has dwelt on becomes a place, whether or not it was published.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.pipeline.replay import Replay
from livoxd.settings.models import Settings
from tracker.config import MAX_PLACES, MIN_LANDMARKS, Site
from tracker.data import Floats, Frame
from tracker.detect.detector import MARGIN_M
from tracker.detect.returns import cylinder_of, steadied, usable_returns
from tracker.ego.motion import Motion
from tracker.site import LANDMARK_M, site_to_local
from tracker.track.state import SHOWN, Tracks
from tracker.view.landmarks import VIEW_SINES

log = logging.getLogger(__name__)

SHORTEST_S = 4.0
POSED_SHARE = 0.8  # of the frames, for a survey in the pose's world
FIXED_M = 0.5  # a fixed sensor's axes stay this near to where they began, 10 m out
VOXEL_M = 0.25
SUSPECT_SWEEPS = 1.5  # with returns: a track with more has dwelt on its thing
LASTING_S = 3  # scenery gives returns in so many different seconds
INNER = 0.5  # of a place's radius: the rest is room for another run's noise and drift
LANDMARKS, LANDMARKS_APART_M, LANDMARK_HEIGHT_M = 60, 1.5, 0.7


class Gathering:
    """What a recording shows, in the axes of one `site.frame`."""

    def __init__(self) -> None:
        self.frames = 0
        self.seconds: dict[tuple[int, ...], int] = defaultdict(int)  # in which each voxel had returns
        self.suspects: list[Floats] = []  # rows: x, y, z, and whether it was published
        self.viewpoints: list[Floats] = []  # the sensor's position and its z axis
        self.up = np.array([0.0, 0, 1])
        self._second, self._voxels = 0, list[Floats]()

    def add(
        self, to_local: tuple[Floats, Floats], scenery: Floats, tracks: Tracks, motion: Motion, now: float
    ) -> None:
        turn, shift = to_local
        if int(now) != self._second:
            self.count_voxels()
        self.frames, self._second, self.up = self.frames + 1, int(now), turn[2]
        self._voxels.append(np.floor((scenery - shift) @ turn / VOXEL_M))
        self.viewpoints.append(np.array([motion.position - shift, motion.deskew.terms[0, :, 2]]) @ turn)
        tracks = tracks[(tracks["returns"] > 0) & (tracks["sweeps"] > SUSPECT_SWEEPS)]
        published = (tracks["id"] > 0) & (tracks["confidence"] > SHOWN)
        self.suspects.append(np.column_stack([(tracks["position"] - shift) @ turn, published]))

    def count_voxels(self) -> None:
        voxels, self._voxels = np.concatenate([np.empty((0, 3)), *self._voxels]).astype(np.int64), []
        keys = voxels @ [1 << 42, 1 << 21, 1]  # sorting whole rows is far slower
        for voxel in voxels[np.unique(keys, return_index=True)[1]].tolist():
            self.seconds[tuple(voxel)] += 1


def survey(replay: Replay, batches: Iterable[Datagrams], settings: Settings) -> Site:
    """The replay must run the default tracker, with no places of its own."""
    frame, gathering = _gathered(replay, batches, settings)
    gathering.count_voxels()
    seconds = np.array(list(gathering.seconds.values()))
    voxels = (np.reshape(list(gathering.seconds), (-1, 3)) + 0.5) * VOXEL_M
    radius_m = settings.site.radius_m
    places = _places(np.concatenate(gathering.suspects), voxels[seconds >= LASTING_S], radius_m)
    if not places:
        return Site(frame=frame, radius_m=radius_m)  # type: ignore[arg-type]
    landmarks = _landmarks(voxels, seconds, gathering)
    if len(landmarks) < MIN_LANDMARKS:
        raise InputError(
            f"only {len(landmarks)} things stand within {LANDMARK_M:g} m, and {MIN_LANDMARKS} are needed to "
            "tell later whether the sensor has moved; narrow the `roi` settings instead"
        )
    rounded = {"places": np.round(places, 2).tolist(), "landmarks": np.round(landmarks, 2).tolist()}
    return Site.model_validate({"frame": frame, "radius_m": radius_m} | rounded)


def as_toml(site: Site) -> str:
    lines = ["# No track starts in these places, while the landmarks are found.", "[site]"]
    lines += [f'frame = "{site.frame}"', f"radius_m = {site.radius_m}"]
    for name, points in ("places", site.places), ("landmarks", site.landmarks):
        lines += [f"{name} = [", *(f"    {list(point)}," for point in points), "]"]
    return "\n".join(lines)


def _gathered(replay: Replay, batches: Iterable[Datagrams], settings: Settings) -> tuple[str, Gathering]:
    tracker, posed, fixed = replay.tracker.default, Gathering(), Gathering()
    assert tracker
    frames, first_axes, moved_m = 0, None, 0.0
    for message in replay.messages(batches):
        if message["status"] == "no_data" or not (replay.sweep and (motion := tracker.motion)):
            continue
        frames, frame = frames + 1, replay.sweep.frame
        sensor, world = site_to_local("sensor", motion), site_to_local("pose", motion)
        assert sensor
        axes = 10 * sensor[0].T + sensor[1]
        first_axes = axes if first_axes is None else first_axes
        moved_m = max(moved_m, float(np.linalg.norm(axes - first_axes, axis=1).max()))
        if world or moved_m < FIXED_M:
            scenery = _in_local_frame(frame, motion, settings)
            (posed if world else fixed).add(world or sensor, scenery, tracker.tracks, motion, frame.time)

    if (length_s := frames / settings.frame.rate_hz) < SHORTEST_S:
        raise InputError(
            f"the recording holds {length_s:.1f} s; a survey needs {SHORTEST_S:g}, and is best with 60"
        )
    if posed.frames >= POSED_SHARE * frames or (posed.frames > fixed.frames and moved_m < FIXED_M):
        return "pose", posed
    if moved_m < FIXED_M:
        return "sensor", fixed
    raise InputError(
        f"the sensor moves, and only {posed.frames} of {frames} frames have a usable pose; "
        "fix the sensor in place, or give its poses with --pose"
    )


def _in_local_frame(frame: Frame, motion: Motion, settings: Settings) -> Floats:
    offsets = steadied(usable_returns(frame, settings.roi), motion).points
    radius_m, floor_m, ceiling_m = cylinder_of(settings.roi, MARGIN_M)
    x, y, z = offsets.T
    return np.asarray(
        offsets[(np.hypot(x, y) < radius_m) & (z > floor_m) & (z < ceiling_m)] + motion.position
    )


def _places(suspects: Floats, scenery: Floats, radius_m: float) -> list[Floats]:
    """Those of published tracks come first. A track that stays at nothing lasting gets none."""
    suspects = suspects[(-suspects[:, 3]).argsort(kind="stable")]
    lasting = KDTree(scenery).query(suspects[:, :3])[0] < 2 * VOXEL_M
    if passing := np.count_nonzero(suspects[~lasting, 3]):
        log.warning(
            "%d sightings were of things that passed, such as birds or aircraft; they get no place",
            passing,
        )
    positions = suspects[lasting, :3]
    tree, covered, places = KDTree(positions), np.zeros(len(positions), bool), []
    for row, position in enumerate(positions):
        if not covered[row]:
            places.append(positions[tree.query_ball_point(position, INNER * radius_m)].mean(axis=0))
            covered[tree.query_ball_point(places[-1], INNER * radius_m)] = True
    if len(places) > MAX_PLACES:
        log.warning("only the first %d of %d places fit in the settings", MAX_PLACES, len(places))
    return places[:MAX_PLACES]


def _landmarks(voxels: Floats, seconds: Floats, gathering: Gathering) -> list[Floats]:
    """The loneliest lasting things, since a wall or the ground looks the same after a move along it."""
    neighbours = KDTree(voxels[seconds >= LASTING_S])
    heights_m = voxels @ gathering.up
    raised = heights_m > np.percentile(heights_m[seconds >= LASTING_S], 2) + LANDMARK_HEIGHT_M
    viewpoints = gathering.viewpoints[:: math.ceil(len(gathering.viewpoints) / 40)]
    in_view = sum(_in_view(voxels, *viewpoint) for viewpoint in viewpoints) / len(viewpoints)
    steady = seconds >= np.maximum(0.6 * in_view * seconds.max(), LASTING_S)
    candidates = voxels[raised & steady & (in_view > 0.25)]
    company = neighbours.query_ball_point(candidates, LANDMARKS_APART_M, return_length=True)
    candidates, landmarks = candidates[company.argsort(kind="stable")], list[Floats]()
    while len(candidates) and len(landmarks) < LANDMARKS:
        landmarks.append(candidates[0])
        candidates = candidates[np.linalg.norm(candidates - candidates[0], axis=1) > LANDMARKS_APART_M]
    return landmarks


def _in_view(points: Floats, sensor: Floats, axis: Floats) -> Floats:
    ranges_m = np.linalg.norm(points - sensor, axis=1)
    sines = (points - sensor) @ axis / (ranges_m + 1e-9)
    return np.asarray((ranges_m < LANDMARK_M) & (VIEW_SINES[0] < sines) & (sines < VIEW_SINES[1]), float)
