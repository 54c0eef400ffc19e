"""The examples with the loop closed, and a rehearsal's speed: python -m benchmarks.rehearsal [SEEDS]"""

import logging
import math
import sys
import time

import numpy as np

from examples import formation, keep_distance
from livoxd.rehearsal import Radio, Rehearsal

SETTLED_S = 10.0  # the leader is named, and the follower has caught up
LOWEST_RAD = math.radians(-7)
POOR_RADIO = Radio(loss=0.3, delay_s=0.1, jitter_s=0.1)


def dodge(seconds=10, **options):
    """The flight, and what keep_distance.py said in each frame."""
    with Rehearsal("examples/head_on.toml", **options) as flight:
        command, words = None, []
        while flight.time_s < seconds:
            command, said = keep_distance.decide(flight.step({"observer": command})["observer"])
            words.append(said)
    return flight, words


def follow(**options):
    """formation.py's RMS distance from its slot; the same while the leader is below the view; that time."""
    with Rehearsal("examples/sinking_leader.toml", **options) as flight:
        follower, command, errors, below = formation.Follower("alpha"), None, [], []
        while flight.time_s < flight.seconds:
            command = follower.decide(flight.step({"bravo": command})["bravo"]).command
            x, y, z = np.subtract(flight.position("bravo"), flight.position("alpha"))  # its nose is along x
            if flight.time_s > SETTLED_S:
                errors.append(math.dist((x, y), formation.SLOT_M))
                below.append(math.atan2(-z, math.hypot(x, y)) < LOWEST_RAD)
    squares = np.square(errors)
    return math.sqrt(squares.mean()), math.sqrt(squares[below].mean()), sum(below) / 10


def times_real_time(seed):
    with Rehearsal("formation", seed, seconds=10) as flight:
        started = time.process_time()
        while flight.time_s < flight.seconds:
            flight.step(dict.fromkeys(flight.names, (1, 0, 0, 0.1)))
    return flight.seconds / (time.process_time() - started)


def show(title, figures):
    print(f"{title:58}", *(f"{figure:5.2f}" for figure in figures), flush=True)


def main(seeds):
    logging.disable(logging.WARNING)
    for inputs, options in {"poses": {}, "IMU alone": {"poses": False}}.items():
        closest = [dodge(seed=seed, **options)[0].closest_m("observer") for seed in seeds]
        show(f"keep_distance, {inputs}: closest, m", closest)
        for link, radio in {"good": Radio(), "poor": POOR_RADIO}.items():
            whole, below, below_s = zip(
                *(follow(seed=seed, radio=radio, **options) for seed in seeds), strict=True
            )
            show(f"formation, {inputs}, {link} radio: RMS, m", whole)
            show(f"  in {min(below_s):.1f} s or more below the view", below)
    show("four drones: times real time", map(times_real_time, seeds))


if __name__ == "__main__":
    main(range(1, 1 + int(sys.argv[1]) if sys.argv[1:] else 9))
