"""Listening to each trail by itself: is it speech, and in what voice?

A bin belongs to the source whose direct sound last arrived in it. That is far from clean separation, but enough to keep
a talker's words from vouching for the typing behind them.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamsep._people import speech, voice
from streamsep._people.speech import SpeechDetector
from streamsep._people.voice import Voice
from streamsep._signal import stft
from streamsep._sources import direct
from streamsep._sources.follower import HOP, Follower
from streamsep._sources.ledger import N_PARTS
from streamsep._sources.trail import Trail
from streamsep._types import Floats, Integers

N_CHUNKS = HOP // speech.N_CHUNK
LEAD_FRAMES = 2  # the detector settles on what comes just before a trail
LEVEL = 15.0  # of a trail's loudest chunk, as the root of its summed power: that of speech near a microphone
EVEN_CHANCE = 0.27  # what the detector gives noises stays below it on average, and whispers above
OF_SPEECH = 0.48  # or so much of what it gives speech in this room, which in a hall is far less than elsewhere
MIXED_SHARES = (0.4, 0.8)  # of a chunk: speech that is mostly masked gets no more than in a hall
SURE_SPEECH, ROOM_CHUNKS = 5.0, 500.0  # the log odds, and the memory, of what counts as speech in this room
SPEECH_SLOPE = 5.0  # log odds, for one chunk with a chance 1 above that
UNKNOWN = 0.3  # the say of arrivals from no known source, which are mostly echoes of those that are known
QUIET = 0.03  # of the loudest chunk's power: fainter ones are echoes, and say nothing
OWN_SHARES = (0.5, 0.8)  # of a chunk: from too mixed to tell a voice by, to clean
FLOOR_GROWTH = 0.03  # of its log, per frame
ABOVE_FLOOR = (1.2, 2.0)  # the same, for the mean log of its power over the noise floor


@dataclass(eq=False)
class Hearing:
    """What has been heard of a trail. The sums are over chunks, each weighed by how much it is the trail's."""

    voice: Voice = field(default_factory=Voice.unheard)
    n_chunks: float = 0.0
    surplus: float = 0.0  # of the detector's chances of speech over even ones
    speech: float = 0.0  # log odds
    until: int = 0
    loudest: float = 1e-12
    owned: Floats = field(default_factory=lambda: np.zeros(direct.N_BINS, np.float32))
    detector: SpeechDetector = field(default_factory=SpeechDetector)

    def following(self, first: int) -> "Hearing":
        """One for the next trail at this place, which goes on from this one if there was no pause."""
        if first > self.until + LEAD_FRAMES:
            return Hearing()
        return Hearing(until=self.until, loudest=self.loudest, owned=self.owned, detector=self.detector)


