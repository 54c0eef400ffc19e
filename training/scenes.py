"""Random scenes to train on. Conditions are drawn apart from the aircraft, so none gives them away."""

from collections.abc import Callable
from math import hypot, prod
from random import Random
from typing import Any

from livoxd.standins.sim.scene import Scene

SECONDS = 10.0
HOVERING_EVERY, LOT_EVERY, OPEN_AIR_EVERY, LOW_EVERY = 5, 7, 13, 6  # scenes
PLACE_SHARES = {"street": 0.28, "wood": 0.1, "room": 0.09, "field": 0.13, "plain": 0.14}
PLACE_SHARES |= {"facade": 0.07, "corridor": 0.07, "hangar": 0.07, "yard": 0.05, "overhead": 0.02}
INDOORS = ("room", "corridor", "hangar")
Keys = dict[str, Any]


class Dice(Random):
    def chance(self, share: float) -> bool:
        return self.random() < share

    def spread(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return float(low * (high / low) ** self.random())

    def sometimes(self, share: float, low: float, high: float) -> float:
        return self.spread(low, high) if self.chance(share) else 0.0

    def weighted(self, **weights: float) -> str:
        return self.choices(list(weights), list(weights.values()))[0]


def random_scene(seed: int) -> Scene:
    dice = Dice(f"training scene {seed}")
    place = dice.weighted(**PLACE_SHARES)
    if seed % OPEN_AIR_EVERY == OPEN_AIR_EVERY - 1:
        return _open_air(dice)
    if seed % LOT_EVERY == LOT_EVERY - 1:
        place = "lot"
    elif seed % LOW_EVERY == LOW_EVERY - 1 and place in ("field", "plain", "wood", "room", "facade"):
        return dice.choice([_airfield, _abreast])(dice)
    keys = _PLACES[place](dice)
    on_foot = place == "street" and keys["observer"]["height"] <= 2
    conditions = _conditions(
        dice, place not in INDOORS, recorded_thinly=dice.chance(0.55 if on_foot else 0.12)
    )
    keys |= conditions | {"scenery": keys.get("scenery", {}) | conditions["scenery"]}
    aircraft = _hovering if seed % HOVERING_EVERY == HOVERING_EVERY - 1 else _aircraft
    if place in ("field", "plain", "hangar") and dice.chance(0.15):
        aircraft = _crowd if place == "plain" and dice.chance(0.25) else _show
    targets = (_in_corridor if place == "corridor" else aircraft)(dice, place, keys)
    if place == "facade":
        targets = [*(_at_facade(dice, keys) for _ in range(dice.randint(2, 5))), *targets[:2]]
    elif place not in ("room", "corridor", "wood") and dice.chance(0.18):
        targets += [_racer(dice) for _ in range(dice.randint(1, 2))]
    rigged = [target | _rigging(dice, target, place) for target in targets]
    return Scene.model_validate(keys | {"seconds": SECONDS, "targets": rigged})


def _open_air(dice: Dice) -> Scene:
    """A long look at drones that only hover, with nothing near to hold them up; and some that come fast."""
    keys = dice.choice([_plain, _plain, _field])(dice)
    observer = _observer(dice, dice.spread(0.8, 8), fastest=0, walks=0, roam=3)
    keys |= {"observer": _fixed(observer) if dice.chance(0.5) else observer}
    hover = {"flight": "hover", "range": (4, 26), "elevation_deg": (8, 45), "clearance": 1.2}
    targets = [_mostly_usual(dice) | hover for _ in range(8)]
    targets += [_mostly_usual(dice) | hover | {"range": (1.5, 4)} for _ in range(2)]  # these are dense
    return _outdoors(dice, keys, targets + [_passing(dice, nearest=25, highest_deg=25) for _ in range(3)])


def _passing(dice: Dice, nearest: float, highest_deg: float) -> Keys:
    speed = dice.spread(5, 28)
    way: Keys = {"flight": "pass", "range": (2, dice.uniform(4, nearest)), "elevation_deg": (0, highest_deg)}
    return _mostly_usual(dice) | way | {"speed": speed, "acceleration": min(speed, 20)}


def _airfield(dice: Dice) -> Scene:
    """Drones that take off and hover low, where they look like signs on posts."""
    observer = _observer(dice, dice.spread(0.3, 1.8), fastest=0, walks=0.3, roam=2)
    keys = _field(dice) | {"observer": _fixed(observer) if dice.chance(0.7) else observer}
    targets = []
    for _ in range(8):
        speed = dice.uniform(0.7, 3)
        flight: Keys = {"flight": "takeoff", "hover_height": dice.uniform(0.8, 2.5), "range": (3, 15)}
        flight |= {"speed": speed, "acceleration": speed / dice.uniform(0.7, 2), "elevation_deg": (10, 35)}
        targets.append(_airframe(dice, indoors=True) | flight | {"first_hover_s": dice.uniform(1, 5)})
    return _outdoors(dice, keys, targets)


def _abreast(dice: Dice) -> Scene:
    """Slow company at the observer's own height, where it looks like the tops of things below the view.

    Some come head on, which must be confirmed at once.
    """
    observer = _observer(dice, dice.uniform(3, 14), fastest=0, walks=0, roam=5)
    observer = {key: observer[key] for key in ("height", "heading_deg")}
    observer |= {"cruise": dice.chance(0.7), "speed": dice.uniform(0.8, 5), "turn_deg_s": dice.spread(5, 40)}
    targets = []
    for _ in range(3):
        flight: Keys = {"flight": "escort", "range": (4, dice.uniform(10, 20)), "elevation_deg": (-4, 4)}
        flight |= {"speed": observer["speed"] + dice.uniform(0.5, 4), "acceleration": dice.uniform(1, 4)}
        targets.append(
            _mostly_usual(dice) | flight | {"count": dice.randint(1, 4), "spacing": dice.uniform(2, 4)}
        )
    targets += [_passing(dice, nearest=5, highest_deg=8) for _ in range(3)]
    return _outdoors(dice, _field(dice) | {"observer": observer}, targets)


def _outdoors(dice: Dice, keys: Keys, targets: list[Keys]) -> Scene:
    conditions = _conditions(dice, outdoors=True, recorded_thinly=dice.chance(0.12))
    scenery = keys.get("scenery", {}) | conditions["scenery"]
    return Scene.model_validate(
        keys | conditions | {"scenery": scenery, "seconds": SECONDS, "targets": targets}
    )


def _mostly_usual(dice: Dice) -> Keys:
    usual = {"airframe": "hull", "reflectance": dice.spread(0.6, 1.5)}
    return usual if dice.chance(0.5) else _airframe(dice, indoors=True)


def _street(dice: Dice) -> Keys:
    low, tallest = dice.chance(0.55), dice.spread(5, 35)
    street: Keys = {
        "width": dice.spread(8, 45),
        "heights": (max(tallest * dice.uniform(0.2, 0.8), 2.8), tallest),
        "built_up": dice.uniform(0.35, 1),
        "lamps": dice.uniform(6, 24),
        "fixtures": dice.spread(10, 50),
        "wires": dice.sometimes(0.65, 1, 9),
        "trees": dice.sometimes(0.85, 3, 22),
        "cars": dice.sometimes(0.9, 5, 28),
        "people": dice.sometimes(0.85, 4, 24),
    }
    height = dice.uniform(0.85, 2) if low else dice.spread(0.3, 14)
    observer = _observer(dice, height, fastest=12, walks=0.8 if low else 0.1, roam=street["width"] / 6)
    props = _props(dice, 0.4, radius=dice.uniform(10, 30)) | {"houses": 0}
    return {"observer": observer, "street": street, "props": props, "terrain": _terrain(dice, paved=True)}


def _wood(dice: Dice) -> Keys:
    tallest = dice.uniform(6, 24)
    wood: Keys = {
        "trees": dice.spread(20, 260),
        "bushes": dice.sometimes(0.8, 20, 250),
        "heights": (max(tallest * dice.uniform(0.2, 0.7), 2.5), tallest),
    }
    height = dice.spread(0.5, 8) if dice.chance(0.8) else tallest * dice.uniform(0.7, 1.2)
    observer = _observer(dice, height, fastest=12, walks=0.4, roam=10)
    park = _props(dice, 0.5, radius=25) if wood["trees"] < 90 else {}
    return {"observer": observer, "wood": wood, "props": park, "terrain": _terrain(dice, paved=False)}


def _room(dice: Dice) -> Keys:
    length = dice.spread(7, 35)
    size = length, max(length * dice.uniform(0.4, 1), 5.5), dice.uniform(2.8, 3.5 + length / 4)
    observer = _observer(dice, dice.uniform(0.3, 0.5 * size[2]), fastest=0, walks=0.3, roam=size[1] / 8)
    furniture = min(round(size[0] * size[1] * dice.spread(0.03, 0.25)), 60)
    room = {"size": size, "furniture": furniture, "people": dice.choice([0, 0, 1, 3])}
    return {"observer": observer, "room": room, "terrain": {"grazing_deg": dice.spread(1, 9)}}


def _field(dice: Dice) -> Keys:
    height = dice.spread(0.3, 30) if dice.chance(0.5) else dice.uniform(3, 11)
    observer = _observer(dice, height, fastest=15, walks=0.25, roam=12)
    props = _props(dice, dice.sometimes(0.85, 0.3, 2.5), radius=dice.uniform(20, 50))
    return {"observer": observer, "props": props, "terrain": _terrain(dice, paved=dice.chance(0.4))}


def _plain(dice: Dice) -> Keys:
    """Wide air, where a return or two from far off must be enough. Some have no ground at all."""
    most = {"buildings": 5, "trees": 30, "poles": 12, "wires": 8, "people": 8}
    plenty = dice.sometimes(0.75, 0.15, 1)
    scenery: Keys = {name: round(plenty * count * dice.random()) for name, count in most.items()}
    observer = _observer(dice, dice.spread(1.2, 14), fastest=12, walks=0, roam=12)
    props = {"radius": 30, "wires": round(dice.sometimes(0.5 * bool(plenty), 1, 5))}
    return {
        "observer": observer,
        "props": props,
        "scenery": scenery | {"ground": bool(plenty) or dice.chance(0.5)},
    }


def _hangar(dice: Dice) -> Keys:
    length = dice.spread(14, 70)
    size = length, max(length * dice.uniform(0.4, 1), 10), dice.uniform(5, 7 + length / 5)
    observer = _observer(dice, dice.spread(0.5, 0.45 * size[2]), fastest=0, walks=0.2, roam=size[1] / 8)
    lamps = min(round(size[0] * size[1] / dice.spread(3.5, 10) ** 2) + 2, 70)
    room = {"size": size, "furniture": dice.randint(0, 16), "lamps": lamps, "people": dice.choice([0, 0, 2])}
    return {"observer": observer, "room": room, "terrain": {"grazing_deg": dice.spread(1, 9)}}


def _facade(dice: Dice) -> Keys:
    height = dice.spread(5, 50)
    observer = _observer(dice, dice.spread(1, 0.6 * height), fastest=5, walks=0.1, roam=dice.spread(0.5, 6))
    facade = {"distance": dice.spread(1.5, 16), "height": height, "length": dice.spread(25, 250)} | _bare(
        dice
    )
    props = _props(dice, dice.sometimes(0.3, 0.1, 0.5), radius=35)
    return {"observer": observer, "facade": facade, "props": props, "terrain": _terrain(dice, paved=True)}


def _corridor(dice: Dice) -> Keys:
    bore = dice.chance(0.35)
    width = dice.spread(4, 12) if bore else dice.spread(2.5, 10)
    height = width * dice.uniform(0.7, 0.95) if bore else dice.uniform(2.7, 3.2 + width / 2)
    observer = _observer(dice, height * dice.uniform(0.2, 0.5), fastest=0, walks=0.15, roam=width / 12)
    if not observer.get("fixed") and dice.chance(0.8):
        speed = observer["speed"] if observer.get("walking") else dice.spread(0.5, 6)
        observer |= {"cruise": True, "speed": speed, "weave": width * dice.uniform(0.01, 0.07)}
    corridor = {"width": width, "height": height, "round": bore, "fittings": dice.sometimes(0.35, 3, 25)}
    floor = {"grazing_deg": dice.spread(1, 12)}
    return {"observer": observer, "corridor": corridor | _bare(dice), "terrain": floor}


def _bare(dice: Dice) -> Keys:
    return {
        "grazing_deg": dice.sometimes(0.7, 1, 12),
        "reflectance": dice.choice([1, 1, dice.uniform(0.3, 1)]),
    }


def _yard(dice: Dice) -> Keys:
    """Small things on thin supports, which are the most like hovering aircraft."""
    observer = _observer(dice, dice.spread(0.8, 7), fastest=4, walks=0.4, roam=5)
    if dice.chance(0.3):
        observer = _fixed(observer)
    most = {"masts": 10, "lamps": 12, "trellises": 14, "saplings": 25}
    thin = {name: round(count * dice.sometimes(0.7, 0.25, 1)) for name, count in most.items()}
    props = _props(dice, 0.5, radius=dice.uniform(12, 30)) | thin
    return {"observer": observer, "props": props, "terrain": _terrain(dice, paved=dice.chance(0.5))}


def _lot(dice: Dice) -> Keys:
    """A long look at lamps, signs and what hangs from wires, often from level with them."""
    observer = _observer(dice, dice.spread(1, 8), fastest=6, walks=0.4, roam=5)
    if dice.chance(0.45):
        observer = _fixed(observer)
    most = {"lamps": 18, "fixtures": 20, "wires": 4, "masts": 5, "specks": 1, "trees": 10, "houses": 2}
    props = {name: round(count * dice.uniform(0.2, 1)) for name, count in most.items()}
    terrain = _terrain(dice, paved=dice.chance(0.5))
    return {"observer": observer, "props": props | {"radius": dice.uniform(16, 34)}, "terrain": terrain}


def _fixed(observer: Keys) -> Keys:
    return {key: observer[key] for key in ("height", "heading_deg", "mount_rpy_deg")} | {"fixed": True}


def _overhead(dice: Dice) -> Keys:
    observer = _observer(dice, dice.uniform(10, 32), fastest=12, walks=0, roam=12)
    observer["mount_rpy_deg"] = 180.0, 0.0, dice.uniform(-180, 180)
    props = _props(dice, dice.sometimes(0.5, 0.3, 1.5), radius=40)
    return {"observer": observer, "props": props, "terrain": _terrain(dice, paved=dice.chance(0.5))}


_PLACES: dict[str, Callable[[Dice], Keys]] = {
    "street": _street,
    "wood": _wood,
    "room": _room,
    "field": _field,
    "plain": _plain,
    "facade": _facade,
    "corridor": _corridor,
    "hangar": _hangar,
    "yard": _yard,
    "lot": _lot,
    "overhead": _overhead,
}


def _props(dice: Dice, plenty: float, radius: float) -> Keys:
    most = {"houses": 4, "trees": 18, "bushes": 12, "lamps": 9, "fixtures": 12}
    most |= {"wires": 6, "cars": 8, "people": 7, "specks": 2, "masts": 2, "trellises": 1, "saplings": 3}
    counts = {name: round(plenty * count * dice.sometimes(0.7, 0.25, 1)) for name, count in most.items()}
    return {"radius": radius} | counts


def _terrain(dice: Dice, paved: bool) -> Keys:
    return {
        "slope_deg": dice.sometimes(0.5, 0.5, 5 if paved else 10),
        "uphill_deg": dice.uniform(0, 360),
        "mounds": 0 if paved else round(dice.sometimes(0.6, 3, 25)),
        "grass": 0 if paved else dice.sometimes(0.7, 0.03, 0.6),
        "reflectance": dice.choice([1, 1, dice.uniform(0.1, 1)]),
        "grazing_deg": dice.spread(2, 20),
    }


def _observer(dice: Dice, height: float, fastest: float, walks: float, roam: float) -> Keys:
    """One that cannot go fast anywhere, `fastest` being 0, does not cruise at all."""
    keys: Keys = {
        "height": height,
        "heading_deg": dice.uniform(-180, 180),
        "mount_rpy_deg": _mount(dice, height),
    }
    if dice.chance(0.25):
        return keys | {"fixed": True}
    keys |= {"roam": roam, "turn_deg_s": dice.spread(5, 90), "pose_drift": dice.spread(0.3, 2.5)}
    if 0.8 < height < 2.3 and dice.chance(walks):
        keys |= {"walking": True, "carrier": dice.chance(0.7), "sway": dice.spread(0.3, 1.8)}
        keys |= {"speed": dice.uniform(0.6, 1.8), "acceleration": 1, "turn_deg_s": dice.spread(5, 50)}
        return keys | {"cruise": bool(fastest) and dice.chance(0.85), "weave": dice.uniform(0.1, 0.8)}
    if fastest and dice.chance(0.45):
        return keys | {"cruise": True, "speed": dice.uniform(1, fastest), "weave": dice.spread(0.2, 1.5)}
    return keys | {
        "speed": dice.spread(0.3, 5 if fastest else 1.2),
        "acceleration": dice.spread(0.5, 4 if fastest else 1.5),
    }


def _mount(dice: Dice, height: float) -> tuple[float, float, float]:
    # Upside down near the ground, a sensor sees no air to fly in.
    kind = dice.weighted(upright=0.78, tilted=0.16, inverted=0.12 if height > 3 else 0)
    if kind == "upright":
        return 0.0, 0.0, 0.0
    if kind == "tilted":
        return dice.uniform(-15, 15), dice.uniform(-40, 40), dice.uniform(-180, 180)
    return 180.0, dice.choice([0, dice.uniform(-20, 20)]), dice.uniform(-180, 180)


def _conditions(dice: Dice, outdoors: bool, recorded_thinly: bool) -> Keys:
    sensor = {
        "keep": dice.uniform(0.25, 0.6) if recorded_thinly else dice.choice([1, 1, 1, dice.uniform(0.4, 1)]),
        "sweep_stride": 2 if dice.chance(0.65 if recorded_thinly else 0.03) else 1,
        "lost_sweeps": dice.sometimes(0.15, 0.02, 0.3),
        "edge_strays": dice.sometimes(0.65, 0.02, 0.4),
        "arcs": dice.sometimes(0.3, 0.3, 6),
        "range_noise": dice.uniform(0.01, 0.035),
        "scan_rate": dice.uniform(0.985, 1.025),
        "edges_deg": (dice.uniform(-9, -6), dice.uniform(51, 55.5)),
    }
    weather = dice.weighted(clear=0.78, rain=0.08, snow=0.1, dust=0.04) if outdoors else "clear"
    air: Keys = {"dust_clouds": dice.randint(1, 5) if weather == "dust" else 0}
    if weather == "snow":
        air |= {"snow": dice.spread(0.002, 0.05), "snow_range": dice.uniform(2, 4.5)}
    elif dice.chance(0.25):  # a dirty window scatters strays just outside it
        air |= {"snow": dice.spread(0.0005, 0.006), "snow_range": dice.uniform(0.6, 1.2)}
    rain = dice.spread(0.0005, 0.015) if weather == "rain" else 0
    scenery: Keys = {"rain": rain, "false_returns": dice.spread(1e-5, 5e-4)}
    if dice.chance(0.15):  # another LiDAR is close by
        reach = dice.uniform(0.5, 2), dice.choice([50, dice.uniform(20, 70)])
        scenery |= {"false_returns": dice.choice([dice.spread(0.001, 0.01), dice.uniform(0.005, 0.03)])}
        scenery |= {"false_range": reach}
    sun = _sun(dice) if outdoors and dice.chance(0.2) else None
    return {"sensor": sensor, "air": air, "scenery": scenery, "sun": sun}


def _sun(dice: Dice) -> Keys:
    return {
        "azimuth_deg": dice.uniform(0, 360),
        "elevation_deg": dice.uniform(3, 52),
        "radius_deg": dice.spread(0.4, 4),
        "share": dice.choice([dice.uniform(0.5, 1), dice.spread(0.1, 1)]),
        "range": (dice.uniform(0.5, 3), dice.spread(6, 40)),
    }


def _aircraft(dice: Dice, place: str, keys: Keys) -> list[Keys]:
    wanted = 0 if dice.chance(0.03) else dice.randint(2, 4 if place in INDOORS else 8)
    targets: list[Keys] = []
    while (left := wanted - sum(target["count"] for target in targets)) > 0:
        target = _airframe(dice, indoors=place in INDOORS)
        target |= _flight(dice, target, place, keys) | {"count": 1}
        flocks = target["flight"] in ("roam", "escort", "hover", "circle") and target["size"] < 1
        if left > 1 and flocks and place not in INDOORS and dice.chance(0.2):
            spacing = max(dice.spread(0.9, 3), target["size"] + 0.4)
            target |= {"count": dice.randint(2, min(left, 5)), "spacing": spacing}
        targets.append(target)
    return targets


def _hovering(dice: Dice, place: str, keys: Keys) -> list[Keys]:
    """Many at once: each shows one set of surroundings, where one that travels shows dozens."""
    targets: list[Keys] = []
    while len(targets) < (5 if place == "room" else 14):
        target = _airframe(dice, indoors=place in INDOORS)
        if target["airframe"] != "aeroplane":
            flight = _flight(dice, target, place, keys)
            where = {key: flight[key] for key in ("range", "elevation_deg", "near_scenery", "clearance")}
            if len(targets) < 2 and target["size"] < 1:  # a near one is dense, and needs its own examples
                where["range"] = 1.5, 4
            if flight["flight"] in ("hover", "roam", "escort"):
                targets.append(target | where | {"flight": "hover", "count": 1})
    return targets


def _show(dice: Dice, place: str, keys: Keys) -> list[Keys]:
    """Small drones in an exact grid, which hovers or glides."""
    grid = dice.randint(3, 6), dice.randint(1, 4), dice.randint(1, 4)
    spacing = dice.uniform(1.3, 3.2)
    if place == "hangar":
        grid, spacing = (min(grid[0], 4), min(grid[1], 3), 1), min(spacing, 2)
    while prod(grid) > 48:
        grid = grid[0] - 1, *grid[1:]
    show = _airframe(dice, indoors=True) | {"size": dice.spread(0.22, 0.6), "halo_deg": 0}
    middle = dice.uniform(4, 13) + spacing * max(grid) / 2
    show |= {"count": prod(grid), "grid": grid, "spacing": spacing, "clearance": 0.6}
    show |= {"range": (0.8 * middle, middle), "elevation_deg": (12, 35)}
    if (own_speed := _cruising_speed(keys)) > 1.5:
        return [show | {"flight": "escort", "speed": own_speed + 2, "acceleration": 3}]
    gliding = {"flight": "roam", "speed": dice.spread(0.2, 2), "acceleration": 0.6}
    return [show | (gliding if dice.chance(0.4) else {"flight": "hover"})]


def _crowd(dice: Dice, place: str, keys: Keys) -> list[Keys]:
    flight = {"range": (4, dice.uniform(14, 24)), "elevation_deg": (3, 42), "speed": dice.uniform(2, 7)}
    return [_airframe(dice, indoors=True) | flight | {"count": dice.randint(7, 18)} for _ in range(4)]


def _racer(dice: Dice) -> Keys:
    middle, speed = dice.uniform(4, 14), dice.uniform(7, 24)
    racer = _airframe(dice, indoors=True) | {"size": dice.uniform(0.24, 0.6), "flight": "race", "count": 1}
    racer |= {"speed": speed, "acceleration": dice.uniform(12, 40), "clearance": 0.5}
    return racer | {"range": (0.6 * middle, 1.2 * middle), "elevation_deg": (8, 38)}


def _at_facade(dice: Dice, keys: Keys) -> Keys:
    target, distance = _airframe(dice, indoors=True), keys["facade"]["distance"]
    farthest = max(distance + 4, min(8 + 22 * target["size"], dice.uniform(1.2, 2) * distance + 6))
    target |= {"range": (max(distance - 2, 2.5), farthest), "elevation_deg": (0, 45), "near_scenery": True}
    return target | _along(dice, keys) | {"clearance": dice.uniform(0.35, 1.2), "count": 1}


def _in_corridor(dice: Dice, place: str, keys: Keys) -> list[Keys]:
    return [_between_walls(dice, keys) for _ in range(dice.randint(2, 4))]


def _between_walls(dice: Dice, keys: Keys) -> Keys:
    target, corridor = _airframe(dice, indoors=True), keys["corridor"]
    room = min(corridor["width"], corridor["height"]) / 2 - target["size"] / 2 - 0.3
    middle = dice.uniform(3, 8 + 18 * target["size"])
    target |= {"range": (0.7 * middle, 1.3 * middle), "elevation_deg": (-6, 45), "count": 1}
    return target | _along(dice, keys) | {"clearance": min(dice.uniform(0.3, 0.9), room)}


def _along(dice: Dice, keys: Keys) -> Keys:
    """With the observer, against it, or neither."""
    own_speed = _cruising_speed(keys)
    kind = dice.weighted(hover=0.25, roam=0.1 if own_speed else 0.4, meet=0.22, lead=0.28, escort=0.15)
    speed = dice.spread(0.3, 6)
    if kind == "lead" and own_speed and dice.chance(0.7):
        speed = own_speed * dice.choice([1, dice.uniform(0.8, 1.2)])
    elif kind == "escort":
        speed = own_speed + dice.uniform(0.5, 2)
    return {"flight": kind, "speed": speed, "acceleration": speed / dice.uniform(0.7, 2)}


def _cruising_speed(keys: Keys) -> float:
    return float(keys["observer"]["speed"] if keys["observer"].get("cruise") else 0)


def _rigging(dice: Dice, target: Keys, place: str) -> Keys:
    gentle = target.get("flight") in ("hover", "roam", "escort") and target["count"] == 1
    if not gentle or place in ("room", "corridor") or not dice.chance(0.25 if place == "lot" else 0.1):
        return {}
    width = {"rope_width": dice.spread(0.002, 0.02)}
    if target["flight"] != "escort" and target.get("speed", 0) < 6 and dice.chance(0.4):
        return width | {"tether": True}
    return width | {"rope": dice.spread(1, 10), "load": dice.sometimes(0.8, 0.05, 0.6)}


def _airframe(dice: Dice, indoors: bool) -> Keys:
    sizes = {"mini": (0.18, 0.32), "small": (0.32, 0.55), "medium": (0.55, 0.95), "heavy": (1.0, 1.9)}
    large = 0.0 if indoors else 0.11
    kind = dice.weighted(mini=0.22, small=0.25, medium=0.31, heavy=large, aeroplane=large, blimp=large / 3)
    if kind == "aeroplane":
        airframe, size = kind, dice.uniform(1.1, 2.5)
    elif kind == "blimp":
        airframe, size = kind, dice.uniform(0.8, 3)
    else:
        airframe = dice.weighted(
            hull=0.3, quad=0.2 if kind == "heavy" else 0.6, hexacopter=0.6 if kind == "heavy" else 0.05
        )
        size = dice.uniform(*sizes[kind])
    reflectance = dice.spread(0.2, 2.6) if dice.chance(0.55) else dice.uniform(0.75, 1.4)
    return {
        "airframe": airframe,
        "size": size,
        "reflectance": reflectance,
        "halo_deg": dice.sometimes(0.06, 0.7, 3),
    }


def _flight(dice: Dice, airframe: Keys, place: str, keys: Keys) -> Keys:
    observer, own_speed = keys["observer"], _cruising_speed(keys)
    # Most fly where their size still gives returns; the rest teach what the last few returns look like.
    farthest = (
        38
        if dice.chance(0.7 if place == "plain" else 0.25)
        else min(38, 6 + 32 * airframe["size"] * keys["sensor"]["keep"] ** 0.5)
    )
    if "room" in keys:
        farthest = min(farthest, 0.45 * hypot(*keys["room"]["size"][:2]))
    elif place == "wood":
        farthest = min(farthest, 38 - keys["wood"]["trees"] / 13)
    middle = dice.uniform(2, farthest) if dice.chance(0.7) else dice.spread(2, farthest)
    flight = {
        "range": (max(0.65 * middle, 1.5), min(1.3 * middle, 38)),
        "elevation_deg": dice.choices([(-6, 3), (-2, 15), (3, 35), (25, 52)], [0.16, 0.24, 0.45, 0.15])[0],
        "near_scenery": dice.chance(0.4),
        "clearance": dice.uniform(0.3, 0.7) if place == "room" else dice.uniform(0.5, 1.3),
    }
    if airframe["airframe"] == "aeroplane":
        speeds = {"speed": dice.uniform(10, 26), "acceleration": dice.uniform(10, 20)}
        return (
            flight
            | speeds
            | {"flight": dice.choice(["circle", "pass"]), "range": (max(middle / 2, 5), middle + 8)}
        )
    outdoors, left_behind = place not in INDOORS, own_speed > 4
    grounded = observer["height"] < 3.5 and observer["mount_rpy_deg"][0] < 90 and not left_behind
    kind = dice.weighted(
        hover=0.08 if left_behind else 0.17,
        roam=0.15 if left_behind else 0.48,
        escort=0.7 if left_behind else 0.15 * bool(own_speed),
        circle=0.06 * outdoors,
        takeoff=0.08 * grounded,
        landing=0.04 * grounded,
        **{"pass": 0.14 * outdoors},
    )
    speed = (
        dice.spread(0.4, 4)
        if not outdoors
        else dice.choice([dice.spread(0.4, 3), dice.uniform(2, 8), dice.uniform(4, 20)])
    )
    if kind == "pass":
        speed = dice.uniform(6, 30)
        flight["range"] = 2, dice.uniform(4, 16)
    elif kind in ("takeoff", "landing"):
        speed = dice.uniform(0.7, 3)
        flight |= {
            "hover_height": dice.spread(0.5, 2.5 if outdoors else 1.3),
            "range": (2.5, min(max(middle, 4), 16)),
        }
    elif kind == "escort" or (kind == "roam" and left_behind):
        speed = own_speed + dice.uniform(2, 6)
    rests = kind == "roam" and not left_behind and dice.chance(0.25)
    return flight | {
        "flight": kind,
        "speed": speed,
        "acceleration": min(speed / dice.uniform(0.7, 2), 20),
        "hover_share": 0 if left_behind else dice.choice([0, 0.2, 0.5]),
        "first_hover_s": dice.uniform(1, 5) if rests else 0,
    }
