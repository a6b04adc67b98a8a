"""The steady noise: its level in each bin, and its spatial covariance matrix (SCM)."""

import numpy as np

from streamsep._kernels import hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Change
from streamsep._types import Flags, Floats, Integers

SMOOTHING = 0.25  # the weight of each new frame in the smoothed power
WARM_UP_FRAMES = 5  # the first frames are partly padding
YOUNG_FRAMES = 10  # steadiness is not judged before this, since even a word is then near its own minimum
SPAN_FRAMES, N_SPANS = 32, 4  # the minimum is over 6 to 8 s: speech pauses within that, and a new fan does not
NEAR_FLOOR = 2.0  # a band of steady noise stays below this multiple of its floor, which is its least smoothed power
MEAN_OVER_FLOOR = 2.0
STEADINESS_FRAMES = 100
# While people talk without pause, the minimum is only their reverberation, and the power is seldom that low. So the
# floor is scaled by a factor in BELIEF, interpolated from the share of the time that its band spends near it.
TIME_NEAR_FLOOR, BELIEF = (0.15, 0.4), (0.02, 1.0)
# As the steady floor's share of all power rises over this range, the noise is taken for a machine, and the floor is
# trusted in every band: so loud a noise is also in the bands that speech seldom leaves.
MACHINE_SHARES = (0.02, 0.06)

VOICED = slice(5, 40)  # the tiles from 300 to 2500 Hz. A frame in which they are near their floor is a pause
PAUSE_FRAMES = 100
OVER_PAUSES = 1.25  # overestimates the pauses' mean power: thumps taken for a voice cost more than the reverse
MOST_OVER_LEVEL = 12.0  # caps that estimate, relative to the usual one, since a pause may hold the start of a word

ONLY_NOISE = 1.5  # a time-frequency patch this many times louder than the noise has half weight in the noise's SCM
MEMORY_FRAMES = 200.0  # the SCM's memory: 13 s in which a bin holds only noise
FEW_FRAMES = 3.0  # sets the diagonal loading: an SCM from this few frames is taken to be half diffuse
_PATCH_BINS = tiles.smoother(3)


class Minimum:
    """The least smoothed value of the last few seconds (minimum statistics)."""

    def __init__(self) -> None:
        self._smoothed: Floats = np.zeros(1, np.float32)
        self._minima: list[Floats] = []  # the minimum of each span; the first also covers all later spans

    def follow(self, values: Floats, n_before: int) -> tuple[Floats, Floats]:
        """The smoothed values (n_frames, ...), and the least of them up to each frame."""
        smoothed, least = np.empty_like(values), np.empty_like(values)
        for frame, own in enumerate(values):
            time = n_before + frame
            now = self._smoothed + SMOOTHING * (own - self._smoothed)
            if time < WARM_UP_FRAMES or not self._minima:
                now, self._minima = np.maximum(now, own), []
            if not self._minima or time % SPAN_FRAMES == 0:
                self._minima = [*self._minima[1 - N_SPANS :], now.copy()]
                self._minima[0] = np.min(self._minima, axis=0)
            for minimum in (self._minima[0], self._minima[-1]):
                np.minimum(minimum, now, out=minimum)
            self._smoothed = smoothed[frame] = now
            least[frame] = self._minima[0]
        return smoothed, least


class _Pauses:
    """The mean power while no voice is heard. Where a machine thumps, that is many times its least power."""

    def __init__(self) -> None:
        self._mean: Floats = np.zeros((1, WIDTH), np.float32)
        self._n_frames = 0

    def follow(self, power: Floats, over_floor: Floats) -> Floats:
        """Update and return the mean, (n_tiles, WIDTH). ``over_floor`` is power over floor, (n_frames, n_tiles)."""
        pauses = power[:, over_floor[:, VOICED].mean(axis=1) < NEAR_FLOOR]
        self._n_frames = min(self._n_frames + pauses.shape[1], PAUSE_FRAMES)
        self._mean = self._mean + (pauses - self._mean[:, None]).sum(axis=1) / max(self._n_frames, 1)
        return np.asarray(self._mean)


