"""Ridge regression: least squares with a penalty on the size of each slope."""

import numpy as np
from numpy.typing import ArrayLike


def ridge(x: ArrayLike, y: ArrayLike, penalty: ArrayLike, weights: ArrayLike = 1.0) -> np.ndarray:
    """The slopes that minimise the sum of `weights` * (y - x @ slopes)^2, plus the sum of `penalty` * slopes^2.

    Parameters
    ----------
    x
        The terms, of the shape (rows, terms).
    y
        The values, of the shape (rows,) or (rows, columns). Each column gets slopes of its own.
    penalty
        One number, or one for each term. It is the variance of a row's error over the prior variance of the slope.
    weights
        One number, or one for each row.
    """
    x = np.asarray(x, np.float64)
    weighted = x.T * np.asarray(weights)
    return ridge_from_sums(weighted @ x, weighted @ np.asarray(y, np.float64), penalty)


def ridge_from_sums(x_x: ArrayLike, x_y: ArrayLike, penalty: ArrayLike) -> np.ndarray:
    """`ridge`, from the sums of products x.T @ x and x.T @ y. Leading axes hold separate regressions."""
    x_x = np.asarray(x_x, np.float64)
    return np.linalg.solve(x_x + np.asarray(penalty) * np.eye(x_x.shape[-1]), np.asarray(x_y, np.float64))
