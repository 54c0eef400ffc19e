"""A random scene as the tracker meets it: with some of its inputs, and what is true of each frame."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from livoxd.standins.sim.missions import NoRoomError
from livoxd.standins.sim.parts import STRAY, UNSCORED
from livoxd.standins.sim.simulation import LOG_STEP_S, Simulation
from tracker import Frame, ImuSamples, Poses, TrackerConfig
from tracker.config import Mount, Triple
from tracker.data import SWEEP_S, Floats, Indices, Mask
from tracker.geometry import mount_rotation
from training.scenes import random_scene

Samples = TypeVar("Samples", ImuSamples, Poses)
INPUTS = {(True, True): 0.38, (False, True): 0.34, (True, False): 0.2, (False, False): 0.08}  # pose, IMU
SKETCHED_SHARE = 0.05


class Cast(NamedTuple):
    mount_rpy_deg: Triple
    frames: list[tuple[Frame, Indices]]  # with the aircraft that each return is from, 0, UNSCORED or STRAY
    truth: dict[int, Floats]  # for each aircraft and sweep: time, then position in body axes
    loads: Floats  # for each sweep and slung load: its position in body axes


class Moment(NamedTuple):
    frame: Frame
    labels: Indices
    aircraft: Floats  # rows: where each is, in body axes
    velocities: Floats
    unscored: Mask  # returns from slung loads, labelled 0: a patch of them is no example either way
    loads: Floats  # rows: where each is, in body axes
    strays: Mask  # returns from no surface, also labelled 0
    in_view: Mask  # for each aircraft


def random_simulation(seed: int) -> Simulation:
    """An aircraft for which the scenery leaves no room stays at home."""
    scene = random_scene(seed)
    while True:
        try:
            return Simulation(scene, seed)
        except NoRoomError as error:
            scene = scene.model_copy(
                update={"targets": [each for each in scene.targets if each != error.target]}
            )


def cast(seed: int, cache: Path | None) -> Cast:
    """The cache is this program's own scratch space, for trying changes that leave the simulator alone."""
    if cache and (file := cache / f"{seed}.pk").exists():
        return Cast(*pickle.loads(file.read_bytes()))
    simulation = random_simulation(seed)
    scene = simulation.scene
    frames: list[tuple[Frame, Indices]] = [
        (
            replace(frame, point_times=np.asarray(frame.point_times, np.float32)),
            labels.astype(np.int8),
        )  # up to 127
        for frame, labels in simulation.frames()
    ]
    truth = {number: rows[:: round(SWEEP_S / LOG_STEP_S)] for number, rows in simulation.truth().items()}
    loads = simulation.loads(np.arange(round(scene.seconds / SWEEP_S) + 1) * SWEEP_S)
    result = Cast(scene.observer.mount_rpy_deg, frames, truth, loads)
    if cache:
        (cache / f"{seed}.pk").write_bytes(pickle.dumps(tuple(result)))
    return result


def config_for(scene: Cast) -> TrackerConfig:
    return TrackerConfig(mount=Mount(rpy_deg=scene.mount_rpy_deg))


def moments(scene: Cast, rng: np.random.Generator) -> Iterator[Moment]:
    """A lost sweep comes as a gap from a sensor, and as an empty frame from a folder of frames."""
    posed, inertial = list(INPUTS)[rng.choice(len(INPUTS), p=list(INPUTS.values()))]
    frames = _with_empty_frames(scene.frames) if rng.random() < 0.8 else scene.frames
    sketch = _sketcher(scene, rng) if rng.random() < SKETCHED_SHARE else None
    for frame, labels in frames:
        at = np.reshape([rows[round(frame.time / SWEEP_S)] for rows in scene.truth.values()], (-1, 8))
        if sketch:
            points, labels = sketch(at)
            frame = replace(frame, points=points, point_times=None)
        given = replace(frame, imu=frame.imu if inertial else None, poses=frame.poses if posed else None)
        loads = scene.loads[round(frame.time / SWEEP_S)]
        unscored, strays = labels == UNSCORED, labels == STRAY
        yield Moment(
            given, np.maximum(labels, 0), at[:, 1:4], at[:, 4:7], unscored, loads, strays, at[:, 7] > 0
        )


def _sketcher(scene: Cast, rng: np.random.Generator) -> Callable[[Floats], tuple[Floats, Indices]]:
    """Aircraft as bare clumps of points in an empty sky, as a caller's own filter or simulator gives them."""
    count, mount = len(scene.truth), mount_rotation(config_for(scene).mount)
    rates, steady = 30 ** rng.random(count) ** 1.5, rng.random() < 0.5
    scatters = 0.01 * 30 ** rng.random((count, 1)) * [1, 1, rng.uniform(0.3, 1)] * (rng.random() < 0.85)

    def sketch(truth: Floats) -> tuple[Floats, Indices]:
        returns = (rates if steady else rng.poisson(rates)) * truth[:, 7]
        whose = np.repeat(np.arange(count), returns.astype(int))
        return rng.normal(truth[whose, 1:4], scatters[whose]) @ mount, whose + 1

    return sketch


def _with_empty_frames(frames: list[tuple[Frame, Indices]]) -> Iterator[tuple[Frame, Indices]]:
    done = 0
    for frame, labels in frames:
        for sweep in range(done + 1, (done := round(frame.time / SWEEP_S)) + 1):
            end = sweep * SWEEP_S
            part = replace(
                frame, time=end, imu=_within_sweep(frame.imu, end), poses=_within_sweep(frame.poses, end)
            )
            if sweep < done:
                yield replace(part, points=frame.points[:0], point_times=None), labels[:0]
            else:
                yield part, labels


def _within_sweep(samples: Samples | None, end: float) -> Samples | None:
    if samples is None:
        return samples
    kept = np.abs(samples.times - 1e-6 - (end - SWEEP_S / 2)) <= SWEEP_S / 2
    return type(samples)(*(column[kept] for column in samples))
