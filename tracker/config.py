"""The tracker's settings, and the presets."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

Triple = tuple[float, float, float]

MOUNT_M, MOUNT_DEG = 20, 3600
WORLD_M = 1e8  # map coordinates fit
MAX_PLACES, MAX_LANDMARKS, MIN_LANDMARKS = 2000, 200, 8


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Mount(Section):
    """The sensor's pose in the body frame: x forward, y left, z up."""

    rpy_deg: Triple = Field(
        default=(0.0, 0.0, 0.0),
        description=f"Roll, pitch and yaw in degrees, about fixed axes in that order, within ±{MOUNT_DEG}.",
    )
    xyz: Triple = Field(default=(0.0, 0.0, 0.0), description=f"Position in metres, within ±{MOUNT_M}.")

    @field_validator("rpy_deg")
    @classmethod
    def _in_degrees(cls, rpy_deg: Triple) -> Triple:
        if max(map(abs, rpy_deg)) > MOUNT_DEG:
            raise ValueError(f"should be in degrees, within ±{MOUNT_DEG}")
        return rpy_deg

    @field_validator("xyz")
    @classmethod
    def _in_metres(cls, xyz: Triple) -> Triple:
        if max(map(abs, xyz)) > MOUNT_M:
            metres = ",".join(f"{each / 1000:g}" for each in xyz)
            raise ValueError(
                f"should be in metres, within ±{MOUNT_M}; if these are millimetres, "
                f"as in the vendor's files, write {metres}"
            )
        return xyz


class Region(Section):
    """The upright cylinder around the observer in which targets are sought."""

    min_range: float = Field(
        default=0.8, ge=0, le=100, description="Metres from the sensor. Hides the observer's own airframe."
    )
    max_range: float = Field(default=35.0, gt=0, le=100, description="The cylinder's radius in metres.")
    z_min: float = Field(
        default=-20.0, ge=-100, le=100, description="Its floor, in metres above the observer."
    )
    z_max: float = Field(
        default=35.0, ge=-100, le=100, description="Its ceiling, in metres above the observer."
    )

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.min_range >= self.max_range:
            raise ValueError(f"min_range ({self.min_range:g}) must be below max_range ({self.max_range:g})")
        if self.z_min >= self.z_max:
            raise ValueError(f"z_min ({self.z_min:g}) must be below z_max ({self.z_max:g})")
        return self


class Method(Section):
    """Which tracker runs."""

    method: Literal["default", "paper"] = Field(
        default="default", description="`paper` is the published single-target method."
    )


class Detection(Section):
    """How the default tracker finds drones."""

    max_speed: float = Field(
        default=40.0,
        gt=0,
        le=60,
        description="A new track that is faster than this, in m/s, is not confirmed.",
    )
    min_sweeps: int = Field(
        default=3,
        ge=3,
        le=7,
        description="Sweeps of 0.1 s in which a new track needs returns to be confirmed.",
    )
    memory_s: float = Field(
        default=5.0,
        ge=0.5,
        le=60,
        description="Seconds until scenery that is no longer seen fades from memory.",
    )


class Filter(Section):
    """The default tracker's Kalman filter."""

    adapt: bool = Field(
        default=True, description="Learn each track's process noise Q and measurement noise R."
    )
    jerk_density: float = Field(
        default=12.0, gt=0, le=1e4, description="Scale of Q, in m^2/s^5. Raise it for more agile targets."
    )
    scatter_scale: float = Field(
        default=1.0,
        ge=0.1,
        le=10,
        description="Scales R's standard deviation. Without `adapt`: size against a 550-class drone.",
    )


class Lifetime(Section):
    """How long the default tracker's tracks last."""

    coast_s: float = Field(
        default=1.6, ge=0, le=10, description="Seconds for which a track with no return is still published."
    )
    max_sigma_m: float = Field(
        default=1.2,
        gt=0,
        le=1e6,
        description="A track is withheld while its position's standard deviation is over this, in metres.",
    )
    forget_s: float = Field(
        default=5.0, ge=0.3, le=10, description="Seconds with no return until a track's id is given up."
    )
    max_tracks: int = Field(
        default=64, ge=1, le=512, description="The most tracks at once, unconfirmed ones included."
    )


def _in_threes(value: Any) -> Any:
    """From the command line or the environment, the numbers come as one flat list of words."""
    if not (isinstance(value, list) and all(isinstance(each, str) for each in value)):
        return value
    numbers = re.findall(r"[^\s\[\](),]+", " ".join(value))
    return [numbers[start : start + 3] for start in range(0, len(numbers), 3)]


