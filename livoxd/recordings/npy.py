"""A folder of .npy frames, each named by the time at which it starts."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from livoxd.datagrams import Datagrams
from livoxd.errors import InputError, reason
from livoxd.recordings.clouds import MAX_POINTS, Packer
from livoxd.text.tables import nanoseconds, plain_number
from tracker.data import Floats

log = logging.getLogger(__name__)


class Frames:
    def __init__(self, folder: Path) -> None:
        self._folder, self._done = folder, 0
        files = [
            path
            for path in folder.iterdir()
            if path.suffix.lower() == ".npy" and not path.name.startswith(".")
        ]
        if not files:
            raise InputError(
                f"{folder} holds neither .npy frames nor a ROS 2 bag; name the folder that does, or a file"
            )
        if stranger := next((path for path in files if plain_number(path.stem) is None), None):
            raise InputError(f"{stranger} is not named by a time; name each frame like 1700000000.125.npy")
        stamps = nanoseconds([path.stem for path in files], None, folder).tolist()
        self._frames = sorted(zip(stamps, files, strict=True))
        if len(stamps) > 1 and np.median(np.diff(sorted(stamps))) >= 10**9:
            raise InputError(
                f"{folder}: its frames are numbered, or a second or more apart; name each by its "
                f"time, like 1700000000.125.npy"
            )

    def progress(self) -> float:
        return self._done / len(self._frames)

    def batches(self) -> Iterator[Datagrams]:
        packer = Packer(self._folder)
        for stamp_ns, path in self._frames:
            self._done += 1
            last = self._done == len(self._frames)
            try:
                xyz = _load(path)
            except (ValueError, OSError, EOFError) as error:
                if last and self._done > 1 and "object" not in str(error):
                    log.warning("%s is cut off or damaged, and is left out", path)
                    return
                raise InputError(
                    f"cannot use {path}: {reason(error)}; save each frame as numbers shaped (n, 3)"
                ) from error
            yield packer.pack(xyz, stamp_ns, None, None if last else self._frames[self._done][0])


def _load(path: Path) -> Floats:
    # Never a pickle, and nothing is read before the checks.
    array: np.ndarray = np.lib.format.open_memmap(path, "r")
    if len(array.shape) and len(array) > MAX_POINTS:
        raise ValueError(f"it has {len(array):,} points, and the limit is {MAX_POINTS:,}")
    if {"x", "y", "z"} <= set(array.dtype.names or ()):
        array = np.column_stack([array[axis].ravel() for axis in "xyz"])
    if array.dtype.kind not in "fiu" or (array.size and (array.ndim != 2 or array.shape[1] < 3)):
        raise ValueError(f"it holds {array.dtype} shaped {array.shape}")
    return np.array(array[:, :3], float) if array.size else np.empty((0, 3))
