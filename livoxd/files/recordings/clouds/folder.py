"""A folder of .npy or .pcd frames, each named by the time at which it starts."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from tokenize import TokenError

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError, reason
from livoxd.files.recordings.clouds import npy, pcd
from livoxd.files.recordings.clouds.cloud import Cloud, Sample, with_empty_rays_marked
from livoxd.files.recordings.clouds.scan import share_out_of_view
from livoxd.files.recordings.clouds.source import Contents
from livoxd.files.recordings.odometry import Odometry, sound_poses
from livoxd.files.tables import nanoseconds, plain_number
from livoxd.settings.models import Settings

log = logging.getLogger(__name__)

SUFFIXES = (".npy", ".pcd")
MAX_FILES = 1_000_000
VIEWPOINTS_TRIED = 12
_DAMAGE = (ValueError, OSError, EOFError, SyntaxError, TokenError, OverflowError)
_TIME_IN_NAME = re.compile(r"(?:.*[^\d.])??(?:(\d{10})[_-](\d{1,9})|(\d+(?:\.\d+)?))\D*", re.ASCII)
_Frames = list[tuple[int, Path]]


def frame_files(folder: Path) -> list[Path]:
    listed = (path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.name[0] != ".")
    files = list(islice(listed, MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise InputError(f"{folder} has more frames than the limit of {MAX_FILES:,}; split it")
    return files


def read_folder(folder: Path, files: list[Path], settings: Settings) -> Contents:
    suffixes = {path.suffix.lower() for path in files}
    decided = []
    if len(suffixes) > 1:
        files = [path for path in files if path.suffix.lower() == ".npy"]
        decided.append("the .npy files, and not the .pcd files beside them")
    frames = _timed(folder, files, settings.bag.cloud_rate_hz)
    contents = Contents(_clouds(frames), decided=decided)
    if suffixes != {".pcd"} or (in_world := _in_world(frames)) is None:
        return contents
    odometry = Odometry("VIEWPOINT", lambda: _viewpoints(frames), "sensor")
    if not in_world:
        return replace(contents, odometry=odometry)
    decided.append("clouds in a world frame, brought back by each file's VIEWPOINT")
    return replace(contents, odometry=odometry, registered=("world", odometry.poses))


def _timed(folder: Path, files: list[Path], rate_hz: float | None) -> _Frames:
    texts = [_number_in(path) for path in files]
    if rate_hz and all(text.isdecimal() for text in texts):
        stamps = [round(int(text) * 1e9 / rate_hz) for text in texts]
    else:
        counted = len(texts) > 1 and all(text.isdecimal() and len(text) < 8 for text in texts)
        stamps = [] if counted else _evenest(folder, texts)
        if counted or (len(stamps) > 1 and np.median(np.diff(sorted(stamps))) >= 10**9):
            raise InputError(
                f"{folder}: its frames are numbered, or a second or more apart; give their rate with --set "
                f"bag.cloud_rate_hz=10, or name each by its time, like 1700000000.125{files[0].suffix}"
            )
    frames = sorted(zip(stamps, files, strict=True))
    for (stamp_ns, path), (next_ns, twin) in pairwise(frames):
        if stamp_ns == next_ns:
            raise InputError(
                f"{path} and {twin.name} are named by the same time; keep one sensor's frames in a folder, "
                f"each named like 1700000000.125{path.suffix}"
            )
    return frames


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
    if not (match := _TIME_IN_NAME.fullmatch(path.stem)):
        raise InputError(f"{path} is not named by a time; name each frame like 1700000000.125{path.suffix}")
    return match[3] or f"{match[1]}.{match[2]}"


def _clouds(frames: _Frames) -> Iterator[Cloud]:
    for done, (stamp_ns, path) in enumerate(frames, 1):
        reader = pcd if path.suffix.lower() == ".pcd" else npy
        try:
            cloud = reader.read_cloud(path, stamp_ns)
        except _DAMAGE as error:
            if 1 < done == len(frames) and "object" not in str(error):
                log.warning("%s is cut off or damaged, and is left out: %s", path, reason(error))
                return
            raise InputError(f"cannot use {path}: {reason(error)}; {reader.ADVICE}") from error
        yield replace(cloud, progress=done / len(frames))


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
