"""A recording without the echo of the device's own loudspeaker."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from itertools import islice

import numpy as np

from streamsep._channels.intake import N_HOP, cleaned
from streamsep._loudspeaker.canceller import Canceller
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._whole.reader import Reader, Recording, pieces

PRETRAINING_HOPS = 500  # 16 s of playback, after which the residual echo is below a quiet room's noise
PLAYING_ABOVE = 1e-3  # a hop counts as playback above this share of the power of the loopback's loudest seconds


class Columns:
    """Some neighbouring channels of a recording."""

    def __init__(self, recording: Recording, start: int, stop: int) -> None:
        self.rate, self.n_samples, self.n_mics = recording.rate, recording.n_samples, stop - start
        self._recording, self._columns = recording, slice(start, stop)

    def read(self, start: int, stop: int) -> Floats:
        return self._recording.read(start, stop)[:, self._columns]


def split_loopback(recording: Recording, n_played: int) -> tuple[Recording, Recording | None]:
    """The microphones, and the loopback, if there is one, which is the last channels."""
    if not n_played:
        return recording, None
    n_mics = recording.n_mics - n_played
    return Columns(recording, 0, n_mics), Columns(recording, n_mics, recording.n_mics)


def without_echo(heard: Recording, played: Recording | None, mics: Sequence[int]) -> Recording:
    """The recording with its echo cancelled, for the analysis. ``mics`` are the healthy microphones."""
    if played is None or not any(piece.any() for piece in pieces(played)):
        return heard
    return _Cancelled(heard, played, mics)


class _Cancelled:
    """An echo-cancelled recording, at the analysis rate.

    The canceller is first trained on the opening, so that it knows the echo path from the start.

    Nothing is stored, so it is meant to be read in order: going back means cancelling from the start again.
    """

    def __init__(self, heard: Recording, played: Recording, mics: Sequence[int]) -> None:
        self.rate, self.n_mics = RATE, heard.n_mics
        self.n_samples = heard.n_samples * RATE // heard.rate
        self._heard, self._played, self._mics = heard, played, mics
        self._pretrained = self._pretrain()
        self._held: Floats
        self._start: int  # the first sample of ``_held``
        self._rewind()

    def read(self, start: int, stop: int) -> Floats:
        if start < self._start:
            self._rewind()
        parts, end = [self._held], self._start + len(self._held)
        while end < stop:
            parts.append(next(self._hops).T)
            end += N_HOP
            if end <= start:
                parts, self._start = [self._held[:0]], end
        self._held, self._start = np.concatenate(parts)[start - self._start :], start
        return self._held[: stop - start]

    def _rewind(self) -> None:
        self._hops = self._cancel(deepcopy(self._pretrained))
        self._held = np.zeros((0, self.n_mics), np.float32)
        self._start = 0

    def _inputs(self) -> Iterator[tuple[Floats, Floats]]:
        """Each hop of the microphones and of the loopback, and silence for ever after."""
        heard, played = (Reader(each, range(each.n_mics)) for each in (self._heard, self._played))
        while True:
            yield heard.take(N_HOP), played.take(N_HOP)

    def _cancel(self, canceller: Canceller) -> Iterator[Floats]:
        for n_done, (heard, played) in enumerate(self._inputs()):
            canceller.cancel(heard, played)
            hop_before = canceller.end_hop(self._mics)
            if n_done:
                yield hop_before

    def _pretrain(self) -> Canceller:
        loudest = max(np.mean(np.square(cleaned(piece)[0])) for piece in pieces(self._played))
        canceller, n_playing = Canceller(self.n_mics, self._played.n_mics), 0
        for heard, played in islice(self._inputs(), self.n_samples // N_HOP):
            canceller.cancel(heard, played)
            canceller.end_hop(self._mics)
            n_playing += np.mean(np.square(played)) > PLAYING_ABOVE * loudest
            if n_playing == PRETRAINING_HOPS:
                break
        canceller.forget_sound()
        return canceller
