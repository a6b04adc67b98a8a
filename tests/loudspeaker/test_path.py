"""The kernels of the canceller against plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve

from streamsep._channels.intake import N_HOP
from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.loudspeaker import add_process_noise, subtract_echo
from streamsep._kernels.short_fft import Transformer
from streamsep._loudspeaker.frames import N_FRAME, N_PARTITIONS, N_TILES
from streamsep._loudspeaker.path import History, Path

N_MICS, N_PLAYED, N_HOPS = 3, 2, N_PARTITIONS + 3


@pytest.fixture
def path_and_taps():
    """After two steps. The taps are (N_MICS, N_PLAYED, N_PARTITIONS * N_HOP)."""
    rng, path = np.random.default_rng(0), Path(N_MICS, N_PLAYED, Transformer())
    taps, volumes = np.zeros((N_MICS, N_PLAYED, N_PARTITIONS, N_HOP)), np.float32([0.5, 2])
    for _ in range(2):
        gains = np.fft.rfft(rng.standard_normal((N_PLAYED, N_PARTITIONS, N_FRAME), np.float32) / N_FRAME)
        errors = np.fft.rfft(rng.standard_normal((N_MICS, N_FRAME), np.float32))
        path.change(volumes, gains, errors)
        steps = np.fft.irfft(gains * errors[:, None, None])
        taps = volumes[:, None, None] * taps + steps[..., :N_HOP]
        taps[:, :, :-1] += steps[:, :, 1:, N_HOP:]
    return path, taps.reshape(N_MICS, N_PLAYED, -1)


def test_the_path_filters_as_plain_convolution_does(path_and_taps):
    path, taps = path_and_taps
    sound = np.random.default_rng(1).standard_normal((4, N_PLAYED, N_HOPS * N_HOP), np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(sound, N_FRAME, axis=2)[:, :, ::N_HOP]
    *past, ahead = np.ascontiguousarray(np.fft.rfft(frames).transpose(2, 0, 1, 3))
    history = History(4, N_PLAYED)
    for each in past:
        history.push(each)
    plain = fftconvolve(taps[:, None], sound[None], axes=3)[..., : sound.shape[2]]  # by microphone, signal and channel
    assert_allclose(path.echo(history, ahead[0]), plain[:, 0, :, -N_FRAME:].sum(axis=1), atol=1e-3)
    by_channel = plain[1, :, :, -N_FRAME - N_HOP : -N_HOP].swapaxes(0, 1)
    assert_allclose(path.echoes_at(1, history), by_channel.reshape(-1, N_FRAME), atol=1e-3)


def test_the_echo_of_the_hop_itself_is_that_of_the_bent_signal(path_and_taps):
    path, taps = path_and_taps
    rng = np.random.default_rng(1)
    audio, played = (rng.standard_normal((n, N_HOP), np.float32) for n in (N_MICS, N_PLAYED))
    weights, peaks = rng.random((N_PLAYED, 4), np.float32), np.ones(N_PLAYED, np.float32)
    u = played / np.maximum(np.maximum.accumulate(abs(played), axis=1), 1)
    distorted = played * (1 + np.einsum("ck,kcn->cn", weights[:, 1:], [u, abs(u), u * u]))
    terms, (heard, echo) = np.zeros((4, N_PLAYED, N_FRAME), np.float32), np.zeros((2, N_MICS, N_FRAME), np.float32)
    shifted, out = tiles.zeros(N_PLAYED, WIDTH + N_HOP), np.empty_like(audio)
    subtract_echo(audio, played, N_HOP, peaks, weights, path.head, 1e9, terms, shifted, heard, echo, out)
    assert_allclose(out, audio - fftconvolve(taps, distorted[None], axes=2).sum(axis=1)[:, :N_HOP], atol=1e-4)


def test_process_noise_grows_with_the_volume_and_the_paths_power(path_and_taps):
    path, taps = path_and_taps
    variances = np.ones((N_PLAYED * N_PARTITIONS, N_TILES, WIDTH), np.float32)
    uncertainties = np.random.default_rng(1).random(variances.shape[:2], np.float32)
    add_process_noise(np.float32([2, 3]), path.spectra[1], 0.5, uncertainties, tiles.zeros(WIDTH), variances)
    powers = abs(np.fft.rfft(taps[1].reshape(-1, N_HOP), N_FRAME)[:, :-1].reshape(variances.shape)) ** 2
    assert_allclose(
        variances, np.repeat([4, 9], N_PARTITIONS)[:, None, None] + 0.5 * powers + uncertainties[..., None], 1e-4
    )
