import pytest

from protocol import commands, keys
from protocol.commands import Result
from protocol.connection import Connection, Stage, stream_settings
from protocol.frames import Command, CommandFrame
from protocol.keys import Destination, Key

SETTINGS = stream_settings(*(Destination("127.0.0.1", port + 1, port) for port in (56200, 56300, 56400)))
NOWHERE = Destination("0.0.0.0", 0, 0)


class Bench:
    """A connection talking to a scripted sensor, in steps of 50 ms."""

    def __init__(self, serial=None):
        self.connection = Connection(SETTINGS, serial)
        self.values = {Key.SERIAL: "ONE", Key.POWER_UPS: 1, Key.POINTS_DESTINATION: NOWHERE}
        self.answers, self.streams, self.refuses = {Command.SET, Command.QUERY}, False, {}
        self.now, self.sent, self.stages = 0.0, [], []

    def run(self, seconds):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            if self.streams:
                self.connection.saw_points(self.now)
            if datagram := self.connection.poll(self.now):
                request = CommandFrame.decode(datagram)
                self.sent.append(request.command)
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


def test_asks_then_writes_once():
    bench = Bench()
    assert bench.run(0.2) is Stage.CONFIGURED
    bench.run(10)
    assert bench.sent[0] == Command.QUERY
    assert bench.sent.count(Command.SET) == 1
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
