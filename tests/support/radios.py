"""Drones that are only a link and a made-up report, and a poor radio between them on a virtual clock."""

import heapq
import random
from contextlib import suppress

import numpy as np

from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.swarm.datagram import Dropped, pack_report, tagged, unpack_report, unseal
from livoxd.pipeline.swarm.link import SwarmLink
from livoxd.pipeline.swarm.roster import Roster
from tracker import Estimate, Frame
from tracker.data import LocalState
from tracker.team.report import SIGHTING, Report

KEY = b"a key that is long enough"
FRAME_NS = 10**8
LATENCY_NS = 20_000_000  # from a frame's end to its datagram
STILL = LocalState(np.array([0, 0, 0, 1.0]), np.zeros(3), np.zeros(3), True, 0.01)


def report(time=0.0, sightings=3):
    rows = [
        (n + 1, (5 + 3 * n, 2 * n - 4, 1.25), (0.5, 0, 0), 0.125, 0.25, 0.75, 0, 1) for n in range(sightings)
    ]
    return Report(
        0, time, np.array([time, 0, 0]), np.array([1.0, 0, 0]), 0.5, True, 2**-7, np.array(rows, SIGHTING)
    )


class _MadeUp(Roster):
    """It keeps all that it hears, and needs no estimator."""

    def __init__(self, sightings):
        super().__init__()
        self.sightings, self.now_ns, self.log = sightings, 0, []

    def hear(self, heard):
        super().hear(heard)
        self.log = [*self.log[-999:], heard]

    def own_report(self):
        held_ns = self.now_ns - LATENCY_NS
        return pack_report(report(held_ns % 10**13 * 1e-9, self.sightings)), held_ns


class Drone:
    def __init__(self, name, key=KEY, offset_ns=0, sightings=3):
        self.roster, self.offset_ns = _MadeUp(sightings), offset_ns
        self.link = SwarmLink(name, key, self.roster)
        self.teammates, self.sent = {}, []

    def speak(self, now_ns):
        self.roster.now_ns = now_ns + self.offset_ns
        self.teammates = {each.name: each for each in self.roster.unplaced(self.roster.now_ns)}
        return self.link.datagram(self.roster.now_ns)

    @property
    def hears(self):
        return {name for name, teammate in self.teammates.items() if teammate.heard_s < 1.5}

    @property
    def dropped(self):
        return {reason: count for reason, count in self.roster.dropped.items() if count}


class Air:
    """Everyone's datagrams go to everyone, themselves included, but along the paths in `cut`."""

    def __init__(self, *drones, loss=0.0, delay_s=0.001, jitter_s=0.0):
        self.drones, self.cut, self.now_ns = list(drones), set(), 0
        self._loss, self._delay_s, self._jitter_s = loss, delay_s, jitter_s
        self._rng, self._flying = random.Random(0), []

    def run(self, seconds):
        for _ in range(round(seconds * 10)):
            self.now_ns += FRAME_NS
            while self._flying and self._flying[0][0] <= self.now_ns:
                arrival_ns, _, drone, data = heapq.heappop(self._flying)
                drone.link.receive(data, arrival_ns + drone.offset_ns, "10.0.0.9")
            for sender in self.drones:
                sender.sent.append(data := sender.speak(self.now_ns))
                for drone in self.drones:
                    if (sender, drone) not in self.cut and self._rng.random() >= self._loss:
                        self.inject(drone, data, self._delay_s + self._jitter_s * self._rng.random())

    def inject(self, drone, data, delay_s=0.0):
        heapq.heappush(self._flying, (self.now_ns + round(delay_s * 1e9), self._rng.random(), drone, data))


def sweep(number):
    return Sweep(Frame(number / 10, np.empty((0, 3))), number * FRAME_NS, number * FRAME_NS, 0, 0, 0)


def _acquainted():
    """A link with the real estimator, and the next datagram of a teammate that it believes."""
    ours, theirs = (
        SwarmLink("alpha", KEY, Roster(), session=1),
        SwarmLink("bravo", KEY, _MadeUp(3), session=2),
    )
    theirs.receive(ours.datagram(0), 0)
    return ours, theirs.datagram(FRAME_NS)


def sound_datagram():
    return _acquainted()[1]


def hear_anything(body):
    """For the fuzzer: with a sound tag too, which it would never find, and on into the estimator."""
    ours, _ = _acquainted()
    for data in body, tagged(body, KEY):
        ours.receive(data, FRAME_NS)
    with suppress(Dropped):
        unpack_report(unseal(data, KEY).report, 0)
    return ours.roster, ours.roster.joined(Estimate(local=STILL), sweep(2))
