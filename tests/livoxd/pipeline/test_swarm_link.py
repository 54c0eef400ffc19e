"""The swarm's link on a virtual clock: what it believes, what it drops, and what it says."""

import json
import logging
import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livoxd.pipeline.messages import MessageWriter
from livoxd.pipeline.swarm import datagram
from livoxd.pipeline.swarm.link import SwarmLink
from livoxd.pipeline.swarm.roster import Heard, Roster
from tests.support.radios import (
    FRAME_NS,
    KEY,
    LATENCY_NS,
    STILL,
    Air,
    Drone,
    hear_anything,
    report,
    sound_datagram,
    sweep,
)
from tracker import Estimate
from tracker.team.report import MAX_SIGHTINGS, MAX_TEAM
from tracker.team.team import Team

YEAR_NS = 365 * 86_400 * 10**9
POOR = {"loss": 0.3, "delay_s": 0.1, "jitter_s": 0.15}


def acquainted(**radio):
    air = Air(alpha := Drone("alpha"), bravo := Drone("bravo", offset_ns=7 * YEAR_NS), **radio)
    air.run(3)
    assert (alpha.hears, bravo.hears) == ({"bravo"}, {"alpha"})
    return air, alpha, bravo


def test_the_tag_is_the_truncated_hmac_of_rfc_4231():
    tag = datagram.tagged(b"Test With Truncation", b"\x0c" * 20)[-16:]
    assert tag.hex() == "a3b6167473100ee06e0c796c2955552b"


def test_the_layout_is_the_manuals():
    """Other releases read it, so a change here needs a new version."""
    data = datagram.seal(datagram.Datagram("é", 1, 2, 3, [datagram.Echo(4, 5)], b""), KEY)
    assert (
        data[:-16].hex(" ", -1000)
        == "4c56585301" + "01" + "00" * 7 + "02" + "00" * 7 + "030000000201c3a90400000005000000"
    )
    packed = datagram.pack_report(report(time=9.0, sightings=1))
    assert len(packed) == 101 + 32
    assert struct.unpack("<I3f8e", packed[101:]) == (1, 5, -4, 1.25, 0.5, 0, 0, 0.125, 0.25, 0.75, 0, 1)
    again = datagram.unpack_report(packed, run=0)
    for name, value in vars(report(time=9.0, sightings=1)).items():
        assert np.array_equal(getattr(again, name), value), name


def test_the_largest_team_fits_in_small_datagrams_and_one_more_waits_for_room(caplog):
    drones = [
        Drone(f"{number:>032}".replace("0", "x"), sightings=MAX_SIGHTINGS) for number in range(MAX_TEAM + 1)
    ]
    first, *_, late = drones
    air = Air(*drones[:-1])
    air.run(0.6)
    assert {len(drone.hears) for drone in air.drones} == {MAX_TEAM - 1}
    assert 900 < max(len(data) for data in first.sent) < 1200
    air.drones = [first, late]
    air.run(1)
    assert (late.link.name in first.teammates, list(first.link.troubles)) == (False, ["team_full"])
    air.now_ns += 60 * 10**9
    air.run(1)
    assert (first.hears, len(first.teammates)) == ({late.link.name}, MAX_TEAM - 1)


def test_a_poor_radio_and_clocks_years_apart_still_date_each_report():
    air, alpha, bravo = acquainted(**POOR)
    air.run(20)
    assert alpha.dropped.keys() == {"unproven", "late"}
    assert not alpha.link.troubles
    assert 0.6 < alpha.roster.believed / len(bravo.sent) < 0.7
    # Each report carries the time at which it held, on bravo's clock and modulo 10,000 s.
    true_ns = [round(datagram.unpack_report(each.report, 0).time * 1e9) for each in alpha.roster.log]
    errors_s = [
        (each.held_ns + bravo.offset_ns - at + 10**12) % 10**13 * 1e-9 - 1e3
        for each, at in zip(alpha.roster.log, true_ns, strict=True)
    ]
    assert -0.04 < min(errors_s[20:]) < 0.01
    assert alpha.roster.log[-1].arrival_ns - alpha.roster.log[-1].held_ns > 10**8 + LATENCY_NS


@pytest.mark.parametrize(
    "when", ["at once", "after a partition", "after its restart", "after ours", "after both"]
)
def test_nothing_that_was_overheard_is_believed_again(when):
    air, alpha, bravo = acquainted()
    air.drones.remove(bravo)
    air.run(10 if when == "after a partition" else 0.1)
    if when in ("after ours", "after both"):
        air.drones = [alpha := Drone("alpha")]
    if when in ("after its restart", "after both"):
        air.drones.append(Drone("bravo"))
    air.run(0.5)
    played, before = datagram.unseal(bravo.sent[0], KEY).run, len(alpha.roster.log)
    dropped = sum(alpha.dropped.values())
    for data in bravo.sent:
        air.inject(alpha, data)
        air.run(0.1)
    assert played not in [heard.run for heard in alpha.roster.log[before:]]
    assert sum(alpha.dropped.values()) == dropped + len(bravo.sent)
    assert "name" not in alpha.link.troubles
    assert ("bravo" in alpha.hears) == (len(air.drones) == 2)


