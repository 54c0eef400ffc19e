"""How an aircraft flies between waypoints, and how it tilts to do so."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import dist, hypot, sqrt
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.scene import Flyer
from livoxd.standins.sim.vectors import dot, moved, triple
from protocol.imu import GRAVITY_M_S2
from tracker.compiled import Matrix, Vector, kernel
from tracker.data import Floats, Indices

STEP_S = 0.02
THRUST_LAG_S = 0.2  # the time that it takes to tilt
SPEED_GAIN_HZ = 1.8
ARRIVED_M = 0.3
PASSED_S = 0.4  # a waypoint with no hover counts as passed this long before it
HOVER_S = (2.0, 6.0)
GUST_M_S2 = 0.12  # makes a hover wander by a few centimetres
DRAG_HZ = 0.15
BRAKING_S = 4.0  # after the end of a route
SHAKE_RAD, SHAKE_HZ = 5e-4, np.array([37.0, 71.0, 53.0])

NextWaypoint = Callable[[float, Floats], Floats | None]  # from the time and the place; None to stay


class Route(Protocol):
    """How a body moves. A sensor asks only about the packets that it is sending, and 3 ms to each side."""

    def states(self, times: Floats) -> Floats:
        """Position, velocity and acceleration in the world, shaped (n, 3, 3)."""

    def attitudes(self, times: Floats) -> Rotation:
        """Body to world."""

    def pose(self, time: float) -> Floats:
        """The rows of its position, its velocity and its attitude's matrix. It is asked often."""


@dataclass(frozen=True)
class Flight:
    states: Floats  # at each STEP_S: position, velocity, acceleration, shaped (n, 3, 3)

    def at(self, times: Floats | float) -> Floats:
        return sample(self.states, times)

    def step(self, times: Floats | float) -> Indices:
        return np.asarray(np.minimum(np.rint(times / STEP_S), len(self.states) - 1), int)

    @classmethod
    def along(cls, places: Floats) -> "Flight":
        velocities = np.gradient(places, STEP_S, axis=0, edge_order=2)
        return cls(np.stack([places, velocities, np.gradient(velocities, STEP_S, axis=0)], axis=1))

    @classmethod
    def parked(cls, place: Floats, seconds: float) -> "Flight":
        return cls(np.broadcast_to(np.stack([place, *np.zeros((2, 3))]), (steps_in(seconds), 3, 3)))


def steps_in(seconds: float) -> int:
    return int(seconds / STEP_S) + 20  # the last packets run a little past the end


def sample(table: Floats, times: Floats | float) -> Floats:
    if isinstance(times, float):
        step, rest = divmod(min(max(times / STEP_S, 0), len(table) - 1.001), 1)
        return np.asarray(table[int(step)] * (1 - rest) + table[int(step) + 1] * rest)
    steps = np.minimum(np.maximum(np.asarray(times) / STEP_S, 0), len(table) - 1.001)
    before = steps.astype(int)
    share = (steps - before).reshape(steps.shape + (1,) * (table.ndim - 1))
    return np.asarray(table[before] * (1 - share) + table[before + 1] * share)


def wobble(times: Floats, size: float, band_hz: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Smooth and random, shaped (n, 3), and never more than 1.5 times `size` along an axis."""
    rates, phases = 2 * np.pi * rng.uniform(*band_hz, (3, 3)), rng.uniform(0, 2 * np.pi, (3, 3))
    return np.asarray(size / 2 * np.sin(times[:, None, None] * rates + phases).sum(axis=2))


def fly(
    flyer: Flyer, start: Floats, next_waypoint: NextWaypoint, seconds: float, rng: np.random.Generator
) -> Flight:
    states = np.zeros((steps_in(seconds), 3, 3))
    position, velocity, _ = state = np.stack([start, *np.zeros((2, 3))])
    gusts = rng.normal(0, GUST_M_S2, (len(states) // 25 + 1, 3)).repeat(25, axis=0)
    goal, hover_s, leave_at = start, flyer.first_hover_s, None
    for step in range(len(states)):
        now, distance = step * STEP_S, dist(goal.tolist(), position.tolist())
        if leave_at is None and distance < ARRIVED_M + (
            0 if hover_s else PASSED_S * hypot(*velocity.tolist())
        ):
            leave_at = now + hover_s
        if (
            leave_at is not None
            and now >= leave_at
            and (waypoint := next_waypoint(now, position)) is not None
        ):
            goal, leave_at, distance = waypoint, None, hypot(*(waypoint - position))
            hover_s = rng.uniform(*HOVER_S) if rng.random() < flyer.hover_share else 0.0
        braking = (
            min(distance, sqrt(flyer.acceleration * distance))
            if hover_s or leave_at is not None
            else 2 * distance
        )
        states[step] = state
        wanted = (goal - position) * (min(flyer.speed, braking) / max(distance, 1e-9))
        steer(state, wanted, gusts[step], flyer.acceleration)
    return Flight(states)


@kernel
def steer(state: Matrix, velocity: Vector, gust: Vector, top_m_s2: float) -> None:
    """Moves position, velocity and acceleration on by one step, towards the wanted velocity."""
    wanted = moved(triple(gust), moved(triple(velocity), triple(state[1]), -1.0), SPEED_GAIN_HZ)
    allowed = min(1.0, top_m_s2 / max(sqrt(dot(wanted, wanted)), 1e-9))
    for axis in range(3):
        change = (wanted[axis] * allowed - state[2, axis]) * (STEP_S / THRUST_LAG_S)
        state[0, axis] += state[1, axis] * STEP_S + (state[2, axis] / 2 + change / 6) * STEP_S**2
        state[1, axis] += (state[2, axis] + change / 2) * STEP_S
        state[2, axis] += change


def banked(flight: Flight) -> Floats:
    """An aeroplane's attitudes, as matrices: the nose follows the path, and the lift makes the turn."""
    nose = flight.states[:, 1] / np.linalg.norm(flight.states[:, 1], axis=1, keepdims=True)
    wing = np.cross(flight.states[:, 2] + [0, 0, GRAVITY_M_S2], nose)
    wing /= np.linalg.norm(wing, axis=1, keepdims=True)
    return np.stack([nose, wing, np.cross(nose, wing)], axis=2)


def tilted(states: Floats, yaw: Floats) -> Floats:
    """A multirotor's quaternions: its thrust points along what the flight needs."""
    return pointing(states[:, 2] + DRAG_HZ * states[:, 1] + [0, 0, GRAVITY_M_S2], yaw)


def pointing(up: Floats, yaw: Floats) -> Floats:
    """The quaternions that turn by `yaw`, and then tilt z to point along `up`."""
    x, y, z = (up / np.linalg.norm(up, axis=1, keepdims=True) + [0, 0, 1]).T  # halfway from upright
    cos, sin = np.cos(yaw / 2), np.sin(yaw / 2)
    quaternions = np.column_stack([x * sin - y * cos, x * cos + y * sin, z * sin, z * cos])
    return np.asarray(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))


