"""Separating with the whole recording at hand, a chunk at a time, so that memory does not grow with its length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from streamsep import paper
from streamsep._acoustics.activity_mask import PRESENT_AFTER, PRESENT_BEFORE, ActivityMask, activity_mask_from
from streamsep._acoustics.audio_history import HOP, AudioHistory
from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.model import Acoustics
from streamsep._acoustics.nearest import ReferenceSelector
from streamsep._kernels import tiles
from streamsep._live.paper_tracker import Identities, describe_mixing
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._settings import Settings
from streamsep._signal import stft
from streamsep._types import Complexes
from streamsep._whole.diarization import Diarization
from streamsep._whole.reader import FrameReader, Reader, Recording, count_frames

CHUNK_FRAMES = 700  # 45 s for up to 8 microphones: little is gained from more
LEAST_CHUNK_FRAMES = 256
PUSH_FRAMES, PREVIEW_FRAMES = 32, 96
OUTPUT_FRAMES = 128  # the output is made 8 s at a time, since a whole chunk's spectra take 23 MB for each class
# The tiles of bins below 2.5 kHz.
LOW_TILES = 40
LOW_STEPS, STEPS = 11, 7  # EM steps: first below 2.5 kHz, where it is slowest to converge, and then in all bins
# EM steps that tie neighbouring bins' covariances. After them, given enough frames, each bin does better alone.
SMOOTH_STEPS = 6
# EM steps that align permutations: once the classes have parted, and after the first swaps settle.
ALIGN_STEPS = (5, 10)
MOST_SPOTS = 16  # silent spots keep their classes only up to this many spots in all, since each class takes 6 MB
N_NOISES = 6  # the most noises that get a class of their own in one chunk
PAPER_CHUNK_FRAMES = 960  # 30 s: the paper's matrix grows with the square of the length


@dataclass(frozen=True)
class Chunk:
    """The next frames of each speaker, (n_frames, n_speakers, n_bins), and what is known by their end.

    Attributes:
        own_references: The row of each speaker's own microphone, if they have one. ``spectra`` then has one more entry
            after the speakers, their sum at the reference, as ``Streams.give`` expects.
    """

    ids: tuple[int, ...]
    spectra: Complexes
    snapshot: Snapshot
    own_references: tuple[int, ...] = ()


def default_chunks(
    recording: Recording,
    mics: tuple[int, ...],
    diarization: Diarization,
    settings: Settings,
    progress: Callable[[float], None],
) -> Iterator[Chunk]:
    snapshot, n_frames = diarization.snapshot, diarization.n_frames
    ids = tuple(each.id for each in snapshot.speakers)
    spans = _spans(n_frames, max(CHUNK_FRAMES * 8 // max(len(mics), 8), LEAST_CHUNK_FRAMES))
    model, history = (
        Acoustics(len(mics), max(stop - start for start, stop in spans)),
        AudioHistory(len(mics), PUSH_FRAMES),
    )
    opening, n_previewed = AudioHistory(len(mics), PREVIEW_FRAMES), min(PREVIEW_FRAMES, n_frames - 2 * stft.OVERLAP)
    opening.write(Reader(recording, mics).take(n_previewed * HOP))
    model.preview(opening.spectra(np.arange(n_previewed)))
    reader, selector = Reader(recording, mics), ReferenceSelector()
    spot_rows, own_rows = list[int](), tuple[int, ...]()  # of each spot's and each speaker's own microphone, if any
    for start, stop in spans:
        for batch in np.split(np.arange(start, stop), range(PUSH_FRAMES, stop - start, PUSH_FRAMES)):
            history.write(reader.take(len(batch) * HOP))
            model.push(batch, history.spectra(batch))
        spots, activity = _classes(diarization, model.ids, start, stop)
        owners = [diarization.owners[spot] for spot in spots]
        n_voices = np.count_nonzero(owners)
        model.set_sources(spots)
        model.start(activity, stop, afresh=True)
        schedule = [LOW_TILES] * LOW_STEPS + [N_TILES] * STEPS if activity.present[:, :n_voices].any() else []
        for n_done, n_tiles in enumerate(schedule):
            if n_done in ALIGN_STEPS:
                model.realign()
            model.improve(n_tiles, smooth=n_done < SMOOTH_STEPS or stop < LEAST_CHUNK_FRAMES)
            progress((start + (stop - start) * n_done / len(schedule)) / n_frames)
        if settings.reference == "nearest" and ids:
            covariances, n_present = model.open_covariances()
            keys = [owner or -spot for owner, spot in zip(owners, spots, strict=True)]
            spot_rows = [mics.index(mic) for mic in selector.choose(keys, covariances[:, 1:], n_present[1:], mics)]
            own_rows = tuple(mics.index(selector.of.get(each, mics[0])) for each in ids)
            snapshot = diarization.snapshot.with_own_references(selector.of)
        mix = np.equal.outer(ids, owners[:n_voices]).astype(np.float32)
        for first, last in _spans(stop - start, OUTPUT_FRAMES):
            images = model.images(np.arange(start + first, start + last), spot_rows, masking=settings.masking)
            spectra = mix @ images[:, len(spot_rows) :][:, :n_voices]
            if own_rows:
                spectra = np.concatenate([spectra, images[:, :n_voices].sum(axis=1, keepdims=True)], axis=1)
            yield Chunk(ids, spectra, snapshot, own_rows)
        if stop < n_frames:
            model.settle(stop)


def _classes(diarization: Diarization, known: Sequence[int], start: int, stop: int) -> tuple[list[int], ActivityMask]:
    """Choose the spots that get a class in frames ``start`` to ``stop``, speakers first, and give their activity."""
    first, owners = max(start - PRESENT_AFTER, 0), diarization.owners
    spots, heard = diarization.heard(first, stop + PRESENT_BEFORE)
    activity = activity_mask_from(*heard, np.array([not owners[spot] for spot in spots], bool))
    amounts = dict(zip(spots, activity.shares[start - first : stop - first].sum(axis=0).tolist(), strict=True))
    noises = sorted((spot for spot in spots if not owners[spot] and amounts[spot]), key=lambda spot: -amounts[spot])
    voices = [spot for spot in spots if owners[spot] and amounts[spot]]
    # A class keeps what it has learned only while it is in the model, so silent ones stay if there is room.
    silent = [spot for spot in known if owners[spot] and spot not in voices][: max(MOST_SPOTS - len(voices), 0)]
    chosen = voices + silent + noises[:N_NOISES]
    columns = tiles.rows_of(chosen, spots)
    shares, present, frame_weights = (each[start - first : stop - first] for each in activity)
    return chosen, ActivityMask(*map(partial(tiles.take, rows=columns, axis=1), (shares, present, frame_weights)))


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
