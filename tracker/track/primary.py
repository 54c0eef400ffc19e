"""The primary track: the nearest, and then the same while it lasts, but never a load for its aircraft."""

import math

from tracker.data import Floats, Track

LONGEST_ROPE_M, WIDEST_SWING_RAD, SWING_M_S = 10.0, math.radians(25), 2.0
NEW_S = 3.0  # an aircraft may get its track so long after its load


def primary_of(tracks: tuple[Track, ...], latest: int | None, up: Floats) -> int | None:
    """`latest` was the primary until now, and `up` is in body axes."""
    primary = next((track for track in tracks if track.id == latest), None)
    if primary:
        carriers = [each for each in tracks if each.age_s < NEW_S and primary.size_m < 0.9 * each.size_m]
    elif tracks:
        primary, carriers = min(tracks, key=lambda track: math.hypot(*track.position)), list(tracks)
    else:
        return None
    return next((each.id for each in carriers if _may_hang_from(primary, each, up)), primary.id)


def _may_hang_from(load: Track, aircraft: Track, up: Floats) -> bool:
    rope = aircraft.position - load.position
    length_m = math.hypot(*rope)
    is_under = 0 < length_m < LONGEST_ROPE_M and rope.dot(up) > length_m * math.cos(WIDEST_SWING_RAD)
    return bool(is_under and math.dist(aircraft.velocity, load.velocity) < SWING_M_S)
