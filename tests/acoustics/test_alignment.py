import numpy as np

from streamsep._acoustics.alignment import N_BINS, align


def test_swapped_low_bins_go_back_to_the_speaker_whose_harmonics_they_follow():
    rng = np.random.default_rng(0)
    powers = (rng.exponential(size=(200, 3, 1)) ** 3 * rng.uniform(0.5, 1, (200, 3, N_BINS))).astype(np.float32)
    powers[:, :2, 50:60] = powers[:, 1::-1, 50:60].copy()
    expected = np.repeat(np.arange(3)[:, None], N_BINS, axis=1)
    expected[:2, 50:60] = [[1], [0]]
    assert np.mean(align(powers) != expected) < 0.003
    assert np.array_equal(align(powers)[:, 51:59], expected[:, 51:59])
