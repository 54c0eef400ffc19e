"""The pcap file format: finds the records in each piece of a file, and writes them."""

import re
import struct
from collections.abc import Iterator

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.files.recordings.framing import (
    ETHERNET,
    UDP_FRAME_HEADER_BYTES,
    Records,
    gather,
    udp_frame_headers,
)
from livoxd.files.recordings.stream import ByteStream

MAX_RECORD_BYTES = 262_144  # tcpdump's and Wireshark's own limit
_MICROSECONDS, _NANOSECONDS = 0xA1B2C3D4, 0xA1B23C4D
MAGICS = {
    struct.pack(f"{order}I", magic): (order, tick_ns)
    for order in "<>"
    for magic, tick_ns in ((_MICROSECONDS, 1000), (_NANOSECONDS, 1))
}
FILE_HEADER = struct.pack("<IHHiIII", _NANOSECONDS, 2, 4, 0, 0, MAX_RECORD_BYTES, ETHERNET)
_RECORD_HEADER_BYTES = 16  # seconds, ticks, bytes kept, bytes on the wire
_EQUAL_SIZES = {  # the last two of those, by byte order
    "<": re.compile(rb"([^\0].\0\0)\1", re.DOTALL),
    ">": re.compile(rb"(\0\0.[^\0])\1", re.DOTALL),
}
_NEXT_WITHIN_S = 60


def read_records(stream: ByteStream) -> Iterator[Records]:
    if not stream.fill(len(FILE_HEADER)):
        return
    order, tick_ns = MAGICS[stream.data[:4]]
    link_type = struct.unpack_from(f"{order}I", stream.data, 20)[0] & 0xFFFF
    stream.consume(len(FILE_HEADER))
    kept_at = struct.Struct(f"{order}8xI").unpack_from
    while True:
        data, starts, at = stream.data, [], 0
        last = len(data) - _RECORD_HEADER_BYTES
        while at <= last:  # the one loop that runs for each packet, so its checks come after it
            starts.append(at)
            at += _RECORD_HEADER_BYTES + kept_at(data, at)[0]
        array, offsets = np.frombuffer(data, np.uint8), np.array(starts, np.int64)
        header = gather(array, offsets, _RECORD_HEADER_BYTES).view(f"{order}u4").astype(np.int64)
        kept = header[:, 2]
        whole = (kept > 0) & (kept <= MAX_RECORD_BYTES) & (offsets + kept <= last)
        count = len(starts) if whole.all() else int(whole.argmin())
        claimed = int(kept[count]) if count < len(starts) else 1
        if damaged := not 0 < claimed <= MAX_RECORD_BYTES:
            count = max(count - 1, 0)  # damage begins within the record before the one that shows it
        if count:
            time_ns = header[:count, 0] * 10**9 + header[:count, 1] * tick_ns
            yield Records(
                array,
                offsets[:count] + _RECORD_HEADER_BYTES,
                kept[:count],
                time_ns,
                np.full(count, link_type),
            )
        stream.consume(starts[count] if count < len(starts) else at)
        if not (_skip_damage(stream, order, claimed) if damaged else stream.read_more()):
            return


def _skip_damage(stream: ByteStream, order: str, claimed: int) -> bool:
    header = struct.Struct(f"{order}I4xII")

    def is_record(at: int) -> bool:
        """By the next one's time and sizes."""
        seconds, kept, _ = header.unpack_from(stream.data, at)
        if (following := at + header.size + kept) + header.size > len(stream.data):
            return False
        next_seconds, next_kept, next_sent = header.unpack_from(stream.data, following)
        return bool(abs(next_seconds - seconds) < _NEXT_WITHIN_S and 0 < next_kept == next_sent)

    refusal = (
        f"damaged: a record claims {claimed:,} bytes, and the limit is {MAX_RECORD_BYTES:,}; repair it with "
        f"pcapfix, or copy it again"
    )
    return stream.skip_damage(_EQUAL_SIZES[order], 8, is_record, refusal)


def encode_records(batch: Datagrams, sensor_address: str, host_address: str) -> bytes:
    """To follow FILE_HEADER. The times of arrival must be on the Unix clock."""
    frame_bytes = batch.lengths + UDP_FRAME_HEADER_BYTES
    header = np.column_stack([*np.divmod(batch.arrival_ns, 10**9), frame_bytes, frame_bytes]).astype("<u4")
    rows = np.hstack(
        [header.view(np.uint8), udp_frame_headers(batch, sensor_address, host_address), batch.rows]
    )
    ends = (frame_bytes + _RECORD_HEADER_BYTES).tolist()
    return b"".join([row.data[:end] for row, end in zip(rows, ends, strict=True)])
