"""A shoebox room for sources that move and face somewhere: the image method (Allen and Berkley), redone every hop.

Below about 1.2 kHz a mouth radiates almost evenly; above, it is nearly a cardioid and its echoes die sooner.
Late images are thinned at random, which keeps their energy and diffuseness and makes a response cost milliseconds.
"""

from functools import cache

import numba
import numpy as np
from scipy import fft, signal

from bench.simulation.scenes import RATE

SOUND_M_S = 343.0
OVERSAMPLING = 4  # an echo is shared between two taps, which dulls the treble unless they are this close
MOST_ECHOES_PER_S = 30_000  # about two a sample: a denser tail is no more diffuse
LEAD_S = 0.002  # room for the first arrival's ringing
TAIL_T60S = 0.8  # a response ends 48 dB down, below the sensors' noise
ROUGHNESS_M = 0.08  # later images are moved by up to this, since a perfect lattice of them rings
CROSSOVER_HZ = 1200  # where a head starts to shade its own voice
AIMS = (0.15, 0.42)  # of the low and the high band: 0 radiates evenly, and 0.5 is a cardioid
RUMBLE_HZ = 60  # the image method's echoes pile up at 0 Hz
ROLL_OFF_HZ = 400  # below half the rate, so that cutting the oversampled spectrum does not ring


class Room:
    """One corner is at the origin, and the opposite one at ``size_m`` (3,)."""

    def __init__(self, size_m: np.ndarray, t60_s: float, rng: np.random.Generator) -> None:
        self.size_m = size_m
        self._n_taps = int(TAIL_T60S * t60_s * RATE) + 400  # with the lead, and the bands' ringing
        reach_m = SOUND_M_S * TAIL_T60S * t60_s
        axes = [np.arange(-int(reach_m / side) - 1, int(reach_m / side) + 2) for side in size_m]
        cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        distances_m = np.linalg.norm(cells * size_m, axis=1)
        echoes_per_s = 4 * np.pi * np.maximum(distances_m, 1) ** 2 * SOUND_M_S / size_m.prod()
        chances = np.minimum(1, MOST_ECHOES_PER_S / echoes_per_s)
        kept = (distances_m < reach_m) & (rng.random(len(cells)) < chances)
        cells, distances_m, chances = cells[kept], distances_m[kept], chances[kept]

        orders = np.abs(cells).sum(axis=1)
        roughness_m = rng.uniform(-ROUGHNESS_M, ROUGHNESS_M, cells.shape) * (orders > 1)[:, None]
        self._signs = 1.0 - 2 * (cells % 2)
        self._offsets_m = (cells + cells % 2) * size_m + roughness_m
        # Decay by distance, not by wall, so that the T60 is the one asked for.
        scatter = np.where(orders > 2, rng.choice([-1, 1], len(orders)), 1) / np.sqrt(chances)
        low = scatter * 10 ** (-3 * distances_m / SOUND_M_S / t60_s)
        self._gains = np.stack([low, low * 10 ** (-1.0 * distances_m / SOUND_M_S / t60_s)], axis=1)

    def spectrum(self, place_m: np.ndarray, facing: np.ndarray, mics_m: np.ndarray, n_fft: int) -> np.ndarray:
        """(n_mics, n_fft // 2 + 1). ``facing`` is a unit vector, or zeros for a source that radiates evenly."""
        echoes = np.zeros((len(AIMS), len(mics_m), OVERSAMPLING * n_fft), np.float32)
        _add_echoes(self._offsets_m, self._signs, self._gains, place_m, facing, mics_m, echoes)
        return np.sum(fft.rfft(echoes)[..., : n_fft // 2 + 1] * _bands(n_fft), axis=0)

    def render(
        self, dry: np.ndarray, places_m: np.ndarray, facings: np.ndarray, mics_m: np.ndarray, hop: int
    ) -> np.ndarray:
        """What the microphones hear of ``dry`` (n_samples,), as (n_samples, n_mics).

        Args:
            places_m, facings: (n_times, 3), at ``hop_times``.
            mics_m: (n_times, n_mics, 3), in the room.
        """
        n_fft = fft.next_fast_len(self._n_taps + 2 * hop, real=True)
        window = signal.get_window("hann", 2 * hop).astype(np.float32)
        padded = np.pad(dry.astype(np.float32), (hop, 2 * hop))
        heard = np.zeros((mics_m.shape[1], len(padded) + n_fft), np.float32)
        last_pose = response = None
        for i in range(len(dry) // hop + 1):
            piece = padded[i * hop : (i + 2) * hop] * window
            if not piece.any():
                continue
            pose = np.concatenate([places_m[i], facings[i], mics_m[i].ravel()])
            if last_pose is None or (pose != last_pose).any():
                last_pose, response = pose, self.spectrum(places_m[i], facings[i], mics_m[i], n_fft)
            heard[:, i * hop : i * hop + n_fft] += fft.irfft(response * fft.rfft(piece, n_fft), n_fft)
        return heard[:, hop : hop + len(dry)].T


def hop_times(n_samples: int, hop: int) -> np.ndarray:
    """The times, in seconds, for which ``Room.render`` needs to know where everything is."""
    return np.arange(n_samples // hop + 1) * hop / RATE


@cache
def _bands(n_fft: int) -> np.ndarray:
    """The low and the high band's responses, (2, 1, n_bins)."""
    hertz = fft.rfftfreq(n_fft, 1 / RATE)
    low = 1 / (1 + 1j * hertz / CROSSOVER_HZ)
    _, no_rumble = signal.freqz(*signal.butter(2, RUMBLE_HZ, "highpass", fs=RATE), hertz, fs=RATE)
    no_alias = np.clip((RATE / 2 - hertz) / ROLL_OFF_HZ, 0, 1)
    return (np.stack([low, 1 - low]) * no_rumble * no_alias)[:, None].astype(np.complex64)


@numba.njit(fastmath=True, cache=True)
def _add_echoes(
    offsets_m: np.ndarray,
    signs: np.ndarray,
    gains: np.ndarray,
    place_m: np.ndarray,
    facing: np.ndarray,
    mics_m: np.ndarray,
    echoes: np.ndarray,
) -> None:
    """Add each image, which is at ``offsets_m + signs * place_m``, to ``echoes`` (n_bands, n_mics, n_taps)."""
    is_aimed = np.abs(facing).sum() > 0
    for image in range(len(gains)):
        for mic in range(len(mics_m)):
            squared = ahead = 0.0
            for axis in range(3):
                step = mics_m[mic, axis] - offsets_m[image, axis] - signs[image, axis] * place_m[axis]
                squared += step * step
                ahead += step * signs[image, axis] * facing[axis]
            distance = np.sqrt(squared)
            at = (distance / SOUND_M_S + LEAD_S) * RATE * OVERSAMPLING
            tap = int(at)
            if tap + 1 < echoes.shape[2]:
                for band, aim in enumerate(AIMS):
                    gain = gains[image, band] / distance * (1 - aim + aim * ahead / distance if is_aimed else 1.0)
                    echoes[band, mic, tap] += gain * (tap + 1 - at)
                    echoes[band, mic, tap + 1] += gain * (at - tap)
