"""The error for the peer's faults. Our own mistakes raise ValueError."""

from enum import StrEnum


class Flaw(StrEnum):
    SHORT = "short"
    MALFORMED = "malformed"
    BAD_CRC = "bad_crc"


class ProtocolError(Exception):
    """A datagram cannot be used. Count it by its flaw and go on."""

    def __init__(self, flaw: Flaw, detail: str) -> None:
        super().__init__(detail)
        self.flaw = flaw
