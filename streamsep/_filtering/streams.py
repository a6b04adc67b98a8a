"""From speakers at the analysis rate to stretches of output on the input's timeline."""

from collections.abc import Sequence

import numpy as np

from streamsep._filtering.full_band import FullBand
from streamsep._kernels import tiles
from streamsep._results import Separated
from streamsep._signal.backlog import Backlog
from streamsep._signal.resampler import Resampler
from streamsep._signal.stft import RATE
from streamsep._types import Floats

ALL = 0  # in place of an id, which is never 0: all speakers together


class Streams:
    """Resamples the speakers, takes the filters' delay out, and makes ``rest`` from the input that it holds back.

    Above the analysis rate the speakers also get their high band. That takes the input which they were resampled from,
    so it should be held up to ``reach`` beyond them.

    Args:
        reach: Of the resampler, in samples at the analysis rate.
        delay: How many samples of the speakers come before the input's first.

    Attributes:
        sample: The place of the next output.
    """

    def __init__(self, rate: int, n_mics: int, reach: int, delay: int) -> None:
        self.sample = 0
        self._rows: tuple[int, ...] = ()  # whose each row of the speakers is
        self._bands: tuple[int, ...] = (ALL,)  # whose each microphone is, of those whose high band is dealt out
        self._full_band = FullBand(rate, reach) if rate > RATE else None
        self._resampler = None if rate == RATE else Resampler(RATE, rate, int(rate > RATE), reach / RATE)
        self._input = Backlog(n_mics)
        self._n_early = delay
        self._n_void = 0

    @property
    def n_held(self) -> int:
        """How much input has no output yet."""
        return self._input.stop - self._input.start

    def hold(self, audio: Floats) -> None:
        """Keep the input (n_mics, n_samples) until its speakers come."""
        self._input.add(audio)

    def void(self, sample: int) -> None:
        """What is held now is padding. Its output is dropped, and the input after it starts at ``sample``."""
        self.sample, self._n_void = sample, self.n_held

    def give(
        self, speakers: Floats, ids: tuple[int, ...], reference: int, homes: tuple[int, ...] = ()
    ) -> tuple[dict[int, Floats], Floats]:
        """Take the next (n_speakers, n_samples), and give the streams and the rest that they complete.

        Args:
            homes: Each speaker's own microphone, if they are not all at the reference. ``speakers`` then has one more
                row: all of them as the reference heard them, which is what ``rest`` is without.
        """
        rows, bands = ((*ids, ALL), (*ids, ALL)) if homes else (ids, (ALL,))
        if self._n_early:
            speakers, self._n_early = speakers[:, self._n_early :], max(self._n_early - speakers.shape[1], 0)
        if self._resampler and (rows, bands) != (self._rows, self._bands):
            self._change(self._resampler, rows, bands)
        if self._full_band:
            low = self._full_band.low_band(self._input, (*homes, reference), speakers.shape[1])
            speakers = np.concatenate((speakers, low))
        if self._resampler:
            speakers = self._resampler.process(speakers)
        n_samples, start = speakers.shape[1], self._input.start
        rest = self._input.take(reference, n_samples)
        if self._full_band:
            own = [self._input.read(mic, start, start + n_samples) for mic in homes]
            speakers = self._full_band.widen(speakers, np.array([*own, rest]))
        if self._n_void:
            speakers, rest = speakers[:, self._n_void :], rest[self._n_void :]
            self._n_void -= n_samples - len(rest)
        for heard in speakers[len(homes) :]:
            rest -= heard
        self.sample += len(rest)
        return dict(zip(ids, speakers[: len(ids)], strict=True)), rest

    def _change(self, resampler: Resampler, rows: tuple[int, ...], bands: tuple[int, ...]) -> None:
        before = tiles.rows_of(rows, self._rows)
        if self._full_band:
            low = tiles.rows_of(bands, self._bands)
            before = np.append(before, np.where(low < 0, -1, len(self._rows) + low))
            self._full_band.change(before, low)
        resampler.held, self._rows, self._bands = tiles.take(resampler.held, before, 0), rows, bands


def joined(stretches: Sequence[Separated]) -> Separated:
    """One or more consecutive stretches as one. A speaker is silent in those that they are not part of."""
    if len(stretches) == 1:
        return stretches[0]
    ids = dict.fromkeys(speaker for stretch in stretches for speaker in stretch.speakers)
    speakers = {
        speaker: np.concatenate([each.speakers.get(speaker, np.zeros_like(each.rest)) for each in stretches])
        for speaker in ids
    }
    rest = np.concatenate([each.rest for each in stretches])
    events = tuple(event for each in stretches for event in each.events)
    return Separated(stretches[0].sample, speakers, rest, stretches[-1].active, events)
