"""The Mid-360's scan pattern: a fit to a real unit, with a median error of 0.6°."""

from cmath import rect
from math import radians, tau

import numpy as np

from livoxd.standins.sim.scene import HIGHEST_DEG, LOWEST_DEG
from protocol.points import POINT_INTERVAL_NS
from tracker.compiled import Points, kernel
from tracker.data import Floats

SPIN_HZ = 181.0164
NOD_HZ = 9.86


def ray_directions(
    first: int,
    count: int,
    phases: Floats,
    rate: float = 1.0,
    edges_deg: tuple[float, float] = (LOWEST_DEG, HIGHEST_DEG),
) -> Floats:
    """Unit vectors shaped (3, count), from ray number `first` on. The two phases are in turns.

    Units differ a little in the `rate` of their motors, and in the edges of their view.
    """
    stretch = (edges_deg[1] - edges_deg[0]) / (HIGHEST_DEG - LOWEST_DEG)
    angles, step_s = np.empty((2, count), np.float32), POINT_INTERVAL_NS * 1e-9 * rate
    _aim(angles, first, step_s, phases[0], phases[1], stretch, edges_deg[0] - LOWEST_DEG * stretch)
    (azimuth, elevation), directions = angles, np.empty((3, count), np.float32)
    level = np.cos(elevation)  # numpy's sines are several times as fast as a kernel's
    np.multiply(np.cos(azimuth), level, out=directions[0])
    np.multiply(np.sin(azimuth), level, out=directions[1])
    np.sin(elevation, out=directions[2])
    return directions


@kernel
def _aim(
    angles: Points,
    first: int,
    step_s: float,
    spin_turns: float,
    nod_turns: float,
    stretch: float,
    lift: float,
) -> None:
    """Writes a row of azimuths and one of elevations. Each motor's phase is a unit complex number."""
    spun = tau * ((spin_turns + SPIN_HZ * step_s * first) % 1)
    spin, nod = rect(1.0, spun), rect(1.0, tau * ((nod_turns + NOD_HZ * step_s * first) % 1))
    spin_step, nod_step = rect(1.0, tau * SPIN_HZ * step_s), rect(1.0, tau * NOD_HZ * step_s)
    for ray in range(angles.shape[1]):
        laser = ((first + ray) & 3) - 1.5  # four fire in turn
        twice = nod * nod
        thrice = twice * nod
        swing = -26.75 * nod.imag - 2.25 * twice.imag - 0.69 * thrice.imag
        rise = 20.92 + 25.96 * nod.real + 1.20 * twice.real + 0.33 * thrice.real
        angles[0, ray] = spun + radians(swing + laser * (2.53 + 1.05 * nod.real) * spin.imag)
        angles[1, ray] = radians(rise * stretch + lift - laser * (1.91 + 0.40 * twice.real) * spin.real)
        spin, nod = spin * spin_step, nod * nod_step
        spun += tau * SPIN_HZ * step_s
