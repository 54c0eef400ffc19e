"""Names, places and relayed strangers, against paths that are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from tests.support.team_world import (
    World,
    altering,
    beside,
    hovering,
    weaving,
    with_sightings,
    yaw,
)
from tracker import Estimate, Frame, ImuSamples, Tracker
from tracker.team.hearing import Clock
from tracker.team.report import MAX_SIGHTINGS, MAX_TEAM, report_of
from tracker.team.team import Team


def weavers(**places):
    return {name: weaving(place, seed) for seed, (name, place) in enumerate(places.items())}


def everything(observer, target, offset, t):
    return True


def only(*pairs):
    return lambda observer, target, offset, t: observer[0] + target[0] in pairs


STAIRS = weavers(
    alpha=(0, 0, 4), bravo=(-5, 3, 6.5), charlie=(1, 7, 9), delta=(6, 2, 11.5), stranger=(-4, -5, 6.5)
)
STAIRCASE = World(STAIRS)
LEVEL = World(weavers(alpha=(0, 0, 6), bravo=(-5, 4, 6), charlie=(2, 9, 6), stranger=(7, -3, 8)), everything)
SQUARE = {
    "alpha": hovering(0, 0, 6),
    "bravo": hovering(6, 0, 6),
    "charlie": hovering(6, 6, 6),
    "delta": hovering(0, 6, 6),
}


# Names


def test_tracks_are_named_and_nothing_else_of_them_changes():
    flight = LEVEL.flown("alpha", 6)
    for (_, ours), (_, named) in zip(LEVEL.estimates("alpha", 6), flight.steps, strict=True):
        assert [vars(each) | {"name": None} for each in named.tracks] == [vars(each) for each in ours.tracks]
    last = flight.steps[-1][1]
    assert [each.name for each in last.tracks] == ["bravo", "charlie", None]
    assert [(each.name, each.state, each.track) for each in last.teammates] == [
        ("bravo", "seen", 1),
        ("charlie", "seen", 2),
    ]
    assert [each.heading_rad for each in last.teammates] == pytest.approx([-0.9, -1.8], abs=0.03)
    assert flight.worst_m < 0.4 and not last.relayed


def test_a_lopsided_team_that_hovers_is_named_by_its_layout():
    world = World(SQUARE | {"charlie": hovering(9, 7, 6), "delta": hovering(-2, 4, 6)})
    flight = world.flown("alpha", 5)
    assert all(flight.states(name, 4) == {"seen"} for name in world.team[1:]) and flight.worst_m < 0.4


def test_two_drones_that_hover_alone_name_each_other():
    assert World({name: SQUARE[name] for name in ("alpha", "bravo")}).flown("alpha", 5).states(
        "bravo", 4
    ) == {"seen"}


def test_a_hovering_square_is_named_only_once_a_drone_moves():
    def strays(t):
        return SQUARE["bravo"](t) + np.array([2, 1, 0]) * math.sin(min(max(t - 8, 0), 2 * math.pi) / 2) ** 2

    flight = World(SQUARE | {"bravo": strays}).flown("alpha", 30)
    assert all(flight.states(name, end=8) == {"unplaced"} for name in ("bravo", "charlie", "delta"))
    assert flight.states("bravo", 15) == {"seen"}, "and it keeps the name when all is symmetric again"
    assert flight.worst_m < 0.5


@pytest.mark.parametrize(
    "pairs", [("ab", "dc"), ("ab", "ac", "da", "db", "dc", "ba", "bc", "cb"), ("ab", "ac", "db", "dc")]
)
def test_missed_tracks_do_not_make_a_square_lopsided(pairs):
    assert World(SQUARE, only(*pairs)).flown("alpha", 6).worst_m < 0.5


@pytest.mark.parametrize("pairs", [("ab", "as", "dc", "ds"), ("ab", "as", "dc", "ds", "bs", "cs")])
def test_nor_does_a_stranger_above_its_middle(pairs):
    assert World(SQUARE | {"stranger": hovering(3, 3, 8.5)}, only(*pairs)).flown("alpha", 6).worst_m < 0.5


def test_a_name_by_layout_alone_is_taken_back_when_a_rival_appears():
    def sees(observer, target, offset, t):
        return t > 5 or (observer, target) in {("alpha", "stranger1"), ("delta", "stranger2")}

    paths = {
        "alpha": SQUARE["alpha"],
        "delta": SQUARE["delta"],
        "stranger1": SQUARE["bravo"],
        "stranger2": SQUARE["charlie"],
    }
    assert World(paths, sees).flown("alpha", 10).states("delta", 9) == {"unplaced"}


def test_a_stranger_that_keeps_station_with_a_team_in_lockstep_is_not_named():
    lead = weaving((0, 0, 8), 1, metres=2)
    world = World(
        {"alpha": lead, "bravo": beside(lead, 5, 0, -4), "stranger": beside(lead, -4, 3, 1)}, only("as")
    )
    assert world.flown("alpha", 14).states("bravo") == {"unplaced"}


def test_a_stranger_that_only_shares_a_teammates_speed_is_not_named():
    paths = {
        "alpha": hovering(0, 0, 8),
        "bravo": weaving((0, 5, 2), 1, metres=0),
        "stranger": weaving((-9, 3, 9), 1, metres=0),
    }
    assert World(paths, only("as")).flown("alpha", 14).states("bravo") == {"unplaced"}


@pytest.mark.parametrize("pairs", [("bs", "as"), ("bs", "as", "ab")])
def test_a_stranger_that_shadows_a_hidden_teammate_does_not_get_its_name(pairs):
    paths = {"alpha": weaving((0, 0, 2), 0), "bravo": weaving((5, 0, 6), 1)}
    flight = World(paths | {"stranger": beside(paths["alpha"], 0, 6, 5)}, only(*pairs)).flown("bravo", 14)
    assert flight.worst_m < 1 and not flight.doubted


def test_a_new_shadow_does_not_make_us_doubt_the_teammate_that_sees_it():
    def renumbered(report):
        """So that its track of the shadow never lasts."""
        return with_sightings(report, id=lambda ids: np.where(ids == 2, 10 + report.time // 3, ids))

    paths = {"alpha": weaving((0, 0, 2), 0), "bravo": weaving((5, 0, 6), 1)}
    world = World(paths | {"stranger": beside(paths["alpha"], 0, 6, 5)})
    flight = world.flown("bravo", 16, altering("alpha", renumbered))
    assert flight.states("alpha", 10) == {"relayed"} and flight.worst_m < 1


def test_a_drone_that_only_climbs_and_sinks_is_named_and_has_no_heading():
    def bobbing(t):
        return np.array([5, 2, 9 + math.sin(t)])

    last = World({"alpha": hovering(0, 0, 4), "bravo": bobbing}).flown("alpha", 10).teammate("bravo")[-1]
    assert (last.state, last.heading_rad) == ("seen", None)


# Places


@pytest.mark.parametrize("drifting", [False, True])
def test_the_top_of_a_staircase_places_all_though_it_sees_none(drifting):
    world = (
        World(STAIRS | {"delta": weaving((6, 2, 11.5), 3, metres=1.6)}, drifting=True)
        if drifting
        else STAIRCASE
    )
    flight = world.flown("delta", 20)
    assert not any(estimate.tracks for _, estimate in flight.steps)
    assert all(flight.states(name, 17) == {"relayed"} for name in ("alpha", "bravo", "charlie"))
    inside = [error @ np.linalg.solve(covariance, error) < 7.8 for error, covariance in flight.claims()]
    assert flight.worst_m < (1.5 if drifting else 0.8) and np.mean(inside) > 0.9


@pytest.mark.parametrize("pairs", [("ab", "bc"), ("ab", "cb"), ("ba", "cb")])
def test_a_teammate_is_placed_through_a_third_drone(pairs):
    flight = World({name: STAIRS[name] for name in ("alpha", "bravo", "charlie")}, only(*pairs)).flown(
        "alpha", 12
    )
    assert flight.states("charlie", 10) == {"relayed"} and flight.worst_m < 1


def gap(start, end):
    """Nobody sees bravo, nor does it see anything."""
    return lambda observer, target, offset, t: not (start < t < end and "bravo" in (observer, target))


def test_a_hidden_teammate_is_predicted_ever_less_surely_and_then_unplaced():
    flight = World(LEVEL.paths, gap(5, 99)).flown("alpha", 17)
    predicted = flight.teammate("bravo", 6.5, 14)
    sigmas = [math.sqrt(each.covariance[:3, :3].trace()) for each in predicted[::10]]
    assert (
        {each.state for each in predicted} == {"predicted"}
        and sigmas == sorted(sigmas)
        and sigmas[-1] > 1.5 * sigmas[0]
    )
    assert flight.states("bravo", 15.5) == {"unplaced"} and flight.worst_m < 0.6


def test_with_drifting_odometry_a_prediction_is_soon_too_wide():
    flight = World(LEVEL.paths, gap(8, 99), drifting=True).flown("alpha", 14)
    assert "predicted" in flight.states("bravo") and flight.states("bravo", 13) == {"unplaced"}


@pytest.mark.parametrize(("end", "back_in_s"), [(9, 0.5), (30, 5)])
def test_a_name_returns_after_a_gap_under_a_new_id(end, back_in_s):
    flight = World(LEVEL.paths, gap(5, end)).flown("alpha", end + back_in_s + 1)
    assert {(each.state, each.track) for each in flight.teammate("bravo", end + back_in_s)} == {("seen", 4)}


def test_a_stranger_that_crosses_a_predicted_place_is_not_named():
    def sees(observer, target, offset, t):
        return t > 5.7 if target == "stranger" else gap(5, 99)(observer, target, offset, t)

    crossing = LEVEL.paths | {"stranger": lambda t: LEVEL.paths["bravo"](t) + np.array([0, 2.5 * (t - 6), 0])}
    assert "seen" not in World(crossing, sees).flown("alpha", 8).states("bravo", 5.1)


def test_a_name_does_not_follow_an_id_to_another_aircraft():
    def swapped(t, estimate):
        swap = {1: 3, 3: 1} if t > 6 else {}
        return replace(
            estimate, tracks=tuple(replace(each, id=swap.get(each.id, each.id)) for each in estimate.tracks)
        )

    flight = LEVEL.flown("alpha", 9, ours=swapped)
    assert flight.worst_m < 0.5 and {each.track for each in flight.teammate("bravo", 7)} == {3}


# Strangers


def test_a_stranger_below_us_is_relayed_once_by_all_that_see_it():
    flight = STAIRCASE.flown("delta", 20)
    assert all(len(estimate.relayed) == 1 for _, estimate in flight.between(12))
    assert max(flight.relayed_off_m("stranger")) < 1
    assert ("alpha", "bravo") in {estimate.relayed[0].seen_by for _, estimate in flight.between(12)}
    t, last = flight.steps[-1]
    velocity = (
        STAIRCASE.truth("delta", "stranger", t + 0.01) - STAIRCASE.truth("delta", "stranger", t)
    ) * 100
    assert last.relayed[0].velocity == pytest.approx(velocity, abs=0.5)


def test_an_unplaced_teammate_is_not_relayed_as_a_stranger():
    paths = {
        "alpha": weaving((0, 0, 6), 0, speed=0),
        "bravo": weaving((6, 0, 6), 1, speed=0),
        "charlie": hovering(14, 3, 6),
    }
    flight = World(paths, only("ab", "ba", "bc")).flown("alpha", 10)
    assert flight.states("bravo", 6) == {"seen"} and flight.states("charlie") == {"unplaced"}
    assert not flight.relayed_off_m("charlie")


def test_an_unsure_track_is_not_relayed():
    def unsure(name, report):
        return [(report.time, with_sightings(report, confidence=lambda each: 0.6))]

    assert not STAIRCASE.flown("delta", 20, unsure).relayed_off_m("stranger")


# The radio


def test_loss_delay_reordering_and_far_clocks_cost_little():
    rng = np.random.default_rng(0)

    def poor(name, report):
        heard = replace(report, time=report.time + 1e8 * (len(name) - 6))
        return [(report.time + rng.uniform(0.1, 0.25), heard)] * int(rng.choice(3, p=(0.3, 0.6, 0.1)))

    flight = STAIRCASE.flown("charlie", 20, poor)
    placed = [each.position is not None for _, estimate in flight.between(10) for each in estimate.teammates]
    assert np.mean(placed) > 0.95 and flight.worst_m < 1 and not flight.doubted


@pytest.mark.parametrize("step_s", [-1e7, -0.3, 0.3, 1e7])
def test_a_clock_may_step(step_s):
    flight = STAIRCASE.flown(
        "charlie", 20, altering("alpha", lambda each: replace(each, time=each.time + step_s), 12)
    )
    assert flight.states("alpha", 18) == {"relayed"} and flight.worst_m < 1.5


def test_reports_that_waited_in_a_queue_are_dated_from_when_they_were_sent():
    clock = Clock()
    for sent in range(10):
        clock.ours(500 + sent / 10, sent / 10)
    assert clock.ours(501, 4) == pytest.approx(1)


def test_a_teammate_that_joins_restarts_and_leaves():
    def radio(name, report):
        t = report.time
        if name == "bravo" and (t < 2 or t > 14):
            return []
        if name == "bravo" and t > 8:
            R = yaw(2.0)
            report = with_sightings(
                report, id=lambda ids: 4 - ids, position=lambda x: x @ R.T, velocity=lambda x: x @ R.T
            )
            report = replace(
                report,
                run=7,
                time=t - 8,
                position=R @ report.position,
                velocity=R @ report.velocity,
                heading_rad=report.heading_rad + 2,
            )
        return [(t, report)]

    flight = LEVEL.flown("alpha", 20, radio)
    assert not flight.teammate("bravo", end=1.8)
    assert flight.states("bravo", 6, 8) == flight.states("bravo", 12, 16) == {"seen"}
    assert flight.teammate("bravo", 13)[0].heading_rad == pytest.approx(-0.9, abs=0.03)
    gone = flight.teammate("bravo")[-1]
    assert (gone.state, gone.position, gone.heard_s) == ("unplaced", None, pytest.approx(6, abs=0.11))
    assert flight.states("charlie", 4) == {"seen"} and not flight.doubted and flight.worst_m < 0.5


def test_a_silent_teammate_is_not_relayed_as_a_stranger():
    flight = STAIRCASE.flown("delta", 26, altering("bravo", lambda report: None, 12))
    assert max(flight.relayed_off_m("stranger")) < 1 and flight.states("bravo", 13.5) == {"unplaced"}


# Faults and lies


def test_a_frame_that_steps_misplaces_nobody_and_is_no_lie():
    flight = STAIRCASE.flown(
        "bravo", 20, altering("alpha", lambda each: replace(each, position=each.position + 5), 10)
    )
    assert flight.worst_m < 1 and not flight.doubted and flight.states("alpha", 16) == {"relayed"}


def test_a_step_of_our_own_frame_is_blamed_on_nobody():
    def stepped(t, estimate):
        return replace(
            estimate, local=estimate.local._replace(position=estimate.local.position + 5 * (t > 10))
        )

    flight = STAIRCASE.flown("bravo", 20, ours=stepped)
    assert flight.worst_m < 1 and not flight.doubted and flight.states("alpha", 16) == {"relayed"}


MIRROR = np.array([1, -1, 1])
LIES = {
    "shifted tracks": lambda each: with_sightings(each, position=lambda x: x + np.array([4, 3, 0])),
    "mirrored tracks": lambda each: with_sightings(each, position=lambda x: x * MIRROR),
    "far tracks": lambda each: with_sightings(each, position=lambda x: x * 1.6),
    "fast odometry": lambda each: replace(each, position=each.position * 3, velocity=each.velocity * 3),
    "frozen odometry": lambda each: replace(each, position=np.zeros(3), velocity=np.zeros(3)),
}


@pytest.mark.parametrize("start", [0, 7])
@pytest.mark.parametrize("lie", LIES)
def test_a_teammate_that_contradicts_our_sight_is_not_believed(lie, start):
    flight = LEVEL.flown("alpha", 22, altering("bravo", LIES[lie], start))
    assert flight.doubted == {"bravo"} and all(each.doubt for each in flight.teammate("bravo", 20))
    assert flight.states("bravo", 20) == {"unplaced"} and flight.states("charlie", 4) == {"seen"}
    assert flight.worst_m < 1 and len(flight.relayed_off_m("stranger")) <= 3


def test_a_teammate_is_believed_again_once_it_has_mended():
    flight = LEVEL.flown("alpha", 22, altering("bravo", LIES["shifted tracks"], 6, 9))
    assert flight.states("bravo", 7, 12) == {"unplaced"}
    assert {(each.state, each.doubt) for each in flight.teammate("bravo", 21)} == {("seen", None)}


def a_report():
    return report_of(*LEVEL.estimates("bravo", 6)[0][::-1])


@pytest.mark.parametrize("value", [math.nan, math.inf, -1e300])
def test_impossible_numbers_are_refused(value):
    report, team = a_report(), Team()
    numbers = "time", "position", "velocity", "heading_rad", "tilt_sigma_rad", "corrections"
    broken = [replace(report, **{name: getattr(report, name) * 0 + value}) for name in numbers]
    broken += [
        with_sightings(report, **{name: lambda each: value}) for name in report.sightings.dtype.names[1:]
    ]
    broken += [
        with_sightings(report, id=lambda ids: 1),
        replace(report, sightings=report.sightings.repeat(9)),
    ]
    assert {team.hear("bravo", each, 0.0) for each in broken} == {"implausible"} and not team.unplaced(0.0)


def test_wild_numbers_harm_nobody_else():
    rng = np.random.default_rng(1)

    def wild(report):
        def maybe(value):
            return value + rng.normal(size=np.shape(value)) * 10 ** rng.uniform(-2, 7) * (rng.random() < 0.03)

        report = with_sightings(
            report, position=maybe, velocity=maybe, sigma_m=lambda each: maybe(each) * (rng.random() < 0.5)
        )
        fields = {
            name: maybe(getattr(report, name))
            for name in ("time", "position", "velocity", "heading_rad", "corrections")
        }
        return replace(
            report, anchored=bool(rng.random() < 0.7), tilt_sigma_rad=rng.choice([0, 0.01, 3]), **fields
        )

    flight = LEVEL.flown("alpha", 22, altering("bravo", wild, 5))
    assert flight.states("charlie", 4) == {"seen"} and flight.worst_m < 2


def test_late_reports_and_a_full_team_are_refused():
    report, team = a_report(), Team()
    assert [team.hear(f"drone {number}", report, 1.0) for number in range(MAX_TEAM)] == [None] * (
        MAX_TEAM - 1
    ) + ["team_full"]
    assert team.hear("drone 0", report, 1.1) == "late"
    team.forget("drone 0")
    assert team.hear("another", report, 1.2) is None and len(team.unplaced(1.2)) == MAX_TEAM - 1


def test_with_no_motion_of_our_own_teammates_are_only_listed():
    team = Team()
    team.hear("bravo", a_report(), 1.0)
    assert [(each.name, each.state, each.heard_s) for each in team.step(Estimate(), 1.5).teammates] == [
        ("bravo", "unplaced", 0.5)
    ]


def test_a_report_holds_the_nearest_tracks_in_level_axes():
    _, estimate = LEVEL.estimates("alpha", 6)[0]
    tracks = tuple(
        replace(estimate.tracks[0], id=number, position=np.array([100.0 - number, 0, 0]))
        for number in range(60)
    )
    facing_left = estimate.local._replace(attitude=np.array([0, 0, 1, 1]) / math.sqrt(2))
    report = report_of(replace(estimate, tracks=tracks, local=facing_left), 0.0)
    assert report.sightings["id"].tolist() == list(range(59, 59 - MAX_SIGHTINGS, -1))
    assert report.sightings["position"][0] == pytest.approx(
        [0, 41, 0]
    ) and report.heading_rad == pytest.approx(math.pi / 2)


# What the tracker gives the team


def tracked(scene, posed):
    simulation, tracker = Simulation(Scene.model_validate(scene), 1), Tracker()
    frames = [frame if posed else replace(frame, poses=None) for frame, _ in simulation.frames()]
    times = np.array([frame.time for frame in frames])
    positions, attitudes = simulation.observer_at(times)
    velocities = attitudes.inv().apply(np.gradient(positions, times, axis=0))
    return [tracker.step(frame) for frame in frames], velocities


@pytest.mark.parametrize("posed", [True, False])
def test_odometry_is_in_the_frame_of_the_attitude(posed):
    scene = {
        "seconds": 4,
        "observer": {"cruise": True, "speed": 3, "heading_deg": 70},
        "scenery": {"buildings": 4, "trees": 25},
    }
    estimates, velocities = tracked(scene, posed)
    assert all((each.odometry is None) == (each.attitude is None) and each.local for each in estimates)
    before, last = estimates[-3].odometry, estimates[-2].odometry
    assert last.anchored and estimates[-2].local.anchored and not estimates[0].local.anchored
    assert last.velocity == pytest.approx(
        Rotation.from_quat(estimates[-2].attitude).apply(velocities[-2]), abs=0.3
    )
    assert (last.position - before.position) * 10 == pytest.approx(last.velocity, abs=0.5)


def test_in_open_sky_the_corrections_lead_back_to_the_raw_imu():
    """An exact IMU on a level drone that is pushed sideways. The filter takes much of that for a tilt."""
    tracker, states = Tracker(), []
    for now in np.arange(1, 81) / 10:
        times = now - np.arange(20)[::-1] / 200
        shaking = np.outer((-1) ** np.arange(20), (1, 1, 1))
        forces = np.outer(np.maximum(times - 2, 0) > 0, (1, 0, 0)) + shaking + np.array([0, 0, 9.81])
        states.append(
            tracker.step(Frame(now, np.empty((0, 3)), imu=ImuSamples(times, shaking * 0.02, forces))).local
        )
    turns, added = np.array([each.corrections for each in states]).swapaxes(0, 1)
    fallen = np.cumsum(turns[:-1, 1]) * -9.81 / 10
    velocity = np.array([each.velocity[0] for each in states])
    assert abs(velocity[-1] - velocity[19] - 6) > 2, "or this would show nothing"
    raw = velocity[1:] - added[1:, 0] + fallen
    assert raw[-1] - raw[18] == pytest.approx(6, abs=0.15)
