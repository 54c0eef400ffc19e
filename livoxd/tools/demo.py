"""Emulators, the real service in a process of its own for each, and subscribers, all on 127.0.0.1."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from livoxd.client import PosePublisher
from livoxd.common.datagrams import Datagrams
from livoxd.common.endpoints import subscription
from livoxd.common.errors import RunError
from livoxd.common.network import LOOPBACK, free_port, udp_socket
from livoxd.files.truth import Truth
from livoxd.pipeline.kernels import say_compiling
from livoxd.pipeline.messages import Message
from livoxd.settings.loading import ENVIRONMENT_PREFIX
from livoxd.settings.models import Settings
from livoxd.standins.emulator.device import default_serial
from livoxd.standins.emulator.player import Emulator
from livoxd.standins.emulator.tape import tape
from livoxd.standins.sim.simulation import Simulation
from tracker import TrackerConfig

START_TIMEOUT_S = 60.0
SET_UP_S = 1.5  # for every service to reach its sensor, before a team's flight begins for all at once
TEAM_TICK_S = 0.01  # so that several emulators can share one interpreter
Show = Callable[[Message], None]
Flown = tuple[list[Message], Truth]  # the messages of a flight, and its truth on their clock


class _Drone:
    """An emulated sensor, its service, and what that publishes."""

    def __init__(
        self, simulation: Simulation, settings: Settings, more: Mapping[str, object], stack: ExitStack
    ) -> None:
        self.simulation, self.messages = simulation, list[Message]()
        self.emulator = Emulator(LOOPBACK, default_serial(LOOPBACK), spin_up_s=0, free_ports=True)
        endpoint = f"tcp://{LOOPBACK}:{free_port()}"
        self._log = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "service.log"
        command = _service_command(settings, self.emulator, {"publish.endpoint": endpoint, **more})
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(ENVIRONMENT_PREFIX)
        }
        log = stack.enter_context(self._log.open("w"))
        self.service = stack.enter_context(subprocess.Popen(command, env=environment, stderr=log))
        stack.callback(self.service.terminate)
        self._receive = stack.enter_context(subscription(endpoint))

    def wait_for_kernels(self) -> None:
        """Or the flight would be over before the service could track it."""
        deadline = time.monotonic() + START_TIMEOUT_S
        while self.service.poll() is None and time.monotonic() < deadline:
            if message := self._receive(0.1):
                if "compiling" not in message["warnings"]:
                    return
                say_compiling()
                deadline = time.monotonic() + START_TIMEOUT_S

    def listen(self, wait_s: float) -> Message | None:
        """Those from before the flight are not kept."""
        if (message := self._receive(wait_s)) and (self.messages or message["status"] != "no_data"):
            self.messages.append(message)
        return message

    def failure(self) -> RunError:
        last_lines = " ".join(self._log.read_text().splitlines()[-2:])
        return RunError(f"the demo's service gave no state: {last_lines}")

    def flown(self, playing: Future[None]) -> Flown:
        if not playing.done() or playing.result() or not self.messages or self.emulator.started is None:
            raise self.failure()
        truth, first = self.simulation.truth(), self.messages[0]
        to_wall_s = (first["time_ns"] - first["monotonic_ns"]) * 1e-9
        for rows in truth.values():
            rows[:, 0] += self.emulator.started + to_wall_s - self.simulation.start_ns * 1e-9
        return self.messages, truth


def run_demo(simulation: Simulation, settings: Settings, show: Show) -> Flown:
    with ExitStack() as stack:
        pose_endpoint = f"tcp://{LOOPBACK}:{free_port()}"
        poses = stack.enter_context(PosePublisher(pose_endpoint))
        drone = _Drone(simulation, settings, {"pose.endpoint": pose_endpoint}, stack)
        drone.wait_for_kernels()
        stack.enter_context(ThreadPoolExecutor(1)).submit(_send_poses, simulation, drone.emulator, poses)
        return _fly({drone: simulation.batches}, drone, show, stack)[0]


def run_swarm_demo(
    team: Mapping[str, Simulation], shown: str, settings: Settings, show: Show
) -> dict[str, Flown]:
    """With no poses, and over the swarm's real link."""
    with ExitStack() as stack:
        key_file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "team.key"
        key_file.touch(0o600)
        key_file.write_text(secrets.token_hex(32))
        addresses = dict(zip(team, _free_addresses(len(team)), strict=True))
        shared = {"swarm.key_file": key_file, "swarm.peers": ",".join(addresses.values())}
        drones: dict[str, _Drone] = {}
        for name, simulation in team.items():
            own = {"swarm.name": name, "swarm.listen": addresses[name]}
            drones[name] = _Drone(simulation, settings, shared | own, stack)
            if len(drones) == 1:  # it alone compiles the kernels, if that is needed
                drones[name].wait_for_kernels()
        # Cast beforehand, since casting for a whole team in real time would starve its services.
        flights = {drone: list(drone.simulation.batches()).copy for drone in drones.values()}
        for drone in list(drones.values())[1:]:
            drone.wait_for_kernels()
        started = time.monotonic() + SET_UP_S
        for drone in drones.values():
            drone.emulator.started, drone.emulator.tick_s = started, TEAM_TICK_S
        return dict(zip(team, _fly(flights, drones[shown], show, stack), strict=True))


