"""A batch of UDP datagrams: what sockets, recordings and the simulator all produce."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol import packets
from protocol.frames import START_BYTE
from protocol.packets import ROW_BYTES, Rows

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Datagrams:
    rows: Rows  # one datagram at the start of each row
    lengths: Integers
    arrival_ns: Integers  # on the host's clock

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Datagrams":
        return Datagrams(self.rows[which], self.lengths[which], self.arrival_ns[which])

    def is_command(self) -> NDArray[np.bool_]:
        """Which are command frames, replies and status pushes included."""
        return np.asarray((self.rows[:, 0] == START_BYTE) & (self.lengths > 0))

    def holds_points(self) -> NDArray[np.bool_]:
        """Which are sound point packets."""
        is_imu = packets.headers(self.rows)["data_type"] == packets.DataType.IMU
        return np.asarray(packets.check(self.rows, self.lengths)[0] & ~is_imu)

    def payloads(self) -> Iterator[bytes]:
        return (row[:length].tobytes() for row, length in zip(self.rows, self.lengths.tolist(), strict=True))

    @classmethod
    def of_packets(cls, rows: Rows, arrival_ns: Integers) -> "Datagrams":
        return cls(rows, packets.headers(rows)["length"].astype(np.int64), arrival_ns)

    @classmethod
    def of_payloads(cls, payloads: Sequence[bytes], arrival_ns: Sequence[int]) -> "Datagrams":
        data = bytearray().join(payload[:ROW_BYTES].ljust(ROW_BYTES, b"\0") for payload in payloads)
        rows = np.frombuffer(data, np.uint8).reshape(-1, ROW_BYTES)
        return cls(
            rows, np.array([len(payload) for payload in payloads], np.int64), np.array(arrival_ns, np.int64)
        )

    @classmethod
    def merged(cls, *batches: "Datagrams") -> "Datagrams":
        """The batches as one, in order of arrival."""
        parts = zip(*((batch.rows, batch.lengths, batch.arrival_ns) for batch in batches), strict=True)
        joined = cls(*map(np.concatenate, parts))
        return joined[np.argsort(joined.arrival_ns, kind="stable")]


def address_text(number: int) -> str:
    return str(IPv4Address(int(number)))
