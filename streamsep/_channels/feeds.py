"""Detecting feeds: channels that do not share a room, such as a call's parties, or voices panned in a mix.

While one person talks, the other parties look like dead microphones and panned channels look like copies. The next
voice shows that they are not: the silent channel now talks while the other is silent, or the copy has another gain.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from streamsep._channels import signs
from streamsep._channels.signs import HIGH, Hop
from streamsep._types import Flags, Floats

RANGE_DB = 45.0  # levels further than this below the loudest channel count as silence, however they fluctuate
ALONE_DB = 15.0  # speech is one party's alone if it peaks this far above a channel that holds only noise
PANNED_DB = 2.0  # a copy whose gain changes by more than this is taken for a panned mix
CALLER_REVIEWS = 5  # reviews with speech (2.5 s) that mark a caller: a recovered microphone matches the others sooner


class Feeds:
    """Finds feeds from the channels' levels.

    Attributes:
        known: The channels that have proved to be feeds. Their health cannot be judged against other channels.
        has_parties: Whether some feeds carry speech that others lack altogether.
    """

    def __init__(self, n_mics: int, known: Iterable[int] = ()) -> None:
        self.known, self.has_parties = frozenset(known), False
        self._levels_db: deque[Floats] = deque(maxlen=signs.SHORT_HOPS)
        self._is_alone, self._is_shared = np.zeros((2, n_mics, n_mics), bool)
        self._n_with_speech = np.zeros(n_mics, int)
        self._first_gains_db = np.full((n_mics, n_mics), np.nan)

    @property
    def has_room(self) -> bool:
        """Whether any two channels have heard the same speech."""
        return bool(self._is_shared.any())

    @property
    def callers(self) -> list[int]:
        """The channels that lack the room's speech but have had their own, even if only while the room talked."""
        is_apart = self._is_alone.any(axis=0) & ~self._is_shared.any(axis=0)
        return [*np.flatnonzero(is_apart & (self._n_with_speech >= CALLER_REVIEWS)).tolist()]

    def observe(self, hop: Hop) -> None:
        self._levels_db.append(hop.levels_db)

    def review(self) -> None:
        levels_db = np.array(self._levels_db)
        levels_db = np.maximum(levels_db, levels_db.max(axis=(0, 2), keepdims=True) - RANGE_DB)
        deviations_db = levels_db[:, HIGH].std(axis=0)
        is_lively, is_flat = deviations_db > signs.SPEECH_DB, deviations_db < signs.STEADY_DB
        self._is_shared |= (signs.agreement(levels_db) > signs.AGREED) & np.outer(is_lively, is_lively)
        if is_flat.any() or not self._is_shared.any(axis=0).all():
            peaks_db, is_speech = levels_db.max(axis=0), [signs.is_speech(own) for own in levels_db.transpose(2, 0, 1)]
            self._n_with_speech += is_speech
            is_louder = np.all(peaks_db[:, :, None] - peaks_db[:, None] > ALONE_DB, axis=0)
            self._is_alone |= np.outer(is_speech, is_flat) & is_louder
            self.has_parties |= self._add(self._is_alone & self._is_alone.T & ~self._is_shared)

    def note_copies(self, gains_db: Floats) -> None:
        """Take each channel's gain as a copy of each other one, (n_mics, n_mics), with NaN where it is no copy."""
        self._add(np.abs(gains_db - self._first_gains_db) > PANNED_DB)
        np.copyto(self._first_gains_db, gains_db, where=np.isnan(self._first_gains_db))

    def _add(self, pairs: Flags) -> bool:
        self.known |= set(np.argwhere(pairs).ravel().tolist())
        return bool(pairs.any())
