import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamsep._kernels.short_fft import N_FFT, Transformer


@pytest.mark.parametrize("n_frames", [1, 16, 19])
def test_it_transforms_as_numpy_does_and_back(n_frames):
    frames, transformer = np.random.default_rng(0).standard_normal((n_frames, N_FFT), np.float32), Transformer()
    spectra = transformer.spectra(frames, np.ones(N_FFT, np.float32))
    assert_allclose(spectra, np.fft.rfft(frames), atol=1e-4)
    assert_allclose(transformer.samples(spectra), frames, atol=1e-5)
    assert_allclose(transformer.samples(spectra, 32), frames[:, -32:], atol=1e-5)


def test_chosen_frames_are_emphasised_and_windowed_and_give_the_chosen_bins():
    rng = np.random.default_rng(0)
    audio, window = rng.standard_normal(4 * N_FFT, np.float32), rng.random(N_FFT, np.float32)
    starts, bins = np.array([2048, 16, 3072]), rng.permutation(N_FFT // 2 + 1)[:37]
    frames = audio[starts[:, None] + np.arange(N_FFT)]
    plain = np.fft.rfft((frames - 0.9 * np.pad(frames, ((0, 0), (1, 0)))[:, :-1]) * window)[:, bins]
    assert_allclose(Transformer().spectra(audio, window, 0.9, starts, bins), plain, atol=1e-4)
