"""Keeps a distance from every drone in sight: python keep_distance.py [ENDPOINT]

It prints the level velocity that it would ask of the autopilot: forward and left, in m/s.
"""

import cmath
import math
import sys
from typing import NamedTuple

from livoxd.client import Client, State, Track

KEEP_M = 5.0
LOOK_AHEAD_S = 4.0
GAIN_PER_S = 0.5
SHORTEST_S = 0.3  # no dodge takes less
TOP_M_S = 5.0


class Decision(NamedTuple):
    command: tuple[float, float, float, float] | None  # forward, left, up, yaw rate; None to fly on
    words: str


def decide(state: State | None) -> Decision:
    if state is None or not state.usable:
        return Decision((0, 0, 0, 0), "hold: there is no picture of the sky")
    # While down is unknown, the body's axes stand in: a multirotor is never far from level.
    tracks = [track.levelled() or track for track in state.tracks]
    if threats := [track for track in tracks if gap_m(track) < KEEP_M]:
        velocity = sum(map(escape, threats))
        velocity /= max(abs(velocity) / TOP_M_S, 1)
        worst = min(threats, key=gap_m)
        forward, left = velocity.real, velocity.imag
        words = f"fly {forward:+z.2f} {left:+z.2f}: track {worst.id} comes within {gap_m(worst):.1f} m"
        return Decision((forward, left, 0, 0), words)
    if not state.sighted:
        return Decision((0, 0, 0, 0), f"hold: a drone could go unseen ({', '.join(state.warnings)})")
    return Decision(None, f"free: no drone in view comes within {KEEP_M:g} m")


def nearest_place(track: Track) -> list[float]:
    soon_s = min(track.closest_approach().time_s, LOOK_AHEAD_S)
    return [place + speed * soon_s for place, speed in zip(track.position, track.velocity, strict=True)]


def gap_m(track: Track) -> float:
    return math.hypot(*nearest_place(track))


def escape(track: Track) -> complex:
    """A velocity away from where it will be, as forward + 1j * left."""
    x, y, _ = nearest_place(track)
    # If that is right here, step to the right of it.
    away = math.atan2(-y, -x) if math.hypot(x, y) > 0.2 else track.bearing_rad - math.pi / 2
    # What it is about to take must be won back by the time that it arrives.
    urgent = (min(track.range_m, KEEP_M) - gap_m(track)) / max(track.closest_approach().time_s, SHORTEST_S)
    return cmath.rect(max(GAIN_PER_S * (KEEP_M - gap_m(track)), urgent), away)


if __name__ == "__main__":
    with Client(*sys.argv[1:2]) as client:
        while True:
            print(decide(client.latest(timeout_s=0.2)).words, flush=True)
