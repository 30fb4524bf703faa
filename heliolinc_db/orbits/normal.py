"""Normal equations for six parameters, as one symmetric 7 x 7 matrix.

An equation is a row of six partials and a residual, all divided by its error. The sum of the rows'
outer products holds the normal matrix, the gradient (last row) and the chi-square (last corner).
Only the lower triangle is kept.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined

Matrix = NDArray[np.float64]
RESIDUAL = 6
SIZE = 7


@inlined
def clear(matrix: Matrix) -> None:
    for i in range(SIZE):
        for j in range(SIZE):
            matrix[i, j] = 0.0


@helper
def combine(out: Matrix, a: Matrix, b: Matrix, sign: float) -> None:
    """out = a + sign b."""
    for i in range(SIZE):
        for j in range(SIZE):
            out[i, j] = a[i, j] + sign * b[i, j]


@helper
def add_equation(matrix: Matrix, row: NDArray[np.float64], weight: float) -> None:
    for i in range(SIZE):
        weighted = weight * row[i]
        for j in range(i + 1):
            matrix[i, j] += weighted * row[j]


@helper
def eliminate(matrix: Matrix, count: int) -> float:
    """Cholesky-factor the first `count` parameters in place, which marginalises them from the rest.

    Returns the logarithm of their determinant, or NaN if they are not determined.
    """
    product = 1.0
    for j in range(count):
        pivot = math.sqrt(matrix[j, j]) if matrix[j, j] > 0 else math.nan
        product *= pivot
        for i in range(j, SIZE):
            matrix[i, j] /= pivot
        for i in range(j + 1, SIZE):
            for k in range(j + 1, i + 1):
                matrix[i, k] -= matrix[i, j] * matrix[k, j]
    return 2 * math.log(product)


@helper
def back_substitute(factor: Matrix, count: int, solution: NDArray[np.float64]) -> None:
    """Solve for the `count` eliminated parameters, given the others in `solution`."""
    for j in range(count - 1, -1, -1):
        value = factor[RESIDUAL, j]
        for i in range(j + 1, RESIDUAL):
            value -= factor[i, j] * solution[i]
        solution[j] = value / factor[j, j]


@inlined
def whiten(factor: Matrix, partials: NDArray[np.float64], count: int) -> None:
    """Rewrite the first rows of six partials so that their dot products are covariances."""
    for i in range(RESIDUAL):
        inverse = 1 / factor[i, i]
        for row in range(count):
            value = partials[row, i]
            for j in range(i):
                value -= factor[i, j] * partials[row, j]
            partials[row, i] = value * inverse


@inlined
def dot6(a: NDArray[np.float64], b: NDArray[np.float64]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]
