"""The default tracker on simulated scenes: its accuracy, what `confidence` means, and its filter's worth.

python -m benchmarks.accuracy [--flights N] [RECORDING]   # a fixed sensor's recording, to cast targets into
"""

import argparse
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from livoxd.files.recordings.opener import open_recording
from livoxd.pipeline.messages import Message, MessageWriter
from livoxd.pipeline.replay import Replay
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.scene import Scene, load_scene
from livoxd.standins.sim.simulation import Simulation
from livoxd.standins.sim.site import Site, SiteSimulation
from livoxd.tools.evaluation.comparison import run_flight
from livoxd.tools.evaluation.scoring import NEAR_M, Alignment, align, score
from tracker import Tracker, TrackerConfig
from tracker.config import Mount
from tracker.data import Floats

SEEDS = range(40, 44)  # not used to train, or to choose any constant
SECONDS, SHORTER_S = 40.0, {"corridor": 10.0, "crowd": 10.0}
SCENES = (
    *("tight", "oncoming", "mini", "heavy", "wing", "takeoff", "indoor", "wood", "level", "cruise", "street"),
    *("field", "clutter", "swarm", "empty", "tripod", "snow"),
    *("facade", "corridor", "bore", "show", "racer", "slung", "blimp", "crowd", "downward", "strays", "sun"),
    *("hangar", "mast", "garden"),
)
COLUMNS = {
    "bound": "Bound",
    "recall_near": "Recall",
    "precision": "Precision",
    "rmse_near_m": "RMSE m",
    "velocity_rmse_m_s": "Velocity m/s",
    "inside_95": "Inside 95 %",
    "id_switches": "Changes of id",
    "false_tracks_per_min": "False /min",
    "recall_far": "Far recall",
}
WITH_NO_POSE = ("recall_near", "precision", "false_tracks_per_min", "recall_far")
CONFIDENCES = (0.5, 0.8, 0.95, 0.99, 1)
SKY = {"seconds": 60, "observer": {"fixed": True}, "scenery": {"ground": False}}
HOVERING = Scene.model_validate(SKY | {"targets": [{"count": 3, "range": (6, 22), "first_hover_s": 60}]})
AGGRESSIVE = Scene.model_validate(SKY | {"targets": [{"count": 3, "range": (6, 22), "hover_share": 0}]})
FIXED = list(product((1, 3, 6, 12, 25), (0.7, 1.0, 1.4)))


class Run(NamedTuple):
    figures: dict[str, float]
    verdicts: Floats  # for each track in each message: its confidence, and whether it is on an aircraft


def fly(name: str, seed: int) -> list[Run]:
    """With all inputs and then, if the observer moves, with the IMU alone."""
    simulation = Simulation(load_scene(name, SHORTER_S.get(name, SECONDS)), seed)
    config = TrackerConfig(mount=Mount(rpy_deg=simulation.scene.observer.mount_rpy_deg))
    frames, labels = zip(*simulation.frames(), strict=True)
    unposed = [[replace(frame, poses=None) for frame in frames]] if simulation.poses() else []
    runs = []
    for given in frames, *unposed:
        tracker, writer = Tracker(config), MessageWriter()
        messages = [
            writer.message(tracker.step(frame), (), simulation.start_ns + round(frame.time * 1e9), 0)
            for frame in given
        ]
        aligned = align(messages, simulation.truth())
        runs.append(Run(score(aligned) | {"bound": bound(aligned, labels)}, verdicts(aligned, messages)))
    return runs


def bound(aligned: Alignment, labels: tuple[np.ndarray, ...]) -> float:
    """The recall of a tracker that is told whose each return is, and publishes from the third sweep."""
    config, shown = TrackerConfig(), np.zeros(aligned.in_view.shape, bool)
    for target in range(shown.shape[1]):
        sweeps, last = 0, -np.inf
        for row, now in enumerate(aligned.times):
            if target + 1 in labels[row]:
                sweeps, last = 1 + sweeps * (now - last < config.tracks.forget_s), now
            shown[row, target] = sweeps >= config.detection.min_sweeps and now - last <= config.tracks.coast_s
    return float(shown[aligned.in_view & aligned.scored[:, None] & (aligned.ranges <= NEAR_M)].mean())


