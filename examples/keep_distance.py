"""Keeps a distance from the nearest drone: python keep_distance.py [ENDPOINT]

It prints the level velocity that it would ask of the autopilot: forward and left, in m/s.
"""

import math
import sys

from livoxd.client import Client, State

KEEP_M = 5.0
LOOK_AHEAD_S = 3.0
GAIN_PER_S = 0.5


def decide(state: State | None) -> str:
    if state is None or not state.usable or state.attitude is None:
        return "hold: there is no picture of the sky"
    if not state.tracks:
        return "free: no drone is in view"
    nearest = min(state.tracks, key=lambda track: track.range_m).levelled()
    soon_s = min(nearest.closest_approach().time_s, LOOK_AHEAD_S)
    x, y, z = (
        place + speed * soon_s for place, speed in zip(nearest.position, nearest.velocity, strict=True)
    )
    if (gap_m := math.hypot(x, y, z)) >= KEEP_M:
        return f"free: track {nearest.id} stays {gap_m:.1f} m away"
    # Away from where it will be. If that is right here, step to the right of it.
    away = math.atan2(-y, -x) if math.hypot(x, y) > 0.2 else nearest.bearing_rad - math.pi / 2
    forward, left = (GAIN_PER_S * (KEEP_M - gap_m) * part for part in (math.cos(away), math.sin(away)))
    return f"fly {forward:+z.2f} {left:+z.2f}: track {nearest.id} comes within {gap_m:.1f} m"


with Client(*sys.argv[1:2]) as client:
    while True:
        print(decide(client.latest(timeout_s=0.2)), flush=True)
