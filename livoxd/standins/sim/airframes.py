"""Aircraft, built of parts around their own origin: x forward, z along the thrust or the lift."""

from math import inf, pi, radians, tan, tau

from livoxd.standins.sim.parts import Form, Kit, Material, Parts, polar
from livoxd.standins.sim.scene import Target

REACH_M = 52.0  # of a 550-class drone or a larger one, at a reflectance of 1
HALO_FILL = 0.7
HULL_M = (0.7, 0.7, 0.3)  # a 550-class airframe with its propellers


def build(target: Target, seed: int) -> Parts:
    """Each seed gives other proportions."""
    kit, size = Kit(seed), target.span
    # A bright airframe returns even the beam's edge, and so looks thicker. A dark one loses rays.
    reach_m = REACH_M * target.reflectance**0.15 * min(size / 0.7, 1) ** 0.2
    skin = Material(fill=min(target.reflectance, 1), reach_m=reach_m)
    bulk = max(target.reflectance, 1)
    if target.plain:
        kit.add(Form.HULL, (0, 0, 0), HULL_M, Material(reach_m=inf))
    elif target.airframe == "hull":
        haze = skin._replace(fill=1, free_path_m=0.55 * size / target.reflectance**1.3)
        kit.ball((0, 0, 0), (size, size, size * kit.between(0.36, 0.5) * bulk**0.5), haze)
    elif target.airframe == "aeroplane":
        _aeroplane(kit, size, skin, bulk)
    elif target.airframe == "blimp":
        _blimp(kit, size, skin)
    else:
        _multirotor(kit, size, skin, bulk, arms=4 if target.airframe == "quad" else 6)
    if target.halo_deg:  # reflective tape returns rays that pass beside it, at its own range
        across = 2 * tan(radians(target.halo_deg))
        kit.add(Form.HALO, (0, 0, 0), (across, across, across), Material(fill=HALO_FILL))
    return kit.parts()


def _multirotor(kit: Kit, size: float, skin: Material, bulk: float, arms: int) -> None:
    rotor = size * (kit.between(0.3, 0.4) if arms == 4 else kit.between(0.24, 0.3))
    arm, stout = (size - rotor) / 2, bulk**0.65 * (0.7 / size) ** 0.3  # small ones are stubbier
    body = size * stout * (1 if arms == 4 else 0.75) * kit.between(0.26, 0.35)
    shape = body * kit.between(1, 1.6), body, body * kit.between(0.45, 0.7)
    kit.pick([kit.ball, kit.ball, kit.box])((0, 0, 0), shape, skin)
    blur = skin._replace(fill=min(skin.fill * bulk * kit.between(0.12, 0.35), 1))
    for angle in ((index + 0.5) * tau / arms for index in range(arms)):
        hub = polar(arm, angle, 0.055 * size)
        kit.rod((0, 0, 0), polar(arm, angle, 0.015 * size), 0.014 * size * stout * bulk**0.5, skin)
        kit.rod(polar(arm, angle, -0.01 * size), hub, 0.028 * size * stout, skin)
        kit.ball(hub, (rotor, rotor, 0.03 * size), blur)
    if arms == 6 or (size > 0.4 and kit.chance(0.6)):
        drop, stance = size * kit.between(0.2, 0.3), size * kit.between(0.12, 0.2)
        for side in (-stance, stance):
            kit.rod((0, side / 3, 0), (0, side, -drop), 0.009 * size * bulk, skin)
            kit.rod((-stance, side, -drop), (stance, side, -drop), 0.008 * size * bulk, skin)
        load = size * kit.between(0.08, 0.17) * bulk**0.5
        kit.pick([kit.ball, kit.box])((0, 0, -0.65 * drop), (1.2 * load, load, load), skin)


def _blimp(kit: Kit, length: float, skin: Material) -> None:
    girth = length * kit.spread(0.3, 0.8)
    kit.ball((0, 0, 0), (length, girth, girth), skin)
    if kit.chance(0.6):  # fins and a gondola
        kit.box((-0.4 * length, 0, 0), (0.15 * length, girth, 0.01), skin)
        kit.box((-0.4 * length, 0, 0), (0.15 * length, 0.01, girth), skin)
        kit.box((0, 0, -0.53 * girth), (0.15 * length, 0.06 * length, 0.06 * length), skin)


def _aeroplane(kit: Kit, span: float, skin: Material, bulk: float) -> None:
    length, girth = span * kit.between(0.5, 0.72), span * kit.between(0.05, 0.1) * bulk**0.7
    chord, tail = span * kit.between(0.08, 0.15) * bulk**0.7, -0.52 * length
    kit.ball((-0.08 * length, 0, 0), (length, girth, girth), skin)
    for side in (-1, 1):  # each half of the wing rises a little towards its tip
        centre, size = (0, side * span / 4, 0.03 * span), (span / 2, chord, 0.12 * chord)
        kit.box(centre, size, skin, side * pi / 2, 0.05)
    kit.box((tail, 0, 0), (0.6 * chord, 0.3 * span, 0.015), skin)
    kit.box((tail, 0, 0.06 * span), (0.6 * chord, 0.015, 0.12 * span), skin)
