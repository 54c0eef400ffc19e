"""A building, whose front runs along the current thing's x and faces its +y."""

from math import cos, pi, sin

from livoxd.standins.sim.parts import Kit, Material
from livoxd.standins.sim.scenery.fixtures import paint, steel

FOOTING_M = 3.0  # below its foot, so that it meets sloping ground


def building(kit: Kit, length: float, height: float, detailed: bool = True) -> None:
    depth, wall = kit.between(6, 14), paint(kit)
    if kit.chance(0.75):
        wall = wall._replace(window_pitch_m=kit.between(1.5, 5), window_share=kit.between(0.25, 0.95))
    kit.box((0, -depth / 2, (height - FOOTING_M) / 2), (length, depth, height + FOOTING_M), wall)
    if not detailed or kit.chance(0.15):
        return
    _roof(kit, length, depth, height)
    if height > 5.5 and kit.chance(0.35):
        _balconies(kit, length, height)
    for _ in range(kit.count(0, 2)):
        _awning(kit, kit.between(-0.4, 0.4) * length)
    for _ in range(kit.count(0, 4)):  # shop signs, lamps, cameras and air conditioners, on brackets
        size = kit.spread(0.08, 0.9), kit.spread(0.2, 1.1), kit.spread(0.2, 1.2)
        x, z = kit.between(-0.5, 0.5) * length, kit.between(2.3, min(height, 9))
        out = size[1] / 2 + kit.pick([0, kit.between(0.1, 1)])
        kit.rod((x, 0, z), (x, out, z), 0.015, steel(kit))
        kit.box((x, out, z), size, paint(kit))


def _roof(kit: Kit, length: float, depth: float, height: float) -> None:
    overhang = kit.spread(0.2, 2.2)
    style = kit.pick(["flat", "eaves", "gutter", "pitched", "railed"])
    if style in ("eaves", "gutter"):  # under a gutter the soffit is dark, and only the edge shows
        soffit = Material(echo=0.05) if style == "gutter" else paint(kit)
        kit.box((0, -depth / 2, height + 0.1), (length + 2 * overhang, depth + 2 * overhang, 0.2), soffit)
        kit.box((0, overhang, height + 0.1), (length + 2 * overhang, 0.12, kit.between(0.1, 0.5)))
    elif style == "pitched":
        angle, run = kit.between(0.3, 0.8), depth / 2 + min(overhang, 1)
        tiles, z = paint(kit), height + (depth - run) / 2 * sin(angle) / cos(angle)
        for side in (-1, 1):
            centre = 0, side * run / 2 - depth / 2, z
            kit.box(centre, (run / cos(angle), length + 0.8, 0.15), tiles, -side * pi / 2, angle)
    elif style == "railed":
        kit.rod((-length / 2, 0, height + 1), (length / 2, 0, height + 1), kit.spread(0.015, 0.06))
    for _ in range(kit.count(0, 3)):  # chimneys, vents, dishes and aerials
        x, y, top = kit.between(-0.5, 0.5) * length, -kit.spread(0.2, 4), height + kit.between(0.4, 3)
        kit.rod((x, y, height), (x, y, top), kit.spread(0.01, 0.3), steel(kit))
        kit.ball((x, y, top), (kit.spread(0.2, 1), kit.spread(0.2, 1), kit.spread(0.1, 0.7)))


def _balconies(kit: Kit, length: float, height: float) -> None:
    width, out, railing = kit.between(1.5, 4), kit.between(0.7, 1.7), Material(fill=kit.spread(0.08, 1))
    for x in (kit.between(-0.4, -0.1) * length, kit.between(0.1, 0.4) * length):
        for storey in range(1, min(int(height / 3), 5)):
            kit.box((x, out / 2, 3 * storey), (width, out, 0.16))
            kit.box((x, out, 3 * storey + 0.55), (width, 0.04, 1), railing)


def _awning(kit: Kit, x: float) -> None:
    out, width, z = kit.between(0.8, 3.5), kit.spread(1.2, 9), kit.between(2.4, 4.2)
    kit.box((x, out / 2, z), (out, width, kit.spread(0.03, 0.4)), paint(kit), pi / 2, -kit.between(0, 0.3))
