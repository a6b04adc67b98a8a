"""The default method's live analysis. It decides when to run diarization and EM, and when to renew the filters."""

import math

import numpy as np

from streamsep._acoustics.activity_mask import ActivityMask, activity_mask_from
from streamsep._acoustics.audio_history import HOP, AudioHistory
from streamsep._acoustics.model import Acoustics
from streamsep._acoustics.nearest import ReferenceSelector
from streamsep._acoustics.subsampling import FrameSubsampling
from streamsep._diarization.features import spread_out
from streamsep._diarization.identities import Identities
from streamsep._diarization.stream import StreamDiarizer, Voice
from streamsep._filtering.design import Room
from streamsep._filtering.plan import RecentActivity, Routing, Timing
from streamsep._kernels import tiles
from streamsep._live.describer import Describer
from streamsep._live.schedule import Expectation
from streamsep._live.stationarity import StationarityGate
from streamsep._live.turns import Talk
from streamsep._results import Snapshot
from streamsep._settings import Settings
from streamsep._signal.stft import RATE
from streamsep._types import Floats

FRAMES_PER_S = RATE / HOP
MOST_FRAMES_AT_ONCE = 17
# Between refits, frames reach the model in batches of this size (2 s), as each push has a high overhead.
PUSH_FRAMES = 32

# Filters are refitted when a class's evidence has grown by GROWTH: often for a newcomer, seldom in a settled room.
GROWTH = 0.5
SOONEST_FRAMES, LATEST_FRAMES = 12, 64
# A young source's frames may still turn out to be someone else's, so EM is restarted this often.
RESTART_FRAMES = 80
# A source is young for 16 s. Later, a restart is likelier to spoil a good fit than to mend a bad one.
YOUNG_FRAMES = 250
# The frames that stay open when no source is young: enough to find a newcomer before their words are settled as someone
# else's.
OPEN_FRAMES = 64
LOW_TILES = 32  # the low band, up to 2 kHz: it has most of the power, and EM converges slowest there
FIRST_STEPS = 8  # EM steps in the low band after a restart; otherwise one step in all bins is enough
# If sources overlap in more than this share of the window, the low band gets these extra steps, which gain 0.3 dB.
CONTESTED, CONTESTED_STEPS = 0.6, 2
# The low band uses every frame until a source has been heard for 10 s: skipping half costs a newcomer 0.3 dB.
SUBSAMPLING = FrameSubsampling(known_frames=(160, 480), from_tiles=(LOW_TILES, 2 * LOW_TILES), most=8)

N_NOISES = 2  # the most intermittent noises that get a class: each class makes everyone's filters a worse compromise
MOVED_KEPT = 0.05  # the weight that a source's old statistics keep when it is heard at a new spot
SILENT_FRAMES = 5  # a source is silent this long after it was last heard, when its reverberation has died away
UNTRIED_FRAMES = 24  # 1.5 s: a filter learned from fewer frames has not met most of a voice's sounds
RESTLESS_FRAMES = 100  # for this long after a move a source may move on, and its filter then always lags behind


