"""The default method's slow half for live input: it decides what to compute when."""

import numpy as np

from streamsep._acoustics.leanings import Leanings
from streamsep._acoustics.model import Acoustics
from streamsep._acoustics.nearest import Homes
from streamsep._acoustics.presence import Presence, presence_from
from streamsep._acoustics.tape import Tape
from streamsep._acoustics.thrift import Thrift
from streamsep._filtering.design import Room
from streamsep._filtering.plan import Attendance, Routing, Timing
from streamsep._kernels import tiles
from streamsep._live.calm import Calm
from streamsep._live.casting import Casting
from streamsep._people.describe import Describer
from streamsep._people.roster import Roster
from streamsep._people.speakers import Speakers
from streamsep._results import Snapshot
from streamsep._settings import Settings
from streamsep._sources.follower import FRAMES_PER_S, HOP
from streamsep._sources.trail import HAS_BEARING
from streamsep._types import Floats, Integers

MOST_FRAMES_AT_ONCE = 8
PUSH_FRAMES = 32  # 2 s: between refits frames wait for so long, as a push costs much however few it has

# Filters are refitted when a class's evidence has grown by GROWTH: often for a newcomer, seldom in a settled room.
GROWTH = 0.3
SOONEST_FRAMES, LATEST_FRAMES = 12, 64
RESTART_FRAMES = 80  # a young signature may still turn out to be someone else's, so EM is started again this often
YOUNG_FRAMES = 250  # for 16 s. After that, a new start is more likely to spoil a good fit than to mend a bad one
OPEN_FRAMES = 64  # in a settled room: long enough to find a newcomer before their words are given to someone else
LOW_TILES = 32  # up to 2 kHz: most of the power, and where EM is slowest to settle
FIRST_STEPS = 8  # of EM in the low band after a restart; otherwise one step in all bins is enough
CONTESTED, CONTESTED_STEPS = 0.6, 2  # unless several are heard in so much of the window: these gain 0.3 dB there
EXPECTANT_FRAMES = 8  # a new sound that has not proved to be speech in 0.5 s is probably a noise
MOVED_BELOW = 0.7  # a class of which less still holds is refitted at once
MOVED_FRAMES = 4  # the last update's frames are what showed a move, so they are from the new place
STILL_FRAMES = 8  # a source is near its bearing for 0.5 s before it comes to rest there
# Every frame counts in the low band until a source has been heard for 20 s: half of them cost a newcomer 0.3 dB.
THRIFT = Thrift(known_frames=(320,), from_tiles=(LOW_TILES,), most=4)


