import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from protocol import imu, packets, points
from protocol.errors import Flaw
from protocol.packets import DataType
from tests.support.wire import as_rows, imu_packet, packet, point_packet

TYPE_1 = bytes.fromhex(
    "00 4e00 6400 0300 0700 00 01 00 000000000000000000000000 00000000 00ca9a3b00000000"
    "e8030000 30f8ffff b80b0000 32 00"
    "00000000 00000000 00000000 3c 00"
    "00000000 00000000 ffffffff 01 04"
)
TYPE_2 = packet(2, 1, bytes.fromhex("6400 38ff 2c01 32 00"))
TYPE_3 = packet(3, 2, bytes.fromhex("d0070000 7017 2823 32 00  00000000 2823 2823 00 00"))


def test_millimetres_with_a_time_for_each_point_and_no_zeros():
    rows, lengths = as_rows([TYPE_1])
    assert packets.check(rows, lengths)[0].all()
    returns = points.decode(rows)
    assert_allclose(returns.xyz, [[1, -2, 3], [0, 0, -0.001]], rtol=1e-6)
    start_s = packets.headers(rows)["time_ns"] / 1e9
    assert_allclose(returns.times(rows, start_s), [1.0, 1.00001], rtol=1e-12)


def test_centimetres():
    assert_allclose(points.decode(as_rows([TYPE_2])[0]).xyz, [[1, -2, 3]], rtol=1e-6)


def test_spherical_angles_are_zenith_then_azimuth():
    assert_allclose(points.decode(as_rows([TYPE_3])[0]).xyz, [[0, np.sqrt(3), 1]], atol=1e-6)


def test_mixed_types_keep_their_order():
    returns = points.decode(as_rows([TYPE_3, TYPE_1, TYPE_2, TYPE_1])[0])
    assert returns.packet.tolist() == [0, 1, 1, 2, 3, 3]
    assert_allclose(returns.xyz[3], [1, -2, 3], rtol=1e-6)


def test_imu_acceleration_is_converted_from_g():
    gyro, acceleration = imu.decode(as_rows([imu_packet(5, (0.5, -0.25, 2), (0, 0.5, 1))])[0])
    assert_allclose(gyro, [[0.5, -0.25, 2]])
    assert_allclose(acceleration, [[0, 4.903325, 9.80665]])


def test_flaws_are_told_apart_and_a_zero_crc_passes():
    sealed = point_packet(1, [(1, 2, 3)], with_crc=True)
    good = [point_packet(1), sealed, imu_packet(1)]
    short = [b"", sealed[:20], sealed[:700]]
    malformed = [
        b"GET / HTTP/1.1" * 9,
        sealed + b"x",
        packet(7, 1, bytes(14)),
        packet(1, 200, bytes(2800)),
        point_packet(2**63),
    ]
    sound, flaws = packets.check(*as_rows([*good, *short, *malformed, sealed[:-1] + b"\x01"]))
    assert np.flatnonzero(sound).tolist() == [0, 1, 2]
    assert flaws == {Flaw.SHORT: 3, Flaw.MALFORMED: 5, Flaw.BAD_CRC: 1}


def test_encoded_packets_are_those_of_a_real_unit():
    xyz = np.zeros((1, 96, 3))
    xyz[0, 0] = 1, -2, 3
    row = points.encode(xyz, np.array([77]), 65536 + 9, reflectivity=np.eye(1, 96, dtype=np.uint8) * 10)[0]
    assert row[:1380].tobytes() == point_packet(77, [(1000, -2000, 3000)], counter=9)
    row = imu.encode(np.array([[0.5, 0, 0]]), np.array([[0, 0, 9.80665]]), np.array([77]))[0]
    assert row[:60].tobytes() == imu_packet(77, (0.5, 0, 0))
    assert struct.unpack_from("<I", row, 24) != (0,)


@pytest.mark.parametrize("data_type", [DataType.MILLIMETRES, DataType.CENTIMETRES, DataType.SPHERICAL])
def test_every_type_carries_the_same_points(data_type):
    xyz = np.random.default_rng(0).uniform(-30, 30, (3, 96, 3))
    xyz[1, 5] = 0
    assert_allclose(points.all_rays(points.encode(xyz, np.arange(3), 0, data_type)), xyz, atol=0.006)
