"""The state of a drone in the team's filter, and how one of its reports carries that forward.

The filter's frame is level, and has our own heading. An anchored drone moves as its odometry says. Any other
is carried by its raw IMU, with its own corrections undone: what teammates see of it corrects it better.
"""

import math
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Matrices, Matrix, Vector, kernel, kernel_helper
from tracker.data import GRAVITY_M_S2, UNKNOWN_TILT_RAD, Floats
from tracker.ego.rotations import product, put, turned

# Where each error of a member begins. All but the last have three axes.
POSITION, VELOCITY, TURN, GYRO_BIAS, FORCE_BIAS, DELAY, ERRORS = 0, 3, 6, 9, 12, 15, 16
YAW = TURN + 2

# Standard deviations of what is gained in a second.
ANCHORED_WALK_M, ANCHORED_WALK_S = 0.06, 0.015  # the second times the speed
INERTIAL_WALK_M_S, UNFELT_WALK_M_S = 0.09, 2.0  # with an IMU that motors shake, and with none
TURN_WALK_RAD, GYRO_WALK_RAD_S, FORCE_WALK_M_S2, DELAY_WALK_S = 0.002, 0.0002, 0.005, 0.01
_WALKS = (
    np.append(
        np.repeat([0, INERTIAL_WALK_M_S, TURN_WALK_RAD, GYRO_WALK_RAD_S, FORCE_WALK_M_S2], 3), DELAY_WALK_S
    )
    ** 2
)
ANCHORED_M_S = 0.15  # the error of such a velocity
TILT_LASTS_S = 5.0  # how long an error of a drone's own vertical does

_fields = [
    ("time", float),
    ("position", float, (3,)),
    ("velocity", float, (3,)),
    ("gyro_bias", float, (3,)),
    ("force_bias", float, (3,)),
    ("delay_s", float),  # by which `time` is too late: what even the quickest report takes
    # As it last reported them.
    ("own_position", float, (3,)),
    ("own_velocity", float, (3,)),
    ("own_heading_rad", float),
    ("corrections", float, (2, 3)),
]
MEMBER = np.dtype((np.record, _fields), align=True)
Members = Annotated[NDArray[Any], numba.from_dtype(MEMBER)[:]]
MemberRecord = Any
Covariance = Annotated[Floats, numba.float64[:, ::1]]  # contiguous, so that loops along a row are quick


@kernel_helper
def put_cross(matrix: Matrix, row: int, column: int, vector: Vector, scale: float) -> None:
    """The block that takes the cross product of a vector with what it multiplies."""
    for axis in range(3):
        following, last = (axis + 1) % 3, (axis + 2) % 3
        matrix[row + last, column + following] = vector[axis] * scale
        matrix[row + following, column + last] = -vector[axis] * scale


@kernel
def _propagate(P: Covariance, start: int, F: Matrix, noise: Vector) -> None:
    """P = F P F' + Q, where F and Q touch only one member."""
    rows = np.zeros((ERRORS, len(P)))
    for i in range(ERRORS):
        for k in range(ERRORS):
            if F[i, k]:
                share, source, target = F[i, k], P[start + k], rows[i]
                for column in range(len(P)):
                    target[column] += share * source[column]
    for column in range(len(P)):
        for i in range(ERRORS):
            P[start + i, column] = P[column, start + i] = rows[i, column]
    for i in range(ERRORS):
        for j in range(i + 1):
            total = noise[i] if i == j else 0.0
            for k in range(ERRORS):
                total += rows[i, start + k] * F[j, k]
            P[start + i, start + j] = P[start + j, start + i] = total


@kernel_helper
def _by_odometry(
    member: MemberRecord, R: Matrix, position: Vector, velocity: Vector, dt: float, F: Matrix, noise: Vector
) -> None:
    move, walk_m = np.zeros(3), ANCHORED_WALK_M + ANCHORED_WALK_S * math.hypot(velocity[0], velocity[1])
    for i in range(3):
        member.velocity[i] = 0
        for k in range(3):
            move[i] += R[i, k] * (position[k] - member.own_position[k])
            member.velocity[i] += R[i, k] * velocity[k]
        member.position[i] += move[i]
        F[VELOCITY + i, VELOCITY + i] = 0
        noise[POSITION + i], noise[VELOCITY + i] = walk_m * walk_m * dt, ANCHORED_M_S * ANCHORED_M_S
    put_cross(F, POSITION, TURN, move, -1.0)
    put_cross(F, VELOCITY, TURN, member.velocity, -1.0)


