"""From raw input to checked audio at the analysis rate."""

from collections.abc import Iterable, Sequence

import numpy as np

from streamsep._channels import wording
from streamsep._channels.health import ChannelHealth
from streamsep._channels.response import N_TAPS
from streamsep._channels.review import Review
from streamsep._channels.ticks import TickFilter
from streamsep._results import Event
from streamsep._signal.resampler import Resampler
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._warnings import coded

N_HOP = 512  # 32 ms: the unit in which channels are checked and audio is handed to the worker
LOUDEST = 1e5  # the largest valid sample: above 16-bit integers stored as floats, far below what overflows a covariance
BROKEN_SAMPLES_WARNING = coded(
    "broken_samples", "some samples were NaN, infinite or absurdly large, and were taken as silence"
)
LONE_MIC_WARNING = coded(
    "too_few_microphones",
    "fewer than 2 microphones give a signal of their own, so the input is in effect mono and speakers cannot be told "
    "apart; check the wiring, and that the channels are not copies of one",
)
MUTE_HOPS = 160  # 5 s of silence before a warning, which is longer than devices and files often start with


class Intake:
    """Cleans, resamples and watches the microphones.

    Args:
        is_nearest: Whether ``--reference nearest`` is in use, so that there is no need to suggest it.
        feeds: As for ``ChannelHealth``.

    Attributes:
        mics: The microphones in use, in order. The first is the reference.
        resampler: Converts to the analysis rate. A direct user must also clean the audio and set
            ``saw_broken_samples``.
        health: The detector from which ``faults`` come.
        review: The checks that the worker thread passes all audio through. That thread may use nothing else here.
    """

    def __init__(
        self,
        rate: int,
        n_mics: int,
        delay: int,
        labels: Sequence[int] | None,
        *,
        is_nearest: bool = False,
        feeds: Iterable[int] = (),
    ) -> None:
        self.mics = tuple(range(n_mics))
        self._n_mics = n_mics
        self.resampler = None if rate == RATE else Resampler(rate, RATE, n_mics, delay / RATE, delay)
        self._labels = range(n_mics) if labels is None else labels
        self.health = ChannelHealth(n_mics, labels, is_nearest=is_nearest, feeds=feeds)
        self.review = Review(self._labels)
        self._tick_filter = TickFilter(n_mics)
        self._past: Floats | None = None
        self._n_hops = 0
        self._faults: dict[int, str] = {}
        self.saw_broken_samples = False

    @property
    def faults(self) -> tuple[tuple[int, str], ...]:
        return tuple(sorted(self._faults.items()))

    @property
    def warnings(self) -> tuple[str, ...]:
        broken = (BROKEN_SAMPLES_WARNING,) * self.saw_broken_samples
        if self._n_hops >= MUTE_HOPS and not self.health.n_hops:
            return (*broken, wording.of_silence(self._labels))
        is_lone = self._n_mics - len(self._faults) < 2
        return broken + self.health.warnings + self.review.warnings + (LONE_MIC_WARNING,) * is_lone

    @property
    def needs_calibration(self) -> bool:
        """Whether ``calibrate`` has anything to do."""
        return not (self.review.equaliser is None and self.review.tick is None and self._past is None)

    def clean(self, block: Floats) -> Floats:
        """Copy (n_samples, n_mics) to a new float32 (n_mics, n_samples), with broken samples set to zero."""
        audio, was_broken = cleaned(block)
        self.saw_broken_samples |= was_broken
        return audio

    def resample(self, audio: Floats) -> Floats:
        return self.resampler.process(audio) if self.resampler else audio

    def calibrate(self, audio: Floats) -> Floats:
        """Remove ticks and gain changes from the next (n_mics, n_samples) at the analysis rate, for the filters."""
        equaliser, tick = self.review.equaliser, self.review.tick
        if tick is not None:
            audio = self._tick_filter.process(audio, tick, self.mics)
        if equaliser is None:
            self._past = None
            return audio
        past = np.zeros((self._n_mics, N_TAPS), np.float32) if self._past is None else self._past
        audio = np.concatenate((past, audio), axis=1)
        self._past = audio[:, -N_TAPS:]
        return equaliser.process(audio)

    def check(self, hop: Floats, sample: int) -> list[Event]:
        """Check the next (n_mics, N_HOP) at the analysis rate, and return events for channels that fail or recover."""
        self._n_hops += 1
        if not self.health.observe(hop):
            return []
        before, self._faults = self._faults, self.health.faults
        self.mics = tuple(mic for mic in range(self._n_mics) if mic not in self._faults or mic in self.health.unproven)
        lost = [Event("channel_fault", sample, None, mic, why) for mic, why in self.faults if why != before.get(mic)]
        return lost + [Event("channel_back", sample, None, mic) for mic in before if mic not in self._faults]


def cleaned(block: Floats) -> tuple[Floats, bool]:
    """As ``Intake.clean``, and whether any sample was broken."""
    if block.size and not np.abs(block).max() <= LOUDEST:  # so written to catch NaN
        return np.array(np.where(np.abs(block) <= LOUDEST, block, 0).T, np.float32, order="C"), True
    return np.array(block.T, np.float32, order="C"), False
