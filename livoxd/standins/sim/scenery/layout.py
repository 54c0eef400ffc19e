"""Lays a scene's street, wood, room and props out around the observer's route.

Here x runs along the observer's heading, and level places are complex numbers.
"""

from cmath import rect
from collections.abc import Callable, Iterator
from math import pi, tau

from livoxd.common.errors import InputError
from livoxd.standins.sim.parts import Kit, Material, Parts
from livoxd.standins.sim.scene import Props, Room, Scene, Street, Terrain, Wood
from livoxd.standins.sim.scenery import fixtures, plants, rooms, sites, traffic
from livoxd.standins.sim.scenery.buildings import building
from tracker.data import Floats

MARGIN_M = 48.0  # scenery reaches this far past the route
DETAIL_M = 28.0  # farther from the route, a twig or a gutter gives no return
FROM_WALLS_M = 0.6
MOST_PLANTS = 20_000
Build = Callable[[Kit], None]


class Route:
    def __init__(self, places: Floats, heading: float) -> None:
        self._level = (places[:, 0] + 1j * places[:, 1]) * rect(1, -heading)
        self.start, self.top = complex(self._level[0]), float(places[:, 2].max())
        self.low = complex(self._level.real.min(), self._level.imag.min())
        self.high = complex(self._level.real.max(), self._level.imag.max())

    def distance(self, x: float, y: float) -> float:
        """To the rectangle around it."""
        low, high = self.low, self.high
        return abs(complex(max(low.real - x, x - high.real, 0), max(low.imag - y, y - high.imag, 0)))

    def beside(self, kit: Kit, radius: float) -> tuple[float, float]:
        """Even in distance rather than in area, so that near things are common."""
        place = kit.pick(self._level) + rect(kit.between(1, radius), kit.between(0, tau))
        return float(place.real), float(place.imag)


def lay_out(scene: Scene, places: Floats, seed: int) -> tuple[Parts, int, sites.Lane | None]:
    """The parts, the number of the first thing that may be taken away to clear the route, and any lane."""
    heading = scene.observer.course
    kit, route = Kit(seed), Route(places, heading)
    lane = None
    if scene.facade:
        lane = sites.facade(kit, scene.facade, route.low, route.high)
    if scene.corridor:
        lane = sites.corridor(kit, scene.corridor, route.low, route.high, route.top)
    if scene.room:
        middle = _middle_of(scene.room, route, kit)
        rooms.shell(kit, scene.room, middle)
        rooms.furnish(kit, scene.room, middle)
        rooms.light(kit, scene.room, middle)
    if scene.street:
        _street(kit, scene.street, route)
    if scene.wood:
        _wood(kit, scene.wood, route)
    if scene.terrain:
        _mounds(kit, scene.terrain, route)
    _props(kit, scene.props, route)
    for _ in range(scene.air.dust_clouds):
        kit.start(*route.beside(kit, 15), kit.between(0, tau))
        _dust(kit)
    return kit.parts(heading, scene.slope), 2 if scene.room or lane else 1, lane


def _middle_of(room: Room, route: Route, kit: Kit) -> complex:
    span = route.high - route.low
    spare = [size / 2 - FROM_WALLS_M for size in (room.size[0] - span.real, room.size[1] - span.imag)]
    if min(spare) < 0 or route.top > room.size[2] - 0.2:
        raise InputError(
            f"the observer's route spans {span.real:.1f} by {span.imag:.1f} m, up to {route.top:.1f} m high, "
            f"which does not fit room.size = {list(room.size)}; lower observer.roam, speed or height"
        )
    return (route.low + route.high) / 2 + complex(*(kit.between(-0.8, 0.8) * each for each in spare))


