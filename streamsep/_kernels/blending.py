"""Small non-negative least-squares problems, posed by their Gram matrices."""

import numpy as np

from streamsep._kernels.jit import kernel
from streamsep._types import Floats

N_SWEEPS = 8  # of coordinate descent: plenty where no two columns are nearly alike


def blend(grams: Floats, products: Floats) -> Floats:
    """The weights w >= 0 that minimise ``w G w - 2 w b``, for each row b of ``products`` (n_rows, n).

    ``grams`` is (n, n), or (n_rows, n, n) with a matrix for each row. Diagonals are taken to be 1.
    """
    grams = np.array(grams, np.float64, order="C", ndmin=3)
    weights = np.zeros(products.shape)
    _blend(grams, np.array(products, np.float64, order="C"), weights)
    return weights


@kernel
def _blend(grams: Floats, products: Floats, weights: Floats) -> None:
    for row in range(len(products)):
        which = min(row, len(grams) - 1)
        for _ in range(N_SWEEPS):
            for k in range(products.shape[1]):
                left = products[row, k]
                for other in range(products.shape[1]):
                    if other != k:
                        left -= grams[which, k, other] * weights[row, other]
                weights[row, k] = max(left, 0.0)
