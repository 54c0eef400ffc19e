"""Point times in every usual form, pauses of the recording host, and what was lost."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from livoxd.common.errors import InputError
from livoxd.standins.sim.simulation import START_NS
from tests.support.owners import (
    CLOUD_PACKETS,
    CLOUD_RAYS,
    Bag,
    assert_gives_back,
    assert_has_imu,
    flown,
    read,
    tracked,
)

# The field, its values, the unit to be found, and how exact they are in milliseconds.
TIMES = {
    "the Livox driver's": ("timestamp", lambda ns: ns.astype("f8"), "nanoseconds", 0.02),
    "Velodyne's": ("time", lambda ns: ((ns - ns[0]) / 1e9).astype("f4"), "seconds", 0.02),
    "Ouster's": ("t", lambda ns: (ns - ns[0]).astype("u4"), "nanoseconds", 0.02),
    "Hesai's": ("timestamp", lambda ns: ns / 1e9, "seconds", 0.02),
    "FAST-LIO's": ("curvature", lambda ns: ((ns - ns[0]) / 1e6).astype("f4"), "milliseconds", 0.02),
    "microseconds": ("offset_time", lambda ns: ((ns - ns[0]) // 1000).astype("i4"), "microseconds", 0.02),
    "whole milliseconds": ("time", lambda ns: ((ns - ns[0]) // 10**6).astype("u4"), "milliseconds", 1.1),
    "Unix milliseconds": ("Time", lambda ns: ns / 1e6, "milliseconds", 0.02),
}
PAUSES = {
    "one short": [(1.06, 25)],
    "several": [(0.15, 60), (0.46, 300), (1.02, 150), (1.3, 25)],
    "one upon another": [(0.5, 200), (0.71, 200), (0.92, 300)],
    "to the end": [(1.8, 300)],
}


@pytest.mark.parametrize("empty_rays", [True, False])
@pytest.mark.parametrize("form", TIMES)
def test_any_usual_unit_and_type_of_point_time(tmp_path, form, empty_rays):
    (name, values, unit, within_ms), flight, bag = TIMES[form], flown(seconds=0.7), Bag()
    for time_ns, xyz in flight.clouds():
        kept = xyz.any(axis=1) | empty_rays
        bag.cloud(time_ns[0], xyz[kept], **{name: values(time_ns)[kept]})
    seen = read(bag.write(tmp_path / "bag"))
    assert_gives_back(seen, flight, within_ms=within_ms)
    assert f"'{name.lower()}' in {unit}," in seen.decided


@pytest.mark.parametrize(
    "values",
    [lambda ns: (ns % 2**32).astype("u4"), lambda ns: (ns - START_NS) / 1e9 + 50, lambda ns: ns + 37e9],
)
def test_point_times_on_a_clock_of_their_own(tmp_path, values):
    flight, bag = flown(seconds=0.7), Bag()
    for time_ns, xyz in flight.clouds():
        bag.cloud(time_ns[0], xyz, timestamp=values(time_ns))
    assert_gives_back(read(bag.write(tmp_path / "bag")), flight)


def test_a_field_that_is_no_time_is_refused_and_can_be_ignored(tmp_path):
    flight, bag = flown(seconds=0.7), Bag()
    for time_ns, xyz in flight.clouds():
        bag.cloud(time_ns[0], xyz, time=np.linspace(0, 1, len(xyz)))
    with pytest.raises(InputError, match=r"'time' spans 0\.98.*bag\.time_unit=off"):
        read(bag.write(tmp_path / "bag"))
    assert_gives_back(read(tmp_path / "bag", "bag.time_unit=off"), flight)


def unpacked_at(time_ns, pauses):
    """The host gets to a packet when its pause is over, and then needs 10 µs for each."""
    for start_s, length_ms in pauses:
        start, end = START_NS + round(start_s * 1e9), START_NS + round(start_s * 1e9) + length_ms * 10**6
        time_ns = np.where((time_ns > start) & (time_ns < end), end, time_ns)
    work_ns = np.arange(len(time_ns)) * 10_000
    return np.maximum.accumulate(time_ns - work_ns) + work_ns


# With no point times, a pause at the very end cannot be told from a loss.
@pytest.mark.parametrize(
    ("pauses", "timed"), [*((each, True) for each in PAUSES), ("several", False), ("one upon another", False)]
)
def test_pauses_of_the_host_are_undone(tmp_path, caplog, pauses, timed):
    caplog.set_level("INFO", "livoxd")
    flight = flown()
    bag = Bag().imu(replace(flight, imu_ns=unpacked_at(flight.imu_ns, PAUSES[pauses])))
    packet_ns = unpacked_at(flight.time_ns[::96], PAUSES[pauses])
    # The driver divides a packet's 475 µs by 96, and closes a cloud by the host's clock.
    time_ns, numbers = (packet_ns[:, None] + np.arange(96) * 4947).ravel(), packet_ns.repeat(96) // 10**8
    for each in (numbers == number for number in np.unique(numbers)):
        bag.custom(time_ns[each], flight.xyz[each]) if timed else bag.cloud(
            time_ns[each][0], flight.xyz[each]
        )
    seen = read(bag.write(tmp_path / "bag"))
    assert_gives_back(seen, flight, within_ms=0.5)
    assert (f"undone: {len(PAUSES[pauses])}," if timed else "undone") in caplog.text
    if pauses != "to the end":
        assert_has_imu(seen, flight, within_ms=3)


@pytest.mark.parametrize("packets", [21, 104, 416])
def test_any_rate_of_publishing(tmp_path, packets):
    flight, bag = flown(), Bag()
    for cloud in flight.clouds(96 * packets):
        bag.custom(*cloud)
    assert_gives_back(read(bag.write(tmp_path / "bag")), flight, share=0.98)


def test_a_cloud_that_was_overtaken_is_put_back(tmp_path):
    flight, bag = flown(seconds=0.7), Bag()
    for number, cloud in enumerate(flight.clouds()):
        bag.custom(*cloud, late_ns=150_000_000 * (number == 3))
    assert_gives_back(read(bag.write(tmp_path / "bag")), flight)


@pytest.mark.parametrize("lost", [range(1, 18, 2), [7], range(5, 11)], ids=["half", "one", "a run"])
@pytest.mark.parametrize("form", ["whole", "returns only", "no times", "neither"])
def test_the_summary_counts_the_clouds_that_the_recorder_lost(tmp_path, form, lost):
    bag = Bag()
    for number, (time_ns, xyz) in enumerate(flown().clouds()[:19]):
        kept = xyz.any(axis=1) | (form in ("whole", "no times"))
        times = {"timestamp": time_ns[kept].astype("f8")} if form in ("whole", "returns only") else {}
        if number not in lost:
            bag.cloud(time_ns[0], xyz[kept], **times)
    messages, counters = tracked(bag.write(tmp_path / "bag"))
    # With neither, a cloud is taken to last 100 ms, and these last 99.84.
    assert counters.lost == pytest.approx(len(lost) * CLOUD_PACKETS, abs=len(lost) * (form == "neither"))
    assert f"{counters.lost:,} lost" in counters.summary()
    assert "packet_loss" in messages[lost[-1] + 1]["warnings"]


def test_slow_clouds_of_returns_only_are_no_loss_but_their_times_are_a_guess(tmp_path, caplog):
    flight = flown()
    bag = Bag().imu(flight)
    for time_ns, xyz in flight.clouds(2 * CLOUD_RAYS):
        bag.cloud(time_ns[0], xyz[xyz.any(axis=1)])
    assert read(bag.write(tmp_path / "bag")).lost == 0
    assert "neither point times nor its empty rays" in caplog.text


def test_packets_that_the_driver_never_got_are_counted(tmp_path):
    flight, bag = flown(seconds=0.7), Bag()
    came = np.random.default_rng(0).random((len(flight.clouds()), CLOUD_PACKETS)) > 0.2
    came[0, 0] = came[-1, -1] = True
    for (time_ns, xyz), kept in zip(flight.clouds(), came.repeat(96, axis=1), strict=True):
        bag.custom(time_ns[kept], xyz[kept])
    assert read(bag.write(tmp_path / "bag")).lost == (~came).sum()


@pytest.mark.parametrize("step_s", [-40, 86_400])
def test_a_host_clock_that_is_set_is_no_loss(tmp_path, step_s):
    flight, bag = flown(seconds=0.7), Bag()
    for number, (time_ns, xyz) in enumerate(flight.clouds()):
        step_ns = step_s * 10**9 * (number > 3)
        bag.custom(time_ns + step_ns, xyz, late_ns=-step_ns)
    path = bag.write(tmp_path / "bag")
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database, database:  # the recorder's steps too
        database.execute("UPDATE messages SET timestamp = timestamp + ? WHERE id > 4", [step_s * 10**9])
    _, counters = tracked(path)
    assert counters.packets["points"] == len(flight.xyz) // 96
    assert counters.lost == 0


TO_2020_S = 1_590_000_000 - START_NS // 10**9
CLOCKS = {  # from which second of the flight on, the stamps lead by how many
    "TAI": [(0.83, 37)],
    "a trigger board": [(0.83, TO_2020_S)],
    "a second back": [(0.83, -1)],
    "half a second on": [(0.83, 0.5)],
    "at once": [(0.05, 37)],
    "at the end": [(1.85, 37)],
    "locked and lost": [(0.55, 37), (1.25, 0)],
    "from boot to the host's": [(-1, 50 - START_NS // 10**9), (0.83, 0)],
}


@pytest.mark.parametrize(("clock", "form"), [*((each, "custom") for each in CLOCKS), ("TAI", "timestamp")])
def test_a_step_of_the_sensors_clock_is_undone_and_named(tmp_path, caplog, clock, form):
    """It comes in the middle of a cloud. The autopilot stays on the host's clock."""

    def stamp_of(time_ns):
        since_s, leads_s = zip((-2, 0), *CLOCKS[clock], strict=True)
        leads_ns = np.array([round(lead_s * 10**9) for lead_s in leads_s])
        return time_ns + leads_ns[np.searchsorted(since_s, (time_ns - START_NS) / 1e9) - 1]

    flight, rng = flown(), np.random.default_rng(0)
    bag = Bag().imu(flight, stamp_of=stamp_of)
    bag.odometry(pose_ns := flight.imu_ns[::6], *flight.body_at(pose_ns), ("odom", "base_link"))
    for time_ns, xyz in flight.clouds():
        stamps_ns, jitter_ns = stamp_of(time_ns), rng.integers(8_000_000)
        if form == "custom":
            bag.custom(stamps_ns, xyz, late_ns=time_ns[-1] - stamps_ns[-1] + jitter_ns)
        else:
            bag.cloud(stamps_ns[0], xyz, late_ns=time_ns[0] - stamps_ns[0], timestamp=stamps_ns.astype("f8"))
    seen = read(bag.write(tmp_path / "bag"))
    assert_gives_back(seen, flight)
    assert_has_imu(seen, flight, within_ms=2)
    assert seen.poses[-1, 0] > 1.8
    step_s = CLOCKS[clock][-1][1] - (0, *(lead for _, lead in CLOCKS[clock]))[-2]
    assert f"the clock that stamps /livox/lidar steps by {step_s:+.3f} s" in caplog.text


