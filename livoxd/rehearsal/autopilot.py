"""A multirotor under velocity commands: it lags, has limits, and tilts as it must."""

from cmath import rect
from math import atan2, hypot, radians, remainder, tau
from typing import NamedTuple

import numpy as np

from livoxd.standins.sim.motion import (
    GUST_M_S2,
    SPEED_GAIN_HZ,
    STEP_S,
    THRUST_LAG_S,
    Planned,
    sample,
    steer,
    tilted,
    wobble,
)
from livoxd.standins.sim.scene import Observer
from livoxd.standins.sim.unplanned import MOTION, QUATERNION, Unplanned
from tracker.data import Floats

YAW, YAW_RATE = 13, 14  # in a row, after those of every route
RETURN_GAIN_HZ, TURN_S = 0.6, 0.8  # back to its own route, and to its heading there
GUST_BAND_HZ, GUST_STEPS = (0.1, 1.0), 30_000  # then they repeat
MEMORY_S = 25.0  # covers the longest lag of a sensor, and the longest lead


class Command(NamedTuple):
    """In the drone's level axes, in m/s and rad/s."""

    forward: float
    left: float
    up: float
    yaw_rate: float


class Autopilot(Unplanned):
    """Takes over from a planned route. Asked about the future, it takes the present command to last."""

    def __init__(self, plan: Planned, now_s: float, keys: Observer, rng: np.random.Generator) -> None:
        times = np.arange(round(now_s / STEP_S) + 3) * STEP_S
        yaws = np.unwrap([heading_rad(each) for each in sample(plan.attitude.quaternions, times)])
        states = plan.states(times)
        rows = np.column_stack([states.reshape(-1, 9), tilted(states, yaws), yaws, np.gradient(yaws, STEP_S)])
        super().__init__(rows, STEP_S, MEMORY_S, plan.attitude.shake_rad)
        self._plan, self._top_m_s2 = plan, keys.limits.acceleration
        self._top_m_s = max(keys.limits.speed, keys.cruise * keys.speed)
        self._top_rad_s = radians(keys.limits.turn_deg_s)
        self._gusts = wobble(np.arange(GUST_STEPS) * STEP_S, GUST_M_S2, GUST_BAND_HZ, rng)
        self._command: Command | None = None

    def obey(self, command: Command | None, from_s: float) -> None:
        """With no command, it flies back to its own route, and along that."""
        self._rows = self._rows[: self._steps_until(from_s) - self._first_step]
        self._command = command

    def _next_rows(self, steps: range) -> Floats:
        rows, row = np.empty((len(steps), self._rows.shape[1])), self._rows[-1].copy()
        state = row[MOTION].reshape(3, 3)
        for number, step in enumerate(steps):
            velocity, yaw_rate = self._wanted(state[0], row[YAW], step * STEP_S)
            velocity *= min(1, self._top_m_s / max(hypot(*velocity), 1e-9))
            steer(state, velocity, self._gusts[step % GUST_STEPS], self._top_m_s2)
            yaw_rate = min(max(yaw_rate, -self._top_rad_s), self._top_rad_s)
            row[YAW_RATE] += (yaw_rate - row[YAW_RATE]) * STEP_S / THRUST_LAG_S
            row[YAW] += row[YAW_RATE] * STEP_S
            rows[number] = row
        rows[:, QUATERNION] = tilted(rows[:, MOTION].reshape(-1, 3, 3), rows[:, YAW])
        return rows

    def _wanted(self, position: Floats, yaw: float, time: float) -> tuple[Floats, float]:
        """The velocity in the world, and the rate of yaw."""
        if self._command:
            forward, left, up, yaw_rate = self._command
            level = complex(forward, left) * rect(1, yaw)
            return np.array([level.real, level.imag, up]), yaw_rate
        place, velocity, acceleration = self._plan.flight.at(time)
        turn = remainder(heading_rad(sample(self._plan.attitude.quaternions, time)) - yaw, tau)
        return velocity + acceleration / SPEED_GAIN_HZ + RETURN_GAIN_HZ * (place - position), turn / TURN_S


def heading_rad(quaternion: Floats) -> float:
    """The yaw that comes before the tilt."""
    return 2 * atan2(quaternion[2], quaternion[3])
