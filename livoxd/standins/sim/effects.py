"""What the air and the sensor do to returns. They cannot tell an aircraft's from the scenery's."""

import numpy as np

from livoxd.standins.sim.scene import Air, Sensor
from tracker.data import Floats, Indices

LASERS = 4  # a ray's neighbour in space is this many later
NEAREST_FLAKE_M = 0.5
EDGE_M, MIXING_M = 0.3, 2.5  # a step in range that is an edge, and the longest over which echoes merge
ARC_RANGE_M, ARC_RAYS = (2.0, 16.0), (40, 1500)
RAYS_A_SECOND = 200_000


def disturb(ranges: Floats, labels: Indices, air: Air, sensor: Sensor, rng: np.random.Generator) -> None:
    """Changes both arrays in place."""

    def intercept(rays: Indices, at: Floats) -> None:
        nearer = at < ranges[rays]
        ranges[rays[nearer]], labels[rays[nearer]] = at[nearer], 0

    if sensor.edge_strays:
        _mix_edges(ranges, labels, sensor.edge_strays, rng)
    if air.snow:
        flakes = rng.integers(0, len(ranges), rng.binomial(len(ranges), air.snow))
        intercept(flakes, NEAREST_FLAKE_M + rng.exponential(air.snow_range - NEAREST_FLAKE_M, len(flakes)))
    for _ in range(rng.poisson(sensor.arcs * len(ranges) / RAYS_A_SECOND)):
        # Another sensor's pulses, or a glint: for a moment, one laser returns at nearly one range.
        rays = np.arange(rng.integers(len(ranges)), len(ranges), LASERS)[: rng.integers(*ARC_RAYS) // LASERS]
        rays = rays[rng.random(len(rays)) < rng.uniform(0.03, 0.5)]
        intercept(rays, rng.uniform(*ARC_RANGE_M) + rng.normal(0, 0.05, len(rays)).cumsum().clip(-1, 1))
    if sensor.keep < 1:
        ranges[rng.random(len(ranges), np.float32) >= sensor.keep] = np.inf


def _mix_edges(ranges: Floats, labels: Indices, share: float, rng: np.random.Generator) -> None:
    """A beam that straddles an edge returns from somewhere behind it."""
    rays = rng.integers(0, len(ranges), rng.binomial(len(ranges), share))
    rays = rays[np.isfinite(ranges[rays])]
    beside = (rays + LASERS * rng.choice([-1, 1], len(rays))) % len(ranges)
    step = ranges[beside] - ranges[rays]
    rays, step = rays[step > EDGE_M], step[step > EDGE_M]
    behind = np.where(step < MIXING_M, step * rng.random(len(rays)), rng.exponential(0.2, len(rays)))
    ranges[rays] += behind
    labels[rays[behind > 2 * EDGE_M]] = 0  # too far off to be of use as the aircraft's
