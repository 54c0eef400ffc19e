"""One frame as a PCD file, the Point Cloud Library's format: text, binary or compressed."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import lzf
import numpy as np

from livoxd.files.recordings.clouds.cloud import Cloud, check_size
from livoxd.files.recordings.clouds.fields import (
    MAX_HEADER_BYTES,
    Columns,
    Field,
    check_bytes,
    from_binary,
    from_text,
)

ADVICE = "save it again as PCD with the fields x, y and z"
MAGICS = (b"# .PCD", b"VERSION ", b"FIELDS ")
NO_VIEWPOINT = [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
_TYPES = {f"{kind}{size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)}
_TYPES |= {"F4": "<f4", "F8": "<f8"}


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
        check_bytes(max(size, path.stat().st_size))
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


def _fields(header: dict[str, list[str]]) -> list[Field]:
    names, kinds, sizes = (header.get(key, []) for key in ("FIELDS", "TYPE", "SIZE"))
    counts = header.get("COUNT", ["1"] * len(names))
    types = [_TYPES.get(kind.upper() + size, "") for kind, size in zip(kinds, sizes, strict=False)]
    matching = len(names) == len(kinds) == len(sizes) == len(counts) > 0
    if not (matching and all(types) and all(count.isdecimal() and int(count) for count in counts)):
        raise ValueError("the FIELDS, SIZE, TYPE and COUNT in its header do not fit together")
    return list(map(Field, names, map(np.dtype, types), map(int, counts)))


def _compressed(data: bytes, fields: list[Field], count: int) -> Columns:
    """Two sizes, and then LZF of one field after the other."""
    packed, size = struct.unpack("<II", data[:8].ljust(8, b"\xff"))
    if len(data) < 8 + packed:
        raise ValueError("it ends within its compressed points")
    if size != count * sum(field.size for field in fields):
        fields = [field for field in fields if field.name != "_"]
    if not size or size != count * sum(field.size for field in fields):
        raise ValueError(f"its compressed points claim {size:,} bytes, which does not fit its header")
    return from_binary(lzf.decompress(data[8 : 8 + packed], size) or b"", fields, count, by_field=True)


_READERS: dict[str, Any] = {"ascii": from_text, "binary": from_binary, "binary_compressed": _compressed}
