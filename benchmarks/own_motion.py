"""The own-motion stage: its drift, its false warnings, and how soon it names each fault.

python -m benchmarks.own_motion [RECORDING POSES ...]   # pairs, to measure drift against those poses too
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from livoxd.common.datagrams import Datagrams
from livoxd.files.recordings.opener import open_recording
from livoxd.pipeline.assembler import Assembler
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.poses import PoseQueue
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.faults import FlightFaults
from livoxd.standins.sim.scene import load_scene
from livoxd.standins.sim.simulation import Simulation
from tracker.config import Mount
from tracker.data import Floats, Frame
from tracker.ego.motion import Motion
from tracker.ego.observer import Observer

SEED = 40
SCENES = ("clutter", "street", "wood", "indoor", "cruise", "field")
INPUTS = ("pose and IMU", "pose", "IMU", "neither")
SETTLING_S, SPAN_S = 1.0, 3.0
FAULT_AT_S, FAULT_S = 5.0, 5.0
FAULTS = (
    *("pose-frozen", "pose-frozen-xy", "pose-lag=0.3", "pose-lead=1", "pose-ned", "pose-swapped"),
    *("pose-wxyz", "pose-scale=2", "pose-drift=0.6", "pose-heading-drift", "pose-tilt=20"),
    *("imu-gyro-bias=0.2", "imu-gyro-scale=2", "imu-accel-bias=3", "imu-accel-scale=0.5"),
    *("imu-lag=0.15", "imu-lead=1.8", "imu-swapped", "imu-frd"),
)


class Route(NamedTuple):
    """The observer at each frame."""

    times: Floats
    positions: Floats
    attitudes: Rotation


def framed(batches: Iterable[Datagrams], poses: PoseQueue | None, rate_hz: int = 10) -> list[Frame]:
    assembler, queue = Assembler(10**9 // rate_hz, Counters(), lambda frame: None), poses or PoseQueue()
    return [queue.attach(sweep) for batch in batches for sweep in assembler.feed(batch)]


def spoiled(simulation: Simulation, batches: Sequence[Datagrams], *faults: str) -> list[Frame]:
    spoil = FlightFaults(faults, simulation.start_ns)
    copies = (batch[np.arange(len(batch))] for batch in batches)
    return framed(spoil.batches(copies), PoseQueue(spoil.poses(simulation.poses())))


def keeping(inputs: str, frames: Iterable[Frame]) -> list[Frame]:
    return [
        replace(
            frame, poses=frame.poses if "pose" in inputs else None, imu=frame.imu if "IMU" in inputs else None
        )
        for frame in frames
    ]


def motions(frames: Sequence[Frame], observer: Observer | None = None) -> Iterator[Motion]:
    """The stage alone, which is told of no aircraft."""
    observer, before = observer or Observer(Mount()), frames[0].time - 0.1
    for frame in frames:
        ago = np.zeros(len(frame.points)) if frame.point_times is None else frame.point_times - frame.time
        cloud = np.ascontiguousarray(frame.points.T, np.float32)
        yield observer.step(frame, frame.time - before, cloud.T, ago.astype(np.float32), np.empty((0, 3)))
        before = frame.time


def exact_route(simulation: Simulation, frames: Sequence[Frame]) -> Route:
    times = np.array([frame.time for frame in frames])
    return Route(times, *simulation.observer_at(times))


def posed_route(frames: Sequence[Frame]) -> Route:
    logs = [frame.poses for frame in frames if frame.poses]
    stamps, positions, quaternions = map(np.concatenate, zip(*logs, strict=True))
    times = np.array([frame.time for frame in frames])
    known = times.clip(stamps[0], stamps[-1])
    places = np.column_stack([np.interp(known, stamps, axis) for axis in positions.T])
    return Route(times, places, Slerp(stamps, Rotation.from_quat(quaternions))(known))


def drifts(found: Sequence[Motion], truth: Route) -> Floats:
    """The error of the travel over each span, in the body axes of the span's start."""
    times = truth.times
    starts = np.flatnonzero((times > times[0] + SETTLING_S) & (times < times[-1] - SPAN_S))
    ends = times.searchsorted(times[starts] + SPAN_S - 1e-6)
    own = Route(
        times,
        np.array([each.position for each in found]),
        Rotation.from_matrix([each.attitude for each in found]),
    )
    ours, theirs = (
        route.attitudes[starts].inv().apply(route.positions[ends] - route.positions[starts])
        for route in (own, truth)
    )
    return np.asarray(np.linalg.norm(ours - theirs, axis=1))