def test_a_step_that_interrupts_the_points_loses_only_what_was_lost(tmp_path):
    bag = Bag()
    for number, (time_ns, xyz) in enumerate(flown().clouds()):
        step_ns = -40 * 10**9 * (number > 9)
        if not 6 < number <= 9:
            bag.custom(time_ns + step_ns, xyz, late_ns=-step_ns)
    assert read(bag.write(tmp_path / "bag")).lost == 3 * CLOUD_PACKETS


RECORD_DELAYS_S = {  # of cloud n, where clouds 10 to 14 are lost
    "a stall": lambda n: max(0, 1.5 - 0.09 * (n - 15)) * (n > 14),
    "a backlog that is dropped": lambda n: 0.5 * (2 < n < 10),
    "a converter": lambda n: -0.099 * n,
}


@pytest.mark.parametrize("cause", RECORD_DELAYS_S)
def test_a_loss_is_no_step_whatever_the_recorders_delay(tmp_path, caplog, cause):
    bag = Bag()
    for number, cloud in enumerate(flown().clouds()):
        if not 10 <= number <= 14:
            bag.custom(*cloud, late_ns=round(RECORD_DELAYS_S[cause](number) * 1e9))
    assert read(bag.write(tmp_path / "bag")).lost == 5 * CLOUD_PACKETS
    assert "clock" not in caplog.text
