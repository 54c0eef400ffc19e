"""How the sensor lies in a cloud's frame, read from the marks that its way of scanning leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.files.recordings.clouds.cloud import USUAL_PERIOD_NS, Rays
from protocol.points import POINT_INTERVAL_NS
from tracker.data import Floats

VIEW_DEG = (-10.0, 55.0)  # the datasheet's, with 3° to spare
NEAREST_M = 0.5  # nearer than this, a millimetre is a large angle
LASERS = 4
NOD_HZ = 9.86
SWING_DEG = 26.75  # of the azimuth, to and fro with each nod
LASER_STEP_DEG = (1.91, 2.53)  # from one laser to the next, at most: in elevation, and in azimuth
SPIN_STEP_DEG = 0.33  # from one ray to the next
FEWEST_IN_SWEEP, FEWEST = 40, 300  # runs of neighbouring returns
WORST_FIT_DEG, LEAST_SPREAD_DEG = 0.3, 1.0
LEAST_AGREEMENT = 0.6
LEAST_NOD = 0.01  # as the sine of an elevation; flat ground alone shows more


class _Sweep(NamedTuple):
    directions: Floats  # (runs, 5, 3): five returns in a row
    seconds: Floats
    nod: Floats  # (3, 3): the constant, cosine and sine of the nod in each axis
    rest: Floats  # (runs, 3): what no function of time explains


def share_out_of_view(returns: Floats) -> float:
    """In the sensor's own frame it is zero."""
    ranges = np.linalg.norm(returns, axis=1)
    elevations = np.degrees(np.arcsin(returns[ranges > NEAREST_M, 2] / ranges[ranges > NEAREST_M]))
    return np.count_nonzero((elevations < VIEW_DEG[0]) | (elevations > VIEW_DEG[1])) / max(len(elevations), 1)


def holds_one_nod(clouds: Sequence[Floats]) -> bool:
    """Whether the elevation of these returns, in firing order, goes up and down once a cloud: in 0.1 s."""
    heights = [xyz[:, 2] / np.linalg.norm(xyz, axis=1) for xyz in clouds if len(xyz) > FEWEST]
    swings = [np.abs(np.fft.rfft(each)[1:3]) * 2 / len(each) for each in heights]
    once, twice = np.median(swings or [[0, 0]], axis=0)
    return bool(once > max(twice, LEAST_NOD))


def sensor_attitude(clouds: Sequence[Rays], origin: Floats) -> Rotation | None:
    """From the sensor's axes to the cloud's. None unless it has enough neighbouring rays with true times.

    The four lasers spin 181 times a second and nod 10 times, so only about the true vertical is their
    elevation a slow function of time. The line that they form turns with the spin, which gives the heading.
    """
    sweeps = [sweep for cloud in clouds if (sweep := _sweep(cloud, origin))]
    if sum(len(sweep.seconds) for sweep in sweeps) < FEWEST:
        return None
    rest = np.concatenate([sweep.rest for sweep in sweeps])
    variances, axes = np.linalg.eigh(rest.T @ rest / len(rest))
    misfit_deg, spread_deg, _ = np.degrees(np.sqrt(np.abs(variances)))
    if misfit_deg > WORST_FIT_DEG or spread_deg < max(LEAST_SPREAD_DEG, 30 * misfit_deg):
        return None
    # The middle of the nod is above the horizon.
    above = sum(len(sweep.seconds) * np.sign(sweep.nod[0] @ axes[:, 0]) for sweep in sweeps)
    up = axes[:, 0] if above > 0 else -axes[:, 0]
    tilt = Rotation.align_vectors(up, [0, 0, 1])[0]
    heading = _heading(sweeps, tilt.as_matrix())
    return None if heading is None else tilt * Rotation.from_rotvec([0, 0, heading])


def _sweep(cloud: Rays, origin: Floats) -> _Sweep | None:
    xyz = cloud.xyz - origin
    ranges = np.linalg.norm(xyz, axis=1)
    kept = (ranges > NEAREST_M) & (ranges < 1000) & (cloud.time_ns < cloud.time_ns[0] + USUAL_PERIOD_NS)
    directions, time_ns = xyz[kept] / ranges[kept, None], cloud.time_ns[kept] - cloud.time_ns[0]
    starts = np.flatnonzero(time_ns[LASERS:] - time_ns[:-LASERS] < (LASERS + 0.5) * POINT_INTERVAL_NS)
    if len(starts) < FEWEST_IN_SWEEP:
        return None
    runs, seconds = directions[starts[:, None] + np.arange(LASERS + 1)], time_ns[starts] * 1e-9
    phases = 2 * np.pi * NOD_HZ * seconds
    waves = [wave(order * phases) for order in (1, 2, 3) for wave in (np.cos, np.sin)]
    basis, middles = np.column_stack([np.ones(len(starts)), *waves, seconds]), runs[:, :LASERS].mean(axis=1)
    rest = middles - basis @ np.linalg.lstsq(basis, middles)[0]
    return _Sweep(runs, seconds, np.linalg.lstsq(basis[:, :3], middles)[0], rest)


def _heading(sweeps: Sequence[_Sweep], tilt: Floats) -> float | None:
    runs = np.concatenate([sweep.directions for sweep in sweeps]) @ tilt
    level, elevations = runs[..., 0] + 1j * runs[..., 1], np.degrees(np.arcsin(runs[..., 2].clip(-1, 1)))
    spin = np.sign(np.median(np.angle(level[:, LASERS] * level[:, 0].conj())))
    nods = np.concatenate(
        [
            2 * np.pi * NOD_HZ * sweep.seconds - np.arctan2(*(sweep.nod @ tilt[:, 2])[:0:-1])
            for sweep in sweeps
        ]
    )
    across = np.angle(level[:, 1] * level[:, 0].conj(), deg=True) - spin * SPIN_STEP_DEG
    steps = (elevations[:, 0] - elevations[:, 1]) / LASER_STEP_DEG[0] + 1j * across / LASER_STEP_DEG[1]
    onwards = np.abs(steps) < 1.8  # and not from the last laser back to the first
    angles = np.angle(level[:, 0]) + spin * np.radians(SWING_DEG) * np.sin(nods) - np.angle(steps)
    mean = np.exp(1j * angles[onwards]).sum() / max(np.count_nonzero(onwards), FEWEST / 2)
    # Simulators share a table of the pattern in which x and y are swapped, so that it spins clockwise.
    return float(np.angle(mean) + np.pi / 2 * (spin < 0)) if abs(mean) > LEAST_AGREEMENT else None
