"""Where EM starts: each source's part of each band of a frame, and from those a first shape."""

from collections.abc import Callable

import numpy as np

from streamsep._acoustics.classes import SHAPE_LOADING
from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.leanings import log_odds
from streamsep._acoustics.noise import seen_through
from streamsep._acoustics.presence import Presence
from streamsep._kernels import hermitian, tiles
from streamsep._types import Floats, Integers

LEAST_SHARE = 0.05  # for a source that is present: its onsets may be hidden, while its bearing shows
ELSEWHERE = 1.5  # times its power: a bin that looks no louder through the noise's shape comes from the noise's place
SEED_POWER = 3  # on the parts: only frames that a speaker dominates start their shape

_NEAR_BINS = tiles.smoother(1, is_flat=True)

Lean = Callable[[Integers, Integers], Floats]
"""From some times and the columns of some sources, ``Leanings.towards`` their bearings, or 0 where they have none."""


def parts_of(presence: Presence, now: int, times: Integers, lean: Lean) -> Floats:
    """(N_TILES, len(times), n_sources), for some of the frames of ``presence``, which are the last before ``now``."""
    rows = times - now + len(presence.present)
    odds = np.repeat(((presence.shares + LEAST_SHARE) * presence.present)[None, rows], N_TILES, axis=0)
    is_contested = presence.present[rows].sum(axis=1) > 1
    if is_contested.any():  # whoever is alone gets all, wherever it leans
        frames, sources = np.flatnonzero(presence.present.any(axis=1)), np.flatnonzero(presence.present.any(axis=0))
        some = np.ix_(frames, sources)
        heard = Presence(presence.shares[some], presence.present[some], presence.says[some])
        leanings = lean(frames + now - len(presence.present), sources)
        tilts = np.exp(log_odds(leanings, heard)[np.searchsorted(frames, rows[is_contested])])
        odds[:, np.flatnonzero(is_contested)[:, None], sources] *= tilts.transpose(2, 0, 1)
    return np.asarray(odds / (odds @ np.ones((odds.shape[2], 1), np.float32) + 1e-20))


def seeds_of(spectra: Floats, slots: Integers, parts: Floats, says: Floats, noise: Floats, inverse: Floats) -> Floats:
    """Each source's first shape, times its weight.

    Frames count by their direction alone, as seen from the bin's usual sound, so that no voice drowns another.

    Args:
        parts: (n_tiles, len(slots), n_sources).
        says: (len(slots), n_sources).
        noise: Its variance, (n_tiles, len(slots), WIDTH).
        inverse: Of the noise's shape.
    """
    power, seen = hermitian.power(spectra, slots), seen_through(inverse, spectra, slots)
    usual = hermitian.normalised(hermitian.scatter(spectra, 1 / power[:, :, None], slots), SHAPE_LOADING)
    is_speech = seen / (seen + 2 * noise) / (1 + np.square(ELSEWHERE * power / seen))
    is_own = parts**SEED_POWER * says
    weights = is_speech / hermitian.quadratic(hermitian.invert(usual)[0], spectra, slots)
    seeds = hermitian.normalised(hermitian.scatter(spectra, is_own[..., None] * weights[:, :, None], slots), 0)
    return np.asarray(seeds @ _NEAR_BINS * tiles.per_matrix(is_own.mT @ is_speech))
