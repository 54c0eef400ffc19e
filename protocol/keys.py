"""The sensor's parameters: their numbers, their layouts, and lists of them on the wire."""

import struct
from collections.abc import Mapping
from enum import IntEnum
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from protocol.errors import Flaw, ProtocolError


class Key(IntEnum):
    POINT_TYPE = 0x0000
    SCAN_PATTERN = 0x0001
    SENSOR_NETWORK = 0x0004
    STATUS_DESTINATION = 0x0005
    POINTS_DESTINATION = 0x0006
    IMU_DESTINATION = 0x0007
    MOUNT_ATTITUDE = 0x0012
    FIELD_OF_VIEW_0 = 0x0015
    FIELD_OF_VIEW_1 = 0x0016
    FIELD_OF_VIEW_ENABLED = 0x0017
    DETECT_MODE = 0x0018
    IO_FUNCTIONS = 0x0019
    WORK_MODE = 0x001A
    IMU_ENABLED = 0x001C
    MOTOR_SPEED = 0x0021
    SERIAL = 0x8000
    PRODUCT = 0x8001
    FIRMWARE = 0x8002
    LOADER = 0x8003
    HARDWARE = 0x8004
    MAC = 0x8005
    WORK_STATE = 0x8006
    TEMPERATURE = 0x8007
    POWER_UPS = 0x8008
    LOCAL_TIME = 0x8009
    LAST_SYNC_TIME = 0x800A
    SYNC_OFFSET = 0x800B
    SYNC_TYPE = 0x800C
    DIAGNOSIS = 0x800E
    FIRMWARE_TYPE = 0x8010
    HEALTH_CODES = 0x8011

    @property
    def writable(self) -> bool:
        return self < Key.SERIAL


class WorkState(IntEnum):
    SAMPLING = 0x01
    IDLE = 0x02
    ERROR = 0x04
    SELF_CHECK = 0x05
    MOTOR_STARTING = 0x06
    UPGRADING = 0x08
    READY = 0x09


class Destination(NamedTuple):
    address: str
    port: int
    source_port: int


Values = dict[Key, Any]

_DESTINATIONS = (Key.STATUS_DESTINATION, Key.POINTS_DESTINATION, Key.IMU_DESTINATION)
_TEXTS = (Key.SERIAL, Key.PRODUCT)
_LAYOUTS = dict.fromkeys(Key, "<B") | {
    Key.SENSOR_NETWORK: "<12B",  # address, mask, gateway
    **dict.fromkeys(_DESTINATIONS, "<4sHH"),
    Key.MOUNT_ATTITUDE: "<3f3i",  # degrees, millimetres; stored by the sensor, never applied
    Key.FIELD_OF_VIEW_0: "<4iI",
    Key.FIELD_OF_VIEW_1: "<4iI",
    Key.IO_FUNCTIONS: "<4B",
    Key.SERIAL: "16s",
    Key.PRODUCT: "64s",
    Key.FIRMWARE: "<4B",
    Key.LOADER: "<4B",
    Key.HARDWARE: "<4B",
    Key.MAC: "<6B",
    Key.TEMPERATURE: "<i",  # 0.01 °C
    Key.POWER_UPS: "<I",
    Key.LOCAL_TIME: "<Q",
    Key.LAST_SYNC_TIME: "<Q",
    Key.SYNC_OFFSET: "<q",
    Key.DIAGNOSIS: "<H",
    Key.HEALTH_CODES: "<8I",
}
_SIZES = {key: struct.calcsize(layout) for key, layout in _LAYOUTS.items()}
_ENTRY = struct.Struct("<HH")  # key, length of its value


def size_of(key: Key) -> int:
    return _SIZES[key]


def encode_value(key: Key, value: Any) -> bytes:
    if key in _DESTINATIONS:
        value = (IPv4Address(value.address).packed, value.port, value.source_port)
    elif key in _TEXTS:
        value = value.encode()
    return struct.pack(_LAYOUTS[key], *(value if isinstance(value, tuple) else [value]))


def decode_value(key: Key, raw: bytes) -> Any:
    fields = struct.unpack(_LAYOUTS[key], raw)
    if key in _DESTINATIONS:
        return Destination(".".join(map(str, fields[0])), *fields[1:])
    if key in _TEXTS:
        return decode_text(raw)
    return fields if len(fields) > 1 else fields[0]


def decode_text(raw: bytes) -> str:
    """Printable ASCII only, so that a sensor cannot put control codes in a log or a terminal."""
    return "".join(chr(byte) if 0x20 <= byte < 0x7F else "?" for byte in raw.partition(b"\0")[0])


def encode_values(values: Mapping[Key, Any]) -> dict[int, bytes]:
    return {key: encode_value(key, value) for key, value in values.items()}


def decode_values(entries: Mapping[int, bytes]) -> Values:
    """Skips keys and sizes that are not in the table: firmware adds keys of its own."""
    return {
        key: decode_value(key, entries[key])
        for key, size in _SIZES.items()
        if len(entries.get(key, b"")) == size
    }


def pack_entries(entries: Mapping[int, bytes]) -> bytes:
    return b"".join(_ENTRY.pack(key, len(raw)) + raw for key, raw in entries.items())


def unpack_entries(data: bytes, count: int) -> dict[int, bytes]:
    entries, start = {}, 0
    for _ in range(count):
        if start + _ENTRY.size > len(data):
            raise ProtocolError(Flaw.MALFORMED, f"a list of {count} keys ends early")
        key, length = _ENTRY.unpack_from(data, start)
        start += _ENTRY.size + length
        if start > len(data):
            raise ProtocolError(Flaw.MALFORMED, f"key {key:#06x} runs past the end of its frame")
        entries[key] = data[start - length : start]
    return entries
