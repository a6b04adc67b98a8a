"""The state of the analysis in the terms of a ``Snapshot``."""

import numpy as np

from streamsep._kernels import hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._people.roster import FIRST_TILE, N_TILES, Roster
from streamsep._results import SpeakerInfo
from streamsep._settings import MAX_SPEAKERS, Settings
from streamsep._signal.stft import N_FFT, RATE
from streamsep._sources.azimuth import azimuth_deg
from streamsep._types import Floats

MOST_POINTS = 200
DOMINANT_SHARE = 0.6  # a point gets a speaker's colour from this share
FULL_WARNING = f"more than {MAX_SPEAKERS} people were heard; the later ones have no stream of their own"


def crowd_warning(n_mics: int) -> str:
    return (
        f"{n_mics} or more people talked at once, but {n_mics} microphones separate only fewer than that cleanly; "
        "expect cross-talk, or use more microphones"
    )


def speakers_of(roster: Roster, settings: Settings, mics: tuple[int, ...], rate: int) -> tuple[SpeakerInfo, ...]:
    if settings.mics_m is None:
        return tuple(SpeakerInfo(each) for each in roster.people)
    mics_m = np.array(settings.mics_m)[list(mics)]
    in_band = (FIRST_TILE + 1 + np.arange(N_TILES)) * WIDTH * RATE / N_FFT < 0.45 * rate
    found = []
    for number, person in roster.people.items():
        raw = hermitian.sandwich(roster.whitener.inverse, person.signature.sums)
        cross = tiles.unpack(raw.sum(axis=3, keepdims=True))[0].transpose(2, 0, 1)
        say = person.signature.say.mean(axis=1) * in_band
        found.append(SpeakerInfo(number, azimuth_deg(cross, FIRST_TILE, say, mics_m)))
    return tuple(found)


def eigenvalue_shares(eigenvalues: Floats) -> tuple[float, ...]:
    if not len(eigenvalues) or eigenvalues[0] <= 0:
        return ()
    return tuple(np.round(np.maximum(eigenvalues / eigenvalues[0], 0).astype(float), 3).tolist())


def simplex_points(shares: Floats, ids: list[int]) -> tuple[tuple[float, float, int], ...]:
    """Frames (n_frames, n_speakers) drawn in a regular polygon with a corner for each speaker."""
    shares = np.maximum(shares[shares.sum(axis=1) > 0], 0)
    if not shares.size:
        return ()
    shares = shares[:: -(-len(shares) // MOST_POINTS)].astype(float)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    angles = 2 * np.pi * np.arange(len(ids)) / len(ids) + (np.pi if len(ids) == 2 else np.pi / 2)
    x, y = np.round(shares @ np.cos(angles), 2), np.round(shares @ np.sin(angles), 2)
    owners = np.where(shares.max(axis=1) > DOMINANT_SHARE, np.array(ids)[shares.argmax(axis=1)], 0)
    return tuple(zip(x.tolist(), y.tolist(), owners.tolist(), strict=True))
