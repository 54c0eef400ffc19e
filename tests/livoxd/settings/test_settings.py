import json

import pytest

from livoxd.common.errors import InputError
from livoxd.settings.loading import load_settings
from tests.support.live import refusal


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


def vendor_file(folder, top=None, lower=None):
    host = {"host_ip": "127.0.0.1", "multicast_ip": "224.1.1.5"}
    path = folder / "MID360_config.json"
    path.write_text(json.dumps({**(top or {}), "MID360": {"host_net_info": [host | (lower or {})]}}))
    return path


@pytest.mark.parametrize(
    ("top", "lower", "listens"),
    [
        ({}, {}, False),
        ({"master_sdk": True}, {}, False),
        ({"master_sdk": False}, {}, True),
        ({}, {"master_sdk": False}, True),
    ],
)
def test_the_vendors_master_sdk_decides_whether_it_only_listens(tmp_path, top, lower, listens):
    assert load_settings(vendor_file(tmp_path, top, lower)).sensor.listen_only is listens


def test_a_master_sdk_in_quotes_is_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match='master_sdk is "false"; write true or false'):
        load_settings(vendor_file(tmp_path, {"master_sdk": "false"}))


def test_a_listener_must_be_told_the_address_since_discovery_would_send(tmp_path):
    config = vendor_file(tmp_path, {"master_sdk": False})
    assert "sensor.address" in refusal("run", "--config", config, "--set=sensor.interface=lo")


@pytest.mark.parametrize("name", ["MID360_config.json", "MID360_CONFIG.JSON"])
@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "is empty"), (b"\xef\xbb\xbf \r\n", "is empty"), (b'"MID360": {}}', "is not valid JSON")],
)
def test_a_vendors_file_that_lost_its_content_is_refused(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} {words}"):
        load_settings(tmp_path / name)


@pytest.mark.parametrize(("max_speed", "noted"), [(15.0, True), (25.0, False)])
def test_a_saved_old_default_of_max_speed_applies_and_is_pointed_out(tmp_path, caplog, max_speed, noted):
    (file := tmp_path / "s.toml").write_text(f"[detection]\nmax_speed = {max_speed}\n")
    assert load_settings(file).detection.max_speed == max_speed
    assert ("an old default" in caplog.text) == noted
