"""Compiling before the audio starts."""

import numpy as np

from streamsep._acoustics.frames import N_FFT
from streamsep._acoustics.model import Acoustics
from streamsep._acoustics.presence import Presence
from streamsep._acoustics.tape import Tape
from streamsep._channels.health import ChannelHealth
from streamsep._channels.intake import N_HOP
from streamsep._channels.review import compile_review
from streamsep._diarization.segmenter import Segmenter
from streamsep._filtering.design import Designer, Room
from streamsep._filtering.plan import Timing
from streamsep._kernels import jit
from streamsep._live.fast_half import compile_fast_half
from streamsep._settings import Settings
from streamsep._signal import stft
from streamsep._signal.resampler import Resampler


def is_compiled() -> bool:
    """Whether ``compile_kernels`` will probably find its kernels on disk, and so be quick."""
    return jit.is_cached()


def compile_kernels() -> None:
    """Compile or load every kernel of the live path, by running each stage on a moment of noise."""
    audio = np.random.default_rng(0).standard_normal((2, 2 * N_FFT), np.float32)
    Resampler(2, 1, 2, reach_s=2).process(audio)
    compile_fast_half()
    ChannelHealth(2).observe(audio[:, :N_HOP].copy())
    compile_review()

    segmenter = Segmenter(2)
    segmenter.push(audio)  # it also reads the speech detector's weights
    segmenter.keep_mics(np.arange(2))

    model, tape, times = Acoustics(2, n_slots=2), Tape(2, n_frames=2), np.arange(2)
    tape.write(audio[:, : N_FFT // 2])
    model.set_sources([1])
    model.push(times, tape.spectra(times))
    presence = Presence(np.ones((2, 1), np.float32), np.ones((2, 1), bool), np.ones((2, 1), np.float32))
    model.start(presence, now=2, afresh=True)
    model.images(np.arange(2), masking=True)  # its kernel also serves to realign
    model.conclude(settle_before=0)

    Designer(2, Timing.of(stft.RATE, Settings())).design(Room((1,), (0, 1), model.covariances(), model.diffuse()))
