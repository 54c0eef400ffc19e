"""What a scene file may say. World axes: z is up from the ground, and the observer starts above (0, 0)."""

import logging
import re
from cmath import rect
from importlib import resources
from itertools import combinations
from math import dist, prod, radians, tan
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, Field, ValidationError, field_validator, model_validator

from livoxd.common.errors import InputError
from livoxd.common.problems import describe, nearest
from livoxd.common.text import looks_like_text, parse_toml, read_text
from tracker.config import Section, Triple

log = logging.getLogger(__name__)

_NAMED = resources.files(__package__) / "scenes"
NAMES = sorted(file.name.removesuffix(".toml") for file in _NAMED.iterdir())
LOWEST_DEG, HIGHEST_DEG = -7.0, 52.0  # of the view
Metres = Annotated[float, Field(ge=-100_000, le=100_000)]
Place = tuple[Metres, Metres, Metres]
Count = Annotated[int, Field(ge=0, le=500)]
Density = Annotated[float, Field(ge=0, le=100)]
SPANS_M = {"hull": 0.7, "quad": 0.45, "hexacopter": 1.7, "aeroplane": 2.0, "blimp": 2.0}
NEAREST_START_M = 0.5
LONGEST_STOP_S = 20  # a planned flight looks this far ahead, at most
LONGEST_ROUTE_M = 2000  # through a street or a wood, all of which is held in memory


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("should go from low to high")
    return pair


Height = Annotated[float, Field(ge=2.5, le=100)]
Heights = Annotated[tuple[Height, Height], AfterValidator(_rising)]
Reach = Annotated[float, Field(ge=0.1, le=100)]
Span = Annotated[tuple[Reach, Reach], AfterValidator(_rising)]
Size = Annotated[float, Field(ge=0.1, le=5, description="Metres from tip to tip.")]
Reflectance = Annotated[float, Field(ge=0.05, le=5, description="Scales its number of returns.")]
Side = Annotated[float, Field(ge=2, le=200)]


class Flyer(Section):
    speed: float = Field(default=8.0, ge=0, le=40, description="Top speed in m/s.")
    acceleration: float = Field(default=6.0, gt=0, le=60, description="Top acceleration in m/s².")
    hover_share: float = Field(default=0.25, ge=0, le=1, description="Chance of hovering at a waypoint.")
    first_hover_s: float = Field(default=0.0, ge=0, description="Hover this long before setting off.")
    waypoints: list[Place] = Field(
        default=[], description="Flown in order, from the first. By default, random."
    )


class Limits(Section):
    """Of a drone under a rehearsal's commands."""

    speed: float = Field(default=10.0, gt=0, le=40, description="In m/s.")
    acceleration: float = Field(default=5.0, gt=0, le=9, description="In m/s².")
    turn_deg_s: float = Field(default=120.0, gt=0, le=360, description="Of yaw.")


class Observer(Flyer):
    fixed: bool = Field(default=False, description="On a tripod: no motion, vibration, airframe or pose.")
    height: float = Field(default=5.0, gt=0, le=1000, description="Metres above the ground.")
    speed: float = Field(default=4.0, ge=0, le=40, description="Top speed in m/s.")
    acceleration: float = Field(default=2.5, gt=0, le=30, description="Top acceleration in m/s².")
    roam: float = Field(default=12.0, ge=0, le=1000, description="Radius of its random waypoints, in metres.")
    turn_deg_s: float = Field(default=40.0, ge=0, le=360, description="Top rate of yaw.")
    mount_rpy_deg: Triple = Field(default=(0.0, 0.0, 0.0), description="As `mount.rpy_deg`.")
    heading_deg: float = Field(default=0.0, ge=-360, le=360, description="Of its nose at first, from x to y.")
    cruise: bool = Field(default=False, description="Keeps its heading and `speed` from the first frame.")
    weave: float = Field(default=0.5, ge=0, le=5, description="Metres by which a cruise strays.")
    walking: bool = Field(default=False, description="Held in a hand: it sways, and has no motors.")
    sway: float = Field(default=1.0, ge=0, le=4, description="Of a hand; 1 is an ordinary walk.")
    carrier: bool = Field(default=False, description="A person's head and shoulders follow just behind it.")
    pose_drift: float = Field(default=1.0, ge=0, le=100, description="Scales the drift of its pose.")
    limits: Limits = Limits()

    @property
    def flies(self) -> bool:
        return not (self.fixed or self.walking)

    @property
    def origin(self) -> Triple:
        """Where it is at first."""
        return self.waypoints[0] if self.waypoints else (0.0, 0.0, self.height)

    @property
    def course(self) -> float:
        """Of a cruise and of a street, in radians."""
        return radians(self.heading_deg)

    @model_validator(mode="after")
    def _one_way_to_move(self) -> Self:
        if self.fixed and (self.cruise or self.walking):
            raise ValueError("a fixed observer can neither cruise nor walk")
        if self.cruise and self.waypoints:
            raise ValueError("give either cruise or waypoints")
        return self


