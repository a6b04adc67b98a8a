"""What the slow half hands to the fast half, and how the fast half spends its look-ahead."""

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
RESAMPLER_REACH = 10  # samples of the lower rate, each way: flat to 80% of its band
LEAST_LOOKAHEAD = 8
MOST_FILTER_REACH = 1024  # 64 ms: half their length. Those of the paper's method are half as long
BINS_FROM = 6144  # 384 ms: with less, the long filters and a head start do better than bin filters
MOST_OPEN_FRAMES = 4  # each frame more of look-ahead goes to the ring, up to so many
MOST_POST_FILTER_REACH = 32  # bands 250 Hz wide need no more


@dataclass(frozen=True)
class Timing:
    """Delays, in samples at the analysis rate.

    Attributes:
        resampler_delay: Paid twice, on the way in and on the way out.
        filter_delay: The look-ahead of the long filters.
        post_filter_delay: That of the post-filter's band filters; 0 where there is no post-filter.
        n_open_frames: In the ring of the bin filters, which then take the place of the last two; otherwise 0.
        head_start: What is left. Audio waits this long for the filters, while the worker already has it.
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
        end: The sample at which the last of them ends, counted in all that the fast half has taken.
    """

    present: Flags
    end: int = 0

    def at(self, ends: Integers) -> tuple[Flags, Flags]:
        """For the frames that end at some samples: who is present, or was last, and whether that is final."""
        ages = np.round((self.end - ends) / HOP).astype(int)
        present = self.present[-1 - np.clip(ages, 0, len(self.present) - 1)]
        return present, ages >= PRESENT_BEFORE


@dataclass(frozen=True)
class Routing:
    """Which streams there are, and what goes into them.

    Attributes:
        ids: The speakers.
        routes: (class, speaker) for each class that is someone's. The others go to ``rest``.
        silent: The classes that have not been heard lately.
        merged: (speaker, the speaker that they were merged into) for the latest ids that ended so.
        sole_talker: Someone who talks alone with no good filter yet, and so gets all that the long filters leave; or 0.
    """

    ids: tuple[int, ...] = ()
    routes: tuple[tuple[int, int], ...] = ()
    silent: tuple[int, ...] = ()
    merged: tuple[tuple[int, int], ...] = ()
    sole_talker: int = 0


@dataclass(frozen=True)
class Plan:
    """Who has a filter, and where it goes. Never changed once made, so threads can share it.

    With any classes it is a ``LongPlan`` or a ``BinPlan``.

    Attributes:
        mics: The microphones that the filters were made for. The first is the reference.
        classes: The sources that have a filter, in the order of what follows.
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
        """(n_speakers, n_classes + 1), with a 1 for each route. The last column is for what the classes leave."""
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