def _street(kit: Kit, street: Street, route: Route) -> None:
    first, last, half = route.low.real - MARGIN_M, route.high.real + MARGIN_M, street.width / 2
    axis = route.start.imag + kit.between(-1, 1) * max(half - 1.5, 0)
    kerb = max(half - kit.between(1.5, 4.5), 0.6 * half)

    def along(per_100_m: float) -> Iterator[float]:
        return (kit.between(first, last) for _ in range(round(per_100_m * (last - first) / 200)))

    for side, facing in ((-1, 0.0), (1, pi)):
        x = first
        while x < last:
            length, y = kit.between(7, 35), axis + side * (half + kit.pick([0, 0, kit.between(0, 7)]))
            if kit.chance(street.built_up):
                kit.start(x + length / 2, y, facing)
                near = route.distance(x + length / 2, y) < DETAIL_M + length / 2
                building(kit, length, kit.spread(*street.heights), near)
            x += length + kit.pick([0, kit.between(1, 9)])
        for x in along(street.lamps):
            kit.start(x, axis + side * (kerb + 0.3), facing)
            fixtures.lamp(kit)
        for x in along(street.fixtures):
            kit.start(x, axis + side * kit.between(kerb, half), facing)
            kit.pick(_ROADSIDE)(kit)
        for x in along(street.wires):
            across = kit.chance(0.5)
            kit.start(x, axis + side * kerb, facing + (kit.between(-0.5, 0.5) if across else pi / 2))
            fixtures.wires(kit, 2 * kerb if across else None)
        for x in along(street.trees):
            kit.start(x, y := axis + side * kit.between(kerb, half))
            plants.tree(kit, kit.spread(3, 15), route.distance(x, y) < DETAIL_M)
        parking = kit.pick([0, 0, pi / 2])
        for x in along(street.cars):
            if kit.chance(0.3):
                kit.start((first + last) / 2, axis + side * kit.between(0.2, 0.5) * kerb)
                traffic.pace(kit, kit.spread(1.5, 16), 0.6 * (last - first))
            else:
                kit.start(x, axis + side * (kerb - 1.2), parking)
            traffic.car(kit)
        for x in along(street.people):
            close = route.start.imag + side * kit.between(0.9, 4)
            y = (
                close
                if kit.chance(0.4) and abs(close - axis) < half
                else axis + side * kit.between(kerb, half)
            )
            kit.start(x, y, kit.pick([0, 0, 0, kit.between(0, pi)]))
            traffic.passer_by(kit, kit.between(8, 25))


def _wood(kit: Kit, wood: Wood, route: Route) -> None:
    low, high = route.low - MARGIN_M * (0.8 + 0.8j), route.high + MARGIN_M * (0.8 + 0.8j)
    hectares = (high - low).real * (high - low).imag / 1e4
    if (wood.trees + wood.bushes) * hectares > MOST_PLANTS:
        raise InputError(
            f"a wood around the observer's route would cover {hectares:.0f} hectares, with over "
            f"{MOST_PLANTS:,} plants; lower wood.trees, wood.bushes or observer.roam"
        )
    for number in range(round((wood.trees + wood.bushes) * hectares)):
        kit.start(x := kit.between(low.real, high.real), y := kit.between(low.imag, high.imag))
        if number < wood.trees * hectares:
            plants.tree(kit, kit.between(*wood.heights), route.distance(x, y) < 0.8 * DETAIL_M)
        elif route.distance(x, y) < DETAIL_M:
            plants.bush(kit)


def _mounds(kit: Kit, terrain: Terrain, route: Route) -> None:
    for _ in range(terrain.mounds):
        kit.start(*route.beside(kit, MARGIN_M), kit.between(0, tau))
        across, height = kit.spread(2, 30), kit.between(0.03, 0.15)
        turf = Material(free_path_m=terrain.grass / 2, echo=kit.between(0.4, 1), reach_m=50)
        kit.ball((0, 0, -height * across), (across, across * kit.between(0.4, 1), 4 * height * across), turf)


def _props(kit: Kit, props: Props, route: Route) -> None:
    for name, build in _PROPS.items():
        for _ in range(getattr(props, name)):
            kit.start(*route.beside(kit, props.radius), kit.between(0, tau))
            build(kit)


def _dust(kit: Kit) -> None:
    across, height = kit.spread(1.5, 9), kit.spread(1, 5)
    traffic.pace(kit, kit.between(0.2, 3), 10, 3)
    haze = Material(free_path_m=kit.spread(4, 60), reach_m=kit.between(15, 35), obstacle=False, airborne=True)
    kit.ball((0, 0, height * kit.between(0.2, 0.8)), (across, across * kit.between(0.5, 1), height), haze)


_ROADSIDE: list[Build] = [
    *[fixtures.sign, fixtures.pole, fixtures.fence, plants.bush] * 2,
    *[fixtures.sign, fixtures.traffic_light, fixtures.shelter, fixtures.crate, plants.hedge],
    fixtures.bollards,
]
_PROPS: dict[str, Build] = {
    "houses": lambda kit: building(kit, kit.between(5, 25), kit.spread(3, 18)),
    "trees": lambda kit: plants.tree(kit, kit.spread(2.5, 16)),
    "bushes": plants.bush,
    "lamps": fixtures.lamp,
    "fixtures": lambda kit: kit.pick(_ROADSIDE)(kit),
    "wires": fixtures.wires,
    "cars": traffic.parked_or_driving,
    "people": lambda kit: traffic.passer_by(kit, kit.between(4, 12), kit.between(0, 5)),
    "specks": fixtures.speck,
    "masts": fixtures.mast,
    "trellises": plants.trellis,
    "saplings": plants.sapling,
}
