"""How an aircraft flies between waypoints, and how it tilts to do so."""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.scene import Flyer
from protocol.imu import GRAVITY_M_S2
from tracker.data import Floats, Indices

STEP_S = 0.02
THRUST_LAG_S = 0.2  # the time that it takes to tilt
SPEED_GAIN_HZ = 1.8
ARRIVED_M = 0.3
PASSED_S = 0.4  # a waypoint with no hover counts as passed this long before it
HOVER_S = (2.0, 6.0)
GUST_M_S2 = 0.12  # makes a hover wander by a few centimetres
DRAG_HZ = 0.15
SHAKE_RAD, SHAKE_HZ = 5e-4, np.array([37.0, 71.0, 53.0])

NextWaypoint = Callable[[float, Floats], Floats | None]  # from the time and the place; None to stay


@dataclass(frozen=True)
class Flight:
    states: Floats  # at each STEP_S: position, velocity, acceleration, shaped (n, 3, 3)

    def at(self, times: Floats | float) -> Floats:
        return sample(self.states, times)

    def step(self, times: Floats | float) -> Indices:
        return np.asarray(np.minimum(np.rint(np.asarray(times) / STEP_S), len(self.states) - 1), int)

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
    steps = np.clip(np.asarray(times) / STEP_S, 0, len(table) - 1.001)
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
    position, velocity, acceleration = state = np.stack([start, *np.zeros((2, 3))])
    gusts = rng.normal(0, GUST_M_S2, (len(states) // 25 + 1, 3)).repeat(25, axis=0)
    goal, hover_s, leave_at = start, flyer.first_hover_s, None
    for step in range(len(states)):
        now, distance = step * STEP_S, hypot(*(goal - position))
        if leave_at is None and distance < ARRIVED_M + (0 if hover_s else PASSED_S * hypot(*velocity)):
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
        wanted = SPEED_GAIN_HZ * (
            (goal - position) * (min(flyer.speed, braking) / max(distance, 1e-9)) - velocity
        )
        wanted += gusts[step]
        wanted *= min(1.0, flyer.acceleration / max(hypot(*wanted), 1e-9))
        states[step] = state
        change = (wanted - acceleration) * (STEP_S / THRUST_LAG_S)
        position += velocity * STEP_S + (acceleration / 2 + change / 6) * STEP_S**2
        velocity += (acceleration + change / 2) * STEP_S
        acceleration += change
    return Flight(states)


def banked(flight: Flight) -> Floats:
    """An aeroplane's attitudes, as matrices: the nose follows the path, and the lift makes the turn."""
    nose = flight.states[:, 1] / np.linalg.norm(flight.states[:, 1], axis=1, keepdims=True)
    wing = np.cross(flight.states[:, 2] + [0, 0, GRAVITY_M_S2], nose)
    wing /= np.linalg.norm(wing, axis=1, keepdims=True)
    return np.stack([nose, wing, np.cross(nose, wing)], axis=2)


class Attitude:
    """Body to world. The thrust axis points along what the flight needs; yaw wanders; motors shake it."""

    def __init__(
        self, flight: Flight, turn_deg_s: float, shakes: bool, rng: np.random.Generator, heading: float = 0.0
    ) -> None:
        times = np.arange(len(flight.states)) * STEP_S
        rates, phases = rng.uniform(0.15, 0.9, 3), rng.uniform(0, 2 * np.pi, 3)
        yaw = (np.sin(np.outer(times, rates) + phases) - np.sin(phases)) @ (
            np.radians(turn_deg_s) / 3 / rates
        )
        thrust = flight.states[:, 2] + DRAG_HZ * flight.states[:, 1] + [0, 0, GRAVITY_M_S2]
        halfway = thrust / np.linalg.norm(thrust, axis=1, keepdims=True) + [0, 0, 1]
        tilt = Rotation.from_quat(np.column_stack([-halfway[:, 1], halfway[:, 0], 0 * yaw, halfway[:, 2]]))
        self.yaw = Rotation.from_rotvec(np.outer(yaw + heading, [0, 0, 1]))
        self._quaternions = (tilt * self.yaw).as_quat()
        self._shake_rad = SHAKE_RAD * shakes

    def hold(self, sway: Rotation) -> None:
        """In a hand it sways, and does not tilt to accelerate."""
        self._quaternions = (self.yaw * sway).as_quat()

    def matrices(self) -> Floats:
        """At each of the flight's steps."""
        return np.asarray(Rotation.from_quat(self._quaternions).as_matrix())

    def at(self, times: Floats) -> Rotation:
        shake = Rotation.from_rotvec(self._shake_rad * np.sin(2 * np.pi * np.outer(times, SHAKE_HZ)))
        return Rotation.from_quat(sample(self._quaternions, times)) * shake
