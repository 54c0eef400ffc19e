import pytest

from livoxd.errors import InputError
from livoxd.settings.loading import load_settings
from tests.live import refusal


def test_later_layers_win(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text("[roi]\nmax_range = 30\nz_min = -1\nz_max = 9\n[paper]\nrecover = true\n")
    environment = {"LIVOXD_ROI_Z_MIN": "-2", "LIVOXD_ROI_MAX_RANGE": "20"}
    settings = load_settings(
        file, "paper-fixed", ["roi.max_range=10", "mount.rpy_deg=[180, 0, 90]"], environment
    )
    assert (settings.roi.max_range, settings.roi.z_min, settings.roi.z_max) == (10, -2, 9)
    assert (settings.paper.adapt, settings.paper.recover, settings.mount.rpy_deg) == (
        False,
        True,
        (180, 0, 90),
    )


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("roi.max_rnage=3", "did you mean roi.max_range"),
        ("max_range=3", "did you mean roi.max_range"),
        ("frame.rate_hz=51", "frame.rate_hz is '51'.*50"),
        ("roi.max_range=nan", "finite"),
        ("roi.min_range=40", "must be below max_range"),
        ("sensor.address=255.255.255.255", "one machine"),
        ("sensor.address=lidar", "IPv4"),
        ("mount.xyz=1,2", "more numbers"),
        ("publish.endpoint=5556", "tcp://"),
        ("roi.max_range", "has no value"),
    ],
)
def test_a_wrong_setting_is_named(override, words):
    with pytest.raises(InputError, match=words):
        load_settings(overrides=[override])


def test_wrong_usage_takes_one_line_and_status_2(tmp_path):
    assert "nothing.toml" in refusal("run", "--config", tmp_path / "nothing.toml")
    assert "paper-fixed" in refusal("run", "--preset=papers")
    assert "--help" in refusal("track")
