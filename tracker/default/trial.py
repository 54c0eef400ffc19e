"""What a new track must show before it is published."""

import math

import numpy as np

from tracker.data import Floats
from tracker.default.clearance import REACH_M, Room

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


def airborne(room: Room, distance: float) -> bool:
    return room.radius_m > _at(LEAST_ROOM_M, distance) and not room.on_ground and not room.on_a_wire


def observe(
    track: np.void, room: Room, in_sensor_axes: Floats, height: float, foot_hidden: bool, now: float
) -> None:
    """Notes when it last lacked wide room, and when the edge of view or of a nearer thing last cut it."""
    distance = math.hypot(*in_sensor_axes)
    wide_m = min(_at(WIDE_ROOM_M, distance), WIDEST_ROOM_M)
    if room.radius_m < wide_m or room.bulk_m < min(BULK_FACTOR * wide_m, BULK_ROOM_M):
        track["hemmed_at"] = now
    elif room.radius_m >= REACH_M and distance > RAIN_REACH_M and track["strays"] > OPEN_AIR_DENSITY / 2:
        # Strays that dense would show in the background. What was counted were other drones, now claimed.
        track["odds"] += math.log(track["strays"] / (OPEN_AIR_DENSITY / 2)) * track["sweeps"]
        track["strays"] = OPEN_AIR_DENSITY / 2
    if (
        foot_hidden
        or _above_edge_m(in_sensor_axes) < _at(ABOVE_EDGE_M, distance) + ABOVE_EDGE_HEIGHTS * height
    ):
        track["cut_at"], track["surplus"] = now, min(track["surplus"], 1)


def credible(track: np.void, grounded: bool) -> bool:
    """Its returns are no run of strays. Scenery is slow and lies among strays, so such tracks need more."""
    plain = fast(track, grounded) and track["strays"] < OPEN_AIR_DENSITY
    odds, sweeps = PLAIN_EVIDENCE if plain else FULL_EVIDENCE
    return bool(track["odds"] > odds and track["sweeps"] >= sweeps and track["surplus"] > 0)


def free(track: np.void, distance: float, grounded: bool, now: float) -> bool:
    """It has clearly travelled, or hangs in a wide clear space."""
    travelled = grounded and math.dist(track["x"][:, 0], track["found_at"]) > min(
        _at(TRAVEL_M, distance), WIDEST_ROOM_M
    )
    return bool(
        travelled or now - track["hemmed_at"] > (0 if fast(track, grounded) else _at(WIDE_FOR_S, distance))
    )


def whole(track: np.void, grounded: bool, now: float) -> bool:
    """It stands on nothing out of sight."""
    level_travel_m = math.dist(track["x"][:2, 0], track["found_at"][:2])
    outruns_people = grounded and level_travel_m > RUNNING_M_S * (now - track["born"])
    return bool(outruns_people or now - track["cut_at"] > WHOLE_FOR_S)


def fast(track: np.void, grounded: bool) -> bool:
    return math.hypot(*track["x"][:2, 1]) > (RUNNING_M_S if grounded else OWN_SPEED_M_S)


def _above_edge_m(in_sensor_axes: Floats) -> float:
    """What reaches down to the edge of view may be the top of a post, or a head."""
    x, y, z = in_sensor_axes.tolist()
    edge_deg = LOWEST_SEEN_DEG[0] + LOWEST_SEEN_DEG[1] * abs(math.cos(math.atan2(y, x)))
    return float(z - math.hypot(x, y) * math.tan(math.radians(edge_deg)))


def _at(rule: tuple[float, float], distance: float) -> float:
    return rule[0] + rule[1] * distance
