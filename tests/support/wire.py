"""Packets built field by field from the specification, sharing no code with `protocol`."""

import struct

import numpy as np


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 * (crc >> 15)) & 0xFFFF
    return crc


def crc32(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def packet(data_type, count, body, time_ns=0, span=0, counter=0, with_crc=False):
    tail = struct.pack("<Q", time_ns) + body
    head = struct.pack("<BHHHHBBB12x", 0, 36 + len(body), span, count, counter, 0, data_type, 0)
    return head + struct.pack("<I", crc32(tail) if with_crc else 0) + tail


def point_packet(time_ns, millimetres=(), **options):
    body = b"".join(struct.pack("<iiiBB", *xyz, 10, 0) for xyz in millimetres).ljust(96 * 14, b"\0")
    return packet(1, 96, body, time_ns, span=4750, **options)


def imu_packet(time_ns, gyro=(0, 0, 0), g=(0, 0, 1)):
    return packet(0, 1, struct.pack("<6f", *gyro, *g), time_ns, with_crc=True)


def as_rows(datagrams):
    """Rows padded with bytes that are not zero, as in a reused buffer, and their lengths."""
    padded = b"".join(datagram[:1408].ljust(1408, b"\x5a") for datagram in datagrams)
    return np.frombuffer(padded, np.uint8).reshape(-1, 1408).copy(), np.array(
        [len(d) for d in datagrams], int
    )


def status_push(entries):
    """Command 0x0102, as a request from the sensor."""
    data = struct.pack("<HH", len(entries), 0)
    data += b"".join(struct.pack("<HH", key, len(value)) + value for key, value in entries.items())
    head = struct.pack("<BBHIHBB6x", 0xAA, 0, 24 + len(data), 1, 0x0102, 0, 1)
    return head + struct.pack("<HI", crc16(head), crc32(data)) + data
