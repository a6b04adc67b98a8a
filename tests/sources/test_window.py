import numpy as np
from numpy.testing import assert_allclose

from streamsep._signal import stft
from streamsep._sources.echoes import Echoes
from tests.rooms import conversation


def test_the_sliding_matrix_and_its_tracked_eigenvectors_match_a_recomputation():
    frames = stft.frames_of(conversation().mixture.T, stft.N_FFT, 1024)
    echoes = Echoes(8, 100)
    for first in range(0, len(frames), 4):
        echoes.push(first, frames[first : first + 4])
    window = echoes.window
    slid, values, vectors = window.correlation.copy(), window.eigenvalues, window.eigenvectors
    window.correlation[:] = 0
    window.rebuild(echoes.whitener.matrix)
    assert_allclose(slid, window.correlation, atol=1e-5)
    true_values, true_vectors = np.linalg.eigh(slid)
    assert_allclose(values[:2], true_values[:-3:-1], rtol=0.02)
    assert np.linalg.svd(vectors[:, :2].T @ true_vectors[:, -2:])[1].min() > 0.98
