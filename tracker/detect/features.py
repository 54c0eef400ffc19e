"""What the networks are told of a patch: coarse features for every one, and fine ones for the few that pass.

Nothing in them depends on the heading. The numbers in this file are part of the features' definitions, so a
change to any needs new weights. To add a feature, give `Place` or `Conditions` a field, and run `make train`.
"""

import math
from typing import Annotated, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Matrix, Points, kernel, kernel_helper
from tracker.data import Floats
from tracker.detect.background import (
    BRIEF,
    CELLS_M,
    LASTING,
    MIDDLE,
    WIDE,
    Grids,
    cell_of,
    is_empty,
    root_mass,
)
from tracker.detect.context import Conditions
from tracker.detect.range_image import RAY_FEATURES
from tracker.networks import feature_names

NearMasses = Annotated[Floats, numba.float32[:, :, :, :, :]]  # (patch, grid, ring, height, rate)
COLUMNS = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if abs(i * j) < 4])  # a disc of cells
DIRECTIONS = np.sign(COLUMNS[:, 0] + 1j * COLUMNS[:, 1])  # of each column, as a complex unit
WAVES = np.column_stack([DIRECTIONS, DIRECTIONS**2]).astype(np.complex64)  # (column, harmonic)


class Place(NamedTuple):
    """Features of where a patch is."""

    log_range: float
    sine_of_elevation: float
    sine_of_elevation_in_view: float
    above_edge: float  # the tanh of its height in metres over the view's lower edge
    below_top: float
    height: float  # over the observer
    height_over_floor: float


def _mass_names(group: str, grids_m: tuple[float, ...], **axes: object) -> tuple[str, ...]:
    return feature_names(group, grid_m=grids_m, **axes, rate=("brief", "lasting"))


SETTING_FEATURES = Place._fields + Conditions._fields
COARSE_FEATURES = (
    *_mass_names("near_mass", CELLS_M[MIDDLE:], ring=range(2), height=range(-1, 2)),
    "log_own_returns",
    *SETTING_FEATURES,
)
FINE_FEATURES = (
    *_mass_names("mass", CELLS_M, ring=range(3), height=range(-4, 3)),
    *_mass_names("lopsided", CELLS_M, band=("below", "around", "level"), harmonic=(1, 2)),
    *feature_names("unchanged", grid_m=CELLS_M, band=("below", "around", "level"), harmonic=(1, 2)),
    *feature_names("in_line", side=("before", "behind"), reach=("near", "far"), rate=("brief", "lasting")),
    *RAY_FEATURES,
    "log_own_returns",
    *SETTING_FEATURES,
)


def coarse_features(near_masses: NearMasses, returns: Floats, setting: Floats) -> Floats:
    return _side_by_side(np.log(1 + near_masses), np.log(returns, dtype=np.float32), setting)


def fine_features(grids: Grids, offsets: Points, returns: Floats, rays: Floats, setting: Floats) -> Floats:
    masses, waves = _sums_around(grids, offsets)
    lopsided = np.abs(waves)
    agreement = (waves[..., BRIEF] * waves[..., LASTING].conjugate()).real
    unchanged = agreement / (lopsided[..., BRIEF] * lopsided[..., LASTING] + 1)
    in_line, own = _masses_in_line(grids, offsets), np.log(returns, dtype=np.float32)
    return _side_by_side(np.log(1 + masses), np.log(1 + lopsided), unchanged, in_line, rays, own, setting)


def _side_by_side(*groups: Floats) -> Floats:
    return np.concatenate([each.reshape(len(each), math.prod(each.shape[1:])) for each in groups], axis=1)


@kernel_helper
def _tanh(x: float) -> float:
    """This and `_asinh` take a third of the time of libm's, which mind the last bit."""
    return 1 - 2 / (math.exp(min(2 * x, 50)) + 1)


@kernel_helper
def _asinh(x: float) -> float:
    return math.copysign(math.log(abs(x) + math.sqrt(x * x + 1)), x)


@kernel_helper
def _place_of(x: float, y: float, z: float, sensor_axes: Matrix, clearance_m: float) -> Place:
    range_m = math.sqrt(x * x + y * y + z * z + 1e-12)
    ahead = sensor_axes[0, 0] * x + sensor_axes[1, 0] * y + sensor_axes[2, 0] * z
    up = sensor_axes[0, 2] * x + sensor_axes[1, 2] * y + sensor_axes[2, 2] * z
    return Place(
        log_range=math.log(range_m),
        sine_of_elevation=z / range_m,
        sine_of_elevation_in_view=up / range_m,
        # The view ends at about -4 degrees to the sides, -7 ahead and behind, and 52 above.
        above_edge=_tanh(up + 0.07 * range_m + 0.055 * abs(ahead)),
        below_top=_tanh((0.79 * range_m - up) / 2),
        height=_asinh(z),
        height_over_floor=_asinh(z + clearance_m),
    )


