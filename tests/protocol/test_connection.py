from collections import Counter

import numpy as np
import pytest

from protocol import commands, keys
from protocol.commands import Result
from protocol.connection import WRITE_GROUPS, Connection, Stage, stream_settings
from protocol.frames import Command, CommandFrame
from protocol.keys import Destination, Key
from protocol.listener import Listener
from tests.support import wire

SETTINGS = stream_settings(*(Destination("127.0.0.1", port + 1, port) for port in (56200, 56300, 56400)))
NOWHERE = Destination("0.0.0.0", 0, 0)


class Bench:
    """A connection talking to a scripted sensor, in steps of 50 ms."""

    def __init__(self, serial=None):
        self.connection = Connection(SETTINGS, serial)
        self.values = {Key.SERIAL: "ONE", Key.POWER_UPS: 1, Key.POINTS_DESTINATION: NOWHERE}
        self.answers, self.streams, self.refuses = {Command.SET, Command.QUERY}, False, {}
        self.now, self.sent, self.stages = 0.0, [], []
        self.writes = []  # when, and which keys

    def run(self, seconds):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            if self.streams:
                self.connection.saw_points(self.now)
            if datagram := self.connection.poll(self.now):
                request = CommandFrame.decode(datagram)
                self.sent.append(request.command)
                if request.command == Command.SET:
                    self.writes.append((self.now, list(commands.decode_key_list(request.payload))))
                if request.command in self.answers:
                    self.connection.receive(request.reply(self.answer(request)), self.now)
            self.stages.append(self.connection.stage)
        return self.connection.stage

    def answer(self, request):
        if request.command == Command.QUERY:
            return commands.encode_query_reply(Result.SUCCESS, keys.encode_values(self.values))
        written = keys.decode_values(commands.decode_key_list(request.payload))
        for key in written.keys() & self.refuses:
            return commands.encode_set_reply(self.refuses[key], key)
        self.values |= written
        return commands.encode_set_reply(Result.SUCCESS)


def test_asks_then_writes_once_in_the_groups_of_the_vendors_host():
    bench = Bench()
    assert bench.run(0.25) is Stage.CONFIGURED  # five exchanges
    bench.run(10)
    assert bench.sent[0] == Command.QUERY
    assert [written for _, written in bench.writes] == [
        [0x0005, 0x0006, 0x0007],
        [0x0000],
        [0x001C],
        [0x001A],
    ]
    assert bench.values.items() >= SETTINGS.items()


def test_never_writes_to_another_serial():
    bench = Bench(serial="TWO")
    assert bench.run(10) is Stage.WRONG_SERIAL
    bench.answers = set()
    bench.run(10)
    assert Command.SET not in bench.sent


def test_reaches_a_late_sensor_within_a_second():
    bench = Bench()
    bench.answers = set()
    assert bench.run(600) is Stage.CONTACTING
    bench.answers = {Command.SET, Command.QUERY}
    assert bench.run(1) is Stage.CONFIGURED


def test_sets_up_a_unit_that_ignores_queries():
    bench = Bench()
    bench.answers = {Command.SET}
    bench.run(1)
    assert bench.values.items() >= SETTINGS.items()


def test_backs_off_from_a_unit_that_streams_but_never_answers():
    bench = Bench()
    bench.answers, bench.streams = set(), True
    bench.run(300)
    assert len(bench.sent) < 20
    bench.answers, bench.streams = {Command.SET, Command.QUERY}, False
    assert bench.run(1.5) is Stage.CONFIGURED


def test_a_power_cycle_is_mended_and_not_called_a_redirect():
    bench = Bench()
    bench.run(2)
    bench.values |= {Key.POWER_UPS: 2, Key.POINTS_DESTINATION: Destination("192.168.1.5", 56301, 56300)}
    bench.run(1)
    assert bench.values.items() >= SETTINGS.items()
    assert Stage.REDIRECTED not in bench.stages


def test_a_redirect_is_reported_then_undone():
    bench = Bench()
    bench.run(2)
    bench.values[Key.POINTS_DESTINATION] = Destination("127.0.0.9", 56301, 56300)
    assert bench.run(2) is Stage.REDIRECTED
    assert bench.run(2) is Stage.CONFIGURED
    assert bench.values.items() >= SETTINGS.items()


def test_does_without_an_unsupported_optional_key():
    bench = Bench()
    bench.refuses = {Key.IMU_ENABLED: Result.NOT_SUPPORTED}
    assert bench.run(1) is Stage.CONFIGURED


def test_a_refusal_is_kept_in_words_and_retried_slowly():
    bench = Bench()
    bench.refuses = {Key.WORK_MODE: Result.NOT_PERMITTED_NOW}
    assert bench.run(5) is Stage.CONFIGURING
    assert str(bench.connection.refusal) == "work mode: not permitted now"
    assert len(bench.sent) < 13


