"""Points as rows of named fields, in text or binary. PCD and PLY differ only in their headers."""

import io
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_HEADER_BYTES, MAX_DATA_BYTES = 1 << 16, 1 << 26
Columns = dict[str, NDArray[Any]]


class Field(NamedTuple):
    name: str  # padding is named _, and may come several times
    dtype: np.dtype[Any]
    values: int

    @property
    def size(self) -> int:
        return self.dtype.itemsize * self.values


def check_bytes(size: int) -> None:
    if size > MAX_DATA_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_DATA_BYTES >> 20} MiB")


def from_text(data: bytes, fields: list[Field], count: int) -> Columns:
    # Times of 64 bits, and floats that have been printed with more digits than they claim, keep them all.
    layout = [
        (str(place), field.dtype if field.dtype.itemsize == 8 else "f8", (field.values,))
        for place, field in enumerate(fields)
    ]
    rows = np.loadtxt(io.BytesIO(data), layout, ndmin=1) if data.strip() else np.empty(0, layout)
    if len(rows) != count:
        raise ValueError(f"it has {len(rows):,} of its {count:,} points")
    return {field.name: rows[str(place)][:, 0] for place, field in enumerate(fields)}


def from_binary(data: bytes, fields: list[Field], count: int, by_field: bool = False) -> Columns:
    point_bytes, columns, at = sum(field.size for field in fields), {}, 0
    if len(data) < count * point_bytes:
        raise ValueError(f"it has {len(data) // point_bytes:,} of its {count:,} points")
    for field in fields:
        stride, start = (field.size, at * count) if by_field else (point_bytes, at)
        columns[field.name] = np.ndarray(count, field.dtype, data, start, (stride,))
        at += field.size
    return columns