def _fly(
    flights: Mapping[_Drone, Callable[[], Iterable[Datagrams]]], shown: _Drone, show: Show, stack: ExitStack
) -> list[Flown]:
    threads = stack.enter_context(ThreadPoolExecutor(len(flights)))
    playing = []
    for drone, batches in flights.items():
        stack.callback(drone.emulator.stop.set)
        playing.append(threads.submit(drone.emulator.play, tape(batches, loop=False)))
    deadline = time.monotonic() + START_TIMEOUT_S + shown.simulation.scene.seconds
    while not all(each.done() for each in playing) and time.monotonic() < deadline:
        if (message := shown.listen(0.1)) and shown.messages:
            show(message)
        for drone in flights:
            while drone is not shown and drone.listen(0):
                pass
            if drone.service.poll() is not None:
                raise drone.failure()
    return [drone.flown(each) for drone, each in zip(flights, playing, strict=True)]


def _free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(udp_socket(LOOPBACK, 0)) for _ in range(count)]
        return [f"{LOOPBACK}:{udp.getsockname()[1]}" for udp in sockets]


def _service_command(settings: Settings, emulator: Emulator, more: Mapping[str, object]) -> list[str]:
    """Only the tracker's settings carry over: the user's sensor and ports may belong to a live service."""
    sections = settings.model_dump(include={*TrackerConfig.model_fields, "frame"})
    values = {
        f"{section}.{name}": value for section, table in sections.items() for name, value in table.items()
    }
    values |= {f"sensor.host_{stream}_port": 0 for stream in ("command", "status", "points", "imu")}
    values |= {"sensor.address": LOOPBACK, "sensor.command_port": emulator.device.identity.command_port}
    values |= {"metrics.listen": "", **more}
    return [sys.executable, "-m", "livoxd", "run", *(f"--set={key}={value}" for key, value in values.items())]


def _send_poses(simulation: Simulation, emulator: Emulator, publisher: PosePublisher) -> None:
    """As the flight controller would."""
    stop = emulator.stop
    while emulator.started is None:
        if stop.wait(0.01):
            return
    for time_ns, values in zip(*simulation.poses() or ([], []), strict=True):
        until_s = emulator.started + (time_ns - simulation.start_ns) * 1e-9 - time.monotonic()
        wall_ns = time.time_ns() + round(until_s * 1e9)
        if stop.wait(max(until_s, 0)):
            return
        publisher.publish(values[:3], values[3:], wall_ns)
