"""Cars and people. Those that move go to and fro along the current thing's x."""

from cmath import rect
from math import tau

from livoxd.standins.sim.parts import Kit, Material
from livoxd.standins.sim.scenery.fixtures import paint

GLASS = Material(echo=0.03)


def pace(kit: Kit, speed: float, reach_m: float, width_m: float = 0.0) -> None:
    """What is built next travels an ellipse with these radii, and passes the middle at this speed."""
    phase = rect(1, kit.between(0, tau))
    kit.swing = reach_m * phase, 1j * width_m * phase, speed / reach_m


def car(kit: Kit) -> None:
    body = paint(kit) if kit.chance(0.7) else Material(echo=kit.between(0.1, 0.6), reach_m=30, patchy=0.5)
    if kit.chance(0.3):  # a van, a lorry or a bus
        length, width, height = kit.spread(4.8, 11), kit.between(1.9, 2.5), kit.between(1.9, 3.8)
        waist, cabin = 0.5 * height, kit.between(0.9, 0.98) * length
    else:
        length, width, height = kit.between(3.5, 4.9), kit.between(1.6, 1.9), kit.between(1.35, 1.8)
        waist, cabin = 0.62 * height, kit.between(0.4, 0.6) * length
    middle = (cabin - length) / 5
    kit.box((0, 0, waist / 2 + 0.12), (length, width, waist - 0.24), body)
    glazing = GLASS if kit.chance(0.8 if height < 1.9 else 0.4) else body
    kit.box((middle, 0, (waist + height) / 2 - 0.04), (cabin, 0.85 * width, height - waist - 0.08), glazing)
    kit.pick([kit.box, kit.ball])((middle, 0, height - 0.03), (cabin, 0.88 * width, 0.12), body)
    for end in (-1, 1):
        for side in (-0.44 * width, 0.44 * width):
            foot, top = middle + end * (cabin / 2 + 0.3), middle + end * cabin * 0.42
            kit.rod((foot, side, waist), (top, side, height), 0.04, body)
    if kit.chance(0.15):  # a roof box or a taxi's sign
        kit.ball((middle, 0, height + 0.2), (kit.spread(0.3, 1.6), 0.5, 0.25))


def parked_or_driving(kit: Kit) -> None:
    if kit.chance(0.4):
        pace(kit, kit.spread(1, 10), kit.between(12, 35), kit.between(0, 3))
    car(kit)


def person(kit: Kit) -> None:
    height = kit.between(1.5, 1.95) if kit.chance(0.9) else kit.between(1.0, 1.5)
    top, trousers = (Material(echo=kit.pick([1, 1, 0.7, 0.25]), reach_m=kit.between(30, 70)) for _ in "ab")
    kit.ball((0, 0, height - 0.12), (0.21, 0.18, 0.25), Material(echo=kit.between(0.5, 1), reach_m=50))
    kit.ball((0, 0, 0.66 * height), (kit.between(0.26, 0.45), kit.between(0.42, 0.6), 0.44 * height), top)
    for side in (-1, 1):
        kit.rod((0.15 * side, 0.1 * side, 0), (0, 0.09 * side, 0.53 * height), 0.08, trousers)
        hand = kit.between(-0.2, 0.35), 0.3 * side, height * kit.pick([0.45, 0.45, 0.45, 0.65])
        kit.rod((0, 0.22 * side, 0.8 * height), hand, 0.045, top)
    if kit.chance(0.08):
        kit.ball((0.1, 0, height + 0.2), (1.0, 1.0, 0.25), paint(kit))  # an umbrella


def passer_by(kit: Kit, reach_m: float, width_m: float = 0.0) -> None:
    if kit.chance(0.7):
        speed = kit.between(0.7, 1.8) if kit.chance(0.85) else kit.between(2.5, 6)  # runs or cycles
        pace(kit, speed, reach_m, width_m)
    else:
        pace(kit, 0.05, kit.between(0.03, 0.15), 0.03)  # nobody stands quite still
    person(kit)


def carrier(kit: Kit) -> None:
    """Who holds the sensor, pushes it on a cart or walks beside it. The origin is the sensor."""
    place = rect(
        kit.spread(0.45, 2.6), kit.pick([tau / 2, tau / 2, kit.between(0, tau)]) + kit.between(-0.3, 0.3)
    )
    behind, aside, crown = place.real, place.imag, kit.between(-0.05, 0.9)
    kit.swing = rect(kit.between(0.03, 0.2), 1), rect(kit.between(0.03, 0.2), 3), kit.between(0.5, 2.5)
    kit.ball((behind, aside, crown - 0.12), (0.21, 0.18, 0.25), Material(echo=kit.between(0.4, 1)))
    kit.ball((behind, aside, crown - 0.62), (0.3, 0.52, 0.8), Material(echo=kit.between(0.3, 1)))
