"""Who is in the room: the voices in the window are matched with the signatures of known speakers."""

from dataclasses import dataclass

import numpy as np

from streamsep._kernels import hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._settings import MAX_SPEAKERS
from streamsep._signal.whitening import Whitener
from streamsep._sources.corners import Voice, count_frames, find_voices
from streamsep._sources.onsets import Onsets
from streamsep._sources.signature import Library, Signature
from streamsep._sources.window import FrameWindow
from streamsep._types import Complexes, Floats, Integers

FIRST_TILE, N_TILES = 2, 54  # 250 Hz to 7 kHz
WHITENER_LOADING = 1e-3  # keeps microphone self-noise from being blown up

# A voice is a newcomer if the others, and the known speakers, explain it less than this cosine. One talker's frames
# explain each other to 0.75 or more, and a second talker's reach 0.6 only while mixed with the first's.
DISTINCT_BELOW = 0.68
EXPECTED_BELOW = 0.78  # while fewer speakers are known than the user said there are
FORCED_BELOW = (0.8, 0.9, 1.01)  # the same, when the recording has ended
PLAIN_BELOW = 0.64  # on the window's word alone
EARLY_BELOW = 0.45  # for a voice with fewer than SURE_FRAMES
SURE_FRAMES = 4.0  # with fewer, one talker's cosines can fall to 0.5
LEAST_SAY = 30.0  # bins: with fewer, a cosine is too noisy to act on
LEAST_COHERENCE = 0.25  # below it the frames do not come from one place
SAME_ABOVE = 0.62  # a voice this like a speaker is that speaker
YOUNG_FRAMES = 140  # for 9 s a signature may be a blend of two people, and is made anew from each better voice
YOUNG_ABOVE = 0.25  # SAME_ABOVE for such a signature
SHIFTED_ABOVE = 0.35  # mean of the two cosines: 0.4 or more after a shift of 8 cm, at most 0.3 for another seat
SHIFT_FRAMES = 48  # among others' words, the old place must be silent this long
CORE_PURITY = 0.3  # purer frames say when a voice is heard
MOSTLY_LEARNED = 0.8  # a voice with this share of its frames in some signature is nobody new
DOMINANT_SHARE = 0.75  # cross-talk from a near place stays below it
MOVED_KEPT = 0.2  # of the signature of a speaker who has moved
MOVED_BELOW = 0.8  # a speaker who is less like their signature than this has moved

STRANGE_BELOW = 0.5  # a frame of which the known speakers have a smaller share may be a newcomer's
STRANGE_FRAMES = 24  # how far back such frames are gathered into a voice
ALONE_SHARE = 0.7  # of the onsets since their first: with so much, a newcomer talks alone
ALONE_FRAMES = 2.8  # two syllables
ALONE_COHERENCE = 0.45  # frames of two people together seldom reach it
SEARCH_FRAMES, YOUNG_SEARCH_FRAMES = 32, 12  # between searches, unless strange frames come


@dataclass
class Person:
    id: int
    signature: Signature
    born_at: int  # frame numbers
    heard_at: int
    has_moved: bool = False
    voice: Voice | None = None  # theirs in the last search