class Drone(Observer):
    """One of a team: it carries a sensor, and is seen by the others."""

    name: str
    start: Place = Field(description="Takes the place of `height`. Any waypoints come after it.")
    course_deg: float | None = Field(
        default=None, ge=-360, le=360, description="Of a cruise, if not its heading."
    )
    airframe: Literal["hull", "quad", "hexacopter"] = "hull"
    size: Size | None = None
    reflectance: Reflectance = 1.0

    @property
    def origin(self) -> Triple:
        return self.start

    @property
    def course(self) -> float:
        return radians(self.heading_deg if self.course_deg is None else self.course_deg)

    @field_validator("name")
    @classmethod
    def _names_a_folder(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w.-]{0,31}", name):
            raise ValueError(
                "names a folder, so it takes up to 32 letters, digits, dots, dashes or underscores"
            )
        return name


class Target(Flyer):
    count: int = Field(default=1, ge=1, le=500, description="Of targets like this.")
    range: tuple[Metres, Metres] = Field(default=(5.0, 30.0), description="Of random waypoints, in metres.")
    elevation_deg: tuple[float, float] = Field(default=(4.0, 30.0), description="Of them, from the sensor.")
    trips: int = Field(default=0, ge=0, le=100, description="Flights out of range and back, evenly spaced.")
    airframe: Literal["hull", "quad", "hexacopter", "aeroplane", "blimp"] = "hull"
    size: Size | None = None
    reflectance: Reflectance = 1.0
    halo_deg: float = Field(default=0.0, ge=0, le=5, description="Radius of the bloom of reflective tape.")
    flight: Literal[
        "waypoints", "hover", "roam", "escort", "pass", "circle", "takeoff", "landing", "race", "lead", "meet"
    ] = "waypoints"
    spacing: float = Field(default=0.0, ge=0, le=50, description="Metres apart, to fly as one formation.")
    grid: tuple[Count, Count, Count] | None = Field(default=None, description="Across, deep and high.")
    clearance: float = Field(default=1.0, ge=0.1, le=2, description="Metres from its tips to the scenery.")
    near_scenery: bool = Field(default=False, description="Prefers to fly close to it.")
    hover_height: float = Field(default=1.5, ge=0.2, le=50, description="After take-off and before landing.")
    rope: float = Field(default=0.0, ge=0, le=50, description="Metres of it that hang below.")
    load: float = Field(default=0.0, ge=0, le=3, description="Metres across what hangs on the rope.")
    tether: bool = Field(default=False, description="A taut line runs to the ground.")
    rope_width: float = Field(default=0.006, ge=0.0005, le=0.1, description="Of either, in metres.")

    @property
    def span(self) -> float:
        return self.size or SPANS_M[self.airframe]

    @property
    def plain(self) -> bool:
        """Whether it is the 550-class hull, unchanged."""
        return (self.airframe, self.size, self.reflectance, self.halo_deg) == ("hull", None, 1, 0)

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        if self.airframe == "aeroplane" and (self.flight not in ("pass", "circle") or self.speed < 5):
            raise ValueError(
                'an aeroplane cannot hover: give flight = "circle" or "pass", and a speed from 5'
            )
        if self.flight == "waypoints" and (self.spacing or self.near_scenery):
            raise ValueError('spacing and near_scenery need a planned flight, such as flight = "roam"')
        if self.flight != "waypoints" and (self.waypoints or self.trips):
            raise ValueError(
                f'flight = "{self.flight}" plans its own route, so it takes no waypoints or trips'
            )
        if self.flight not in ("waypoints", "hover") and self.speed < 0.1:
            raise ValueError(f'flight = "{self.flight}" needs a speed from 0.1; or give flight = "hover"')
        if self.flight not in ("waypoints", "hover") and self.speed > LONGEST_STOP_S * self.acceleration:
            raise ValueError(
                f"at this acceleration it would take over {LONGEST_STOP_S} s to stop or turn; raise "
                f"acceleration to {self.speed / LONGEST_STOP_S:g}, or lower speed"
            )
        if 0 < self.spacing < self.span:
            raise ValueError(f"a spacing of {self.spacing:g} m is less than the size, {self.span:g} m")
        return self

    @model_validator(mode="after")
    def _fitted(self) -> Self:
        if self.grid and not (self.spacing and prod(self.grid) == self.count):
            raise ValueError(f"a grid of {list(self.grid)} needs a spacing, and count = {prod(self.grid)}")
        if self.load and not self.rope:
            raise ValueError("a load needs a rope to hang on: give its length, such as rope = 4")
        if self.rope and self.tether:
            raise ValueError("give either a rope or a tether")
        return self

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (
            not 0 < self.range[0] <= self.range[1]
            or not -90 <= self.elevation_deg[0] <= self.elevation_deg[1] <= 90
        ):
            raise ValueError("range and elevation_deg each go from low to high, and range is above 0")
        return self