Coordinate = Annotated[float, Field(ge=-WORLD_M, le=WORLD_M)]
Places = Annotated[tuple[tuple[Coordinate, Coordinate, Coordinate], ...], BeforeValidator(_in_threes)]


class Site(Section):
    """Places in which the default tracker starts no track. `livoxd survey` prints these."""

    frame: Literal["sensor", "pose"] = Field(
        default="sensor", description="Their axes: those of a fixed `sensor`, or the world of the `pose`."
    )
    radius_m: float = Field(default=1.0, ge=0.1, le=10, description="How far each place reaches.")
    places: Places = Field(
        default=(), max_length=MAX_PLACES, description=f"Up to {MAX_PLACES} of [x, y, z], in metres."
    )
    landmarks: Places = Field(
        default=(),
        max_length=MAX_LANDMARKS,
        description=f"{MIN_LANDMARKS} to {MAX_LANDMARKS} points of scenery. "
        "While they are not found there, the places are ignored.",
    )

    @model_validator(mode="after")
    def _can_be_recognised(self) -> Self:
        if self.places and len(self.landmarks) < MIN_LANDMARKS:
            raise ValueError(
                f"places need at least {MIN_LANDMARKS} landmarks, to tell whether the sensor has moved; "
                "copy all that `livoxd survey` prints"
            )
        return self


class Paper(Section):
    """The published method, used by the `paper` presets. The paper's symbols are in brackets."""

    voxel_m: float = Field(default=0.05, ge=0.005, le=1, description="Side of a voxel (v).")
    eps_m: float = Field(default=0.5, ge=0.05, le=5, description="DBSCAN's radius (epsilon).")
    min_points: int = Field(default=3, ge=1, le=100, description="Neighbours of a core point (M_min).")
    max_points: int = Field(
        default=100, ge=2, le=10**9, description="Largest cluster that may be a drone (N_max)."
    )
    max_sigma_m: float = Field(default=0.4, gt=0, le=1e6, description="Its largest spread (sigma_max).")
    filter: Literal["kalman", "particle"] = Field(default="kalman", description="The estimator.")
    adapt: bool = Field(default=True, description="Learn the Kalman filter's Q and R.")
    recover: bool = Field(default=True, description="Start again after `occlusion_frames` misses.")
    alpha: float = Field(default=0.9, gt=0, lt=1, description="Forgetting factor of Q (alpha).")
    beta: float = Field(default=0.9, gt=0, lt=1, description="Forgetting factor of R (beta).")
    gate: float = Field(
        default=14.16, gt=0, le=1e12, description="Largest squared Mahalanobis distance (tau)."
    )
    occlusion_frames: int = Field(default=10, ge=1, le=10**9, description="Misses that end a track (t_occ).")
    jerk_density: float = Field(
        default=10.0, ge=1e-9, le=1e9, description="White jerk in m^2/s^5 that gives Q_0."
    )
    measurement_variance: float = Field(default=0.04, ge=1e-9, le=1e6, description="Diagonal of R_0, in m^2.")
    initial_speed_sigma: float = Field(default=4.0, ge=1e-6, le=1e4, description="Velocity in P_0, in m/s.")
    initial_acceleration_sigma: float = Field(
        default=3.0, ge=1e-6, le=1e4, description="Acceleration in P_0, in m/s^2."
    )
    particles: int = Field(default=2000, ge=10, le=1_000_000, description="Size of the particle filter.")
    seed: int = Field(default=0, ge=0, le=2**64, description="Seed of the particle filter.")


def _paper_preset(
    jerk_density: float, measurement_variance: float, **switches: Any
) -> dict[str, dict[str, Any]]:
    noise = {"jerk_density": jerk_density, "measurement_variance": measurement_variance}
    return {"tracker": {"method": "paper"}, "paper": noise | switches}


# Each filter has the Q and R that gave it the best recall in benchmarks/tune_paper.py.
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "default": {},
    "paper": _paper_preset(300, 0.01),
    "paper-fixed": _paper_preset(30, 0.04, adapt=False, recover=False),
    "paper-particle": _paper_preset(30, 0.64, filter="particle"),
}


class TrackerConfig(Section):
    mount: Mount = Mount()
    roi: Region = Region()
    tracker: Method = Method()
    detection: Detection = Detection()
    filter: Filter = Filter()
    tracks: Lifetime = Lifetime()
    site: Site = Site()
    paper: Paper = Paper()

    @classmethod
    def preset(cls, name: str) -> Self:
        if name not in PRESETS:
            raise ValueError(f"there is no preset {name!r}; choose one of {', '.join(PRESETS)}")
        return cls.model_validate(PRESETS[name])
