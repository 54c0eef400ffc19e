"""LiDAR-inertial odometry: each sweep is predicted, registered to the map, and then corrects both."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from tracker.data import SWEEP_S, Floats
from tracker.ego import aiding
from tracker.ego.deskew import Deskew, deskewed
from tracker.ego.filter import BIAS, FIRST_BIAS_RAD_S, FIRST_SPEED_M_S, MOSTLY_LEVEL, MotionFilter
from tracker.ego.inputs import Inputs
from tracker.ego.modes import TIMEOUTS_S, Event, Mode, Modes
from tracker.ego.prediction import Prediction, predictions, standing
from tracker.ego.registration import PLACE, TURN, VELOCITY, Registration, register
from tracker.ego.rest import STILL_S, Rest
from tracker.ego.rotations import length, to_upright, turn_between, turned
from tracker.ego.sample import SAMPLE_SIZE, Sample
from tracker.ego.scenery import Scenery

GAP_S = 0.65  # between frames: a gyro's last rate cannot carry the state across more
FASTEST_M_S = 40.0  # a pose that tells of more is no guess at the velocity
SURPRISE_S = 1.0  # one registration does not overrule the inputs, but another within this long does


class Sweep(NamedTuple):
    """One way to place a sweep's returns."""

    prediction: Prediction
    deskew: Deskew
    offsets: Floats  # from the observer at its end


class SceneryRates(NamedTuple):
    """Means over a sweep, as the scenery alone has them in the directions that it observes."""

    rate: Floats
    velocity: Floats


_STANDING = SceneryRates(np.zeros(3), np.zeros(3))


