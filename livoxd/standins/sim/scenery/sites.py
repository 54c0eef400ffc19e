"""Bare surfaces that hold no travel along them: a facade and a corridor. Both run along x."""

from math import radians
from typing import NamedTuple

from livoxd.common.errors import InputError
from livoxd.standins.sim.parts import Kit, Material
from livoxd.standins.sim.scene import Corridor, Facade
from livoxd.standins.sim.scenery.fixtures import paint, steel

BEYOND_M = 400.0  # a corridor runs on past the route, so that nothing flies or sees to its end
FROM_WALLS_M = 0.4
DEPTH_M = 12.0


class Lane(NamedTuple):
    """The air along it, between two values of y and below a top. Beside a facade both are the wall's."""

    right: float
    left: float
    top: float


def facade(kit: Kit, keys: Facade, low: complex, high: complex) -> Lane:
    """`low` and `high` are the corners of the rectangle around the route."""
    side = kit.pick([-1, 1])
    y = (high if side > 0 else low).imag + side * keys.distance
    kit.start((low + high).real / 2, y + side * DEPTH_M / 2)
    size = keys.length + (high - low).real, DEPTH_M, keys.height + 20
    kit.box((0, 0, keys.height / 2 - 10), size, _surface(keys))
    return Lane(y, y, keys.height)


def corridor(kit: Kit, keys: Corridor, low: complex, high: complex, top: float) -> Lane:
    """The floor is the scene's ground."""
    radius, span = keys.width / 2, high - low
    axis_z = keys.height - radius
    half = max(radius**2 - (top - axis_z) ** 2, 0) ** 0.5 if keys.round else radius
    spare = half - span.imag / 2 - FROM_WALLS_M
    if spare < 0 or top > keys.height - 0.2:
        raise InputError(
            f"the observer's route is {span.imag:.1f} m wide and up to {top:.1f} m high, which does not fit "
            f"the corridor; give observer.cruise = true, and lower observer.weave, roam or height"
        )
    middle = (low + high) / 2 + 1j * spare * kit.between(-0.6, 0.6)
    kit.start(middle.real, middle.imag)
    reach, wall = span.real / 2 + BEYOND_M, _surface(keys)._replace(hollow=True)
    if keys.round:
        kit.rod((-reach, 0, axis_z), (reach, 0, axis_z), radius, wall)
    else:
        kit.box((0, 0, keys.height / 2 - 10), (2 * reach, keys.width, keys.height + 20), wall)
    for _ in range(round(keys.fittings * (span.real + 80) / 100)):  # lamps, signs and fans under its roof
        kit.start(kit.between(low.real - 40, high.real + 40), middle.imag + kit.between(-0.3, 0.3) * radius)
        z = keys.height * kit.between(0.8, 0.97)
        kit.rod((0, 0, z), (0, 0, keys.height), kit.spread(0.002, 0.02), steel(kit))
        kit.box((0, 0, z), (kit.spread(0.05, 1.2), kit.spread(0.15, 0.7), kit.spread(0.06, 0.4)), paint(kit))
    return Lane(middle.imag - radius, middle.imag + radius, keys.height)


def _surface(keys: Facade | Corridor) -> Material:
    return Material(echo=keys.reflectance, grazing_rad=radians(keys.grazing_deg))
