"""The post-filter: a time-varying multichannel Wiener filter that follows who is talking now.

The long filters are a compromise for everyone talking at once, but most of the time fewer do. The post-filter treats
their outputs and their residual as a small virtual array. In each block and band it estimates how loud each speaker is,
and makes the Wiener filter for that moment. A lone talker gets nearly the whole microphone signal, a silent one nearly
nothing, and an onset is caught in the block that holds it.

The channels of that array are called streams: first the speakers, then the residual (microphone minus speakers) of each
reference microphone. So the streams fall into groups that each add up to a microphone; by default there is one group.
The classes are the speakers, the noise, and an interferer, which stands for any sound that is not modelled.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamsep._filtering.plan import N_BLOCK, Timing
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.matrix import TINY
from streamsep._kernels.post_filter import N_LEVELS, VOICE_VARIANCES, PostFilterState
from streamsep._signal.stft import RATE
from streamsep._types import Floats, Integers

CENTRES_HZ = (125, 375, 625, 875, 1125, 1400, 1700, 2050, 2450, 2900, 3400, 4000, 4700, 5500, 6400, 7400)
# The share of each speaker's power that is modelled as diffuse. Heads move, which matters more at high frequencies.
MODEL_ERROR = 0.004 + 0.008 * np.array(CENTRES_HZ, np.float32) / 1000
SILENT_PRIOR = 0.2  # the prior weight of a source that the analysis has not heard lately, against 1 for the others
SHARE_EXPONENT = 0.2  # bands are weighted by their usual power to this exponent: loud ones say more about who talks


class Groups(NamedTuple):
    """Which streams add up to which microphone."""

    mics: tuple[int, ...]  # the reference first
    of_streams: tuple[int, ...]  # each stream's index in ``mics``

    @classmethod
    def of(cls, own_references: Sequence[int], reference: int) -> "Groups":
        """The groups for speakers whose filters estimate them at the microphones ``own_references``."""
        mics = (reference, *sorted(set(own_references) - {reference}))
        return cls(mics, tuple(mics.index(mic) for mic in (*own_references, *mics)))


@cache
def _band_filters(reach: int) -> Floats:
    """(2 * reach + 1, WIDTH): a bank of zero-phase band filters that add up to a unit impulse."""
    hertz = np.fft.rfftfreq(1024, 1 / RATE)
    triangles = np.stack([np.interp(hertz, CENTRES_HZ, band) for band in np.eye(WIDTH)], axis=1)
    lags = np.arange(-reach, reach + 1)
    filters = tiles.zeros(len(lags))
    filters[:] = np.fft.irfft(triangles, axis=0)[lags] * np.cos(np.pi * lags / (2 * reach + 2))[:, None]
    return filters


def band_models(taps: Floats, classes: list[Floats], groups: Groups, timing: Timing) -> Floats:
    """Each class's covariance between the streams, in each band: (n_classes, n_streams * n_streams, WIDTH).

    Args:
        taps: (n_speakers, n_mics, n_bins).
        classes: Each class's tiled covariance at the microphones.
    """
    n_taps = taps.shape[2]
    of_speakers = np.array(groups.of_streams[: len(taps)])
    rest = np.stack([-taps[of_speakers == group].sum(axis=0) for group in range(len(groups.mics))])
    rest[range(len(rest)), groups.mics, timing.filter_delay] += 1
    weights = tiles.tile_spectra(scipy.fft.rfft(np.concatenate([taps, rest]), 2 * n_taps).conj())
    flat = weights.reshape(*weights.shape[:2], -1)
    per_tile = [
        flat @ hermitian.transform(np.ascontiguousarray(each), weights).reshape(flat.shape).mT for each in classes
    ]
    passed = np.abs(np.fft.rfft(_band_filters(timing.post_filter_delay), 4 * len(flat), axis=0)[1::2]) ** 2
    models = np.asarray(np.reshape(per_tile, (len(classes), len(flat), -1)).mT @ passed / n_taps, np.float32)
    speakers, interferer = models[:-2], models[-1]
    speakers += MODEL_ERROR * interferer * (speakers.sum(axis=1) / (interferer.sum(axis=0) + TINY))[:, None]
    return models


class PostFilter(PostFilterState):
    """Its output comes ``reach`` samples late. Without ``masking``, each speaker has one slow level for all bands."""

    def __init__(self, reach: int, *, masking: bool) -> None:
        self.band_filters = _band_filters(reach)
        self.masking = masking
        self.streams = np.zeros((1, 2 * reach + N_BLOCK), np.float32)
        self.observed, self.gains = tiles.zeros(1), tiles.zeros(0, 1)
        self.variances, self.levels = tiles.zeros(2), np.zeros((N_LEVELS, 2), np.float32)
        self._mics: tuple[int, ...] = (0,)
        self.targets = np.zeros((0, 2), int)
        self.change(tiles.zeros(2, 1), np.zeros(0, int))

    def change(self, models: Floats, rows: Integers, own_groups: Groups | None = None) -> None:
        """Install new band models. ``rows`` gives each speaker's previous row, or -1 for a new one.

        With ``own_groups``, each speaker is output twice: at the array's reference, and then at their own.
        """
        self.models, self.priors = np.ascontiguousarray(models), np.ones(len(rows), np.float32)
        shares = np.maximum(self.models.sum(axis=1), TINY) ** SHARE_EXPONENT
        self.shares = shares / shares.sum(axis=1, keepdims=True)
        groups = own_groups or Groups.of([0] * len(rows), 0)
        self.groups = np.array(groups.of_streams)
        views = [[0] * len(rows), groups.of_streams[: len(rows)]] if own_groups else [[0] * len(rows)]
        targets = np.array([each for view in views for each in enumerate(view)], int).reshape(-1, 2)
        n_before = len(self.variances) - 2
        is_same = groups.mics == self._mics and np.array_equal(targets, self.targets)
        if n_before and is_same and np.array_equal(rows, np.arange(n_before)):
            return
        streams = np.append(
            rows, [n_before + self._mics.index(mic) if mic in self._mics else -1 for mic in groups.mics]
        )
        classes = np.append(rows, [n_before, n_before + 1])
        outputs = np.concatenate([np.where(rows < 0, -1, rows + view * n_before) for view in range(len(views))])
        outputs[outputs >= len(self.gains)] = -1
        self._mics, self.targets = groups.mics, targets
        n_streams = len(streams)
        self.streams = tiles.take(self.streams, streams, 0)
        self.observed = tiles.zeros(n_streams**2)
        self.gains = tiles.take(tiles.take(self.gains, outputs, 0), streams, 1)
        self.variances = np.maximum(tiles.take(self.variances, classes, 0), VOICE_VARIANCES[0])
        self.levels = tiles.take(self.levels, classes, 1)
        self.bands, self.matrices = tiles.zeros(n_streams, N_BLOCK), tiles.zeros(3, n_streams**2)
        self.used = tiles.zeros(len(classes))

    def expect(self, is_sounding: list[bool]) -> None:
        self.priors = np.array([1 if each else SILENT_PRIOR for each in is_sounding], np.float32)