class Odometry:
    def __init__(self, inputs: Inputs, mount: Floats) -> None:
        self._inputs, self._mount = inputs, mount
        self.filter, self.scenery, self.modes, self._rest = MotionFilter(), Scenery(), Modes(), Rest()
        self.scenery_rates: SceneryRates | None = None
        self._lead = np.zeros((2, 3))  # of the registration over the filter, in turn and in place
        self._begun, self._surprised_at = False, -math.inf

    @property
    def still(self) -> bool:
        return self.modes.current is Mode.STILL

    @property
    def sample_size(self) -> float:
        """The less that the map and the inputs tell, the more returns it takes."""
        if self.scenery.age_s < TIMEOUTS_S[Mode.STARTING]:
            return 1.6 * SAMPLE_SIZE
        return SAMPLE_SIZE * (1 / 3 if self.still else 1 if self._inputs.imu or self._inputs.pose else 1.6)

    def predict(self, knots_s: Floats) -> tuple[Prediction, Iterable[Prediction]]:
        """The best prediction, and the others."""
        inputs = self._inputs
        if inputs.pose_history.seen or (inputs.imu and not inputs.imu.quiet):
            self._on(Event.MOVED)
        if knots_s[-1] > GAP_S and not (self.still or (inputs.pose and inputs.pose_step)):
            self.filter.gravity = None
        if self.filter.gravity is None:
            self._find_down()
        if self.still:
            return standing(self.filter, knots_s), ()
        others = predictions(self.filter, inputs, knots_s)
        return next(others), others

    def update(
        self, first: Sweep, others: Iterable[Prediction], sample: Sample, up: Floats, now: float
    ) -> Sweep:
        """Gives the sweep as it is placed in the end."""
        state, scenery, seconds = self.filter, self.scenery, first.prediction.seconds
        before = state.attitude, state.position
        self.modes.seconds += seconds

        guesses = chain([first], (self.placed(each, sample) for each in others))
        matched, found = self._register(guesses, sample, now)
        sweep = matched or first
        scenery.note(found, seconds)
        if self.still:
            mappable = self._stand_still(found, not matched, seconds)
        else:
            mappable = self._correct(sweep.prediction, found, now) and bool(matched)
            self._on(Event.MISSED if not matched else Event.MATCHED if found else None)
            sweep = self.placed(state.corrected(sweep.prediction), sample)

        rates = _STANDING if self.still else self._rates_since(*before, found if mappable else None, seconds)
        self.scenery_rates = rates if matched and scenery.age_s > 1.5 * SWEEP_S else None
        if self._start_over(sweep, sample, now):
            sweep, mappable = self.placed(state.corrected(sweep.prediction), sample), True
        elif not self.still and self._rest.stopped(self._inputs, scenery.observable, *rates, seconds):
            self._on(Event.STOPPED)
        elif self.modes.timed_out:
            self._on(Event.TIMED_OUT)
        if mappable and len(sample.points):
            scenery.map.add(sample, sweep.offsets, state.position, up, now)
        return sweep

    def placed(self, prediction: Prediction, sample: Sample, deskew: Deskew | None = None) -> Sweep:
        deskew = deskew or prediction.deskew(self._mount)
        return Sweep(prediction, deskew, deskewed(deskew, sample.points, sample.time_offsets_s))

    def _on(self, event: Event | None) -> None:
        if not (event and self.modes.on(event)):
            return
        if self.modes.current is Mode.STARTING:
            self.filter.forget(VELOCITY, FIRST_SPEED_M_S * MOSTLY_LEVEL)
        if self.still:
            self.filter.stop()

    def _find_down(self) -> None:
        """In flight an accelerometer feels the thrust, so a pose that roughly agrees with it knows better."""
        imu, pose, state = self._inputs.imu, self._inputs.pose, self.filter
        force = imu.force if imu else None
        felt = force / length(force) if force is not None and length(force) > 1 else None
        up = pose.up if pose and (felt is None or pose.up @ felt > 0.9) else felt
        if up is not None and not self._begun:
            state.attitude = turned(to_upright(up), 1.0)
        if up is not None and felt is not None:
            state.find_gravity(up, "imu" if up is felt else "pose")
        self._begun = True

    def _register(
        self, guesses: Iterable[Sweep], sample: Sample, now: float
    ) -> tuple[Sweep | None, Registration | None]:
        """The first guess that matches the map. Where there is none to match, any does."""
        for guess in guesses:
            found = register(self.scenery.map, sample, guess.offsets, guess.prediction.position, now)
            if self.scenery.matches(found, guess.offsets):
                return guess, found
        return None, None

    def _stand_still(self, found: Registration | None, missed: bool, seconds: float) -> bool:
        """Gives whether the sweep may join the map."""
        state, imu = self.filter, self._inputs.imu
        if imu and imu.force is not None:
            state.stand_still(imu.rate, imu.force, min(seconds / min(self.modes.seconds, STILL_S), 1))
        if self._rest.moved(found, missed and not imu):
            self._on(Event.MOVED)
            state.forget(BIAS, FIRST_BIAS_RAD_S)  # it may have been a smooth turn
            state.forget(TURN, 0.02)
            state.forget(PLACE, 0.3)
        return not self._rest.moves

    def _correct(self, prediction: Prediction, found: Registration | None, now: float) -> bool:
        """Likewise."""
        state, inputs, scenery, mappable = self.filter, self._inputs, self.scenery, True
        starting, observed = self.modes.current is Mode.STARTING, scenery.observable.travel
        state.advance(prediction, scenery.observable, scenery.age_s)
        if starting:  # a young map shares the errors of the first guess, so it is less sure than it seems
            state.doubt(VELOCITY, np.diag(0.7 * MOSTLY_LEVEL), min(scenery.age_s + SWEEP_S, 0.8) / 2)
        if found and prediction.pushed_by != "none":
            found = scenery.observed_part(found)
        if found and prediction.turned_by != "none" and state.is_surprised_by(found):
            mappable, self._surprised_at = now < self._surprised_at + SURPRISE_S, now
            if mappable:
                state.make_room_for(found)
        if found and mappable:
            state.take_registration(found)
        if starting:
            return mappable
        if inputs.pose and inputs.pose_step and length(inputs.pose_step.velocity) < 2 * FASTEST_M_S:
            aiding.follow_pose(state, prediction, inputs.pose_step, inputs.pose_history, scenery.observable)
        elif prediction.pushed_by != "imu":
            aiding.coast(state, prediction.seconds, observed)
        elif not scenery.observable.all_travel:
            aiding.expect_to_return(state, prediction.seconds, observed)
        return mappable

    def _rates_since(
        self, attitude: Floats, position: Floats, found: Registration | None, seconds: float
    ) -> SceneryRates:
        state, observable, lead = self.filter, self.scenery.observable, self._lead
        if found:
            left = found.errors - state.corrections
            middle = left[:6] - left[6:] * (SWEEP_S / 2)  # the middle of a sweep is known best
            self._lead = np.array([observable.turn.dot(middle[TURN]), observable.travel.dot(middle[PLACE])])
        moves = np.array(
            [state.attitude.dot(turn_between(attitude, state.attitude)), state.position - position]
        )
        return SceneryRates(*(moves + self._lead - lead) / seconds)

    def _start_over(self, sweep: Sweep, sample: Sample, now: float) -> bool:
        """With a new map, if there is a better velocity, or if the old map has been left behind."""
        state, scenery, inputs, prediction = self.filter, self.scenery, self._inputs, sweep.prediction
        starting, timed_out = self.modes.current is Mode.STARTING, self.modes.timed_out
        gap = prediction.seconds > GAP_S and not self.still
        lost = gap or (self.modes.current is Mode.LOST and timed_out)
        pose = inputs.pose if inputs.pose and length(inputs.pose.velocity) < FASTEST_M_S else None
        knows_turn = prediction.turned_by != "none"
        if better := scenery.search(sample, sweep.offsets, state.position, now, knows_turn):
            state.add_yaw(better.yaw_rad_s)
            self._new_map(better.velocity)
        elif pose and (lost or (starting and not inputs.pose_step)):  # its first reading is the first guess
            self._new_map(state.attitude @ (pose.velocity @ pose.attitude))
        elif lost:
            self._new_map(state.velocity)
        else:
            return False
        return True

    def _new_map(self, velocity: Floats) -> None:
        self.scenery.start_over()
        self.filter.velocity, self._lead = velocity, np.zeros((2, 3))
        self._on(Event.NEW_MAP)
