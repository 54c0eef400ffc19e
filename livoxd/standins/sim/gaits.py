"""How the observer moves: on a tripod, in flight or in someone's hand."""

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.motion import STEP_S, Attitude, Flight, Planned, steps_in, wobble
from livoxd.standins.sim.routes import Surroundings, fly_observer
from livoxd.standins.sim.scene import Observer, Scene

STRIDE_HZ = (1.6, 2.1)
BOB_M = 0.02
LEAN_RAD, NOD_RAD = np.radians(5), np.radians(0.8)  # slow, and at each stride; as on a recorded walk


def move_observer(
    scene: Scene,
    observer: Observer,
    surroundings: Surroundings,
    route_rng: np.random.Generator,
    rng: np.random.Generator,
) -> Planned:
    (x, y, z), heading = observer.origin, np.radians(observer.heading_deg)
    times = np.arange(steps_in(scene.seconds)) * STEP_S
    if observer.cruise:
        weave = wobble(times, observer.weave, (0.03, 0.15), route_rng)
        weave -= weave[0]
        level = (observer.speed * times + weave[:, 0] + 1j * weave[:, 1]) * np.exp(1j * observer.course)
        height = z + weave[:, 2] * min(0.4, z / 15 / max(observer.weave, 1e-9))
        flight = Flight.along(np.column_stack([x + level.real, y + level.imag, height]))
    else:
        flight = fly_observer(observer, surroundings, scene.seconds, route_rng)
    if scene.slope and not observer.waypoints:  # its height is above the ground below it
        states = flight.states.copy()
        states[..., 2] += states[..., :2] @ [scene.slope.real, scene.slope.imag]
        flight = Flight(states)
    attitude = Attitude.flying(
        flight, observer.turn_deg_s * (not observer.fixed), observer.flies, rng, heading
    )
    if not observer.walking:
        return Planned(flight, attitude)

    stride_hz, vigour = rng.uniform(*STRIDE_HZ), observer.sway * min(0.3 + observer.speed, 1)
    stride = wobble(times, vigour, (stride_hz / 2, stride_hz), rng)
    lean = wobble(times, LEAN_RAD * observer.sway, (0.03, 0.4), rng)
    sway = Rotation.from_rotvec(lean + NOD_RAD * stride + NOD_RAD * wobble(times, vigour, (2, 4), rng))
    upright = Rotation.from_quat(Attitude.level(flight, attitude.yaw).quaternions)  # a hand does not tilt
    held = Attitude((upright * sway).as_quat(), attitude.yaw)
    bob = BOB_M * np.column_stack([stride[:, :2], vigour * np.sin(2 * np.pi * stride_hz * times)])
    return Planned(Flight(flight.states + Flight.along(bob).states), held)
