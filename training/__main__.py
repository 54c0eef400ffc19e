"""Rebuilds the default tracker's weights from random simulated scenes. `make train` runs it.

It ends with several runs, and keeps the one that scores best on scenes that none was trained on.
"""

import argparse
from pathlib import Path

from livoxd.common.tuning import tune_process

tune_process()  # with one BLAS thread, the result does not depend on the number of cores

import numpy as np  # noqa: E402

from tracker import networks  # noqa: E402
from training.course import Course  # noqa: E402


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(networks.__file__).with_name(networks.WEIGHTS_FILE))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of scenes")
    parser.add_argument(
        "--cache", type=Path, help="keep the cast scenes here (35 GB), until the simulator changes"
    )
    options = parser.parse_args()
    if not 0 < options.share <= 100 or options.seed < 0:
        parser.error("--share must be above 0 and at most 100, and --seed must not be negative")
    if not options.out.parent.is_dir():
        parser.error(f"--out: there is no folder {options.out.parent}")
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    trained = Course(options.seed, options.share, options.cache).train()
    with options.out.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **trained.arrays())
    print(f"wrote {options.out}: {options.out.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
