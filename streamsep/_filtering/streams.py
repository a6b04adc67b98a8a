"""From speakers at the analysis rate to stretches of output on the input's timeline."""

from collections.abc import Sequence

import numpy as np

from streamsep._filtering.full_band import FullBand
from streamsep._kernels import tiles
from streamsep._kernels.ring import Ring
from streamsep._kernels.streams import StreamsState, give_streams, hold_input
from streamsep._results import Separated
from streamsep._signal.resampler import Resampler
from streamsep._signal.stft import RATE
from streamsep._types import Floats

ALL = 0  # in place of an id, which is never 0: all speakers together
N_BITE = 2000  # the most samples of the speakers per kernel call: more than a hop, and few enough to stay in the cache


class Streams(StreamsState):
    """Resamples the speakers, removes the filters' delay, and subtracts them from the held input to make ``rest``.

    Above the analysis rate the speakers also get their high band. That needs the input from which they were resampled,
    so input should be held up to ``reach`` samples beyond the speakers' last.

    Use ``hold`` and ``give``, or let a kernel do their work between ``arrange`` and ``collect``.

    Args:
        reach: The resampler's half-length, in samples at the analysis rate.
        delay: The filters' delay: how many samples of the speakers come before the input's first.

    Attributes:
        sample: The position of the next output on the input's timeline.
    """

    full_band: FullBand | None

    def __init__(self, rate: int, n_mics: int, reach: int, delay: int) -> None:
        self.sample = self._n_void = 0
        self.input, self.n_early = Ring(n_mics, 1), delay
        self.rest = np.zeros((N_BITE + reach + 1) * rate // RATE + 2, np.float32)
        self.full_band = FullBand(rate, reach, len(self.rest)) if rate > RATE else None
        self.resampler = None if rate == RATE else Resampler(RATE, rate, int(rate > RATE), reach / RATE)
        self._rows: tuple[int, ...] = ()  # the id for each row of ``speakers``
        self._bands: tuple[int, ...] = (ALL,)  # the id for each microphone whose high band is shared out
        self._change(self._rows, self._bands)
        self.arrange((), 0)

    @property
    def n_held(self) -> int:
        """The number of input samples that have no output yet."""
        return self.input.stop - self.n_given

    def hold(self, audio: Floats) -> None:
        """Keep the input (n_mics, n_samples) until its speakers come."""
        self.input.grow(self.n_held + audio.shape[1])
        hold_input(self, np.require(audio, np.float32, ["C", "W"]))

    def void(self, sample: int) -> None:
        """Mark the held input as padding. Its output is dropped, and the input after it starts at ``sample``."""
        self.sample, self._n_void = sample, self.n_held

    def give(
        self, speakers: Floats, ids: tuple[int, ...], reference: int, own_references: tuple[int, ...] = ()
    ) -> tuple[dict[int, Floats], Floats]:
        """Take the next (n_speakers, n_samples), and give the streams and the rest that they complete.

        Args:
            own_references: Each speaker's own microphone, if they are not all at ``reference``. ``speakers`` then has
                one more row: their sum at the reference, which is subtracted to make ``rest``.
        """
        self.arrange(ids, reference, own_references)
        parts = [self.collect(0)]
        for start in range(0, speakers.shape[1], N_BITE):
            bite = speakers[:, start : start + N_BITE]
            self.speakers[: self.n_rows, : bite.shape[1]] = bite
            parts.append(self.collect(give_streams(self, bite.shape[1])))
        streams = {speaker: np.concatenate([each[speaker] for each, _ in parts]) for speaker in ids}
        return streams, np.concatenate([rest for _, rest in parts])

    def arrange(self, ids: tuple[int, ...], reference: int, own_references: tuple[int, ...] = ()) -> None:
        """Say what the rows of ``speakers`` are from now on, as for ``give``."""
        rows, bands = ((*ids, ALL), (*ids, ALL)) if own_references else (ids, (ALL,))
        if (rows, bands) != (self._rows, self._bands):
            self._change(rows, bands)
        self._ids, self.mics = ids, np.array((*own_references, reference), np.int64)
        self._view(0, 0)

    def collect(self, n_samples: int) -> tuple[dict[int, Floats], Floats]:
        """Copies of the ``n_samples`` of each stream and of ``rest`` that a kernel has just made."""
        if n_samples != self._n_viewed or self._n_void:
            n_void = min(self._n_void, n_samples)
            self._n_void -= n_void
            self._view(n_void, n_samples)
        self.sample += len(self._rest_view)
        return {speaker: view.copy() for speaker, view in self._views}, self._rest_view.copy()

    def _view(self, start: int, stop: int) -> None:
        """The views are kept, since most blocks are as long as the last."""
        self._views = list(zip(self._ids, self.streams[:, start:stop], strict=False))
        self._rest_view, self._n_viewed = self.rest[start:stop], -1 if start else stop

    def __setstate__(self, values: dict[str, object]) -> None:
        super().__setstate__(values)
        self._view(0, 0)  # copying has turned the views into separate arrays

    def _change(self, rows: tuple[int, ...], bands: tuple[int, ...]) -> None:
        before = tiles.rows_of(rows, self._rows)
        if self.full_band:
            low = tiles.rows_of(bands, self._bands)
            before = np.append(before, np.where(low < 0, -1, len(self._rows) + low))
            self.full_band.change(before, low)
        if self.resampler:
            self.resampler.held = tiles.take(self.resampler.held, before, 0)
        self.speakers = np.zeros((len(before), N_BITE), np.float32)
        self.streams = np.zeros((len(before), len(self.rest)), np.float32)
        self._rows, self._bands, self.n_rows = rows, bands, len(rows)


def joined(stretches: Sequence[Separated]) -> Separated:
    """One or more consecutive stretches as one. A speaker is silent in those that they are not part of."""
    if len(stretches) == 1:
        return stretches[0]
    ids = dict.fromkeys(speaker for stretch in stretches for speaker in stretch.speakers)
    speakers = {speaker: np.concatenate([_stream_of(speaker, each) for each in stretches]) for speaker in ids}
    rest = np.concatenate([each.rest for each in stretches])
    events = tuple(event for each in stretches for event in each.events)
    return Separated(stretches[0].sample, speakers, rest, stretches[-1].active, events)


def _stream_of(speaker: int, stretch: Separated) -> Floats:
    return stretch.speakers[speaker] if speaker in stretch.speakers else np.zeros_like(stretch.rest)
