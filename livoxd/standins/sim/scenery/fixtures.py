"""What stands along a road. Each is built at the origin of the current thing, and faces its +y."""

from cmath import rect
from itertools import pairwise
from math import tau

from livoxd.standins.sim.parts import PLAIN, Kit, Material, polar


def paint(kit: Kit) -> Material:
    """Mostly bright, sometimes dull, and sometimes dark in patches."""
    if kit.chance(0.6):
        return PLAIN
    return Material(
        echo=kit.between(0.35, 1), reach_m=kit.between(25, 70), patchy=kit.pick([0, kit.between(0.1, 0.7)])
    )


def steel(kit: Kit) -> Material:
    """A dark, glossy post gives almost no returns, so what it holds seems to hang in the air."""
    return Material(echo=kit.spread(0.01, 0.3), reach_m=kit.between(15, 50)) if kit.chance(0.45) else PLAIN


def lamp(kit: Kit) -> None:
    height, metal = kit.spread(2.8, 11), steel(kit)
    radius = kit.spread(0.025, 0.11)
    kit.post(0, 0, height, radius, metal)
    head = Material(fill=kit.between(0.4, 1), reach_m=kit.between(45, 70))
    form = kit.pick([kit.box, kit.ball])
    if kit.chance(0.35):  # a globe or a lantern, on top
        across = kit.between(0.25, 0.75)
        form((0, 0, height + 0.1), (across, across, across * kit.between(0.25, 1.3)), head)
    else:
        arm, rise = kit.spread(0.3, 2.8), kit.between(0, 0.7)
        size = kit.between(0.2, 0.55), kit.between(0.35, 1.1), kit.between(0.08, 0.35)
        holder = kit.pick([metal, metal, Material(fill=0.02)])
        for side in (1, -1)[: kit.pick([1, 1, 2])]:
            kit.rod((0, 0, height - 0.1), (0, side * arm, height + rise), 0.5 * radius, holder)
            form((0, side * arm, height + rise), size, head)
    if kit.chance(0.25):  # a banner, a camera or a junction box
        size = kit.spread(0.03, 0.4), kit.between(0.2, 0.6), kit.spread(0.2, 1.3)
        kit.box((0, size[1] / 2 + kit.between(0, 0.4), height * kit.between(0.4, 0.85)), size)


def sign(kit: Kit) -> None:
    height, yaw = kit.between(1.6, 4.2), kit.pick([0, 0, kit.between(0, tau)])
    kit.post(0, 0, height, kit.between(0.02, 0.05), steel(kit))
    for _ in range(kit.pick([1, 1, 2])):
        size = kit.spread(0.02, 0.3), kit.spread(0.3, 1.3), kit.spread(0.2, 0.9)
        kit.pick([kit.box, kit.ball])((0, 0, height), size, Material(reach_m=100), yaw)
        height -= size[2] + kit.between(0.05, 0.4)


def traffic_light(kit: Kit) -> None:
    height, arm, metal = kit.between(4.5, 7), kit.between(2, 8), steel(kit)
    kit.post(0, 0, height, kit.between(0.06, 0.14), metal)
    kit.rod((0, 0, height), (0, arm, height + 0.3), kit.spread(0.01, 0.07), metal)
    for share in (1, 0.55, 0.05)[: kit.count(1, 3)]:
        size = kit.pick([(0.3, 0.35, 1.0), (0.3, 1.1, 0.35), (0.04, 0.8, 0.7), (0.4, 0.18, 0.18)])
        kit.box((0, share * arm, height - kit.between(0, 0.6)), size, paint(kit))


def pole(kit: Kit) -> None:
    """Bare, or a bollard, or with a crossbar and a transformer, or with a flag."""
    height = kit.spread(0.7, 12)
    kit.post(0, 0, height, kit.spread(0.025, 0.16), steel(kit))
    if height > 5 and kit.chance(0.4):
        kit.box((0, 0, height - 0.4), (0.1, kit.between(1, 2.4), 0.1))
        kit.rod((0.4, 0, height - 2.2), (0.4, 0, height - 1.4), 0.25)
    elif height > 4 and kit.chance(0.3):
        kit.swing = 0, rect(0.25, kit.between(0, tau)), kit.between(3, 7)
        kit.box((0.5, 0, height - 0.4), (kit.between(0.5, 1.3), 0.1, 0.6), Material(fill=0.7))


