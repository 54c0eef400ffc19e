"""The pcapng file format: finds the packets in each piece of a file."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.recordings.framing import Records
from livoxd.files.recordings.stream import ByteStream

MAGIC = b"\n\r\r\n"
MAX_BLOCK_BYTES = 1 << 24
_LITTLE_ENDIAN = struct.pack("<I", 0x1A2B3C4D)
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14  # options of an interface
_SMALLEST_BLOCK, _PACKET_HEAD = 12, 28


class _Interface(NamedTuple):
    link_type: int
    ticks_a_second: int
    offset_s: int


def read_records(stream: ByteStream) -> Iterator[Records]:
    order, interfaces = "<", list[_Interface]()
    while True:
        data, at, found, size = stream.data, 0, [], 1
        try:
            while at + _SMALLEST_BLOCK <= len(data):
                if data[at : at + 4] == MAGIC:
                    order, interfaces = "<" if data[at + 8 : at + 12] == _LITTLE_ENDIAN else ">", []
                kind, size = struct.unpack_from(f"{order}II", data, at)
                if size and not _SMALLEST_BLOCK <= size <= MAX_BLOCK_BYTES:
                    raise ValueError(f"a block claims {size:,} bytes, and the limit is {MAX_BLOCK_BYTES:,}")
                if not size or at + size > len(data):
                    break
                if kind == _INTERFACE:
                    interfaces.append(_interface(data[at + 8 : at + size - 4], order))
                elif kind in (_PACKET, _OLD_PACKET):
                    layout = "IIII" if kind == _PACKET else "H2xIII"
                    number, high, low, kept = struct.unpack_from(order + layout, data, at + 8)
                    if kept > size - _PACKET_HEAD or number >= len(interfaces):
                        raise ValueError("a packet does not fit its block or its interface")
                    link_type, ticks, offset_s = interfaces[number]
                    found.append(
                        (
                            at + _PACKET_HEAD,
                            kept,
                            (high << 32 | low) * 10**9 // ticks + offset_s * 10**9,
                            link_type,
                        )
                    )
                elif kind == _SIMPLE_PACKET:
                    raise ValueError("its packets have no times")
                at += size
            columns = np.array(found, np.int64).T
        except (ValueError, OverflowError, struct.error) as error:
            raise InputError(
                f"{stream.path} is a damaged pcapng file: {error}; repair it with pcapfix, or capture again"
            ) from error
        if found:
            yield Records(np.frombuffer(data, np.uint8), *columns)
        stream.consume(at)
        if not size or not stream.read_more():  # a power loss can leave zeros at the end
            return


def _interface(body: bytes, order: str) -> _Interface:
    options, at = {}, 8
    while at + 4 <= len(body):
        code, length = struct.unpack_from(f"{order}HH", body, at)
        options[code] = body[at + 4 : at + 4 + length]
        at += 4 + length + -length % 4
    (resolution,) = options.get(_RESOLUTION, b"\x06")
    ticks = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
    (offset_s,) = struct.unpack(f"{order}q", options.get(_OFFSET, bytes(8)))
    return _Interface(struct.unpack_from(f"{order}H", body)[0], ticks, offset_s)
