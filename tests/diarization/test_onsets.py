import numpy as np

from streamsep._diarization.onsets import OnsetDetector
from streamsep._kernels import tiles

N_MICS, N_BINS, HOP = 4, 64, 1024


def test_a_faint_sound_from_elsewhere_stands_out_from_a_machine():
    rng = np.random.default_rng(0)

    def gaussian(*shape):
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0]

    def source(n_frames):
        return gaussian(n_frames, 1, N_BINS) * np.exp(2j * np.pi * rng.random((N_MICS, N_BINS)))

    spectra = source(320) + 0.03 * gaussian(320, N_MICS, N_BINS)
    spectra[-1:] += 0.7 * source(1)  # 3 dB below the machine
    detector = OnsetDetector(N_BINS // 16, N_MICS, HOP)
    *_, last = (detector.weigh(tiles.tile_spectra(part)) for part in np.split(spectra, 20))
    assert last.new[:, -1].mean() > 5 * last.new[:, :-1].mean()
    np.testing.assert_allclose(last.power[:, :-1].mean(), last.plain_power[:, :-1].mean(), rtol=0.2)
