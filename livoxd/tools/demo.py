"""The emulator, the real service in a process of its own, and a subscriber, all on 127.0.0.1."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from livoxd.client import PosePublisher
from livoxd.common.endpoints import subscription
from livoxd.common.errors import RunError
from livoxd.common.network import LOOPBACK, free_port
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


def run_demo(
    simulation: Simulation, settings: Settings, show: Callable[[Message], None]
) -> tuple[list[Message], Truth]:
    """The messages of the flight, and its truth on their clock."""
    emulator = Emulator(LOOPBACK, default_serial(LOOPBACK), spin_up_s=0, free_ports=True)
    messages: list[Message] = []
    with ExitStack() as stack:
        pose_endpoint = f"tcp://{LOOPBACK}:{free_port()}"
        poses = stack.enter_context(PosePublisher(pose_endpoint))
        state_endpoint = f"tcp://{LOOPBACK}:{free_port()}"
        log = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "service.log"
        command = _service_command(settings, emulator, state_endpoint, pose_endpoint)
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(ENVIRONMENT_PREFIX)
        }
        service = stack.enter_context(
            subprocess.Popen(command, env=environment, stderr=stack.enter_context(log.open("w")))
        )
        stack.callback(service.terminate)
        receive = stack.enter_context(subscription(state_endpoint))
        _wait_for_kernels(service, receive)
        threads = stack.enter_context(ThreadPoolExecutor())
        stack.callback(emulator.stop.set)
        playing = threads.submit(emulator.play, tape(simulation.batches, loop=False))
        threads.submit(_send_poses, simulation, emulator, poses)
        deadline = time.monotonic() + START_TIMEOUT_S + simulation.scene.seconds
        while not playing.done() and service.poll() is None and time.monotonic() < deadline:
            if (message := receive(0.1)) and (messages or message["status"] != "no_data"):
                messages.append(message)
                show(message)
        if not playing.done() or playing.result() or not messages or emulator.started is None:
            raise RunError(f"the demo's service gave no state: {' '.join(log.read_text().splitlines()[-2:])}")
    truth = simulation.truth()
    to_wall_s = (messages[0]["time_ns"] - messages[0]["monotonic_ns"]) * 1e-9
    for rows in truth.values():
        rows[:, 0] += emulator.started + to_wall_s - simulation.start_ns * 1e-9
    return messages, truth


def _wait_for_kernels(service: subprocess.Popen[bytes], receive: Callable[[float], Message | None]) -> None:
    """Or the flight would be over before the service could track it."""
    deadline = time.monotonic() + START_TIMEOUT_S
    while service.poll() is None and time.monotonic() < deadline:
        if message := receive(0.1):
            if "compiling" not in message["warnings"]:
                return
            say_compiling()
            deadline = time.monotonic() + START_TIMEOUT_S


def _service_command(
    settings: Settings, emulator: Emulator, state_endpoint: str, pose_endpoint: str
) -> list[str]:
    """Only the tracker's settings carry over: the user's sensor and ports may belong to a live service."""
    sections = settings.model_dump(include={*TrackerConfig.model_fields, "frame"})
    values = {
        f"{section}.{name}": value for section, table in sections.items() for name, value in table.items()
    }
    values |= {f"sensor.host_{stream}_port": 0 for stream in ("command", "status", "points", "imu")}
    values |= {"sensor.address": LOOPBACK, "sensor.command_port": emulator.device.identity.command_port}
    values |= {"publish.endpoint": state_endpoint, "pose.endpoint": pose_endpoint, "metrics.listen": ""}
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
