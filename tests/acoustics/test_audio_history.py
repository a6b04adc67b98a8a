import numpy as np
from numpy.testing import assert_allclose

from streamsep._acoustics.audio_history import HOP, AudioHistory
from streamsep._acoustics.frames import N_FFT
from streamsep._kernels import tiles
from streamsep._signal import stft


def test_every_frame_of_the_window_can_be_had_however_the_audio_came():
    audio = np.random.default_rng(0).standard_normal((3, 50 * HOP + 700), np.float32)
    history = AudioHistory(3, n_frames=20)
    for piece in np.split(audio, [5, HOP, 30 * HOP + 1], axis=1):
        history.write(piece)
    history.mics = (2, 0)
    assert (history.n_frames, history.n_unframed) == (50, 700)
    expected = tiles.tile_spectra(stft.stft(audio[[2, 0]].T, N_FFT)[30:50])
    assert_allclose(history.spectra(np.arange(30, 50)), expected, atol=1e-3)
