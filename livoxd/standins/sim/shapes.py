"""The geometry of one part, for kernels: where it is, where a line crosses it, and how far off a place is."""

from math import cos, inf, sin, sqrt
from typing import Annotated, Any

import numba

from livoxd.standins.sim.parts import PART, Form, Parts
from livoxd.standins.sim.vectors import Axes, divided, dot, moved, triple
from tracker.compiled import kernel_helper
from tracker.config import Triple

PartTable = Annotated[Parts, numba.from_dtype(PART)[::1]]
Part = Any  # a row of one
BOX, BALL, ROD, HULL, HALO = (form.value for form in Form)


@kernel_helper
def motion_of(part: Part, time: float) -> tuple[Triple, Triple]:
    """Its centre and its velocity, in the axes of what carries it."""
    centre, rate = triple(part["centre"]), part["swing_rad_s"]
    if rate == 0:
        return centre, (0.0, 0.0, 0.0)
    phase = complex(cos(rate * time), sin(rate * time))
    x, y, z = part["swing"][0] * phase, part["swing"][1] * phase, part["swing"][2] * phase
    return moved(centre, (x.real, y.real, z.real), 1.0), (-rate * x.imag, -rate * y.imag, -rate * z.imag)


@kernel_helper
def axes_of(part: Part) -> Axes:
    return triple(part["axes"][0]), triple(part["axes"][1]), triple(part["axes"][2])


@kernel_helper
def crossing(form: int, origin: Triple, ray: Triple) -> tuple[float, float]:
    """Where a ray enters and leaves a unit cube, cylinder or ball. One that misses leaves no later."""
    enter, leave = 0.0, inf
    if form == BOX:
        enter, leave = _between_planes(origin[1], ray[1], enter, leave)
        enter, leave = _between_planes(origin[2], ray[2], enter, leave)
        return _between_planes(origin[0], ray[0], enter, leave)
    if form == ROD:
        enter, leave = _between_planes(origin[0], ray[0], enter, leave)
        origin, ray = (0.0, origin[1], origin[2]), (0.0, ray[1], ray[2])
    a, b = dot(ray, ray), dot(origin, ray)
    discriminant = b * b - a * (dot(origin, origin) - 1)
    if discriminant <= 0:
        return 0.0, 0.0
    root, inverse = sqrt(discriminant), 1 / a
    return max(enter, (-b - root) * inverse), min(leave, (root - b) * inverse)


@kernel_helper
def _between_planes(origin: float, ray: float, enter: float, leave: float) -> tuple[float, float]:
    inverse = 1 / (ray + 1e-20)
    middle, spread = -origin * inverse, abs(inverse)
    return max(enter, middle - spread), min(leave, middle + spread)


@kernel_helper
def gap_to(part: Part, place: Triple) -> float:
    """From a place in its own axes, or a little less. Outside a hollow part there is no room at all."""
    half = triple(part["half"])
    x, y, z = abs(place[0]) - half[0], abs(place[1]) - half[1], abs(place[2]) - half[2]
    unit = divided(place, half)
    if part["hollow"]:
        round_wall = (1 - sqrt(unit[1] ** 2 + unit[2] ** 2)) * half[1]
        return max(min(-x, round_wall if part["form"] == ROD else -max(y, z)), 0.0)
    gap = sqrt(max(x, 0.0) ** 2 + max(y, 0.0) ** 2 + max(z, 0.0) ** 2)
    if part["form"] == BALL:
        return max(gap, (sqrt(dot(unit, unit)) - 1) * min(half[0], min(half[1], half[2])))
    return gap
