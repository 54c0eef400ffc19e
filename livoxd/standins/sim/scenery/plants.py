"""Trees and bushes. Each function builds at the origin of the thing that the kit has just started."""

from cmath import rect
from math import tau

from livoxd.standins.sim.parts import Kit, Material, polar
from tracker.config import Triple

TWIG = Material(fill=0.5, reach_m=25)


def tree(kit: Kit, height: float, detailed: bool = True) -> None:
    width = min(height * kit.between(0.35, 0.9), 11)
    style = kit.pick([_round, _ragged, _ragged, _conifer, _tufted, _tufted, _bare]) if detailed else _round
    style(kit, height, width)


def bush(kit: Kit) -> None:
    width, height = kit.spread(0.4, 3), kit.spread(0.4, 2.4)
    leaves = Material(free_path_m=kit.spread(0.05, 0.9))
    _sway(kit, 0.03)
    kit.ball((0, 0, 0.45 * height), (width, width * kit.between(0.6, 1.4), 1.1 * height), leaves)
    for _ in range(kit.pick([0, 0, 2, 4])):  # shoots, whose stems are too thin to return
        place = polar(kit.between(0, width / 2), kit.between(0, tau), height + kit.between(0, 0.7))
        _tuft(kit, place, kit.spread(0.12, 0.5))


def hedge(kit: Kit) -> None:
    size = kit.between(2, 10), kit.between(0.5, 1.4), kit.between(0.6, 2.4)
    kit.box((0, 0, size[2] / 2), size, Material(free_path_m=kit.spread(0.05, 0.5)))


def trellis(kit: Kit) -> None:
    """Thin stakes and wires, or a pergola of them, with leaves here and there."""
    length, height, width = kit.between(3, 12), kit.between(1.5, 4), kit.pick([0, 0, kit.between(1, 4)])
    bays, stake = round(length / kit.between(1, 2.5)), kit.spread(0.006, 0.04)
    for y in (-width / 2, width / 2)[: 1 + bool(width)]:
        for x in (length * (bay / bays - 0.5) for bay in range(bays + 1)):
            kit.post(x, y, height, stake)
            if y > 0:
                kit.rod((x, -y, height), (x, y, height), stake)
        for z in (height, 0.75 * height, 0.5 * height, 0.25 * height)[: kit.count(1, 4)]:
            kit.rod((-length / 2, y, z), (length / 2, y, z), kit.spread(0.001, 0.012))
    if kit.chance(0.5):
        kit.box((0, 0, 0.6 * height), (length, 0.4, 0.8 * height), Material(free_path_m=kit.spread(1, 20)))
    for _ in range(kit.count(0, 14)):
        z = height * (1 if width else kit.between(0.3, 1.1))
        _tuft(kit, (kit.between(-0.5, 0.5) * length, kit.between(-0.5, 0.5) * width, z), kit.spread(0.1, 0.7))


def sapling(kit: Kit) -> None:
    """Foliage so thin that its returns lie far apart, as strays in the air do."""
    height = kit.spread(1.5, 7)
    width = height * kit.between(0.4, 1)
    kit.post(0, 0, 0.6 * height, kit.spread(0.006, 0.04))
    _sway(kit, 0.12)
    kit.ball((0, 0, 0.65 * height), (width, width, 0.7 * height), Material(free_path_m=kit.spread(3, 50)))


def _sway(kit: Kit, metres: float) -> None:
    along, across = (rect(kit.between(0, metres), kit.between(0, tau)) for _ in range(2))
    kit.swing = along, across, kit.between(1, 4)


def _tuft(kit: Kit, place: Triple, size: float) -> None:
    _sway(kit, 0.12)
    shape = size * kit.between(0.7, 1.4), size, size * kit.between(0.3, 1)
    kit.ball(place, shape, Material(free_path_m=size * kit.spread(0.3, 3)), kit.between(0, tau))


def _trunk(kit: Kit, top: float, height: float) -> Triple:
    fork = polar(top * kit.between(0, 0.1), kit.between(0, tau), top)
    bark = Material(echo=kit.pick([1, 1, 1, 0.4]))
    kit.rod((0, 0, -0.3), fork, height * kit.between(0.007, 0.025), bark)
    return fork


def _round(kit: Kit, height: float, width: float, tufts: int = 0) -> None:
    depth = min(width * kit.between(0.6, 1.3), 0.8 * height)
    x, y, _ = _trunk(kit, height - depth * kit.between(0.5, 1), height)
    _sway(kit, 0.12)
    kit.ball((x, y, height - depth / 2), (width, width, depth), Material(free_path_m=kit.spread(0.2, 5)))
    for _ in range(tufts):
        rise, out = kit.between(-1, 1), kit.between(0.9, 1.3) / 2
        z = height - depth / 2 + rise * out * depth
        _tuft(kit, polar(out * width * (1 - rise**2) ** 0.5, kit.between(0, tau), z), kit.spread(0.2, 1.8))


def _ragged(kit: Kit, height: float, width: float) -> None:
    _round(kit, 0.9 * height, 0.85 * width, kit.count(8, 22))


def _conifer(kit: Kit, height: float, width: float) -> None:
    _trunk(kit, height, height)
    tiers, lowest = kit.count(3, 6), kit.between(0.15, 0.6)
    needles, thickness = Material(free_path_m=kit.spread(0.3, 2)), kit.between(0.4, 1.4)
    for tier in range(tiers):
        across, z = 0.8 * width * (1 - tier / tiers), height * (lowest + (1 - lowest) * tier / (tiers - 1))
        _sway(kit, 0.08)
        kit.ball((0, 0, z), (across, across, thickness * height * (1 - lowest) / tiers), needles)


def _branches(kit: Kit, height: float, width: float) -> list[Triple]:
    fork, tips = _trunk(kit, height * kit.between(0.2, 0.55), height), []
    for _ in range(kit.count(3, 6)):
        rise = kit.between(0.1, 0.9)
        out = width / 2 * kit.between(0.5, 1) * (1.1 - rise**2)
        tips.append(polar(out, kit.between(0, tau), fork[2] + rise * (height - fork[2])))
        kit.rod(fork, tips[-1], height * kit.between(0.002, 0.008))
    return tips


def _beside(kit: Kit, place: Triple, reach: float) -> Triple:
    x, y, z = polar(kit.between(0.2, 1) * reach, kit.between(0, tau), kit.between(-0.6, 0.7) * reach)
    return place[0] + x, place[1] + y, place[2] + z


def _tufted(kit: Kit, height: float, width: float) -> None:
    largest = width * kit.between(0.15, 0.5)
    for tip in _branches(kit, height, width):
        _tuft(kit, tip, largest)
        for _ in range(kit.count(1, 3)):
            _tuft(kit, _beside(kit, tip, 0.3 * width), kit.spread(0.18, max(0.6 * largest, 0.3)))


def _bare(kit: Kit, height: float, width: float) -> None:
    for tip in _branches(kit, height, width):
        for _ in range(kit.count(1, 3)):
            end = _beside(kit, tip, 0.3 * width)
            kit.rod(tip, end, kit.spread(0.004, 0.025), TWIG)
            if kit.chance(0.25):
                kit.ball(end, (0.35, 0.3, 0.2), Material(free_path_m=kit.spread(0.1, 1)))
