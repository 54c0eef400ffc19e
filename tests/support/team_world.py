"""A team on known paths, with each drone's estimates made up from the truth: no LiDAR, and no tracker."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from tracker.data import Estimate, LocalState, Track
from tracker.team.report import report_of
from tracker.team.team import Team

FRAME_S = 0.1
COVARIANCE = np.diag([0.09, 0.09, 0.05, 0.35, 0.35, 0.2]) ** 2


def hovering(*place):
    return lambda t: np.array(place, float)


def weaving(place, seed, metres=0.8, speed=1.5):
    """Along x, and about that line in a way of its own."""
    rng = np.random.default_rng(seed)
    rates, phases, sizes = rng.uniform(0.6, 1.2, 3), rng.uniform(0, 7, 3), np.array([1, 1, 0.3]) * metres
    return lambda t: place + sizes * np.sin(rates * t + phases) + (speed * t, 0, 0)


def beside(path, *offset):
    return lambda t: path(t) + offset


def yaw(angle):
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def not_below(observer, target, offset, t):
    """As a Mid-360 sees."""
    return offset[2] > -0.12 * math.hypot(*offset[:2])


@dataclass
class World:
    """Aircraft whose names begin with `stranger` have no radio. Each drone has axes of its own."""

    paths: dict[str, Callable]
    sees: Callable = not_below
    drifting: bool = False  # with nothing to anchor anyone's odometry
    seed: int = 0
    _estimates: dict = field(default_factory=dict)

    @property
    def team(self):
        return [name for name in self.paths if not name.startswith("stranger")]

    def nose_rad(self, name):
        return 0.4 - 0.9 * list(self.paths).index(name)

    def truth(self, observer, target, t):
        """In the observer's body axes."""
        return (self.paths[target](t) - self.paths[observer](t)) @ yaw(self.nose_rad(observer))

    def estimates(self, name, seconds):
        if (name, seconds) not in self._estimates:
            self._estimates[name, seconds] = list(self._estimated(name, seconds))
        return self._estimates[name, seconds]

    def _estimated(self, name, seconds):
        number = list(self.paths).index(name)
        rng, axes_rad = np.random.default_rng([self.seed, number]), 2.1 * number + 1
        attitude = Rotation.from_euler("z", self.nose_rad(name) - axes_rad).as_quat()
        origin, slide, ids, last_id = rng.normal(0, 50, 3), rng.normal(0, 1.5, 3), {}, 0
        to_body, to_own = yaw(self.nose_rad(name)), yaw(axes_rad)
        for t in np.arange(1, round(seconds / FRAME_S) + 1) * FRAME_S:
            places = {each: path(t) for each, path in self.paths.items()}
            velocities = {each: (path(t + 1e-4) - places[each]) * 1e4 for each, path in self.paths.items()}
            tracks = []
            for other in self.paths:
                offset = places[other] - places[name]
                if other == name or not self.sees(name, other, offset, t):
                    ids.pop(other, None)
                    continue
                if other not in ids:
                    ids[other] = last_id = last_id + 1
                position = offset @ to_body + rng.normal(0, 0.04, 3)
                velocity = (velocities[other] - velocities[name]) @ to_body + rng.normal(0, 0.1, 3)
                tracks.append(Track(ids[other], position, velocity, np.zeros(3), COVARIANCE, 1.0, 0.0, 10))
            position, velocity = places[name] @ to_own + origin, velocities[name] @ to_own
            local = LocalState(attitude, position, velocity, True, 0.01)
            if self.drifting:  # its filter keeps changing its mind about the velocity, and says by how much
                added = slide * math.sin(0.8 * t)
                local = LocalState(
                    attitude,
                    position + slide * t,
                    velocity + slide + added,
                    False,
                    0.03,
                    np.array([np.zeros(3), added]),
                )
            yield t, Estimate(tuple(tracks), local=local)

    def flown(
        self, us, seconds, radio=lambda name, report: [(report.time, report)], ours=lambda t, each: each
    ):
        """`radio` gives a report's arrivals, each with the report as it is heard. `ours` alters our own."""
        arrivals = [
            (arrival, name, heard)
            for name in self.team
            if name != us
            for t, estimate in self.estimates(name, seconds)
            for arrival, heard in radio(name, report_of(estimate, t))
        ]
        arrivals.sort(key=lambda each: -each[0])
        team, steps = Team(), []
        for t, estimate in self.estimates(us, seconds):
            while arrivals and arrivals[-1][0] <= t:
                arrival, name, report = arrivals.pop()
                team.hear(name, report, arrival)
            steps.append((t, team.step(ours(t, estimate), t)))
        return Flight(self, us, steps)


@dataclass
class Flight:
    world: World
    us: str
    steps: list

    def between(self, start=0.0, end=math.inf):
        return [(t, estimate) for t, estimate in self.steps if start - 1e-6 <= t <= end + 1e-6]

    def teammate(self, name, start=0.0, end=math.inf):
        return [
            each
            for _, estimate in self.between(start, end)
            for each in estimate.teammates
            if each.name == name
        ]

    def states(self, name, start=0.0, end=math.inf):
        return {each.state for each in self.teammate(name, start, end)}

    def claims(self):
        """The error and covariance of every name and place that was given."""
        return [
            (each.position - self.world.truth(self.us, each.name, t), each.covariance[:3, :3])
            for t, estimate in self.steps
            for each in (*estimate.teammates, *estimate.tracks)
            if each.name and each.position is not None
        ]

    @property
    def worst_m(self):
        return max((np.linalg.norm(error) for error, _ in self.claims()), default=0.0)

    @property
    def doubted(self):
        return {each.name for _, estimate in self.steps for each in estimate.teammates if each.doubt}

    def relayed_off_m(self, stranger):
        return [
            np.linalg.norm(each.position - self.world.truth(self.us, stranger, t))
            for t, estimate in self.steps
            for each in estimate.relayed
        ]


def altering(liar, change, start=0.0, end=math.inf):
    """A radio on which one drone's reports are changed for a time, or lost if `change` gives None."""

    def radio(name, report):
        heard = change(report) if name == liar and start <= report.time < end else report
        return [(report.time, heard)] if heard else []

    return radio


def with_sightings(report, **changes):
    sightings = report.sightings.copy()
    for name, change in changes.items():
        sightings[name] = change(sightings[name])
    return replace(report, sightings=sightings)
