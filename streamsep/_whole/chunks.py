"""Separating with the whole recording at hand, a chunk at a time, so that memory does not grow with its length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from streamsep import paper
from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.leanings import Leanings
from streamsep._acoustics.model import Acoustics
from streamsep._acoustics.nearest import Homes
from streamsep._acoustics.presence import ALONE_AFTER, PRESENT_BEFORE, PRESENT_SHARE, Presence, presence_from
from streamsep._acoustics.tape import HOP, Tape
from streamsep._kernels import tiles
from streamsep._live.paper_tracker import Identities, describe_mixing
from streamsep._people import describe
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._settings import Settings
from streamsep._signal import stft
from streamsep._sources.trail import HAS_BEARING, START_WEIGHT
from streamsep._types import Complexes, Floats, Integers
from streamsep._whole.census import STRAYS, Census
from streamsep._whole.reader import FrameReader, Reader, Recording, count_frames

CHUNK_FRAMES = 700  # 45 s for up to 8 microphones: little is gained from more
LEAST_CHUNK_FRAMES = 256
PUSH_FRAMES, PREVIEW_FRAMES = 32, 96
LOW_TILES = 40
LOW_STEPS, STEPS = 11, 7  # of EM: below 2.5 kHz, where it is slowest to settle, and then in all bins
SMOOTH_STEPS = 6  # after these, and given enough frames, each bin does better by itself
ALIGN_STEPS = (5, 10)  # once the classes have parted, and again after the first swaps have settled
NOISY = 0.03  # of all arrivals: in a room with less noise, strays are only the talkers' own steps and reflections
LEAST_NOISE = 60.0  # arrivals: two clear frames
MOST_SPOTS = 16  # each class takes 6 MB
N_NOISES = 6  # with a class of their own in one chunk
PAPER_CHUNK_FRAMES = 960  # 30 s: the paper's matrix grows with the square of the length


@dataclass(frozen=True)
class Chunk:
    """The next frames of each speaker, (n_frames, n_speakers, n_bins), and what is known by their end.

    Attributes:
        homes: The row of each speaker's own microphone, if they have such. ``spectra`` is then as ``Streams.give``
            takes it, with one more after the speakers.
    """

    ids: tuple[int, ...]
    spectra: Complexes
    snapshot: Snapshot
    homes: tuple[int, ...] = ()


def default_chunks(
    recording: Recording,
    mics: tuple[int, ...],
    census: Census,
    settings: Settings,
    progress: Callable[[float], None],
) -> Iterator[Chunk]:
    names = sorted(set(census.names.values()))
    n_missing = max((settings.n_speakers or 0) - len(names), 0) * bool(names)
    shortfall = (describe.shortfall_warning(len(names) + n_missing, len(names)),) * (n_missing > 0)
    names += range(-n_missing, 0)  # their streams are silent
    ids = tuple(range(1, len(names) + 1))
    by_id = dict(
        zip(ids, _mix(census, names, list(census.names)) @ census.shares_of(list(census.names)).T, strict=True)
    )
    snapshot = describe.Describer(settings).snapshot(census.roster, ids, dict(zip(names, ids, strict=True)), by_id)
    snapshot = replace(snapshot, warnings=snapshot.warnings + shortfall)
    n_frames = len(census.mass)
    spans = _spans(n_frames, max(CHUNK_FRAMES * 8 // max(len(mics), 8), LEAST_CHUNK_FRAMES))
    n_slots, rows = max(stop - start for start, stop in spans), tiles.rows_of(census.roster.mics, mics)
    model, leanings, tape = Acoustics(len(mics), n_slots), Leanings(len(rows), n_slots), Tape(len(mics), PUSH_FRAMES)
    opening, n_previewed = Tape(len(mics), PREVIEW_FRAMES), min(PREVIEW_FRAMES, n_frames - 2 * stft.OVERLAP)
    opening.write(Reader(recording, mics).take(n_previewed * HOP))
    model.preview(opening.spectra(np.arange(n_previewed)))
    reader, homes = Reader(recording, mics), Homes()
    for start, stop in spans:
        for batch in np.split(np.arange(start, stop), range(PUSH_FRAMES, stop - start, PUSH_FRAMES)):
            tape.write(reader.take(len(batch) * HOP))
            frames = tape.spectra(batch)
            model.push(batch, frames)
            leanings.push(batch, frames, rows)
        spots = _spots(census, slice(start, stop))
        sources = spots + _noises(census, slice(start, stop))
        presence = _presence(census, sources, start, stop)
        model.set_sources(sources)
        model.start(presence, partial(_lean, census, leanings, sources), stop, afresh=True)
        schedule = [LOW_TILES] * LOW_STEPS + [N_TILES] * STEPS if presence.present[:, : len(spots)].any() else []
        for n_done, n_tiles in enumerate(schedule):
            if n_done in ALIGN_STEPS:
                model.realign()
            model.improve(n_tiles, smooth=n_done < SMOOTH_STEPS or stop < LEAST_CHUNK_FRAMES)
            done = (start + (stop - start) * n_done / len(schedule)) / n_frames
            progress(done)
        model.admit_unnoticed(len(spots))
        mix, times = _mix(census, names, spots), np.arange(start, stop)
        if settings.reference == "nearest" and ids:
            owners = [ids[names.index(census.names[spot])] for spot in spots] + sources[len(spots) :]
            covariances, n_present = model.open_covariances()
            chosen = homes.choose(owners, covariances[:, 1:], n_present[1:], mics)
            images = model.images(times, [mics.index(mic) for mic in chosen], masking=settings.masking)
            at_reference = images[:, : len(spots)].sum(axis=1, keepdims=True)
            spectra = np.concatenate([mix @ images[:, len(sources) :][:, : len(spots)], at_reference], axis=1)
            own_rows = tuple(mics.index(homes.of.get(each, mics[0])) for each in ids)
            chunk = Chunk(ids, spectra, snapshot.with_homes(homes.of), own_rows)
        else:
            chunk = Chunk(ids, mix @ model.images(times, masking=settings.masking)[:, : len(spots)], snapshot)
        if stop < n_frames:
            model.settle(stop)
        yield chunk


def _mix(census: Census, names: list[int], spots: list[int]) -> Floats:
    """(n_names, n_spots), with a 1 where a spot is that person's."""
    return np.equal.outer(names, [census.names[spot] for spot in spots]).astype(np.float32)


