"""Every kind of aircraft and of air, with one set of defaults. Training draws none of these scenes."""

from dataclasses import replace

import numpy as np
import pytest

from livoxd.pipeline.messages import MessageWriter
from livoxd.standins.sim.scene import Observer, Props, Scene, load_scene
from livoxd.standins.sim.simulation import Simulation
from livoxd.tools.evaluation.scoring import align, score
from tracker import Tracker, TrackerConfig
from tracker.config import Mount

SECONDS, WHOLE_S = 14, 40  # the targets are for 40 s; most hold on less, though the start then weighs more


def fly(scene, seed=0, posed=True):
    """From frames, with no packets between, which is quicker than a `Flight`."""
    simulation, writer = Simulation(scene, seed), MessageWriter()
    tracker = Tracker(TrackerConfig(mount=Mount(rpy_deg=scene.observer.mount_rpy_deg)))
    frames = (frame if posed else replace(frame, poses=None) for frame, _ in simulation.frames())
    messages = [
        writer.message(tracker.step(frame), (), simulation.start_ns + round(frame.time * 1e9), 0)
        for frame in frames
    ]
    return messages, score(align(messages, simulation.truth()))


@pytest.mark.parametrize(
    ("name", "recall", "rmse_m", "size_m"),
    [
        ("tight", 0.95, 0.3, (0.2, 0.7)),
        ("mini", 0.95, 0.3, (0.1, 0.6)),
        ("heavy", 0.95, 0.3, (1.0, 2.2)),
        ("wing", 0.95, 0.5, (0.8, 2.6)),
        ("indoor", 0.95, 0.3, (0.1, 0.8)),
        ("wood", 0.95, 0.3, (0.2, 1.1)),
        ("level", 0.95, 0.3, (0.2, 1.1)),
        ("cruise", 0.95, 0.3, (0.2, 1.1)),
        ("oncoming", 0.65, 0.3, (0.2, 1.1)),
    ],
)
def test_missions(name, recall, rmse_m, size_m):
    scene = load_scene(name, WHOLE_S if name == "cruise" else SECONDS)
    messages, figures = fly(scene)
    later = [fly(scene, seed)[1] for seed in (1, 2, 3) if name in ("wood", "level")]  # one flight is rough
    assert np.mean([each["recall_near"] for each in (figures, *later)]) >= recall
    assert np.mean([each["precision"] for each in (figures, *later)]) >= 0.96
    assert figures["rmse_near_m"] <= rmse_m
    assert figures["inside_95"] >= 0.85
    assert figures["id_switches"] <= 1
    tracks = [track for message in messages for track in message["tracks"]]
    assert size_m[0] < np.median([track["size_m"] for track in tracks]) < size_m[1]
    assert np.median([track["confidence"] for track in tracks]) > 0.9
    assert not any(message["warnings"] for message in messages)


def test_a_drone_that_takes_off_is_tracked_from_a_metre_up():
    scene = load_scene("takeoff", SECONDS)
    messages, figures = fly(scene)
    aligned = align(messages, Simulation(scene, 0).truth())
    heights = aligned.truth[:, 0, 2] - aligned.truth[0, 0, 2]
    tracked = np.array([bool(message["tracks"]) for message in messages])
    assert np.mean(tracked[heights > 1]) >= 0.95
    assert (figures["precision"], figures["id_switches"]) == (1, 0)


@pytest.mark.parametrize("seed", [4, 5])
def test_a_drone_that_has_only_hovered_in_open_air_is_tracked(seed):
    _, figures = fly(load_scene("tripod", 8), seed)
    assert figures["recall_near"] >= 0.9
    assert figures["precision"] == 1


@pytest.mark.parametrize("seed", [0, 4, 15, 20])
def test_a_lamp_whose_post_is_seen_is_not_in_open_air(seed):
    props = Props(radius=22, lamps=10, fixtures=6, wires=2, trees=3)
    messages, _ = fly(Scene(seconds=8, observer=Observer(fixed=True, height=1.5), props=props), seed)
    assert not any(message["tracks"] for message in messages)


def test_a_street_with_no_aircraft_gives_few_tracks():
    messages, _ = fly(load_scene("street", WHOLE_S))
    assert len({track["id"] for message in messages for track in message["tracks"]}) * 60 / WHOLE_S <= 1.5


def test_snow_is_named_and_is_no_aircraft():
    messages, figures = fly(load_scene("snow", 6))
    assert all("obscured" in message["warnings"] for message in messages[20:])
    assert figures["precision"] >= 0.96


def test_a_halo_around_each_of_five_drones_leaves_five_tracks():
    scene = load_scene("swarm", 8)
    targets = [target.model_copy(update={"halo_deg": 2.0}) for target in scene.targets]
    _, figures = fly(scene.model_copy(update={"targets": targets}))
    assert min(figures["recall_near"], figures["precision"]) >= 0.95


@pytest.mark.parametrize(
    ("name", "recall"),
    [
        ("facade", 0.93),
        ("corridor", 0.85),
        ("bore", 0.85),
        ("show", 0.93),
        ("racer", 0.85),
        ("blimp", 0.95),
        ("sun", 0.95),
        ("crowd", 0.95),
        ("downward", 0.95),
    ],
)
def test_hard_kinds_with_the_imu_alone(name, recall):
    messages, figures = fly(load_scene(name, 20 if name in ("facade", "show") else 10), posed=False)
    assert figures["recall_near"] >= recall
    assert figures["precision"] >= 0.96
    assert figures["inside_95"] >= 0.8
    assert not {"overload", "obscured"} & {code for message in messages for code in message["warnings"]}


@pytest.mark.parametrize("name", ["hangar", "mast", "garden"])
def test_lamps_masts_and_thin_foliage_are_no_aircraft_and_no_weather(name):
    messages, _ = fly(load_scene(name, 10))
    assert not any(message["tracks"] or "obscured" in message["warnings"] for message in messages)


def test_the_primary_is_the_aircraft_and_a_rope_is_no_track():
    scene = load_scene("slung", 10)
    messages, figures = fly(scene)
    aligned = align(messages, Simulation(scene, 0).truth())
    assert figures["recall_near"] >= 0.95
    assert all(each["primary"] in ids for each, ids in zip(messages[20:], aligned.ids[20:], strict=True))
    assert len({track["id"] for each in messages for track in each["tracks"]}) <= 3  # one may be the load


@pytest.mark.parametrize(("share", "warnings"), [(0.004, []), (0.02, ["obscured"])])
def test_among_strays_drones_are_tracked_or_the_air_is_obscured(share, warnings):
    scene = load_scene("strays", 6)
    scenery = scene.scenery.model_copy(update={"false_returns": share})
    messages, figures = fly(scene.model_copy(update={"scenery": scenery}))
    assert all(message["warnings"] == warnings for message in messages[20:])
    assert warnings or figures["recall_near"] >= 0.9


def test_more_aircraft_than_tracks_is_an_overload():
    scene = load_scene("crowd", 3)
    messages, _ = fly(
        scene.model_copy(update={"targets": [scene.targets[0].model_copy(update={"count": 72})]})
    )
    assert all("overload" in message["warnings"] for message in messages[20:])
