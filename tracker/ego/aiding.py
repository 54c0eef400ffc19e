"""What steadies the odometry where the scenery does not: the pose, or else what flight is usually like."""

import numpy as np

from tracker.data import Floats
from tracker.ego.inertial import LARGEST_BIAS_RAD_S
from tracker.ego.odometry import Odometry
from tracker.ego.pace import SWEEP_S
from tracker.ego.rotations import length
from tracker.ego.scenery import Held

POSE_RAD_S, POSE_M_S = 0.04, 0.1  # the errors of a sound pose's rates, over one sweep...
POSE_JITTERS = 5.0  # ...and what its jitter adds to them
YIELDING = 0.95  # of its weight, where the scenery holds the observer
USUAL_SPEED_M_S, USUAL_LEG_S = 5.0, 5.0  # with no witness, speed averages out over legs of about this long
USUAL_SHARES = np.array([1, 1, 1 / 3])  # of that speed, by axis: a climb is slower
HOVER_M_S = 0.3  # a speed that builds up from less than this, and slowly, is a hover's sway or a gyro's drift
COAST_S = 2.0  # and with no accelerometer either, it is forgotten in this long
_ALL = np.eye(3)


def follow_pose(
    odometry: Odometry,
    spin: Floats,
    velocity: Floats,
    seconds: float,
    held: Held,
    jitter: tuple[float, float],
    by_gyro: bool,
    wary: bool,
    proven: bool,
) -> None:
    """`spin` and `velocity` are the pose's less the odometry's, as means over `seconds`.

    Until it is `proven`, it yields to the scenery, which must stay an independent witness. If `wary`, a pose
    that is far off counts for less: it may be late, or about to be set aside.
    """
    spin_error, speed_error = POSE_RAD_S + POSE_JITTERS * jitter[0], POSE_M_S + POSE_JITTERS * jitter[1]
    spin_off, speed_off, sweeps = length(spin), length(velocity), seconds / SWEEP_S
    information, yields = np.zeros((6, 6)), 1 if odometry.surprised else 0 if proven else YIELDING
    if by_gyro and spin_off < LARGEST_BIAS_RAD_S + spin_error:
        information[:3, :3] = (_ALL - (not proven) * held.turn) * (
            sweeps / (spin_error + wary * spin_off) ** 2
        )
    elif by_gyro and spin_off > 2 * (LARGEST_BIAS_RAD_S + spin_error):
        odometry.doubt(spin_off, 0)  # one of the two is wrong, and the scenery must be free to say which
    information[3:, 3:] = (_ALL - yields * held.travel) * (sweeps / (speed_error + wary * speed_off) ** 2)
    odometry.take_rates(spin, velocity, information)


def adopt_velocity(odometry: Odometry, in_body: Floats, held: Held) -> None:
    """From a pose that has just come."""
    gained = odometry.attitude @ in_body - odometry.velocity
    odometry.velocity = odometry.velocity + (_ALL - held.travel) @ gained


def expect_to_return(
    odometry: Odometry, velocity: Floats, seconds: float, held: Held, searching: bool
) -> None:
    """With an accelerometer alone. This is what tells gravity from a lasting acceleration.

    While it is `searching` for its first velocity, a small one is no sign of a hover.
    """
    if not held.all_travel:
        information, unheld = np.zeros((6, 6)), _ALL - held.travel
        usual_m_s = USUAL_SPEED_M_S if searching else min(HOVER_M_S + length(velocity), USUAL_SPEED_M_S)
        information[3:, 3:] = (unheld / (USUAL_SHARES * usual_m_s) ** 2) @ unheld * (seconds / USUAL_LEG_S)
        odometry.take_rates(np.zeros(3), -velocity, information)


def coast(odometry: Odometry, seconds: float, held: Held) -> None:
    """With no input at all."""
    unheld = (_ALL - held.travel) @ odometry.velocity
    odometry.velocity = odometry.velocity - unheld * min(seconds / COAST_S, 1)
