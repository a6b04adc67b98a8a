"""Listening to each trail by itself: is it speech, and in what voice?

A bin belongs to the source whose direct sound last arrived in it. That is far from clean separation, but enough to keep
a talker's words from vouching for the typing behind them.
"""

import math
from copy import copy
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamsep._kernels import fourier, hermitian, tiles
from streamsep._kernels.arrivals import hold
from streamsep._kernels.lanes import WIDTH
from streamsep._people import speech, voice
from streamsep._people.soundscape import Soundscape
from streamsep._people.speech import SpeechDetector
from streamsep._people.voice import Voice
from streamsep._signal import stft
from streamsep._sources import direct
from streamsep._sources.follower import HOP, Follower
from streamsep._sources.trail import Trail
from streamsep._types import Floats

N_CHUNKS = HOP // speech.N_CHUNK
LEAD_FRAMES = 2  # the detector settles on what comes just before a trail
EVEN_CHANCE = 0.27  # what the detector gives noises stays below it on average, and whispers above
OF_SPEECH = 0.48  # or so much of what it gives speech in this room, which in a hall is far less than elsewhere
MIXED_SHARES = (0.4, 0.8)  # of a chunk: speech that is mostly masked gets no more than in a hall
FIRST_CHANCE = 0.9  # until it is known. With less, a drawer or a page in an empty room passes for a whisper
SURE_SPEECH, ROOM_CHUNKS = 5.0, 500.0  # the log odds, and the memory, of what counts as speech in this room
ENOUGH_SPEECH = 10.0  # log odds: more would change no story, so the detector is spared the rest of the trail
SPEECH_SLOPE = 5.0  # log odds, for one chunk with a chance 1 above that
OF_ROOM = 20.0  # a chance is above even by at most so many times the whole microphone's, which in a hall can be 0.05
HELD_ABOVE, HELD_SLOPE = 0.35, 3.0  # the mean cosine of a voice's partials stays below it; and the cost, as a chance
UNKNOWN = 0.3  # the say of arrivals from no known source, which are mostly echoes of those that are known
QUIET = 0.03  # of the loudest chunk's power: fainter ones are echoes, and say nothing
OWN_SHARES = (0.5, 0.8)  # of a chunk: from too mixed to tell a voice or its partials by, to clean
FLOOR_GROWTH = 0.03  # of its log, per frame
ABOVE_FLOOR = (1.2, 2.0)  # the same, for the mean log of its power over the noise floor
VOICE_MICS = 4  # the mean of their powers evens out the room's ripples