class NoiseLevel:
    """Follows the noise by minimum statistics."""

    def __init__(self) -> None:
        self._minimum, self._pauses = Minimum(), _Pauses()
        self._time_near: Floats = np.zeros(1, np.float32)  # the share of the time that each tile is near its floor
        self._n_frames, self._usual_power = 0, 0.0

    def follow(self, power: Floats) -> Floats:
        """The noise's mean power in each bin of ``power``: consecutive frames, (n_tiles, n_frames, WIDTH)."""
        bands = np.einsum("tfl->ft", power) / WIDTH
        smoothed, floors = self._minimum.follow(np.dstack([power.transpose(1, 0, 2), bands]), self._n_frames)
        band_floors = floors[..., -1]
        time_near, usual_power = self._steadiness(smoothed[..., -1] < NEAR_FLOOR * band_floors, bands.sum(axis=1))
        belief = np.interp(time_near, TIME_NEAR_FLOOR, (0, 1))
        machine = np.interp(np.vecdot(belief, band_floors) / usual_power, MACHINE_SHARES, (0, 1))
        belief = np.interp(np.maximum(belief, machine[:, None]), (0, 1), BELIEF).astype(np.float32)
        levels = tiles.copy((floors * (MEAN_OVER_FLOOR * belief[..., None]))[..., :-1].transpose(1, 0, 2))
        if machine.all() and self._n_frames > STEADINESS_FRAMES:  # earlier, unbroken talk looks like a machine
            mean = self._pauses.follow(power, bands / band_floors)
            thumping = np.minimum(OVER_PAUSES * mean[:, None], MOST_OVER_LEVEL * levels)
            np.maximum(levels, thumping * machine[:, None].astype(np.float32), out=levels)
        return levels

    def _steadiness(self, is_near: Flags, powers: Floats) -> tuple[Floats, Floats]:
        """Running means, after each of some frames: of whether each band is near its floor, and of the power."""
        time_near, usual_power = np.empty(is_near.shape), np.empty(len(powers))
        for frame, power in enumerate(powers.tolist()):
            self._n_frames += 1
            n_remembered = min(self._n_frames, STEADINESS_FRAMES)
            self._usual_power += (power - self._usual_power) / n_remembered
            if self._n_frames > YOUNG_FRAMES:
                self._time_near = self._time_near + (is_near[frame] - self._time_near) / n_remembered
            time_near[frame], usual_power[frame] = self._time_near, self._usual_power
        return time_near, usual_power


class NoiseCovariance:
    """The noise's covariance, from the bins that hold nothing else.

    EM would learn it badly, since any talker's class can explain what a rough SCM leaves over. Here a bin counts if it
    is no louder than the noise after whitening by the current SCM, which reveals speech far below a machine.

    Attributes:
        scm, inverse: The SCM, with a mean diagonal of 1, and its inverse, as tiled matrices of one class.
    """

    def __init__(self, n_tiles: int, n_mics: int, loading: float) -> None:
        self._loading = loading
        self._sums, self._weights = tiles.zeros(n_tiles, 1, n_mics**2), tiles.zeros(n_tiles)
        self._renew()

    def learn(self, spectra: Floats, frames: Integers, variances: Floats) -> None:
        """Take some consecutive frames, and the noise's variance in each, (n_tiles, len(frames), WIDTH)."""
        excess = whitened_power(self.inverse, spectra, frames) / variances
        excess = np.minimum(excess, 1e3) @ _PATCH_BINS
        padded = np.concatenate([excess[:, :1], excess, excess[:, -1:]], axis=1)
        excess = (padded[:, :-2] + excess + padded[:, 2:]) / 3
        weights = 1 / (1 + np.square(np.square(excess / ONLY_NOISE)))
        kept = np.minimum(MEMORY_FRAMES / (self._weights + 1), 1)
        self._sums *= tiles.per_bin(kept)
        self._sums += hermitian.scatter(spectra, weights[:, :, None], frames)
        self._weights = self._weights * kept + weights.sum(axis=1)
        self._renew()

    def rewhiten(self, change: Change) -> None:
        self._sums = change.of_matrices(self._sums)
        self._renew()

    def _renew(self) -> None:
        scm = hermitian.normalised(self._sums, 0)
        tiles.diagonal(scm)[:] += tiles.per_bin((FEW_FRAMES / (self._weights + 1)) ** 2)
        self.scm = hermitian.positive(scm, self._loading)
        self.inverse = hermitian.invert(self.scm)[0]


def whitened_power(inverse: Floats, spectra: Floats, frames: Integers) -> Floats:
    """The variance that a class would need to explain each bin alone, from its SCM's inverse."""
    return np.asarray(hermitian.quadratic(inverse, spectra, frames) / spectra.shape[2])
