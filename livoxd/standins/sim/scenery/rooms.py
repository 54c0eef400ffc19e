"""A room, and what stands and hangs in it."""

from cmath import rect
from math import ceil, pi, tau

from livoxd.standins.sim.parts import Kit, Material
from livoxd.standins.sim.scene import Room
from livoxd.standins.sim.scenery import fixtures, plants, traffic

WALL_M = 0.3


def shell(kit: Kit, room: Room, middle: complex) -> None:
    """The floor is the scene's ground."""
    length, width, height = room.size
    kit.start(middle.real, middle.imag)
    kit.box((0, 0, height + WALL_M / 2), (length + 1, width + 1, WALL_M))
    for side in (-0.5, 0.5):
        for centre, size in (
            ((side * (length + WALL_M), 0, height / 2), (WALL_M, width + 1, height + 4)),
            ((0, side * (width + WALL_M), height / 2), (length + 1, WALL_M, height + 4)),
        ):
            glazed = Material(window_pitch_m=kit.between(2, 4), window_share=kit.between(0.3, 0.8))
            kit.box(centre, size, glazed if kit.chance(0.2) else Material())


def furnish(kit: Kit, room: Room, middle: complex) -> None:
    length, width, height = room.size
    for _ in range(room.furniture):
        x, y = kit.between(-0.47, 0.47) * length, kit.between(-0.47, 0.47) * width
        piece = kit.pick([_table, _shelves, _shelves, _pendant, _pendant, _pillar, _stand, _loose])
        if piece is _shelves and kit.chance(0.7):
            y = kit.pick([-1, 1]) * (width / 2 - 0.35)
        kit.start(middle.real + x, middle.imag + y, 0 if piece is _shelves else kit.pick([0, pi / 2, 0.6]))
        piece(kit, height)
    for _ in range(kit.count(0, room.furniture // 4)):  # beams, ducts and pipes
        kit.start(middle.real + kit.between(-0.5, 0.5) * length, middle.imag)
        size = kit.spread(0.05, 0.5), width, kit.spread(0.05, 0.5)
        kit.box((0, 0, height - kit.between(0.03, 0.2) * height), size, fixtures.paint(kit))
    for _ in range(room.people):
        x, y = kit.between(-0.2, 0.2) * length, kit.between(-0.4, 0.4) * width
        kit.start(middle.real + x, middle.imag + y)
        traffic.passer_by(kit, 0.25 * length)


def light(kit: Kit, room: Room, middle: complex) -> None:
    """Rows of like lamps, on cords or chains. In some halls a draught swings them."""
    if not room.lamps:
        return
    length, width, height = room.size
    columns = ceil((room.lamps * length / width) ** 0.5)
    rows, drop, uneven = ceil(room.lamps / columns), height * kit.between(0.08, 0.5), kit.pick([0, 0, 0.4])
    across, form = kit.spread(0.2, 0.9), kit.pick([kit.box, kit.ball, kit.ball])
    size = across * kit.pick([1, 1, 1, 2.5]), across, across * kit.between(0.25, 1)
    radius, cord, swing_m = (
        kit.spread(0.001, 0.012),
        fixtures.steel(kit),
        kit.pick([0, 0, kit.spread(0.01, 0.1)]),
    )
    shade = Material(fill=kit.pick([1, kit.between(0.3, 1)]))
    for row, column in (divmod(number, columns) for number in range(room.lamps)):
        x, y = length * ((column + 0.5) / columns - 0.5), width * ((row + 0.5) / rows - 0.5)
        kit.start(middle.real + x, middle.imag + y)
        hang = drop * (1 + uneven * kit.between(-1, 1))
        kit.swing = (
            rect(swing_m, kit.between(0, tau)),
            rect(swing_m, kit.between(0, tau)),
            (9.8 / hang) ** 0.5,
        )
        kit.rod((0, 0, height - hang), (0, 0, height), radius, cord)
        form((0, 0, height - hang), size, shade)
    for _ in range(kit.count(0, 2)):
        kit.start(middle.real + kit.between(-0.4, 0.4) * length, middle.imag)
        _crane(kit, room)


def _crane(kit: Kit, room: Room) -> None:
    """A girder across the hall, with a hook on a thin cable."""
    _, width, height = room.size
    top, aside = height * kit.between(0.7, 0.92), width * kit.between(-0.4, 0.4)
    kit.box((0, 0, top), (kit.spread(0.2, 0.8), width, kit.spread(0.2, 0.8)), fixtures.paint(kit))
    hook, across = (0, aside, top * kit.between(0.45, 0.85)), kit.spread(0.15, 0.6)
    kit.rod(hook, (0, aside, top), kit.spread(0.002, 0.012), fixtures.steel(kit))
    kit.box(hook, (across, across, across * kit.between(0.8, 2)), fixtures.paint(kit))


def _table(kit: Kit, ceiling: float) -> None:
    length, width, height = kit.spread(0.45, 2.4), kit.between(0.45, 1), kit.between(0.45, 1.1)
    kit.box((0, 0, height), (length, width, 0.04), fixtures.paint(kit))
    legs = fixtures.steel(kit)
    for x in (-0.45 * length, 0.45 * length):
        for y in (-0.45 * width, 0.45 * width):
            kit.post(x, y, height, 0.02, legs)
    kit.box((0, 0.4 * width, height + 0.35), (0.5, 0.05, 0.35), fixtures.paint(kit))  # a screen or a backrest


def _shelves(kit: Kit, ceiling: float) -> None:
    length, depth, height = kit.between(0.8, 3), kit.between(0.3, 0.8), kit.between(0.25, 0.75) * ceiling
    if kit.chance(0.4):
        kit.box((0, 0, height / 2), (length, depth, height), fixtures.paint(kit))
        return
    for x in (-length / 2, length / 2):
        kit.post(x, 0, height, 0.03, fixtures.steel(kit))
    for z in (height / 3, 2 * height / 3, height):
        kit.box((0, 0, z), (length, depth, 0.04))
        size = kit.between(0.15, 0.5)
        kit.box((kit.between(-0.4, 0.4) * length, 0, z + size / 2), (size, depth, size), fixtures.paint(kit))


def _pendant(kit: Kit, ceiling: float) -> None:
    z = ceiling * kit.between(0.62, 0.93)
    kit.rod((0, 0, z), (0, 0, ceiling), kit.spread(0.001, 0.015), fixtures.steel(kit))
    size = kit.spread(0.2, 1.5), kit.spread(0.12, 0.6), kit.spread(0.06, 0.4)
    kit.pick([kit.box, kit.ball])((0, 0, z), size)


def _pillar(kit: Kit, ceiling: float) -> None:
    kit.post(0, 0, ceiling, kit.spread(0.05, 0.4))


def _stand(kit: Kit, ceiling: float) -> None:
    """A floor lamp, or a camera on a tripod."""
    height = min(kit.between(1.1, 2.4), 0.8 * ceiling)
    kit.post(0, 0, height, 0.012, fixtures.steel(kit))
    kit.ball((0, 0, height), (kit.spread(0.15, 0.5), kit.spread(0.15, 0.5), kit.spread(0.12, 0.4)))


def _loose(kit: Kit, ceiling: float) -> None:
    kit.pick([fixtures.crate, fixtures.crate, plants.bush])(kit)