class Thing(Section):
    """One piece of scenery at a chosen place."""

    kind: Literal["building", "tree", "pole", "wire", "room"]
    at: tuple[Metres, Metres] = Field(description="Its centre, or one end of a wire.")
    to: tuple[Metres, Metres] = Field(default=(0.0, 0.0), description="The other end of a wire.")
    size: tuple[Annotated[float, Field(gt=0, le=10_000)], ...] = Field(
        min_length=3, max_length=3, description="Along x, y and z, in metres. A pole or wire uses only z."
    )


class Scenery(Section):
    ground: bool = Field(default=True, description="Level ground at z = 0.")
    radius: float = Field(default=45.0, ge=10, le=1000, description="Random scenery stands within this.")
    buildings: Count = 0
    trees: Count = 0
    poles: Count = 0
    wires: Count = 0
    people: Count = 0
    rain: float = Field(default=0.0, ge=0, le=0.5, description="Share of rays that hit a drop.")
    false_returns: float = Field(default=1e-4, ge=0, le=0.5, description="Share of rays with a random range.")
    false_range: Span = Field(default=(1.0, 50.0), description="Its limits, in metres.")


class Terrain(Section):
    """Takes the place of the level ground."""

    slope_deg: float = Field(default=0.0, ge=0, le=20)
    uphill_deg: float = Field(default=0.0, ge=-360, le=360, description="The way up, from x towards y.")
    mounds: Count = 0
    grass: float = Field(default=0.0, ge=0, le=2, description="Its height in metres.")
    reflectance: float = Field(default=1.0, ge=0, le=1, description="Share of rays that return, at best.")
    grazing_deg: float = Field(default=8.6, ge=0.1, le=90, description="At a flatter angle, fewer return.")


