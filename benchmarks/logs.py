"""What each form of log, and --align, does to the scores of simulated flights: python -m benchmarks.logs"""

import logging
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.cli.truth_options import TruthOptions
from livoxd.tools.evaluation.flight import tabulate
from tests.support import world_logs
from tests.support.flights import Flight
from tests.support.world_logs import Body

FLIGHTS = [(scene, seed) for scene in ("clutter", "cruise", "paper") for seed in (0, 1)]
SECONDS = 30
RTK_NOISE_M, RTK_STRIDE = (0.01, 0.01, 0.02), 10  # 5 Hz
WORLD = Rotation.from_euler("z", 70, degrees=True)  # the logs' world, from the simulation's


def bodies_of(flight: Flight) -> list[Body]:
    """The observer, and then the targets."""
    truth = flight.simulation.truth()
    times = truth[1][:, 0]
    here, attitudes = flight.simulation.observer_at(times - flight.simulation.start_ns * 1e-9)
    paths = [here, *(here + attitudes.apply(rows[:, 1:4]) for rows in truth.values())]
    return [Body(times, WORLD.apply(path), WORLD * attitudes) for path in paths]


def reviewed(flight: Flight, texts: list[str], align: bool = False):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / str(number) for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return TruthOptions(paths[0], (), 0.0, align, None, ()).review(tabulate(flight.messages), paths[1:])


def as_rtk(body: Body, rng: np.random.Generator) -> Body:
    body = body.at(slice(None, None, RTK_STRIDE))
    return body._replace(positions=body.positions + rng.normal(0, RTK_NOISE_M, body.positions.shape))


def measure(flight: Flight, rng: np.random.Generator) -> str:
    native, bodies = flight.figures["rmse_near_m"], bodies_of(flight)
    forms = [reviewed(flight, list(map(form, bodies))) for form in world_logs.WITH_ATTITUDE]
    worst = max(abs(each.figures["rmse_near_m"] - native) for each in forms)
    rtk = [as_rtk(body, rng) for body in bodies]
    added = reviewed(flight, list(map(world_logs.rtklib, rtk))).figures["rmse_near_m"] - native
    misses = []
    for form, logged in (world_logs.tum, bodies), (world_logs.rtklib, rtk):
        late_s = round(rng.uniform(-100, 100), 3)
        aligned = reviewed(flight, [form(body.late(late_s)) for body in logged], align=True)
        misses.append(f"{aligned.found['time_offset_s'] + late_s:+.3f} s ({', '.join(aligned.fitted)})")
    return (
        f"native {native:.3f} m; with an attitude {worst:.3f} m off at worst; RTK adds {added:+.3f} m; "
        f"--align is off by {misses[0]}, and with RTK by {misses[1]}"
    )


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    for scene, seed in FLIGHTS:
        poses = (lambda log: log) if seed == 0 else None
        flight = Flight((scene, SECONDS), seed, poses=poses)
        print(
            f"{scene}, {'pose' if poses else 'IMU'}: {measure(flight, np.random.default_rng(seed))}",
            flush=True,
        )
