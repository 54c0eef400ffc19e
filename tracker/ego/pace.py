"""How often the odometry is corrected. The better its inputs predict, the longer a leg between two looks."""

from typing import NamedTuple

SWEEP_S = 0.1
LONGEST_SWEEP_S = 0.25  # a longer step between frames is a gap
SLACK_S = 0.02  # frames do not end exactly on time


class Pace(NamedTuple):
    leg_s: float
    gather_s: float  # returns are gathered through this much of a leg's end
    rebuild_s: float  # between two renewals of the landmarks
    proven: bool = False  # whether a pose leads, which has passed its checks


# Nothing predicts the motion, or what does is in doubt.
ALERT = Pace(SWEEP_S, SWEEP_S, 1.15)
# The inputs have yet to prove themselves, or one is set aside, or the observer is fast and has no pose.
STEADY = Pace(0.3, 0.3, 1.15)
# The IMU alone, while the scenery agrees with it.
CALM = Pace(0.4, 0.2, 1.5)
# The scenery only checks the pose. One such leg and two steady ones name a fault within two seconds.
POSED = Pace(0.7, SWEEP_S, 2.7, proven=True)
# Likewise, while the IMU would notice the pose stray within a leg.
WATCHED = Pace(1.0, SWEEP_S, 2.9, proven=True)
# At rest, where only the scenery would notice a move.
STANDING = Pace(0.8, SWEEP_S, 4.0)
# At rest, where the IMU would notice all but the smoothest.
PARKED = Pace(1.0, SWEEP_S, 4.0)
