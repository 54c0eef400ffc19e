"""The default tracker's accuracy on simulated scenes, and its filter against the best fixed Q and R.

python -m benchmarks.accuracy [RECORDING]   # a fixed sensor's recording, to cast targets into
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

from livoxd.evaluation.comparison import run_flight
from livoxd.evaluation.scoring import align, score
from livoxd.pipeline.poses import PoseQueue
from livoxd.pipeline.replay import Replay
from livoxd.recordings.opener import open_recording
from livoxd.settings.loading import load_settings
from livoxd.sim.scene import Scene, load_scene
from livoxd.sim.simulation import Simulation
from livoxd.sim.site import Site, SiteSimulation

SEEDS = range(40, 46)  # none of these was used to choose a constant
COLUMNS = {
    "recall_near": "Recall",
    "precision": "Precision",
    "rmse_near_m": "RMSE m",
    "recall_far": "Far recall",
    "rmse_far_m": "Far RMSE m",
    "velocity_rmse_m_s": "Velocity m/s",
    "inside_95": "Inside 95 %",
    "false_tracks_per_min": "False /min",
    "id_switches": "Switches /min",
    "time_to_first_track_s": "First track s",
}
SKY = {"seconds": 60, "observer": {"fixed": True}, "scenery": {"ground": False}}
HOVERING = Scene.model_validate(SKY | {"targets": [{"count": 3, "range": (6, 22), "first_hover_s": 60}]})
AGGRESSIVE = Scene.model_validate(SKY | {"targets": [{"count": 3, "range": (6, 22), "hover_share": 0}]})
FIXED = list(product((1, 3, 6, 12, 25), (0.7, 1.0, 1.4)))


def fly(name: str, posed: bool, seed: int) -> dict[str, float]:
    simulation = Simulation(load_scene(name), seed)
    replay = Replay(load_settings(), PoseQueue(simulation.poses() if posed else None))
    return score(align(list(replay.messages(simulation.batches())), simulation.truth()))


def cast(path: Path, seed: int) -> dict[str, float]:
    scene = Scene.model_validate({"targets": [{"count": 2, "range": (10, 25), "elevation_deg": (8, 40)}]})
    # Leaves out a real drone close by, which has no truth.
    settings = load_settings(overrides=["roi.min_range=4"])
    with open_recording(path, settings) as survey, open_recording(path, settings) as recording:
        simulation = SiteSimulation(scene, seed, Site(survey.batches(), scene.seconds), recording.batches())
        return score(align(list(Replay(settings).messages(simulation.batches())), simulation.truth()))


def row(name: str, runs: list[dict[str, float]]) -> None:
    cells = [(np.nanmedian if "first" in key else np.nanmean)([run[key] for run in runs]) for key in COLUMNS]
    print(
        f"| {name} |",
        " | ".join(f"{cell:.{3 if i < 2 else 2}f}".replace("nan", "-") for i, cell in enumerate(cells)),
        "|",
    )


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # for the mean of no figures
    with ProcessPoolExecutor() as pool:
        print("| Simulated |", " | ".join(COLUMNS.values()), "|\n|" + "---|" * (len(COLUMNS) + 1))
        for name, posed in [
            *product(("field", "clutter", "swarm", "empty"), (True, False)),
            ("tripod", True),
        ]:
            label = "fixed" if name == "tripod" else "pose" if posed else "IMU only"
            row(
                f"`{name}`, {label}", list(pool.map(fly, *zip(*product([name], [posed], SEEDS), strict=True)))
            )
        for path in map(Path, sys.argv[1:]):
            row("cast into the recording", list(pool.map(cast, [path] * len(SEEDS), SEEDS)))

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
        cells = []
        for key in "rmse_near_m", "velocity_rmse_m_s":
            squares = np.reshape([flight[name].figures[key] ** 2 for flight in flights], (2, -1)).mean(axis=1)
            cells += np.sqrt([*squares, squares.mean()]).tolist()
        recall = np.mean([flight[name].figures["recall_near"] for flight in flights])
        print(f"{name:20}", *(f"{cell:.3f}" for cell in [*cells, recall]))


if __name__ == "__main__":
    main()
