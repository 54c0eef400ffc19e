"""The swarm in the service: its settings and socket, its recordings, and three drones on a poor network."""

import ctypes
import heapq
import json
import random
import select
import shutil
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest
from click import ClickException

from livoxd.cli import livoxd as group
from livoxd.common.errors import InputError
from livoxd.common.network import LOOPBACK, udp_socket
from livoxd.files.heard import read_teammates
from livoxd.flight.service import radio as radio_module
from livoxd.flight.service.radio import Radio
from livoxd.pipeline.swarm.roster import DROP_REASONS
from livoxd.settings.loading import load_settings
from livoxd.settings.reference import as_toml
from livoxd.settings.swarm import read_key
from livoxd.standins.emulator.player import Emulator
from livoxd.standins.emulator.tape import tape
from livoxd.standins.sim.scene import load_scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from livoxd.tools.demo import TEAM_TICK_S
from livoxd.tools.evaluation.team import TeamScore
from tests.livoxd.flight.test_recorded_run import capture, track  # noqa: F401
from tests.support.live import Rig, eventually, livoxd
from tests.support.radios import Drone
from tests.support.virtual_host import serve

KEY = "00112233445566778899aabbccddeeff" * 2
IDS = {"alpha": 1, "bravo": 2, "charlie": 3}
PLACED = {"alpha": "relayed", "charlie": "seen"}  # by bravo
TEAM = """
scenery = { trees = 12, radius = 30 }
drones = [
    { name = "alpha", start = [0, 0, 4], heading_deg = 20, cruise = true, speed = 2, weave = 1.5 },
    { name = "bravo", start = [-5, 3, 6], heading_deg = 130, cruise = true, speed = 2, weave = 1.5 },
    { name = "charlie", start = [3, 8, 6], heading_deg = -100, cruise = true, speed = 2, weave = 1.5 },
]
""".replace("cruise = true", "cruise = true, course_deg = 0")


@pytest.fixture
def key_file(tmp_path):
    (path := tmp_path / "team.key").touch(0o600)
    path.write_text(KEY + "\n")
    return path


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """A folder for each of three drones, of which alpha flies below the others' view."""
    folder = tmp_path_factory.mktemp("team")
    (folder / "team.toml").write_text("seconds = 9" + TEAM)
    group.main(["sim", str(folder / "team.toml"), "--out", str(folder)], standalone_mode=False)
    for name in "alpha", "charlie":
        track(folder / name / "capture.pcap")
    return folder


def settings(**swarm):
    return load_settings(overrides=[f"swarm.{key}={value}" for key, value in swarm.items()], environment={})


def free_address():
    with udp_socket(LOOPBACK, 0) as udp:
        return f"{LOOPBACK}:{udp.getsockname()[1]}"


def states(message):
    return {teammate["name"]: teammate["state"] for teammate in message["teammates"]}


@pytest.mark.parametrize(
    ("swarm", "words"),
    [
        ({"name": "alpha"}, "swarm.key_file is needed"),
        ({"name": "7"}, "should not be a number"),
        ({"name": "a\x1b[2J"}, "printable"),
        ({"name": "é" * 17}, "32 bytes"),
        ({"listen": "7400"}, "and a port"),
        ({"peers": "127.0.0.1:7400,127.0.0.300:7400"}, "300"),
        ({"peers": "239.1.1.1:7400"}, "multicast"),
        ({"key_file": KEY}, "holds a key"),
    ],
)
def test_wrong_settings_are_refused_and_never_quote_a_key(swarm, words):
    with pytest.raises(InputError, match=words) as refusal:
        settings(**swarm)
    assert KEY[:8] not in str(refusal.value)


def test_the_settings_print_without_the_key_and_load_again(key_file, tmp_path):
    given = settings(name="é 1", key_file=key_file, peers='["127.0.0.1:1", "localhost:2"]')
    (saved := tmp_path / "saved.toml").write_text(as_toml(given))
    assert load_settings(saved, environment={}) == given
    assert (given.swarm.peers, KEY in saved.read_text()) == (("127.0.0.1:1", "localhost:2"), False)


