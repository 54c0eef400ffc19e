"""Each example, flown with the loop closed."""

import subprocess
import sys
import time

import msgpack
import pytest

from benchmarks.rehearsal import POOR_RADIO, dodge, follow
from examples import formation
from livoxd.common.endpoints import bound
from livoxd.pipeline.messages import MessageWriter
from livoxd.rehearsal import Radio, Rehearsal
from tracker import Estimate


def test_left_alone_the_drone_is_hit():
    with Rehearsal("examples/head_on.toml", settings={"frame.rate_hz": 5}) as flight:
        while flight.time_s < 9:
            flight.step()
    assert [collision.other for collision in flight.collisions] == ["target 2"]


@pytest.mark.parametrize("poses", [True, False])
def test_keep_distance_dodges_a_drone_while_another_hovers_nearer(poses):
    flight, _ = dodge(poses=poses)
    assert flight.closest_m("observer") > 2
    assert flight.collisions == []


@pytest.mark.parametrize("fault", ["blocked", "unplug"])
def test_keep_distance_is_never_free_while_blind(fault):
    _, words = dodge(3.5, faults=[f"{fault}@1"])
    assert words[8].startswith("free")
    assert [said for said in words[13:] if said.startswith("free")] == []
    assert words[-1].startswith("hold")


def test_formation_holds_its_slot_over_a_poor_radio_while_the_leader_is_below_the_view():
    whole_m, below_m, below_s = follow(radio=POOR_RADIO)
    assert below_s > 6
    assert max(whole_m, below_m) < 0.5


def test_formation_holds_still_while_the_leader_is_unplaced():
    with Rehearsal("examples/sinking_leader.toml", faults={"bravo": ["dark@9"]}) as flight:
        follower, command, fastest = formation.Follower("alpha"), None, 0
        while flight.time_s < 19:
            state = flight.step({"bravo": command})["bravo"]
            command, words = follower.decide(state)
            fastest = max(fastest, flight.velocity("bravo")[0])
            if flight.time_s == 9:
                flight.radio = Radio(loss=1)
    assert fastest > 1.5
    assert words == "hold: alpha is unplaced"
    assert flight.velocity("bravo") == pytest.approx((0, 0, 0), abs=0.2)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"position": [0, 4, -3]}, "fly +0.00 +0.00 +0.00"),
        ({"position": [1, 4, 0]}, "fly +1.40 +0.00 +0.00"),
        ({"position": [0, -2, 0]}, "fly +0.00 +1.40 +0.00"),  # the slot is beyond it, and it is too near
        ({"position": None, "state": "unplaced"}, "hold: alpha is unplaced"),
        ({"name": "zulu"}, "hold: alpha has not been heard"),
    ],
)
def test_formation_runs_against_a_live_client(tmp_path_factory, fields, expected):
    teammate = {
        "name": "alpha",
        "heard_s": 0,
        "state": "relayed",
        "velocity": [0] * 3,
        "covariance": [0] * 36,
    }
    endpoint = f"ipc://{tmp_path_factory.mktemp('f')}/state"
    command = [sys.executable, "examples/formation.py", "alpha", endpoint]
    with bound(endpoint) as service, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            for _ in range(200):
                message = MessageWriter().message(Estimate(), [], time.time_ns(), time.monotonic_ns())
                message |= {"attitude": [0, 0, 0, 1], "teammates": [teammate | fields]}
                service.send(msgpack.packb(message))
                if "no picture" not in (line := example.stdout.readline()):
                    break
        finally:
            example.kill()
    assert line.startswith(expected)
