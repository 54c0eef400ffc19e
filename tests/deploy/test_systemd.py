import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from livoxd.common.endpoints import bound
from tests.support.live import livoxd, needs

UNITS = sorted(Path("deploy/systemd").glob("*.service"))
AFTER_237 = "Type=exec|ProtectClock|ProtectHostname|ProtectKernelLogs|ProtectProc|RestrictSUIDSGID|PrivateMounts|OOMPolicy|AllowedCPUs|@system-service"  # noqa: E501


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", UNITS, ids=str)
def test_systemd_accepts_the_unit_and_version_237_would(unit, tmp_path):
    text = unit.read_text()
    assert not re.search(AFTER_237, text)
    (tmp_path / unit.name).write_text(text.replace("/opt/livoxd/bin/livoxd", sys.executable))
    result = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / unit.name], capture_output=True, text=True
    )
    assert (result.returncode, [line for line in result.stderr.splitlines() if "livoxd" in line]) == (0, [])


@pytest.mark.parametrize("unit", UNITS, ids=str)
def test_a_typo_is_final_and_shown_in_the_status_but_a_taken_port_is_tried_again(unit, rig):
    final = re.search(r"^RestartPreventExitStatus=(.*)$", unit.read_text(), re.MULTILINE)[1].split()
    assert re.search(r"^(Type=notify|NotifyAccess=main)$", unit.read_text(), re.MULTILINE)
    notify = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    notify.bind(str(rig.folder / "notify"))
    notify.settimeout(30)
    command = ["mavlink", f"udpin:{rig.host}:14540"] if "mavlink" in unit.name else ["run"]
    command += rig.options(pose_endpoint=(pose := f"ipc://{rig.folder}/pose"))
    typo = livoxd(*command, "--set=roi.max_rnage=3", env=os.environ | {"NOTIFY_SOCKET": notify.getsockname()})
    assert str(typo.returncode) in final
    assert re.match(b"STATUS=.*roi.max_rnage", notify.recv(4096))
    with bound(pose), bound(rig.endpoint):
        taken = livoxd(*command)
    assert "in use" in taken.stderr
    assert str(taken.returncode) not in ["0", *final]


def test_notifications_reach_a_real_socket(rig, sky):
    notify = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    notify.bind(str(rig.folder / "notify"))
    notify.settimeout(30)

    def until(start):
        heard = (notify.recv(4096).decode() for _ in range(200))
        return next(news for news in heard if news.startswith(start))

    rig.start(
        "run",
        *rig.options(),
        env=os.environ | {"NOTIFY_SOCKET": notify.getsockname(), "WATCHDOG_USEC": "2000000"},
    )
    assert notify.recv(4096) == b"READY=1"
    assert "is silent" in until("STATUS=no_data (no_reply")
    rig.emulate(sky / "capture.pcap", "--loop")
    until("STATUS=ok")
    until("WATCHDOG=1")
    rig.processes[0].send_signal(signal.SIGTERM)
    until("STOPPING=1")
    assert rig.processes[0].wait(20) == 0


def test_the_watchdog_starves_when_the_tracker_loop_hangs_though_the_rest_runs(rig):
    notify = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    notify.bind(str(rig.folder / "notify"))
    hang = "import asyncio, livoxd.cli, livoxd.flight.service.service as s\n"
    hang += "s.Service.track = lambda _: asyncio.sleep(99); livoxd.cli.main()"
    environment = os.environ | {"NOTIFY_SOCKET": notify.getsockname(), "WATCHDOG_USEC": "100000"}
    rig.callback(
        rig.enter_context(
            subprocess.Popen([sys.executable, "-c", hang, "run", *rig.options()], env=environment)
        ).kill
    )
    notify.settimeout(30)
    assert notify.recv(4096) == b"READY=1"
    assert rig.metric("livoxd_messages_total") == 0
    notify.settimeout(0.5)
    with pytest.raises(TimeoutError):
        notify.recv(4096)


@pytest.mark.slow
def test_the_install_script_keeps_settings_and_survives_a_failed_upgrade(tmp_path):
    wheels, root = tmp_path / "wheels", tmp_path / "root"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--quiet",
        "--constraint=constraints.txt",
        "--wheel-dir",
        wheels,
        ".",
    ]
    if subprocess.run(pip, capture_output=True).returncode:
        pytest.skip("no package index is at hand to gather the wheels from")
    install = ["deploy/install.sh", "--python", sys.executable, "--wheels", wheels, "--root", root]
    (settings := root / "etc/livoxd/livoxd.toml").parent.mkdir(parents=True)
    settings.write_text("# mine")
    subprocess.run(install, check=True, capture_output=True, env=os.environ | {"PIP_COMPILE": "false"})
    next(wheels.glob("numpy*")).unlink()
    assert subprocess.run(install, capture_output=True).returncode
    assert settings.read_text() == "# mine"
    assert len(list((root / "opt/livoxd-versions").iterdir())) == 1
    assert "rmem_max" in (root / "etc/sysctl.d/60-livoxd.conf").read_text()
    demo = subprocess.run(
        [root / "opt/livoxd/bin/livoxd", "demo", "--seconds=3"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "recall within 25 m" in demo.stdout, demo.stderr
