"""LVX2, the recording of Livox Viewer 2. It has no IMU data, and no times but the sensor's."""

import logging
import re
import struct
from collections.abc import Iterator
from ipaddress import IPv4Address

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.files.recordings.choice import matching, no_single_match
from livoxd.files.recordings.clouds.cloud import LATEST_NS
from livoxd.files.recordings.framing import gather
from livoxd.files.recordings.stream import ByteStream
from livoxd.pipeline.clock import NEIGHBOUR_NS
from livoxd.settings.models import Sensor
from protocol import packets
from protocol.keys import decode_text
from protocol.packets import HEADER, ROW_BYTES, SAMPLES, DataType
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS

log = logging.getLogger(__name__)

MAGIC = b"livox_tech"
MAX_FRAME_BYTES = 1 << 26
_FILE = struct.Struct("<16xB3xI4xB")  # version, magic number, devices
_FILE_MAGIC = 0xAC0EA767
_DEVICE = struct.Struct("<16s16xIxBB6f")  # serial, id, model, whether the extrinsic is enabled, the extrinsic
_OTHER_MODELS = {1: "Mid-40", 2: "Tele-15", 3: "Horizon", 6: "Mid-70", 7: "Avia", 10: "HAP", 15: "HAP"}
_FRAME = struct.Struct("<qq8x")  # its own offset, and the next frame's
_PACKET = struct.Struct("<xI2xqHBI5x")  # device, time, counter, data type, bytes of points
_MAX_POINT_BYTES = ROW_BYTES - HEADER.itemsize


class _HostClock:
    """The sensor's, without the leaps that time sync gives it. Across those, the packet counter runs on."""

    def __init__(self) -> None:
        self._lead_ns, self._last_ns, self._counter = PACKET_INTERVAL_NS, 0, -2

    def arrival_ns(self, time_ns: int, counter: int, kind: int) -> int:
        time_ns %= LATEST_NS
        if kind != DataType.IMU:
            if counter == (self._counter + 1) % 2**16 and abs(time_ns - self._last_ns) > NEIGHBOUR_NS:
                self._lead_ns += self._last_ns + PACKET_INTERVAL_NS - time_ns
            self._last_ns, self._counter = time_ns, counter
        return (time_ns + self._lead_ns) % LATEST_NS


def sensor_datagrams(stream: ByteStream, wanted: Sensor) -> Iterator[Datagrams]:
    device, devices = _device(stream, wanted)
    clock, left = _HostClock(), 0  # bytes left in the current frame
    while True:
        data, at, found, problem = stream.data, 0, [], ""
        while not problem and at + (_PACKET.size if left else _FRAME.size) <= len(data):
            if not left:
                own, following = _FRAME.unpack_from(data, at)
                # The last frame of a recording that was cut off may not know its end.
                left = following - own - _FRAME.size if following else MAX_FRAME_BYTES
                if own > 0 and 0 <= left <= MAX_FRAME_BYTES:
                    at += _FRAME.size
                else:
                    problem = f"a frame claims {left:,} bytes, and the limit is {MAX_FRAME_BYTES:,}"
                continue
            source, time_ns, counter, kind, size = _PACKET.unpack_from(data, at)
            if size == time_ns == 0 or size > min(_MAX_POINT_BYTES, left - _PACKET.size):
                problem = (
                    f"a packet claims {size:,} bytes, past its frame or the limit of {_MAX_POINT_BYTES:,}"
                )
            if problem or at + _PACKET.size + size > len(data):
                break
            if source == device and kind in SAMPLES:
                count, arrival_ns = size // SAMPLES[kind].itemsize, clock.arrival_ns(time_ns, counter, kind)
                found.append((at + _PACKET.size, time_ns, arrival_ns, kind, size, count))
            at, left = at + _PACKET.size + size, left - _PACKET.size - size
        if problem:  # damage begins within the packet before the one that shows it
            found, left = found[:-1], 0
        if found:
            yield _as_datagrams(np.frombuffer(data, np.uint8), np.array(found, np.int64))
        stream.consume(at)
        if not (_skip_damage(stream, devices, problem) if problem else stream.read_more()):
            stream.unfinished = 0 < left < MAX_FRAME_BYTES // 2
            return


def _skip_damage(stream: ByteStream, devices: list[int], problem: str) -> bool:
    """To the next frame, which begins with its own offset. Its first packet names a device."""

    def is_frame(at: int) -> bool:
        return bool(_FRAME.unpack_from(stream.data, at)[0] == stream.position + at)

    ids = re.compile(b"|".join(re.escape(struct.pack("<I", device)) for device in devices))
    refusal = f"a damaged LVX2 file: {problem}; copy or record it again"
    return stream.skip_damage(ids, _FRAME.size + 1, is_frame, refusal)


def _device(stream: ByteStream, wanted: Sensor) -> tuple[int, list[int]]:
    """The id of the one to read, and those of all."""
    _check(stream, stream.fill(_FILE.size), "it ends within its header")
    version, magic, count = _FILE.unpack_from(stream.data)
    if version != 2 or magic != _FILE_MAGIC:
        raise InputError(
            f"{stream.path} is LVX version {version}, not LVX2, so it is from an older Livox model; "
            f"a Mid-360 is recorded with Livox Viewer 2"
        )
    end = _FILE.size + count * _DEVICE.size
    _check(stream, stream.fill(end), "it ends within its list of sensors")
    # A device's id is its address, read as a little-endian number.
    devices = {
        str(IPv4Address(struct.pack("<I", row[1]))): row
        for row in _DEVICE.iter_unpack(stream.data[_FILE.size : end])
    }
    units = {address: decode_text(row[0]) for address, row in devices.items()}
    if len(chosen := matching(units, wanted)) != 1:
        raise no_single_match(stream.path, units, wanted)
    _, device, model, enabled, *extrinsic = devices[chosen[0]]
    if model in _OTHER_MODELS:
        raise InputError(
            f"{stream.path} was recorded from a Livox {_OTHER_MODELS[model]}; only the Mid-360 is supported"
        )
    if enabled and any(extrinsic):
        log.warning(
            "%s has an extrinsic, which is not applied; to use it, set mount.rpy_deg=%g,%g,%g, and "
            "mount.xyz to its %g,%g,%g in metres",
            stream.path,
            *extrinsic,
        )
    stream.consume(end)
    return int(device), [row[1] for row in devices.values()]


def _as_datagrams(data: np.ndarray, found: np.ndarray) -> Datagrams:
    starts, time_ns, arrival_ns, kinds, sizes, counts = found.T
    rows = (
        gather(data, starts - HEADER.itemsize, ROW_BYTES)
        if starts[0] >= HEADER.itemsize
        else gather(np.pad(data, (HEADER.itemsize, 0)), starts, ROW_BYTES)
    )
    rows[:, : HEADER.itemsize] = 0
    header = packets.headers(rows)
    header["length"], header["count"], header["data_type"] = sizes + HEADER.itemsize, counts, kinds
    header["time_ns"], header["span_100ns"] = (
        time_ns,
        (counts - 1) * POINT_INTERVAL_NS // 100 * (kinds != DataType.IMU),
    )
    return Datagrams.of_packets(rows, arrival_ns)


def _check(stream: ByteStream, sound: bool, problem: str) -> None:
    if not sound:
        raise InputError(f"{stream.path} is a damaged LVX2 file: {problem}; copy or record it again")