@kernel
def setting_features(
    offsets: Points, sensor_axes: Matrix, clearance_m: float, conditions: Conditions
) -> Floats:
    """Each patch's place, and then the conditions. The sensor's axes are columns, in local axes."""
    features = np.empty((len(offsets), len(SETTING_FEATURES)), np.float32)
    for patch in range(len(offsets)):
        x, y, z = np.float64(offsets[patch, 0]), np.float64(offsets[patch, 1]), np.float64(offsets[patch, 2])
        place = _place_of(x, y, z, sensor_axes, clearance_m)
        for column, value in enumerate(place):
            features[patch, column] = value
        for column, value in enumerate(conditions):
            features[patch, len(place) + column] = value
    return features


@kernel
def near_masses_of(grids: Grids, offsets: Points) -> NearMasses:
    """In the two wider grids: each patch's own column of three cells (ring 0), and the four beside it."""
    masses = np.zeros((len(offsets), 2, 2, 3, 2), np.float32)
    for patch in range(len(offsets)):
        for grid in range(MIDDLE, WIDE + 1):
            reached, i, j, k = cell_of(grids, grid, offsets[patch, 0], offsets[patch, 1], offsets[patch, 2])
            if not reached:
                continue
            for height in range(3):
                for rate in range(2):
                    layer = k + height - 1
                    masses[patch, grid - MIDDLE, 0, height, rate] = root_mass(grids, grid, i, j, layer, rate)
                    masses[patch, grid - MIDDLE, 1, height, rate] = (
                        root_mass(grids, grid, i - 1, j, layer, rate)
                        + root_mass(grids, grid, i + 1, j, layer, rate)
                        + root_mass(grids, grid, i, j - 1, layer, rate)
                        + root_mass(grids, grid, i, j + 1, layer, rate)
                    )
    return masses


@kernel
def count_specks(offsets: Points, near_masses: NearMasses) -> tuple[int, int]:
    """Faint patches near by, where drops and flakes return from, and lone ones farther off."""
    near = far = 0
    for patch in range(len(offsets)):
        middle, wide = near_masses[patch, 0], near_masses[patch, 1]
        if offsets[patch, 0] ** 2 + offsets[patch, 1] ** 2 + offsets[patch, 2] ** 2 < 7**2:
            near += middle[0, 1, LASTING] < 3.48
        else:
            far += max(wide[1, 0, LASTING], wide[1, 1, LASTING], wide[1, 2, LASTING]) < 0.649
    return near, far


@kernel
def _masses_in_line(grids: Grids, offsets: Points) -> Floats:
    """Along each patch's line of sight, where noise on one bearing and an edge's mixed echoes lie."""
    masses = np.zeros((len(offsets), 2, 2, 2), np.float32)  # ..., side, reach, rate
    for patch in range(len(offsets)):
        x, y, z = offsets[patch, 0], offsets[patch, 1], offsets[patch, 2]
        range_m = math.sqrt(x * x + y * y + z * z + 1e-12)
        for side, sign in enumerate((-1, 1)):
            for step, distance_m in enumerate((1.1, 1.7, 2.3, 3.2, 4.2, 5.4)):
                scale = max(1 + sign * distance_m / range_m, 0.0)
                reached, i, j, k = cell_of(grids, MIDDLE, x * scale, y * scale, z * scale)
                if reached and not is_empty(grids, MIDDLE, i, j, k):
                    for rate in range(2):
                        mass = root_mass(grids, MIDDLE, i, j, k, rate)
                        masses[patch, side, step // 3, rate] += math.log1p(mass) / 3
    return masses


@kernel
def _sums_around(grids: Grids, offsets: Points) -> tuple[Floats, NDArray[np.complex64]]:
    """Sums over the cells around each patch: by ring and height, and as harmonics by band of height.

    Around a ring, the first harmonic says how one-sided the mass is, and the second how drawn out.
    """
    masses = np.zeros((len(offsets), len(CELLS_M), 3, 7, 2), np.float32)  # ..., ring, height, rate
    waves = np.zeros((len(offsets), len(CELLS_M), 3, 2, 2), np.complex64)  # ..., band, harmonic, rate
    for patch in range(len(offsets)):
        for grid in range(len(CELLS_M)):
            reached, i, j, k = cell_of(grids, grid, offsets[patch, 0], offsets[patch, 1], offsets[patch, 2])
            if not reached:
                continue
            for column in range(len(COLUMNS)):
                di, dj = COLUMNS[column, 0], COLUMNS[column, 1]
                ring = max(abs(di), abs(dj))
                for rate in range(2):
                    below = around = np.float32(0)
                    for dk in range(-4, 3):
                        mass = root_mass(grids, grid, i + di, j + dj, k + dk, rate)
                        masses[patch, grid, ring, dk + 4, rate] += mass
                        if dk < -1:
                            below += mass
                        elif dk <= 1:
                            around += mass
                    level = root_mass(grids, grid, i + di, j + dj, k, rate)
                    for harmonic in range(2):
                        waves[patch, grid, 0, harmonic, rate] += below * WAVES[column, harmonic]
                        waves[patch, grid, 1, harmonic, rate] += around * WAVES[column, harmonic]
                        waves[patch, grid, 2, harmonic, rate] += level * WAVES[column, harmonic]
    return masses, waves