@kernel_helper
def _by_imu(
    member: MemberRecord,
    R: Matrix,
    velocity: Vector,
    corrections: Matrix,
    dt: float,
    F: Matrix,
    noise: Vector,
) -> Vector:
    """Gives the turn of its axes."""
    felt, turn = np.zeros(3), np.zeros(3)
    for i in range(3):
        felt[i], turn[i] = R[i, 2] * GRAVITY_M_S2 * dt, member.gyro_bias[i] * dt
        for k in range(3):
            turn[i] -= R[i, k] * (corrections[0, k] - member.corrections[0, k])
            felt[i] += R[i, k] * (velocity[k] - member.own_velocity[k])
            felt[i] -= R[i, k] * (corrections[1, k] - member.corrections[1, k])
        change = felt[i] + (member.force_bias[i] - GRAVITY_M_S2 * (i == 2)) * dt
        member.position[i] += (member.velocity[i] + change / 2) * dt
        member.velocity[i] += change
        F[POSITION + i, VELOCITY + i] = F[VELOCITY + i, FORCE_BIAS + i] = F[TURN + i, GYRO_BIAS + i] = dt
        noise[POSITION + i] = (dt * dt / 4) ** 2  # it may not have accelerated evenly
    put_cross(F, POSITION, TURN, felt, -dt / 2)
    put_cross(F, VELOCITY, TURN, felt, -1.0)
    return turn


@kernel
def advance(
    members: Members,
    axes: Matrices,
    P: Covariance,
    index: int,
    time: float,
    position: Vector,
    velocity: Vector,
    heading_rad: float,
    corrections: Matrix,
    anchored: bool,
    tilt_sigma_rad: float,
) -> None:
    """`axes` turns each member's own axes into the filter's."""
    member, F, noise = members[index], np.zeros((ERRORS, ERRORS)), np.zeros(ERRORS)
    dt = time - member.time
    for error in range(ERRORS):
        F[error, error], noise[error] = 1, _WALKS[error] * dt

    if anchored:
        _by_odometry(member, axes[index], position, velocity, dt, F, noise)
        for error in range(TURN, YAW):
            noise[error] += tilt_sigma_rad * tilt_sigma_rad * dt / TILT_LASTS_S
    else:
        turn = _by_imu(member, axes[index], velocity, corrections, dt, F, noise)
        for error in range(VELOCITY, TURN):
            noise[error] += UNFELT_WALK_M_S * UNFELT_WALK_M_S * dt * (tilt_sigma_rad >= UNKNOWN_TILT_RAD)
        turn[2] *= index > 0
        put(axes, index, product(turned(turn, 1.0), axes[index]))
    if index == 0:  # our own heading and clock are the filter's
        F[YAW, GYRO_BIAS + 2] = noise[YAW] = noise[DELAY] = 0

    cosine, sine = (
        math.cos(heading_rad - member.own_heading_rad),
        math.sin(heading_rad - member.own_heading_rad),
    )
    for part, bias in (
        (GYRO_BIAS, member.gyro_bias),
        (FORCE_BIAS, member.force_bias),
    ):  # these turn with the drone
        bias[0], bias[1] = cosine * bias[0] - sine * bias[1], sine * bias[0] + cosine * bias[1]
        F[part, part], F[part, part + 1], F[part + 1, part], F[part + 1, part + 1] = (
            cosine,
            -sine,
            sine,
            cosine,
        )

    member.time, member.own_heading_rad = time, heading_rad
    for i in range(3):
        member.own_position[i], member.own_velocity[i] = position[i], velocity[i]
        member.corrections[0, i], member.corrections[1, i] = corrections[0, i], corrections[1, i]
    _propagate(P, index * ERRORS, F, noise)


@kernel
def correct(members: Members, axes: Matrices, P: Covariance, errors: Matrix) -> None:
    """With a row of errors for each member."""
    for index in range(len(members)):
        member, yaw = members[index], index * ERRORS + YAW
        for axis in range(3):
            member.position[axis] += errors[index, POSITION + axis]
            member.velocity[axis] += errors[index, VELOCITY + axis]
            member.gyro_bias[axis] += errors[index, GYRO_BIAS + axis]
            member.force_bias[axis] += errors[index, FORCE_BIAS + axis]
        member.delay_s += errors[index, DELAY]
        put(axes, index, product(turned(errors[index, TURN:GYRO_BIAS], 1.0), axes[index]))

        # An error of its heading swings it about us. From the new estimate it must still do just that,
        # or the filter would learn the heading from its own corrections.
        for part in POSITION, VELOCITY:
            for axis in range(2):
                shift = errors[index, part + 1 - axis] - errors[0, part + 1 - axis]
                row, share = index * ERRORS + part + axis, shift if axis else -shift
                for k in range(len(P)):
                    P[row, k] += share * P[yaw, k]
                for k in range(len(P)):
                    P[k, row] += share * P[k, yaw]
