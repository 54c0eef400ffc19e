"""Flights that keep in view and clear of the scenery: many are drawn, and the best safe one is flown.

Those that wander are cubic B-splines. Each new control point fixes one more piece of the curve, and is
taken only if the aircraft could also stop safely after it, so there is no dead end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from livoxd.common.errors import InputError
from livoxd.standins.sim.landscape import OPEN_AIR_M, Landscape
from livoxd.standins.sim.motion import STEP_S, Flight, wobble
from livoxd.standins.sim.scene import Target
from tracker.data import Floats, Indices

DRAWS, ROUNDS, GLANCES = 24, 50, 10
NEAR_M = 40.0
ONE_PASS_S = 12.0  # a scene no longer than this has no time for a second pass
CHECK_EVERY_M = 0.35
FROM_OBSERVER_M = 1.0
WOBBLE_M = 0.05
HASTE = 0.5
UP = np.array([0.0, 0.0, 1.0])


class NoRoomError(InputError):
    def __init__(self, target: Target) -> None:
        super().__init__(
            f"found no room for a {target.span:g} m {target.airframe} to {target.flight} at a range of "
            f"{list(target.range)}; lower its size, clearance or count, or thin the scenery"
        )
        self.target = target


@dataclass
class Airspace:
    landscape: Landscape
    observer: Flight
    sensor_axes: Floats  # sensor to world, as a matrix for each step
    edges_deg: tuple[float, float]
    heading: float  # of the observer, and so of a street
    taken: list[tuple[Flight, float]]  # by other aircraft, with their radii


class Pilot:
    """Plans for one aircraft, or for all of a formation."""

    def __init__(self, target: Target, airspace: Airspace, rng: np.random.Generator) -> None:
        self._target, self._air, self._rng = target, airspace, rng
        self._times = np.arange(len(airspace.observer.states)) * STEP_S
        self._eyes = airspace.observer.states[:, 0]
        self._slots = _formation(target, rng) if target.spacing else np.zeros((1, 3))
        self._margin = target.span / 2 + target.clearance + 2 * WOBBLE_M
        self._knot_s = max(target.speed / target.acceleration, 0.7)

    def flights(self) -> list[Flight]:
        plans: dict[str, Callable[[], Floats]] = {
            "hover": self._hover,
            "roam": self._roam,
            "escort": self._roam,
            "pass": lambda: self._whole(self._passes),
            "circle": lambda: self._whole(self._circles),
            "race": lambda: self._whole(self._laps),
            "lead": lambda: self._whole(self._runs),
            "meet": lambda: self._whole(self._runs),
            "takeoff": self._hop,
            "landing": self._hop,
        }
        path = plans[self._target.flight]()
        aloft = np.clip(path[:, 2] - self._air.landscape.ground_height(path) - self._target.span / 4, 0, 1)
        gusts = aloft[:, None] if self._target.flight in ("takeoff", "landing") else 1
        return [
            Flight.along(path + slot + gusts * wobble(self._times, WOBBLE_M, (0.05, 0.5), self._rng))
            for slot in self._slots
        ]

    def _hover(self) -> Floats:
        def draw(attempt: int) -> Floats:
            places = self._in_view(self._rng.uniform(0, self._times[-1] / 2), attempt)
            return np.broadcast_to(places[:, None], (DRAWS, len(self._times), 3))

        return self._whole(draw)

    def _passes(self, attempt: int) -> Floats:
        """A figure of eight, nearly straight where it crosses beside the observer, that turns far away."""
        speed, when = self._target.speed, self._rng.uniform(0.2, 0.7) * min(self._times[-1], 8)
        crossings = self._in_view(when, 0) + _lift(attempt)
        abeam = np.angle((crossings - self._eyes[self._step(when)])[:, :2] @ [1, 1j]) + np.pi / 2
        headings = np.where(self._rng.random(DRAWS) < 0.5, abeam, self._air.heading)
        ahead = np.exp(1j * (headings + np.pi * self._rng.integers(2, size=DRAWS)))
        reach = max(65.0, 0.8 * speed**2 / self._target.acceleration)
        if self._times[-1] < ONE_PASS_S:
            reach *= 100  # a straight line, which fits a street
        phase = speed / (reach * abs(1 + 0.5j)) * (self._times - when)
        level = np.outer(
            ahead * abs(1 + 0.5j) / (1 + 0.5j), reach * (np.sin(phase) + 0.25j * np.sin(2 * phase))
        )
        return np.asarray(crossings[:, None] + self._over_ground(level))

    def _circles(self, attempt: int) -> Floats:
        target, when = self._target, self._times[-1] / 2
        through = self._in_view(when, 0) + _lift(attempt)
        inward = (self._eyes[self._step(when)] - through)[:, :2] @ [1, 1j]
        wanted = np.abs(inward) * self._rng.uniform(0.2, 1.2, DRAWS)
        radius = np.maximum(wanted, max(target.speed**2 / target.acceleration, 0.5))
        spoke = radius * np.exp(1j * (np.angle(inward) + self._rng.normal(0, 0.3, DRAWS)))
        turned = np.outer(self._rng.choice([-1, 1], DRAWS) * target.speed / radius, self._times - when)
        return np.asarray(through[:, None] + self._over_ground(spoke[:, None] * (1 - np.exp(1j * turned))))

    def _laps(self, attempt: int) -> Floats:
        """A twisting course, flown as hard as its speed and acceleration allow."""
        target, rng = self._target, self._rng
        harmonics = np.array([1, 2, 3]) * rng.uniform(0.9, 1.1, (DRAWS, 1, 3, 3))
        sizes = rng.uniform(0.3, 1, harmonics.shape) * [1, 0.4, 0.12] * [[1], [1], [0.2]]
        phases, lap = rng.uniform(0, 2 * np.pi, harmonics.shape), np.linspace(0, 20, 60)[:, None, None]
        speed, turn = (
            np.linalg.norm((sizes * harmonics**order * wave(harmonics * lap + phases)).sum(3), axis=2).max(1)
            for order, wave in ((1, np.cos), (2, np.sin))
        )
        # It reaches both limits on a course of one size, and where there is no room for that it slows down.
        scale = (target.speed / speed) ** 2 * turn / target.acceleration * 0.93**attempt
        rate = np.sqrt(target.acceleration / (scale * turn))
        angles = harmonics * np.outer(rate, self._times)[..., None, None] + phases
        course = scale[:, None, None] * (sizes * np.sin(angles)).sum(axis=3)
        return np.asarray(self._in_view(self._times[-1] / 2, attempt)[:, None] + course)

    def _runs(self, attempt: int) -> Floats:
        """Straight along the observer's heading, or against it."""
        when = self._rng.uniform(0.3, 0.7) * self._times[-1]
        velocity = self._target.speed * (1 if self._target.flight == "lead" else -1)
        run = self._over_ground(velocity * np.exp(1j * self._air.heading) * (self._times - when))
        return np.asarray(self._in_view(when, attempt)[:, None] + run)

    def _hop(self) -> Floats:
        """Rests, lifts to a low hover, climbs away, comes back and lands, again and again."""
        target, knot_s = self._target, max(self._knot_s, 1.0)
        for attempt in range(ROUNDS):
            tops = self._in_view(min(self._times[-1] / 2, 4), attempt)
            pads = tops + self._rng.normal(0, 1, (DRAWS, 3))
            pads[:, 2] = self._air.landscape.ground_height(pads) + target.span / 4
            lows = pads + UP * max(target.hover_height - target.span / 4, 0)
            tops[:, 2] = np.maximum(tops[:, 2], lows[:, 2])
            rest = 3 + int(np.ceil(min(target.first_hover_s, self._times[-1]) / knot_s))
            stops = [*[pads] * rest, *[lows] * 4, *[tops] * 3, *[lows] * 3, pads, pads]
            if target.flight == "landing":
                stops = stops[-6:] + stops[:-6]
            controls = [stops[0]]
            for start, end in pairwise(stops):
                length = np.median(np.linalg.norm(end - start, axis=1))
                controls += list(np.linspace(start, end, 2 + int(length / (target.speed * knot_s)))[1:])
            laps = int(self._times[-1] / knot_s + 4) // len(controls) + 1
            paths = _spline(np.stack(controls * laps, axis=1), self._times / knot_s)
            # The ground is no obstacle here, so low places are judged as if they were a little higher.
            lifted = paths.copy()
            floor = self._air.landscape.ground_height(paths) + 1.02 * self._margin - self._slots[:, 2].min()
            lifted[..., 2] = np.maximum(paths[..., 2], floor)
            if (best := self._best(lifted, self._step(self._times), attempt)) is not None:
                return np.asarray(paths[best])
        raise NoRoomError(self._target)

    def _roam(self) -> Floats:
        controls, resting = self._set_off(), int(np.ceil(self._target.first_hover_s / self._knot_s))
        while (piece := len(controls) - 3) * self._knot_s <= self._times[-1]:
            if (
                not resting
                and self._target.flight == "roam"
                and self._rng.random() < self._target.hover_share / 2
            ):
                resting = int(self._rng.integers(2, 5))
            known = np.broadcast_to(controls[-3:], (DRAWS, 3, 3))
            staying = np.array([[*controls[-3:], controls[-1]]])
            if resting and self._best_stop(staying, piece, ROUNDS) is not None:  # unless a car is coming
                controls.append(controls[-1])
                resting -= 1
                continue
            options = self._onward(controls[-2], controls[-1], (piece + 2) * self._knot_s)
            best = self._best_stop(np.concatenate([known, options[:, None]], axis=1), piece, ROUNDS)
            controls.append(controls[-1] if best is None else options[best])
        return _spline(np.array(controls), self._times / self._knot_s)

    def _set_off(self) -> list[Floats]:
        """The first three control points: at rest, or already under way."""
        target = self._target
        for attempt in range(ROUNDS):
            places = self._in_view(0, attempt)
            if target.flight == "escort":
                velocities: Floats = np.tile(self._air.observer.states[0, 1], (DRAWS, 1))
            else:
                goals = self._in_view(2 * self._knot_s, attempt)
                velocities = _limited((goals - places) / (1.5 * self._knot_s), target.speed)
            step = velocities * self._knot_s * (not target.first_hover_s) * max(1 - attempt / 15, 0)
            options = np.stack([places - step, places, places + step], axis=1)
            if (best := self._best_stop(options, 0, attempt)) is not None:
                return list(options[best])
        raise NoRoomError(self._target)

    def _onward(self, before: Floats, last: Floats, when: float) -> Floats:
        target, knot_s = self._target, self._knot_s
        steps: Floats = self._in_view(when, 0) - last
        if target.flight == "escort":  # drifts from station to station, and hurries if it has fallen behind
            carried = self._eye_at(when) - self._eye_at(when - knot_s)
            behind = _outside(np.linalg.norm([last + carried - self._eye_at(when)], axis=1), target.range)
            drift = knot_s * self._rng.uniform(0, 1.5, (DRAWS, 1)) + behind
            steps = carried + _limited(steps - carried, drift)
        steps = _limited(steps, target.speed * knot_s)
        # Some swerve or climb, in case every direct way is blocked.
        swerves = self._rng.normal(0.5 * UP, 0.5, (DRAWS // 3, 3)) * np.linalg.norm(steps[0])
        steps[-len(swerves) :] = steps[-len(swerves) :] * self._rng.random((len(swerves), 1)) + swerves
        steps = _limited(steps, target.speed * knot_s)
        return np.asarray(
            2 * last - before + _limited(steps - (last - before), target.acceleration * knot_s**2)
        )

    def _best_stop(self, controls: Floats, piece: int, attempt: int) -> int | None:
        """Among curves from this piece on, each of which comes to rest at its last control point."""
        controls = np.concatenate([controls, controls[:, -1:], controls[:, -1:]], axis=1)
        pieces = controls.shape[1] - 3
        knots = np.linspace(0, pieces, int(pieces * self._knot_s / STEP_S / 2), endpoint=False)
        return self._best(_spline(controls, knots), self._step((piece + knots) * self._knot_s), attempt)

    def _whole(self, draw: Callable[[int], Floats]) -> Floats:
        for attempt in range(ROUNDS):
            paths = draw(attempt)
            if (best := self._best(paths, self._step(self._times), attempt)) is not None:
                return np.asarray(paths[best])
        raise NoRoomError(self._target)

    def _best(self, paths: Floats, steps: Indices, attempt: int) -> int | None:
        """The safe path that is most in view. Early attempts hold out for a good one."""
        glances = np.linspace(0, len(steps) - 1, GLANCES).astype(int)
        merit: Floats = self._merit(paths[:, glances], steps[glances]) + self._rng.uniform(0, 0.1, len(paths))
        if self._target.flight == "roam":  # or else the shortest legs, which stray least, would always win
            legs = np.linalg.norm(np.diff(paths[:, glances], axis=1), axis=2).sum(axis=1)
            merit += HASTE * (legs / max(legs.max(), 1e-9) - 0.5)
        least, fallback = 0.8 - 0.1 * attempt, None
        for option in np.argsort(-merit).tolist():
            if merit[option] < least:
                break
            gap = self._gap(paths[option], steps)  # the costly part, so it comes last
            if gap >= min(self._margin, OPEN_AIR_M):
                if not self._target.near_scenery or gap < min(self._margin + 1.2, OPEN_AIR_M):
                    return int(option)
                if fallback is None:
                    least, fallback = max(least, merit[option] - 0.25), option
        return fallback

    def _merit(self, places: Floats, steps: Indices) -> Floats:
        """From 1, for a path that is always seen where the scene wants it, down to -1."""
        sight, target = places - self._eyes[steps], self._target
        distance = np.linalg.norm(sight, axis=2)
        rise = (sight * self._air.sensor_axes[steps, :, 2]).sum(axis=2) / np.maximum(distance, 1e-9)
        elevation = np.degrees(np.arcsin(rise.clip(-1, 1)))
        near = distance < max(NEAR_M, target.range[1])
        seen = near & (_outside(elevation, self._air.edges_deg) == 0)
        eyes = np.broadcast_to(self._eyes[steps], places.shape)
        seen[seen] = ~self._air.landscape.hides(eyes[seen], places[seen])
        if target.flight == "pass":  # most of it is meant to be far away
            return np.asarray(seen.sum(axis=1) / np.maximum(near.sum(axis=1), 1))
        astray = _outside(distance, target.range) / target.range[1]
        astray += _outside(elevation, target.elevation_deg) / 30
        return np.asarray((seen - astray / (1 + astray / 2) / 2).mean(axis=1))

    def _gap(self, path: Floats, steps: Indices) -> float:
        """To the scenery, or 0 if the path comes too near another aircraft."""
        members, radius = path[:, None] + self._slots, self._target.span / 2
        for flight, other in [(self._air.observer, FROM_OBSERVER_M - 0.4), *self._air.taken]:
            if ((members - flight.states[steps, :1]) ** 2).sum(axis=2).min() < (radius + other + 0.4) ** 2:
                return 0.0
        # Each stretch flown is looked at, and so is each moment in which a car or a person could come by.
        progress = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1).cumsum() / CHECK_EVERY_M
        due = np.flatnonzero(np.diff(np.floor(progress + steps * STEP_S * 4), prepend=-1))
        times = (steps[due] * STEP_S).repeat(len(self._slots))
        return self._air.landscape.clearance(members[due].reshape(-1, 3), times)

    def _in_view(self, when: float, attempt: int) -> Floats:
        """Random places at the target's range and elevation. Each attempt that failed widens both."""
        (near, far), (low, high) = self._target.range, self._target.elevation_deg
        distance = self._rng.uniform(near * 0.9**attempt, far * 1.1 ** max(attempt - 20, 0), (DRAWS, 1))
        elevation = np.radians(self._rng.uniform(low - attempt, high + 2 * attempt, DRAWS))
        level = np.cos(elevation) * np.exp(2j * np.pi * self._rng.random(DRAWS))
        directions = np.column_stack([level.real, level.imag, np.sin(elevation)])
        places = self._eye_at(when) + distance * directions @ self._air.sensor_axes[self._step(when)].T
        return self._in_lane(places, self._eye_at(when), distance[:, 0])

    def _in_lane(self, places: Floats, eye: Floats, distances: Floats) -> Floats:
        """The places moved into a corridor, or up to a facade for a target that keeps near the scenery."""
        lane, rng, margin = self._air.landscape.lane, self._rng, self._margin + 0.01
        if not lane or (lane.left == lane.right and not self._target.near_scenery):
            return places
        along = np.exp(1j * self._air.heading)
        own = complex(*eye[:2]) / along
        if lane.left == lane.right:
            aside = lane.left + np.sign(own.imag - lane.left) * (margin + 0.8 * rng.random(DRAWS) ** 2)
            heights = np.minimum(places[:, 2], lane.top)
        else:
            aside = lane.right + margin + (lane.left - lane.right - 2 * margin) * rng.random(DRAWS)
            heights = margin + (lane.top - 2 * margin) * rng.random(DRAWS)
        ahead = np.sqrt(np.maximum(distances**2 - (aside - own.imag) ** 2, (distances / 3) ** 2))
        level = (own.real + ahead * rng.choice([-1, 1], DRAWS) + 1j * aside) * along
        return np.column_stack([level.real, level.imag, heights])

    def _eye_at(self, when: float) -> Floats:
        """Past the scene's end, the observer goes straight on."""
        position, velocity, _ = self._air.observer.states[self._step(when)]
        return np.asarray(position + velocity * max(when - self._times[-1], 0))

    def _over_ground(self, level: np.ndarray) -> Floats:
        places = np.stack([level.real, level.imag, 0 * level.real], axis=-1)
        places[..., 2] = self._air.landscape.ground_height(places)
        return places

    def _step(self, times: Floats | float) -> Indices:
        return self._air.observer.step(times)


def _lift(attempt: int) -> Floats:
    """What cannot stop, and finds no way through the scenery, goes over it."""
    return np.asarray(UP * 2 * max(attempt - 2, 0))


def _formation(target: Target, rng: np.random.Generator) -> Floats:
    """Places in its exact `grid`; or else in a line or a square, a little uneven in height."""
    count, spacing = target.count, target.spacing
    if target.grid:
        across, deep, high = spacing * np.indices(target.grid).reshape(3, -1)
        level = (across + 1j * deep) * np.exp(2j * np.pi * rng.random())
        slots = np.column_stack([level.real, level.imag, high])
        return np.asarray(slots - slots.mean(axis=0))
    rows, columns = np.divmod(np.arange(count), count if count < 4 else int(np.ceil(count**0.5)))
    level = spacing * (rows + 1j * columns) * np.exp(2j * np.pi * rng.random())
    slots = np.column_stack([level.real, level.imag, rng.uniform(-0.15, 0.15, count) * spacing])
    return np.asarray(slots - slots.mean(axis=0))


def _spline(controls: Floats, knots: Floats) -> Floats:
    """The uniform cubic B-spline of control points shaped (..., n, 3)."""
    piece, u = knots.astype(int), (knots % 1)[:, None]
    weights = (1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3
    return np.asarray(sum(weight / 6 * controls[..., piece + k, :] for k, weight in enumerate(weights)))


def _limited(vectors: Floats, length: Floats | float) -> Floats:
    norms = np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)
    return np.asarray(vectors * np.minimum(length / norms, 1))


def _outside(values: Floats, band: tuple[float, float]) -> Floats:
    return np.asarray(np.abs(values - values.clip(*band)))