class Roster:
    """Finds speakers and keeps their ids. It takes 128 ms frames that overlap by half.

    Args:
        n_speakers: How many there are, if the user knows.

    Attributes:
        shares: (n_slots, n_speakers), each speaker's share of the onsets in each slot of the window.
    """

    def __init__(self, n_mics: int, n_slots: int, n_speakers: int | None, first_id: int = 1) -> None:
        self.people: dict[int, Person] = {}
        self.next_id = first_id
        self.is_full = False  # whether a newcomer was turned away
        self.whitener = Whitener(N_TILES, n_mics, WHITENER_LOADING)
        self._n_speakers = n_speakers
        self.library = Library([])
        self._now = self._searched_at = 0
        self.shares: Floats
        self._clear_window(n_mics, n_slots)

    @property
    def has_young(self) -> bool:
        """Whether anyone's first frames are still in the window."""
        return any(self._now - person.born_at <= len(self.window.times) for person in self.people.values())

    def observe(self, first_time: int, frames: Complexes) -> None:
        """Take consecutive frames (n_frames, n_mics, n_bins), numbered from ``first_time``."""
        spectra, power = speech_band(frames)
        onsets, echoes = self._onsets.weigh(power)
        self.whitener.observe(spectra, power, echoes)
        self._now = first_time + len(frames)
        slots = self.window.push(first_time, spectra, onsets, self.whitener.matrix)
        self._owners[slots], self.shares[slots] = 0, 0
        slots = slots[self.window.mass[slots] > 0]
        if not len(slots):
            return
        if self.whitener.is_stale():
            self._rewhiten()
            self.window.rebuild(self.whitener.matrix)
        self.shares[slots] = shares = self.library.shares(self.window.features, self.window.weights, slots)
        for person, own in zip(self.people.values(), shares.T, strict=True):
            if own.max() > STRANGE_BELOW:
                person.heard_at = self._now
        strange = self._strange_voice() if shares.sum(axis=1).min() < STRANGE_BELOW else None
        if strange or self._now - self._searched_at >= (YOUNG_SEARCH_FRAMES if self.has_young else SEARCH_FRAMES):
            self.search(strange)

    def search(self, strange: Voice | None = None) -> None:
        """Find the voices in the window, learn more of those who are known, and enrol the others."""
        self._searched_at = self._now
        limit = EXPECTED_BELOW if len(self.people) < (self._n_speakers or 0) and self._has_waited() else DISTINCT_BELOW
        first_new = self.next_id
        for voice, signature in self._recognise(find_voices(self.window, limit)):
            self._consider(voice, signature, limit if voice.n_frames >= SURE_FRAMES else EARLY_BELOW)
        if strange and self.next_id == first_new and self._talks_alone(strange):
            signature = self._signature(strange.slots, strange.purity)
            if signature.coherence > ALONE_COHERENCE:
                self._consider(strange, signature, EARLY_BELOW)

    def finish(self) -> None:
        """When no more frames will come: look once more, and as hard as it takes if the user gave a count."""
        self.search()
        for limit in FORCED_BELOW if self._n_speakers else ():
            for voice in find_voices(self.window, limit, alike_above=limit)[::-1]:
                signature = self._signature(voice.slots, voice.purity)
                if len(self.people) < (self._n_speakers or 0) and self.library.explains(signature) < limit:
                    self._enrol(voice, signature)

    def update_shares(self) -> None:
        """Judge the whole window by the signatures as they are now."""
        slots = np.flatnonzero(self.window.mass)
        self.shares = np.zeros((len(self.window.mass), len(self.people)), np.float32)
        self.shares[slots] = self.library.shares(self.window.features, self.window.weights, slots)
        # A signature that has moved on no longer explains the frames that it was made from.
        is_strange = self.shares.sum(axis=1, keepdims=True) < STRANGE_BELOW
        self.shares[is_strange & (self._owners[:, None] == list(self.people))] = STRANGE_BELOW

    def take_moved(self) -> list[int]:
        """The ids of those who have moved since the last call."""
        moved = [number for number, person in self.people.items() if person.has_moved]
        for number in moved:
            self.people[number].has_moved = False
        return moved

    def dismiss(self, heard_before: float) -> None:
        if any(person.heard_at < heard_before for person in self.people.values()):
            self.people = {number: each for number, each in self.people.items() if each.heard_at >= heard_before}
            self.is_full = False
            self._owners[self.window.times < heard_before] = -1  # or their last words would enrol them anew
            self._index()
            self.update_shares()

    def keep_mics(self, mics: Integers) -> None:
        """Go on with only these of the microphones, and an empty window."""
        self._rewhiten(mics)
        self._clear_window(len(mics), len(self.window.times))

    def forget_window(self) -> None:
        self._clear_window(self.window.features.shape[2], len(self.window.times))

    def _clear_window(self, n_mics: int, n_slots: int) -> None:
        self.window = FrameWindow(n_slots, N_TILES, n_mics)
        self._onsets = Onsets()
        self._owners = np.zeros(n_slots, int)  # whose signature each slot is part of; 0 for nobody's
        self.shares = np.zeros((n_slots, len(self.people)), np.float32)

    def _rewhiten(self, mics: Integers | None = None) -> None:
        change = self.whitener.renew(mics)
        for person in self.people.values():
            person.signature = person.signature.rewhitened(change)
        self._index()

    def _index(self) -> None:
        self.library = Library([person.signature for person in self.people.values()])

    def _is_young(self, person: Person) -> bool:
        return self._now - person.born_at <= min(YOUNG_FRAMES, len(self.window.times))

    def _has_waited(self) -> bool:
        """Whether the window has had time to show everyone clearly."""
        return bool(self.people) and not self.has_young

    def _strange_voice(self) -> Voice | None:
        """The recent frames that lie outside the simplex of the known speakers."""
        window = self.window
        is_recent = (window.times >= self._now - STRANGE_FRAMES) & (window.mass > 0)
        explained = self.shares.sum(axis=1)
        slots = np.flatnonzero(is_recent & (explained < STRANGE_BELOW))
        purity = 1 - explained[slots]
        n_frames = float(count_frames(purity[:, None], window.mass[slots])[0])
        return Voice(slots, purity, n_frames, 0.0) if n_frames >= ALONE_FRAMES else None

    def _talks_alone(self, voice: Voice) -> bool:
        since = self.window.times >= self.window.times[voice.slots].min()
        return bool(self.window.mass[voice.slots].sum() > ALONE_SHARE * self.window.mass[since].sum())

    def _recognise(self, voices: list[Voice]) -> list[tuple[Voice, Signature]]:
        """Give each speaker the voice most like them, and return the voices that are left."""
        left = {i: (voice, self._signature(voice.slots, voice.purity)) for i, voice in enumerate(voices)}
        people = list(self.people.values())
        for person in people:
            person.voice = None
        cosines = np.array([self.library.cosines(signature) for _, signature in left.values()], ndmin=2)
        if cosines.size:
            cosines *= cosines > [YOUNG_ABOVE if self._is_young(person) else SAME_ABOVE for person in people]
        while cosines.any():
            row, column = divmod(int(cosines.argmax()), len(people))
            people[column].voice = left[row][0]
            self._learn(people[column], *left.pop(row), cosines[row, column])
            cosines[row] = cosines[:, column] = 0
        return list(left.values())

    def _consider(self, voice: Voice, signature: Signature, limit: float) -> None:
        if signature.say.sum() < LEAST_SAY or signature.coherence < LEAST_COHERENCE:
            return
        mass = voice.purity * self.window.mass[voice.slots]
        if mass @ (self._owners[voice.slots] != 0) > MOSTLY_LEARNED * mass.sum():
            return  # a known speaker before they moved on, or left
        if voice.explained >= limit or not (self._is_plainly_extra(voice) or self.library.explains(signature) < limit):
            return
        if shifted := self._who_may_have_shifted(voice, signature):
            # Among others' words, a short silence of the old place proves nothing yet.
            if self._talks_alone(voice) or np.ptp(self.window.times[voice.slots]) >= SHIFT_FRAMES:
                shifted.born_at -= len(self.window.times)  # no longer young: both places are to stay known
                self._learn(shifted, voice, signature, 0.0)
        elif len(self.people) < (self._n_speakers or MAX_SPEAKERS):
            self._enrol(voice, signature)
        else:
            self.is_full = self._n_speakers is None

    def _is_plainly_extra(self, voice: Voice) -> bool:
        """Young signatures share frames with a near neighbour's voice, and overstate how well they explain it. When
        everyone known has another voice in the window, the window is the better judge."""
        is_clear = voice.n_frames >= 2 * SURE_FRAMES and voice.explained < PLAIN_BELOW
        return is_clear and self.has_young and all(person.voice for person in self.people.values())

    def _enrol(self, voice: Voice, signature: Signature) -> None:
        self.people[self.next_id] = Person(
            self.next_id, signature, int(np.median(self.window.times[voice.slots])), self._now
        )
        self.next_id += 1
        self._owners[voice.slots] = self.next_id - 1
        self._index()
        self.update_shares()

    def _who_may_have_shifted(self, voice: Voice, signature: Signature) -> Person | None:
        """A known speaker who sat nearly there, and is heard only before this voice or only after it."""
        times = self.window.times
        first, last = np.quantile(times[voice.slots[voice.purity >= CORE_PURITY * voice.purity.max()]], [0.1, 0.9])
        is_other = np.ones(len(times), bool)
        is_other[voice.slots] = False
        best, most = None, SHIFTED_ABOVE
        for person, shares in zip(self.people.values(), self.shares.T, strict=True):
            own = person.voice
            heard = times[own.slots[own.purity > CORE_PURITY] if own else is_other & (shares > DOMINANT_SHARE)]
            if min(np.count_nonzero(heard > first), np.count_nonzero(heard < last)) <= 1:
                likeness = (signature.compare(person.signature).cosine + signature.smooth_cosine(person.signature)) / 2
                if likeness > most:
                    best, most = person, likeness
        return best

    def _learn(self, person: Person, voice: Voice, signature: Signature, cosine: float) -> None:
        fresh = (self._owners[voice.slots] == 0) & (voice.purity > 0.1)
        if self._is_young(person) and signature.say.sum() > 0.6 * person.signature.say.sum():
            person.signature = signature
        elif fresh.any():
            has_moved = cosine < MOVED_BELOW
            added = self._signature(voice.slots[fresh], voice.purity[fresh])
            person.signature = person.signature.plus(added, MOVED_KEPT if has_moved else 1.0)
            person.has_moved |= has_moved
        self._owners[voice.slots[fresh]] = person.id
        self._index()

    def _signature(self, slots: Integers, shares: Floats) -> Signature:
        return Signature.of_frames(self.window.features, self.window.weights, slots, shares)


def speech_band(frames: Complexes) -> tuple[Floats, Floats]:
    """The tiled spectra of the band that signatures cover, and their power."""
    spectra = tiles.tile_spectra(frames[..., FIRST_TILE * WIDTH : (FIRST_TILE + N_TILES) * WIDTH])
    return spectra, hermitian.power(spectra)
