"""The envelope of every command, reply and status push."""

import binascii
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum

from protocol.errors import Flaw, ProtocolError

START_BYTE = 0xAA
MAX_BYTES = 1400
_HEAD = struct.Struct("<BBHIHBB6x")  # start, version, length, seq, command, is reply, is from sensor
_CRCS = struct.Struct("<HI")  # of the head, of the payload
HEADER_BYTES = _HEAD.size + _CRCS.size


class Command(IntEnum):
    DISCOVER = 0x0000
    SET = 0x0100
    QUERY = 0x0101
    PUSH = 0x0102
    REBOOT = 0x0200
    FACTORY_RESET = 0x0201
    SET_GPS_TIME = 0x0202


@dataclass(frozen=True)
class CommandFrame:
    command: int
    seq: int
    payload: bytes = b""
    is_reply: bool = False
    from_sensor: bool = False

    def encode(self) -> bytes:
        length = HEADER_BYTES + len(self.payload)
        if length > MAX_BYTES:
            raise ValueError(f"a command frame holds {MAX_BYTES} bytes at most, not {length}")
        head = _HEAD.pack(START_BYTE, 0, length, self.seq, self.command, self.is_reply, self.from_sensor)
        return head + _CRCS.pack(_crc16(head), zlib.crc32(self.payload)) + self.payload

    def reply(self, payload: bytes) -> "CommandFrame":
        """The sensor's answer to this request."""
        return CommandFrame(self.command, self.seq, payload, is_reply=True, from_sensor=True)

    @classmethod
    def decode(cls, datagram: bytes) -> "CommandFrame":
        if len(datagram) < HEADER_BYTES:
            raise ProtocolError(Flaw.SHORT, f"{len(datagram)} bytes cannot hold a command header")
        start, version, length, seq, command, is_reply, from_sensor = _HEAD.unpack_from(datagram)
        if start != START_BYTE or version != 0:
            raise ProtocolError(Flaw.MALFORMED, f"a command starts with aa00, not {datagram[:2].hex()}")
        head_crc, payload_crc = _CRCS.unpack_from(datagram, _HEAD.size)
        if head_crc != _crc16(datagram[: _HEAD.size]):
            raise ProtocolError(Flaw.BAD_CRC, "the header's CRC-16 is wrong")
        if length != len(datagram):
            flaw = Flaw.SHORT if length > len(datagram) else Flaw.MALFORMED
            raise ProtocolError(flaw, f"the header gives {length} bytes, but {len(datagram)} came")
        payload = datagram[HEADER_BYTES:]
        if payload_crc != zlib.crc32(payload):
            raise ProtocolError(Flaw.BAD_CRC, "the payload's CRC-32 is wrong")
        return cls(command, seq, payload, bool(is_reply), bool(from_sensor))


def _crc16(data: bytes) -> int:
    return binascii.crc_hqx(data, 0xFFFF)  # CRC-16/CCITT-FALSE