# From a mask to one for the detector's bins, which are twice as wide, smoothed over five of them.
_BINS = np.clip(2 * np.arange(speech.N_FFT // 2 + 1) - direct.FIRST_BIN, 0, direct.N_BINS - 1)
_TO_DETECTOR = uniform_filter1d(np.eye(direct.N_BINS, dtype=np.float32)[:, _BINS], 5, axis=1)
_settled_detector = cache(SpeechDetector.after_silence)


@dataclass(eq=False)
class Hearing:
    """What has been heard of a trail. The sums are over chunks, each weighed by how much it is the trail's."""

    voice: Voice = field(default_factory=Voice.unheard)
    n_chunks: float = 0.0
    surplus: float = 0.0  # of the detector's chances of speech over even ones
    held: float = 0.0  # of the cosines of its partials over HELD_ABOVE
    speech: float = 0.0  # log odds
    until: int = 0
    loudest: float = 1e-12
    owned: Floats = field(default_factory=lambda: tiles.zeros(direct.N_TILES))
    detector: SpeechDetector = field(default_factory=lambda: copy(_settled_detector()))

    def following(self, first: int) -> "Hearing":
        """One for the next trail at this place, which goes on from this one if there was no pause."""
        if first > self.until + LEAD_FRAMES:
            return Hearing()
        return Hearing(until=self.until, loudest=self.loudest, owned=self.owned, detector=self.detector)


class _Stretch(NamedTuple):
    """What any trail's hearing needs of some frames."""

    audio: Floats  # of each frame, with the speech detector's context
    features: Floats  # of the voice, in each chunk
    clearness: Floats  # from 0 for a chunk of steady noise to 1
    in_room: Floats  # the chance that anyone speaks in each chunk
    held: Floats  # how much its partials are those of a moment ago
    loudness: Floats  # (n_chunks, -1), of each bin of the direct sound's frames
    arrivals: Floats  # their weights
    masks: dict[int, Floats]  # how much of each arrival is each column's


class Listener:
    """Keeps the recent frames' sound, and works on it only when there is a trail to listen to."""

    def __init__(self, n_slots: int) -> None:
        self._audio = np.zeros((n_slots, speech.N_CONTEXT + HOP), np.float32)
        self._power = np.zeros((n_slots, N_CHUNKS, voice.N_FFT // 2), np.float32)
        self._over_floor = np.zeros((n_slots, N_CHUNKS), np.float32)
        self._bands = np.zeros((n_slots, N_CHUNKS, voice.N_BANDS), np.float32)
        self._soundscape = Soundscape()
        self._in_room, self._held = np.zeros((2, n_slots, N_CHUNKS), np.float32)
        self._floor = np.full(voice.N_BANDS, np.inf, np.float32)
        self._spoken, self._n_spoken = 10 * FIRST_CHANCE, 10.0  # sums as in a hearing, over all that was surely speech
        self._hearings: dict[int, Hearing] = {}

    def observe(self, first_time: int, audio: Floats) -> None:
        """Take audio as ``Follower.observe`` does."""
        n_frames = audio.shape[1] // HOP - 1
        slots, by_slot = (first_time + np.arange(n_frames)) % len(self._audio), (n_frames, N_CHUNKS, -1)
        for frame, slot in enumerate(slots.tolist(), 1):
            self._audio[slot] = audio[0, frame * HOP - speech.N_CONTEXT : (frame + 1) * HOP]
        some = audio[:: -(-len(audio) // VOICE_MICS), HOP - voice.HOP :]
        spectra = fourier.spectra(some, stft.hann(voice.N_FFT), voice.HOP, 0, voice.N_FFT // 2 // WIDTH)
        power = tiles.untile(hermitian.power(spectra))
        bands = voice.log_bands(power)
        if first_time:  # the first frames are partly padding
            self._floor = np.minimum(self._floor + FLOOR_GROWTH * n_frames, bands.sum(axis=0) / len(bands))
        self._power[slots], self._bands[slots] = power.reshape(by_slot), bands.reshape(by_slot)
        self._over_floor[slots] = (bands - self._floor).reshape(by_slot).sum(axis=2) / voice.N_BANDS
        self._in_room[slots] = self._soundscape.chances(audio[0, HOP - speech.N_CONTEXT :]).reshape(-1, N_CHUNKS)
        self._held[slots] = self._soundscape.held(power).reshape(-1, N_CHUNKS)

    def listen(self, follower: Follower, trails: list[Trail]) -> list[Hearing]:
        """What has been heard of each of these trails, which are the latest of their places."""
        before, self._hearings = self._hearings, {}
        stretch_since = cache(lambda first: self._stretch(follower, first))
        for column, place in follower.places.items():
            trail = place.trail
            hearing = before.get(trail.number)
            if hearing is None:
                hearing = before[trail.parent].following(trail.first) if trail.parent in before else Hearing()
            self._hearings[trail.number] = hearing
            if trail in trails and (stretch := stretch_since(max(hearing.until, trail.first - LEAD_FRAMES, 0))):
                hearing.until = follower.now
                self._go_on(hearing, stretch, column)
        return [self._hearings[trail.number] for trail in trails]

    def _stretch(self, follower: Follower, first: int) -> _Stretch | None:
        ledger = follower.ledger
        slots = ledger.slots(np.arange(max(first, follower.now - len(ledger.times)), follower.now))
        slots = slots[ledger.times[slots] >= 0]
        if not (n_chunks := len(slots) * N_CHUNKS):
            return None
        columns, owners = follower.owners(slots)
        return _Stretch(
            self._audio[slots],
            voice.features(self._power[slots].reshape(n_chunks, -1), self._bands[slots].reshape(n_chunks, -1)),
            np.interp(self._over_floor[slots].ravel(), ABOVE_FLOOR, (0, 1)),
            self._in_room[slots].ravel(),
            self._held[slots].ravel(),
            np.sqrt(ledger.power[slots]).reshape(n_chunks, -1),
            ledger.arrivals_in(slots).weights,
            dict(zip(columns, owners / (UNKNOWN + (1 - UNKNOWN) * owners.sum(axis=0)), strict=True)),
        )

    def _go_on(self, hearing: Hearing, stretch: _Stretch, column: int) -> None:
        masks, loudness = stretch.masks[column], stretch.loudness
        hold(masks, stretch.arrivals, hearing.owned)
        shares = np.vecdot(masks.reshape(loudness.shape), loudness) / loudness.sum(axis=1)
        if hearing.speech < ENOUGH_SPEECH:
            gains = np.repeat(np.square(masks.reshape(len(masks), -1) @ _TO_DETECTOR), 2, axis=0)
            chunks = speech.magnitudes(stretch.audio).reshape(gains.shape) * gains
            self._detect_speech(chunks.reshape(len(shares), 4, -1), shares, stretch, hearing)
        weights = np.interp(shares, OWN_SHARES, (0, 1)) * stretch.clearness
        hearing.voice = hearing.voice.plus(Voice.of(stretch.features, weights))

    def _detect_speech(self, chunks: Floats, shares: Floats, stretch: _Stretch, hearing: Hearing) -> None:
        """The detector's errors last for seconds, so its word grows only with the root of the time."""
        power = speech.power_of(chunks)
        hearing.loudest = max(float(power.max()), hearing.loudest)
        chances = hearing.detector.probabilities(speech.levelled(chunks, hearing.loudest))
        chances = np.minimum(chances, EVEN_CHANCE + OF_ROOM * stretch.in_room)
        says = shares**2 * np.minimum(power / (QUIET * hearing.loudest), 1)
        hearing.n_chunks += float(says.sum())
        clean = max(OF_SPEECH * self._spoken / self._n_spoken, EVEN_CHANCE)
        hearing.surplus += float(says @ (chances - np.interp(shares, MIXED_SHARES, (EVEN_CHANCE, clean))))
        are_its_own = np.interp(shares, OWN_SHARES, (0, 1)) * (1 - stretch.in_room)  # not notes behind a talker
        hearing.held += float((says * are_its_own) @ (stretch.held - HELD_ABOVE))
        surplus = hearing.surplus - HELD_SLOPE * max(hearing.held, 0)
        hearing.speech = SPEECH_SLOPE * surplus / math.sqrt(hearing.n_chunks + 1)
        if hearing.speech > SURE_SPEECH:
            kept = min(ROOM_CHUNKS / self._n_spoken, 1)
            self._spoken = self._spoken * kept + float(says @ chances)
            self._n_spoken = self._n_spoken * kept + float(says.sum())
