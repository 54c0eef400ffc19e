"""How often the odometry is corrected. The better its inputs predict, the longer a leg between two looks."""

from typing import NamedTuple

SWEEP_S = 0.1
LONGEST_SWEEP_S = 0.25  # a longer step between frames is a gap
SLACK_S = 0.02  # frames do not end exactly on time


class Pace(NamedTuple):
    leg_s: float
    gather_s: float  # returns are gathered through this much of a leg's end
    rebuild_s: float  # between two renewals of the landmarks


ALERT = Pace(SWEEP_S, SWEEP_S, 0.85)  # nothing predicts the motion, or what does is in doubt
STEADY = Pace(0.3, 0.3, 0.85)  # the scenery is the only measure of travel, or a comparison has just failed
POSED = Pace(0.7, SWEEP_S, 2.7)  # it only checks the pose; one such leg and two steady ones name a fault
STANDING = Pace(0.6, SWEEP_S, 4.0)  # at rest, where only the scenery would notice a move
PARKED = Pace(1.0, SWEEP_S, 4.0)  # at rest, where the IMU would notice all but the smoothest
