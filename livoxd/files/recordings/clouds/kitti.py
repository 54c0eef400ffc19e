"""Frames as .bin files, after KITTI's: floats with no header, each point beginning with x, y and z.

KITTI has four to a point, and other data sets have three to six. The points themselves show which.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from livoxd.common.errors import InputError
from livoxd.files.recordings.clouds.cloud import Cloud, check_size
from livoxd.files.recordings.clouds.fields import check_bytes

ADVICE = "save each point as x, y, z and intensity in float32"
WIDTHS = (4, 3, 5, 6)  # the likeliest first
FILES_TRIED, BYTES_TRIED = 12, 480_000
ROUGHER = 1.2  # than the smoothest reading, and a width is wrong
FARTHEST_M, STRAY_SHARE = 1e6, 0.02  # bytes of another type read as absurd numbers


class Layout(NamedTuple):
    dtype: np.dtype[Any]
    width: int

    def __str__(self) -> str:
        return f"{self.width} {self.dtype.name} to a point"

    def read_cloud(self, path: Path, stamp_ns: int) -> Cloud:
        check_bytes(size := path.stat().st_size)
        count, rest = divmod(size, self.width * self.dtype.itemsize)
        if rest:
            raise ValueError(f"its {size:,} bytes are no whole number of points, at {self}")
        check_size(count)
        rows = np.fromfile(path, self.dtype, count * self.width).reshape(count, self.width)
        return Cloud.of_fields(stamp_ns, dict(zip("xyz", rows.T, strict=False)))


def layout_of(folder: Path, files: Sequence[Path]) -> Layout:
    """At the right width, each value is like the one a point before it."""
    tried = files[:: len(files) // FILES_TRIED + 1]
    sizes = np.array([path.stat().st_size for path in tried])
    for dtype in np.dtype("<f4"), np.dtype("<f8"):
        values = [np.fromfile(path, dtype, BYTES_TRIED // dtype.itemsize) for path in tried]
        widths = [width for width in WIDTHS if np.mean(sizes % (width * dtype.itemsize) == 0) > 0.6]
        roughness = {width: _roughness(values, width) for width in widths if _are_metres(values, width)}
        for width in roughness:
            if roughness[width] <= ROUGHER * min(roughness.values()):
                return Layout(dtype, width)
    raise InputError(
        f"{folder}: its .bin files do not hold points of three to six floats in metres; {ADVICE}"
    )


def _rows(values: list[NDArray[Any]], width: int) -> NDArray[Any]:
    rows = np.concatenate([each[: len(each) // width * width] for each in values]).reshape(-1, width)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(rows.astype(float), posinf=0, neginf=0))


def _are_metres(values: list[NDArray[Any]], width: int) -> bool:
    sizes = np.abs(_rows(values, width)[:, :3])
    absurd = (sizes > FARTHEST_M) | (sizes < 1 / FARTHEST_M**2)
    return bool(np.count_nonzero(absurd & (sizes > 0)) <= STRAY_SHARE * np.count_nonzero(sizes))


def _roughness(values: list[NDArray[Any]], width: int) -> float:
    rows = np.arcsinh(_rows(values, width))  # or one column of large numbers would decide
    return float(np.abs(np.diff(rows, axis=0)).sum() / max(rows.size, 1))
