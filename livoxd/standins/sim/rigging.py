"""What hangs from an aircraft: a rope with a load, or a tether. Each is a body, whose z runs up the line."""

from math import sqrt, tau

import numpy as np

from livoxd.standins.sim.fleet import Body
from livoxd.standins.sim.motion import DRAG_HZ, STEP_S, Attitude, Flight, Planned, pointing, wobble
from livoxd.standins.sim.parts import UNSCORED, Kit, Material
from livoxd.standins.sim.scene import Target
from protocol.imu import GRAVITY_M_S2
from tracker.data import Floats

DAMPING = 0.3  # as a share of the critical one
SWING_RAD = 0.1
BENEATH_M = 0.3  # a line that is nearer than this to the aircraft cannot be told from it


def rigging(target: Target, flight: Flight, anchor: Floats, rng: np.random.Generator) -> Body:
    """A tether ends at the `anchor`, and runs on under the ground."""
    kit = Kit(int(rng.integers(2**63)))
    if target.tether:
        up: Floats = flight.states[:, 0] - anchor
        length = float(np.linalg.norm(up, axis=1).max())
    else:
        up, length = _swinging(flight, target.rope, rng), target.rope
    knot = min(BENEATH_M + target.span / 4, length)
    line = Material(reach_m=50)
    kit.rod((0, 0, -knot), (0, 0, -length), target.rope_width / 2, line)
    kit.rod((0, 0, 0), (0, 0, -knot), target.rope_width / 2, line)
    if target.load:
        size = target.load, target.load * kit.between(0.6, 1), target.load * kit.between(0.6, 1)
        kit.pick([kit.ball, kit.box])((0, 0, -length), size)
    parts = kit.parts()
    parts["label"][1:] = UNSCORED
    return Body(parts, Planned(flight, Attitude(pointing(up, np.zeros(len(up))))))


def _swinging(flight: Flight, length: float, rng: np.random.Generator) -> Floats:
    """A damped pendulum, which settles along the gravity that the aircraft feels."""
    rate, times = sqrt(GRAVITY_M_S2 / max(length, 0.2)), np.arange(len(flight.states)) * STEP_S
    felt = (flight.states[:, 2] + DRAG_HZ * flight.states[:, 1])[:, :2] @ [1, 1j] / GRAVITY_M_S2
    leans, lean, speed = [], complex(felt[0]), 0j
    for settled in felt.tolist():
        speed += (rate**2 * (settled - lean) - 2 * DAMPING * rate * speed) * STEP_S
        lean += speed * STEP_S
        leans.append(lean)
    gusts = wobble(times, SWING_RAD, (0.9 * rate / tau, 1.1 * rate / tau), rng)
    return np.asarray(np.column_stack([np.real(leans), np.imag(leans), np.ones(len(times))]) + gusts)
