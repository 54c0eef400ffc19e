"""Searches one grid of Q and R for each of the paper's filters, on seeds that `livoxd compare` never uses."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from livoxd.settings.loading import load_settings
from livoxd.standins.sim.scene import load_scene
from livoxd.tools.evaluation.comparison import run_flight

SEEDS = (100, 101, 102, 103)
JERK_DENSITIES = (3, 10, 30, 100, 300, 1000)
VARIANCES = (0.01, 0.04, 0.16, 0.64)
PRESETS = ("paper", "paper-fixed", "paper-particle")


def main() -> None:
    contenders = {
        f"{preset} q={q} r={r}": load_settings(
            None, preset, [f"paper.jerk_density={q}", f"paper.measurement_variance={r}"]
        )
        for preset, q, r in product(PRESETS, JERK_DENSITIES, VARIANCES)
    }
    with ProcessPoolExecutor() as pool:
        flights = list(
            pool.map(run_flight, [load_scene("paper")] * len(SEEDS), SEEDS, [contenders] * len(SEEDS))
        )
    for key in "primary_rmse_m", "recall_near", "rmse_near_m":
        for preset in PRESETS:
            print(f"\n{preset}: {key}. Rows: jerk density. Columns: variance {VARIANCES}")
            for q in JERK_DENSITIES:
                means = [
                    np.mean([flight[f"{preset} q={q} r={r}"].figures[key] for flight in flights])
                    for r in VARIANCES
                ]
                print(f"{q:6}", *(f"{mean:9.3f}" for mean in means))


if __name__ == "__main__":
    main()
