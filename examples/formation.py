"""Holds a slot beside a teammate: python formation.py NAME [ENDPOINT]

It prints the level velocity that it would ask of the autopilot: forward, left and up, in m/s.
"""

import argparse
import math
from typing import NamedTuple

from livoxd.client import Client, State

SLOT_M = (0.0, -4.0)  # from the teammate, along our own nose and to our left
POSITION_GAIN_PER_S, VELOCITY_GAIN = 1.4, 1.3
LAG_S = 0.6  # of the autopilot
APPROACH_M_S, TOP_M_S = 2.0, 6.0
CLEAR_M = 3.0  # it backs away from a teammate that is nearer, wherever the slot is


class Decision(NamedTuple):
    command: tuple[float, float, float, float]  # forward, left, up, yaw rate
    words: str


class Follower:
    def __init__(self, name: str, slot_m: tuple[float, ...] = SLOT_M) -> None:
        """With two numbers for a slot, it keeps its own height. A third is its height above the teammate."""
        self._name, self._slot_m = name, slot_m
        self._command = self._velocity = [0.0] * len(slot_m)
        self._time_ns = 0

    def decide(self, state: State | None) -> Decision:
        if state is None or not state.usable:
            return self._hold("there is no picture of the sky")
        self._reckon(state.time_ns)
        teammate = state.teammate(self._name)
        if teammate is None or not teammate.placed:
            return self._hold(f"{self._name} is unplaced" if teammate else f"{self._name} has not been heard")
        if (level := teammate.levelled()) is None:
            return self._hold("which way is down is not yet known")

        axes = range(len(self._slot_m))
        error = [level.position[axis] + self._slot_m[axis] for axis in axes]
        closing = limited([POSITION_GAIN_PER_S * part for part in error], APPROACH_M_S * VELOCITY_GAIN)
        retreat = 2 * APPROACH_M_S * max(CLEAR_M - level.range_m, 0) / max(level.range_m, 0.1)
        wanted = [
            self._velocity[axis]
            + VELOCITY_GAIN * level.velocity[axis]
            + closing[axis]
            - retreat * level.position[axis]
            for axis in axes
        ]
        self._command = limited(wanted, TOP_M_S)
        forward, left, up = (*self._command, 0.0)[:3]
        why = f"{self._name} is {teammate.state}, and the slot is {math.hypot(*error):.1f} m away"
        return Decision((forward, left, up, 0), f"fly {forward:+z.2f} {left:+z.2f} {up:+z.2f}: {why}")

    def _reckon(self, time_ns: int) -> None:
        """Our own velocity, from our commands. In open sky with no pose, `state.odometry` cannot tell it."""
        share = 1 - math.exp(-abs(time_ns - self._time_ns) * 1e-9 / LAG_S)
        self._velocity = [v + share * (c - v) for v, c in zip(self._velocity, self._command, strict=True)]
        self._time_ns = time_ns

    def _hold(self, why: str) -> Decision:
        self._command = [0.0] * len(self._slot_m)
        return Decision((0, 0, 0, 0), f"hold: {why}")


def limited(vector: list[float], length: float) -> list[float]:
    return [part / max(math.hypot(*vector) / length, 1) for part in vector]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the teammate's swarm.name")
    parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5556")
    arguments = parser.parse_args()
    follower = Follower(arguments.name)
    with Client(arguments.endpoint) as client:
        while True:
            print(follower.decide(client.latest(timeout_s=0.2)).words, flush=True)
