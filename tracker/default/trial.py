"""What a new track must show before it is published."""

import math

from tracker.default.clearance import REACH_M, Room
from tracker.default.patches import Vector
from tracker.default.target import Target

# Each is a length in metres, plus so much for each metre of range, since returns thin out.
LEAST_ROOM_M = (1.0, 0.03)
WIDE_ROOM_M = (0.6, 0.135)
TRAVEL_M = (0.3, 0.22)  # more than such strays, or the visible part of a fixed thing, shift
ABOVE_EDGE_M = (0.1, 0.015)

WIDEST_ROOM_M = 4.2  # far off, a tuft of leaves on a thin branch may seem to hang 3 m clear of its tree
BULK_FACTOR, BULK_ROOM_M = 1.5, 3.5  # large things throw stray returns around them, which move if they do
WIDE_FOR_S = (0.3, 0.025)  # in seconds: far scenery takes longer to show itself
WHOLE_FOR_S = 0.7  # the scan is thin at its edge, and takes this long to find what lies below
# Log odds; sweeps with returns since its path was found.
PLAIN_EVIDENCE, FULL_EVIDENCE = (17.0, 0.9), (27.0, 2.5)
OPEN_AIR_DENSITY = 0.02  # strays in a cubic metre, each second
RAIN_REACH_M = 11.0  # nearer, single returns weigh too little to show in the background
ABOVE_EDGE_HEIGHTS = 2.0  # a thing reaches about this many RMS heights below its centre
LOWEST_SEEN_DEG = (-4.2, -3.4)  # the edge of view to the sides, and how much lower it is ahead and behind
RUNNING_M_S = 3.0  # over the ground: faster than people
OWN_SPEED_M_S = 6.0  # with no pose: faster than scenery usually seems to move


def least_room_m(distance: float) -> float:
    return _at(LEAST_ROOM_M, distance)


def note_room(target: Target, room: Room, distance: float, now: float) -> None:
    wide_m = min(_at(WIDE_ROOM_M, distance), WIDEST_ROOM_M)
    if room.radius_m < wide_m or room.bulk_m < min(BULK_FACTOR * wide_m, BULK_ROOM_M):
        target.hemmed_at = now
    elif room.radius_m >= REACH_M and distance > RAIN_REACH_M and target.strays > OPEN_AIR_DENSITY / 2:
        # Strays that dense would show in the background. What was counted were other drones, now claimed.
        target.odds += math.log(target.strays / (OPEN_AIR_DENSITY / 2)) * target.sweeps
        target.strays = OPEN_AIR_DENSITY / 2


def note_cut(target: Target, now: float) -> None:
    """The edge of view, or of a nearer thing, may hide the rest of it."""
    target.cut_at, target.surplus = now, min(target.surplus, 1)


def at_edge_of_view(in_sensor_axes: Vector, height: float) -> bool:
    """What reaches down to the edge of view may be the top of a post, or a head."""
    x, y, z = in_sensor_axes
    edge_deg = LOWEST_SEEN_DEG[0] + LOWEST_SEEN_DEG[1] * abs(math.cos(math.atan2(y, x)))
    above_m = z - math.hypot(x, y) * math.tan(math.radians(edge_deg))
    return above_m < _at(ABOVE_EDGE_M, math.hypot(x, y, z)) + ABOVE_EDGE_HEIGHTS * height


def credible(target: Target, grounded: bool) -> bool:
    """Its returns are no run of strays. Scenery is slow and lies among strays, so such tracks need more."""
    plain = fast(target, grounded) and target.strays < OPEN_AIR_DENSITY
    odds, sweeps = PLAIN_EVIDENCE if plain else FULL_EVIDENCE
    return target.odds > odds and target.sweeps >= sweeps and target.surplus > 0


def free(target: Target, distance: float, grounded: bool, now: float) -> bool:
    """It has clearly travelled, or hangs in a wide clear space."""
    if grounded and math.dist(target.position, target.found_at) > min(_at(TRAVEL_M, distance), WIDEST_ROOM_M):
        return True
    return now - target.hemmed_at > (0 if fast(target, grounded) else _at(WIDE_FOR_S, distance))


def whole(target: Target, grounded: bool, now: float) -> bool:
    """It stands on nothing out of sight."""
    level_travel_m = math.dist(target.position[:2], target.found_at[:2])
    outruns_people = grounded and level_travel_m > RUNNING_M_S * (now - target.born)
    return outruns_people or now - target.cut_at > WHOLE_FOR_S


def fast(target: Target, grounded: bool) -> bool:
    return math.hypot(*target.velocity[:2]) > (RUNNING_M_S if grounded else OWN_SPEED_M_S)


def _at(rule: tuple[float, float], distance: float) -> float:
    return rule[0] + rule[1] * distance
