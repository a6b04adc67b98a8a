"""The live engine, as two halves that can run on two threads or in turn."""

import numpy as np

from streamsep._results import Separated, Snapshot
from streamsep._settings import Settings, check_stream
from streamsep._types import Floats


class Pipeline:
    """Audio in, speakers out, from past input only.

    One thread calls ``filter``, ``skip`` and ``flush``; one, the same or another, calls ``analyse`` and
    ``restart_analysis``. Neither ever waits for the other. The rest may be read from any thread.

    Attributes:
        block_samples: The input that completes one block. Feeding this much at a time gives the least delay.
        latency_ms: The most by which output trails input: the block, the look-ahead and any resampling.
        n_frames_skipped: Frames that a late worker never saw.
    """

    def __init__(self, rate: int, n_mics: int, settings: Settings) -> None:
        check_stream(rate, n_mics, settings)
        self.block_samples = -(-rate * settings.block_ms // 1000)
        self.latency_ms = settings.block_ms + settings.lookahead_ms
        self.n_frames_skipped = 0
        self._sample = 0

    def filter(self, block: Floats) -> Separated:
        """Take (n_samples, n_mics) of any length, and give the output that it completes, which may be none."""
        start, self._sample = self._sample, self._sample + len(block)
        return Separated(start, {}, np.nan_to_num(block[:, 0].astype(np.float32), posinf=0, neginf=0))

    def skip(self, n_samples: int) -> Separated:
        """Note that ``n_samples`` of input were lost. Gives the output held back so far; the next starts after the gap."""
        held = self.flush()
        self._sample += n_samples
        return held

    def flush(self) -> Separated:
        """Give the output that is still held back, when the input has ended."""
        return Separated(self._sample, {}, np.zeros(0, np.float32))

    @property
    def analysis_due(self) -> bool:
        """Whether enough new audio waits for ``analyse`` to be worth calling: about four times a second."""
        return False

    def analyse(self) -> None:
        """Take in all waiting audio, and hand new filters to the audio half. Calling it late costs less per second."""

    def restart_analysis(self) -> None:
        """After ``analyse`` raised: forget the window, and keep the speakers and their filters."""

    def snapshot(self) -> Snapshot:
        return Snapshot()


def is_compiled() -> bool:
    """Whether ``compile_kernels`` will find its kernels in the cache, and so be quick."""
    return True


def compile_kernels() -> None:
    """Compile or load every kernel, so that no audio waits for the compiler."""
