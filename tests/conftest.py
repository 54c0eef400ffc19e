import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests start hundreds of processes. With no cache, each would compile livoxd, numpy and scipy again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

from livoxd.pipeline.kernels import load_kernels
from tests.support.live import Rig, livoxd

settings.register_profile(
    "steady", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("steady")

SKY = """
seconds = 6
observer = { fixed = true, height = 2 }
scenery = { ground = false }

[[targets]]
speed = 1
acceleration = 1
hover_share = 0
waypoints = [[6, -2, 4], [6, 30, 4]]
"""


@pytest.fixture
def rig():
    load_kernels()  # or a service would compile them in the time that its test allows it
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:  # short, for the sockets in it
        yield rig


@pytest.fixture(scope="session")
def sky(tmp_path_factory):
    """A folder with one slow drone in an empty sky: scene.toml, capture.pcap and truth.csv."""
    folder = tmp_path_factory.mktemp("sky")
    (folder / "scene.toml").write_text(SKY)
    livoxd("sim", folder / "scene.toml", "--out", folder, check=True)
    return folder


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real recording is not part of the project, and is absent")
    return folder
