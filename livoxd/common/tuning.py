"""Sets the process up for many short bursts of small numpy work. Call it before numpy loads."""

import gc
import os

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_REUSED_BYTES = 16 << 20
_OBJECTS_BETWEEN_COLLECTIONS = 10_000  # more than a frame holds at once, so a steady run sets off none


def tune_process() -> None:
    for variable in _THREAD_VARIABLES:  # on matrices this small, more threads only spin
        os.environ.setdefault(variable, "1")
    # glibc hands large freed blocks back to the kernel, so each frame would fault its pages in again.
    # Once it has seen a block of some size freed, it keeps those up to that size: see mallopt(3).
    bytes(_REUSED_BYTES)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
