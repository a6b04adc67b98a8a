"""The pass over a whole recording that finds who speaks when, and its result as plain data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from streamsep._diarization import describe
from streamsep._diarization.activity import Heard
from streamsep._diarization.directions import DirectionFinder
from streamsep._diarization.features import spread_out
from streamsep._diarization.layout import HOP
from streamsep._diarization.linking import NEVER
from streamsep._diarization.recording import Read, RecordingDiarizer, Source, Track
from streamsep._diarization.turns import Edge, TurnFinder
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._settings import MAX_SPEAKERS, Settings
from streamsep._signal.stft import RATE
from streamsep._whole.reader import Reader, Recording, count_frames
from streamsep._whole.verification import is_person


@dataclass(frozen=True)
class Diarization:
    """The separator has a class for each spot, which is one source in one place.

    Attributes:
        owners: The speaker at each spot, or 0 for a noise.
        edges: The starts and ends of each speaker's turns, in order.
        snapshot: It lists the speakers, who may include silent ones that were asked for.
    """

    n_frames: int
    tracks: Sequence[Track]
    owners: Mapping[int, int]
    edges: Mapping[int, Sequence[Edge]]
    snapshot: Snapshot

    def heard(self, start: int, stop: int) -> tuple[list[int], Heard]:
        """The spots of some frames, and how they are heard in those."""
        tracks = [each for each in self.tracks if each.first < stop and start < each.first + len(each.spots)]
        spots = sorted({spot for track in tracks for spot in np.unique(track.spots).tolist()})
        found = np.zeros((2, stop - start, len(spots)), np.float32)
        for track in tracks:
            rows = np.arange(max(start - track.first, 0), min(stop - track.first, len(track.spots)))
            columns = np.searchsorted(spots, track.spots[rows])
            found[:, rows + track.first - start, columns] = track.chances[rows], track.shares[rows]
        return spots, Heard(*found)


def diarize(
    recording: Recording, mics: tuple[int, ...], settings: Settings, progress: Callable[[float], None]
) -> Diarization:
    mics, n_frames = spread_out(mics), count_frames(recording)
    finder = None if settings.mics_m is None else DirectionFinder(np.array(settings.mics_m)[list(mics)])
    diarizer = RecordingDiarizer(len(mics), finder, is_count_given=settings.n_speakers is not None, verify=is_person)
    n_whole = max(recording.n_samples * RATE // recording.rate // HOP, 1)  # padding would pass for a silent room
    diarizer.preview(_from_the_start(recording, mics), n_whole)
    for done in diarizer.run(_from_the_start(recording, mics), n_whole):
        progress(done)

    people = [
        [each]
        for each in diarizer.sources
        if (settings.all_sources or each.is_speech > 0.5) and _edges([each], n_frames)
    ]
    is_full = settings.n_speakers is None and len(people) > MAX_SPEAKERS
    while len(people) > (settings.n_speakers or MAX_SPEAKERS):
        first, second = max(combinations(people, 2), key=lambda pair: _log_odds(*pair))
        people.remove(second)
        first += second
    speakers = dict(enumerate(sorted(people, key=lambda person: _edges(person, n_frames)[0].frame), 1))
    ids = {source: speaker for speaker, person in speakers.items() for source in person}
    owners = {
        spot: ids.get(each, 0)
        for each in diarizer.sources
        for track in each.tracks
        for spot in np.unique(track.spots).tolist()
    }

    n_missing = (settings.n_speakers or len(people)) - len(people) if people else 0
    warnings = [
        describe.alike_warning(a, b)
        for a, b in combinations(speakers, 2)
        if _log_odds(speakers[a], speakers[b]) > describe.CONFUSABLE
    ]
    warnings += [describe.FULL_WARNING] * is_full
    warnings += [describe.shortfall_warning(len(people) + n_missing, len(people))] * (n_missing > 0)
    infos = [SpeakerInfo(speaker, person[0].azimuth_deg) for speaker, person in speakers.items()]
    infos += [SpeakerInfo(len(people) + 1 + n) for n in range(n_missing)]
    shares = np.array([np.prod(_over_time(person, n_frames), axis=0) for person in speakers.values()], ndmin=2).T
    snapshot = Snapshot(
        tuple(infos),
        warnings=tuple(warnings),
        eigenvalues=describe.leading_eigenvalues(diarizer.segmenter.segments),
        simplex=describe.simplex_points(shares, list(speakers)),
    )
    edges = {speaker: _edges(person, n_frames) for speaker, person in speakers.items()}
    tracks = [track for each in diarizer.sources if each in ids or not each.is_steady for track in each.tracks]
    return Diarization(n_frames, tracks, owners, edges, snapshot)


def _from_the_start(recording: Recording, mics: tuple[int, ...]) -> Read:
    reader = Reader(recording, mics, n_lead=HOP)
    return lambda n_frames: reader.take((n_frames + 1) * HOP, n_kept=HOP)


def _log_odds(first: list[Source], second: list[Source]) -> float:
    """That two people are one."""
    return max(a.log_odds.get(b, NEVER) for a in first for b in second)


def _over_time(person: list[Source], n_frames: int) -> Heard:
    """Each field is (n_frames,)."""
    found = np.zeros((2, n_frames), np.float32)
    for track in (track for source in person for track in source.tracks):
        span = found[:, track.first : track.first + len(track.spots)]
        np.maximum(span, (track.chances, track.shares), out=span)
    return Heard(*found)


def _edges(person: list[Source], n_frames: int) -> list[Edge]:
    finder = TurnFinder()
    edges = [finder.take(frame, chance) for frame, chance in enumerate(_over_time(person, n_frames).chances.tolist())]
    return [edge for edge in (*edges, finder.finish()) if edge]