def writes_a_minute(bench):
    return Counter(int(at // 60) for at, _ in bench.writes)


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize("refused", [[Key.WORK_MODE], [Key.POINTS_DESTINATION], list(SETTINGS)])
def test_backs_off_from_a_sensor_that_refuses_and_writes_the_rest(refused, streams):
    bench = Bench()
    bench.refuses, bench.streams = dict.fromkeys(refused, Result.FAILURE), streams
    bench.run(300)
    counts = writes_a_minute(bench)
    assert counts[0] <= 10
    assert [counts[minute] for minute in range(1, 5)] == [2] * 4
    assert bench.connection.refusal.key in refused
    assert (Key.IMU_ENABLED in bench.values) == (Key.IMU_ENABLED not in refused)
    bench.refuses = {}
    assert (bench.run(31), bench.connection.refusal) == (Stage.CONFIGURED, None)


def test_backs_off_from_a_sensor_that_answers_queries_and_ignores_writes():
    bench = Bench()
    bench.answers = {Command.QUERY}
    bench.run(180)
    assert writes_a_minute(bench)[2] == 2


THIEF = {Key.POINTS_DESTINATION: Destination("127.0.0.9", 56301, 56300)}


def spoil(bench, values, seconds):
    for _ in range(seconds * 2):
        bench.values |= values
        bench.run(0.5)


@pytest.mark.parametrize("undone", [THIEF, {Key.WORK_MODE: 2}])
def test_backs_off_from_a_host_that_keeps_undoing_the_settings_and_forgives_it_later(undone):
    bench = Bench()
    spoil(bench, undone, 240)
    assert 0 < writes_a_minute(bench)[3] <= 2 * len(WRITE_GROUPS)
    bench.run(100)
    bench.values |= undone
    bench.run(4)
    assert bench.values.items() >= SETTINGS.items()


@pytest.mark.parametrize("off_s", [0, 0.4, 8])
@pytest.mark.parametrize("trouble", ["refusal", "thief"])
def test_a_power_cycle_ends_the_longest_wait(trouble, off_s):
    bench = Bench()
    bench.refuses = {Key.WORK_MODE: Result.FAILURE} if trouble == "refusal" else {}
    spoil(bench, THIEF if trouble == "thief" else {}, 100)
    bench.answers = set()
    bench.run(off_s)
    bench.values = {Key.SERIAL: "ONE", Key.POWER_UPS: 2, Key.POINTS_DESTINATION: NOWHERE}
    bench.answers, bench.refuses = {Command.SET, Command.QUERY}, {}
    assert bench.run(0.8 if off_s > 1 else 1.5) is Stage.CONFIGURED
    assert bench.values.items() >= SETTINGS.items()


def test_what_a_starting_sensor_refused_is_written_as_soon_as_it_has_started():
    bench = Bench()
    bench.refuses, bench.values[Key.WORK_STATE] = {Key.WORK_MODE: Result.NOT_PERMITTED_NOW}, 6
    bench.run(9)
    bench.refuses, bench.values[Key.WORK_STATE] = {}, 9
    assert bench.run(1.1) is Stage.CONFIGURED


def test_a_restart_that_a_push_shows_first_is_not_called_a_redirect():
    bench = Bench()
    bench.run(2)
    bench.values |= THIEF | {Key.POWER_UPS: 2}
    bench.connection.receive(CommandFrame.decode(wire.status_push({0x8008: b"\2\0\0\0"})), bench.now)
    assert bench.run(0.5) is Stage.CONFIGURED
    assert Stage.REDIRECTED not in bench.stages


def test_a_unit_that_answers_nothing_gets_its_destinations_each_second_and_every_other_key_in_turn():
    bench = Bench()
    bench.answers = set()
    bench.run(7)
    assert max(np.diff([at for at, written in bench.writes if 0x0006 in written])) < 1.15
    assert {key for _, written in bench.writes for key in written} == set(SETTINGS)


def test_a_listener_learns_the_serial_from_pushes_and_forgets_a_silent_sensor():
    listener = Listener("ONE")
    listener.receive(CommandFrame.decode(wire.status_push({0x8000: b"TWO".ljust(16, b"\0")})), 0)
    assert (listener.poll(1), listener.stage) == (None, Stage.WRONG_SERIAL)
    assert (listener.poll(5), listener.stage, listener.status) == (None, Stage.CONFIGURED, {})


def test_a_reply_to_an_older_request_is_ignored():
    connection = Connection(SETTINGS)
    first = CommandFrame.decode(connection.poll(0))
    connection.poll(1), connection.poll(2)
    connection.receive(first.reply(commands.encode_query_reply(Result.SUCCESS, {})), 2)
    assert connection.stage is Stage.CONTACTING


@pytest.mark.parametrize(
    ("lacks", "learns"),
    [
        (set(), {0x0015, 0x0016, 0x0017, 0x8011}),
        ({0x0016}, {0x8011}),
        ({0x800C}, {0x0015, 0x0016, 0x0017}),
        ({0x0016, 0x800C}, {0x8006}),
    ],
)
def test_asks_for_the_mask_where_the_sensor_has_one_and_never_writes_it(lacks, learns):
    bench, asked = Bench(serial="ONE"), set()
    obey = bench.answer

    def answer(request):
        if request.command == Command.QUERY:
            if lacks & (wanted := set(commands.decode_query(request.payload))):
                return commands.encode_query_reply(Result.NOT_SUPPORTED, {})
            asked.update(wanted)
        return obey(request)

    bench.answer = answer
    assert bench.run(0.5) is Stage.CONFIGURED
    assert asked >= learns
    assert not bench.values.keys() & {0x0015, 0x0016, 0x0017}


def test_sequence_numbers_wrap_at_16_bits_as_the_vendors_do():
    connection = Connection(SETTINGS, None)
    sent = [connection.poll(10.0 * turn) for turn in range(0x10001)]
    assert [int.from_bytes(datagram[4:8], "little") for datagram in sent[-4:]] == [0xFFFE, 0xFFFF, 1, 2]
    request = CommandFrame.decode(sent[-1])
    connection.receive(request.reply(Bench().answer(request)), 10.0 * 0x10000)
    assert connection.unanswered == 0
