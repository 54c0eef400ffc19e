"""One frame as a .npy file."""

from pathlib import Path

import numpy as np

from livoxd.files.recordings.clouds.cloud import Cloud, check_size

ADVICE = "save each frame as numbers shaped (n, 3)"


def read_cloud(path: Path, stamp_ns: int) -> Cloud:
    # Never a pickle, and nothing is read before the checks.
    array: np.ndarray = np.lib.format.open_memmap(path, "r")
    if names := array.dtype.names:
        check_size(array.size)
        numbers = (name for name in names if array.dtype[name].kind in "fiu")
        return Cloud.of_fields(stamp_ns, {name: np.asarray(array[name]).ravel() for name in numbers})
    if array.dtype.kind not in "fiu" or (array.size and (array.ndim != 2 or array.shape[1] < 3)):
        raise ValueError(f"it holds {array.dtype} shaped {array.shape}")
    check_size(len(array) if array.size else 0)
    return Cloud(stamp_ns, np.array(array[:, :3], float) if array.size else np.empty((0, 3)))
