"""The audio path, from the input to the streams, in memory that is allocated once."""

from collections.abc import Callable

import numpy as np

from streamsep._channels.intake import LOUDEST, N_HOP
from streamsep._filtering.bank import FilterBank
from streamsep._filtering.plan import Timing
from streamsep._filtering.streams import Streams
from streamsep._kernels.block import FastHalfState, pass_block, take_in
from streamsep._kernels.jit import is_cached
from streamsep._kernels.ring import Ring
from streamsep._signal.resampler import Resampler
from streamsep._signal.stft import RATE
from streamsep._types import Floats

BITE_HOPS = 4  # the most hops of input per kernel call, which bounds the memory; more would save few calls


class FastHalf(FastHalfState):
    """What ``pass_block`` works on.

    Args:
        resampler: Converts the input to the analysis rate.
        n_unit: The number of samples in a block, at the analysis rate.

    Attributes:
        n_bite: The most input samples for one call. Give input only once the last call has left nothing ready.
    """

    def __init__(self, rate: int, resampler: Resampler | None, bank: FilterBank, streams: Streams, n_unit: int) -> None:
        n_mics, n_most = len(bank.mics.audio), (BITE_HOPS + 1) * N_HOP  # with a hop to spare for the resamplers
        self.n_bite = BITE_HOPS * N_HOP * rate // RATE
        self.resampler, self.bank, self.streams, self.n_unit, self.loudest = resampler, bank, streams, n_unit, LOUDEST
        self.cleaned = np.zeros((n_mics, self.n_bite), np.float32)
        self.resampled = np.zeros((n_mics, n_most), np.float32)
        self.due = np.zeros((n_mics, N_HOP), np.float32)
        self.heard = Ring(n_mics, (n_most // N_HOP + n_unit // N_HOP + 2) * N_HOP)
        streams.input.grow((n_most + n_unit + bank.delay) * rate // RATE)

    def pass_treated(self, block: Floats, treat: Callable[[Floats], Floats]) -> tuple[int, bool, bool]:
        """As ``pass_block``, but the filters get what ``treat`` makes of the audio (n_mics, n_samples) that is due."""
        if not (n_due := take_in(self, block)):
            return 0, False, False
        self.due[:, :n_due] = treat(self.due[:, :n_due].copy())
        return pass_block(self, block, n_due)

    def last_hop(self) -> Floats:
        """A copy of the hop that has just ended, at the analysis rate and before any ``treat``."""
        start = (self.n_filtered - N_HOP) % self.heard.audio.shape[1]  # the ring holds whole hops
        return self.heard.audio[:, start : start + N_HOP].copy()


def is_fast_half_compiled() -> bool:
    """Whether ``pass_block`` is cached. It is the slowest kernel to compile, and whole recordings do not need it."""
    return is_cached(pass_block)


def compile_fast_half() -> None:
    """Compile or load the fast half's kernels, which are the same for all settings."""
    fast = FastHalf(RATE, None, FilterBank(2, Timing(0), masking=True), Streams(RATE, 2, 0, 0), N_HOP)
    fast.pass_treated(np.zeros((N_HOP, 2), np.float32), lambda audio: audio)