class Listener:
    """Keeps the recent frames' input for the speech detector and the voice model."""

    def __init__(self, n_slots: int) -> None:
        self._magnitudes = np.zeros((n_slots, N_CHUNKS, 4, speech.N_FFT // 2 + 1), np.float32)
        self._features = np.zeros((n_slots, N_CHUNKS, voice.N_FEATURES))
        self._clearness = np.zeros((n_slots, N_CHUNKS))
        self._floor = np.full(voice.N_BANDS, np.inf)
        self._spoken, self._n_spoken = 5.0, 10.0  # sums as in a hearing, over all that was surely speech
        self._hearings: dict[int, Hearing] = {}
        self._bins = np.clip(2 * np.arange(speech.N_FFT // 2 + 1) - direct.FIRST_BIN, 0, direct.N_BINS - 1)

    def observe(self, first_time: int, audio: Floats) -> None:
        """Take audio as ``Follower.observe`` does."""
        n_frames = audio.shape[1] // HOP - 1
        slots = (first_time + np.arange(n_frames)) % len(self._features)
        by_slot = n_frames, N_CHUNKS
        self._magnitudes[slots] = speech.magnitudes(audio[0, HOP - speech.N_CONTEXT :]).reshape(*by_slot, 4, -1)
        power = np.mean(np.abs(stft.frames_of(audio[:, HOP - voice.HOP :], voice.N_FFT, voice.HOP)) ** 2, axis=1)
        features, bands = voice.features(power)
        if first_time:  # the first frames are partly padding
            self._floor = np.minimum(self._floor + FLOOR_GROWTH * n_frames, bands.mean(axis=0))
        self._features[slots] = features.reshape(*by_slot, -1)
        self._clearness[slots] = np.interp((bands - self._floor).mean(axis=1), ABOVE_FLOOR, (0, 1)).reshape(by_slot)

    def listen(self, follower: Follower, trails: list[Trail]) -> list[Hearing]:
        """What has been heard of each of these trails, which are the latest of their places."""
        before, self._hearings = self._hearings, {}
        for column, place in follower.places.items():
            trail = place.trail
            hearing = before.get(trail.number)
            if hearing is None:
                hearing = before[trail.parent].following(trail.first) if trail.parent in before else Hearing()
            self._hearings[trail.number] = hearing
            if trail in trails:
                self._go_on(follower, column, trail, hearing)
        return [self._hearings[trail.number] for trail in trails]

    def _go_on(self, follower: Follower, column: int, trail: Trail, hearing: Hearing) -> None:
        """Add the frames that ``hearing`` has not had yet."""
        ledger = follower.ledger
        first = max(hearing.until, trail.first - LEAD_FRAMES, follower.now - len(ledger.times), 0)
        slots = ledger.slots(np.arange(first, follower.now))
        slots = slots[ledger.times[slots] >= 0]
        if not len(slots):
            return
        hearing.until = follower.now
        masks = self._masks(follower, column, slots, hearing)
        loudness = np.sqrt(ledger.power[slots]).reshape(len(slots) * N_CHUNKS, -1)
        shares = np.vecdot(masks.reshape(loudness.shape), loudness) / loudness.sum(axis=1)
        gains = np.repeat(uniform_filter1d(masks[:, self._bins], 5, axis=1) ** 2, 2, axis=0)
        chunks = self._magnitudes[slots].reshape(gains.shape) * gains
        self._detect_speech(chunks.reshape(len(shares), 4, -1), shares, hearing)
        weights = np.interp(shares, OWN_SHARES, (0, 1)) * self._clearness[slots].ravel()
        hearing.voice = hearing.voice.plus(Voice.of(self._features[slots].reshape(len(shares), -1), weights))

    def _detect_speech(self, chunks: Floats, shares: Floats, hearing: Hearing) -> None:
        """The detector's errors last for seconds, so its word grows only with the root of the time."""
        power = np.mean(np.sum(chunks**2, axis=2), axis=1)
        hearing.loudest = max(float(power.max()), hearing.loudest)
        chances = hearing.detector.probabilities(chunks * np.float32(LEVEL / np.sqrt(hearing.loudest)))
        says = shares**2 * np.minimum(power / (QUIET * hearing.loudest), 1)
        hearing.n_chunks += float(says.sum())
        clean = max(OF_SPEECH * self._spoken / self._n_spoken, EVEN_CHANCE)
        hearing.surplus += float(says @ (chances - np.interp(shares, MIXED_SHARES, (EVEN_CHANCE, clean))))
        hearing.speech = SPEECH_SLOPE * hearing.surplus / math.sqrt(hearing.n_chunks + 1)
        if hearing.speech > SURE_SPEECH:
            kept = min(ROOM_CHUNKS / self._n_spoken, 1)
            self._spoken = self._spoken * kept + float(says @ chances)
            self._n_spoken = self._n_spoken * kept + float(says.sum())

    def _masks(self, follower: Follower, column: int, slots: Integers, hearing: Hearing) -> Floats:
        """How much of each bin is the column's, (n_parts, N_BINS)."""
        arrivals, owners = follower.owners(slots)
        masks = np.full((len(slots) * N_PARTS + 1, direct.N_BINS), np.nan, np.float32)
        masks[0] = hearing.owned
        masks[arrivals.frames + 1, arrivals.bins] = owners[:, column] / (UNKNOWN + (1 - UNKNOWN) * owners.sum(axis=1))
        latest = np.maximum.accumulate(np.arange(len(masks))[:, None] * ~np.isnan(masks), axis=0)
        masks = np.take_along_axis(masks, latest, axis=0)
        hearing.owned = masks[-1]
        return masks[1:]
