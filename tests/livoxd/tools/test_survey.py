"""A survey silences a site's false tracks, and nothing else. A drone that never moves plays the lamp."""

import tomllib

import pytest
from click.testing import CliRunner

from livoxd.cli import livoxd
from livoxd.common.errors import InputError
from livoxd.settings.loading import load_settings
from livoxd.settings.reference import as_toml
from tests.support.flights import Flight
from tests.support.stages import CONFIG, background_of, detections_at, still, tracks_at
from tracker.config import Site
from tracker.site import SitePlaces
from tracker.track.association import associate

LAMP = {"waypoints": [[6, 2, 5], [6, 2, 5.01]], "first_hover_s": 99}
PASSING = {"waypoints": [[6, 12, 4.4], [6, -5, 4.4]], "speed": 3, "hover_share": 0}
SCENERY = {"radius": 22, "trees": 7, "poles": 8, "buildings": 1}
FIXED = {"fixed": True, "height": 2}
MOVING = {"height": 2, "waypoints": [[0, 0, 2], [-3, 3, 2.5]], "speed": 1}


def inline(table):
    return "{" + ", ".join(f"{key} = {str(value).lower()}" for key, value in table.items()) + "}"


def run(*arguments):
    return CliRunner().invoke(livoxd, list(map(str, arguments)), catch_exceptions=False).stdout


def recorded(folder, observer, target=LAMP, seconds=5):
    tables = f"observer = {inline(observer)}\nscenery = {inline(SCENERY)}\ntargets = [{inline(target)}]"
    (folder / "scene.toml").write_text(f"seconds = {seconds}\n{tables}")
    run("sim", folder / "scene.toml", "--out", folder)
    return folder / "capture.pcap"


@pytest.fixture(scope="module")
def surveys(tmp_path_factory):
    fixed, moving = tmp_path_factory.mktemp("fixed"), tmp_path_factory.mktemp("moving")
    return {
        "sensor": run("survey", recorded(fixed, FIXED)),
        "pose": run("survey", recorded(moving, MOVING), "--pose", moving / "pose.tum"),
    }


def flown(survey, observer, targets=(LAMP,), **options):
    settings = [f"site.{name}={value}" for name, value in tomllib.loads(survey)["site"].items()]
    scene = {"seconds": 4.5, "observer": observer, "scenery": SCENERY, "targets": targets}
    return Flight(scene, settings=settings, **options)


@pytest.mark.parametrize(("frame", "place"), [("sensor", [6, 2, 3]), ("pose", [6, 2, 5])])
def test_the_lamp_is_listed_in_settings_that_load_and_save(surveys, frame, place, tmp_path):
    (tmp_path / "site.toml").write_text(surveys[frame])
    settings = load_settings(tmp_path / "site.toml", environment={})
    assert settings.site.frame == frame
    assert settings.site.places[0] == pytest.approx(place, abs=0.3)
    (tmp_path / "all.toml").write_text(as_toml(settings))
    assert load_settings(tmp_path / "all.toml", environment={}) == settings


@pytest.mark.parametrize(("frame", "observer"), [("sensor", FIXED), ("pose", MOVING | {"heading_deg": 70})])
def test_the_lamp_gets_no_track_and_a_drone_that_flies_through_keeps_its_own(
    surveys, frame, observer, caplog
):
    flight = flown(surveys[frame], observer, [LAMP, PASSING])
    assert flight.ids == {1}
    assert all(len(message["tracks"]) == 1 for message in flight.messages[10:])
    assert flight.messages[-1]["tracks"][0]["velocity"] != pytest.approx([0, 0, 0], abs=1)
    assert "ignored" not in caplog.text


def test_places_are_ignored_once_the_sensor_has_moved(surveys, caplog):
    towards_the_lamp = {"heading_deg": 5}  # so little that the lamp stays in its place
    assert flown(surveys["sensor"], FIXED | towards_the_lamp).messages[-1]["tracks"]
    assert "are ignored: the scenery is not where it was surveyed" in caplog.text


def test_places_are_ignored_without_their_pose(surveys, caplog):
    assert flown(surveys["pose"], MOVING, poses=None).messages[-1]["tracks"]
    assert "are ignored: they were surveyed with a pose" in caplog.text


def test_an_aircraft_in_the_recording_gets_no_places(tmp_path, caplog):
    places = tomllib.loads(run("survey", recorded(tmp_path, FIXED, PASSING)))["site"]["places"]
    assert not [place for place in places if abs(place[0] - 6) < 0.5 and abs(place[2] - 2.4) < 0.5]
    assert "things that passed" in caplog.text


@pytest.mark.parametrize(("observer", "seconds", "cause"), [(MOVING, 4.2, "--pose"), (FIXED, 1, "needs 4")])
def test_a_recording_that_cannot_be_surveyed_is_refused(tmp_path, observer, seconds, cause):
    with pytest.raises(InputError, match=cause):
        run("survey", recorded(tmp_path, observer, seconds=seconds))


@pytest.mark.parametrize(("id", "goes_on"), [(0, False), (1, True)])
def test_only_a_confirmed_track_may_take_returns_in_a_place(id, goes_on):
    site = SitePlaces(Site(places=[(10, 0.9, 5)], landmarks=[(5, 5, 1)] * 8), CONFIG.roi)
    tracks, detections = tracks_at((10, -0.2, 5), id=id), detections_at((10, 0, 5))
    tracks = site.silence(tracks, detections, background_of([]).grids, still(), 0.0)
    assert len(site.without_its_own(tracks, associate(tracks, detections))) == goes_on


def test_places_without_landmarks_are_refused():
    with pytest.raises(InputError, match="copy all that `livoxd survey` prints"):
        load_settings(overrides=["site.places=1,2,3"], environment={})
