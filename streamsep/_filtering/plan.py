"""The plan that the worker (slow half) hands to the audio thread (fast half), and how the look-ahead is spent."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamsep._acoustics.activity_mask import PRESENT_BEFORE
from streamsep._acoustics.frames import N_FFT, SpatialModel
from streamsep._diarization.layout import HOP
from streamsep._settings import Settings
from streamsep._signal.stft import RATE
from streamsep._types import Flags, Floats, Integers

N_BLOCK = 64  # 4 ms
N_TAPS = 2048  # 128 ms: half as many cost up to 1 dB in an ordinary room
RESAMPLER_REACH = 10  # the resampler's half-length, in samples at the lower rate: flat to 80% of its band
LEAST_LOOKAHEAD = 8
MOST_FILTER_REACH = 1024  # the long filters' look-ahead limit: 64 ms, half their length. The paper's are half as long
BINS_FROM = 6144  # bin filters are used from 384 ms of look-ahead: with less, long filters and a head start do better
MOST_OPEN_FRAMES = 4  # the bin filters' ring grows by a frame for each further hop of look-ahead, up to this size
MOST_POST_FILTER_REACH = 32  # the half-length of the band filters, in samples: enough for bands 250 Hz wide


@dataclass(frozen=True)
class Timing:
    """Delays, in samples at the analysis rate.

    Attributes:
        resampler_delay: Paid twice, on the way in and on the way out.
        filter_delay: The look-ahead of the long filters.
        post_filter_delay: The look-ahead of the post-filter's band filters; 0 where there is no post-filter.
        n_open_frames: The frames in the bin filters' ring; 0 if long filters and post-filter are used instead.
        head_start: The remaining look-ahead. Audio waits this long before the filters, while the worker analyses it.
    """

    resampler_delay: int
    filter_delay: int = 0
    post_filter_delay: int = 0
    n_open_frames: int = 0
    head_start: int = 0

    @classmethod
    def of(cls, rate: int, settings: Settings) -> "Timing":
        resampler_delay = 0 if rate == RATE else math.ceil(RESAMPLER_REACH * RATE / min(rate, RATE))
        left = max(math.floor(settings.lookahead_ms * RATE / 1000) - 2 * resampler_delay, LEAST_LOOKAHEAD)
        if settings.method != "paper" and left >= BINS_FROM:
            timing = cls(resampler_delay, n_open_frames=min(1 + (left - N_FFT) // HOP, MOST_OPEN_FRAMES))
        else:
            reach = min(left, MOST_FILTER_REACH // 2 if settings.method == "paper" else MOST_FILTER_REACH)
            post_filter_delay = 0 if settings.method == "paper" else min(reach // 4, MOST_POST_FILTER_REACH)
            timing = cls(resampler_delay, reach - post_filter_delay, post_filter_delay)
        return replace(timing, head_start=left - timing.bank_delay)

    @property
    def frames_delay(self) -> int:
        return N_FFT + (self.n_open_frames - 1) * HOP if self.n_open_frames else 0

    @property
    def bank_delay(self) -> int:
        return self.head_start + self.filter_delay + self.post_filter_delay + self.frames_delay

    @property
    def lookahead_ms(self) -> float:
        return (2 * self.resampler_delay + self.bank_delay) * 1000 / RATE


@dataclass(frozen=True)
class RecentActivity:
    """Which classes are present in the latest frames that the worker has seen.

    Attributes:
        present: (n_frames, n_classes).
        end: The sample at which the last frame ends, counted from the start of the fast half's input.
    """

    present: Flags
    end: int = 0

    def at(self, ends: Integers) -> tuple[Flags, Flags]:
        """Who is present in the frames ending at ``ends`` (or in the latest known), and whether that is final."""
        ages = np.round((self.end - ends) / HOP).astype(int)
        present = self.present[-1 - np.clip(ages, 0, len(self.present) - 1)]
        return present, ages >= PRESENT_BEFORE


@dataclass(frozen=True)
class Routing:
    """Which streams there are, and what goes into them.

    Attributes:
        ids: The speakers.
        routes: (class, speaker) for each class that belongs to a speaker. The other classes go to ``rest``.
        silent: The classes that have not been heard lately.
        merged: (old id, the id that it was merged into) for the most recent merges.
        sole_talker: A speaker who talks alone with no good filter yet, and so also gets the filters' residual; or 0.
    """

    ids: tuple[int, ...] = ()
    routes: tuple[tuple[int, int], ...] = ()
    silent: tuple[int, ...] = ()
    merged: tuple[tuple[int, int], ...] = ()
    sole_talker: int = 0


@dataclass(frozen=True)
class Plan:
    """The classes that have filters, and their routing. Never changed once made, so threads can share it.

    A plan that has any classes is a ``LongPlan`` or a ``BinPlan``.

    Attributes:
        mics: The microphones that the filters were made for. The first is the reference.
        classes: The sources that have a filter. The fields below are in the same order.
        powers: Each class's mean power while it sounds.
        own_references: Each class's own microphone. Empty if all are wanted at the array's reference.
    """

    mics: tuple[int, ...]
    classes: tuple[int, ...] = ()
    powers: tuple[float, ...] = ()
    own_references: tuple[int, ...] = ()
    routing: Routing = Routing()

    @cached_property
    def outputs(self) -> tuple[int, ...]:
        """A key for each row that the filters give: the classes at the array's reference, then any at their own."""
        return (*self.classes, *(-key for key in self.classes if self.own_references))

    @cached_property
    def own_reference_of(self) -> dict[int, int]:
        """The own microphone of each speaker who has a class with one."""
        own_references = dict(zip(self.classes, self.own_references, strict=False))
        return {speaker: own_references[key] for key, speaker in reversed(self.routing.routes) if key in own_references}

    @cached_property
    def speaker_references(self) -> tuple[int, ...]:
        """The microphone of each of ``routing.ids``. Empty if ``own_references`` is."""
        return tuple(
            self.own_reference_of.get(speaker, self.mics[0]) for speaker in self.routing.ids if self.own_references
        )

    @cached_property
    def mix(self) -> Floats:
        """(n_speakers, n_classes + 1), with a 1 for each route. The last column routes the filters' residual."""
        routes = {*self.routing.routes, (0, self.routing.sole_talker)}
        mix = [[(key, speaker) in routes for key in (*self.classes, 0)] for speaker in self.routing.ids]
        return np.array(mix, np.float32).reshape(len(self.routing.ids), len(self.classes) + 1)

    @cached_property
    def without_sole_talker(self) -> "Plan":
        return replace(self, routing=replace(self.routing, sole_talker=0))


@dataclass(frozen=True, kw_only=True)
class LongPlan(Plan):
    filters: Floats  # as ``convolver.partition`` gives them
    models: Floats  # as ``post_filter.band_models`` gives them


@dataclass(frozen=True, kw_only=True)
class BinPlan(Plan):
    spatial_model: SpatialModel
    recent_activity: RecentActivity = RecentActivity(np.zeros((1, 0), bool))
