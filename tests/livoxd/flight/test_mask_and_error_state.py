"""What a sensor says of itself reaches the messages, the log and the doctor."""

import json
import logging
import struct

import numpy as np
import pytest

from livoxd.common.datagrams import Datagrams
from livoxd.pipeline.replay import Replay
from livoxd.settings.loading import load_settings
from livoxd.standins.emulator.device import Device
from livoxd.standins.emulator.masking import hide_rays
from protocol import commands, points
from protocol.frames import Command, CommandFrame
from protocol.mask import ViewMask
from protocol.packets import DataType
from tests.support import wire
from tests.support.flights import SKY, TRIPOD, Flight
from tests.support.live import eventually, livoxd

RIGHT_HALF = struct.pack("<iiiiI", 180, 359, -9, 59, 0)


def warnings_after(*pushes):
    """The status and warnings of a replay, a few frames after each push."""

    def batches():
        for number, entries in enumerate(pushes):
            times = [10**9 + (625 * number + step) * 480_000 for step in range(625)]
            yield Datagrams.of_payloads(
                [wire.status_push(entries), *map(wire.point_packet, times)], [times[0], *times]
            )

    messages = list(Replay(load_settings(environment={})).messages(batches()))
    return [(message["status"], message["warnings"]) for message in messages[1::3]]


def test_a_mask_warns_from_when_it_is_enabled_until_it_is_disabled(caplog):
    caplog.set_level(logging.INFO)
    stored, on, other, off = {0x0016: RIGHT_HALF, 0x0017: b"\0"}, {0x0017: b"\2"}, {}, {0x0017: b"\0"}
    masked = ("degraded", ["fov_masked"])
    assert warnings_after(stored, on, other, on, off) == [("ok", []), masked, masked, masked, ("ok", [])]
    assert caplog.text.count("the sensor's left (yaw 0° to 180°)") == 1
    assert caplog.text.count("no mask hides") == 1


def test_the_error_state_is_not_ok_even_with_no_health_code(caplog):
    assert warnings_after({0x8006: b"\4"}, {0x8006: b"\1"}) == [("degraded", ["sensor_health"]), ("ok", [])]
    assert "error state" in caplog.text


def test_the_emulator_keeps_a_written_mask_through_a_power_loss():
    device = Device("127.0.0.2", "S", 0, 0)

    def write(entries):
        request = CommandFrame(Command.SET, 1, commands.encode_key_list(entries))
        return CommandFrame.decode(device.answer(request, 0)).payload[0]

    assert write({0x0015: struct.pack("<iiiiI", 0, 400, 0, 10, 0)}) == write({0x0017: b"\4"}) == 0x03
    assert write({0x0015: RIGHT_HALF, 0x0017: b"\1"}) == 0
    device.power_up(0)
    pushed = commands.decode_key_list(CommandFrame.decode(device.push(1)).payload)
    assert (pushed[0x0015], pushed[0x0017]) == (RIGHT_HALF, b"\1")


@pytest.mark.parametrize(("data_type", "size"), [(1, 14), (2, 8), (3, 10)])
def test_a_hidden_ray_is_zeros_with_a_reflectivity_of_60(data_type, size):
    xyz = np.tile([[5.0, 3, 1], [5, -3, 1]], (1, 48, 1))
    rows = points.encode(xyz, np.array([0]), data_type=DataType(data_type), reflectivity=9)
    right = rows[0, 36 + size : 36 + 2 * size].tobytes()
    hide_rays(rows, ViewMask.of({0x0015: (180, 359, -9, 59, 0), 0x0017: 1}))
    assert rows[0, 36 : 36 + 96 * size].tobytes() == (bytes(size - 2) + b"\x3c\0" + right) * 48


@pytest.mark.parametrize(
    ("fault", "side"), [("fov-mask", (0, 6, 3)), ("fov-mask-rear", (-6, 0, 3)), ("fov-mask-above", (4, 0, 5))]
)
def test_a_simulated_mask_hides_the_drone_behind_it_and_no_other(fault, side):
    targets = [{"waypoints": [place], "first_hover_s": 9} for place in (side, (0, -6, 2.5))]
    scene = {"seconds": 5, "observer": TRIPOD, "scenery": SKY, "targets": targets}
    flight = Flight(scene, faults=[f"{fault}@0+3"])
    assert flight.at(2.5)["warnings"] == ["fov_masked"]
    assert [round(track["position"][1]) for track in flight.at(2.5)["tracks"]] == [-6]
    assert (flight.at(4.8)["status"], len(flight.at(4.8)["tracks"])) == ("ok", 2)


def test_the_service_follows_a_mask_and_its_recording_replays_the_warning(rig, sky):
    rig.serve(record_folder=rig.folder / "flights")
    rig.emulate(sky / "capture.pcap", "--loop", "--fault=fov-mask=20@2+3", "--fault=fov-mask-above=5@2+3")
    rig.until_tracking()
    assert rig.until_warning("fov_masked")["status"] == "degraded"
    rig.until(lambda message: "fov_masked" in message["warnings"] and not message["tracks"])
    unmasked = rig.until_tracking()
    assert "all round at pitch 5° to 52°" in rig.log()
    rig.until(lambda message: message["seq"] > unmasked["seq"] + 5)  # a replay may show it a frame later
    rig.service.terminate()
    rig.service.wait()
    replay = livoxd("track", rig.folder / "flights/flight-000001.pcap")
    masked = ["fov_masked" in json.loads(line)["warnings"] for line in replay.stdout.splitlines()]
    assert (masked[0], any(masked), masked[-1]) == (False, True, False)
    assert "all round at pitch 5° to 52°" in replay.stderr


def test_the_doctor_fails_on_both_alone_and_beside_a_service_that_leaves_the_mask(rig, sky):
    rig.emulate(sky / "capture.pcap", "--loop", "--fault=fov-mask-rear", "--fault=error-state")
    eventually(lambda: "Mid-360" in rig.log("emulate"))
    results = [livoxd("doctor", *rig.options())]
    rig.serve()
    rig.until(
        lambda message: {"fov_masked", "sensor_health"} <= set(message["warnings"]) and message["tracks"]
    )
    results.append(livoxd("doctor", *rig.options()))
    assert "running service" in results[1].stdout
    for result in results:
        words = " ".join(result.stdout.split())
        assert result.returncode == 1
        assert "FAIL work state error > check its supply and cooling, then power-cycle it" in words
        assert "FAIL field of view a stored mask hides 25.0% of the view: the sensor's rear" in words
        assert "> turn the FOV setting off" in words


def test_a_sensor_that_stopped_in_its_error_state_is_not_blamed_on_the_firewall(rig, sky):
    rig.serve()
    rig.emulate(sky / "capture.pcap", "--loop", "--fault=error-state", "--fault=points-stop")
    assert rig.until_warning("sensor_health")["status"] == "no_data"
    eventually(lambda: "no points, since it is in its error state" in rig.log())
    assert "firewall" not in rig.log()
