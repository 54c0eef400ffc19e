"""What users made with each release, and the programs that they wrote against it, keep working."""

import json
import tomllib
from pathlib import Path

import msgpack
import numpy as np
import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from livoxd.cli import livoxd as group
from livoxd.client import Client
from livoxd.common.endpoints import bound
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.scene import load_scene
from tests.public_names import surface
from tests.support.live import eventually

RELEASED = Path(__file__).with_name("released")
RELEASES = ("0.1.0", "0.2.0")
LABELS_OF_THE_UNIT = ("serial", "firmware", "meaning")


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASED / request.param


def printed(*arguments):
    result = CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def messages_in(text):
    return list(map(json.loads, text.splitlines()))


def assert_holds(new, old, alike=lambda new, old: new == old, path=""):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), path
        for key in old:
            assert_holds(new[key], old[key], alike, f"{path}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for ours, theirs in zip(new, old, strict=True):
            assert_holds(ours, theirs, alike, path)
    else:
        assert alike(new, old), f"{path}: {new!r} was {old!r}"


def assert_tracked_alike(text, released):
    messages, old_messages = messages_in(text), messages_in(released.read_text())
    assert [each["time_ns"] for each in messages] == [each["time_ns"] for each in old_messages]
    new, old = messages[-1], old_messages[-1]
    assert_holds(new, old, lambda new, old: type(new) is type(old))
    for field in "schema", "status", "warnings", "ego":
        assert new[field] == old[field]
    if "attitude" in old:
        assert new["attitude"] == pytest.approx(old["attitude"], abs=0.02)
    (ours,), (theirs,) = new["tracks"], old["tracks"]
    assert ours["position"] == pytest.approx(theirs["position"], abs=0.2)
    assert ours["velocity"] == pytest.approx(theirs["velocity"], abs=0.5)
    assert ours["world"]["position"] == pytest.approx(theirs["world"]["position"], abs=0.2)


def series_in(text):
    return {
        (family.type, sample.name, *sorted(map(label_of, sample.labels.items())))
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def label_of(item):
    name, value = item
    return name if name in LABELS_OF_THE_UNIT else f"{name}={value}"


@pytest.mark.parametrize("name", ["settings.toml", "flights/flight-000001.toml"])
def test_every_released_setting_loads_with_its_value(release, name):
    path = release / name
    assert_holds(load_settings(path, environment={}).model_dump(mode="json"), tomllib.loads(path.read_text()))


def test_every_released_key_of_a_scene_loads_and_the_scene_flies(release, tmp_path):
    for path in {release / "scene.toml", *release.glob("*-scene.toml")}:
        assert_holds(load_scene(str(path)).model_dump(mode="json"), tomllib.loads(path.read_text()))
        printed("sim", path, "--out", tmp_path / path.stem)
        assert {file.name for file in (tmp_path / path.stem).iterdir()} >= {"capture.pcap", "truth.csv"}
    for name, layout in ("truth.csv", {"delimiter": ",", "skiprows": 1}), ("pose.tum", {}):
        new, old = (np.loadtxt(folder / name, **layout) for folder in (tmp_path / "scene", release))
        assert new == pytest.approx(old, abs=1e-3), name


def test_a_released_capture_gives_the_released_fields_and_the_same_drone(release):
    options = "--pose", release / "pose.tum", "--config", release / "settings.toml"
    assert_tracked_alike(printed("track", release / "capture.pcap.gz", *options), release / "tracks.jsonl")


def test_what_a_released_recorder_wrote_replays_as_it_did(release):
    flight = release / "flights/flight-000001"
    options = "--pose", f"{flight}.tum", "--config", f"{flight}.toml"
    assert_tracked_alike(printed("track", f"{flight}.pcap.gz", *options), release / "replay.jsonl")


def test_released_tracks_and_truth_score_as_they_did(release):
    scores = json.loads(printed("eval", release / "tracks.jsonl", release / "truth.csv", "--json"))
    released = json.loads((release / "scores.json").read_text())
    assert_holds(scores, released, lambda new, old: new == pytest.approx(old))


def test_the_client_reads_a_released_services_message(release, rig):
    message = messages_in((release / "tracks.jsonl").read_text())[-1]
    with bound(rig.endpoint) as publisher, Client(rig.endpoint) as client:
        state = eventually(lambda: publisher.send(msgpack.packb(message)) or client.latest(0.05))
    (track,) = message["tracks"]
    assert list(state.primary.position) == track["position"]
    assert state.primary.confidence == track.get("confidence", 1)
    assert state.primary.size_m == track.get("size_m", 0.7)
    assert list(state.attitude or ()) == message.get("attitude", [])
    assert (state.primary.name, state.odometry, *state.teammates, *state.relayed) == (None, None)


def test_no_released_series_or_label_is_gone(rig, sky):
    (zone := rig.folder / "thermal_zone0").mkdir()
    (zone / "type").write_text("CPU-therm")
    (zone / "temp").write_text("41000")
    rig.serve(metrics_thermal_zones=rig.folder)
    rig.emulate(sky / "capture.pcap", "--loop")
    rig.until_tracking()
    eventually(lambda: rig.metric("livoxd_sensor_health"))
    served = series_in(rig.scrape())
    for release in RELEASES:
        assert series_in((RELEASED / release / "metrics.txt").read_text()) - served == set(), release


def test_no_released_name_flag_or_warning_code_is_gone(release):
    assert set(json.loads((release / "public.json").read_text())["names"]) - set(surface()["names"]) == set()


def test_every_released_call_still_fits(release):
    signatures = surface()["signatures"]
    for name, old in json.loads((release / "public.json").read_text())["signatures"].items():
        new, by_position = signatures[name], [each for each in old if not each.startswith("*")]
        assert new[: len(by_position)] == by_position, name
        assert set(new) >= set(old), name
        assert [added for added in set(new) - set(old) if "=" not in added] == [], name
