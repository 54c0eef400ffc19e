"""A folder of frames, each named by the time at which it starts."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from tokenize import TokenError

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError, reason
from livoxd.files.recordings.clouds import kitti, npy, pcd, ply
from livoxd.files.recordings.clouds.cloud import Cloud, Sample, with_empty_rays_marked
from livoxd.files.recordings.clouds.scan import share_out_of_view
from livoxd.files.recordings.clouds.source import Contents
from livoxd.files.recordings.odometry import Odometry, sound_poses
from livoxd.files.tables import nanoseconds, plain_number
from livoxd.settings.models import Settings

log = logging.getLogger(__name__)

SUFFIXES = (".npy", ".pcd", ".ply", ".bin")  # of several kinds in a folder, the first is read
MAX_FILES = 1_000_000
VIEWPOINTS_TRIED = 12
FIRST_FRAMES_TRIED, MOST_WARNINGS = 20, 5
LARGEST_COUNT = 10**7  # larger numbers are times, unless they go up by one
SLOW_NS = 10**9  # from one frame to the next
_DAMAGE = (ValueError, OSError, EOFError, SyntaxError, TokenError, OverflowError)
_STAMP_IN_NAME = re.compile(r"(?:.*\D)?(\d{10})[_-](\d{1,9})\D*", re.ASCII)  # a ROS stamp's two numbers
_TIME_IN_NAME = re.compile(r"(?:.*[^\d.])??(\d+(?:\.\d+)?)\D*", re.ASCII)
_Frames = list[tuple[int, Path]]


def frame_files(folder: Path) -> list[Path]:
    listed = (path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.name[0] != ".")
    files = list(islice(listed, MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise InputError(f"{folder} has more frames than the limit of {MAX_FILES:,}; split it")
    return files


def read_folder(folder: Path, files: list[Path], settings: Settings) -> Contents:
    suffixes = sorted({path.suffix.lower() for path in files}, key=SUFFIXES.index)
    suffix, decided = suffixes[0], []
    if len(suffixes) > 1:
        files = [path for path in files if path.suffix.lower() == suffix]
        decided.append(f"the {suffix} files, and not the {' or '.join(suffixes[1:])} files beside them")
    frames, period_ns = _timed(folder, files, settings.bag.cloud_rate_hz)
    if period_ns:
        decided.append(f"frames timed by their names, and each lasting {period_ns * 1e-9:.3g} s")
    if suffix == ".bin":
        layout = kitti.layout_of(folder, [path for _, path in frames])
        decided.append(str(layout))
        clouds = _clouds(frames, layout.read_cloud, kitti.ADVICE)
    else:
        reader = {".npy": npy, ".pcd": pcd, ".ply": ply}[suffix]
        clouds = _clouds(frames, reader.read_cloud, reader.ADVICE)
    contents = Contents(clouds, period_ns=period_ns, decided=decided)
    if suffix != ".pcd" or (in_world := _in_world(frames)) is None:
        return contents
    odometry = Odometry("VIEWPOINT", lambda: _viewpoints(frames), "sensor")
    if not in_world:
        return replace(contents, odometry=odometry)
    decided.append("clouds in a world frame, brought back by each file's VIEWPOINT")
    return replace(contents, odometry=odometry, registered=("world", odometry.poses))


def _timed(folder: Path, files: list[Path], rate_hz: float | None) -> tuple[_Frames, int | None]:
    """Also how long each frame lasts, where only the rate can say."""
    texts, period_ns = _numbers_in(files), None
    whole = all(text.isdecimal() for text in texts)
    small = whole and max(map(int, texts)) < LARGEST_COUNT
    counted = small and len(texts) > 1
    if rate_hz and (small or (whole and _go_up_by_one(texts))):
        stamps = [round(int(text) * 1e9 / rate_hz) for text in texts]
    else:
        stamps = [] if counted else _evenest(folder, texts)
        slow = len(stamps) > 1 and np.median(np.diff(sorted(stamps))) >= SLOW_NS
        if (counted or slow) and not rate_hz:
            raise InputError(
                f"{folder}: its frames are numbered, or a second or more apart; give their rate with --set "
                f"bag.cloud_rate_hz=10, or name each by its time, like 1700000000.125{files[0].suffix}"
            )
        period_ns = round(1e9 / rate_hz) if slow and rate_hz else None
    frames = sorted(zip(stamps, files, strict=True))
    for (stamp_ns, path), (next_ns, twin) in pairwise(frames):
        if stamp_ns == next_ns:
            raise InputError(
                f"{path} and {twin.name} are named by the same time; keep one sensor's frames in a folder, "
                f"each named like 1700000000.125{path.suffix}"
            )
    return frames, period_ns


def _go_up_by_one(texts: list[str]) -> bool:
    return any(later - earlier == 1 for earlier, later in pairwise(sorted(map(int, texts))))


def _numbers_in(files: list[Path]) -> list[str]:
    """Of a name like run_1700000000_0042, the first number may be only the start of the recording."""
    texts = [_number_in(path) for path in files]
    if all(stamps := [_STAMP_IN_NAME.fullmatch(path.stem) for path in files]):
        seconds, rests = zip(*(stamp.groups() for stamp in stamps if stamp), strict=True)
        if len(set(seconds)) == 1 and _go_up_by_one(list(rests)):
            return list(rests)
    return texts


def _evenest(folder: Path, texts: list[str]) -> list[int]:
    """A script that joins a ROS stamp's two numbers with a dot drops the second one's leading zeros."""
    stamps = nanoseconds(texts, None, folder)
    parts = [text.partition(".") for text in texts]
    digits = max(len(fraction) for *_, fraction in parts)
    if len(texts) > 2 and digits in (3, 6, 9) and all(fraction.isdecimal() for *_, fraction in parts):
        padded = [f"{whole}.{fraction.zfill(digits)}" for whole, _, fraction in parts]
        other = nanoseconds(padded, None, folder)
        stamps = min(stamps, other, key=lambda reading: np.diff(np.sort(reading)).std())
    return list(stamps.tolist())


def _number_in(path: Path) -> str:
    if path.stem[:1].isdigit() and (number := plain_number(path.stem)):
        return number
    if match := _STAMP_IN_NAME.fullmatch(path.stem):
        return f"{match[1]}.{match[2]}"
    if not (match := _TIME_IN_NAME.fullmatch(path.stem)):
        raise InputError(f"{path} is not named by a time; name each frame like 1700000000.125{path.suffix}")
    return match[1]


def _clouds(frames: _Frames, read: Callable[[Path, int], Cloud], advice: str) -> Iterator[Cloud]:
    """A frame that cannot be read is left out, unless none of the first can."""
    unsaid: list[tuple[Path, str]] = []
    lost = 0
    for done, (stamp_ns, path) in enumerate(frames, 1):
        cloud = None
        try:
            cloud = replace(read(path, stamp_ns), progress=done / len(frames))
        except _DAMAGE as error:
            lost += 1
            unsaid.append((path, reason(error)))
            if lost == done == min(len(frames), FIRST_FRAMES_TRIED) or "object" in str(error):
                path, why = unsaid[0] if lost == done else unsaid[-1]
                raise InputError(f"cannot use {path}: {why}; {advice}") from error
        if lost < done:
            for number, (path, why) in enumerate(unsaid, 1 + lost - len(unsaid)):
                if number <= MOST_WARNINGS:
                    log.warning("%s is cut off or damaged, and is left out: %s", path, why)
            unsaid = []
        if cloud:
            yield cloud
    if lost > MOST_WARNINGS:
        log.warning("%d of the %d frames in %s are left out", lost, len(frames), frames[0][1].parent)


def _viewpoints(frames: _Frames) -> Iterator[Sample]:
    for stamp_ns, path in frames:
        with suppress(*_DAMAGE):  # it is reported when its points are read
            yield stamp_ns, pcd.read_viewpoint(path)


def _in_world(frames: _Frames) -> bool | None:
    """None if the files have no VIEWPOINT. Some writers put the pose there, but leave the points as seen."""
    shares = []
    for stamp_ns, path in frames[:: len(frames) // VIEWPOINTS_TRIED + 1]:
        with suppress(*_DAMAGE):
            pose = pcd.read_viewpoint(path)
            if pose != pcd.NO_VIEWPOINT and len(sound_poses(np.zeros(1, np.int64), np.array([pose])).values):
                returns = with_empty_rays_marked(pcd.read_cloud(path, stamp_ns)).returns
                seen = Rotation.from_quat(pose[3:]).apply(returns - pose[:3], inverse=True)
                shares.append(share_out_of_view(returns) - share_out_of_view(seen))
    return bool(np.mean(shares) >= 0) if shares else None