def verdicts(aligned: Alignment, messages: list[Message]) -> Floats:
    pairs = zip(messages, aligned.ids, strict=True)
    rows = [(track["confidence"], track["id"] in ids) for each, ids in pairs for track in each["tracks"]]
    return np.reshape(rows, (-1, 2))


def cast(path: Path, seed: int) -> dict[str, float]:
    scene = Scene.model_validate({"targets": [{"count": 2, "range": (10, 25), "elevation_deg": (8, 40)}]})
    # Leaves out a real drone close by, which has no truth.
    settings = load_settings(overrides=["roi.min_range=4"])
    with open_recording(path, settings) as survey, open_recording(path, settings) as recording:
        simulation = SiteSimulation(scene, seed, Site(survey.batches(), scene.seconds), recording.batches())
        return score(align(list(Replay(settings).messages(simulation.batches())), simulation.truth()))


def cells(runs: list[dict[str, float]], keys: tuple[str, ...]) -> list[str]:
    means = {key: np.nanmean([run.get(key, np.nan) for run in runs]) for key in keys}
    places = {"bound": 3, "recall_near": 3, "precision": 3, "id_switches": 1, "false_tracks_per_min": 1}
    return [f"{mean:.{places.get(key, 2)}f}".replace("nan", "-") for key, mean in means.items()]


def table(*headings: str) -> None:
    print("\n|", " | ".join(headings), "|\n|" + "---|" * len(headings))


def accuracy(pool: Executor, recordings: list[Path], seeds: range) -> list[Floats]:
    """Gives the verdicts of every flight."""
    judged = []
    table("Simulated", *COLUMNS.values(), "IMU alone: recall, precision, false /min, far recall")
    for name in SCENES:
        flights = list(pool.map(fly, [name] * len(seeds), seeds))
        judged += [run.verdicts for runs in flights for run in runs]
        unposed = [run.figures for runs in flights for run in runs[1:]]
        row = cells([runs[0].figures for runs in flights], tuple(COLUMNS))
        print(
            f"| `{name}` |",
            " | ".join([*row, ", ".join(cells(unposed, WITH_NO_POSE) if unposed else "-")]),
            "|",
            flush=True,
        )
    for path in recordings:
        row = cells(list(pool.map(cast, [path] * len(seeds), seeds)), tuple(COLUMNS))
        print("| cast into the recording |", " | ".join(row), "| - |")
    return judged


def confidence(judged: list[Floats]) -> None:
    table("`confidence`", "Tracks in messages", "Mean", "Share on an aircraft")
    confidences, right = np.concatenate(judged).T
    for low, high in pairwise(CONFIDENCES):
        within = (confidences > low) & (confidences <= high)
        said, was = confidences[within].mean(), right[within].mean()
        print(f"| {low} to {high} | {within.sum():,} | {said:.3f} | {was:.3f} |")


def adaptation(pool: Executor) -> None:
    """The filter against fixed pairs of Q and R."""
    contenders = {"adaptive": load_settings()} | {
        f"fixed Q {q}, R {r}": load_settings(
            overrides=["filter.adapt=false", f"filter.jerk_density={q}", f"filter.scatter_scale={r}"]
        )
        for q, r in FIXED
    }
    scenes, seeds = zip(*product((HOVERING, AGGRESSIVE), SEEDS[:3]), strict=True)
    flights = list(pool.map(run_flight, scenes, seeds, [contenders] * len(seeds)))
    print("\nRMSE when hovering, when aggressive and together: position in m, then velocity in m/s; recall")
    for name in contenders:
        errors = []
        for key in "rmse_near_m", "velocity_rmse_m_s":
            squares = np.reshape([flight[name].figures[key] ** 2 for flight in flights], (2, -1)).mean(axis=1)
            errors += np.sqrt([*squares, squares.mean()]).tolist()
        recall = np.mean([flight[name].figures["recall_near"] for flight in flights])
        print(f"{name:20}", *(f"{cell:.3f}" for cell in [*errors, recall]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="*")
    parser.add_argument("--flights", type=int, default=len(SEEDS), help="through each scene")
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # for the mean of no figures
    with ProcessPoolExecutor() as pool:
        confidence(accuracy(pool, options.recordings, range(SEEDS.start, SEEDS.start + options.flights)))
        adaptation(pool)


if __name__ == "__main__":
    main()
