"""The paper's experiment: several trackers on the same simulated flights."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from livoxd.pipeline.assembler import Assembler
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.messages import Message, MessageWriter
from livoxd.pipeline.poses import PoseQueue
from livoxd.settings.models import Settings
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from livoxd.tools.evaluation.scoring import Alignment, align, score
from tracker import Tracker

# A column's preset, and what it changes in it.
CONTENDERS = {
    "paper-fixed": ("paper-fixed", ()),
    "paper-particle": ("paper-particle", ()),
    "paper": ("paper", ()),
    "adaptation alone": ("paper", ("paper.recover=false",)),
    "recovery alone": ("paper-fixed", ("paper.recover=true",)),
    "default": ("default", ()),
}
ROWS = {
    "primary_rmse_x_m": "RMSE x (m)",
    "primary_rmse_y_m": "RMSE y (m)",
    "primary_rmse_z_m": "RMSE z (m)",
    "mean_of_axes_m": '"3D" RMSE, mean of the axes (m)',
    "primary_rmse_m": "Euclidean RMSE (m)",
    "whole_flight_rmse_m": "Euclidean RMSE, out of view too (m)",
    "rmse_near_m": "RMSE while on target, within 25 m (m)",
    "recall_near": "Recall within 25 m",
    "precision": "Precision",
    "cpu_percent": "CPU (% of a core)",
    "frame_ms": "Time a frame (ms)",
    "valid_percent": "Frames with a valid measurement (%)",
    "rate_hz": "Rate (Hz)",
}


class Outcome(NamedTuple):
    figures: dict[str, float]
    aligned: Alignment


def run_flight(scene: Scene, seed: int, contenders: Mapping[str, Settings]) -> dict[str, Outcome]:
    """Every contender gets the very same frames. Only its own step is timed."""
    simulation, writer = Simulation(scene, seed), MessageWriter()
    assembler = Assembler(next(iter(contenders.values())).frame.period_ns, Counters(), lambda frame: None)
    poses = PoseQueue(simulation.poses())
    trackers = {name: Tracker(settings) for name, settings in contenders.items()}
    messages: dict[str, list[Message]] = {name: [] for name in contenders}
    spent_s = dict.fromkeys(contenders, 0.0)
    for sweep in (sweep for batch in simulation.batches() for sweep in assembler.feed(batch)):
        frame = poses.attach(sweep)
        for name, tracker in trackers.items():
            started = time.thread_time()
            estimate = tracker.step(frame)
            spent_s[name] += time.thread_time() - started
            messages[name].append(writer.message(estimate, (), sweep.host_ns, sweep.steady_ns))
    truth = simulation.truth()
    return {
        name: _outcome(messages[name], align(messages[name], truth), spent_s[name]) for name in contenders
    }


def summarise(flights: Sequence[Mapping[str, Outcome]]) -> dict[str, dict[str, tuple[float, float]]]:
    """For each contender and figure, the mean and the standard deviation over the flights."""
    summary: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in flights[0]}
    for name, column in summary.items():
        for key in ROWS:
            values = [flight[name].figures[key] for flight in flights]
            column[key] = float(np.mean(values)), float(np.std(values, ddof=min(1, len(values) - 1)))
    return summary


def markdown(summary: Mapping[str, Mapping[str, tuple[float, float]]]) -> str:
    rows = [["Simulated", *summary]]
    rows += [[words, *(_cell(*column[key]) for column in summary.values())] for key, words in ROWS.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _cell(mean: float, spread: float) -> str:
    decimals = 2 if mean < 10 else 1 if mean < 100 else 0
    return "-" if np.isnan(mean) else f"{mean:.{decimals}f} ± {spread:.{decimals}f}"


def _outcome(messages: list[Message], aligned: Alignment, spent_s: float) -> Outcome:
    figures, frame_s = score(aligned), spent_s / len(messages)
    period_s = float(np.median(np.diff(aligned.times)))
    errors = (aligned.primary[:, None] - aligned.truth[..., :3])[aligned.scored]
    figures |= {
        "mean_of_axes_m": float(np.mean([figures[f"primary_rmse_{axis}_m"] for axis in "xyz"])),
        "whole_flight_rmse_m": float(np.sqrt(3 * np.mean(errors**2))) if errors.shape[1] == 1 else np.nan,
        "cpu_percent": 100 * frame_s / period_s,
        "frame_ms": 1e3 * frame_s,
        "valid_percent": 100
        * float(np.mean([any(track["points"] for track in each["tracks"]) for each in messages])),
        "rate_hz": 1 / max(frame_s, period_s),
    }
    return Outcome(figures, aligned)
