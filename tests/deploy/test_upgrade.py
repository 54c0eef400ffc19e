"""The install script's decisions, with stand-ins for pip and systemctl. The settings meet the real livoxd."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support.live import needs

# `python -m venv DIR` makes a real, empty environment. Its pip only notes what it was asked for.
PYTHON = f"""#!/bin/sh
[ "$2" = venv ] || exit 0
{sys.executable} -m venv --without-pip "$3"
site=$(echo "$3"/lib/*/site-packages)
mkdir -p "$site/livoxd/flight/service" && touch "$site/livoxd/flight/service/service.py"
cat >"$3/bin/pip" <<END
#!/bin/sh
echo "\\$*" >"$3/asked"
case "\\$*" in *mavlink*) touch "$site/pymavlink.py" ;; esac
END
cat >"$3/bin/livoxd" <<END
#!/bin/sh
[ "\\$1" != compile ] || {{ echo "\\$(umask) \\$NUMBA_CACHE_DIR" >"$3/compiled"; exit \\${{COMPILER:-0}}; }}
grep -qs '^.roi' "\\$3" || exit 0
PYTHONPATH={Path.cwd()} exec {sys.executable} -m livoxd "\\$@"
END
chmod +x "$3/bin/pip" "$3/bin/livoxd"
"""
# FAULT says how the unit BROKEN fails under any version but GOOD.
SYSTEMCTL = """#!/bin/sh
for unit; do :; done
version=$(readlink "$ROOT/opt/livoxd")
[ "$unit" = "$BROKEN" ] && [ "$version" != "$GOOD" ] || FAULT=
case $1 in
    restart) echo "$unit $version" >>"$ROOT/restarts"; [ "$FAULT" != refuses ] ;;
    is-active) [ "$FAULT" != dies ] && echo " $ACTIVE " | grep -q " $unit " ;;
    show) if [ "$FAULT" = loops ]; then echo "MainPID=$$"; else echo MainPID=7; fi ;;
esac
"""


class Host:
    def __init__(self, root):
        self.root, self.settings = root, root / "etc/livoxd/livoxd.toml"
        for name, text in {"python": PYTHON, "systemctl": SYSTEMCTL, "livoxd-1.whl": ""}.items():
            (root / name).write_text(text)
            (root / name).chmod(0o755)
        assert self.install("--extras", "mavlink", ACTIVE="").returncode == 0
        assert self.restarts == []  # no sensor is named yet
        self.settings.write_text("# mine")
        self.first = self.version

    def install(self, *options, **variables):
        root = self.root
        variables = {"ACTIVE": "livoxd livoxd-mavlink", "SETTLE_SECONDS": "0", "ROOT": root} | variables
        command = ["deploy/install.sh", "--python", root / "python", "--wheels", root, "--root", root]
        environment = os.environ | variables | {"SYSTEMCTL": root / "systemctl"}
        return subprocess.run([*command, *options], env=environment, capture_output=True, text=True)

    @property
    def version(self):
        return (self.root / "opt/livoxd").readlink()

    @property
    def versions(self):
        return set((self.root / "opt/livoxd-versions").iterdir())

    @property
    def restarts(self):
        return path.read_text().splitlines() if (path := self.root / "restarts").exists() else []


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path)


def test_an_upgrade_keeps_the_extras_and_the_last_version_and_restarts_the_bridge(host):
    assert host.install("--extras", "bags").returncode == 0
    second = host.version
    assert (second / "asked").read_text().endswith(" livoxd[bags,mavlink]\n")
    assert host.restarts == [f"livoxd {second}", f"livoxd-mavlink {second}"]
    assert host.install("--extras", "none", ACTIVE="livoxd").returncode == 0
    assert (host.version / "asked").read_text().endswith(" livoxd\n")
    assert host.restarts[2:] == [f"livoxd {host.version}"]
    assert host.versions == {second, host.version}


def test_settings_that_the_new_version_refuses_change_nothing(host):
    host.settings.write_text("[roi]\nmax_rnage = 3\n")
    result = host.install()
    assert (result.returncode, "did you mean roi.max_range" in result.stderr) == (2, True)
    assert (host.version, host.versions, host.restarts) == (host.first, {host.first}, [])


def test_each_version_gets_kernels_that_all_can_read_or_is_not_installed(host):
    result = host.install(COMPILER="1")
    assert (result.returncode, "cannot compile" in result.stderr) == (2, True)
    assert (host.version, host.versions, host.restarts) == (host.first, {host.first}, [])
    assert host.install(NUMBA_CACHE_DIR="/root/elsewhere").returncode == 0
    assert (host.version / "compiled").read_text().split() == ["0022"]


@pytest.mark.parametrize("unit", ["livoxd", "livoxd-mavlink"])
@pytest.mark.parametrize("fault", ["refuses", "dies", "loops"])
def test_it_goes_back_if_the_new_version_does_not_come_up(host, unit, fault):
    (unit_file := host.root / "etc/systemd/system/livoxd.service").write_text("the old unit")
    result = host.install(BROKEN=unit, FAULT=fault, GOOD=host.first)
    assert (result.returncode, f"{unit} does not come up" in result.stderr) == (1, True)
    assert (host.version, host.versions, unit_file.read_text()) == (host.first, {host.first}, "the old unit")
    assert host.restarts[-2:] == [f"livoxd {host.first}", f"livoxd-mavlink {host.first}"]


def test_the_script_knows_every_extra_that_a_user_would_install():
    extras = tomllib.loads(Path("pyproject.toml").read_text())["project"]["optional-dependencies"]
    known = dict(re.findall(r'"(\w+)": "(\w+)"', Path("deploy/install.sh").read_text()))
    assert set(known) == set(extras) - {"dev", "train"}
    assert all(extras[extra][0].startswith(module) for extra, module in known.items())


@needs("shellcheck")
def test_shellcheck_accepts_the_script():
    result = subprocess.run(["shellcheck", "deploy/install.sh"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