class Tracker:
    """Follows the speakers, and says when the filters should change.

    Attributes:
        routing: Whose stream each class goes to, as of the last ``conclude``.
        is_expectant: Whether a sound has just begun at a new place, and is nobody's yet.
        is_silent: Whether no source has been heard lately.
    """

    def __init__(self, rate: int, mics: tuple[int, ...], settings: Settings) -> None:
        self._settings, self._mics = settings, mics
        self._n_slots = round(settings.window_s * FRAMES_PER_S)
        self._speakers = Speakers()
        self._start_roster()
        self._acoustics = Acoustics(len(mics), self._n_slots, THRIFT)
        self._tape, self._has_bin_filters = (
            Tape(len(mics), PUSH_FRAMES + MOST_FRAMES_AT_ONCE),
            Timing.of(rate, settings).n_open_frames > 0,
        )
        self._casting, self._describer = (
            Casting(has_shared_streams=settings.n_speakers is not None),
            Describer(settings),
        )
        self._calm = Calm()
        self._homes = Homes() if settings.reference == "nearest" else None
        self._shares: Floats = np.zeros((self._n_slots, 0), np.float32)  # each part's, of the window's frames
        self._known_presence: Presence | None = None  # from those shares
        self._pushed_at = self._refitted_at = self._restarted_at = 0
        self._n_at_restart: dict[int, int] = {}
        self._mics_changed = self.is_expectant = self.is_silent = False
        self.routing, self.snapshot = Routing(), Snapshot()

    def take(self, audio: Floats, mics: tuple[int, ...]) -> None:
        """The next audio (n_mics, n_samples) of all microphones, and which of them are healthy."""
        if mics != self._mics:
            self._change_mics(mics)
        elif mics != self._roster_offered and not self._roster.people:
            self._push()
            self._start_roster()  # not while it knows anyone, since their signatures lack the microphones that are back
        self._calm.listen(audio[mics[0]])
        while audio.size:
            first, n_samples = self._now, MOST_FRAMES_AT_ONCE * HOP - self._tape.n_unframed
            self._tape.write(audio[:, :n_samples])
            audio = audio[:, n_samples:]
            if self._now > first:
                self._roster.observe(self._tape.audio(np.arange(first - 1, self._now), self._roster.mics))
            oldest = self._now - min(PUSH_FRAMES, self._n_slots // 2)
            if self._calm.holds:
                self._pushed_at = max(self._pushed_at, oldest)
            elif self._pushed_at <= oldest:
                self._push()

    def conclude(self) -> None:
        """Bring the routing and the snapshot up to date."""
        roster = self._roster
        ids = self._speakers.update(roster, roster.follower.now - self._settings.leave_after_s * FRAMES_PER_S)
        self._casting.update(roster)
        parts = self._casting.parts
        routes = tuple((part.key, ids[part.name]) for part in parts if part.name in ids)
        silent = tuple(part.key for part in parts if part.name and not part.place.trail.is_recent(roster.follower.now))
        if any(part.name and part.key not in silent for part in parts):
            self._calm.stir()
        heir = self._casting.heir(roster, dict(zip(self._acoustics.ids, self._acoustics.n_frames[1:], strict=True)))
        merged = tuple(self._speakers.merged.items())[-16:]
        self.routing = Routing(self._speakers.ids, routes, silent, merged, ids.get(heir, 0))
        now, places = roster.follower.now, roster.follower.places.values()
        young = [roster.name_of(each.trail.number) for each in places if now - each.born_at < EXPECTANT_FRAMES]
        self.is_expectant = roster.follower.has_stray or any(name not in ids for name in young)
        self.is_silent = not any(each.trail.is_open for each in places)
        self._share_out()
        by_id = {ids[part.name]: own for part, own in zip(parts, self._shares.T, strict=True) if part.name in ids}
        self.snapshot = self._describer.snapshot(roster, self._speakers.ids, ids, by_id)

    def room(self) -> Room | None:
        """What the filters should be made from, if that has changed enough by the last ``conclude``."""
        if not self._is_due():
            return None
        self._refit()
        self._refitted_at, self._mics_changed = self._now, False
        acoustics, mics, covariances = self._acoustics, self._mics, self._acoustics.covariances()
        owners = [dict(self.routing.routes).get(key, -key) for key in acoustics.ids]
        homes = self._homes.choose(owners, covariances[:, 1:], acoustics.n_frames[1:], mics) if self._homes else ()
        shapes = acoustics.shapes([mics.index(mic) for mic in homes]) if self._has_bin_filters else None
        return Room(tuple(acoustics.ids), mics, covariances, acoustics.diffuse(), None, shapes, homes)

    def attendance(self, end: int) -> Attendance:
        """Who is present in the latest frames, given the sample at which the audio so far ends."""
        return Attendance(self._presence().present, end - self._tape.n_unframed, self._acoustics.is_noisy)

    def forget_window(self) -> None:
        self._tape.erase()
        self._pushed_at = self._now
        self._calm = Calm()
        self._roster.forget_window()
        self._acoustics.forget_window()

    @property
    def _now(self) -> int:
        return self._tape.n_frames

    def _push(self) -> None:
        """Give the acoustics the frames that have waited on the tape."""
        times, self._pushed_at = np.arange(self._pushed_at, self._now), self._now
        if len(times):
            spectra = self._tape.spectra(times)
            self._acoustics.push(times, spectra)
            self._leanings.push(times, spectra, tiles.rows_of(self._roster.mics, self._mics))

    def _share_out(self) -> None:
        follower = self._roster.follower
        slots = follower.ledger.slots(follower.now + np.arange(self._n_slots))
        self._shares, self._known_presence = self._casting.shares(self._roster, slots), None

    def _presence(self) -> Presence:
        if self._known_presence is None:
            follower, is_noise = self._roster.follower, np.array([not part.name for part in self._casting.parts], bool)
            self._known_presence = presence_from(self._shares, np.roll(follower.ledger.mass, -follower.now), is_noise)
        return self._known_presence

    def _lean(self, times: Integers, columns: Integers) -> Floats:
        """Some frames' leanings towards some classes, since each was last moving."""
        follower, places = self._roster.follower, [self._casting.parts[each].place for each in columns]
        bearings, on_its_clock = np.array([place.bearing for place in places]), times - self._now + follower.now
        holds = [(on_its_clock >= each.still_since - STILL_FRAMES) & (each.sharpness >= HAS_BEARING) for each in places]
        leanings = self._leanings.towards(times, bearings, follower.direct.distances)
        return np.asarray(leanings * np.array(holds).T[..., None])

    def _n_present(self) -> dict[int, int]:
        """In how many frames of the window each person's class is."""
        counts = self._presence().present.sum(axis=0).tolist()
        return {part.key: n for part, n in zip(self._casting.parts, counts, strict=True) if part.name}

    def _is_due(self) -> bool:
        parts, waited = self._casting.parts, self._now - self._refitted_at
        if self._mics_changed or [part.key for part in parts] != self._acoustics.ids:
            return True
        if any(part.place.kept < MOVED_BELOW for part in parts):
            return True
        if not parts or waited < SOONEST_FRAMES or self._calm.holds:
            return False
        gained = self._presence().present[-waited:].sum(axis=0)
        is_overdue = waited >= min(LATEST_FRAMES, self._n_slots // 2)
        return is_overdue or bool((gained > GROWTH * self._acoustics.n_frames[1:]).any())

    def _refit(self) -> None:
        parts, follower, acoustics = self._casting.parts, self._roster.follower, self._acoustics
        keys = [part.key for part in parts]
        has_newcomer = not set(keys) <= set(acoustics.ids)
        if keys != acoustics.ids:
            acoustics.set_sources(keys)
        if not parts:
            return
        self._push()
        for part in parts:
            acoustics.doubt(part.key, part.place.kept, before=self._now - MOVED_FRAMES)
            part.place.kept = 1.0
        follower.rejudge()
        self._share_out()
        has_young = any(follower.now - part.place.born_at <= min(YOUNG_FRAMES, self._n_slots) for part in parts)
        has_doubled = any(
            2 * self._n_at_restart.get(key, 0) < n < RESTART_FRAMES for key, n in self._n_present().items()
        )
        afresh = has_newcomer or (has_young and (has_doubled or self._now - self._restarted_at >= RESTART_FRAMES))
        acoustics.start(self._presence(), self._lean, self._now, afresh=afresh)
        if afresh:
            self._restarted_at, self._n_at_restart = self._now, self._n_present()
            for _ in range(FIRST_STEPS):
                acoustics.improve(LOW_TILES)
            acoustics.realign()
        elif np.mean(self._presence().present.sum(axis=1) > 1) > CONTESTED:
            for _ in range(CONTESTED_STEPS):
                acoustics.improve(LOW_TILES)
        # Early judgements are poor, so while anyone is young frames stay open for as long as they can.
        n_open = self._n_slots - SOONEST_FRAMES if has_young else min(OPEN_FRAMES, self._n_slots // 2)
        acoustics.conclude(self._now - n_open)

    def _change_mics(self, mics: tuple[int, ...]) -> None:
        self._push()
        self._calm.stir()
        self._acoustics.set_mics(tiles.rows_of(mics, self._mics))
        self._mics = self._tape.mics = mics
        self._mics_changed = True
        kept = tuple(each for each in self._roster.mics if each in mics)
        if len(kept) < 2:
            self._start_roster()
        elif kept != self._roster.mics:
            self._roster.keep_mics(kept)
            self._roster_offered, self._leanings = kept, Leanings(len(kept), self._n_slots)

    def _start_roster(self) -> None:
        self._roster, self._roster_offered = Roster(self._mics, self._n_slots, self._settings), self._mics
        self._leanings = Leanings(len(self._roster.mics), self._n_slots)
        self._speakers.dismiss_all()
