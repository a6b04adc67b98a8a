"""Learns how each source reaches the microphones, by EM that is initialised from the diarization.

The model is a spatial covariance matrix (SCM) for each class and bin.

Frames stay open for a while: EM revisits them as the sources become better known. Then they are settled into running
sums, which outlive the window. Class 0 is the steady noise, and the sources follow in the order of ``ids``.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamsep._acoustics import alignment
from streamsep._acoustics.activity_mask import ActivityMask
from streamsep._acoustics.classes import SCM_LOADING, Classes
from streamsep._acoustics.direct_path import band_log_odds
from streamsep._acoustics.frames import N_TILES, SpatialModel, guess_variances, images
from streamsep._acoustics.noise import NoiseCovariance, NoiseLevel
from streamsep._acoustics.seeding import parts_of, seeds_of
from streamsep._acoustics.subsampling import FrameSubsampling
from streamsep._acoustics.wind import Wind
from streamsep._acoustics.window import FrameSet, Window
from streamsep._kernels import cores, hermitian, tiles
from streamsep._kernels.gaussian import cross_covariances_from, posterior_means
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.matrix import SILENCE
from streamsep._signal import stft
from streamsep._signal.whitening import Change, Whitener
from streamsep._types import Complexes, Floats, Integers

# Diagonal loading, as little as float32 allows: small arrays tell positions apart by their weakest eigenvectors.
WHITENER_LOADING = 1e-5
ROUNDING = 1e-5  # rounding may make a silent microphone's power negative by this share of the loudest one's
ALIGN_FRAMES = 64  # the frames that a source needs for permutation alignment: with fewer, envelopes match by chance
NEW_MIC_KEPT = 0.05  # the weight that old statistics keep when a microphone is added, as they say nothing of it


class Acoustics:
    """The spatial model of all classes. ``images`` works only with a ``subsampling`` that skips no frames."""

    def __init__(self, n_mics: int, n_slots: int, subsampling: FrameSubsampling | None = None) -> None:
        self.ids: list[int] = []
        self._subsampling = subsampling or FrameSubsampling()
        self._whitener = Whitener(N_TILES, n_mics, WHITENER_LOADING)
        self._diffuse = self._whitener.inverse
        self._noise = NoiseCovariance(N_TILES, n_mics, SCM_LOADING)
        self._classes = Classes(n_mics)
        self._clear_window(n_mics, n_slots)

    @property
    def n_frames(self) -> Floats:
        """(n_classes,), the number of frames from which each covariance was estimated."""
        return self._classes.n_frames

    @property
    def is_windy(self) -> bool:
        return self._wind.belief == 1

    def preview(self, spectra: Floats) -> None:
        """Learn the noise's level from frames that are yet to be pushed, so that it is known from the first."""
        self._levels(spectra, hermitian.power(spectra))

    def push(self, times: Integers, spectra: Floats) -> None:
        """Add consecutive frames, as tiled spectra, to the window in place of the oldest."""
        power = hermitian.power(spectra)
        levels = self._levels(spectra, power)
        apart = np.flatnonzero(times % stft.OVERLAP == 0)  # frames that do not overlap are enough
        is_speech = np.maximum(1 - 2 * levels[:, apart] / power[:, apart], 0)
        self._whitener.observe(spectra, power[:, apart], is_speech, apart)
        slots = self._window.open(times, spectra, self._whitener.matrix, levels)
        self._noise.learn(self._window.frames.spectra, slots, self._noise_variances(levels))
        self._latest_level = levels[:, -1:]

    def set_sources(self, ids: list[int]) -> None:
        """Keep what is known of the sources that stay, and start the new ones from nothing."""
        rows = tiles.rows_of([0, *ids], [0, *self.ids])  # no id is 0, so 0 can stand for the noise
        self.ids = list(ids)
        self._classes.take(rows)
        self._window.take_classes(rows)

    def set_mics(self, mics: Integers) -> None:
        """Go on with other microphones, given as for ``tiles.select_mics``. The open frames are lost."""
        self._classes.settle_as_they_stand()
        self._rewhiten(self._whitener.renew(mics))
        self._clear_window(len(mics), len(self._window.times))
        for source in self.ids if (mics < 0).any() else ():
            self.discount(source, NEW_MIC_KEPT)

    def forget_window(self) -> None:
        """Drop the open frames, and whatever is not finite."""
        self._clear_window(self._window.frames.spectra.shape[2], len(self._window.times))
        self._classes.drop_what_is_not_finite()
        self._classes.settle_as_they_stand()

    def discount(self, source: int, kept: float, before: float = math.inf) -> None:
        """Scale by ``kept`` what was learned of a source before a time, so that new frames soon outweigh it."""
        if kept < 1:
            self._classes.discount(self.ids.index(source) + 1, kept)
            self._window.discount(self.ids.index(source) + 1, kept, before)

    def start(self, activity: ActivityMask, now: int, *, afresh: bool) -> None:
        """Prepare for ``improve``, given who is heard in the frames just before ``now``.

        Args:
            afresh: Discard EM's estimates for the open frames, and initialise from ``activity`` alone.
        """
        window = self._window
        window.set_activity(activity, now, self.n_frames)
        slots = window.chosen(window.slots())
        if len(slots) and self._whitener.is_stale():
            self._step_whitener()
        self._classes.scms[:, :1] = self._noise.scm
        window.is_started &= not afresh
        slots = slots[~window.is_started[slots]]
        window.is_started[slots] = True
        parts = self._parts(activity, now, slots)
        noise = self._noise_variances(window.levels.take(slots, axis=1))
        guess_variances(window.frames, slots, parts, noise)
        for frame_set in window.frame_sets(slots) if afresh else ():
            rows = np.flatnonzero(np.isin(slots, frame_set.slots))
            cores.share(partial(self._seed, frame_set, rows, parts, noise), frame_set.tiles)

    def improve(self, n_tiles: int, *, smooth: bool = True) -> None:
        """One EM step over the open frames, in the lowest ``n_tiles``. ``smooth`` averages SCMs over frequency."""
        window = self._window
        slots = window.with_sources(window.slots())
        self._classes.improve(window.frame_sets(slots, n_tiles), window.heard(slots), smooth=smooth)

    def realign(self) -> None:
        """Undo swaps between speakers in the low bins of the open frames. See ``alignment``."""
        frames, slots = self._window.frames, self._window.chosen(self._window.slots())
        sources = np.flatnonzero(frames.present[slots, 1:].sum(axis=0) >= ALIGN_FRAMES)
        if len(sources) < 2:
            return
        n_tiles, classes = alignment.N_BINS // WIDTH, sources + 1
        variances, scms = frames.variances[:n_tiles], self._classes.scms[:n_tiles]
        means = posterior_means(frames, slots, scms, self._cross_covariances(scms, [0] * len(self.ids)))
        powers = tiles.untile(np.einsum("tskpl,tskpl->tskl", means, means)[:, :, sources])
        order = classes[alignment.align(powers)]
        for each in np.flatnonzero((order != classes[:, None]).any(axis=0)).tolist():
            tile, lane = divmod(each, WIDTH)
            variances[tile][:, classes, lane] = variances[tile][:, order[:, each], lane]
            scms[tile, classes, :, lane] = scms[tile, order[:, each], :, lane]

    def conclude(self, settle_before: int) -> None:
        """One last EM step, which gives new covariances, and closes the frames before ``settle_before``."""
        self.settle(settle_before)
        window, slots = self._window, self._window.slots()
        self._classes.conclude(window.frame_sets(slots), window.heard(slots), window.count(slots))

    def settle(self, before: int) -> None:
        """Add the frames before a time to the running sums, and remove them from the window."""
        window, slots = self._window, self._window.slots(before)
        if len(slots):
            self._classes.settle(window.frame_sets(slots), window.heard(slots), window.count(slots))
            window.times[slots] = -1

    def covariances(self) -> Floats:
        """Each class's covariance at the microphones, for a frame in which it is present."""
        covariances = hermitian.sandwich(self._whitener.inverse, self._classes.powers)
        # Zero any covariance with a negative power, which would ruin every filter. The cause is the whitener of the
        # very first frames, which is too ill-conditioned for float32.
        powers = tiles.diagonal(covariances)
        is_sound = powers.min(axis=2, keepdims=True) >= -ROUNDING * powers.max(axis=2, keepdims=True)
        np.maximum(powers, 0, out=powers)
        covariances *= is_sound / tiles.per_class(np.maximum(self.n_frames, 1e-3))
        return covariances

    def open_covariances(self) -> tuple[Floats, Floats]:
        """As ``covariances`` and ``n_frames``, from the open frames alone, and with no need to ``conclude``."""
        slots = self._window.slots()
        scms = self._classes.scms * tiles.per_matrix(self._window.mean_variances(slots))
        return hermitian.sandwich(self._whitener.inverse, scms), self._window.count(slots)

    def diffuse(self) -> Floats:
        """The covariance of diffuse sound, as tiled matrices of one class with a mean diagonal of 1."""
        return self._diffuse

    def spatial_model(self, own_references: Sequence[int] = ()) -> SpatialModel:
        """A copy of what the estimator needs. ``own_references`` are the rows of any sources' own microphones."""
        scms, noise = tiles.copy(self._classes.scms), self._noise_variances(self._latest_level)
        powers = tiles.diagonal(self._classes.powers).mean(axis=2) / np.maximum(self.n_frames, 1e-3)[:, None]
        cross_covariances = tuple(
            self._cross_covariances(scms, rows)
            for rows in ([0] * len(self.ids), *([own_references] if own_references else []))
        )
        return SpatialModel(self._whitener.matrix, scms, cross_covariances, noise, powers)

    def images(self, times: Integers, own_references: Sequence[int] = (), *, masking: bool) -> Complexes:
        """As ``frames.images``, for some open frames."""
        slots, model = times % len(self._window.times), self.spatial_model(own_references)
        if not masking:
            model = model._replace(powers=self._window.mean_variances(self._window.slots()))
        return images(self._window.frames, slots, model, masking=masking)

    def _clear_window(self, n_mics: int, n_slots: int) -> None:
        self._window = Window(n_mics, n_slots, len(self.ids) + 1, self._subsampling)
        self._noise_level, self._wind, self._latest_level = NoiseLevel(), Wind(), tiles.zeros(N_TILES, 1)

    def _levels(self, spectra: Floats, power: Floats) -> Floats:
        """The noise's power in each bin of some consecutive frames: the larger of steady noise and wind."""
        levels, gusts = self._noise_level.follow(power), self._wind.follow(spectra, power)
        np.maximum(levels[: len(gusts)], gusts, out=levels[: len(gusts)])
        return levels

    def _step_whitener(self) -> None:
        change, window = self._whitener.renew(), self._window
        self._rewhiten(change)
        change.apply_to(window.frames.spectra, window.slots())
        window.is_started[:] = False

    def _rewhiten(self, change: Change) -> None:
        self._noise.rewhiten(change)
        self._classes.rewhiten(change)
        identity = hermitian.normalised(tiles.zeros(*self._whitener.inverse.shape[:-1]), 0)
        self._diffuse = hermitian.sandwich(self._whitener.inverse, identity)

    def _parts(self, activity: ActivityMask, now: int, slots: Integers) -> Floats:
        """Each source's first share of each tile of some open frames."""
        window, own = self._window, activity.at(self._window.times[slots] - now)
        if own.present.sum(axis=1).max(initial=0) < 2:  # a lone source gets all bands anyway
            return parts_of(own, None)
        times = np.union1d(window.times[slots], window.times[window.with_sources(window.slots())])
        judged = times % len(window.times)
        log_odds = band_log_odds(window.frames.spectra, judged, self._whitener, activity.at(times - now))
        return parts_of(own, log_odds[np.searchsorted(times, window.times[slots])])

    def _seed(self, frame_set: FrameSet, rows: Integers, parts: Floats, noise: Floats, part: slice) -> None:
        """Initialise the SCMs in the tiles ``part``. ``rows`` finds the set's slots in ``parts`` and ``noise``."""
        frames, slots = frame_set.frames, frame_set.slots
        sources = np.flatnonzero(frames.present[slots, 1:].any(axis=0))
        own, frame_weights = parts[part, rows[:, None], sources], frames.frame_weights[slots[:, None], sources + 1]
        seeds = seeds_of(frames.spectra[part], slots, own, frame_weights, noise[part, rows], self._noise.inverse[part])
        self._classes.restart(part, sources + 1, seeds)

    def _cross_covariances(self, scms: Floats, rows: Sequence[int]) -> Floats:
        """Each source's cross-covariance with the microphone that ``rows`` gives for it."""
        return cross_covariances_from(scms, self._whitener.inverse, np.array(rows, int))

    def _noise_variances(self, levels: Floats) -> Floats:
        """Convert the noise's power at the microphones to the variance that scales its whitened SCM."""
        gains = hermitian.mean_diagonal_of(self._diffuse, self._noise.scm)
        return np.asarray(levels / gains + SILENCE)
