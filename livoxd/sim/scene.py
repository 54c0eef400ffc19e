"""What a scene file may say. World axes: z is up from the ground, and the observer starts above (0, 0)."""

from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, Field, ValidationError, model_validator

from livoxd.errors import InputError
from livoxd.text.files import looks_like_text, parse_toml, read_text
from livoxd.text.problems import describe, nearest
from tracker.config import Section, Triple

_NAMED = resources.files(__package__) / "scenes"
NAMES = sorted(file.name.removesuffix(".toml") for file in _NAMED.iterdir())
Metres = Annotated[float, Field(ge=-100_000, le=100_000)]
Place = tuple[Metres, Metres, Metres]
Count = Annotated[int, Field(ge=0, le=500)]


class Flyer(Section):
    speed: float = Field(default=8.0, ge=0, le=40, description="Top speed in m/s.")
    acceleration: float = Field(default=6.0, gt=0, le=30, description="Top acceleration in m/s².")
    hover_share: float = Field(default=0.25, ge=0, le=1, description="Chance of hovering at a waypoint.")
    first_hover_s: float = Field(default=0.0, ge=0, description="Hover this long before setting off.")
    waypoints: list[Place] = Field(
        default=[], description="Flown in order, from the first. By default, random."
    )


class Observer(Flyer):
    fixed: bool = Field(default=False, description="On a tripod: no motion, vibration, airframe or pose.")
    height: float = Field(default=5.0, gt=0, le=1000, description="Metres above the ground.")
    speed: float = Field(default=4.0, ge=0, le=40, description="Top speed in m/s.")
    acceleration: float = Field(default=2.5, gt=0, le=30, description="Top acceleration in m/s².")
    roam: float = Field(default=12.0, ge=0, le=1000, description="Radius of its random waypoints, in metres.")
    turn_deg_s: float = Field(default=40.0, ge=0, le=360, description="Top rate of yaw.")
    mount_rpy_deg: Triple = Field(default=(0.0, 0.0, 0.0), description="As `mount.rpy_deg`.")


class Target(Flyer):
    count: int = Field(default=1, ge=1, le=500, description="Of targets like this.")
    range: tuple[Metres, Metres] = Field(default=(5.0, 30.0), description="Of random waypoints, in metres.")
    elevation_deg: tuple[float, float] = Field(default=(4.0, 30.0), description="Of them, from the sensor.")
    trips: int = Field(default=0, ge=0, le=100, description="Flights out of range and back, evenly spaced.")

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


class Scene(Section):
    seconds: float = Field(default=60.0, ge=0.2, le=7200)
    observer: Observer = Observer()
    targets: list[Target] = Field(default=[], max_length=100)
    scenery: Scenery = Scenery()
    things: list[Thing] = Field(default=[], max_length=1000)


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
        text = read_text(path)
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
