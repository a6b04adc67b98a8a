"""The snapshot of the live analysis that the status reports: speakers, directions, warnings and the simplex."""

import numpy as np

from streamsep._diarization import describe
from streamsep._diarization.directions import DirectionFinder
from streamsep._diarization.stream import StreamDiarizer
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._settings import Settings
from streamsep._types import Floats

REDRAW_FRAMES = 4  # the minimum gap between snapshots: the urgent updates between two usual ones add little
MEMORY_FRAMES = 1.0  # how much of a source's latest sound gives its direction: with more it lags behind a walker
DOMINANCE = 3  # the exponent on a source's shares, so that in overlap only frames that it dominates give its direction


class Describer:
    """Makes snapshots. It caches the directions, since only those of people who are heard can change."""

    def __init__(self, settings: Settings) -> None:
        self._mics_m = None if settings.mics_m is None else np.array(settings.mics_m)
        self._finder: tuple[tuple[int, ...], DirectionFinder] | None = None
        self._azimuths: dict[int, float | None] = {}
        self._last, self._drawn_at = Snapshot(), 0

    def snapshot(self, diarizer: StreamDiarizer, mics: tuple[int, ...]) -> Snapshot:
        ids, warnings, now = diarizer.identities.ids, diarizer.identities.warnings, diarizer.segmenter.now
        if (ids, warnings) == (
            tuple(self._azimuths),
            self._last.warnings,
        ) and 0 <= now - self._drawn_at < REDRAW_FRAMES:
            return self._last
        self._azimuths = {each: self._azimuths.get(each) for each in ids}
        by_id, shares = np.zeros((len(diarizer.heard.shares), len(ids))), np.prod(diarizer.heard, axis=0)
        for voice, own in zip(diarizer.voices, shares.T, strict=True):
            if voice.speaker:
                by_id[:, ids.index(voice.speaker)] += own
                if voice.silence < now - self._drawn_at or self._azimuths[voice.speaker] is None:
                    self._azimuths[voice.speaker] = self._locate(diarizer, mics, own**DOMINANCE)
        self._drawn_at = now
        self._last = Snapshot(
            speakers=tuple(SpeakerInfo(*each) for each in self._azimuths.items()),
            warnings=warnings,
            eigenvalues=describe.leading_eigenvalues(diarizer.segments, since=now - len(shares)),
            simplex=describe.simplex_points(by_id, list(ids)),
        )
        return self._last

    def _locate(self, diarizer: StreamDiarizer, mics: tuple[int, ...], shares: Floats) -> float | None:
        if self._mics_m is None or not diarizer.windows:
            return None
        if not self._finder or self._finder[0] != mics:
            self._finder = mics, DirectionFinder(self._mics_m[list(mics)])
        windows = diarizer.windows[-2:]
        n_frames = sum(each.frames.n_frames for each in windows)
        return self._finder[1].azimuth_deg(
            diarizer.segmenter.extractor, windows, np.pad(shares, (n_frames, 0))[-n_frames:], MEMORY_FRAMES
        )
