"""The default method's slow half for live input: it decides what to compute when."""

import numpy as np

from streamsep._acoustics import model as acoustics
from streamsep._acoustics.model import Acoustics
from streamsep._acoustics.presence import Presence, presence_from
from streamsep._filtering.design import Room
from streamsep._kernels import tiles
from streamsep._people import describe
from streamsep._people.roster import Roster
from streamsep._results import Snapshot
from streamsep._settings import Settings
from streamsep._signal import stft
from streamsep._types import Floats

HOP = 1024
FRAMES_PER_S = stft.RATE / HOP
MOST_FRAMES_AT_ONCE = 16

# Filters are refitted when a speaker's evidence has grown by GROWTH: often for a newcomer, seldom in a settled room.
GROWTH = 0.3
SOONEST_FRAMES, LATEST_FRAMES = 12, 64
RESTART_FRAMES = 80  # a young signature may still turn out to be someone else's, so EM is started again this often
OPEN_FRAMES = 64  # in a settled room: long enough to find a newcomer before their words are given to someone else
LOW_TILES = 32  # up to 2 kHz: most of the power, and where EM is slowest to settle
FIRST_STEPS = 8  # of EM in the low band after a restart; otherwise one step in all bins is enough
MOVED_KEPT = 0.3  # of what was known about a speaker who has moved


class Tracker:
    """Follows the speakers, and says when the filters should change."""

    def __init__(self, rate: int, mics: tuple[int, ...], settings: Settings) -> None:
        self._rate, self._settings = rate, settings
        self._n_slots = round(settings.window_s * FRAMES_PER_S)
        # The roster never takes a microphone back while it knows anyone, as their signatures do not cover it.
        self._mics = self._roster_mics = mics
        self._roster = Roster(len(mics), self._n_slots, settings.n_speakers)
        self._acoustics = Acoustics(len(mics), self._n_slots, n_dense=LOW_TILES)
        self._held: Floats | None = None
        self._now = self._refitted_at = self._restarted_at = 0
        self._mics_changed = False
        self.snapshot = Snapshot()

    def take(self, audio: Floats, mics: tuple[int, ...]) -> None:
        """The next audio (n_mics, n_samples) of all microphones, and which of them are healthy."""
        if mics != self._mics:
            self._change_mics(mics)
        elif mics != self._roster_mics and not self._roster.people:
            self._restart_roster()
        if self._held is None:
            self._held = np.zeros((len(audio), acoustics.N_FFT - HOP), np.float32)
        self._held = np.concatenate((self._held, audio), axis=1)
        while n_frames := min((self._held.shape[1] - acoustics.N_FFT) // HOP + 1, MOST_FRAMES_AT_ONCE):
            stretch = self._held[:, : acoustics.N_FFT + (n_frames - 1) * HOP]
            short = stretch[self._roster_mics, acoustics.N_FFT - stft.N_FFT :]
            self._roster.observe(self._now, stft.frames_of(short, stft.N_FFT, HOP))
            self._acoustics.push(self._now, stft.frames_of(stretch[self._mics, :], acoustics.N_FFT, HOP))
            self._now += n_frames
            self._held = self._held[:, n_frames * HOP :]

    def conclude(self) -> Room | None:
        """What the filters should be made from, if that has changed enough."""
        roster = self._roster
        roster.dismiss(self._now - self._settings.leave_after_s * FRAMES_PER_S)
        ids = list(roster.people)
        is_changed = ids != self._acoustics.ids
        waited = self._now - self._refitted_at
        if not (is_changed or self._mics_changed or (ids and waited >= SOONEST_FRAMES)):
            return None
        order = np.arange(self._now - self._n_slots, self._now) % self._n_slots
        presence = presence_from(roster.shares[order], roster.window.mass[order])
        if not (is_changed or self._mics_changed or self._has_grown(presence, waited)):
            return None

        roster.update_shares()
        shares = roster.shares[order]
        has_newcomer = not set(ids) <= set(self._acoustics.ids)
        if is_changed:
            self._acoustics.set_speakers(ids)
        if ids:
            self._refit(presence_from(shares, roster.window.mass[order]), has_newcomer=has_newcomer)
        self._refitted_at, self._mics_changed = self._now, False
        self.snapshot = Snapshot(
            speakers=describe.speakers_of(roster, self._settings, self._roster_mics, self._rate),
            warnings=(describe.FULL_WARNING,) * roster.is_full,
            eigenvalues=describe.eigenvalue_shares(roster.window.eigenvalues),
            simplex=describe.simplex_points(shares, ids),
        )
        return Room(tuple(ids), self._mics, self._acoustics.covariances(), self._acoustics.diffuse())

    def forget_window(self) -> None:
        self._held = None
        self._roster.forget_window()
        self._acoustics.forget_window()

    def _has_grown(self, presence: Presence, waited: int) -> bool:
        gained = presence.present[-waited:].sum(axis=0)
        has_moved = any(person.has_moved for person in self._roster.people.values())
        return has_moved or waited >= self._patience() or bool((gained > GROWTH * self._acoustics.n_frames[1:]).any())

    def _patience(self) -> int:
        return min(LATEST_FRAMES, self._n_slots // 2)

    def _refit(self, presence: Presence, *, has_newcomer: bool) -> None:
        moved = self._roster.take_moved()
        self._acoustics.doubt(moved, MOVED_KEPT)
        afresh = has_newcomer or (self._roster.has_young and self._now - self._restarted_at >= RESTART_FRAMES)
        self._acoustics.start(presence, self._now, afresh=afresh)
        if afresh:
            self._restarted_at = self._now
            for _ in range(FIRST_STEPS):
                self._acoustics.improve(LOW_TILES)
            self._acoustics.realign()
        # Early judgements are poor, so while anyone is young frames stay open for as long as they can.
        n_open = self._n_slots - SOONEST_FRAMES if self._roster.has_young else min(OPEN_FRAMES, self._n_slots // 2)
        self._acoustics.conclude(self._now - n_open)

    def _change_mics(self, mics: tuple[int, ...]) -> None:
        self._acoustics.set_mics(tiles.rows_of(mics, self._mics))
        self._mics, self._mics_changed = mics, True
        kept = tuple(each for each in self._roster_mics if each in mics)
        if len(kept) < 2:
            self._restart_roster()
        elif kept != self._roster_mics:
            self._roster.keep_mics(tiles.rows_of(kept, self._roster_mics))
            self._roster_mics = kept

    def _restart_roster(self) -> None:
        self._roster = Roster(len(self._mics), self._n_slots, self._settings.n_speakers, self._roster.next_id)
        self._roster_mics = self._mics
