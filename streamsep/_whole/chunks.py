"""Separating with the whole recording at hand, a chunk at a time, so that memory does not grow with its length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamsep import paper
from streamsep._acoustics import model as acoustics
from streamsep._acoustics.model import Acoustics
from streamsep._acoustics.presence import Presence, presence_from
from streamsep._live.paper_tracker import Identities, describe_mixing
from streamsep._people import describe
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._settings import Settings
from streamsep._signal import stft
from streamsep._types import Complexes
from streamsep._whole.survey import FrameReader, Recording, count_frames, find_speakers

CHUNK_FRAMES = 700  # 45 s for up to 8 microphones: little is gained from more
LEAST_CHUNK_FRAMES = 256
PUSH_FRAMES, PREVIEW_FRAMES = 32, 96
LOW_TILES = 40
LOW_STEPS, STEPS = 11, 7  # of EM: below 2.5 kHz, where it is slowest to settle, and then in all bins
SMOOTH_STEPS = 6  # after these, and given enough frames, each bin does better by itself
ALIGN_STEPS = (5, 10)  # once the classes have parted, and again after the first swaps have settled
SEARCH_SHARE = 0.25  # of the time, for progress
PAPER_CHUNK_FRAMES = 960  # 30 s: the paper's matrix grows with the square of the length


@dataclass(frozen=True)
class Chunk:
    """The next frames of each speaker, (n_frames, n_speakers, n_bins), and what is known by their end."""

    ids: tuple[int, ...]
    spectra: Complexes
    snapshot: Snapshot


def default_chunks(
    recording: Recording, mics: tuple[int, ...], settings: Settings, progress: Callable[[float], None]
) -> Iterator[Chunk]:
    census = find_speakers(recording, mics, settings.n_speakers, lambda share: progress(share * SEARCH_SHARE))
    roster, ids = census.roster, list(census.roster.people)
    snapshot = Snapshot(
        speakers=describe.speakers_of(roster, settings, mics, recording.rate),
        warnings=(describe.FULL_WARNING,) * roster.is_full,
        eigenvalues=describe.eigenvalue_shares(roster.window.eigenvalues),
        simplex=describe.simplex_points(census.shares, ids),
    )
    presence = presence_from(census.shares, census.mass)
    n_frames = len(census.mass)
    spans = _spans(n_frames, max(CHUNK_FRAMES * 8 // max(len(mics), 8), LEAST_CHUNK_FRAMES))
    model = Acoustics(len(mics), max(stop - start for start, stop in spans))
    model.set_speakers(ids)
    model.preview(FrameReader(recording, mics, acoustics.N_FFT).take(min(PREVIEW_FRAMES, n_frames - 2 * stft.OVERLAP)))
    reader = FrameReader(recording, mics, acoustics.N_FFT)
    for start, stop in spans:
        for first in range(start, stop, PUSH_FRAMES):
            model.push(first, reader.take(min(PUSH_FRAMES, stop - first)))
        model.start(Presence(presence.shares[start:stop], presence.present[start:stop]), stop, afresh=True)
        schedule = [LOW_TILES] * LOW_STEPS + [acoustics.N_TILES] * STEPS if presence.present[start:stop].any() else []
        for n_done, n_tiles in enumerate(schedule):
            if n_done in ALIGN_STEPS:
                model.realign()
            model.improve(n_tiles, smooth=n_done < SMOOTH_STEPS or stop < LEAST_CHUNK_FRAMES)
            done = (start + (stop - start) * n_done / len(schedule)) / n_frames
            progress(SEARCH_SHARE + (1 - SEARCH_SHARE) * done)
        spectra = model.images(np.arange(start, stop), masking=settings.masking)
        if stop < n_frames:
            model.settle(stop)
        yield Chunk(tuple(ids), spectra, snapshot)


def paper_chunks(
    recording: Recording, mics: tuple[int, ...], settings: Settings, progress: Callable[[float], None]
) -> Iterator[Chunk]:
    hop = stft.N_FFT // stft.OVERLAP
    n_frames = count_frames(recording, hop)
    reader = FrameReader(recording, mics, stft.N_FFT, hop)
    identities = Identities()
    everyone: list[int] = []
    for start, stop in _spans(n_frames, PAPER_CHUNK_FRAMES):
        spectra = reader.take(stop - start)
        mixing = paper.estimate_mixing(spectra, settings.n_speakers)
        ids = identities.name(mixing.rtfs, mics)
        everyone = sorted({*everyone, *ids})
        outputs = np.zeros((len(spectra), len(everyone), spectra.shape[2]), np.complex64)
        if ids:
            outputs[:, [everyone.index(each) for each in ids]] = paper.unmix(spectra, mixing.rtfs)
        progress(stop / n_frames)
        snapshot = describe_mixing(mixing, ids)
        speakers = tuple(SpeakerInfo(each) for each in everyone)
        yield Chunk(
            tuple(everyone), outputs, Snapshot(speakers, eigenvalues=snapshot.eigenvalues, simplex=snapshot.simplex)
        )


def _spans(n_frames: int, most: int) -> Sequence[tuple[int, int]]:
    return list(pairwise(np.linspace(0, n_frames, -(-n_frames // most) + 1).astype(int).tolist()))