class Street(Section):
    """It runs along the observer's heading. Things are counted for each 100 m."""

    width: float = Field(default=20.0, ge=4, le=100, description="Metres between the facades.")
    heights: Heights = Field(default=(4.0, 18.0), description="Of the buildings, in metres.")
    built_up: float = Field(default=0.85, ge=0, le=1, description="Share of plots that have a building.")
    lamps: Density = 10
    fixtures: Density = 24
    wires: Density = 2
    trees: Density = 8
    cars: Density = 12
    people: Density = 8


class Wood(Section):
    trees: float = Field(default=120.0, ge=0, le=1000, description="For each hectare.")
    bushes: float = Field(default=60.0, ge=0, le=1000, description="For each hectare.")
    heights: Heights = Field(default=(6.0, 18.0), description="Of the trees, in metres.")


class Room(Section):
    size: tuple[Side, Side, Side] = Field(default=(14.0, 10.0, 4.5), description="In metres.")
    furniture: Count = 14
    lamps: Count = 0
    people: Count = 0


class Bare(Section):
    reflectance: float = Field(default=1.0, ge=0, le=1, description="Share of rays that return, at best.")
    grazing_deg: float = Field(default=5.0, ge=0, le=90, description="At a flatter angle, fewer return.")


class Facade(Bare):
    """A bare wall along the observer's heading."""

    distance: float = Field(default=10.0, ge=0.7, le=100, description="From the observer's route.")
    height: Height = 20.0
    length: float = Field(default=120.0, ge=2, le=2000, description="Besides that of the route.")


class Corridor(Bare):
    """It runs along the observer's heading, and has no end in sight."""

    width: Side = 4.0
    height: Side = 3.5
    round: bool = Field(default=False, description="A bore, `width` across, with a flat floor.")
    fittings: Density = 0

    @model_validator(mode="after")
    def _meets_its_floor(self) -> Self:
        if self.round and self.height > self.width:
            raise ValueError("a round corridor cannot be higher than it is wide")
        return self


class Props(Section):
    """Detailed things, strewn around the observer's route."""

    radius: float = Field(default=35.0, ge=2, le=1000, description="They stand within this of the route.")
    houses: Count = 0
    trees: Count = 0
    bushes: Count = 0
    lamps: Count = 0
    fixtures: Count = 0
    wires: Count = 0
    cars: Count = 0
    people: Count = 0
    specks: Count = 0
    masts: Count = 0
    trellises: Count = 0
    saplings: Count = 0


class Air(Section):
    snow: float = Field(default=0.0, ge=0, le=0.5, description="Share of rays that hit a flake.")
    snow_range: float = Field(default=3.0, ge=0.6, le=20, description="Their mean range, in metres.")
    dust_clouds: Count = 0


class Sun(Section):
    """Rays that meet nothing near its bearing return at random ranges."""

    azimuth_deg: float = Field(default=30.0, ge=-360, le=360, description="From x towards y.")
    elevation_deg: float = Field(default=25.0, ge=-90, le=90)
    radius_deg: float = Field(default=1.0, gt=0, le=20)
    share: float = Field(default=0.8, ge=0, le=1, description="Of those rays.")
    range: Span = (1.0, 12.0)


class Sensor(Section):
    keep: float = Field(default=1.0, gt=0, le=1, description="Share of returns that are kept.")
    sweep_stride: int = Field(default=1, ge=1, le=10, description="2 keeps only every second sweep.")
    lost_sweeps: float = Field(default=0.0, ge=0, le=0.9, description="Share that are lost at random.")
    edge_strays: float = Field(default=0.0, ge=0, le=1, description="Share of edge returns that fall behind.")
    arcs: float = Field(default=0.0, ge=0, le=100, description="Arcs of stray returns, each second.")
    range_noise: float = Field(default=0.02, ge=0, le=0.2, description="In metres.")
    scan_rate: float = Field(default=1.0, ge=0.9, le=1.1, description="Scales the speed of its motors.")
    edges_deg: tuple[Annotated[float, Field(ge=-15, le=0)], Annotated[float, Field(ge=45, le=60)]] = Field(
        default=(LOWEST_DEG, HIGHEST_DEG), description="The lowest and highest elevation in view."
    )


