"""The canceller as a stage of the live engine, which is the same with a loopback and without."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels.intake import N_HOP, cleaned
from streamsep._loudspeaker.canceller import Canceller
from streamsep._signal.resampler import Resampler
from streamsep._signal.stft import RATE
from streamsep._types import Floats


class NoLoudspeaker:
    """The stage for input without a loopback, which passes all audio on unchanged."""

    def split(self, block: Floats) -> Floats:
        """Store the loopback, which is the last channels of (n_samples, n_channels), and return the microphones."""
        return block

    def cancel(self, audio: Floats) -> Floats:
        """Remove the echo from the next whole blocks within a hop, (n_mics, n_samples) at the analysis rate."""
        return audio

    def end_hop(self, hop: Floats, mics: Sequence[int]) -> Floats | None:
        """Take the hop that has ended and the healthy microphones, and give the analysis its next hop, if ready."""
        return hop


class Loudspeaker(NoLoudspeaker):
    """The stage that cancels the echo.

    The analysis gets each hop one hop late, which allows residual echo suppression. The output is not delayed.

    Args:
        delay: The delay of the microphones' resampler, which the loopback must share.
    """

    def __init__(self, rate: int, n_mics: int, n_played: int, delay: int) -> None:
        self._n_mics = n_mics
        self._canceller = Canceller(n_mics, n_played)
        self._resampler = None if rate == RATE else Resampler(rate, RATE, n_played, delay / RATE, delay)
        self._played: Floats = np.zeros((n_played, 0), np.float32)
        self._is_first = True

    def split(self, block: Floats) -> Floats:
        played = cleaned(block[:, self._n_mics :])[0]
        played = self._resampler.process(played) if self._resampler else played
        self._played = np.concatenate((self._played, played), axis=1) if self._played.size else played
        return block[:, : self._n_mics]

    def cancel(self, audio: Floats) -> Floats:
        played, self._played = self._played[:, : audio.shape[1]], self._played[:, audio.shape[1] :]
        return self._canceller.cancel(audio, played)

    def end_hop(self, hop: Floats, mics: Sequence[int]) -> Floats | None:
        before, was_first, self._is_first = self._canceller.end_hop(mics), self._is_first, False
        return None if was_first else before


def loudspeaker_stage(rate: int, n_mics: int, n_played: int, delay: int) -> NoLoudspeaker:
    return Loudspeaker(rate, n_mics, n_played, delay) if n_played else NoLoudspeaker()


def compile_canceller() -> None:
    """Compile or load the canceller's kernels, by running it on a hop of noise."""
    audio, canceller = np.random.default_rng(0).standard_normal((3, N_HOP), np.float32), Canceller(2, 1)
    canceller.cancel(audio[:2], audio[2:])
    canceller.end_hop((0, 1))
