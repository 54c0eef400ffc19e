"""Each example, flown with the loop closed."""

import pytest

from examples import keep_distance
from livoxd.rehearsal import Rehearsal


def dodge(seconds=10, **options):
    with Rehearsal("examples/head_on.toml", **options) as flight:
        command, words = None, []
        while flight.time_s < seconds:
            command, said = keep_distance.decide(flight.step({"observer": command})["observer"])
            words.append(said)
    return flight, words


def test_left_alone_the_drone_is_hit():
    with Rehearsal("examples/head_on.toml", settings={"frame.rate_hz": 5}) as flight:
        while flight.time_s < 9:
            flight.step()
    assert [collision.other for collision in flight.collisions] == ["target 2"]


def test_keep_distance_dodges_a_drone_while_another_hovers_nearer():
    flight, _ = dodge()
    assert flight.closest_m("observer") > 2
    assert flight.collisions == []


@pytest.mark.parametrize("fault", ["blocked", "unplug"])
def test_keep_distance_is_never_free_while_blind(fault):
    _, words = dodge(3.5, faults=[f"{fault}@1"])
    assert words[8].startswith("free")
    assert [said for said in words[13:] if said.startswith("free")] == []
    assert words[-1].startswith("hold")