def test_a_key_is_the_same_however_it_was_saved_and_a_weak_one_is_refused(key_file):
    for saved in f"\ufeff{KEY.upper()}\r\n".encode(), f" {KEY[:32]}\n{KEY[32:]}".encode("utf-16"):
        key_file.write_bytes(saved)
        assert read_key(key_file) == KEY.encode()
    key_file.write_bytes(bytes(range(32)))
    assert read_key(key_file) == bytes(range(32))
    key_file.write_text("hunter2\n")
    for path, words in (key_file, "too short"), (key_file.parent, "no file"), (key_file / "x", "cannot read"):
        with pytest.raises(InputError, match=words) as refusal:
            read_key(path)
        assert "hunter2" not in str(refusal.value)


def test_a_taken_port_a_slow_name_server_and_a_flood_hold_nothing_up(key_file, monkeypatch):
    def talk(until):
        def turn():
            for radio in alpha, bravo:
                radio.receive()
                radio.send()
            return until()

        eventually(turn)

    answered = threading.Event()
    monkeypatch.setattr(socket, "gethostbyname", lambda host: answered.wait() and LOOPBACK)
    monkeypatch.setattr(radio_module, "RETRY_S", 0)
    ours, theirs = free_address(), free_address()
    port, shared = int(ours.rpartition(":")[2]), {"key_file": key_file}
    with ExitStack() as stack, udp_socket(LOOPBACK, port) as other_program:
        stack.callback(answered.set)
        alpha = Radio(settings(name="alpha", listen=ours, peers=f"{ours},{theirs}", **shared), stack)
        bravo = Radio(settings(name="bravo", listen=theirs, peers=f"alpha.test:{port}", **shared), stack)
        talk(lambda: "another program has that port" in alpha.link.troubles.get("socket", ""))
        other_program.close()
        talk(lambda: alpha.sent > 4)
        assert not bravo.sent
        answered.set()
        talk(lambda: alpha.link.roster.believed and bravo.link.roster.believed)
        monkeypatch.setattr(radio_module, "ROWS", 20)
        alpha.receive()
        with closing(socket.socket(type=socket.SOCK_DGRAM)) as flood:
            for _ in range(50):
                flood.sendto(bytes(3000), (LOOPBACK, port))
        alpha.receive()
        assert (alpha.link.roster.dropped["oversized"], "flood" in alpha.link.troubles) == (20, True)


def test_every_reason_for_a_drop_is_in_the_manual():
    assert [each for each in DROP_REASONS if f"`{each}`" not in Path("docs/monitoring.md").read_text()] == []


def test_track_files_stand_in_for_the_radio_and_leave_our_own_tracks_alone(flight, tmp_path):
    ours = Path(shutil.copy(flight / "bravo/capture.pcap", tmp_path))
    alone = track(ours)
    together = track(
        ours, *(f"--teammate={name}={flight}/{name}/capture.jsonl" for name in ("alpha", "charlie"))
    )
    assert (alone[-1]["teammates"], alone[-1]["relayed"]) == ([], [])
    assert PLACED in map(states, together)
    for before, after in zip(alone, together, strict=True):
        assert before["tracks"] == [each | {"name": None} for each in after["tracks"]]
    group.main(["report", str(ours.with_suffix(".jsonl")), f"--out={tmp_path}/a.html"], standalone_mode=False)
    assert all(word in (tmp_path / "a.html").read_text() for word in ("alpha", "charlie", "relayed"))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("bravo", "needs one file"),
        ("=x", "1 to 32 bytes"),
        ("bravo=absent", "cannot read absent"),
        ("bravo=tests/released/0.1.0/tracks.jsonl", "has no odometry"),
    ],
)
def test_a_teammates_file_that_is_of_no_use_is_refused(given, words):
    with pytest.raises((InputError, ClickException), match=words):
        group.main(
            ["track", "tests/released/0.1.0/capture.pcap.gz", f"--teammate={given}"], standalone_mode=False
        )


