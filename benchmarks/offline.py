"""CPU time of replays, each beside its baseline."""

import gzip
import json
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.baselines import plain_detector
from livoxd.files.recordings.opener import open_recording
from livoxd.pipeline.assembler import Assembler
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.kernels import load_kernels
from livoxd.pipeline.poses import PoseQueue
from livoxd.pipeline.replay import Replay
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from tracker import Frame, Tracker

TRIPOD = {"fixed": True, "height": 1}
ROOM = {"kind": "room", "at": (1, 0.5), "size": (12, 8, 5)}
HARD: dict[str, dict[str, Any]] = {
    "clutter, from a moving observer": {
        "scenery": {"buildings": 4, "trees": 25, "poles": 10},
        "targets": [{"count": 2}],
    },
    "dense rain, 10 % of rays": {"scenery": {"rain": 0.1, "trees": 10}, "targets": [{}]},
    "a wall at 0.5 m": {
        "observer": TRIPOD,
        "things": [{"kind": "building", "at": (1, 0), "size": (1, 60, 20)}],
    },
    "32 targets": {"targets": [{"count": 32, "range": (6, 22)}]},
    "half of all rays at random ranges": {"scenery": {"false_returns": 0.5}},
}


def spread(rounds: Any, digits: int) -> str:
    median, least, most = (f"{value:.{digits}f}" for value in np.percentile(rounds, [50, 0, 100]))
    return f"{median} ({least} to {most})"


def track_ms(path: Path, preset: str) -> dict[str, float]:
    """For each stage, and in all: what `livoxd track` does for a frame, start-up aside."""
    spent: dict[str, float] = defaultdict(float)
    settings, frames, last = load_settings(preset=preset), 0, 0.0

    def lap(stage: str) -> None:
        nonlocal last
        before, last = last, time.thread_time()
        spent[stage] += last - before

    replay, last = Replay(settings, lap=lap), time.thread_time()
    with open_recording(path, settings) as recording:
        for message in replay.messages(recording.batches()):
            json.dumps(message)
            frames += 1
            lap("write")
    return {
        stage: 1e3 * seconds / frames for stage, seconds in (spent | {"all": sum(spent.values())}).items()
    }


def frames_in(batches: Any, poses: PoseQueue) -> Iterator[Frame]:
    assembler = Assembler(10**8, Counters(), lambda frame: None)
    return (poses.attach(sweep) for batch in batches for sweep in assembler.feed(batch))


def against_the_plain_detector(name: str, path: Path, folder: Path, rounds: int) -> None:
    files = {"": path}
    if path.suffix == ".gz":
        files[", unpacked beforehand"] = unpacked = folder / path.stem
        with gzip.open(path) as source, unpacked.open("wb") as copy:
            shutil.copyfileobj(source, copy)
    with open_recording(path, load_settings()) as recording:
        clouds = [
            frame.points.astype(float)
            for frame in islice(frames_in(recording.batches(), PoseQueue()), 5, 100, 12)
        ]
    plain_detector(clouds[0])
    load_kernels()
    plain, ours = [], defaultdict(list)
    for _ in range(rounds):  # in turn, so that a busy spell of the machine hits all alike
        started = time.thread_time()
        for cloud in clouds:
            plain_detector(cloud)
        plain.append(1e3 * (time.thread_time() - started) / len(clouds))
        for preset, (form, file) in product(("default", "paper"), files.items()):
            ours[preset + form].append(track_ms(file, preset))
    print(f"{name}: plain detector {np.median(plain):.1f} ms a frame")
    for label, runs in ours.items():
        ratio = spread([theirs / run["all"] for theirs, run in zip(plain, runs, strict=True)], 1)
        stages = ", ".join(f"{stage} {np.median([run[stage] for run in runs]):.2f}" for stage in runs[0])
        print(f"  {label}: {ratio} times less; ms: {stages}")


def simulated(scene: dict[str, Any], seconds: float) -> list[Frame]:
    simulation = Simulation(Scene.model_validate({"seconds": seconds} | scene))
    return list(frames_in(simulation.batches(), PoseQueue(simulation.poses())))


def step_ms(frames: list[Frame], rounds: int) -> tuple[Any, float]:
    """Each frame's least time over the rounds, and the share of frames that say `overload`."""
    times, overloaded = np.zeros((rounds, len(frames))), 0
    for row in times:
        tracker = Tracker()
        for index, frame in enumerate(frames):
            started = time.thread_time()
            overloaded += "overload" in tracker.step(frame).warnings
            row[index] = time.thread_time() - started
    return 1e3 * times.min(axis=0), overloaded / times.size


def worst_frames(seconds: float, rounds: int) -> None:
    for name, scene in HARD.items():
        times, overloaded = step_ms(simulated(scene, seconds), rounds)
        print(f"{name}: tracker {times.mean():.1f} ms, worst {times.max():.1f}; {overloaded:.0%} overload")


def scaling(seconds: float, rounds: int) -> None:
    room = simulated({"observer": TRIPOD, "things": [ROOM]}, seconds)
    thinned = [
        Frame(frame.time, frame.points[::10].copy(), np.asarray(frame.point_times)[::10], frame.imu)
        for frame in room
    ]
    few, many = (simulated({"targets": [{"count": count, "range": (6, 22)}]}, seconds) for count in (4, 40))
    for name, small, large in ("points", thinned, room), ("targets", few, many):
        ratio = step_ms(large, rounds)[0].sum() / step_ms(small, rounds)[0].sum()
        print(f"ten times the {name}: {ratio:.1f} times the time")
