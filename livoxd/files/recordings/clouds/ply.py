"""One frame as a PLY file: text, or binary in either byte order. Only its vertices are read."""

from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from livoxd.files.recordings.clouds.cloud import Cloud, check_size
from livoxd.files.recordings.clouds.fields import MAX_HEADER_BYTES, Field, check_bytes, from_binary, from_text

ADVICE = "save it again as PLY with the vertex properties x, y and z"
MAGICS = (b"ply\n", b"ply\r")
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "float32": "f4", "double": "f8", "float64": "f8"}
_TYPES |= {f"{kind}{8 * size}": f"{kind[0]}{size}" for kind in ("int", "uint") for size in (1, 2, 4, 8)}


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[list[str]]  # the words of each: a type and a name, or more for a list


def read_cloud(path: Path, stamp_ns: int) -> Cloud:
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        encoding, elements = _header(file)
        data = file.read()
    for element in elements:
        fields = _fields(element, _BYTE_ORDERS[encoding])
        if element.name != "vertex" and encoding == "ascii":
            data = b"\n".join(data.splitlines()[element.rows :])
        elif element.name != "vertex":
            data = data[element.rows * sum(field.size for field in fields) :]
        else:
            check_size(element.rows)
            if not element.rows:
                return Cloud(stamp_ns, np.empty((0, 3)))
            if encoding != "ascii":
                return Cloud.of_fields(stamp_ns, from_binary(data, fields, element.rows))
            lines = [line for line in data.splitlines() if line.strip()][: element.rows]
            return Cloud.of_fields(stamp_ns, from_text(b"\n".join(lines), fields, element.rows))
    raise ValueError("it has no vertex element")


def _header(file: BinaryIO) -> tuple[str, list[_Element]]:
    encoding, elements = "", list[_Element]()
    while (line := file.readline(MAX_HEADER_BYTES)) and file.tell() <= MAX_HEADER_BYTES:
        match line.decode("utf-8-sig", "replace").split():
            case ["format", named, *_]:
                encoding = named
            case ["element", name, rows] if rows.isdecimal():
                elements.append(_Element(name, int(rows), []))
            case ["property", *words] if elements:
                elements[-1].properties.append(words)
            case ["end_header"] if encoding in _BYTE_ORDERS:
                return encoding, elements
    raise ValueError("it has no PLY header with a known format that ends in end_header")


def _fields(element: _Element, order: str) -> list[Field]:
    for words in element.properties:
        if len(words) != 2 or words[0] not in _TYPES:
            raise ValueError(f"its property {' '.join(words)[:60]!r} is not a single number")
    # CloudCompare puts this before every name that it does not know.
    return [
        Field(name.removeprefix("scalar_"), np.dtype(order + _TYPES[kind]), 1)
        for kind, name in element.properties
    ]