def test_datagrams_that_were_held_back_are_not_believed_later():
    air, alpha, bravo = acquainted()
    air.cut = {(bravo, alpha)}
    air.run(3)
    believed = alpha.roster.believed
    for data in bravo.sent[-30:-22]:
        air.inject(alpha, data)
    air.run(0.1)
    assert (alpha.roster.believed, alpha.dropped["replayed"]) == (believed, 8)


def test_any_changed_bit_is_dropped_and_counted():
    air, alpha, bravo = acquainted()
    data, believed = bravo.speak(air.now_ns + FRAME_NS), alpha.roster.believed
    for index in range(len(data)):
        alpha.link.receive(data[:index] + bytes([data[index] ^ 1]) + data[index + 1 :], air.now_ns)
    for junk in b"", data[:30], data + bytes(1200):
        alpha.link.receive(junk, air.now_ns)
    assert alpha.roster.believed == believed
    assert alpha.dropped == {
        "malformed": 6,
        "version": 1,
        "forged": len(data) - 5,
        "oversized": 1,
        "unproven": 1,
    }


def test_teammates_join_restart_leave_and_return_with_no_trouble(caplog):
    caplog.set_level(logging.INFO)
    air, alpha, _ = acquainted(**POOR)
    for _ in range(10):
        air.drones[1] = Drone("bravo")
        air.run(2.5)
        assert alpha.roster.log[-1].run == datagram.unseal(air.drones[1].sent[-1], KEY).run
    runs = [heard.run for heard in alpha.roster.log]
    assert sum(one != other for one, other in pairwise(runs)) == 10
    air.cut = {(one, other) for one in air.drones for other in air.drones}
    air.run(30)
    assert alpha.teammates["bravo"].heard_s == pytest.approx(30, abs=1)
    air.cut = set()
    air.run(2)
    assert alpha.hears == {"bravo"}
    assert {record.message for record in caplog.records} == {
        f"swarm: {name} {news}" for name in ("alpha", "bravo") for news in ("is heard", "has fallen silent")
    }


def test_a_teammate_is_still_heard_once_it_no_longer_hears_us():
    air, alpha, bravo = acquainted()
    air.cut = {(alpha, bravo)}
    air.run(20)
    assert (alpha.hears, bravo.hears) == ({"bravo"}, set())


def test_a_link_that_was_always_one_way_is_explained():
    air = Air(alpha := Drone("alpha"), bravo := Drone("bravo"))
    air.cut = {(alpha, bravo)}
    air.run(4)
    assert not alpha.hears
    assert alpha.link.troubles["one_way"].startswith("bravo is heard, but shows no sign of hearing us")


def test_two_drones_with_one_name_are_told_so_and_believed_by_nobody_until_one_leaves(caplog):
    air, alpha, bravo = acquainted(**POOR)
    air.drones.append(twin := Drone("bravo"))
    air.run(2)
    believed = alpha.roster.believed
    air.run(10)
    assert alpha.roster.believed == believed
    assert "two drones have the name bravo" in alpha.link.troubles["name"]
    for drone in bravo, twin:
        assert ("another drone has our name" in drone.link.troubles["name"], drone.hears) == (True, {"alpha"})
    assert caplog.text.count("swarm.name") == 3
    air.drones.remove(twin)
    air.run(8)
    assert (alpha.hears, alpha.link.troubles, bravo.link.troubles) == ({"bravo"}, {}, {})


def test_a_different_key_is_named_once_with_its_address(caplog):
    air = Air(alpha := Drone("alpha"), Drone("bravo", key=KEY + b"!"))
    air.run(10)
    assert (alpha.teammates, alpha.dropped) == ({}, {"forged": 99})
    assert caplog.text.count("datagrams from 10.0.0.9 were made with a different key") == 2


def test_many_overheard_runs_crowd_out_no_teammate():
    old = [SwarmLink("bravo", KEY, Roster()).datagram(0) for _ in range(300)]
    air, alpha, _ = acquainted()
    for _ in range(30):
        for data in old:
            air.inject(alpha, data)
        air.run(0.1)
        assert alpha.teammates["bravo"].heard_s < 0.2
    assert len(alpha.link._runs) <= 3 * MAX_TEAM


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 230),
            st.binary(min_size=1, max_size=8)
            | st.floats(width=32).map(struct.Struct("<f").pack)
            | st.floats().map(struct.Struct("<d").pack),
        ),
        max_size=4,
    ),
    st.integers(0, 40),
)
def test_whatever_a_holder_of_the_key_sends_gives_a_sound_message(changes, cut):
    body = bytearray(sound_datagram()[:-16])
    for index, data in changes:
        body[index : index + len(data)] = data
    roster, estimate = hear_anything(bytes(body[: len(body) - cut * (cut > 30)]))
    assert roster._team  # it has not failed
    json.dumps(MessageWriter().message(estimate, [], 0, 0), allow_nan=False)


def test_an_estimator_that_fails_costs_only_the_names(monkeypatch, caplog):
    monkeypatch.setattr(Team, "step", lambda *_: 1 / 0)
    (roster := Roster()).hear(Heard("bravo", 1, 0, 0, datagram.pack_report(report())))
    estimate = roster.joined(Estimate(primary=3, local=STILL), sweep(1))
    assert (estimate.primary, [each.state for each in estimate.teammates]) == (3, ["unplaced"])
    assert "division by zero" in caplog.text
