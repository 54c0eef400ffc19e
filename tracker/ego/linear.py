"""Linear algebra on small matrices, at whose size numpy's checks take longer than the work."""

import math

import numpy as np
from scipy.linalg.lapack import dgesv

from tracker.compiled import Matrix, Vector, kernel
from tracker.data import Floats


def solve(matrix: Floats, right: Floats) -> Floats:
    return np.asarray(dgesv(matrix, right)[2])


@kernel
def eigen(symmetric: Matrix) -> tuple[Vector, Matrix]:
    """The values, in no order, and their vectors as rows, by Jacobi's rotations."""
    size = len(symmetric)
    A, vectors, values = np.empty((size, size)), np.empty((size, size)), np.empty(size)
    for p in range(size):
        for q in range(size):
            A[p, q], vectors[p, q] = symmetric[p, q], p == q
    for _ in range(size + 1):
        for p in range(size):
            for q in range(p + 1, size):
                if abs(A[p, q]) <= 1e-7 * min(abs(A[p, p]), abs(A[q, q])):
                    continue
                cotangent = (A[q, q] - A[p, p]) / (2 * A[p, q])
                tangent = math.copysign(1, cotangent) / (abs(cotangent) + math.sqrt(cotangent**2 + 1))
                c = 1 / math.sqrt(tangent**2 + 1)
                s = tangent * c
                for rows in A, vectors:
                    for k in range(size):
                        rows[p, k], rows[q, k] = (
                            c * rows[p, k] - s * rows[q, k],
                            s * rows[p, k] + c * rows[q, k],
                        )
                for k in range(size):
                    A[k, p], A[k, q] = c * A[k, p] - s * A[k, q], s * A[k, p] + c * A[k, q]
    for p in range(size):
        values[p] = A[p, p]
    return values, vectors
