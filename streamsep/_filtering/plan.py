"""What the slow half hands to the fast half, and how the fast half spends its look-ahead."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._settings import Settings
from streamsep._signal.stft import RATE
from streamsep._types import Floats

N_BLOCK = 64  # 4 ms
N_TAPS = 2048  # 128 ms: half as many cost up to 1 dB in an ordinary room
RESAMPLER_REACH = 10  # samples of the lower rate, each way: flat to 80% of its band
LEAST_LOOKAHEAD = 8
MOST_REMIX_REACH = 32  # bands 250 Hz wide need no more


@dataclass(frozen=True)
class Timing:
    """Delays, in samples at the analysis rate.

    Attributes:
        resampler_delay: Paid twice, on the way in and on the way out.
        filter_delay: The look-ahead of the long filters.
        remix_delay: That of the remixer's band filters; 0 where there is no remixing.
    """

    resampler_delay: int
    filter_delay: int
    remix_delay: int

    @classmethod
    def of(cls, rate: int, settings: Settings) -> "Timing":
        resampler_delay = 0 if rate == RATE else math.ceil(RESAMPLER_REACH * RATE / min(rate, RATE))
        left = max(math.floor(settings.lookahead_ms * RATE / 1000) - 2 * resampler_delay, LEAST_LOOKAHEAD)
        remix_delay = 0 if settings.method == "paper" else min(left // 4, MOST_REMIX_REACH)
        return cls(resampler_delay, left - remix_delay, remix_delay)

    @property
    def lookahead_ms(self) -> float:
        return (2 * self.resampler_delay + self.filter_delay + self.remix_delay) * 1000 / RATE


@dataclass(frozen=True)
class Routing:
    """Which streams there are, and what goes into them.

    Attributes:
        ids: The speakers.
        routes: (class, speaker) for each class that is someone's. The others go to ``rest``.
        silent: The classes that have not been heard lately.
        merged: (speaker, the speaker that they were merged into) for the latest ids that ended so.
    """

    ids: tuple[int, ...] = ()
    routes: tuple[tuple[int, int], ...] = ()
    silent: tuple[int, ...] = ()
    merged: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class Plan:
    """Filters for everyone known. Never changed once made, so threads can share it.

    Attributes:
        classes: The sources that have a filter, in the order of what follows.
        mics: The microphones that the filters were made for. The first is the reference.
        filters: As ``convolver.partition`` gives them.
        models: As ``remixer.band_models`` gives them.
        powers: Each class's mean power while it sounds.
    """

    classes: tuple[int, ...]
    mics: tuple[int, ...]
    filters: Floats
    models: Floats
    powers: tuple[float, ...]
    routing: Routing = Routing()

    @cached_property
    def mix(self) -> Floats:
        """(n_speakers, n_classes), with a 1 for each route."""
        mix = [[(key, speaker) in self.routing.routes for key in self.classes] for speaker in self.routing.ids]
        return np.array(mix, np.float32).reshape(len(self.routing.ids), len(self.classes))

    @classmethod
    def empty(cls, n_mics: int, mics: tuple[int, ...]) -> "Plan":
        return cls((), mics, tiles.zeros(0, N_BLOCK // WIDTH, N_TAPS // N_BLOCK, n_mics, 2), tiles.zeros(2, 1), ())
