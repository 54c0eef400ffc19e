"""Draws the pictures of the README and of docs/tracker.md, from a simulated scene."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from benchmarks.offline import frames_in
from livoxd.files.truth import truth_at
from livoxd.pipeline.poses import PoseQueue
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from tracker import Tracker

IMAGES = Path("docs/images")
SCENE = {
    "seconds": 8,
    "observer": {"height": 2.5, "roam": 4, "speed": 2},
    "scenery": {"buildings": 3, "trees": 22, "poles": 8, "wires": 2, "people": 4, "radius": 32},
    "targets": [{"count": 3, "range": (8, 22), "elevation_deg": (18, 35), "hover_share": 0}],
}


def main() -> None:
    simulation, tracker = Simulation(Scene.model_validate(SCENE), 3), Tracker()
    frames = list(frames_in(simulation.batches(), PoseQueue(simulation.poses())))
    clouds, trails = [], defaultdict(list)
    for frame in frames:
        estimate = tracker.step(frame)
        times, positions, orientations = frame.poses
        nearest = times.searchsorted(frame.point_times).clip(0, len(times) - 1)
        cloud = Rotation.from_quat(orientations)[nearest].apply(frame.points) + positions[nearest]
        clouds.append(cloud[np.linalg.norm(frame.points, axis=1) > 0.8])
        for track in estimate.tracks:
            trails[track.id].append(track.world.position)
    draw_flight(np.concatenate(clouds[::2]), trails, positions[-1])
    truth = truth_at(simulation.truth(), np.array([simulation.start_ns * 1e-9 + frame.time]))[0, :, :3]
    draw_stages(frame.points, tracker.background(), estimate.tracks, truth)


def draw_flight(cloud, trails, observer) -> None:
    figure = Figure(figsize=(10, 4.6), facecolor="#10141a")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-36, 36), ylim=(-11, 22), aspect="equal")
    axes.set_axis_off()
    view = Rotation.from_euler("zx", [30, -72], degrees=True)
    cloud = cloud[np.hypot(*cloud.T[:2]) < 36]
    axes.scatter(*view.apply(cloud).T[:2], c=cloud[:, 2], s=0.4, lw=0, cmap="viridis", vmin=-3, vmax=14)
    for (number, trail), colour in zip(trails.items(), ["#ff6b6b", "#ffd93d", "#ff9ff3"] * 9, strict=False):
        x, y, _ = view.apply(trail).T
        axes.plot(x, y, color=colour, lw=1.6)
        axes.plot(x[-1], y[-1], "o", color=colour)
        axes.annotate(f"track {number}", (x[-1], y[-1]), (6, 6), textcoords="offset points", color=colour)
    axes.plot(*view.apply(observer)[:2], "^", color="white")
    axes.annotate("observer", view.apply(observer)[:2], (7, -4), textcoords="offset points", color="white")
    figure.text(0.01, 0.95, "Simulated: 8 s of returns and tracks", color="white")
    figure.savefig(IMAGES / "tracked.png", dpi=100)


def draw_stages(points, background, tracks, truth) -> None:
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    one, two, three = panels = figure.subplots(1, 3, sharex=True, sharey=True)
    on_drones = np.linalg.norm(points[:, None] - truth, axis=2).min(axis=1) < 1.5
    one.scatter(*points.T[:2], s=1, lw=0, color="grey")
    one.scatter(*points[on_drones].T[:2], s=8, lw=0, color="tab:red")
    one.set_title(f"One frame: {on_drones.sum()} of {len(points):,} returns are drones")
    two.scatter(*background.T[:2], s=4, lw=0, marker="s", color="tab:green")
    two.set_title("The background that it remembers")
    three.scatter(*background.T[:2], s=4, lw=0, marker="s", color="gainsboro")
    for track in tracks:
        three.arrow(*track.position[:2], *track.velocity[:2], color="tab:red", head_width=1)
        three.annotate(str(track.id), track.position[:2], (4, 4), textcoords="offset points")
    three.scatter(*truth.T[:2], s=60, facecolors="none", edgecolors="black")
    three.set_title("Tracks with 1 s of velocity; truth circled")
    for axes in panels:
        axes.set(xlim=(-36, 36), ylim=(-36, 36), aspect="equal", xlabel="forward (m)")
    one.set_ylabel("left (m); simulated, from above")
    figure.savefig(IMAGES / "stages.png", dpi=90)


if __name__ == "__main__":
    main()