def mast(kit: Kit) -> None:
    """A pole or a lattice, perhaps guyed, with floodlights, dishes and aerials on its arms."""
    height, metal = kit.spread(4, 25), steel(kit)
    if kit.chance(0.3):
        kit.post(0, 0, height, kit.between(0.15, 0.5), metal._replace(fill=kit.spread(0.05, 0.4)))
    else:
        kit.post(0, 0, height, kit.spread(0.02, 0.15), metal)
    for guy in range(kit.pick([0, 0, 3])):
        kit.rod((0, 0, 0.8 * height), polar(0.5 * height, guy * tau / 3, -0.3), kit.spread(0.002, 0.008))
    for number in range(kit.count(1, 5)):
        z = height * (kit.between(0.4, 1) if number else 1)
        end = polar(kit.spread(0.1, 1.8), kit.between(0, tau), z + kit.between(0, 0.4))
        kit.rod((0, 0, z), end, kit.spread(0.006, 0.035), metal)
        size = kit.spread(0.1, 0.8), kit.spread(0.15, 0.8), kit.spread(0.1, 1.1)
        kit.pick([kit.box, kit.ball])(end, size, Material(fill=kit.between(0.4, 1)), kit.between(0, tau))


def wires(kit: Kit, span: float | None = None) -> None:
    """They sag, one above or beside another, and some carry a lamp or a marker ball."""
    span, height, sag = span or kit.spread(12, 70), kit.between(4.5, 14), kit.pick([0, kit.between(0, 1.5)])
    for y in (0, span):
        kit.post(0, y, height + 0.3, kit.between(0.06, 0.15), kit.pick([PLAIN, steel(kit)]))
    radius, gap = kit.spread(0.003, 0.025), rect(kit.spread(0.3, 1.6), kit.pick([0, tau / 4]))
    metal = kit.pick(
        [PLAIN, Material(echo=kit.spread(0.08, 1))]
    )  # a dull one gives only a return here and there
    for strand in range(kit.count(1, 3)):
        x, z = strand * gap.real, height - strand * gap.imag / 2
        knots = [(x, span * i / 6, z - sag * (1 - (i / 3 - 1) ** 2)) for i in range(7)]
        for start, end in pairwise(knots):
            kit.rod(start, end, radius, metal)
    if kit.chance(0.2):
        x, y, z = kit.pick(knots[1:-1])
        kit.ball((x, y, z - 0.15), (kit.between(0.2, 0.6), kit.between(0.2, 0.6), kit.between(0.15, 0.5)))


def fence(kit: Kit) -> None:
    """Rails on posts, with or without a mesh; or a wall."""
    length, height, metal = kit.between(3, 14), kit.spread(0.7, 3.5), steel(kit)
    if kit.chance(0.2):
        kit.box((0, 0, height / 2 - 0.3), (length, 0.25, height + 0.6), paint(kit))
        return
    bays = round(length / kit.between(1.5, 3))
    for bay in range(bays + 1):
        kit.post(length * (bay / bays - 0.5), 0, height, 0.03, metal)
    for z in (height, 0.55 * height, 0.2)[: kit.count(1, 3)]:
        kit.rod((-length / 2, 0, z), (length / 2, 0, z), kit.spread(0.012, 0.05))
    if kit.chance(0.5):
        kit.box((0, 0, height / 2), (length, 0.02, height), Material(fill=kit.spread(0.02, 0.6), reach_m=40))


def bollards(kit: Kit) -> None:
    """A row, along which a track can hop."""
    gap, height, radius = kit.between(0.8, 2.5), kit.between(0.5, 1.3), kit.spread(0.03, 0.15)
    for step in range(-kit.count(1, 5), kit.count(2, 5)):
        kit.post(step * gap, 0, height, radius)


def shelter(kit: Kit) -> None:
    """A roof, a parasol or a frame of beams, on thin legs."""
    length, width, height = kit.spread(1.5, 9), kit.between(1.2, 4), kit.between(2.1, 4.5)
    metal = steel(kit)
    if kit.chance(0.25):
        kit.post(0, 0, height, 0.025, metal)
        kit.ball((0, 0, height), (width, width, 0.4), paint(kit))
        return
    for x in (-length / 2, length / 2):
        for y in (-width / 2, width / 2):
            kit.post(x, y, height, 0.05, metal)
    if kit.chance(0.6):
        kit.box((0, 0, height), (length + 0.4, width + 0.4, kit.between(0.05, 0.3)), paint(kit))
    else:
        for y in (-width / 2, 0, width / 2):
            kit.box((0, y, height), (length + 0.8, 0.1, 0.15))


def crate(kit: Kit) -> None:
    """A bin, a bench, a cabinet or a rock."""
    size = kit.spread(0.3, 2.5), kit.spread(0.3, 1.2), kit.spread(0.4, 2.1)
    kit.pick([kit.box, kit.box, kit.ball])((0, 0, size[2] / 2), size, paint(kit))


def speck(kit: Kit) -> None:
    """A patch that never moves and has no visible support, as real recordings show: a knot on a line."""
    size = kit.spread(0.05, 0.5), kit.spread(0.05, 0.3), kit.spread(0.05, 0.3)
    kit.ball((0, 0, kit.between(2, 10)), size, Material(fill=kit.between(0.2, 1)))
