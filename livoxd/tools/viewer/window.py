"""Opens the Rerun viewer, on loopback only."""

import os
import socket
import subprocess
import sys
import time

from livoxd.common.errors import RunError
from livoxd.common.network import LOOPBACK, free_port

START_TIMEOUT_S = 30.0


def open_window() -> str:
    """Gives the URL to send to. The window stays when we exit."""
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "rerun",
        "--bind",
        LOOPBACK,
        "--port",
        str(port),
        "--hide-welcome-screen",
    ]
    viewer = subprocess.Popen(
        command, env=os.environ | {"RUST_LOG": "error"}, start_new_session=True, stdout=subprocess.DEVNULL
    )
    deadline = time.monotonic() + START_TIMEOUT_S
    while viewer.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection((LOOPBACK, port), timeout=1).close()
        except OSError:
            time.sleep(0.1)
        else:
            return f"rerun+http://{LOOPBACK}:{port}/proxy"
    raise RunError("the Rerun viewer did not start; add --save flight.rrd, and open that on another machine")