def tilt_errors_deg(found: Iterable[Motion], truth: Route) -> Floats:
    """Of the published attitude, and NaN where that is null."""
    ups = [
        np.full(3, np.nan)
        if each.level_attitude is None
        else Rotation.from_quat(each.level_attitude).as_matrix()[2]
        for each in found
    ]
    return np.degrees(np.arccos(np.vecdot(ups, truth.attitudes.as_matrix()[:, 2]).clip(-1, 1)))


def warned_s(frames: Sequence[Frame], code: str) -> list[float]:
    """The seconds from the start at which a warning stands."""
    start = frames[0].time - 0.1
    return [
        frame.time - start
        for frame, each in zip(frames, motions(frames), strict=True)
        if code in each.warnings
    ]


def _drift_row(name: str, frames: Sequence[Frame], truth: Route) -> str:
    cells, warned, count = [], 0, 0
    for inputs in INPUTS:
        if "IMU" in inputs and not any(frame.imu and len(frame.imu.times) for frame in frames):
            cells.append("")
            continue
        found = list(motions(keeping(inputs, frames)))
        cells.append("{:.2f}, {:.2f}".format(*np.percentile(drifts(found, truth), [50, 95])))
        warned, count = warned + sum(bool(each.warnings) for each in found), count + len(found)
    return f"| {name} | {' | '.join(cells)} | {100 * warned / count:.1f} % |"


def _fault_cell(frames: Sequence[Frame], suspect: str) -> str:
    times = warned_s(frames, f"{suspect}_mismatch")
    cell = f"{times[0] - FAULT_AT_S:.1f}, {times[-1] - FAULT_AT_S - FAULT_S:.1f}" if times else "missed"
    wronged = warned_s(frames, "imu_mismatch" if suspect == "pose" else "pose_mismatch")
    return cell + (f" (the other for {len(wronged) / 10:.1f})" if wronged else "")


def main(paths: Sequence[str]) -> None:
    print(f"Drift in {SPAN_S:g} s: the median and the 95th percentile, in metres.\n")
    print(f"| Scene | {' | '.join(INPUTS)} | Frames with a warning |\n{'|---' * (len(INPUTS) + 2)}|")
    for name in SCENES:
        simulation = Simulation(load_scene(name, 20), SEED)
        frames = [frame for frame, _ in simulation.frames()]
        print(_drift_row(f"`{name}`", frames, exact_route(simulation, frames)))
    for path, poses in zip(paths[::2], paths[1::2], strict=True):
        with open_recording(Path(path), load_settings(), Path(poses)) as recording:
            frames = framed(recording.batches(), recording.poses)
        print(_drift_row(path, frames, posed_route(frames)))

    print("\nSeconds from a fault's start to its warning, and from its end to the warning's.\n")
    print("| Fault | With both inputs | With that input alone |\n|---|---|---|")
    simulation = Simulation(load_scene("clutter", 20), SEED)
    batches = list(simulation.batches())
    for fault in FAULTS:
        frames, suspect = spoiled(simulation, batches, f"{fault}@{FAULT_AT_S}+{FAULT_S}"), fault.split("-")[0]
        alone = keeping("pose" if suspect == "pose" else "IMU", frames)
        print(f"| `{fault}` | {_fault_cell(frames, suspect)} | {_fault_cell(alone, suspect)} |")


if __name__ == "__main__":
    main(sys.argv[1:])
