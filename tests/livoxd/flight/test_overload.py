"""Too much work, or too slow a host: work is shed, the state says so, and nothing falls behind."""

import numpy as np
import pytest

from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from livoxd.tools.evaluation.scoring import align, score
from tests.support.flights import SKY, TRIPOD, Flight
from tests.support.virtual_host import serve

NEARBY = {"range": (8, 14), "elevation_deg": (15, 30)}


def simulated(seconds):
    return Simulation(Scene.model_validate({"seconds": seconds, "targets": [NEARBY]}))


def between(messages, start_s, end_s):
    return [message for message in messages if start_s < message["at_s"] < end_s]


@pytest.mark.parametrize("lead_ms", [*np.arange(198.5, 201, 0.25), 250])
def test_a_heartbeat_as_the_first_frame_ends_neither_drops_it_nor_cries_overload(rig, lead_ms):
    messages = serve(rig, simulated(0.55), lead_s=lead_ms / 1000)
    frames = [message["at_s"] for message in messages if message["status"] == "ok"]
    assert frames == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5], abs=0.001)


def test_a_host_that_only_just_keeps_up_sheds_nothing(rig):
    messages = between(serve(rig, simulated(3.05), cost_s=lambda seconds: 0.09), 0.09, 3)
    assert len(messages) >= 29
    assert {message["status"] for message in messages} == {"ok"}


@pytest.mark.parametrize("cost_s", [0.12, 0.16])
def test_too_slow_a_host_sheds_frames_says_so_and_stays_on_target(rig, cost_s):
    simulation = simulated(12)
    messages = serve(rig, simulation, cost_s=lambda seconds: cost_s if 3 < seconds < 9 else 0.003)
    slow = between(messages, 4.5, 9)
    assert all("overload" in message["warnings"] for message in slow)
    assert max(message["age_s"] for message in messages) <= 0.25
    assert np.diff([message["at_s"] for message in messages]).min() > 0
    degraded = [message for message in slow if message["status"] == "degraded"]
    assert len(degraded) >= 4.5 * 3
    figures = score(align([messages[0], *degraded], simulation.truth()))
    assert figures["recall_near"] == figures["precision"] == 1
    assert {message["status"] for message in between(messages, 10.5, 12)} == {"ok"}
    assert figures["rmse_near_m"] < 0.3


def test_a_host_too_slow_for_any_fresh_state_says_no_data_and_why(rig):
    messages = between(serve(rig, simulated(5), cost_s=lambda seconds: 0.3), 1, 5)
    assert len(messages) >= 6
    assert {(message["status"], *message["warnings"]) for message in messages} == {("no_data", "overload")}


def test_a_host_that_is_always_behind_can_still_be_stopped(rig):
    messages = serve(rig, simulated(5), cost_s=lambda seconds: 0.12, stop_s=2)
    assert 1.5 < messages[-1]["at_s"] < 2.5


def test_air_too_full_to_look_at_says_overload_and_obscured():
    flight = Flight({"seconds": 3, "scenery": {"false_returns": 0.5}})
    assert (flight.at(2)["status"], flight.at(2)["warnings"]) == ("degraded", ["overload", "obscured"])


def test_past_the_limit_on_tracks_it_keeps_those_it_has_and_says_overload():
    scene = {"seconds": 5, "observer": TRIPOD, "scenery": SKY, "targets": [NEARBY | {"count": 6}]}
    assert not Flight(scene).warnings
    last = Flight(scene, settings=["tracks.max_tracks=3"]).messages[-1]
    assert (len(last["tracks"]), last["warnings"]) == (3, ["overload"])
