import numpy as np
from numpy.testing import assert_allclose

from streamsep._sources.echoes import Echoes
from tests.rooms import conversation


def test_the_sliding_matrix_and_its_tracked_eigenvectors_match_a_recomputation():
    audio, echoes = conversation().mixture.T, Echoes(8, 100)
    window = echoes.window
    for first in range(0, audio.shape[1] // 1024 - 5, 4):
        echoes.push(first, audio[:, first * 1024 : (first + 5) * 1024], 1024)
        if first % 24 == 0:
            window.correlate()
    window.correlate()
    slid, values, vectors = window.correlation.copy(), window.eigenvalues, window.eigenvectors
    window.correlation[:] = 0
    window.rewhiten(echoes.whitener.inverse, echoes.whitener.matrix)
    window.correlate()
    assert_allclose(slid, window.correlation, atol=1e-5)
    true_values, true_vectors = np.linalg.eigh(slid)
    assert_allclose(values[:2], true_values[:-3:-1], rtol=0.02)
    assert np.linalg.svd(vectors[:, :2].T @ true_vectors[:, -2:])[1].min() > 0.98
