"""How well simulated teams name and place each other, and how the work grows with the team.

python -m benchmarks.swarm [accuracy] [growth]
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livoxd.files.truth import Truth
from livoxd.pipeline.messages import Message, MessageWriter
from livoxd.standins.sim.scene import Scene, load_scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from livoxd.tools.evaluation.team import TeamScore
from tracker import Estimate, Tracker
from tracker.team.report import Report, report_of
from tracker.team.team import Team

SEEDS = range(50, 52)  # not used to choose any constant
SCENES = ("formation", "staircase", "milling", "sky", "square")
SIZES = (4, 16, 40)
LOSS, DELAY_S, CLOCKS_APART_S = 0.3, (0.1, 0.2), 1e8  # of the poor radio


class Flown(NamedTuple):
    """One drone, as it would be with no teammates."""

    steps: list[tuple[float, Estimate]]
    reports: list[Report]
    truth: Truth
    tracker_ms: float


def fly(scene: Scene, seed: int) -> dict[str, Flown]:
    """With the IMU alone."""
    team = {}
    for name, view in Simulation(scene, seed).team().items():
        tracker, steps, spent_s = Tracker(), [], 0.0
        for frame, _ in view.frames():
            started = time.process_time()
            steps.append((frame.time, tracker.step(replace(frame, poses=None))))
            spent_s += time.process_time() - started
        reports = [report for now, estimate in steps if (report := report_of(estimate, now))]
        team[name] = Flown(steps, reports, view.truth(), 1e3 * spent_s / len(steps))
    return team


def arrivals(team: dict[str, Flown], us: str, poor: bool) -> Iterator[tuple[float, str, Report]]:
    rng = np.random.default_rng(list(team).index(us))
    for number, (name, flown) in enumerate(team.items()):
        for report in flown.reports if name != us else ():
            if not poor:
                yield report.time, name, report
            elif rng.random() > LOSS:
                sent = replace(report, time=report.time + number * CLOCKS_APART_S)
                yield report.time + rng.uniform(*DELAY_S), name, sent


def joined(team: dict[str, Flown], us: str, poor: bool) -> tuple[list[Message], float]:
    """Our messages, and the milliseconds that the team's estimator took for each."""
    waiting = sorted(arrivals(team, us, poor), key=lambda each: -each[0])
    estimator, writer, messages, spent_s = Team(), MessageWriter(), [], 0.0
    for now, estimate in team[us].steps:
        started = time.process_time()
        while waiting and waiting[-1][0] <= now:
            arrival, name, report = waiting.pop()
            estimator.hear(name, report, arrival)
        named = estimator.step(estimate, now)
        spent_s += time.process_time() - started
        messages.append(writer.message(named, (), START_NS + round(now * 1e9), 0))
    return messages, 1e3 * spent_s / len(messages)


def add(score: TeamScore, team: dict[str, Flown], us: str, poor: bool = False) -> float:
    messages, milliseconds = joined(team, us, poor)
    score.add(messages, team[us].truth, {name: number for number, name in enumerate(team, 1) if name != us})
    return milliseconds


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{each:.3f}" if isinstance(each, float) else str(each) for each in cells),
        "|",
        flush=True,
    )


def accuracy() -> None:
    row("Scene", "Radio", *TeamScore().figures())
    for name in SCENES:
        teams = [fly(load_scene(name), seed) for seed in SEEDS]
        for poor in False, True:
            score = TeamScore()
            for team in teams:
                for us in team:
                    add(score, team, us, poor)
            row(name, "poor" if poor else "ideal", *score.figures().values())


def grid(size: int) -> Scene:
    """A loose formation in rows, 5 m apart and at three heights."""
    columns, flight = round(size**0.5), {"cruise": True, "course_deg": 0, "speed": 1.5, "weave": 0.8}
    drones = [
        flight
        | {
            "name": f"drone{n}",
            "start": (5 * (n // columns), 5 * (n % columns), 6 + n % 3),
            "heading_deg": 77 * n % 360,
        }
        for n in range(size)
    ]
    props = {"trees": 20, "houses": 4, "lamps": 10, "radius": 45}
    return Scene.model_validate({"seconds": 20, "props": props, "drones": drones})


def growth() -> None:
    row("Drones", "Tracker ms", "Team ms", *TeamScore().figures())
    for size in SIZES:
        team, score = fly(grid(size), SEEDS[0]), TeamScore()
        sample = list(team)[:: size // 4]
        team_ms = np.mean([add(score, team, us) for us in sample])
        row(size, np.mean([team[us].tracker_ms for us in sample]), team_ms, *score.figures().values())


if __name__ == "__main__":
    for part in accuracy, growth:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
