"""One frame as a PCD file, the Point Cloud Library's format: text, binary or compressed."""

import io
import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lzf
import numpy as np
from numpy.typing import NDArray

from livoxd.files.recordings.clouds.cloud import Cloud, check_size

ADVICE = "save it again as PCD with the fields x, y and z"
MAGICS = (b"# .PCD", b"VERSION ", b"FIELDS ")
MAX_HEADER_BYTES, MAX_DATA_BYTES = 1 << 16, 1 << 26
NO_VIEWPOINT = [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
_TYPES = {f"{kind}{size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)}
_TYPES |= {"F4": "<f4", "F8": "<f8"}
_Columns = dict[str, NDArray[Any]]


class _Field(NamedTuple):
    name: str  # padding is named _, and may come several times
    dtype: np.dtype[Any]
    values: int

    @property
    def size(self) -> int:
        return self.dtype.itemsize * self.values


def read_cloud(path: Path, stamp_ns: int) -> Cloud:
    with path.open("rb") as file:
        header = _header(file)
        fields, encoding = _fields(header), " ".join(header["DATA"]).lower()
        count = (
            _number(header, "POINTS")
            if "POINTS" in header
            else _number(header, "WIDTH") * _number(header, "HEIGHT")
        )
        check_size(count)
        size = max(count, 1) * sum(field.size for field in fields)
        if max(size, path.stat().st_size) > MAX_DATA_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_DATA_BYTES >> 20} MiB")
        if encoding not in _READERS:
            raise ValueError(f"its DATA is {encoding[:40]!r}, not one of {', '.join(_READERS)}")
        if not count:
            return Cloud(stamp_ns, np.empty((0, 3)))
        return Cloud.of_fields(stamp_ns, _READERS[encoding](file.read(), fields, count))


def read_viewpoint(path: Path) -> list[float]:
    """The sensor's pose in the cloud's frame, as x, y, z, qx, qy, qz, qw."""
    with path.open("rb") as file:
        words = _header(file).get("VIEWPOINT")
    if not words:
        return NO_VIEWPOINT
    x, y, z, qw, qx, qy, qz = map(float, words)
    return [x, y, z, qx, qy, qz, qw]


def _header(file: BinaryIO) -> dict[str, list[str]]:
    header: dict[str, list[str]] = {}
    while "DATA" not in header:
        if not (line := file.readline(MAX_HEADER_BYTES)) or file.tell() > MAX_HEADER_BYTES:
            raise ValueError("it has no PCD header that ends in a DATA line")
        if words := line.decode("utf-8-sig", "replace").split():
            header[words[0].upper()] = words[1:]
    return header


def _number(header: dict[str, list[str]], key: str) -> int:
    if not (text := " ".join(header.get(key, ()))).isdecimal():
        raise ValueError(f"its {key} is {text[:40]!r}, and should be a whole number")
    return int(text)


def _fields(header: dict[str, list[str]]) -> list[_Field]:
    names, kinds, sizes = (header.get(key, []) for key in ("FIELDS", "TYPE", "SIZE"))
    counts = header.get("COUNT", ["1"] * len(names))
    types = [_TYPES.get(kind.upper() + size, "") for kind, size in zip(kinds, sizes, strict=False)]
    matching = len(names) == len(kinds) == len(sizes) == len(counts) > 0
    if not (matching and all(types) and all(count.isdecimal() and int(count) for count in counts)):
        raise ValueError("the FIELDS, SIZE, TYPE and COUNT in its header do not fit together")
    return list(map(_Field, names, map(np.dtype, types), map(int, counts)))


def _text(data: bytes, fields: list[_Field], count: int) -> _Columns:
    # Times of 64 bits, and floats that have been printed with more digits than they claim, keep them all.
    layout = [
        (str(place), field.dtype if field.dtype.itemsize == 8 else "f8", (field.values,))
        for place, field in enumerate(fields)
    ]
    rows = np.loadtxt(io.BytesIO(data), layout, ndmin=1) if data.strip() else np.empty(0, layout)
    if len(rows) != count:
        raise ValueError(f"it has {len(rows):,} of its {count:,} points")
    return {field.name: rows[str(place)][:, 0] for place, field in enumerate(fields)}


def _binary(data: bytes, fields: list[_Field], count: int, by_field: bool = False) -> _Columns:
    point_bytes, columns, at = sum(field.size for field in fields), {}, 0
    if len(data) < count * point_bytes:
        raise ValueError(f"it has {len(data) // point_bytes:,} of its {count:,} points")
    for field in fields:
        stride, start = (field.size, at * count) if by_field else (point_bytes, at)
        columns[field.name] = np.ndarray(count, field.dtype, data, start, (stride,))
        at += field.size
    return columns


def _compressed(data: bytes, fields: list[_Field], count: int) -> _Columns:
    """Two sizes, and then LZF of one field after the other."""
    packed, size = struct.unpack("<II", data[:8].ljust(8, b"\xff"))
    if len(data) < 8 + packed:
        raise ValueError("it ends within its compressed points")
    if size != count * sum(field.size for field in fields):
        fields = [field for field in fields if field.name != "_"]
    if not size or size != count * sum(field.size for field in fields):
        raise ValueError(f"its compressed points claim {size:,} bytes, which does not fit its header")
    return _binary(lzf.decompress(data[8 : 8 + packed], size) or b"", fields, count, by_field=True)


_READERS: dict[str, Any] = {"ascii": _text, "binary": _binary, "binary_compressed": _compressed}
