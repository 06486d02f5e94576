"""Differentiate an estimator's own ``predict``."""

import numpy as np
from cases import COLUMNS

from references.quadrature import shifted


def differences(model, row, step=1e-2):
    """Return the gradient, (3, k), from a central difference of eighth order."""
    weights = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / (840 * step)
    moves = np.kron(np.eye(3), step * np.arange(-4, 5)[:, None])
    return weights @ model.predict(shifted(row, COLUMNS, moves)).reshape(3, 9, -1)
