"""From frames to bins: how each source reaches the microphones, learned by EM from where the simplex starts it.

Frames stay open for a while, and are judged again as the sources become better known. Then they are settled into
sums, which outlive the window. Class 0 is the steady noise, and the sources follow in the order of ``ids``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamsep._acoustics import alignment
from streamsep._acoustics.frames import N_PASSES, N_TILES, Shapes, empty_frames, guess_variances, heard_in, images
from streamsep._acoustics.leanings import log_odds
from streamsep._acoustics.noise import NoiseLevel, NoiseShape, seen_through
from streamsep._acoustics.presence import Presence
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.gaussian import Frames, Sums, em_pass, posterior_means, refine_variances
from streamsep._kernels.lanes import WIDTH
from streamsep._signal import stft
from streamsep._signal.whitening import Change, Whitener
from streamsep._types import Complexes, Floats, Integers

WHITENER_LOADING = 1e-5  # as little as float32 allows: small arrays tell places apart by their weakest dimensions
SHAPE_LOADING = 1e-3  # a tenth of this lets float32 rounding blow EM up
ELSEWHERE = 1.5  # times its power: a bin that looks no louder through the noise's shape comes from the noise's place
SEED_POWER = 3  # on the shares: only frames that a speaker dominates start their shape
ALIGN_FRAMES = 64  # with fewer, envelopes match by chance
TYPICAL_SHARE = 0.5  # of a bin, for a class that is present
MEMORY_FRAMES = 640.0  # 40 s of a class's own sound


def _smoother(reach: int) -> Floats:
    near = np.abs(np.subtract.outer(np.arange(WIDTH), np.arange(WIDTH))) <= reach
    return np.asarray(near / near.sum(axis=0), np.float32)


# A window holds few independent frames for so many unknowns, and bins 4 Hz apart differ little.
_SHAPE_SMOOTHER, _SEED_SMOOTHER = (_smoother(0) + _smoother(1)) / 2, _smoother(1)


@dataclass
class _Settled:
    """Sums over the frames that are closed."""

    shapes: Floats  # of E[c c^H] / v, weighted by the class's share
    weights: Floats  # of those shares, (n_tiles, n_classes, WIDTH)
    powers: Floats  # of E[c c^H]
    n_frames: Floats  # (n_classes,), in which the class was present


class Acoustics:
    """The model of the room, and a ring of the 256 ms frames that are still open. All is kept whitened.

    Args:
        n_dense: Tiles from this one up learn from every other frame only. ``images`` needs them all.

    Attributes:
        n_frames: (n_classes,), how many frames each covariance stands on.
    """

    def __init__(self, n_mics: int, n_slots: int, n_dense: int = N_TILES) -> None:
        self._n_dense = n_dense
        self._frames: Frames
        self._kept: Floats
        self._n_pushed = 0
        self.ids: list[int] = []
        self.n_frames: Floats = np.zeros(1, np.float32)
        self._whitener = Whitener(N_TILES, n_mics, WHITENER_LOADING)
        self._noise = NoiseShape(N_TILES, n_mics, SHAPE_LOADING)
        matrices = [tiles.zeros(N_TILES, 1, n_mics**2) for _ in range(4)]
        self._shapes, self._powers = matrices[:2]
        self._settled = _Settled(matrices[2], tiles.zeros(N_TILES, 1), matrices[3], np.zeros(1, np.float32))
        self._clear_frames(n_mics, n_slots)

    def preview(self, frames: Complexes) -> None:
        """Learn the noise's level from frames that are yet to be pushed, so that it is known from the first."""
        self._noise_level.follow(hermitian.power(tiles.tile_spectra(frames)))

    def push(self, first_time: int, frames: Complexes) -> None:
        """Take consecutive frames (n_frames, n_mics, n_bins) in place of the oldest."""
        times = first_time + np.arange(len(frames))
        slots = times % len(self._times)
        spectra = tiles.tile_spectra(frames)
        power = hermitian.power(spectra)
        levels = self._noise_level.follow(power)
        some = np.s_[:, -first_time % stft.OVERLAP :: stft.OVERLAP]  # frames that do not overlap are enough
        is_speech = np.maximum(1 - 2 * levels[some] / power[some], 0)
        self._whitener.observe(np.ascontiguousarray(spectra[some]), power[some], is_speech)
        self._times[slots], self._frames.present[slots], self._kept[slots] = times, False, 1
        self._frames.spectra[:, slots] = whitened = hermitian.transform(self._whitener.matrix, spectra)
        self._levels[:, slots], self._n_pushed = levels, first_time + len(frames)
        self._noise.learn(whitened, self._noise_variances(levels))

    def set_sources(self, ids: list[int]) -> None:
        """Keep what is known of the sources that stay, and start the new ones from nothing."""
        rows = tiles.rows_of([0, *ids], [0, *self.ids])  # no id is 0, so 0 can stand for the noise
        self.ids = list(ids)
        old = self._settled
        shapes, weights, powers = (tiles.take(each, rows, 1) for each in (old.shapes, old.weights, old.powers))
        self._settled = _Settled(shapes, weights, powers, tiles.take(old.n_frames, rows, 0))
        self._shapes, self._powers = tiles.take(self._shapes, rows, 1), tiles.take(self._powers, rows, 1)
        self.n_frames = tiles.take(self.n_frames, rows, 0)
        variances, present = tiles.take(self._frames.variances, rows, 2), tiles.take(self._frames.present, rows, 1)
        says, self._kept = tiles.take(self._frames.says, rows, 1), tiles.take(self._kept, rows, 1) + (rows < 0)
        self._frames = self._frames._replace(variances=variances, present=present, says=says)

    def set_mics(self, mics: Integers) -> None:
        """Go on with other microphones, given as for ``tiles.select_mics``. The open frames are lost."""
        self._keep_open_knowledge()
        self._rewhiten(self._whitener.renew(mics))
        self._clear_frames(len(mics), len(self._times))
        for source in self.ids if (mics < 0).any() else ():
            self.doubt(source, kept=0.05)

    def doubt(self, source: int, kept: float, before: float = math.inf) -> None:
        """Let new frames soon outweigh what was learned of a source before some time."""
        row = self.ids.index(source) + 1
        for sums in (self._settled.shapes, self._settled.weights, self._settled.powers):
            sums[:, row] *= kept
        self._settled.n_frames[row] *= kept
        self._kept[self._times < before, row] *= kept

    def start(self, presence: Presence, leanings: Floats, now: int, *, afresh: bool) -> None:
        """Prepare for ``improve``, given who is heard in the frames just before ``now``.

        Args:
            leanings: (n_frames, n_sources, N_TILES), as ``Leanings.towards`` gives them for the sources' bearings.
            afresh: Forget how the open frames were judged, and start from ``presence`` alone.
        """
        self._times[self._times < now - len(presence.present)] = -1
        slots = self._open_slots()
        if len(slots) and self._whitener.is_stale():
            change = self._whitener.renew()
            self._rewhiten(change)
            change.apply_to(self._frames.spectra)
            self._frames.present[:] = False
        shares, present, says = (np.insert(each[self._times[slots] - now], 0, 1, axis=1) for each in presence)
        self._frames.says[slots] = says * self._kept[slots]
        is_new = afresh | (present != self._frames.present[slots]).any(axis=1)
        self._frames.present[slots] = present
        slots, shares, present = slots[is_new], shares[is_new], present[is_new]
        odds = (
            np.exp(log_odds(leanings, presence)[self._times[slots] - now].transpose(2, 0, 1))
            * ((shares + 0.05) * present)[:, 1:]
        )
        parts = odds / (odds.sum(axis=2, keepdims=True) + 1e-20)
        noise, self._shapes[:, :1] = self._noise_variances(self._levels[:, slots]), self._noise.shape
        guess_variances(self._frames, slots, parts, noise)
        if afresh:
            self._seed(slots, parts, noise)

    def improve(self, n_tiles: int, *, smooth: bool = True) -> None:
        """One EM step over the open frames, in the lowest ``n_tiles``. ``smooth`` ties neighbouring bins' shapes."""
        sums = em_pass(self._frames, self._open_slots(), self._shapes[:n_tiles], self._n_dense, by_power=False)
        self._update_shapes(sums, smooth)

    def realign(self) -> None:
        """Give back the low bins that speakers took from each other in the open frames. See ``alignment``."""
        slots = self._open_slots()
        classes = 1 + np.flatnonzero(self._frames.present[slots, 1:].sum(axis=0) >= ALIGN_FRAMES)
        if len(classes) < 2:
            return
        n_tiles = alignment.N_BINS // WIDTH
        pickups = self._pickups(n_tiles, [0] * len(self.ids))
        means = posterior_means(self._frames, slots, self._shapes[:n_tiles], pickups)[:, :, classes]
        order = tiles.tile(alignment.align(tiles.untile(np.square(means).sum(axis=3))).astype(np.float32)).astype(int)
        variances, shapes = self._frames.variances[:n_tiles], self._shapes[:n_tiles]
        variances[:, :, classes] = np.take_along_axis(variances[:, :, classes], order[:, None], axis=2)
        shapes[:, classes] = np.take_along_axis(shapes[:, classes], order[:, :, None], axis=1)

    def conclude(self, settle_before: int) -> None:
        """One last EM step, which gives new covariances, and closes the frames before ``settle_before``."""
        self.settle(settle_before)
        slots = self._open_slots()
        sums = em_pass(self._frames, slots, self._shapes, self._n_dense, by_power=True)
        self._powers = self._settled.powers + self._expectation(sums, 1)
        self.n_frames = self._settled.n_frames + self._count(slots)
        self._update_shapes(sums)

    def settle(self, before: int) -> None:
        """Close the frames before a time."""
        slots = self._open_slots()
        slots = slots[self._times[slots] < before]
        if not len(slots):
            return
        sums = em_pass(self._frames, slots, self._shapes, self._n_dense, by_power=True)
        n_frames = self._count(slots)
        kept, old = np.exp(-n_frames / MEMORY_FRAMES), self._settled
        self._settled = _Settled(
            old.shapes * tiles.per_class(kept) + self._expectation(sums, 0),
            old.weights * kept[:, None] + sums.weights[0],
            old.powers * tiles.per_class(kept) + self._expectation(sums, 1),
            old.n_frames * kept + n_frames,
        )
        self._times[slots] = -1

    def covariances(self) -> Floats:
        """Each class's covariance at the microphones, for a frame in which it is present."""
        covariances = hermitian.sandwich(self._whitener.inverse, self._powers)
        covariances *= 1 / tiles.per_class(np.maximum(self.n_frames, 1e-3))
        # A whitener from the very first frames is beyond float32, and one negative power ruins every filter.
        covariances *= tiles.diagonal(covariances).min(axis=2, keepdims=True) >= 0
        return covariances

    def open_covariances(self) -> tuple[Floats, Floats]:
        """As ``covariances`` and ``n_frames``, from the open frames alone, and with no need to ``conclude``."""
        slots = self._open_slots()
        shapes = self._shapes * tiles.per_matrix(self._mean_variances(slots))
        return hermitian.sandwich(self._whitener.inverse, shapes), self._count(slots)

    def diffuse(self) -> Floats:
        """A covariance of one class, with a mean diagonal of 1, for sound from nowhere in particular."""
        identity = hermitian.normalised(tiles.zeros(*self._whitener.inverse.shape[:-1]), 0)
        return hermitian.sandwich(self._whitener.inverse, identity)

    @property
    def is_noisy(self) -> bool:
        return self._noise_level.is_loud

    def admit_unnoticed(self, n_sources: int) -> None:
        """Look for the first sources in the open frames that have nobody: a machine can hide someone's onsets."""
        frames, slots = self._frames, self._open_slots()
        slots = slots[~frames.present[slots, 1:].any(axis=1)]
        if not (self.is_noisy and n_sources and len(slots)):
            return
        frames.present[slots, 1 : n_sources + 1], frames.says[slots, 1:] = True, 0
        parts = np.zeros((N_TILES, len(slots), len(self.ids)), np.float32)
        latest = self._levels[:, self._open_slots()[-1:]]  # a level is known only seconds after a machine starts
        guess_variances(frames, slots, parts, self._noise_variances(np.maximum(self._levels[:, slots], latest)))
        for _ in range(N_PASSES):
            refine_variances(frames, slots, self._shapes)
        frames.present[slots, 1:] = [heard_in(frames, slot) for slot in slots]

    def shapes(self, homes: Sequence[int] = ()) -> Shapes:
        """A copy of what the estimator needs. ``homes`` are the rows of the sources' own microphones, if any."""
        latest = self._levels[:, [self._n_pushed % len(self._times) - 1]]
        powers = tiles.diagonal(self._powers).mean(axis=2) / np.maximum(self.n_frames, 1e-3)[:, None]
        pickups = (self._pickups(N_TILES, [0] * len(self.ids)), *([self._pickups(N_TILES, homes)] if homes else []))
        return Shapes(self._whitener.matrix, self._shapes.copy(), pickups, self._noise_variances(latest), powers)

    def images(self, times: Integers, homes: Sequence[int] = (), *, masking: bool) -> Complexes:
        """As ``frames.images``, for some open frames."""
        slots = times % len(self._times)
        shapes = self.shapes(homes)._replace(powers=self._mean_variances(slots))
        return images(self._frames, slots, shapes, masking=masking)

    def forget_window(self) -> None:
        """Drop the open frames, and whatever is not finite."""
        self._clear_frames(self._frames.spectra.shape[2], len(self._times))
        for sums in (self._shapes, self._powers, self._settled.shapes, self._settled.weights, self._settled.powers):
            np.nan_to_num(sums, copy=False, posinf=0, neginf=0)
        self._shapes = hermitian.positive(self._shapes, SHAPE_LOADING)
        self._keep_open_knowledge()

    def _pickups(self, n_tiles: int, rows: Sequence[int]) -> Floats:
        """For the noise at the first microphone, and each source at that of its row."""
        mics = {row: tiles.tile_spectra(tiles.column(self._whitener.inverse, row)) for row in {0, *rows}}
        by_class = [
            hermitian.transform(np.ascontiguousarray(self._shapes[:n_tiles, k : k + 1]), mics[row])
            for k, row in enumerate([0, *rows])
        ]
        return np.concatenate(by_class, axis=1)

    def _mean_variances(self, slots: Integers) -> Floats:
        present = self._frames.present[slots, :, None]
        means = np.sum(self._frames.variances[:, slots] * present, axis=1) / np.maximum(present.sum(axis=0), 1)
        return np.asarray(means, np.float32)

    def _noise_variances(self, levels: Floats) -> Floats:
        """From the noise's power at the microphones to the variances of its whitened shape."""
        gains = tiles.diagonal(hermitian.sandwich(self._whitener.inverse, self._noise.shape)).mean(axis=2)
        return np.asarray(levels / gains + hermitian.SILENCE)

    def _keep_open_knowledge(self) -> None:
        """Before the open frames are lost, settle what they gave as it stands."""
        weights = tiles.zeros(N_TILES, len(self.n_frames)) + self.n_frames[:, None] * TYPICAL_SHARE
        self._settled = _Settled(
            self._shapes * tiles.per_matrix(weights), weights, self._powers.copy(), self.n_frames.copy()
        )

    def _count(self, slots: Integers) -> Floats:
        return np.asarray(np.sum(self._frames.present[slots] * self._frames.says[slots], axis=0))

    def _open_slots(self) -> Integers:
        """Oldest first."""
        return np.argsort(self._times)[np.count_nonzero(self._times < 0) :]

    def _clear_frames(self, n_mics: int, n_slots: int) -> None:
        n_classes = len(self.ids) + 1
        self._times = np.full(n_slots, -1)
        self._kept = np.ones((n_slots, n_classes), np.float32)  # what ``doubt`` has left of each frame
        self._noise_level, self._levels = NoiseLevel(), tiles.zeros(N_TILES, n_slots)
        self._frames = empty_frames(n_mics, n_slots, n_classes)

    def _rewhiten(self, change: Change) -> None:
        settled = self._settled
        self._noise.rewhiten(change)
        self._shapes = hermitian.positive(change.of_matrices(self._shapes), SHAPE_LOADING)
        settled.shapes = hermitian.positive(change.of_matrices(settled.shapes), SHAPE_LOADING)
        settled.shapes *= tiles.per_matrix(settled.weights)
        self._powers, settled.powers = change.of_matrices(self._powers), change.of_matrices(settled.powers)

    def _seed(self, slots: Integers, parts: Floats, noise: Floats) -> None:
        """Frames count by their direction alone, as seen from the bin's usual sound, so no voice drowns another."""
        spectra = self._frames.spectra
        power, seen = hermitian.power(spectra, slots), seen_through(self._noise.inverse, spectra, slots)
        usual = hermitian.normalised(hermitian.scatter(spectra, 1 / power[:, :, None], slots), SHAPE_LOADING)
        is_speech = seen / (seen + 2 * noise) / (1 + np.square(ELSEWHERE * power / seen))
        weights = (parts**SEED_POWER * self._frames.says[slots, 1:])[..., None] * is_speech[:, :, None]
        amount = weights.sum(axis=1)
        weights /= hermitian.quadratic(hermitian.invert(usual)[0], spectra, slots)[:, :, None]
        seeds = hermitian.normalised(hermitian.scatter(spectra, weights, slots), 0) @ _SEED_SMOOTHER
        sums = seeds * tiles.per_matrix(amount) + self._settled.shapes[:, 1:]
        self._shapes[:, 1:] = hermitian.positive(sums, SHAPE_LOADING)

    def _expectation(self, sums: Sums, kind: int, inertia: float = 0.0) -> Floats:
        shapes = self._shapes[: sums.weights.shape[1]]
        expectation = hermitian.sandwich(shapes, sums.brackets[kind])
        expectation += shapes * (tiles.per_matrix(sums.weights[kind]) + inertia)
        return expectation

    def _update_shapes(self, sums: Sums, smooth: bool = True) -> None:
        n_tiles = sums.weights.shape[1]
        # The old shape has a small say, so that a class with no frames keeps it.
        shapes = self._expectation(sums, 0, inertia=1e-2)
        shapes += self._settled.shapes[:n_tiles]
        self._shapes[:n_tiles, 1:] = hermitian.positive(shapes @ _SHAPE_SMOOTHER if smooth else shapes, SHAPE_LOADING)[
            :, 1:
        ]
