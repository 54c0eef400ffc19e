"""What the air and the sensor do to returns. They cannot tell an aircraft's from the scenery's."""

from collections.abc import Callable
from math import cos, exp, inf, log, radians, sin

import numpy as np

from livoxd.standins.sim.parts import STRAY, polar
from livoxd.standins.sim.scene import Scene, Sun
from livoxd.standins.sim.vectors import Generator
from tracker.compiled import Integers, Vector, kernel
from tracker.data import Floats, Indices

LASERS = 4  # a ray's neighbour in space is this many later
NEAREST_FLAKE_M = 0.5
RAIN_RANGE_M = 4.0  # the mean: a drop farther off is too faint
AIRFRAME_SHARE, AIRFRAME_RANGE_M = 0.004, (0.1, 0.6)
EDGE_M, MIXING_M = 0.3, 2.5  # a step in range that is an edge, and the longest over which echoes merge
ARC_RANGE_M, ARC_RAYS = (2.0, 16.0), (40, 1500)
RAYS_A_SECOND = 200_000


def disturb(ranges: Floats, labels: Indices, scene: Scene, flies: bool, rng: np.random.Generator) -> None:
    """Changes both arrays in place. A sensor that `flies` sees a little of its own airframe."""
    air, sensor = scene.air, scene.sensor

    def intercept(rays: Indices, at: Floats) -> None:
        nearer = at < ranges[rays]
        ranges[rays[nearer]], labels[rays[nearer]] = at[nearer], STRAY

    def strike(share: float, draw: Callable[[int], Floats]) -> None:
        if count := rng.binomial(len(ranges), share):
            intercept(rng.integers(0, len(ranges), count), draw(count))

    strike(scene.scenery.rain, lambda count: rng.gamma(2, RAIN_RANGE_M / 2, count))
    strike(scene.scenery.false_returns, lambda count: rng.uniform(*scene.scenery.false_range, count))
    strike(AIRFRAME_SHARE * flies, lambda count: rng.uniform(*AIRFRAME_RANGE_M, count))
    if sensor.edge_strays:
        _mix_edges(ranges.copy(), ranges, labels, sensor.edge_strays, rng)
    strike(air.snow, lambda count: NEAREST_FLAKE_M + rng.exponential(air.snow_range - NEAREST_FLAKE_M, count))
    for _ in range(rng.poisson(sensor.arcs * len(ranges) / RAYS_A_SECOND)):
        # Another sensor's pulses, or a glint: for a moment, one laser returns at nearly one range.
        rays = np.arange(rng.integers(len(ranges)), len(ranges), LASERS)[: rng.integers(*ARC_RAYS) // LASERS]
        rays = rays[rng.random(len(rays)) < rng.uniform(0.03, 0.5)]
        intercept(rays, rng.uniform(*ARC_RANGE_M) + rng.normal(0, 0.05, len(rays)).cumsum().clip(-1, 1))


def dazzle(ranges: Floats, labels: Indices, directions: Floats, sun: Sun, rng: np.random.Generator) -> None:
    """In place. The directions are in the world's axes."""
    elevation = radians(sun.elevation_deg)
    bearing = np.array(polar(cos(elevation), radians(sun.azimuth_deg), sin(elevation)), np.float32)
    rays = (directions @ bearing > cos(radians(sun.radius_deg))).nonzero()[0]
    rays = rays[(ranges[rays] == inf) & (rng.random(len(rays)) < sun.share)]
    ranges[rays], labels[rays] = rng.uniform(*sun.range, len(rays)), STRAY


@kernel
def _mix_edges(sharp: Vector, ranges: Vector, labels: Integers, share: float, rng: Generator) -> None:
    """A beam that straddles an edge returns from somewhere behind it."""
    chance = 1 - exp(-share)
    for ray in range(LASERS, len(sharp) - LASERS):
        if sharp[ray] + EDGE_M < max(sharp[ray - LASERS], sharp[ray + LASERS]) and rng.random() < chance:
            step = sharp[ray + (LASERS if rng.random() < 0.5 else -LASERS)] - sharp[ray]
            if step > EDGE_M:
                behind = step * rng.random() if step < MIXING_M else -0.2 * log(1 - rng.random())
                ranges[ray] += behind
                if behind > 2 * EDGE_M:  # too far off to be of use as the aircraft's
                    labels[ray] = 0
