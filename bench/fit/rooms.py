"""Rooms from three sources, so that a score cannot learn one simulator: ours, pyroomacoustics, and measurements.

Ours is the image method, with uneven walls, a table and furniture. Only the first 96 ms of a response follow a source
that moves, which makes it quick. Later sound falls outside the frames that the analysis compares.
"""

from dataclasses import dataclass

import numba
import numpy as np
import pyroomacoustics as pra
import scipy.fft
import soundfile as sf
from scipy import signal

from bench.fit.arrays import Array, log_uniform
from bench.simulation import scenes
from bench.simulation.moving_room import SOUND_M_S
from bench.simulation.scenes import RATE

EARLY_TAPS = 1536
MOST_ECHOES_PER_S = 16_000
HALL_T60_S = 0.8
LEAN_M = 0.07
LINE_APART_M = 10.0  # channels that share no room get the noise of microphones so far apart
SINC_TAPS, SINC_PHASES = 16, 64
_LAGS = np.arange(SINC_TAPS) - SINC_TAPS // 2 + 1 - np.arange(SINC_PHASES)[:, None] / SINC_PHASES
_SINC = (np.sinc(_LAGS) * np.cos(np.pi * _LAGS / SINC_TAPS) ** 2).astype(np.float32)


@dataclass(frozen=True)
class Path:
    """Where a source and the array are at every ``hop`` samples from time 0."""

    hop: int
    places_m: np.ndarray  # (n_times, 3)
    facings: np.ndarray  # (n_times, 3): unit vectors, or zeros for a source that radiates evenly
    centres_m: np.ndarray  # (n_times, 3), of the array
    turned: np.ndarray  # (n_times,), the array's angle