class Tracker:
    """Follows the speakers, and says when the filters should change. Each source has one class.

    Attributes:
        routing: Whose stream each class goes to, as of the last ``conclude``.
        expectation: What the streams should hold, as of the last ``conclude``.
    """

    def __init__(self, rate: int, mics: tuple[int, ...], settings: Settings) -> None:
        self._settings, self._mics = settings, mics
        self._n_slots = round(settings.window_s * FRAMES_PER_S)
        self._identities = Identities(settings)
        self._heard_mics = spread_out(mics)
        self._diarizer = StreamDiarizer(len(self._heard_mics), self._n_slots, self._identities)
        self._acoustics = Acoustics(len(mics), self._n_slots, SUBSAMPLING)
        self._history = AudioHistory(len(mics), PUSH_FRAMES + MOST_FRAMES_AT_ONCE)
        timing = Timing.of(rate, settings)
        self._has_bin_filters, self._is_output_late = timing.n_open_frames > 0, timing.bank_delay > HOP
        self._describer, self._stationarity = Describer(settings), StationarityGate()
        self._reference_selector = ReferenceSelector() if settings.reference == "nearest" else None
        self._voices: list[Voice] = []  # the sources that have a class
        self._activity = _nobody(self._n_slots)
        self._pushed_at = self._refitted_at = self._restarted_at = 0
        self._n_at_restart: dict[int, int] = {}
        self._moved_at: dict[int, float] = {}  # the frame of each source's last move that the model has been told of
        self._mics_changed = False
        self.routing, self.snapshot, self.expectation = Routing(), Snapshot(), Expectation()

    def take(self, audio: Floats, mics: tuple[int, ...]) -> None:
        """The next audio (n_mics, n_samples) of all microphones, and which of them are healthy."""
        if mics != self._mics:
            self._change_mics(mics)
        elif spread_out(mics) != self._heard_mics and not self._identities.ids:
            self._start_diarizer()  # only while nobody is known: known speakers' statistics lack the recovered mics
        self._stationarity.listen(audio[mics[0]])
        while audio.size:
            first, n_samples = self._now, MOST_FRAMES_AT_ONCE * HOP - self._history.n_unframed
            self._history.write(audio[:, :n_samples])
            audio = audio[:, n_samples:]
            self._diarizer.segmenter.push(self._history.audio(np.arange(first - 1, self._now), self._heard_mics))
            oldest = self._now - min(PUSH_FRAMES, self._n_slots // 2)
            if self._stationarity.is_stationary:
                self._pushed_at = max(self._pushed_at, oldest)
            elif self._pushed_at <= oldest:
                self._push()

    def miss(self, n_samples: int) -> None:
        """Note that ``n_samples`` were dropped before analysis. They count as silence for every source."""
        for source in self._identities.sources:
            source.heard_at -= round(n_samples / HOP)

    def conclude(self) -> None:
        """Bring the routing and the snapshot up to date."""
        diarizer, identities = self._diarizer, self._identities
        diarizer.update(diarizer.segmenter.now - self._settings.leave_after_s * FRAMES_PER_S)
        noises = sorted((each for each in diarizer.voices if each.is_for_rest), key=lambda each: each.silence)
        noises = [each for each in noises[:N_NOISES] if each.silence < self._n_slots]
        self._voices = voices = [each for each in diarizer.voices if each.speaker or each in noises]
        columns, is_noise = (
            [diarizer.voices.index(each) for each in voices],
            np.array([each in noises for each in voices], bool),
        )
        self._activity = activity_mask_from(*diarizer.heard.of(columns), is_noise)

        sounding = [each for each in voices if each.silence < SILENT_FRAMES]
        routes = tuple((each.key, each.speaker) for each in voices if each.speaker)
        silent = tuple(each.key for each in voices if each.speaker and each not in sounding)
        self.routing = Routing(
            identities.ids, routes, silent, tuple(identities.merged.items()), self._sole_talker(sounding)
        )
        # The streams cannot confirm who talks if a sole talker's takes everything, or if they are much delayed.
        is_telling = not (self.routing.sole_talker or self._is_output_late)
        speakers = frozenset(each.speaker for each in sounding if each.speaker) if is_telling else None
        self.expectation = Expectation(speakers, not sounding, identities.has_candidate)
        if any(each.speaker for each in sounding):
            self._stationarity.reset()
        self.snapshot = self._describer.snapshot(diarizer, self._heard_mics)

    def room(self) -> Room | None:
        """What the filters should be made from, if that has changed enough by the last ``conclude``."""
        if not self._is_due():
            return None
        self._refit()
        self._refitted_at, self._mics_changed = self._now, False
        acoustics, mics, covariances = self._acoustics, self._mics, self._acoustics.covariances()
        owners = [dict(self.routing.routes).get(key, -key) for key in acoustics.ids]
        own_references = (
            self._reference_selector.choose(owners, covariances[:, 1:], acoustics.n_frames[1:], mics)
            if self._reference_selector
            else ()
        )
        spatial_model = (
            acoustics.spatial_model([mics.index(mic) for mic in own_references]) if self._has_bin_filters else None
        )
        return Room(tuple(acoustics.ids), mics, covariances, acoustics.diffuse(), None, spatial_model, own_references)

    def recent_activity(self, end: int) -> RecentActivity:
        """Who is present in the latest frames, given the sample at which the audio so far ends."""
        return RecentActivity(self._activity.present, end - self._history.n_unframed)

    def talk(self, end: int) -> Talk:
        """Each speaker's probability of talking in the latest frames. ``end`` is as for ``recent_activity``."""
        chances: dict[int, Floats] = {}
        for voice, own in zip(self._diarizer.voices, self._diarizer.heard.chances.T, strict=True):
            chances[voice.speaker] = np.maximum(own, chances.get(voice.speaker, own))
        return Talk(chances, self._now, end - self._history.n_unframed)

    def forget_window(self) -> None:
        self._history.erase()
        self._pushed_at = self._now
        self._stationarity = StationarityGate()
        self._diarizer.segmenter.forget_window()
        self._acoustics.forget_window()

    @property
    def _now(self) -> int:
        return self._history.n_frames

    def _push(self) -> None:
        """Give the spatial model the frames that have waited in the history."""
        times, self._pushed_at = np.arange(self._pushed_at, self._now), self._now
        if len(times):
            self._acoustics.push(times, self._history.spectra(times))

    def _sole_talker(self, sounding: list[Voice]) -> int:
        """The id of a lone talker whose filter is new or lags a move, or 0. In wind any filter beats none, so 0."""
        if len(sounding) != 1 or self._acoustics.is_windy:
            return 0
        n_known = dict(zip(self._acoustics.ids, self._acoustics.n_frames[1:], strict=True)).get(sounding[0].key, 0)
        return sounding[0].speaker * bool(n_known < UNTRIED_FRAMES or sounding[0].stay < RESTLESS_FRAMES)

    def _movers(self) -> list[Voice]:
        return [each for each in self._voices if self._now - each.stay > self._moved_at.get(each.key, -math.inf) + 1]

    def _is_due(self) -> bool:
        waited = self._now - self._refitted_at
        if self._mics_changed or [each.key for each in self._voices] != self._acoustics.ids or self._movers():
            return True
        if not self._voices or waited < SOONEST_FRAMES or self._stationarity.is_stationary:
            return False
        gained = self._activity.present[-waited:].sum(axis=0)
        is_overdue = waited >= min(LATEST_FRAMES, self._n_slots // 2)
        return is_overdue or bool((gained > GROWTH * self._acoustics.n_frames[1:]).any())

    def _refit(self) -> None:
        voices, acoustics, activity = self._voices, self._acoustics, self._activity
        keys = [each.key for each in voices]
        has_newcomer = not set(keys) <= set(acoustics.ids)
        if keys != acoustics.ids:
            acoustics.set_sources(keys)
        if not voices:
            return
        self._push()
        for voice in self._movers():
            acoustics.discount(voice.key, MOVED_KEPT, before=self._now - voice.stay)
        self._moved_at = {each.key: self._now - each.stay for each in voices}
        n_present = {
            each.key: n for each, n in zip(voices, activity.present.sum(axis=0).tolist(), strict=True) if each.speaker
        }
        has_young = any(each.age <= min(YOUNG_FRAMES, self._n_slots) for each in voices)
        has_doubled = any(2 * self._n_at_restart.get(key, 0) < n < RESTART_FRAMES for key, n in n_present.items())
        afresh = has_newcomer or (has_young and (has_doubled or self._now - self._restarted_at >= RESTART_FRAMES))
        acoustics.start(activity, self._now, afresh=afresh)
        if afresh:
            self._restarted_at, self._n_at_restart = self._now, n_present
            for _ in range(FIRST_STEPS):
                acoustics.improve(LOW_TILES)
            acoustics.realign()
        elif np.mean(activity.present.sum(axis=1) > 1) > CONTESTED:
            for _ in range(CONTESTED_STEPS):
                acoustics.improve(LOW_TILES)
        # Early estimates are poor, so while any source is young, frames stay open for as long as they can.
        n_open = self._n_slots - SOONEST_FRAMES if has_young else min(OPEN_FRAMES, self._n_slots // 2)
        acoustics.conclude(self._now - n_open)

    def _change_mics(self, mics: tuple[int, ...]) -> None:
        self._push()
        self._stationarity.reset()
        self._acoustics.set_mics(tiles.rows_of(mics, self._mics))
        self._mics = self._history.mics = mics
        self._mics_changed = True
        # When each person has a microphone, one that recovers may be the only one that hears its owner.
        is_nearest = self._settings.reference == "nearest"
        kept = spread_out(mics) if is_nearest else tuple(each for each in self._heard_mics if each in mics)
        if len(kept) < 2:
            self._start_diarizer()
        elif kept != self._heard_mics:
            self._diarizer.segmenter.keep_mics(tiles.rows_of(kept, self._heard_mics))
            self._heard_mics = kept

    def _start_diarizer(self) -> None:
        self._heard_mics = spread_out(self._mics)
        self._identities.dismiss(math.inf, -math.inf)
        self._diarizer = StreamDiarizer(len(self._heard_mics), self._n_slots, self._identities)


def _nobody(n_frames: int) -> ActivityMask:
    nothing = np.zeros((n_frames, 0), np.float32)
    return activity_mask_from(nothing, nothing, np.zeros(0, bool))
