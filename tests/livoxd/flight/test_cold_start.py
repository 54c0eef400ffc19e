"""With kernels that are not in the cache."""

import os
import signal
import socket
import sys

import pytest

from tests.support.live import livoxd

# The real command, with one more kernel. That is never cached, and compiles until a file appears.
SLOW_KERNEL = """
import pathlib, runpy, sys
import tracker.tracker
from tracker import compiled

def load_method(name, load=tracker.tracker.load_method):
    if not gate.exists():
        for listener in compiled.before_compiling:
            listener()
    while not gate.exists():
        sum(range(10_000))
    return load(name)

gate, tracker.tracker.load_method = pathlib.Path(sys.argv[1]), load_method
sys.argv = ["livoxd", *sys.argv[5:]]
runpy.run_module("livoxd", run_name="__main__")
"""


@pytest.fixture
def compiling(rig):
    """A service that is compiling, and what it tells systemd."""
    notify = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    notify.bind(str(rig.folder / "notify"))
    notify.settimeout(30)
    environment = os.environ | {"NOTIFY_SOCKET": notify.getsockname(), "WATCHDOG_USEC": "400000"}
    first = rig.serve(prefix=(sys.executable, "-c", SLOW_KERNEL, rig.folder / "gate"), env=environment)
    assert (first["status"], first["warnings"]) == ("no_data", ["compiling"])
    return notify


def test_the_service_speaks_and_feeds_the_watchdog_and_then_tracks(rig, compiling, sky):
    rig.emulate(sky / "capture.pcap", "--loop")
    news = [compiling.recv(4096) for _ in range(6)]
    assert (news[0], news.count(b"WATCHDOG=1")) == (b"READY=1", 4)
    rig.until(lambda message: rig.metric("livoxd_packets_dropped_total", reason="backlog"))
    assert {message["status"] for message in rig.messages} == {"no_data"}
    (rig.folder / "gate").touch()
    rig.until_tracking()
    assert len({message["run_id"] for message in rig.messages}) == 1


def test_sigterm_does_not_wait_for_the_compiler(rig, compiling):
    rig.service.send_signal(signal.SIGTERM)
    assert rig.service.wait(20) == 0
    assert "stopped after" in rig.log()


def test_a_command_says_once_that_it_compiles_and_needs_no_cache(sky, tmp_path):
    (tmp_path / "file").touch()
    unwritable = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file")}
    cold = livoxd("track", sky / "capture.pcap", "--preset=paper", env=unwritable, check=True)
    assert [line.startswith("compiling") for line in cold.stderr.splitlines()] == [True, False]
    assert cold.stdout.count('"tracking"') > 30