class FurnishedRoom:
    """With a ``variety`` of 0 it is an even, bare shoebox, and at 1 as uneven as real rooms are."""

    def __init__(
        self, size_m: np.ndarray, t60_s: float, variety: float, array: Array, rng: np.random.Generator
    ) -> None:
        self._array, self._n_taps = array, max(int(0.8 * t60_s * RATE), 2 * EARLY_TAPS)
        cells, chances = _cells(size_m, SOUND_M_S * 0.8 * t60_s, rng)
        distances_m, orders = np.linalg.norm(cells * size_m, axis=1), np.abs(cells).sum(axis=1)
        roughness_m = (
            rng.uniform(-1, 1, cells.shape) * (orders > 1)[:, None] * (0.08 + variety * rng.uniform(-0.08, 0.2))
        )
        signs, offsets_m = 1.0 - 2 * (cells % 2), (cells + cells % 2) * size_m + roughness_m
        low = np.where(orders > 2, rng.choice([-1, 1], len(cells)), 1) / np.sqrt(chances)
        low *= 10 ** (-3 * distances_m / SOUND_M_S / t60_s)
        if t60_s > HALL_T60_S:  # people are further off there than their seats say, or face away
            low[orders > 0] *= 10 ** (rng.uniform(0, 10) / 20)
        high = low * 10 ** (-(1 + variety * rng.uniform(-1, 2)) * distances_m / SOUND_M_S / t60_s)
        unevenness = np.exp(variety * (rng.normal(0, 0.4, (len(cells), 2)) - rng.uniform(0, 0.7)))
        gains = np.stack([low, high], axis=1) * np.where(orders[:, None] > 0, unevenness, 1)
        if rng.random() < variety:  # the table, and things that stand about
            n_things = rng.integers(0, 12)
            around = np.flatnonzero(orders <= 1)[rng.integers(0, np.sum(orders <= 1), n_things)]
            signs = np.r_[signs, [[1, 1, -1]], signs[around]]
            offsets_m = np.r_[offsets_m, [[0, 0, 2 * rng.uniform(0.65, 0.78)]], offsets_m[around]]
            offsets_m[len(gains) + 1 :] += rng.normal(0, 1.5, (n_things, 3))
            gains = np.r_[gains, rng.uniform(0, 0.8, (1, 2)), rng.normal(0, 0.15, (n_things, 2))]
            distances_m = np.r_[distances_m, np.zeros(n_things + 1)]
        is_early = distances_m < SOUND_M_S * EARLY_TAPS / RATE - np.linalg.norm(size_m) / 2
        self._early, self._late = ((offsets_m[own], signs[own], gains[own]) for own in (is_early, ~is_early))
        self._mouth = np.array([0.15, 0.42]) * (1 + variety * rng.uniform(-0.6, 0.15))

    def hear(self, dry: np.ndarray, path: Path) -> np.ndarray:
        """(n_samples, n_mics)."""
        hop, n_mics = path.hop, len(self._array.mics_m)
        n_fft = scipy.fft.next_fast_len(EARLY_TAPS + 2 * hop + 64, real=True)
        window, padded = signal.get_window("hann", 2 * hop).astype(np.float32), np.pad(dry, (hop, 2 * hop))
        heard, bands = np.zeros((n_mics, len(padded) + n_fft), np.float32), _bands(n_fft)
        for i in range(len(dry) // hop + 1):
            if (piece := padded[i * hop : (i + 2) * hop] * window).any():
                response = (self._spectra(self._early, path, i, EARLY_TAPS, n_fft) * bands).sum(axis=0)
                heard[:, i * hop : i * hop + n_fft] += scipy.fft.irfft(response * scipy.fft.rfft(piece, n_fft), n_fft)
        n_fft = scipy.fft.next_fast_len(self._n_taps + 64, real=True)
        tail = scipy.fft.irfft((self._spectra(self._late, path, 0, self._n_taps, n_fft) * _bands(n_fft)).sum(axis=0))
        return heard[:, hop : hop + len(dry)].T + convolved(dry, tail.T)

    def _spectra(self, images: tuple, path: Path, i: int, n_taps: int, n_fft: int) -> np.ndarray:
        """(2, n_mics, n_bins), for the low and the high band."""
        cos, sin = np.cos(path.turned[i]), np.sin(path.turned[i])
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        mics_m, aims = path.centres_m[i] + self._array.mics_m @ turn, self._array.aims @ turn
        echoes = np.zeros((2, len(mics_m), n_fft), np.float32)
        mouth = self._mouth * path.facings[i].any()
        _add_echoes(*images, path.places_m[i], path.facings[i], mouth, mics_m, aims, n_taps, _SINC, echoes)
        return scipy.fft.rfft(echoes)


class LibraryRoom:
    """pyroomacoustics' shoebox, whose echoes are sharper and more regular than ours.

    Each source keeps still at ``n_places`` in turn, which are a lean apart.
    """

    def __init__(self, size_m: np.ndarray, array: Array, n_places: int, rng: np.random.Generator) -> None:
        self._size_m, self._array, self._absorption = size_m, array, rng.uniform(0.17, 0.6)
        self._n_places, self._rng = n_places, rng

    def hear(self, dry: np.ndarray, path: Path) -> np.ndarray:
        steps_m = self._rng.normal(0, LEAN_M, (self._n_places - 1, 3)) * [1, 1, 0.3]
        stays = np.searchsorted(np.sort(self._rng.random(self._n_places - 1)) * len(dry), np.arange(len(dry)))
        places_m = np.cumsum([path.places_m[0], *steps_m], axis=0)
        return sum(
            convolved(dry * (stays == n), self._response(place_m, path.centres_m[0]))
            for n, place_m in enumerate(places_m)
        )

    def _response(self, place_m: np.ndarray, centre_m: np.ndarray) -> np.ndarray:
        room = pra.ShoeBox(self._size_m, fs=RATE, materials=pra.Material(self._absorption), max_order=20)
        room.add_source(np.clip(place_m, 0.1, self._size_m - 0.1))
        room.add_microphone_array((centre_m + self._array.mics_m).T)
        room.compute_rir()
        n_taps = min(len(mic[0]) for mic in room.rir)
        return np.stack([mic[0][:n_taps] for mic in room.rir], axis=1)


class MeasuredRoom:
    """Some of the microphones of a measured room. Each source that is heard gets another of its positions."""

    def __init__(self, rng: np.random.Generator) -> None:
        if rng.random() < 0.5:
            files, n_mics = sorted((scenes.RIRS / "office").iterdir()), rng.choice([2, 3, 4, 6, 8])
            stride = rng.integers(1, 5)
            self._mics = rng.integers(32 - stride * (n_mics - 1)) + stride * np.arange(n_mics)
            mics_m = np.outer(self._mics - self._mics.mean(), [0.03, 0, 0])
        else:
            files = sorted((scenes.RIRS / "rooms").glob(f"*Room{rng.integers(1, 4)}*"))
            self._mics = np.sort(rng.choice(8, rng.choice([2, 3, 4, 6, 8]), replace=False))
            mics_m = scenes.circle(8, 0.1)[self._mics]
        self.array = Array(mics_m, np.zeros((len(mics_m), 2, 3)))
        self._files, self.n_positions = list(rng.permutation(files)), len(files)

    def hear(self, dry: np.ndarray, _path: Path) -> np.ndarray:
        response = sf.read(self._files.pop())[0][:, self._mics]
        return convolved(dry, response[max(np.argmax(np.abs(response[:, 0])) - 80, 0) :][:RATE])


class MixingDesk:
    """No room at all: each of ``n_parties`` has a channel, or with fewer than two, up to three sources are panned."""

    def __init__(self, n_parties: int, rng: np.random.Generator) -> None:
        if n_parties > 1:
            self._gains = list(np.eye(n_parties) + rng.choice([0, 0, log_uniform(rng, 0.003, 0.1)]))
        else:
            edge = rng.uniform(0.01, 0.5)
            angles = [np.pi / 4, *rng.permutation([edge, np.pi / 2 - edge])]
            self._gains = [np.array([np.cos(angle), np.sin(angle)]) for angle in angles]
        self.n_positions, n_channels = len(self._gains), len(self._gains[0])
        self.array = Array(scenes.circle(n_channels, LINE_APART_M), np.zeros((n_channels, 2, 3)))

    def hear(self, dry: np.ndarray, _path: Path) -> np.ndarray:
        return np.outer(dry, self._gains.pop()).astype(np.float32)


class RoomWithCaller:
    """The first source that is heard has one more channel to itself, and is not in the room."""

    def __init__(self, room: FurnishedRoom, array: Array) -> None:
        self._room, self._has_called = room, False
        self.array = Array(np.r_[array.mics_m, [[LINE_APART_M, 0, 0]]], np.r_[array.aims, np.zeros((1, 2, 3))])

    def hear(self, dry: np.ndarray, path: Path) -> np.ndarray:
        if self._has_called:
            return np.pad(self._room.hear(dry, path), ((0, 0), (0, 1)))
        self._has_called = True
        return np.pad(dry[:, None], ((0, 0), (len(self.array.mics_m) - 1, 0)))


def convolved(dry: np.ndarray, response: np.ndarray) -> np.ndarray:
    """(n_samples,) through (n_taps, n_mics), in blocks of which the silent ones cost nothing."""
    n_fft = 1 << (2 * len(response)).bit_length()
    n_block, spectrum = n_fft - len(response), scipy.fft.rfft(response.T.astype(np.float32), n_fft)
    heard = np.zeros((response.shape[1], len(dry) + n_fft), np.float32)
    for start in range(0, len(dry), n_block):
        if (block := dry[start : start + n_block]).any():
            heard[:, start : start + n_fft] += scipy.fft.irfft(spectrum * scipy.fft.rfft(block, n_fft))
    return heard[:, : len(dry)].T


def _cells(size_m: np.ndarray, reach_m: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The mirrored rooms within reach, thinned where they are dense, and the chance that each had to be kept."""
    axes = [np.arange(-int(reach_m / side) - 1, int(reach_m / side) + 2, dtype=np.int16) for side in size_m]
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    squares = np.square(cells * size_m).sum(axis=1)
    chances = np.minimum(1, MOST_ECHOES_PER_S * size_m.prod() / (4 * np.pi * np.maximum(squares, 1) * SOUND_M_S))
    kept = (squares < reach_m**2) & (rng.random(len(cells)) < chances)
    return cells[kept].astype(int), chances[kept]


def _bands(n_fft: int) -> np.ndarray:
    """(2, 1, n_bins): below and above 1.2 kHz, without the rumble that the image method piles up."""
    hertz = scipy.fft.rfftfreq(n_fft, 1 / RATE)
    low, no_rumble = 1 / (1 + 1j * hertz / 1200), (1j * hertz / (1j * hertz + 60)) ** 2
    return (np.stack([low, 1 - low]) * no_rumble)[:, None].astype(np.complex64)


@numba.njit(fastmath=True, cache=True)
def _add_echoes(offsets_m, signs, gains, place_m, facing, mouth, mics_m, aims, n_taps, sinc, echoes):
    """Add each image, which is at ``offsets_m + signs * place_m``, to ``echoes`` (2, n_mics, n_fft)."""
    for mic in range(len(mics_m)):
        for band in range(2):
            aim, row = aims[mic, band], echoes[band, mic]
            pressure = 1 - np.sqrt(aim[0] ** 2 + aim[1] ** 2 + aim[2] ** 2)
            for image in range(len(gains)):
                squared = ahead = aimed = 0.0
                for axis in range(3):
                    step = mics_m[mic, axis] - offsets_m[image, axis] - signs[image, axis] * place_m[axis]
                    squared += step * step
                    ahead += step * signs[image, axis] * facing[axis]
                    aimed -= step * aim[axis]
                distance = max(np.sqrt(squared), 0.05)
                at = distance / SOUND_M_S * RATE + 1
                if at < n_taps:
                    gain = gains[image, band] / distance * (pressure + aimed / distance)
                    gain *= 1 - mouth[band] + mouth[band] * ahead / distance
                    first, phase = np.uint64(at), np.uint64(at % 1 * SINC_PHASES)
                    for tap in range(np.uint64(SINC_TAPS)):
                        row[first + tap] += np.float32(gain) * sinc[phase, tap]
