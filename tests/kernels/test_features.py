"""The kernels behind diarization's features, each against plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from streamsep._kernels import features, fourier, tiles
from streamsep._signal import stft


def normal(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize(("n_fft", "n_mics", "first_bin"), [(512, 3, 8), (1024, 8, 0), (2048, 1, 32), (4096, 7, 0)])
def test_spectra_match_the_librarys(n_fft, n_mics, first_bin):
    audio, n_tiles = normal(n_mics, 3 * n_fft).real, (n_fft // 2 - first_bin) // 16
    expected = tiles.tile_spectra(stft.frames_of(audio, n_fft, n_fft // 2)[..., first_bin:])
    assert_allclose(fourier.spectra(audio, stft.hann(n_fft), n_fft // 2, first_bin, n_tiles), expected, atol=1e-4)


def test_onsets_are_the_power_beyond_the_recent_past_and_the_floor():
    power, rates = np.abs(normal(12, 32)) ** 4 + 0.01, (0.7, 0.3)
    state, out = tiles.zeros(4, 2), tiles.empty(3, 2, len(power))
    state[[features.LEAST, features.LEAST_BEFORE]] = 0.5
    features.weigh_onsets(tiles.tile(power), rates, (2.5, 3.0), state, out)
    past = lfilter([0, rates[0]], [1, rates[0] - 1], power, axis=0)
    floor = np.minimum(np.minimum.accumulate(lfilter([rates[1]], [1, rates[1] - 1], power, axis=0)), 0.5)
    new, audible = (np.maximum(1 - each / power, 0) for each in (np.maximum(2.5 * past, 3 * floor), 3 * floor))
    assert_allclose([tiles.untile(each) for each in out], [new, audible, floor], atol=1e-4)


@pytest.mark.parametrize("n_mics", [2, 3, 8])
def test_outer_products_are_whitened_normalised_and_summed(n_mics):
    spectra, roots, weights = normal(6, n_mics, 32), normal(32, n_mics, n_mics), np.abs(normal(6, 32))
    whitener = roots @ roots.conj().mT
    ours, packed = tiles.zeros(3, 2, n_mics**2), tiles.pack(whitener.transpose(1, 2, 0)[None])
    features.outer_products(tiles.tile_spectra(spectra), packed, tiles.tile(weights), tiles.empty(n_mics**2), ours)
    white = np.einsum("fij,tjf->tif", whitener, spectra)
    white /= np.linalg.norm(white, axis=1, keepdims=True)
    expected = np.einsum("tf,tif,tjf->tijf", weights, white, white.conj()).reshape(3, 2, n_mics, n_mics, 32).sum(axis=1)
    assert_allclose(ours.swapaxes(0, 1), tiles.pack(expected), atol=1e-4)
