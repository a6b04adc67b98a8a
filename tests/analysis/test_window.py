import numpy as np
from numpy.testing import assert_allclose

from streamsep._analysis import stft
from streamsep._analysis.alignment import N_BINS, align
from streamsep._analysis.roster import Roster
from tests.rooms import conversation


def test_the_sliding_matrix_and_its_tracked_eigenvectors_match_a_recomputation():
    frames = stft.frames_of(conversation().mixture.T, stft.N_FFT, 1024)
    roster = Roster(8, 100, None)
    for first in range(0, len(frames), 4):
        roster.observe(first, frames[first : first + 4])
    window = roster.window
    slid, values, vectors = window.correlation.copy(), window.eigenvalues, window.eigenvectors
    window.correlation[:] = 0
    window.rebuild(roster.whitener.matrix)
    assert_allclose(slid, window.correlation, atol=1e-5)
    true_values, true_vectors = np.linalg.eigh(slid)
    assert_allclose(values[:2], true_values[:-3:-1], rtol=0.02)
    assert np.linalg.svd(vectors[:, :2].T @ true_vectors[:, -2:])[1].min() > 0.98


def test_the_stft_inverts():
    audio = np.random.default_rng(0).standard_normal((5001, 2), np.float32)
    assert_allclose(stft.istft(stft.stft(audio), len(audio)), audio, atol=1e-5)


def test_swapped_low_bins_go_back_to_the_speaker_whose_harmonics_they_follow():
    rng = np.random.default_rng(0)
    powers = (rng.exponential(size=(200, 3, 1)) ** 3 * rng.uniform(0.5, 1, (200, 3, N_BINS))).astype(np.float32)
    powers[:, :2, 50:60] = powers[:, 1::-1, 50:60].copy()
    expected = np.repeat(np.arange(3)[:, None], N_BINS, axis=1)
    expected[:2, 50:60] = [[1], [0]]
    assert np.mean(align(powers) != expected) < 0.003
    assert np.array_equal(align(powers)[:, 51:59], expected[:, 51:59])
