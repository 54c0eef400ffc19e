import socket
import struct

import pytest

from livoxd.standins.emulator.device import Device
from protocol import commands, keys, packets
from protocol.commands import Identity, Result
from protocol.connection import stream_settings
from protocol.frames import Command, CommandFrame
from protocol.keys import Destination, Key, WorkState
from tests.support import wire
from tests.support.live import eventually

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
    request = CommandFrame(Command.SET, 1, commands.encode_key_list({Key.IMU_ENABLED: b"\0", key: raw}))
    assert commands.decode_set_reply(ask(device, request)) == (result, key)
    assert device.settings[Key.IMU_ENABLED] == 1


def test_a_push_is_like_a_real_one():
    push = Device("127.0.0.2", "S", 0, 0).push(1.0)
    entries = commands.decode_key_list(CommandFrame.decode(push).payload)
    assert len(entries) in (30, 31)
    assert 410 < len(push) < 450
    assert keys.decode_values(entries)[Key.HEALTH_CODES][:3] == (0x04010002, 0x04070002, 0)
    assert (entries[0x8010], entries[0x001C], entries[0x0021]) == (b"\1", b"\1", b"\0")
    assert entries[0x8001].startswith(b"DevType:Mid-360 FmType:App FmVer:13180244 ")


def exchange(device, command, data):
    """A request laid out as the vendor's SDK does, and the data of the reply."""
    head = struct.pack("<BBHIHBB6x", 0xAA, 0, 24 + len(data), 77, command, 0, 0)
    request = head + struct.pack("<HI", wire.crc16(head), wire.crc32(data)) + data
    reply = device.answer(CommandFrame.decode(request), 0)
    assert struct.unpack_from("<HIHBB", reply, 2) == (len(reply), 77, command, 1, 1)
    return reply[24:]


def write(device, entries):
    data = b"".join(struct.pack("<HH", key, len(value)) + value for key, value in entries.items())
    return exchange(device, 0x0100, struct.pack("<HH", len(entries), 0) + data)


def read(device, *wanted):
    return exchange(device, 0x0101, struct.pack(f"<HH{len(wanted)}H", len(wanted), 0, *wanted))


def test_each_step_of_the_vendors_set_up_gets_the_answer_that_it_looks_for():
    """In the order of Livox-SDK2's command handlers, and then of the callback of its ROS driver."""
    device, host = Device("127.0.0.2", "ABC", 0, 0), bytes([127, 0, 0, 1])
    found = exchange(device, 0x0000, b"")
    assert found == b"\0\x09" + b"ABC".ljust(16, b"\0") + bytes([127, 0, 0, 2]) + struct.pack("<H", 56100)
    assert read(device, 0x8010) == bytes.fromhex("00 0100 1080 0100 01")
    ports = {5: 56200, 6: 56300, 7: 56400}
    destinations = {key: host + struct.pack("<HH", port + 1, port) for key, port in ports.items()}
    assert write(device, destinations) == bytes(3)
    assert [device.destination(Key(key), 0) for key in ports] == [
        ("127.0.0.1", p + 1) for p in ports.values()
    ]
    for key, value in (0x0000, b"\1"), (0x0001, b"\0"), (0x0012, bytes(24)), (0x001A, b"\1"), (0x001C, b"\1"):
        assert write(device, {key: value}) == bytes(3)
    everything = [
        0,
        1,
        4,
        5,
        6,
        7,
        0x12,
        *range(0x15, 0x1B),
        0x1C,
        *range(0x8000, 0x800D),
        0x800E,
        0x8010,
        0x8011,
    ]
    assert read(device, *everything)[:3] == bytes([0, 30, 0])


def test_a_program_with_no_configuration_finds_the_usual_ports_and_nothing_flows_before_it_asks():
    device = Device("127.0.0.2", "S", 0, 0)
    assert struct.unpack_from("<HH", read(device, 0x0006), 11) == (56301, 56300)
    assert struct.unpack_from("<HH", read(device, 0x0007), 11) == (56401, 56400)
    assert [device.destination(key, 9) for key in (Key.POINTS_DESTINATION, Key.IMU_DESTINATION)] == [None] * 2


def test_a_factory_reset_clears_the_mask_that_a_reboot_keeps():
    device = Device("127.0.0.2", "S", 0, 0)
    write(device, {0x0017: b"\1"})
    assert (exchange(device, 0x0200, bytes(2)), read(device, 0x0017)[-1]) == (b"\0", 1)
    assert (exchange(device, 0x0201, bytes(16)), read(device, 0x0017)[-1]) == (b"\0", 0)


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
