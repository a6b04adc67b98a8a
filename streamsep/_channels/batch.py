"""The unit in which the array's calibration is judged: about a quarter of a second."""

from dataclasses import dataclass

import numpy as np

from streamsep._channels import array_model, response
from streamsep._channels.array_model import Sound
from streamsep._kernels.array_model import TINY
from streamsep._kernels.short_fft import Transformer
from streamsep._types import Floats

N_LEAD = response.N_TAPS  # samples of the past that come with each batch: enough for a filter, and for the first frame
FLOOR_GROWTH = 1.05  # per batch, the noise floor may rise by this factor: about 1 dB a second
# Bins below this multiple of the noise floor get little weight, as converter noise does not follow a microphone's gain.
ABOVE_FLOOR = 8.0
LOUD_HOP = 2.5  # a batch is transformed only if some hop has this many times the energy of the quietest recent hop
LEAST_FRAMES = 4
# The least mean bin weight of a usable batch: a quiet room has half of it, speech ten times as much.
LEAST_WEIGHT = 0.04


@dataclass(eq=False)
class Batch:
    """Some audio, and what is known of it so far.

    Attributes:
        start: Its place on the timeline, at the analysis rate.
        audio: (n_mics, N_LEAD + n_samples), as it came.
        mics: The healthy microphones.
        sound: The healthy microphones' spectra. None if the batch is too quiet or too short to be informative.
        change: How each microphone's response has changed since the stream began, as defined in ``response``.
    """

    start: int
    audio: Floats
    mics: tuple[int, ...]
    sound: Sound | None
    change: Floats

    @property
    def n_samples(self) -> int:
        return len(self.audio[0]) - N_LEAD


class Batcher:
    """Makes batches of consecutive audio, and weighs each bin by how far it stands above the noise."""

    def __init__(self, n_mics: int, transformer: Transformer) -> None:
        self._transformer = transformer
        self._past: Floats = np.zeros((n_mics, N_LEAD), np.float32)
        self._start = 0
        self._least_hop = np.inf
        self._floor: Floats = np.full(len(array_model.BINS), np.inf, np.float32)

    def make(self, audio: Floats, mics: tuple[int, ...], change: Floats) -> Batch:
        """``audio`` is (n_mics, whole hops)."""
        start, self._start = self._start, self._start + audio.shape[1]
        audio = np.concatenate((self._past, audio), axis=1)
        self._past = audio[:, -N_LEAD:]
        return Batch(start, audio, mics, self._sound(audio, mics), change)

    def _sound(self, audio: Floats, mics: tuple[int, ...]) -> Sound | None:
        first = audio[mics[0]]
        steps = (first[N_LEAD:] - first[N_LEAD - 1 : -1]).reshape(-1, array_model.HOP)
        hops = np.vecdot(steps, steps).tolist()
        if len(hops) < LEAST_FRAMES or len(mics) < 2 or not all(hops):
            return None
        is_first = self._least_hop == np.inf
        self._least_hop = min(self._least_hop * FLOOR_GROWTH, *hops)
        if max(hops) < LOUD_HOP * self._least_hop and not is_first:
            return None
        spectra = array_model.spectra_of(audio, mics, N_LEAD - array_model.HOP, self._transformer)
        powers = np.square(np.abs(spectra))
        power = powers.sum(axis=1) / len(mics) + TINY
        n_quiet = len(hops) // 2
        self._floor = np.minimum(self._floor * FLOOR_GROWTH, np.sort(power, axis=0)[:n_quiet].sum(axis=0) / n_quiet)
        weights = np.square(power / (power + ABOVE_FLOOR * self._floor))
        return Sound.of(spectra, weights, powers) if weights.sum() > LEAST_WEIGHT * weights.size else None
