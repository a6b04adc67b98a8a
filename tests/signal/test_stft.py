import numpy as np
from numpy.testing import assert_allclose

from streamsep._signal import stft


def test_the_stft_inverts():
    audio = np.random.default_rng(0).standard_normal((5001, 2), np.float32)
    assert_allclose(stft.istft(stft.stft(audio), len(audio)), audio, atol=1e-5)
