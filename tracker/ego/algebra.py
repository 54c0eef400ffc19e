"""Small dense matrices, straight from LAPACK. At these sizes numpy's checks take longer than the work."""

import numpy as np
from scipy.linalg import lapack

from tracker.data import Floats


def solve(matrix: Floats, right: Floats) -> Floats:
    return np.asarray(lapack.dgesv(matrix, right)[2])


def inverse(matrix: Floats) -> Floats:
    return np.asarray(lapack.dgetri(*lapack.dgetrf(matrix)[:2])[0])


def eigen(symmetric: Floats) -> tuple[Floats, Floats]:
    """The values in rising order, and the vectors as columns."""
    values, vectors, _ = lapack.dsyev(symmetric)
    return values, vectors
