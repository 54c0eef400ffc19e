"""Whatever comes in, each parser gives a value or its own error."""

import json
import logging

import msgpack
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from livoxd.common.datagrams import Datagrams
from livoxd.common.logs import Lines, RateLimit
from livoxd.flight.service.pose_feed import parse_pose
from livoxd.pipeline.replay import Replay
from livoxd.settings.models import Settings
from protocol import commands
from protocol.frames import CommandFrame
from tests.support import wire
from tracker import Frame, ImuSamples, Poses, Tracker

_times = st.integers(0, 3 * 10**8) | st.integers(0, 2**64 - 1)
_floats = st.floats(width=32)
_sound = st.one_of(
    st.builds(
        wire.point_packet, _times, st.lists(st.tuples(*[st.integers(-(2**31), 2**31 - 1)] * 3), max_size=3)
    ),
    st.builds(
        wire.imu_packet, _times, st.tuples(_floats, _floats, _floats), st.tuples(_floats, _floats, _floats)
    ),
    st.builds(
        lambda kind, count, body, time: wire.packet(
            kind, count, (body * 1400)[: count * (14, 8, 10)[kind - 1]], time
        ),
        st.integers(1, 3),
        st.integers(0, 97),
        st.binary(min_size=1),
        _times,
    ),
    st.builds(
        lambda command, payload: CommandFrame(command, 0, payload, True).encode(),
        st.sampled_from([0x101, 0x102]),
        st.binary(),
    ),
)
_datagrams = _sound | st.binary() | st.builds(lambda data, cut: data[:cut], _sound, st.integers(0, 99))


@given(st.lists(_datagrams, min_size=1, max_size=30))
def test_any_datagrams_give_sound_messages_and_each_is_counted(payloads):
    replay = Replay(Settings())
    messages = list(replay.messages([Datagrams.of_payloads(payloads, np.arange(len(payloads)) * 10**7)]))
    json.dumps(messages, allow_nan=False)
    counters = replay.counters
    assert sum(counters.packets.values()) + sum(
        counters.dropped[flaw] for flaw in ("short", "malformed", "bad_crc")
    ) == len(payloads)


_values = st.recursive(
    st.none() | st.floats() | st.integers(-(2**63), 2**63) | st.text(),
    lambda inner: st.lists(inner, max_size=4),
)


@given(
    st.binary()
    | st.fixed_dictionaries(dict.fromkeys(["time_ns", "position", "orientation"], _values)).map(msgpack.packb)
)
def test_a_pose_is_sound_or_refused(data):
    pose = parse_pose(data)
    assert pose is None or np.isfinite(pose[1]).all()


@given(
    st.lists(
        st.tuples(st.floats(1e-4, 5), st.lists(st.tuples(*[st.floats(-0.3, 0.1) | _floats] * 8), max_size=6)),
        max_size=12,
    )
)
def test_no_imu_data_or_pose_can_put_nan_in_a_track(steps):
    tracker, now = Tracker(), 0.0
    for step, (dt, rows) in enumerate([(0.1, [])] * 10 + steps + [(0.1, [])] * 3):
        now += dt
        table = np.reshape(rows, (-1, 8))
        imu = ImuSamples(now + table[:, 0], table[:, 1:4], table[:, 4:7])
        poses = Poses(now + table[:, 0], table[:, 1:4], table[:, 4:] + [0, 0, 0, 1])
        estimate = tracker.step(Frame(now, np.array([[10.0, 0, 4]] * 4), imu=imu, poses=poses))
        assert all(
            np.isfinite([*track.position, *track.velocity, *track.covariance.flat]).all()
            for track in estimate.tracks
        )
        assert estimate.tracks or step != 9, "there must be a track to spoil"


def test_text_from_the_sensor_stays_text():
    reply = b"\0\x09" + b'\x1b[2J\n<0>"{}\xff'.ljust(16, b"\0") + bytes(6)
    assert commands.Identity.decode(reply).serial == '?[2J?<0>"{}?'
    record = logging.makeLogRecord({"msg": "a\n<0>b\x1b", "levelno": logging.WARNING})
    assert Lines(journal=True).format(record) == "<4>a?<0>b?"


def test_the_log_is_rate_limited_and_says_so():
    limit = RateLimit()
    records = [logging.makeLogRecord({"msg": "x", "created": time}) for time in [0] * 100 + [61]]
    assert sum(map(limit.filter, records)) == 11
    assert "90 lines" in records[-1].msg
