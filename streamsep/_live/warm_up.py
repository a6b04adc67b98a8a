"""Compiling before the audio starts."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from streamsep._acoustics.activity_mask import ActivityMask
from streamsep._acoustics.audio_history import AudioHistory
from streamsep._acoustics.frames import N_FFT
from streamsep._acoustics.model import Acoustics
from streamsep._channels.health import ChannelHealth
from streamsep._channels.intake import N_HOP
from streamsep._channels.review import compile_review
from streamsep._diarization.segmenter import Segmenter
from streamsep._filtering.design import Designer, Room
from streamsep._filtering.plan import Timing
from streamsep._kernels import cores, jit
from streamsep._kernels.block import pass_block
from streamsep._live.fast_half import compile_fast_half, is_fast_half_compiled
from streamsep._settings import Settings
from streamsep._signal import stft
from streamsep._signal.resampler import Resampler

_HELPER = """import sys
sys.path[:] = sys.argv[1:]
from streamsep._live.fast_half import compile_fast_half
compile_fast_half()"""


def is_compiled() -> bool:
    """Whether ``compile_kernels`` will probably find its kernels on disk, and so be quick."""
    return jit.is_cached()


def compile_kernels() -> None:
    """Compile or load every kernel of the live path, by running each stage on a moment of noise."""
    with _compiling_fast_half_aside():
        _compile_slow_half()
    compile_fast_half()


@contextmanager
def _compiling_fast_half_aside() -> Iterator[None]:
    """Compile the fast half into the cache in a second process: it is nearly half of the work, and numba uses one core.

    If that fails in any way, nothing is lost but time.
    """
    with ExitStack() as stack:
        helper = None
        is_python = sys.executable and not hasattr(sys, "frozen")
        if is_python and cores.n_cores() > 1 and jit.can_cache(pass_block) and not is_fast_half_compiled():
            command, quiet = [sys.executable, "-P", "-c", _HELPER, *map(str, sys.path)], subprocess.DEVNULL
            with suppress(OSError):
                helper = stack.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
                stack.callback(helper.kill)
        yield
        if helper:
            helper.wait()


def _compile_slow_half() -> None:
    audio = np.random.default_rng(0).standard_normal((2, 2 * N_FFT), np.float32)
    Resampler(2, 1, 2, reach_s=2).process(audio)
    ChannelHealth(2).observe(audio[:, :N_HOP].copy())
    compile_review()

    segmenter = Segmenter(2)
    segmenter.push(audio)  # it also reads the speech detector's weights
    segmenter.keep_mics(np.arange(2))

    model, history, times = Acoustics(2, n_slots=2), AudioHistory(2, n_frames=2), np.arange(2)
    history.write(audio[:, : N_FFT // 2])
    model.set_sources([1, 2])
    model.push(times, history.spectra(times))
    activity = ActivityMask(np.ones((2, 2), np.float32), np.ones((2, 2), bool), np.ones((2, 2), np.float32))
    model.start(activity, now=2, afresh=True)
    model.images(np.arange(2), masking=True)  # this also compiles the kernel that ``realign`` uses
    model.conclude(settle_before=0)

    Designer(2, Timing.of(stft.RATE, Settings())).design(Room((1, 2), (0, 1), model.covariances(), model.diffuse()))