def _spots(census: Census, frames: slice) -> list[int]:
    """A class keeps what it has learned only while it is in the model, so silent ones stay if there is room."""
    heard = set(np.unique(census.sources[frames]).tolist())
    return [spot for spot in census.names if spot in heard or len(census.names) <= MOST_SPOTS]


def _noises(census: Census, frames: slice) -> list[int]:
    """The noises that are heard most in some frames."""
    noises = [each for each in np.unique(census.sources[frames]).tolist() if each < 0]
    masses = census.mass[frames] @ (census.shares_of(noises, frames) > PRESENT_SHARE)
    heard = {noises[each]: masses[each] for each in np.argsort(-masses)[:N_NOISES] if masses[each] > LEAST_NOISE}
    is_noisy = sum(heard.values()) - heard.get(STRAYS, 0) > NOISY * census.mass[frames].sum()
    return [each for each in heard if is_noisy or each != STRAYS]


def _presence(census: Census, sources: list[int], start: int, stop: int) -> Presence:
    first = max(start - ALONE_AFTER, 0)
    around = slice(first, stop + PRESENT_BEFORE)
    presence = presence_from(census.shares_of(sources, around), census.mass[around], np.array(sources) < 0)
    inner = slice(start - first, stop - first)
    return Presence(presence.shares[inner], presence.present[inner], presence.says[inner])


def _lean(census: Census, leanings: Leanings, sources: list[int], times: Integers, columns: Integers) -> Floats:
    """Towards the bearing of some sources' latest trails that have one, (len(times), len(columns), N_TILES)."""
    found = np.zeros((len(times), len(columns), N_TILES), np.float32)
    distances = census.roster.follower.direct.distances
    for column, source in enumerate(sources[each] for each in columns):
        trails = [t for t in census.trails.get(source, ()) if t.sharpness >= HAS_BEARING and t.weight >= START_WEIGHT]
        latest = np.searchsorted([trail.first - PRESENT_BEFORE for trail in trails[1:]], times)
        for each in np.unique(latest) if trails else ():
            is_own = latest == each
            found[is_own, column] = leanings.towards(times[is_own], trails[each].end[None], distances)[:, 0]
    return found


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
