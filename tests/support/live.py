"""Real processes on loopback, for tests. Each rig has addresses of its own, so tests can run side by side."""

import itertools
import os
import shutil
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from livoxd.common.endpoints import subscription

LIVOXD = (sys.executable, "-m", "livoxd")
PATIENCE_S = 40
_rigs = itertools.count(1)


def livoxd(*arguments, **options):
    return subprocess.run(
        [*LIVOXD, *map(str, arguments)], capture_output=True, text=True, timeout=180, **options
    )


def refusal(*arguments, status=2, **options):
    """The one line of a command that must fail: with status 2, unless its cause may pass."""
    result = livoxd(*arguments, **options)
    assert result.returncode == status, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    return result.stderr


def eventually(probe):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := probe()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.05)
    return value


class Rig(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.subnet = f"127.{os.getpid() % 250 + 1}.{next(_rigs)}"
        self.host, self.sensor = f"{self.subnet}.1", f"{self.subnet}.2"
        self.endpoint = f"ipc://{folder}/state"
        self.settings = {
            "sensor.address": self.sensor,
            "sensor.host_address": self.host,
            "publish.endpoint": self.endpoint,
            "metrics.listen": f"{self.host}:9356",
        }
        self.receive = self.enter_context(subscription(self.endpoint))
        self.messages, self.processes = [], []

    def options(self, **settings):
        merged = self.settings | {key.replace("_", ".", 1): value for key, value in settings.items()}
        return [f"--set={key}={value}" for key, value in merged.items()]

    def start(self, *arguments, prefix=(), **options):
        log = self.enter_context((self.folder / f"{arguments[0]}.log").open("a"))
        command = [*prefix, *LIVOXD, *map(str, arguments)]
        process = self.enter_context(subprocess.Popen(command, stderr=log, **options))
        self.callback(process.kill)
        self.processes.append(process)
        return process

    def serve(self, *arguments, prefix=(), env=None, **settings):
        self.service = self.start("run", *arguments, *self.options(**settings), prefix=prefix, env=env)
        return self.until(lambda message: True)

    def emulate(self, source, *arguments, address=None, prefix=()):
        return self.start(
            "emulate", source, "--address", address or self.sensor, "--spin-up=0", *arguments, prefix=prefix
        )

    def log(self, command="run"):
        return (self.folder / f"{command}.log").read_text()

    def until(self, wanted):
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            if message := self.receive(0.2):
                self.messages.append(message)
                if wanted(message):
                    return message
        raise AssertionError(f"no such message; the last was {self.messages[-1:]}\n{self.log()}")

    def until_tracking(self):
        return self.until(lambda message: message["status"] == "ok" and message["tracks"])

    def until_warning(self, code):
        return self.until(lambda message: code in message["warnings"])

    def scrape(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://{self.host}:9356/metrics", timeout=PATIENCE_S).read().decode()

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.scrape())
        samples = [sample for family in families for sample in family.samples]
        matching = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
        return sum(matching) if matching else None


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")
