"""Which microphones must be left out, and when they may come back.

Microphones in one room rise and fall together, whatever their gains and however far apart they are. So each is judged
against the others that are in use, its peers, by its level in two bands: the signal itself, where hum shows, and
its first difference, where hiss shows. Sudden faults are looked for in every hop; the rest once or twice a
second, and in different hops, so that no hop takes long.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from streamsep._channels import signs
from streamsep._channels.derived import HISSY, PROCESSED, Derived, is_derived
from streamsep._channels.feeds import Feeds
from streamsep._channels.signs import HIGH, JUMP_DB, LOW, SAME_ROOM_DB, SHORT_HOPS, Hop
from streamsep._channels.warnings import ChannelWarnings
from streamsep._kernels.levels import widest_spread
from streamsep._types import Flags, Floats

# Times are in hops of 32 ms.
_REVIEW_HOPS = 32
_SYLLABLE_HOPS = 6
_LONG_HOPS = 128  # enough syllables that two unrelated voices do not rise and fall together by chance
# Constant hops that mark a dead channel. Not 1: sound after digital silence may reach one microphone a hop early.
_DEAD_HOPS = 2
_FAINT_DEAD_HOPS = 64  # the same in a very quiet room, where a good channel too rounds to a constant now and then
_NOISE_HOPS = 10  # longer than a vowel holds its level; plain hiss and hum need only two hops
_MAX_HOLD_HOPS = 16 * SHORT_HOPS  # each relapse doubles the wait, so a loose contact stays out
_FORGIVE_HOPS = 2000  # a fault after a good minute is no relapse

_UNKNOWN_GAIN_DB = 15.0  # is added to the threshold for a jump in level until the gains are known
# The decay of ``_highest_db`` per review, so that a talker near a microphone is remembered for minutes.
_FORGET_DB = 0.1
_UNEQUAL_DB = 0.5  # a copy at another level than its original may be a panned voice

DEAD_CAUSES = ("no signal", "stuck at one value")
_COPY = "a copy of channel"
_DEAF = "only its own noise"
FOREIGN = "sound that is not from this room"


@dataclass
class _Fault:
    cause: str
    seen_at: int  # the last hop with a symptom
    needs_speech: bool = False  # whether only speech can show that the fault is over
    noise: tuple[int, float] | None = None  # the band and level of the noise that drowned it


class ChannelHealth:
    """Watches consecutive hops. At least one channel always stays in use.

    Attributes:
        faults: The cause, in a few words, for each channel that must be left out. Replaced, never changed in place.
        warnings: Warnings about channels that stay in use. The text of each never varies.
        unproven: The faulty channels that should stay in use, since the next voice may show them to be feeds.
        n_hops: How many hops were observed, not counting those in which all channels were muted.
    """

    def __init__(
        self, n_mics: int, labels: Sequence[int] | None = None, *, is_nearest: bool = False, feeds: Iterable[int] = ()
    ) -> None:
        """``labels`` are the user's numbers for the channels. ``feeds`` are channels already known to be ``Feeds``."""
        self.feeds, self._is_nearest = Feeds(n_mics, feeds), is_nearest
        self.faults: dict[int, str] = {}
        self.unproven: frozenset[int] = frozenset()
        self.warnings: tuple[str, ...] = ()
        self._labels = tuple(range(n_mics) if labels is None else labels)
        self._channel_warnings = ChannelWarnings(self._labels, is_nearest=is_nearest)
        self._derived = Derived(n_mics, self.feeds)
        self._faults: dict[int, _Fault] = {}
        self._used: Flags = np.ones(n_mics, bool)
        self.n_hops = 0
        self._history_db = np.full((_LONG_HOPS, 2, n_mics), signs.SILENCE_DB)  # a ring buffer of levels
        self._gain_db = np.zeros((2, n_mics))  # each channel's median level above the room's
        self._highest_db = np.full((2, n_mics), _UNKNOWN_GAIN_DB)  # the same when someone near it talks
        self._dead_hops = np.zeros(n_mics)
        self._copy_hops = np.zeros(n_mics)
        self._suspects_copy = False
        self._noisy_at: list[list[int]] = [[] for _ in range(n_mics)]
        self._crackled_at: list[list[int]] = [[] for _ in range(n_mics)]
        self._hold_hops = [SHORT_HOPS] * n_mics
        self._back_at = [-_FORGIVE_HOPS] * n_mics

    def observe(self, hop: Floats) -> bool:
        """Take finite (n_mics, 512) at 16 kHz, and say whether any of the verdicts changed."""
        measured = Hop(hop)
        if measured.n_constant == len(hop):
            return False  # a mute says nothing about any one microphone
        before = self.faults, self.unproven, self.warnings
        self._remember(measured)
        self._find_dead(measured)
        self._find_copies(measured)
        self._find_bursts(measured)
        self._channel_warnings.observe(measured)
        self._derived.observe(measured)
        self.feeds.observe(measured)
        match self.n_hops % _REVIEW_HOPS:
            case 0 | 16 if self.n_hops >= SHORT_HOPS:
                self._find_recovered(measured)
                self._find_deaf()
            case 4 | 20 if self.n_hops >= SHORT_HOPS:
                self._find_feeds()
            case 8 if self.n_hops >= _LONG_HOPS:
                self._find_foreign()
            case 12 if self.n_hops >= SHORT_HOPS:
                self._find_derived()
            case 17:
                self._learn_gains()
            case 24:
                history_db = self._history_db[: self.n_hops]
                self.warnings = self._channel_warnings.review(measured, history_db, self._used, self.feeds)
        return (self.faults, self.unproven, self.warnings) != before

    def hops_since_symptom(self, channel: int) -> int:
        """Hops since a faulty channel last showed its fault. It stays out for a while after that."""
        return self.n_hops - self._faults[channel].seen_at

    def _remember(self, hop: Hop) -> None:
        levels_db = hop.levels_db
        if hop.n_constant:  # a dropout would outweigh all speech in the statistics
            levels_db = np.where(hop.constant, self._history_db[(self.n_hops - 1) % _LONG_HOPS], levels_db)
        self._history_db[self.n_hops % _LONG_HOPS] = levels_db
        self.n_hops += 1

    def _recent_db(self, n_hops: int) -> Floats:
        """(n_hops or fewer, 2, n_mics), oldest first."""
        return self._history_db.take(np.arange(max(self.n_hops - n_hops, 0), self.n_hops), axis=0, mode="wrap")

    def _find_dead(self, hop: Hop) -> None:
        if not hop.n_constant:
            self._dead_hops.fill(0)
            return
        alive = self._used & ~hop.constant
        if not alive.any():
            return
        is_faint = hop.levels_db[LOW, alive].max() < signs.FAINT_DB
        self._dead_hops = (self._dead_hops + 1 / (_FAINT_DEAD_HOPS if is_faint else _DEAD_HOPS)) * hop.constant
        for channel in np.flatnonzero(self._dead_hops >= 1).tolist():
            self._leave_out(channel, DEAD_CAUSES[bool(hop.means[channel])])

    def _find_copies(self, hop: Hop) -> None:
        if not (hop.has_twins or self._suspects_copy):
            return
        originals, is_copy, may_be_copy = signs.copies(hop)
        self._copy_hops = (self._copy_hops + is_copy) * may_be_copy
        self._suspects_copy = bool(self._copy_hops.any())
        for channel in np.flatnonzero(self._copy_hops >= _SYLLABLE_HOPS).tolist():
            self._leave_out(channel, f"{_COPY} {self._labels[originals[channel]]}")

    def _find_bursts(self, hop: Hop) -> None:
        """Check for crackle or noise in each channel that is far louder than usual relative to the others."""
        peers = self._used & ~hop.constant if hop.n_constant else self._used
        if widest_spread(hop.levels_db, self._gain_db, peers) < JUMP_DB:
            return
        levels_db = hop.levels_db - self._gain_db
        above_db = levels_db - signs.room_level(levels_db, peers)
        jumps_db = hop.levels_db - signs.room_level(hop.levels_db, peers) - self._highest_db
        for channel in np.flatnonzero(above_db.max(axis=0) >= JUMP_DB).tolist():
            jump_db = jumps_db[:, channel]
            band = int(jump_db.argmax())
            if hop.constant[channel]:
                continue
            if above_db[HIGH, channel] >= JUMP_DB and signs.is_click(hop, channel):
                if self._count(self._crackled_at[channel], SHORT_HOPS) >= _SYLLABLE_HOPS:  # a tap gives fewer
                    self._leave_out(channel, "crackle")
                elif self.faults.get(channel) == "crackle":
                    self._faults[channel].seen_at = self.n_hops
            elif peers[channel] and jump_db[band] >= JUMP_DB and self._drowns_the_room(channel, band, peers):
                self._judge_noise(hop, channel, band)

    def _drowns_the_room(self, channel: int, band: int, peers: Flags) -> bool:
        """Whether the channel itself rose, to above the recent speech. It is no fault if the others only fell quiet."""
        recent_db = self._recent_db(SHORT_HOPS + _NOISE_HOPS)[:, band] - self._gain_db[band]
        now_db, before_db = recent_db[-1, channel], recent_db[:-_NOISE_HOPS, channel]
        if peers.sum() == 2:
            # With two channels, the other may have gone deaf instead, unless this one exceeds its recent maximum.
            return len(before_db) >= SHORT_HOPS and bool(now_db > before_db.max() + SAME_ROOM_DB)
        has_risen = not len(before_db) or now_db > before_db.min() + JUMP_DB
        return bool(has_risen and now_db > signs.mean_power_db(signs.room_level(recent_db, peers)))

    def _judge_noise(self, hop: Hop, channel: int, band: int) -> None:
        if signs.others_hear(hop, channel, band):
            return
        noisy_at = self._noisy_at[channel]
        n_noisy = self._count(noisy_at, _NOISE_HOPS)
        own_db = self._recent_db(_NOISE_HOPS)[..., channel]
        is_sudden = self.n_hops - 1 in noisy_at and all(signs.is_unlike_speech(each) for each in own_db[-2:])
        is_lasting = 2 * n_noisy >= _NOISE_HOPS and len(own_db) == _NOISE_HOPS
        if (is_sudden and signs.is_steady(own_db[-2:, band])) or (is_lasting and signs.is_steady(own_db[:, band])):
            self._leave_out_for_noise(channel, band, own_db[-1])

    def _count(self, times: list[int], n_hops: int) -> int:
        """Add this hop to ``times``, and count those within the last ``n_hops``."""
        times[:] = [time for time in times if time > self.n_hops - n_hops] + [self.n_hops]
        return len(times)

    def _find_deaf(self) -> None:
        recent_db = self._recent_db(SHORT_HOPS)
        for channel, band in signs.deaf_channels(recent_db, self._used):
            if band is None:
                self._leave_out(channel, _DEAF, needs_speech=True)
            else:
                self._leave_out_for_noise(channel, band, recent_db[..., channel].mean(axis=0))

    def _find_feeds(self) -> None:
        self.feeds.review()
        for channel in self.feeds.callers:
            if self._is_nearest:
                self.feeds.known |= {channel}
            elif channel in self._faults and self._faults[channel].cause in (_DEAF, *DEAD_CAUSES):
                self._faults[channel].cause = FOREIGN
        if self._faults:
            self._faults = {mic: fault for mic, fault in self._faults.items() if mic not in self.feeds.known}
            self._publish()

    def _find_foreign(self) -> None:
        if self._is_nearest:  # with a channel each, people need not share a room
            return
        for channel in signs.foreign_channels(self._history_db, self._used):
            # A steady one is going deaf instead.
            if not signs.is_steady(self._recent_db(_SYLLABLE_HOPS)[:, HIGH, channel]):
                self._leave_out(channel, FOREIGN, needs_speech=True)

    def _find_derived(self) -> None:
        for channel, cause in self.faults.items():
            if not (is_derived(cause) or cause in DEAD_CAUSES):  # another fault explains it, and may clear sooner
                self._derived.excuse(channel)
        self._derived.review(self._recent_db(_LONG_HOPS), self._used)
        for channel, original in self._derived.copies.items():
            self._leave_out(channel, f"{_COPY} {self._labels[original]} {HISSY}", needs_speech=True)
        for channel in self._derived.processed:
            self._leave_out(channel, PROCESSED, needs_speech=True)

    def _find_recovered(self, hop: Hop) -> None:
        for channel, fault in list(self._faults.items()):
            recent_db = self._recent_db(_LONG_HOPS if fault.cause == FOREIGN else SHORT_HOPS)
            if not self._seems_well(hop, recent_db, channel, fault):
                fault.seen_at = max(fault.seen_at, self.n_hops - SHORT_HOPS + 1)
            elif self.n_hops - fault.seen_at >= self._hold_hops[channel]:
                self._take_back(recent_db, channel)

    def _seems_well(self, hop: Hop, recent_db: Floats, channel: int, fault: _Fault) -> bool:
        room_db = signs.room_level(recent_db - self._gain_db, self._used)[..., 0]
        own_db = recent_db[..., channel]
        if fault.noise is not None:
            band, noise_db = fault.noise
            is_gone = max(half.min() for half in np.split(own_db[:, band], 2)) < noise_db - SAME_ROOM_DB
            if is_gone and signs.is_speech(own_db):
                return True  # even if its level does not follow the room's, as with a talker very near it
            if not is_gone and noise_db > signs.mean_power_db(room_db[:, band]):
                return False
        if signs.is_speech(room_db):
            return signs.follows(own_db, room_db)
        if (self._used & ~hop.constant).sum() <= 1 and signs.is_speech(own_db):
            return True  # there is no majority to compare with, and this channel is the one that hears speech
        is_usual = np.abs(own_db - self._gain_db[:, channel] - room_db).mean(axis=0).max() < SAME_ROOM_DB
        return bool(is_usual) and not fault.needs_speech

    def _learn_gains(self) -> None:
        history_db = self._history_db[: self.n_hops]
        above_db = np.sort(history_db - signs.room_level(history_db, self._used), axis=0)
        gain_db, highest_db = above_db[len(above_db) // 2], above_db[len(above_db) * 9 // 10]
        if self.n_hops > _REVIEW_HOPS:
            highest_db = np.maximum(highest_db, self._highest_db - _FORGET_DB)
        np.copyto(self._gain_db, gain_db, where=self._used)
        np.copyto(self._highest_db, highest_db, where=self._used)

    def _leave_out_for_noise(self, channel: int, band: int, levels_db: Floats) -> None:
        self._leave_out(channel, f"loud {signs.kind_of_noise(levels_db)}", noise=(band, float(levels_db[band])))

    def _leave_out(
        self, channel: int, cause: str, *, needs_speech: bool = False, noise: tuple[int, float] | None = None
    ) -> None:
        if channel in self.feeds.known:
            return
        if channel in self._faults:
            fault = self._faults[channel]
            fault.seen_at = self.n_hops
            if is_derived(cause) and fault.cause in DEAD_CAUSES:  # such a channel often starts with silence
                fault.cause = cause
                self._publish()
        elif len(self._faults) < len(self._used) - 1:
            is_relapse = self.n_hops - self._back_at[channel] < _FORGIVE_HOPS
            self._hold_hops[channel] = min(2 * self._hold_hops[channel], _MAX_HOLD_HOPS) if is_relapse else SHORT_HOPS
            self._faults[channel] = _Fault(cause, self.n_hops, needs_speech, noise)
            self._publish()

    def _take_back(self, recent_db: Floats, channel: int) -> None:
        # Overwrite its level history with healthy values, or a wrong gain would be learned from the faulty stretch.
        gain_db = np.median(recent_db - signs.room_level(recent_db, self._used), axis=0)[:, channel]
        self._history_db[..., channel] = signs.room_level(self._history_db, self._used)[..., 0] + gain_db
        self._highest_db[:, channel] = gain_db + (self._highest_db - self._gain_db)[:, self._used].max(axis=1)
        self._back_at[channel] = self.n_hops
        del self._faults[channel]
        self._publish()

    def _publish(self) -> None:
        self.faults = {channel: fault.cause for channel, fault in sorted(self._faults.items())}
        self._used = np.array([channel not in self._faults for channel in range(len(self._used))])
        is_call = self._is_nearest and not self.feeds.has_room
        is_panned = self._used.sum() < 2 and np.ptp(self._recent_db(_SYLLABLE_HOPS).mean(axis=0)[LOW]) > _UNEQUAL_DB
        self.unproven = frozenset(
            channel for channel, cause in self.faults.items() if is_call or (is_panned and cause.startswith(_COPY))
        )