def test_a_replay_gives_the_same_names_as_the_flight(rig, capture, flight, key_file):  # noqa: F811
    def talk_to(service):
        radio, rng = service._radio, random.Random(1)
        stored = read_teammates({name: flight / name / "capture.jsonl" for name in ("alpha", "charlie")})
        waiting = [heard for _, heard in stored]
        drones = {name: Drone(name, KEY.encode()) for name in ("alpha", "charlie")}

        def receive(hurried=False):
            while waiting and waiting[0].held_ns + 60_000_000 < time.monotonic_ns():
                heard = waiting.pop(0)
                drones[heard.name].roster.own_report = lambda heard=heard: (heard.report, heard.held_ns)
                data = drones[heard.name].link.datagram(heard.held_ns + 10_000_000)
                if rng.random() > 0.3:
                    radio.link.receive(data, heard.held_ns + 60_000_000)

        def send():
            data = radio.link.datagram(time.monotonic_ns())
            for drone in drones.values():
                drone.link.receive(data, time.monotonic_ns())

        radio.receive, radio.send = receive, send

    rig.settings |= {
        "swarm.name": "bravo",
        "swarm.key_file": key_file,
        "swarm.listen": free_address(),
        "pose.endpoint": "",
    }
    simulation = Simulation(load_scene(str(flight / "team.toml"))).team()["bravo"]
    live = [each for each in serve(rig, simulation, on_start=talk_to) if each["status"] != "no_data"]
    assert PLACED in map(states, live)
    with capture.with_suffix(".heard.jsonl").open("a") as file:
        file.write('{"from_ns": 17')  # as a power loss leaves it
    for flown, twin in zip(live, track(capture, "--config", capture.with_suffix(".toml")), strict=False):
        assert [each["name"] for each in flown["tracks"]] == [each["name"] for each in twin["tracks"]]
        for ours, theirs in zip(flown["teammates"], twin["teammates"], strict=True):
            for field in "name", "state", "track", "heard_s", "position":
                assert theirs[field] == pytest.approx(ours[field], abs=1e-3), (field, flown["at_s"])
    for path in rig.folder.glob("flight-*"):
        assert not any(secret in path.read_bytes() for secret in (KEY.encode(), bytes.fromhex(KEY)))


def test_the_doctor_says_whom_it_hears_with_no_service_of_its_own(rig, key_file):
    ours, theirs = free_address(), free_address()
    rig.serve(swarm_name="[red]b", swarm_key_file=key_file, swarm_listen=theirs, swarm_peers=ours)
    options = rig.options(swarm_name="a", swarm_key_file=key_file, swarm_listen=ours, swarm_peers=theirs)
    elsewhere = f"--set=publish.endpoint={rig.endpoint}2", "--set=metrics.listen="
    lone = f"--set=sensor.host_address={rig.subnet}.3"
    assert "ok   swarm hears     [red]b\n" in livoxd("doctor", *options, *elsewhere, lone).stdout
    assert states(rig.until(lambda message: message["teammates"])) == {"a": "unplaced"}
    eventually(lambda: rig.metric("livoxd_teammate_heard_seconds", teammate="a") > 2)
    assert rig.metric("livoxd_swarm_datagrams_total", fate="received") > 10


def test_the_demo_flies_a_team(tmp_path):
    (scene := tmp_path / "pair.toml").write_text(
        "\n".join(line for line in TEAM.split("\n") if "charlie" not in line)
    )
    result = livoxd("demo", "--swarm", "--seconds=2", "--scene", scene)
    assert result.returncode == 0, result.stderr
    assert " | bravo " in result.stdout
    assert "teammates placed" in result.stdout


