"""The rules of freshness, under seeded schedules of stalls and bursts. Times are in milliseconds."""

import random
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest

from livoxd.flight.service.freshness import Freshness, Idle
from livoxd.flight.service.spared_imu import SparedImu
from livoxd.pipeline.assembler import Sweep
from tracker import Frame, ImuSamples

MS = 10**6


class Message(NamedTuple):
    sent: float
    instant: float
    status: str
    behind: bool


class Run:
    """A service's loop. `stalls` stop the host, `delays` hold packets back, and `gaps` lose them."""

    def __init__(self, period=100, length=20_000, cost=lambda now: 3, stalls=(), delays=(), gaps=()):
        self.messages, self.dropped, self.tracked = [], [], []
        self.ends = [end for end in range(1000, length, period) if not _within(end, gaps)]
        coming = deque((max(end + 1, _within(end + 1, delays)), end) for end in self.ends)
        rules = Freshness(period * MS, lambda sweep: self.dropped.append(sweep.host_ns // MS), lambda: None)
        now, newest = 500, 1000 - period
        while now < length + 500:
            now = max(now, _within(now, stalls))
            while coming and coming[0][0] <= now:
                arrival, newest = coming.popleft()
                rules.put(Sweep(None, 0, newest * MS, arrival * MS, 1, 0), now * MS)
            job = rules.next(now * MS, (newest + period + 1) * MS, streaming=now - newest < 250)
            if isinstance(job, Sweep):
                now += cost(now)
                now = max(now, _within(now, stalls))
                self.tracked.append(job.host_ns // MS)
                if rules.may_publish(job, now * MS):
                    self.messages.append(Message(now, job.host_ns // MS, "state", rules.behind(now * MS)))
            elif job is Idle.NO_DATA:
                self.messages.append(Message(now, now, "no_data", rules.behind(now * MS)))
            else:
                assert rules.wake_ns > now * MS, "the loop would spin"
            now = max(now, min(-(-rules.wake_ns // MS), coming[0][0] if coming else length + 500))

    def between(self, start, end):
        return [message for message in self.messages if start <= message.sent < end]


def _within(time, spans):
    """The end of the span that holds this time, or 0."""
    return max((end for start, end in spans if start <= time < end), default=0)


def spans(rng, count):
    starts = sorted(rng.sample(range(2000, 14_000, 50), count))
    return [(start, start + rng.choice([10, 60, 140, 200, 260, 400, 1500])) for start in starts]


@pytest.mark.parametrize("period", [20, 100, 200])
def test_whatever_happens_no_state_is_stale_time_only_rises_and_it_recovers(period):
    for seed in range(60):
        rng = random.Random(seed)
        worst = rng.choice([5, period, 2 * period, 400])
        run = Run(
            period,
            cost=lambda now, rng=rng, worst=worst: rng.randint(1, worst) if now < 15_000 else 3,
            stalls=spans(rng, 4),
            delays=spans(rng, 4),
            gaps=spans(rng, 2),
        )
        assert max(message.sent - message.instant for message in run.messages) < 250, seed
        assert all(earlier.instant < later.instant for earlier, later in pairwise(run.messages)), seed
        assert sorted(run.tracked + run.dropped) == run.ends, seed
        calm = run.between(18_000, 19_000)
        assert {(message.status, message.behind) for message in calm} == {("state", False)}, seed
        assert (len(calm), max(message.sent - message.instant for message in calm)) == (1000 // period, 4)


@pytest.mark.parametrize("period", [20, 100, 200])
def test_a_host_that_runs_is_never_quiet_for_long_whatever_the_link_does(period):
    for seed in range(60):
        rng = random.Random(seed)
        run = Run(period, delays=spans(rng, 8), gaps=spans(rng, 4))
        assert max(np.diff([message.sent for message in run.messages])) < 300, seed


@pytest.mark.parametrize(("period", "first"), [(20, 170), (100, 250), (200, 270)])
def test_silence_is_declared_in_time_and_goes_on_at_the_frame_rate(period, first):
    silence = Run(period, gaps=[(5001, 8000)]).between(5010, 7900)
    assert {(message.status, message.behind) for message in silence} == {("no_data", False)}
    assert silence[0].sent == 5000 + first
    assert set(np.diff([message.sent for message in silence])) == {period}


def test_a_short_pause_costs_nothing():
    for run in Run(stalls=[(5000, 5140)]), Run(delays=[(5000, 5140)]):
        assert [message.instant for message in run.between(1001, 20_000)] == run.ends
        assert not any(message.behind for message in run.messages)


def test_after_a_long_stall_it_says_no_data_then_skips_to_the_present_and_blames_itself():
    run = Run(stalls=[(5050, 8050)])
    first, second = run.between(5050, 9000)[:2]
    assert (first.sent, first.status) == (8050, "no_data")
    assert (second.instant, second.status, second.behind) == (8100, "state", True)
    assert set(range(5100, 7900, 100)) <= set(run.dropped)


def test_the_imu_samples_of_dropped_frames_reach_the_next_one_once():
    def frame(time):
        return Frame(time, np.empty((0, 3)), imu=ImuSamples(np.array([time]), *np.zeros((2, 1, 3))))

    spared = SparedImu()
    spared.keep(frame(1)), spared.keep(frame(2))
    assert [spared.hand_to(frame(time)).imu.times.tolist() for time in (3, 4)] == [[1, 2, 3], [4]]
