"""Detecting derived channels, which are made from the microphones: a copy with added noise, or a processed mix."""

from collections import deque

import numpy as np
import scipy.fft

from streamsep._channels import signs
from streamsep._channels.feeds import Feeds
from streamsep._channels.signs import LOW, Hop
from streamsep._types import Flags, Floats

# Times are in hops of 32 ms, and reviews are a second apart.
_GRAM_HOPS = 64
_CONTRAST = 10.0  # copies are judged only if the loud hops have this many times the power of the quiet ones
_LEAK = 1.5e-3  # a copy's original explains all but this share of its rise in power. Microphones 3 cm apart leave 1e-2
_COPY_REVIEWS = 2

_MOVE_HOPS = 4  # level changes are taken over about half a syllable, so that a gain step upsets few of them
_AGREED_DB = 2.0  # the level changes of raw microphones on one array agree within this
_APART_DB, _APART = 3.0, 2.0  # a processed channel's differ by this many dB, and this many times the raw spread
_SLACK = 0.8  # it must also differ from the most similar other channel by this share of that threshold
_AUDIO_HOPS, _MOST_LAG = 24, 4096  # a device's processing takes up to a quarter of a second
_MADE_FROM = 0.65  # the least peak cross-correlation with the raw channels. A microphone across the room has about half

PROCESSED = "processed or delayed, unlike the raw microphones; choose those with --array or --channels"
HISSY = "with added noise"


def is_derived(cause: str) -> bool:
    """Whether a fault means a derived channel. That lies in the wiring, so it was there before it was found."""
    return cause == PROCESSED or cause.endswith(HISSY)


def _size(differences_db: Floats) -> Floats:
    """The 80th percentile of the magnitudes, along the first axis."""
    return np.asarray(np.sort(np.abs(differences_db), axis=0)[len(differences_db) * 4 // 5])


class Derived:
    """Finds derived channels. A verdict is reached only during speech, and holds until later speech contradicts it.

    Attributes:
        copies: For each channel that is a noisy copy, its original.
        processed: The channels that carry processed sound.
    """

    def __init__(self, n_mics: int, feeds: Feeds) -> None:
        self._feeds = feeds
        self.copies: dict[int, int] = {}
        self.processed: list[int] = []
        self._hops: deque[Hop] = deque(maxlen=_GRAM_HOPS)
        self._copy_reviews = np.zeros((n_mics, n_mics), int)
        self._processed_reviews = np.zeros(n_mics, int)

    def observe(self, hop: Hop) -> None:
        self._hops.append(hop)

    def excuse(self, channel: int) -> None:
        """Discard the evidence gathered against a channel so far."""
        self._copy_reviews[channel] = self._processed_reviews[channel] = 0

    def review(self, levels_db: Floats, used: Flags) -> None:
        """``levels_db`` are those of the last few seconds, oldest first."""
        if not signs.is_speech(signs.room_level(levels_db, used)[..., 0]):
            return
        self._review_copies()
        self._review_processed(levels_db, used)

    def _review_copies(self) -> None:
        """Find noisy copies. Between two real microphones, the residual of predicting one grows with the speech."""
        grams = np.array([hop.gram for hop in self._hops])
        n_hops, n_mics = grams.shape[:2]
        powers = np.sort(grams.diagonal(axis1=1, axis2=2))
        grams = grams[np.argsort(powers[:, (n_mics - 1) // 2] + powers[:, n_mics // 2])]  # by the median channel
        n_quiet, n_loud = n_hops // 3, -(-n_hops // 6)
        quiet, loud = grams[:n_quiet].sum(axis=0) / n_quiet, grams[-n_loud:].sum(axis=0) / n_loud
        rise = loud - quiet
        risen = np.maximum(rise.diagonal(), 1e-20)
        leaks = np.abs(1 - rise**2 / (risen[:, None] * risen))
        np.fill_diagonal(leaks, 1)
        if leaks.min() >= _LEAK and not self._copy_reviews.any():
            self.copies = {}
            return
        has_speech = loud.diagonal() > _CONTRAST * quiet.diagonal()
        votes = np.tril(((leaks < _LEAK).astype(int) - (leaks > 4 * _LEAK)) * np.outer(has_speech, has_speech), -1)
        self._feeds.note_copies(np.where(votes > 0, 10 * np.log10(risen[:, None] / risen), np.nan))
        self._copy_reviews = np.clip(self._copy_reviews + votes, 0, 4 * _COPY_REVIEWS)
        found = self._copy_reviews >= _COPY_REVIEWS
        self.copies = {channel: int(found[channel].argmax()) for channel in np.flatnonzero(found.any(axis=1)).tolist()}

    def _review_processed(self, levels_db: Floats, used: Flags) -> None:
        """A gate, a compressor or a delay makes a channel's level move unlike those of the rest, which agree."""
        if used.sum() < 2:
            return
        moves_db = levels_db[_MOVE_HOPS:, LOW] - levels_db[:-_MOVE_HOPS, LOW]
        apart_db = _size(moves_db - signs.room_level(moves_db, used))
        raw = used & (apart_db < _AGREED_DB)
        if raw.sum() < 2 or 2 * raw.sum() <= used.sum():
            return
        least_db = max(_APART_DB, _APART * apart_db[raw].max())
        is_apart = apart_db > least_db
        if is_apart.any():
            # The end of a long array is apart from its middle too, but not from its neighbour.
            neighbours_db = moves_db[:, None, used & ~is_apart]
            is_apart &= _size(moves_db[:, :, None] - neighbours_db).min(axis=1) > least_db * _SLACK
            is_apart &= ~signs.leads(levels_db, raw).has_near_talker
        votes = -(apart_db < _AGREED_DB).astype(int)
        for channel in np.flatnonzero(is_apart).tolist():
            votes[channel] = channel in self.processed or self._likeness(channel, raw) > _MADE_FROM
        self._processed_reviews = np.clip(self._processed_reviews + votes, 0, 2 * signs.N_REVIEWS)
        self.processed = np.flatnonzero(self._processed_reviews >= signs.N_REVIEWS).tolist()

    def _likeness(self, channel: int, raw: Flags) -> float:
        """The correlation of a channel with the mean of the raw ones, at the best lag."""
        audio = np.concatenate([hop.samples for hop in list(self._hops)[-_AUDIO_HOPS:]], axis=1)
        pair = np.array([audio[channel], audio[raw].mean(axis=0)])
        pair -= pair.mean(axis=1, keepdims=True)
        spectra = scipy.fft.rfft(pair, pair.shape[1] + _MOST_LAG)
        products = scipy.fft.irfft(spectra[0] * spectra[1].conj())[:_MOST_LAG]
        return float(np.abs(products).max() / (np.linalg.norm(pair, axis=1).prod() + 1e-20))