class Network:
    """A namespace for each drone, on one bridge. A relay there loses and delays, as a radio does."""

    def __init__(self, rig):
        self.spaces = {name: f"livoxd-{rig.subnet}-{name}" for name in ("air", *IDS)}
        try:
            for space in self.spaces.values():
                subprocess.run(["ip", "netns", "add", space], check=True, capture_output=True)
                rig.callback(subprocess.run, ["ip", "netns", "delete", space])
            self.ip(
                "air",
                "link add air address 02:00:00:00:00:64 up type bridge",
                "address add 10.78.0.100/24 dev air",
            )
            for name, number in IDS.items():
                cable = f"link add wlan0 type veth peer name {name} netns {self.spaces['air']}"
                self.ip(
                    name,
                    cable,
                    "link set lo up",
                    "link set wlan0 up",
                    f"address add 10.78.0.{number}/24 dev wlan0",
                )
                self.ip("air", f"link set {name} master air up")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        self._ports = {
            rig.enter_context(self.inside("air", udp_socket, "10.78.0.100", 7400 + number)): (
                f"10.78.0.{number}",
                7400,
            )
            for number in IDS.values()
        }
        self.peers = [f"10.78.0.100:{7400 + number}" for number in IDS.values()]
        self._stop = threading.Event()
        rig.enter_context(ThreadPoolExecutor(1)).submit(self._relay)
        rig.callback(self._stop.set)

    def ip(self, name, *commands):
        batch = ["ip", "-n", self.spaces[name], "-batch", "-"]
        subprocess.run(batch, input="\n".join(commands), text=True, check=True, capture_output=True)

    def prefix(self, name):
        return "ip", "netns", "exec", self.spaces[name]

    def inside(self, name, make, *arguments):
        """A socket stays in the namespace of the thread that made it."""

        def enter_and_make():
            with Path("/run/netns", self.spaces[name]).open() as space:
                assert ctypes.CDLL(None).setns(space.fileno(), 0) == 0
            return make(*arguments)

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(enter_and_make).result()

    def _relay(self):
        rng, flying = random.Random(0), []
        while not self._stop.is_set():
            for udp in select.select(list(self._ports), [], [], 0.005)[0]:
                data = udp.recv(2048)
                if rng.random() > 0.3:
                    heapq.heappush(
                        flying, (time.monotonic() + rng.uniform(0.05, 0.15), data, self._ports[udp])
                    )
            while flying and flying[0][0] < time.monotonic():
                with suppress(OSError):
                    next(iter(self._ports)).sendto(*heapq.heappop(flying)[1:])


def test_three_services_in_namespaces_name_each_other_through_loss_and_a_partition(rig, key_file):
    def until(name, wanted):
        return rigs[name].until(lambda message: message["status"] != "no_data" and wanted(message))

    def silent(message):
        return {teammate["name"] for teammate in message["teammates"] if teammate["heard_s"] > 2}

    network, rigs, emulators = Network(rig), {}, {}
    (scene := rig.folder / "team.toml").write_text("seconds = 30" + TEAM)
    team = Simulation(load_scene(str(scene))).team()
    absent = [f"10.78.0.{number}:7400" for number in range(10, 40)]  # what is sent to them fills a buffer
    for name in IDS:
        (folder := rig.folder / name).mkdir()
        rigs[name] = own = rig.enter_context(Rig(folder))
        own.settings |= {"swarm.name": name, "swarm.key_file": key_file, "swarm.listen": "0.0.0.0:7400"}
        own.settings["swarm.peers"] = ",".join(absent + network.peers)
        own.start("run", *own.options(), prefix=network.prefix(name))
        emulators[name] = network.inside(name, Emulator, own.sensor, name, 0)
    flights = {name: list(team[name].batches()) for name in IDS}  # casting would hold the emulators up
    for own in rigs.values():
        own.until(lambda message: len(message["teammates"]) == 2)
    started, threads = time.monotonic() + 1, rig.enter_context(ThreadPoolExecutor(len(IDS)))
    for name, emulator in emulators.items():
        emulator.started, emulator.tick_s = started, TEAM_TICK_S
        threads.submit(emulator.play, tape(flights[name].copy, loop=False))
        rig.callback(emulator.stop.set)
    until("bravo", lambda message: states(message) == PLACED)
    network.ip("air", "link set alpha down")
    assert until("alpha", lambda message: silent(message) == {"bravo", "charlie"} and message["tracks"])
    until("bravo", lambda message: silent(message) == {"alpha"})
    network.ip("air", "link set alpha up")
    until("bravo", lambda message: states(message) == PLACED and not silent(message))
    until("alpha", lambda message: {each["name"] for each in message["tracks"]} >= {"bravo", "charlie"})
    until("charlie", lambda message: states(message) == {"alpha": "relayed", "bravo": "seen"})
    score = TeamScore(0)
    for name, own in rigs.items():
        to_truth_ns = START_NS - round(started * 1e9)
        flown = [each | {"time_ns": each["monotonic_ns"] + to_truth_ns} for each in own.messages]
        score.add(flown, team[name].truth(), IDS)
        assert KEY not in own.log() + json.dumps(own.messages)
    assert score.figures()["wrong"] == 0
    assert "swarm: alpha has fallen silent" in rigs["bravo"].log()
