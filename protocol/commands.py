"""The payloads of discovery, set, query, push and reboot, in both directions."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Address
from typing import Any

from protocol import keys
from protocol.errors import Flaw, ProtocolError
from protocol.frames import Command, CommandFrame

MID_360 = 9
MODELS = {MID_360: "Mid-360", 35: "Mid-360S"}

_IDENTITY = struct.Struct("<BB16s4sH")  # result, device type, serial, address, command port
_COUNT = struct.Struct("<H2x")
_RESULT = struct.Struct("<BH")  # result, then the refused key (set) or the number of keys (query)
_DELAY = struct.Struct("<H")


class Result(IntEnum):
    SUCCESS = 0x00
    FAILURE = 0x01
    NOT_PERMITTED_NOW = 0x02
    OUT_OF_RANGE = 0x03
    NOT_SUPPORTED = 0x20
    TAKES_A_REBOOT = 0x21
    READ_ONLY = 0x22
    WRONG_LENGTH = 0x23
    WRONG_KEY_COUNT = 0x24


def name_of(table: type[IntEnum], number: int) -> str:
    """A result, key or work state in words, or in hex if the table lacks it."""
    try:
        return table(number).name.lower().replace("_", " ")
    except ValueError:
        return f"{number:#04x}"


@dataclass(frozen=True)
class Identity:
    """A sensor's reply to discovery."""

    device_type: int
    serial: str
    address: str
    command_port: int

    @property
    def model(self) -> str:
        return MODELS.get(self.device_type, f"Livox type {self.device_type}")

    def encode(self) -> bytes:
        address = IPv4Address(self.address).packed
        return _IDENTITY.pack(
            Result.SUCCESS, self.device_type, self.serial.encode(), address, self.command_port
        )

    @classmethod
    def decode(cls, payload: bytes) -> "Identity":
        _, device_type, serial, address, port = _unpack(_IDENTITY, payload)
        return cls(device_type, keys.decode_text(serial), str(IPv4Address(address)), port)


def encode_key_list(entries: Mapping[int, bytes]) -> bytes:
    """The payload of a set request or of a status push."""
    return _COUNT.pack(len(entries)) + keys.pack_entries(entries)


def decode_key_list(payload: bytes) -> dict[int, bytes]:
    (count,) = _unpack(_COUNT, payload)
    return keys.unpack_entries(payload[_COUNT.size :], count)


def encode_set_reply(result: Result, refused_key: int = 0) -> bytes:
    return _RESULT.pack(result, refused_key)


def decode_set_reply(payload: bytes) -> tuple[int, int]:
    result, refused_key = _unpack(_RESULT, payload)
    return result, refused_key


def encode_query(wanted: Sequence[int]) -> bytes:
    return _COUNT.pack(len(wanted)) + struct.pack(f"<{len(wanted)}H", *wanted)


def decode_query(payload: bytes) -> tuple[int, ...]:
    (count,) = _unpack(_COUNT, payload)
    return _unpack(struct.Struct(f"<{count}H"), payload[_COUNT.size :])


def encode_query_reply(result: Result, entries: Mapping[int, bytes]) -> bytes:
    return _RESULT.pack(result, len(entries)) + keys.pack_entries(entries)


def decode_query_reply(payload: bytes) -> tuple[int, dict[int, bytes]]:
    result, count = _unpack(_RESULT, payload)
    return result, keys.unpack_entries(payload[_RESULT.size :], count if result == Result.SUCCESS else 0)


def reported_values(frame: CommandFrame) -> keys.Values:
    """What a status push or the reply to a query says. Any other frame says nothing."""
    if frame.command == Command.PUSH:
        return keys.decode_values(decode_key_list(frame.payload))
    asked = frame.command == Command.QUERY and frame.is_reply
    return keys.decode_values(decode_query_reply(frame.payload)[1]) if asked else {}


def encode_reboot(delay_ms: int) -> bytes:
    return _DELAY.pack(delay_ms)


def decode_reboot(payload: bytes) -> int:
    return int(_unpack(_DELAY, payload)[0])


def encode_result(result: Result) -> bytes:
    """The reply to a reboot, and to any command that a sensor does not know."""
    return bytes([result])


def _unpack(layout: struct.Struct, payload: bytes) -> tuple[Any, ...]:
    if len(payload) < layout.size:
        raise ProtocolError(Flaw.MALFORMED, f"a payload of {len(payload)} bytes should have {layout.size}")
    return layout.unpack_from(payload)
