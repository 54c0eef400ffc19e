"""Command frames against bytes laid out from the specification's tables, with CRCs worked bit by bit."""

import pytest

from protocol import commands, keys
from protocol.commands import Identity, Result
from protocol.errors import Flaw, ProtocolError
from protocol.frames import Command, CommandFrame
from protocol.health import HealthCode, health_codes, temperature_celsius
from protocol.keys import Destination, Key
from tests.support.wire import crc16, crc32


def framed(head, payload=""):
    head, payload = bytes.fromhex(head) + bytes(6), bytes.fromhex(payload)
    return head + crc16(head).to_bytes(2, "little") + crc32(payload).to_bytes(4, "little") + payload


def test_the_reference_crcs_give_the_catalogue_check_values():
    assert (crc16(b"123456789"), crc32(b"123456789"), crc32(b"")) == (0x29B1, 0xCBF43926, 0)


def test_discovery_request():
    assert CommandFrame(Command.DISCOVER, 1).encode() == framed("aa 00 1800 01000000 0000 00 00")


def test_discovery_reply():
    payload = "00 09" + b"47MDL9A0020142\0\0".hex() + "c0a8018e 24db"
    datagram = framed("aa 00 3000 07000000 0000 01 01", payload)
    identity = Identity(9, "47MDL9A0020142", "192.168.1.142", 56100)
    assert Identity.decode(CommandFrame.decode(datagram).payload) == identity
    assert CommandFrame(Command.DISCOVER, 7).reply(identity.encode()).encode() == datagram
    assert identity.model == "Mid-360"


def test_set_request():
    values = {Key.POINTS_DESTINATION: Destination("192.168.1.50", 56301, 56300), Key.WORK_MODE: 1}
    frame = CommandFrame(Command.SET, 0x01020304, commands.encode_key_list(keys.encode_values(values)))
    payload = "0200 0000  0600 0800 c0a80132 eddb ecdb  1a00 0100 01"
    assert frame.encode() == framed("aa 00 2d00 04030201 0001 00 00", payload)


def test_set_reply_names_the_refused_key():
    assert commands.decode_set_reply(bytes.fromhex("20 1c00")) == (Result.NOT_SUPPORTED, Key.IMU_ENABLED)
    assert commands.encode_set_reply(Result.NOT_SUPPORTED, 0x1C) == bytes.fromhex("20 1c00")


def test_query_and_its_reply():
    assert commands.encode_query([Key.SERIAL, Key.TEMPERATURE]) == bytes.fromhex("0200 0000 0080 0780")
    assert commands.decode_query(bytes.fromhex("0200 0000 0080 0780")) == (0x8000, 0x8007)
    result, entries = commands.decode_query_reply(bytes.fromhex("00 0100  0780 0400 0cfeffff"))
    assert (result, temperature_celsius(keys.decode_values(entries))) == (0, -5.0)


def test_push_skips_unknown_keys_and_sizes():
    payload = (
        "0400 0000  9999 0300 010203  0680 0200 0101  0280 0400 0d1200f4  1180 2000 02000401" + "00" * 28
    )
    status = keys.decode_values(commands.decode_key_list(bytes.fromhex(payload)))
    assert set(status) == {Key.FIRMWARE, Key.HEALTH_CODES}
    assert status[Key.FIRMWARE] == (13, 18, 0, 244)
    assert [str(code) for code in health_codes(status)] == [
        "the window is dirty (warning 0x01040002): clean it"
    ]


def test_reboot():
    frame = CommandFrame(Command.REBOOT, 2, commands.encode_reboot(300))
    assert frame.encode() == framed("aa 00 1a00 02000000 0002 00 00", "2c01")
    assert commands.decode_reboot(bytes.fromhex("2c01")) == 300


@pytest.mark.parametrize(
    ("damage", "flaw"),
    [
        (lambda d: d[:10], Flaw.SHORT),
        (lambda d: d[:-1], Flaw.SHORT),
        (lambda d: d + b"x", Flaw.MALFORMED),
        (lambda d: b"G" + d[1:], Flaw.MALFORMED),
        (lambda d: d[:4] + b"\x09" + d[5:], Flaw.BAD_CRC),
        (lambda d: d[:-1] + b"\x09", Flaw.BAD_CRC),
    ],
)
def test_a_damaged_frame_names_its_flaw(damage, flaw):
    with pytest.raises(ProtocolError) as error:
        CommandFrame.decode(damage(framed("aa 00 1a00 02000000 0002 00 00", "2c01")))
    assert error.value.flaw is flaw


@pytest.mark.parametrize("payload", ["", "0100 0000", "0100 0000 0000 0500 01"])
def test_a_key_list_that_ends_early_is_malformed(payload):
    with pytest.raises(ProtocolError):
        commands.decode_key_list(bytes.fromhex(payload))


def test_text_from_the_sensor_holds_no_control_codes():
    assert keys.decode_text(b"A\x1b[2J\n\xff\0junk") == "A?[2J??"


@pytest.mark.parametrize(
    ("code", "serious"),
    [(0x04010002, False), (0x04070002, False), (0x01040002, True), (0x01160004, True), (0x77770003, True)],
)
def test_only_codes_that_put_returns_in_doubt_are_serious(code, serious):
    assert HealthCode(code).serious is serious
