import socket

import pytest

from livoxd.emulator.device import Device
from protocol import commands, keys, packets
from protocol.commands import Identity, Result
from protocol.connection import stream_settings
from protocol.frames import Command, CommandFrame
from protocol.keys import Destination, Key, WorkState
from tests import wire
from tests.live import eventually

TO = Destination("127.0.0.1", 56301, 56300)


def set_request(values):
    return CommandFrame(Command.SET, 7, commands.encode_key_list(keys.encode_values(values)))


def ask(device, request, now=0.0):
    return CommandFrame.decode(device.answer(request, now)).payload


def test_streams_only_once_set_up_and_spun_up_and_forgets_on_reboot():
    device = Device("127.0.0.2", "S", spin_up_s=6, now=0)
    assert device.destination(Key.POINTS_DESTINATION, 100) is None
    ask(device, set_request(stream_settings(TO, TO, TO)))
    assert (device.state(5), device.destination(Key.POINTS_DESTINATION, 5)) == (
        WorkState.MOTOR_STARTING,
        None,
    )
    assert device.destination(Key.POINTS_DESTINATION, 6) == TO[:2]
    ask(device, CommandFrame(Command.REBOOT, 1, commands.encode_reboot(0)), now=10)
    assert device.answer(CommandFrame(Command.DISCOVER, 2), 12) is None
    assert (device.state(23.9), device.state(24)) == (WorkState.MOTOR_STARTING, WorkState.SAMPLING)
    assert device.destination(Key.POINTS_DESTINATION, 30) is None


@pytest.mark.parametrize(
    ("key", "raw", "result"),
    [(0x0777, b"\1", 0x20), (0x8006, b"\1", 0x22), (0x0000, b"\1\1", 0x23), (0x0000, b"\7", 0x03)],
)
def test_a_wrong_key_is_refused_and_nothing_is_set(key, raw, result):
    device = Device("127.0.0.2", "S", 0, 0)
    request = CommandFrame(Command.SET, 1, commands.encode_key_list({Key.IMU_ENABLED: b"\1", key: raw}))
    assert commands.decode_set_reply(ask(device, request)) == (result, key)
    assert device.settings[Key.IMU_ENABLED] == 0


def test_a_push_is_like_a_real_one():
    push = Device("127.0.0.2", "S", 0, 0).push(1.0)
    entries = commands.decode_key_list(CommandFrame.decode(push).payload)
    assert len(entries) in (30, 31)
    assert 410 < len(push) < 450
    assert keys.decode_values(entries)[Key.HEALTH_CODES][:3] == (0x04010002, 0x04070002, 0)


def test_on_the_wire(rig, sky):
    rig.emulate(sky / "capture.pcap", "--serial=ABC")
    control, points, imu = (rig.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3))
    for udp in control, points, imu:
        udp.bind((rig.host, 0))
        udp.settimeout(20)
    control.settimeout(0.2)

    def exchange(request, port):
        control.sendto(request.encode(), (rig.sensor, port))
        try:
            return CommandFrame.decode(control.recv(2000))
        except TimeoutError:
            return None

    reply = eventually(lambda: exchange(CommandFrame(Command.DISCOVER, 3), 56000))
    assert Identity.decode(reply.payload) == Identity(9, "ABC", rig.sensor, 56100)
    to = [Destination(*udp.getsockname(), 0) for udp in (points, imu)]
    request = set_request(stream_settings(Destination("0.0.0.0", 0, 0), *to) | {Key.POINT_TYPE: 2})
    reply = eventually(lambda: (frame := exchange(request, 56100)) and frame.command == Command.SET and frame)
    assert commands.decode_set_reply(reply.payload)[0] == Result.SUCCESS
    received = [points.recvfrom(2000) for _ in range(20)]
    assert {source for _, source in received} == {(rig.sensor, 56300)}
    header = packets.headers(wire.as_rows([data for data, _ in received])[0])
    assert header["counter"].tolist() == list(range(20))
    assert set(header["time_ns"][1:] - header["time_ns"][:-1]) == {480_000}
    assert set(header[["crc", "span_100ns", "frame_counter", "data_type", "count"]].tolist()) == {
        (0, 4750, 0, 2, 96)
    }
    sample = imu.recv(2000)
    assert (len(sample), int.from_bytes(sample[24:28], "little")) == (60, wire.crc32(sample[28:]))
