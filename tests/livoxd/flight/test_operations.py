"""What only watches never stops the tracker, and an operator can see what is wrong."""

import errno
import io
import logging
import socket
from contextlib import ExitStack
from pathlib import Path

import pytest

from livoxd.common.datagrams import Datagrams
from livoxd.common.endpoints import bound, connected
from livoxd.common.logs import BURST, HOLD_S, Log
from livoxd.flight.service import recorder
from livoxd.flight.service.feeds import Feed
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from livoxd.tools.airfield.checks import NAMES, examine
from livoxd.tools.airfield.sources import own_link
from tests.support import virtual_host, wire
from tests.support.live import eventually, livoxd


def test_it_tracks_while_every_watcher_fails_and_each_comes_back(rig, sky):
    (folder := rig.folder / "flights").write_text("a file, where the folder should be")
    with socket.create_server((rig.host, 9356)), bound(clouds := f"ipc://{rig.folder}/clouds"):
        rig.serve(record_folder=folder, publish_cloud_endpoint=clouds)
        rig.emulate(sky / "capture.pcap", "--loop")
        rig.until_tracking()
        for part in "the metrics endpoint", "the viewers' feed", "the recording":
            assert rig.log().count(f"{part} is not working") == 1
    eventually(lambda: "the metrics endpoint is working now" in rig.log())
    assert rig.metric("livoxd_packets_unrecorded_total") > 0
    doctor = livoxd("doctor", *rig.options())
    assert (doctor.returncode, "FAIL recording" in doctor.stdout) == (1, True)
    with connected(clouds) as viewer:
        assert viewer.poll(30_000)
    folder.unlink()
    eventually(lambda: "the recording is working now" in rig.log())
    eventually(lambda: (folder / "flight-000001.pcap").stat().st_size > 10**5)
    assert len({message["run_id"] for message in rig.messages}) == 1


def test_a_feed_that_cannot_make_its_message_says_so_and_raises_nothing(rig, caplog):
    with ExitStack() as stack:
        (feed := Feed("a feed", rig.endpoint + "2", stack)).tend()
        viewer = stack.enter_context(connected(rig.endpoint + "2"))
        eventually(lambda: feed.offer(lambda: [1 / 0]) or "division by zero" in caplog.text)
        feed.offer(lambda: [b"sound"])
        assert viewer.recv() == b"sound"


def test_tries_on_a_full_disk_leave_no_empty_files(tmp_path, monkeypatch):
    def full(path, text):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    rotation = recorder.Rotation(load_settings(overrides=[f"record.folder={tmp_path}"]))
    batch = recorder.Packets(Datagrams.of_payloads([wire.point_packet(0)], [1]), "127.0.0.2", "127.0.0.1")
    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(OSError, match="No space"):
        rotation.write(batch)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("max_mb", "fails"), [(10, False), (10**12, True)])
def test_the_doctor_foresees_a_disk_that_is_too_small(rig, max_mb, fails):
    options = rig.options(record_folder=rig.folder / "not/yet", record_max_mb=max_mb)
    with own_link(load_settings(overrides=[option.removeprefix("--set=") for option in options])) as look:
        answering = look(0).model_copy(update={"obstacle": None})
    remedy = dict(zip(NAMES, examine(answering, answering), strict=False))["recording"].remedy
    assert ("lower record.max_mb" in (remedy or "")) == fails


def test_time_in_each_status_is_counted_though_no_scrape_sees_it(rig):
    simulation = Simulation(Scene.model_validate({"seconds": 5, "scenery": {"ground": False}}))
    services = []
    stall = lambda seconds: 1.5 if 1.95 < seconds < 2.05 else 0.003  # noqa: E731
    virtual_host.serve(rig, simulation, cost_s=stall, on_start=services.append)
    lines = dict(line.rpartition(" ")[::2] for line in services[0].metrics.render().decode().splitlines())
    ok, degraded, no_data = (
        float(lines[f'livoxd_status_seconds_total{{status="{status}"}}'])
        for status in ("ok", "degraded", "no_data")
    )
    assert ok + degraded + no_data == pytest.approx(5.2, abs=0.1)
    assert no_data == pytest.approx(0.35 + 1.4, abs=0.15)  # the start, and the stall
    assert float(lines['livoxd_warning_seconds_total{code="overload"}']) >= degraded > 0.5
    for code in "pose_mismatch", "imu_mismatch", "fov_masked", "obscured":
        assert lines[f'livoxd_warning_seconds_total{{code="{code}"}}'] == "0.0"


class Journal:
    def __init__(self, hold_s):
        self._text = io.StringIO()
        self.log = Log(logging.StreamHandler(self._text), hold_s)

    def say(self, text, place):
        self.log.handle(logging.makeLogRecord({"msg": text, "lineno": place, "created": 0}))

    @property
    def lines(self):
        return self._text.getvalue().splitlines()


@pytest.mark.parametrize("recovery_place", [1, 2])
def test_the_log_ends_on_the_present_state_by_itself(recovery_place):
    assert HOLD_S < 10
    journal = Journal(hold_s=0.05)
    for turn in range(50):
        journal.say(f"fault {turn}", 1)
        journal.say(f"over {turn}", recovery_place)
    eventually(lambda: journal.lines[-1].startswith("over 49"))


def test_a_fault_that_was_held_back_never_follows_its_end_and_the_rate_stays_bounded():
    journal = Journal(hold_s=999)
    for turn in range(100):
        journal.say(f"fault {turn}", 1)
    assert len(journal.lines) == BURST
    journal.say("over", 2)
    journal.log.flush()
    assert journal.lines[BURST:] == ["fault 99 [89 lines like this were left out]", "over"]
