"""The first passes over a whole recording: which microphones are sound, who talks, and when."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamsep._channels.intake import N_HOP, Intake, cleaned
from streamsep._errors import StreamsepError
from streamsep._live.tracker import HOP
from streamsep._people.roster import Roster, speech_band
from streamsep._results import Event
from streamsep._signal import stft
from streamsep._signal.resampler import Resampler
from streamsep._sources.onsets import Onsets
from streamsep._sources.window import features_of
from streamsep._types import Complexes, Floats

REACH = 48  # of the resamplers, in samples at the analysis rate: delay is free here
READ_S = 2
WINDOW_FRAMES = 320  # 20 s
STEP_FRAMES = 4
RECORD_FRAMES = 64  # shares are taken from the window this long before they leave it, when most is known


class Recording(Protocol):
    """Audio that can be read more than once."""

    @property
    def rate(self) -> int: ...
    @property
    def n_mics(self) -> int: ...
    @property
    def n_samples(self) -> int: ...
    def read(self, start: int, stop: int) -> Floats:
        """(stop - start, n_mics)."""


def pieces(recording: Recording) -> Iterator[Floats]:
    step = READ_S * recording.rate
    for start in range(0, recording.n_samples, step):
        yield recording.read(start, min(start + step, recording.n_samples))


class Reader:
    """Reads some microphones from start to end at the analysis rate. Silence follows the end."""

    def __init__(self, recording: Recording, mics: Sequence[int], n_lead: int = 0) -> None:
        self._pieces, self._mics = pieces(recording), list(mics)
        self._silence = np.zeros((recording.rate, recording.n_mics), np.float32)
        rate = recording.rate
        self._resampler = None if rate == stft.RATE else Resampler(rate, stft.RATE, len(mics), REACH / stft.RATE)
        self._held: Floats = np.zeros((len(mics), n_lead), np.float32)

    def take(self, n_samples: int, n_kept: int = 0) -> Floats:
        """The next (n_mics, n_samples), of which the last ``n_kept`` will come again."""
        parts, n_held = [self._held], self._held.shape[1]
        while n_held < n_samples:
            audio = cleaned(next(self._pieces, self._silence)[:, self._mics])[0]
            parts.append(self._resampler.process(audio) if self._resampler else audio)
            n_held += parts[-1].shape[1]
        audio = np.concatenate(parts, axis=1) if len(parts) > 1 else self._held
        self._held = audio[:, n_samples - n_kept :]
        return audio[:, :n_samples]


class FrameReader:
    """Consecutive STFT frames. Frame i ends at sample (i + 1) * hop."""

    def __init__(self, recording: Recording, mics: Sequence[int], n_fft: int, hop: int = HOP) -> None:
        self._reader = Reader(recording, mics, n_fft - hop)
        self._n_fft, self._hop = n_fft, hop

    def take(self, n_frames: int) -> Complexes:
        n_shared = self._n_fft - self._hop
        return stft.frames_of(self._reader.take(n_shared + n_frames * self._hop, n_shared), self._n_fft, self._hop)


def count_frames(recording: Recording, hop: int = HOP) -> int:
    """Enough frames to cover the last sample, and the resampler's reach beyond it."""
    return -(-(recording.n_samples * stft.RATE // recording.rate + 2 * REACH) // hop) + stft.OVERLAP - 1


@dataclass(frozen=True)
class Microphones:
    in_use: tuple[int, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]


def check_microphones(recording: Recording, labels: Sequence[int]) -> Microphones:
    """A microphone that fails anywhere is left out everywhere, unless fewer than half would be left.

    Raises:
        StreamsepError: Fewer than 2 are sound for most of the recording.
    """
    n_mics = recording.n_mics
    intake = Intake(recording.rate, n_mics, REACH, labels)
    events: list[Event] = []
    warnings: dict[str, None] = {}
    bad_hops, n_hops, held = np.zeros(n_mics), 0, np.zeros((n_mics, 0), np.float32)
    for piece in pieces(recording):
        held = np.concatenate((held, intake.resample(intake.clean(piece))), axis=1)
        while held.shape[1] >= N_HOP:
            n_hops += 1
            events += intake.check(held[:, :N_HOP].copy(), n_hops * N_HOP * recording.rate // stft.RATE)
            held = held[:, N_HOP:]
            for mic, _ in intake.faults:
                bad_hops[mic] += 1
            warnings.update(dict.fromkeys(intake.warnings))
    by_health = np.argsort(bad_hops, kind="stable")
    if bad_hops[by_health[1]] > n_hops / 2:
        raise refusal(events, labels)
    n_used = max(np.count_nonzero(bad_hops == 0), min(np.count_nonzero(bad_hops <= n_hops / 2), n_mics // 2), 2)
    in_use = tuple(sorted(by_health[:n_used].tolist()))
    return Microphones(in_use, tuple(events), tuple(warnings))


def refusal(events: Sequence[Event], labels: Sequence[int]) -> StreamsepError:
    causes = {labels[event.channel]: event.detail for event in events if event.detail and event.channel is not None}
    listed = "; ".join(f"channel {label}: {cause}" for label, cause in sorted(causes.items())[:3])
    return StreamsepError(
        f"only one channel has a signal of its own ({listed}), so the recording is in effect mono; speakers are told "
        "apart by where they are, so record 2 or more separate microphones"
    )


@dataclass(frozen=True)
class Census:
    """Who talks when.

    Attributes:
        shares: (n_frames, n_speakers), each speaker's share of each frame's onsets.
        mass: (n_frames,), how much those onsets weigh.
    """

    roster: Roster
    shares: Floats
    mass: Floats


def find_speakers(
    recording: Recording, mics: Sequence[int], n_speakers: int | None, progress: Callable[[float], None]
) -> Census:
    n_frames = count_frames(recording)
    roster = Roster(len(mics), min(WINDOW_FRAMES, n_frames + STEP_FRAMES), n_speakers)
    n_slots = len(roster.window.times)
    reader = FrameReader(recording, mics, stft.N_FFT)
    mass = np.zeros(n_frames, np.float32)
    columns: dict[int, Floats] = {}  # NaN from before a speaker was known
    n_recorded = 0

    def record(stop: int) -> int:
        roster.update_shares()
        slots = np.arange(n_recorded, stop) % n_slots
        mass[n_recorded:stop] = roster.window.mass[slots]
        for speaker, own in zip(roster.people, roster.shares[slots].T, strict=True):
            if speaker not in columns:
                columns[speaker] = np.full(n_frames, np.nan, np.float32)
            columns[speaker][n_recorded:stop] = own
        return stop

    for first in range(0, n_frames, STEP_FRAMES):
        if first + STEP_FRAMES - n_recorded > n_slots:
            n_recorded = record(n_recorded + RECORD_FRAMES)
            progress(first / n_frames)
        roster.observe(first, reader.take(min(STEP_FRAMES, n_frames - first)))
    roster.finish()
    record(n_frames)
    shares = np.array([columns[each] for each in roster.people], np.float32).reshape(-1, n_frames).T
    _look_back(FrameReader(recording, mics, stft.N_FFT), roster, shares)
    return Census(roster, shares, mass)


def _look_back(reader: FrameReader, roster: Roster, shares: Floats) -> None:
    """Fill in the shares of those who were not yet known: a word or two may come long before they are."""
    n_frames = np.count_nonzero(np.isnan(shares).any(axis=1))
    onsets = Onsets()
    for first in range(0, n_frames, RECORD_FRAMES):
        known = shares[first : min(first + RECORD_FRAMES, n_frames)]
        spectra, power = speech_band(reader.take(len(known)))
        weights = onsets.weigh(power)[0]
        features = features_of(spectra, weights, roster.whitener.matrix)
        found = roster.library.shares(features, weights, np.arange(len(known)))
        np.copyto(known, found, where=np.isnan(known))
