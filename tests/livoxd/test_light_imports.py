import subprocess
import sys

LIGHT = """
import importlib, pkgutil, sys
import livoxd.cli, livoxd.client, livoxd.flight.mavlink, livoxd.tools.display, livoxd.flight.service.service
from tracker import Frame, Tracker, TrackerConfig

for package in livoxd.cli, livoxd.flight.mavlink:
    for module in pkgutil.iter_modules(package.__path__, package.__name__ + "."):
        importlib.import_module(module.name)
livoxd.cli.livoxd.main(["--help"], standalone_mode=False)
TrackerConfig()
"""


def test_only_making_a_tracker_loads_numba():
    """The service is among these since it must speak before its kernels are compiled."""
    program = f"import sys; sys.modules['numba'] = None\n{LIGHT}\nprint('light', flush=True); Tracker()"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.endswith("light\n"), result.stderr
    assert "import of numba halted" in result.stderr