@dataclass(frozen=True)
class Attitude:
    """Body to world, at each of a flight's steps."""

    quaternions: Floats
    yaw: Floats | float = 0.0
    shake_rad: float = 0.0  # from its motors

    @classmethod
    def flying(
        cls, flight: Flight, turn_deg_s: float, shakes: bool, rng: np.random.Generator, heading: float = 0.0
    ) -> "Attitude":
        """Its yaw wanders."""
        times = np.arange(len(flight.states)) * STEP_S
        rates, phases = rng.uniform(0.15, 0.9, 3), rng.uniform(0, 2 * np.pi, 3)
        waves = np.sin(np.outer(times, rates) + phases) - np.sin(phases)
        yaw = heading + waves @ (np.radians(turn_deg_s) / 3 / rates)
        return cls(tilted(flight.states, yaw), yaw, SHAKE_RAD * shakes)

    @classmethod
    def level(cls, flight: Flight, yaw: Floats | float = 0.0) -> "Attitude":
        quaternions = np.zeros((len(flight.states), 4))
        quaternions[:, 2], quaternions[:, 3] = np.sin(yaw / 2), np.cos(yaw / 2)
        return cls(quaternions, yaw)

    @classmethod
    def of_matrices(cls, matrices: Floats) -> "Attitude":
        quaternions = Rotation.from_matrix(matrices).as_quat()
        # Of the two quaternions of each rotation, only the one nearer to the last can be interpolated.
        flips = np.where((quaternions[1:] * quaternions[:-1]).sum(axis=1) < 0, -1, 1)
        quaternions[1:] *= flips.cumprod()[:, None]
        return cls(quaternions)

    def matrices(self) -> Floats:
        return np.asarray(Rotation.from_quat(self.quaternions).as_matrix())

    def at(self, times: Floats) -> Rotation:
        return shaken(sample(self.quaternions, times), times, self.shake_rad)


def shaken(quaternions: Floats, times: Floats, shake_rad: float) -> Rotation:
    if shake_rad:  # times a small rotation
        (x, y, z, w), (a, b, c) = quaternions.T, np.sin(2 * np.pi * SHAKE_HZ[:, None] * times)
        turn = w * a + y * c - z * b, w * b + z * a - x * c, w * c + x * b - y * a, -x * a - y * b - z * c
        quaternions = quaternions + shake_rad / 2 * np.transpose(turn)
    return Rotation.from_quat(quaternions)


@dataclass(frozen=True)
class Planned:
    """A route that is known from start to end."""

    flight: Flight
    attitude: Attitude

    def states(self, times: Floats) -> Floats:
        return self.flight.at(times)

    def attitudes(self, times: Floats) -> Rotation:
        return self.attitude.at(times)

    def pose(self, time: float) -> Floats:
        return sample(self._poses, time)

    def ending_at_rest(self) -> "Planned":
        """The same route, which then brakes to a level hover."""
        position, velocity, _ = self.flight.states[-1]
        share = np.linspace(0, 1, round(BRAKING_S / STEP_S) + 1)[1:, None]
        left = (1 + np.cos(np.pi * share)) / 2  # of its speed and its tilt
        travel_s = BRAKING_S * (share + np.sin(np.pi * share) / np.pi) / 2
        braking = -np.pi * np.sin(np.pi * share) / (2 * BRAKING_S)
        states = np.stack([position + travel_s * velocity, left * velocity, braking * velocity], axis=1)
        quaternions = self.attitude.quaternions[-1] * np.hstack([left, left, np.ones((len(left), 2))])
        attitude = replace(self.attitude, quaternions=np.vstack([self.attitude.quaternions, quaternions]))
        return Planned(Flight(np.concatenate([self.flight.states, states])), attitude)

    @cached_property
    def _poses(self) -> Floats:
        return np.concatenate([self.flight.states[:, :2], self.attitude.matrices()], axis=1)