class Scene(Section):
    seconds: float = Field(default=60.0, ge=0.2, le=7200)
    observer: Observer = Observer()  # of a team, its first drone
    drones: list[Drone] = Field(default=[], max_length=100)
    targets: list[Target] = Field(default=[], max_length=100)
    scenery: Scenery = Scenery()
    things: list[Thing] = Field(default=[], max_length=1000)
    terrain: Terrain | None = None
    street: Street | None = None
    wood: Wood | None = None
    room: Room | None = None
    facade: Facade | None = None
    corridor: Corridor | None = None
    props: Props = Props()
    air: Air = Air()
    sun: Sun | None = None
    sensor: Sensor = Sensor()

    @property
    def slope(self) -> complex:
        """The ground's rise for each metre along x, plus i times that along y."""
        terrain = self.terrain or Terrain()
        return rect(tan(radians(terrain.slope_deg)), radians(terrain.uphill_deg))

    @property
    def observers(self) -> list[Observer]:
        return [*self.drones] or [self.observer]

    @model_validator(mode="after")
    def _one_team(self) -> Self:
        if self.drones:
            if "observer" in self.model_fields_set:
                raise ValueError("give either [observer] or [[drones]]")
            object.__setattr__(self, "observer", self.drones[0])
        for one, other in combinations(self.drones, 2):
            if one.name.casefold() == other.name.casefold():
                raise ValueError(f"two drones are named {other.name}")
            if dist(one.start, other.start) < NEAREST_START_M:
                raise ValueError(
                    f"{one.name} and {other.name} start within {NEAREST_START_M} m of each other"
                )
        return self

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        route_m = max(each.cruise * each.speed for each in self.observers) * self.seconds
        if (self.street or self.wood) and route_m > LONGEST_ROUTE_M:
            raise ValueError(
                f"the observer would cruise for {route_m:.0f} m, and a street or wood ends after "
                f"{LONGEST_ROUTE_M} m; lower seconds or observer.speed"
            )
        if self.terrain and not self.scenery.ground:
            raise ValueError("terrain is a kind of ground, so it cannot go with scenery.ground = false")
        if sum(map(bool, (self.room, self.facade, self.corridor))) > 1:
            raise ValueError("give only one of room, facade and corridor")
        if (self.room or self.corridor) and self.slope:
            raise ValueError("a room or a corridor has a level floor, so terrain.slope_deg must be 0")
        return self


def is_scene(name_or_path: str) -> bool:
    """Rather than a recording, which is never plain text."""
    path = Path(name_or_path)
    if not path.exists() or path.is_dir():
        return name_or_path in NAMES or not path.exists()
    return path.is_file() and looks_like_text(path)


def load_scene(name_or_path: str, seconds: float | None = None) -> Scene:
    path = Path(name_or_path)
    if name_or_path in NAMES and not path.is_file():
        text = (_NAMED / f"{name_or_path}.toml").read_text()
    elif path.exists():
        if not (text := read_text(path)).strip():
            log.warning("%s is empty, so the scene is the default one", path)
    else:
        raise InputError(f"{name_or_path} is neither a file nor a scene; the scenes are {', '.join(NAMES)}")
    try:
        return Scene.model_validate(parse_toml(text, path) | ({"seconds": seconds} if seconds else {}))
    except ValidationError as error:
        problem = next((each for each in error.errors() if each["type"] == "extra_forbidden"), None)
        if problem:
            key = ".".join(part for part in problem["loc"] if isinstance(part, str))
            raise InputError(
                f"{path}: unknown key {key!r}; did you mean {nearest(key, _keys(Scene))}?"
            ) from error
        raise InputError(f"{path}: {describe(error)}") from error


def _keys(model: type[BaseModel]) -> list[str]:
    keys = list(model.model_fields)
    for name, field in model.model_fields.items():
        inner: Any = next(iter(get_args(field.annotation)), field.annotation)
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            keys += [f"{name}.{key}" for key in _keys(inner)]
    return keys
