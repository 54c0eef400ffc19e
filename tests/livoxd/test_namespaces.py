"""A real Ethernet link, between two network namespaces that the test makes."""

import subprocess

import pytest

from tests.live import LIVOXD, eventually

HOST, SENSOR, OTHER = "10.77.0.50", "10.77.0.12", "10.77.0.13"


class Link:
    def __init__(self, rig):
        self.names = {side: f"livoxd-{rig.subnet}-{side}" for side in ("host", "sensor")}
        try:
            for name in self.names.values():
                subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
                rig.callback(subprocess.run, ["ip", "netns", "delete", name])
            self.ip("host", f"link add eth0 type veth peer name eth0 netns {self.names['sensor']}")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        for side in self.names:
            self.ip(side, "link set lo up")
            self.ip(side, "link set eth0 up")
        for address in SENSOR, OTHER:
            self.ip("sensor", f"address add {address}/24 dev eth0")
        self.host, self.sensor = (("ip", "netns", "exec", name) for name in self.names.values())
        rig.settings |= {"sensor.address": "", "sensor.host_address": "", "metrics.listen": ""}

    def ip(self, side, command):
        subprocess.run(["ip", "-n", self.names[side], *command.split()], check=True, capture_output=True)

    def livoxd(self, *arguments):
        return subprocess.run([*self.host, *LIVOXD, *arguments], capture_output=True, text=True, timeout=60)


@pytest.fixture
def link(rig, sky):
    link = Link(rig)
    rig.emulate(sky / "capture.pcap", "--loop", "--serial=OURS", address=SENSOR, prefix=link.sensor)
    return link


def test_waits_for_the_network_discovers_and_survives_a_pulled_link(rig, link):
    assert rig.serve(prefix=link.host, sensor_interface="eth0")["warnings"] == ["no_network"]
    link.ip("host", f"address add {HOST}/24 dev eth0")
    rig.until_tracking()
    link.ip("sensor", "link set eth0 down")
    assert not rig.until(lambda message: message["status"] == "no_data")["tracks"]
    link.ip("host", "address flush dev eth0")
    rig.until_warning("no_network")
    link.ip("sensor", "link set eth0 up")
    link.ip("host", "address add 10.77.0.51/24 dev eth0")
    assert rig.until_tracking()


def test_other_interfaces_and_routes_may_change(rig, link):
    link.ip("host", f"address add {HOST}/24 dev eth0")
    rig.serve(prefix=link.host, sensor_address=SENSOR)
    first = rig.until_tracking()
    for command in (
        "link add wlan0 type veth peer name ap0",
        "link set wlan0 up",
        "address add 10.88.0.2/24 dev wlan0",
        "route add default via 10.88.0.1",
    ):
        link.ip("host", command)
    rig.until(lambda message: message["seq"] > first["seq"] + 15 and message["status"] == "ok")
    link.ip("host", "link delete wlan0")
    rig.until(lambda message: message["seq"] > first["seq"] + 30 and message["status"] == "ok")
    assert not {"no_network", "starting", "no_reply"} & {
        code for message in rig.messages[first["seq"] :] for code in message["warnings"]
    }


def test_two_sensors_on_one_multicast_group(rig, link):
    link.ip("host", f"address add {HOST}/24 dev eth0")
    link.ip("host", "address add 10.77.0.60/24 dev eth0")
    other = rig.emulate("room", "--loop", "--serial=THEIRS", address=OTHER, prefix=link.sensor)
    rig.serve(prefix=link.host, sensor_interface="eth0", sensor_serial="NEITHER")
    rig.until(lambda message: "OURS" in rig.log() and "THEIRS" in rig.log())
    rig.service.terminate()
    rig.service.wait()
    rig.serve(prefix=link.host, sensor_interface="eth0")
    rig.until_warning("several_sensors")
    rig.service.terminate()
    rig.service.wait()
    group = {"sensor_multicast_address": "239.1.1.5"}
    theirs = rig.options(
        sensor_address=OTHER, sensor_host_address="10.77.0.60", publish_endpoint=rig.endpoint + "2", **group
    )
    rig.start("run", *theirs, prefix=link.host)
    assert link.livoxd("echo", "--count=25", *theirs).stdout
    rig.serve(prefix=link.host, sensor_interface="eth0", sensor_serial="OURS", **group)
    first = rig.until_tracking()
    message = rig.until(lambda message: message["seq"] > first["seq"] + 20 and message["tracks"])
    assert all(track["position"][0] == pytest.approx(6, abs=1) for track in message["tracks"])
    assert other.poll() is None
    assert "redirected" not in rig.log()
    rig.service.terminate()
    rig.service.wait()
    assert "foreign" in rig.log()


def test_discover_shows_a_sensor_on_another_subnet_and_changes_nothing(rig, link):
    link.ip("host", "address add 10.99.0.5/24 dev eth0")
    text = eventually(lambda: link.livoxd("discover", "--interface=eth0").stdout)
    assert f"OURS  Mid-360  {SENSOR}" in text
    assert f"ip address add {HOST}/24 dev eth0" in text
    assert f"--set sensor.address={SENSOR}" in text
    link.ip("host", f"address add {HOST}/24 dev eth0")
    doctor = link.livoxd("doctor", *rig.options(sensor_address="10.77.0.99", sensor_interface="eth0"))
    assert (doctor.returncode, f"OURS at {SENSOR}" in doctor.stdout) == (1, True)
    rig.processes[0].terminate()
    eventually(lambda: "sent 0 point" in rig.log("emulate"))
