"""A real Ethernet link, between two network namespaces that the test makes."""

import json
import subprocess
import sys
import time

import pytest

from protocol.frames import Command, CommandFrame
from tests.support.live import LIVOXD, eventually

HOST, SENSOR, OTHER = "10.77.0.50", "10.77.0.12", "10.77.0.13"
GROUP = "239.1.1.5"


class Link:
    def __init__(self, rig):
        self.names = {side: f"livoxd-{rig.subnet}-{side}" for side in ("host", "sensor")}
        try:
            for name in self.names.values():
                subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
                rig.callback(subprocess.run, ["ip", "netns", "delete", name])
                subprocess.run(["ip", "-n", name, "link", "set", "lo", "up"], check=True)
            self.ip("sensor", "link add eth0 address 02:00:00:00:00:12 up type bridge mcast_snooping 0")
            for address in SENSOR, OTHER:
                self.ip("sensor", f"address add {address}/24 dev eth0")
            self.plug_in()
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        self.host, self.sensor = (("ip", "netns", "exec", name) for name in self.names.values())
        rig.settings |= {"sensor.address": "", "sensor.host_address": "", "metrics.listen": ""}

    def plug_in(self):
        """A new adapter on the host. The sensor's own interface, a bridge, stays as it is."""
        self.ip(
            "host",
            f"link add eth0 address 02:00:00:00:00:50 type veth peer name cable netns {self.names['sensor']}",
        )
        self.ip("sensor", "link set cable master eth0 up")
        self.ip("host", "link set eth0 up")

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
    group = {"sensor_multicast_address": GROUP}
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


@pytest.mark.parametrize("host_address", ["", HOST])
def test_the_group_is_joined_again_when_the_adapter_comes_back(rig, link, host_address):
    link.ip("host", f"address add {HOST}/24 dev eth0")
    rig.settings |= {"sensor.address": SENSOR, "sensor.multicast_address": GROUP}
    rig.serve(prefix=link.host, sensor_host_address=host_address)
    rig.until_tracking()
    link.ip("host", "link delete eth0")
    if host_address:  # otherwise it is back before the service has noticed
        rig.until_warning("host_address_missing")
    link.plug_in()
    link.ip("host", f"address add {HOST}/24 dev eth0")
    back_ns = time.monotonic_ns()
    rig.until(lambda message: message["monotonic_ns"] > back_ns + 3e8 and message["status"] == "ok")


# It opens its sockets with the options of the vendor's SDK, and counts the point packets.
OTHER_PROGRAM = f"""
import socket
def bound(address, port):
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    udp.bind((address, port))
    return udp
held = [bound(address, 56201) for address in ("{HOST}", "255.255.255.255")]
points = bound("{GROUP}", 56301)
points.setsockopt(0, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("{GROUP}") + socket.inet_aton("{HOST}"))
points.settimeout(30)
print(sum(len(points.recv(2000)) == 1380 for _ in range(100)))
"""


def test_a_listener_sends_nothing_and_shares_the_stream_with_other_programs(rig, link):
    link.ip("host", f"address add {HOST}/24 dev eth0")
    host = {"lidar_ip": [SENSOR], "host_ip": HOST, "multicast_ip": GROUP, "cmd_data_port": 56101}
    config = rig.folder / "MID360_config.json"
    config.write_text(json.dumps({"master_sdk": False, "MID360": {"host_net_info": [host]}}))
    del rig.settings["sensor.address"], rig.settings["sensor.host_address"]
    rig.serve("--config", config, prefix=link.host)
    rig.until(lambda message: message["seq"] > 15 and "Mid-360" in rig.log("emulate"))
    assert rig.messages[-1]["warnings"] == ["no_points"]
    assert "start the program that commands it" in rig.log()
    counts = subprocess.check_output([*link.host, "cat", "/proc/net/snmp"], text=True).splitlines()
    names, numbers = (line.split() for line in counts if line.startswith("Udp:"))
    assert numbers[names.index("OutDatagrams")] == "0"

    commander = rig.options(sensor_listen_only=False, publish_endpoint=rig.endpoint + "2")
    rig.start("run", "--config", config, *commander, prefix=link.host)
    rig.until_tracking()
    assert subprocess.check_output([*link.host, sys.executable, "-c", OTHER_PROGRAM]) == b"100\n"
    eventually(lambda: rig.log().count("the network link was down") == 2)  # both hear its status


def test_on_loopback_the_emulator_answers_the_broadcast_of_the_vendors_sdk(rig, sky):
    link = Link(rig)
    rig.emulate(sky / "capture.pcap", address="127.0.0.2", prefix=link.host)
    ask = f"""
import socket
udp = socket.socket(type=socket.SOCK_DGRAM)
udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
udp.bind(("127.0.0.1", 56000))
udp.settimeout(30)
udp.sendto({CommandFrame(Command.DISCOVER, 1).encode()}, ("255.255.255.255", 56000))
print(udp.recvfrom(2000)[1])
"""
    eventually(lambda: "Mid-360" in rig.log("emulate"))
    assert subprocess.check_output([*link.host, sys.executable, "-c", ask]) == b"('127.0.0.2', 56000)\n"


def test_metrics_on_an_address_that_is_not_up_yet_do_not_stop_tracking(rig, link):
    link.ip("host", f"address add {HOST}/24 dev eth0")
    rig.serve(prefix=link.host, sensor_address=SENSOR, metrics_listen="10.88.0.2:9356")
    rig.until_tracking()
    assert "10.88.0.2:9356: this host has no such address now" in rig.log()
    link.ip("host", "address add 10.88.0.2/32 dev lo")
    eventually(lambda: "the metrics endpoint is working now" in rig.log())
    scrape = (
        "import http.client as h; c = h.HTTPConnection('10.88.0.2', 9356); c.request('GET', '/metrics'); "
    )
    scrape += "print(c.getresponse().read())"
    assert b"livoxd_tracks" in subprocess.check_output([*link.host, sys.executable, "-c", scrape])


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
