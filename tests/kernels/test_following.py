"""The kernels that follow sources, each against plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamsep._kernels import arrivals, correlation, fourier, tiles
from streamsep._signal import stft
from streamsep._sources import direct
from streamsep._sources.spacing import diffuse_whitener


def normal(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.fixture(params=[2, 3, 8])
def heard(request):
    """Arrivals, and their phases and weights as plain arrays."""
    phases = np.exp(1j * np.angle(normal(5, request.param, direct.N_BINS)))
    weights = np.maximum(normal(3, direct.N_BINS).real, 0)
    weights[1, :40] = 0
    frames, by_frame = np.array([4, 0, 2]), tiles.tile_spectra(phases).swapaxes(0, 1).copy()
    return direct.Arrivals(by_frame, frames, weights.reshape(3, direct.N_TILES, -1)), phases[frames], weights


@pytest.mark.parametrize(("n_fft", "n_mics", "first_bin"), [(512, 3, 8), (1024, 8, 0), (2048, 1, 32), (4096, 7, 0)])
def test_spectra_match_the_librarys(n_fft, n_mics, first_bin):
    audio, n_tiles = normal(n_mics, 3 * n_fft).real, (n_fft // 2 - first_bin) // 16
    expected = tiles.tile_spectra(stft.frames_of(audio, n_fft, n_fft // 2)[..., first_bin:])
    assert_allclose(fourier.spectra(audio, stft.hann(n_fft), n_fft // 2, first_bin, n_tiles), expected, atol=1e-4)


def test_cross_spectra_and_their_correlations_match(heard):
    picked, phases, weights = heard
    first, second = np.triu_indices(phases.shape[1], 1)
    expected = np.einsum("fpb,fb->pb", phases[:, first] * phases[:, second].conj(), weights)
    summed = picked.summed()
    assert_allclose(tiles.untile_spectra(summed.sums[:, None])[0, :, :-1], expected, atol=1e-5)
    n_lags = direct.OVERSAMPLING * direct.N_FFT
    curves = summed.correlations(direct.room_for_correlations(phases.shape[1])).transpose(0, 2, 1).reshape(-1, n_lags)
    padded = np.pad(expected, ((0, 0), (direct.FIRST_BIN, 0)))
    assert_allclose(curves[: len(first)], np.fft.irfft(padded, n_lags) * n_lags, atol=1e-3)


@pytest.mark.parametrize("n_mics", [2, 5, 8])
def test_a_plane_wave_gives_its_bearing_back_and_is_wholly_sharp(n_mics):
    bearing = 2 * normal(n_mics).real.astype(float)
    wave = direct.CrossSpectra.of_bearing(bearing, size=1)._replace(weight=direct.N_BINS)
    found, sharpness = direct.DirectSound(n_mics).bearing(wave)
    assert_allclose(found, bearing - bearing.mean(), atol=0.005)
    assert sharpness == pytest.approx(1, abs=0.01)


def test_likelihoods_are_ratios_of_angular_central_gaussians(heard):
    picked, phases, _ = heard
    n_mics = phases.shape[1]
    sound, bearings = direct.DirectSound(n_mics), 3 * normal(2, n_mics).real.astype(float)
    whitener = diffuse_whitener(sound.distances, direct.RADIANS)
    diffuse = np.linalg.inv(whitener.mT @ whitener)

    def density(covariance):
        form = np.einsum("fib,bij,fjb->fb", phases.conj(), np.linalg.inv(covariance), phases).real
        return form**-n_mics / np.linalg.det(covariance).real

    for bearing, ours in zip(bearings, sound.likelihoods(picked, bearings), strict=True):
        wave = np.exp(-1j * np.outer(direct.RADIANS, bearing))
        expected = density(diffuse + direct.DIRECT_TO_DIFFUSE * wave[:, :, None] * wave[:, None].conj()) / density(
            diffuse
        )
        assert np.quantile(np.abs(np.log(ours.reshape(expected.shape) / expected)), 0.98) < 1e-3


def test_shares_are_those_of_plain_em():
    likelihoods, weights = np.abs(normal(3, 2, 4, 16)) ** 4, np.maximum(normal(2, 4, 16).real, 0)
    ours = np.array([1.0, 0, 1])
    diffuse = arrivals.count_arrivals(likelihoods, weights, 3, ours)
    counts, with_diffuse = np.array([1.0, 0, 1, 1]), np.vstack([likelihoods.reshape(3, -1), np.ones(weights.size)])
    for _ in range(3):
        counts *= with_diffuse @ (weights.ravel() / (counts @ with_diffuse))
    assert_allclose([*ours, diffuse], counts, rtol=1e-4)


def test_a_bin_without_weight_holds_its_last_value():
    values = np.arange(48, dtype=np.float32).reshape(3, 1, 16)
    weights, held = np.zeros_like(values), np.full((1, 16), -1, np.float32)
    weights[1, 0, 2] = weights[0, 0, 3] = weights[2, 0, 3] = 0.1
    arrivals.hold(values, weights, held)
    assert values[:, 0, 1:4].tolist() == [[-1, -1, 3], [-1, 18, 3], [-1, 18, 35]]
    assert held[0, 1:4].tolist() == [-1, 18, 35]


@pytest.mark.parametrize("n_mics", [2, 3, 8])
def test_departures_from_a_diffuse_field_match(n_mics):
    roots = normal(2, 32, n_mics, n_mics)
    matrices = roots @ roots.conj().mT
    centred = matrices - np.trace(matrices, axis1=2, axis2=3)[..., None, None] * np.eye(n_mics) / n_mics
    first, second = (tiles.pack(each.transpose(1, 2, 0)[None]) for each in matrices)
    expected = np.einsum("bij,bji->b", *centred).real
    assert_allclose(correlation.inner(first, second).ravel(), expected, atol=2e-3)
    pattern, spectra = tiles.zeros(2, 1, n_mics**2), normal(1, n_mics, 32)
    correlation.centre(first, tiles.zeros(2) + 0.5, 0, pattern)
    ours = correlation.project(tiles.tile_spectra(spectra), tiles.zeros(2, 1) + 1, np.arange(1), pattern)
    assert ours == pytest.approx(
        0.5 * np.einsum("ib,bij,jb->", spectra[0].conj(), centred[0], spectra[0]).real, abs=0.01
    )
