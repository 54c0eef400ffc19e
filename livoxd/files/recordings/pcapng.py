"""The pcapng file format: finds the packets in each piece of a file."""

import re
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
        data, at, found, problem = stream.data, 0, [], ""
        try:
            while at + _SMALLEST_BLOCK <= len(data):
                if data[at : at + 4] == MAGIC:
                    order, interfaces = "<" if data[at + 8 : at + 12] == _LITTLE_ENDIAN else ">", []
                kind, size = struct.unpack_from(f"{order}II", data, at)
                if not _SMALLEST_BLOCK <= size <= MAX_BLOCK_BYTES:
                    raise ValueError(f"a block claims {size:,} bytes, and the limit is {MAX_BLOCK_BYTES:,}")
                if at + size > len(data):
                    break
                if not _sizes_agree(data, at, size):
                    raise ValueError("a block does not end with its size")
                if kind == _INTERFACE:
                    interfaces.append(_interface(data[at + 8 : at + size - 4], order))
                elif kind in (_PACKET, _OLD_PACKET):
                    layout = "IIII" if kind == _PACKET else "H2xIII"
                    number, high, low, kept = struct.unpack_from(order + layout, data, at + 8)
                    if kept > size - _PACKET_HEAD or number >= len(interfaces):
                        raise ValueError("a packet does not fit its block or its interface")
                    link_type, ticks, offset_s = interfaces[number]
                    time_ns = (high << 32 | low) * 10**9 // ticks + offset_s * 10**9
                    if abs(time_ns) >= 2**63:
                        raise ValueError("a packet's time is out of range")
                    found.append((at + _PACKET_HEAD, kept, time_ns, link_type))
                elif kind == _SIMPLE_PACKET:
                    raise InputError(f"{stream.path}: its packets have no times; capture again")
                at += size
        except (ValueError, struct.error) as error:
            problem = str(error)
        if found:
            yield Records(np.frombuffer(data, np.uint8), *np.array(found, np.int64).T)
        stream.consume(at)
        if not (_skip_damage(stream, order, problem) if problem else stream.read_more()):
            return


def _sizes_agree(data: bytes, at: int, size: int) -> bool:
    return data[at + 4 : at + 8] == data[at + size - 4 : at + size]


def _skip_damage(stream: ByteStream, order: str, problem: str) -> bool:
    def is_packet(at: int) -> bool:
        size = int.from_bytes(stream.data[at + 4 : at + 8], "little" if order == "<" else "big")
        return size > _PACKET_HEAD and _sizes_agree(stream.data, at, size)

    refusal = f"a damaged pcapng file: {problem}; repair it with pcapfix, or capture again"
    return stream.skip_damage(re.compile(struct.pack(f"{order}I", _PACKET)), 0, is_packet, refusal)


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
