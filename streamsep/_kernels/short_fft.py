"""FFTs of 1024 samples, built on ``fourier``: for ordinary arrays, or for kernels that hold a frame in each lane.

Samples in lanes are (N_PAIRS, 2, WIDTH): the same memory as (N_FFT, WIDTH), read as complex numbers. Their spectrum is
(N_BINS, 2, WIDTH).
"""

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.fourier import butterflies, root, tables
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import (
    WIDTH,
    conj,
    imag,
    load,
    load_interleaved,
    make_complex,
    real,
    spread,
    store,
    store_interleaved,
)
from streamsep._kernels.transposition import transpose
from streamsep._types import Complexes, Floats, Integers

N_FFT = 1024
N_PAIRS = N_FFT // 2
N_BINS = N_PAIRS + 1

_ALL_BINS = np.arange(N_BINS)
_ROOTS, _REVERSED = tables(N_FFT)


class Transformer:
    """Transforms ordinary arrays. One thread at a time may use it.

    Attributes:
        work: (2, N_BINS, 2, WIDTH), room for samples and their spectrum.
        squares: (2, WIDTH, WIDTH), room for transposing.
    """

    def __init__(self) -> None:
        self.work, self.squares = tiles.zeros(2, N_BINS, 2), tiles.zeros(2, WIDTH)

    def spectra(
        self,
        audio: Floats,
        window: Floats,
        emphasis: float = 0.0,
        starts: Integers | None = None,
        bins: Integers = _ALL_BINS,
    ) -> Complexes:
        """The spectra (n_frames, len(bins)) of frames of N_FFT samples in float32 ``audio``, which is read flat.

        Args:
            emphasis: The pre-emphasis coefficient, which is applied before the window.
            starts: Where the frames start, all multiples of WIDTH. By default each frame follows the last.
        """
        starts = np.arange(0, audio.size, N_FFT) if starts is None else starts
        out = np.empty((len(starts), len(bins)), np.complex64)
        _analyse(audio.ravel().reshape(-1, WIDTH), starts, window, emphasis, bins, self.work, self.squares, out)
        return out

    def samples(self, spectra: Complexes, n_last: int = N_FFT) -> Floats:
        """Inverse FFT of (n_frames, N_BINS), giving each frame's last ``n_last`` samples, a multiple of WIDTH."""
        out = np.empty((len(spectra), n_last // WIDTH, WIDTH), np.float32)
        _synthesise(spectra, self.work, self.squares, out)
        return out.reshape(len(spectra), n_last)


@step
def forward(samples: Floats, spectrum: Floats) -> None:
    """The real FFT of each lane. ``samples`` is overwritten."""
    butterflies(samples, _ROOTS)
    for k in range(N_PAIRS // 2 + 1):
        a, b = load(samples, (_REVERSED[k],)), conj(load(samples, (_REVERSED[-k],)))
        even, odd = (a + b) * 0.5, (a - b) * 0.5 * root(_ROOTS, k + N_FFT // 4)
        store(spectrum, (k,), even + odd)
        store(spectrum, (N_PAIRS - k,), conj(even - odd))


@step
def backward(spectrum: Floats, samples: Floats) -> None:
    """The inverse of ``forward``. ``spectrum`` is overwritten, and its first and last bins must be real."""
    for k in range(N_PAIRS // 2 + 1):
        a, b = load(spectrum, (k,)), conj(load(spectrum, (N_PAIRS - k,)))
        even, odd = a + b, (a - b) * conj(root(_ROOTS, k + N_FFT // 4))
        store(spectrum, (k,), even + odd)
        store(spectrum, (N_PAIRS - k,), conj(even - odd))
    butterflies(spectrum, _ROOTS)
    for n in range(N_PAIRS):
        store(samples, (n,), load(spectrum, (_REVERSED[-n],)) * (1 / N_FFT))


@kernel
def _analyse(
    audio: Floats, starts: Integers, window: Floats, emphasis: float, bins: Integers, work: Floats, squares: Floats,
    out: Complexes,
) -> None:  # fmt: skip
    samples, spectrum, one, other = work[0], work[1], squares[0], squares[1]
    for first in range(0, len(starts), WIDTH):
        n_lanes, before = min(WIDTH, len(starts) - first), spread(0)
        for tile in range(N_FFT // WIDTH):
            for lane in range(WIDTH):
                store(one, (lane,), load(audio, (starts[first + min(lane, n_lanes - 1)] // WIDTH + tile,)))
            transpose(one)
            for i in range(WIDTH):
                n, sample = tile * WIDTH + i, load(one, (i,))
                store(samples, (n >> 1, n & 1), (sample - before * emphasis) * window[n])
                before = sample
        forward(samples, spectrum)
        n_tiled = len(bins) // WIDTH * WIDTH
        for k in range(0, n_tiled, WIDTH):
            for i in range(WIDTH):
                store(one, (i,), load(spectrum, (bins[k + i], 0)))
                store(other, (i,), load(spectrum, (bins[k + i], 1)))
            transpose(one)
            transpose(other)
            for lane in range(n_lanes):
                store_interleaved(out, (first + lane, k), make_complex(load(one, (lane,)), load(other, (lane,))))
        for k in range(n_tiled, len(bins)):
            for lane in range(n_lanes):
                out[first + lane, k] = complex(spectrum[bins[k], 0, lane], spectrum[bins[k], 1, lane])


@step
def into_lanes(spectra: Complexes, squares: Floats, out: Floats) -> None:
    """Transpose up to WIDTH spectra of N_BINS into (N_BINS, 2, WIDTH). The last one fills any spare lanes."""
    one, other, last = squares[0], squares[1], len(spectra) - 1
    for k in range(0, N_PAIRS, WIDTH):
        for lane in range(WIDTH):
            values = load_interleaved(spectra, (min(lane, last), k))
            store(one, (lane,), real(values))
            store(other, (lane,), imag(values))
        transpose(one)
        transpose(other)
        for i in range(WIDTH):
            store(out, (k + i,), make_complex(load(one, (i,)), load(other, (i,))))
    store(out, (0, 1), spread(0))  # a real signal's DC and Nyquist bins are real
    for lane in range(WIDTH):
        out[N_PAIRS, 0, lane], out[N_PAIRS, 1, lane] = spectra[min(lane, last), N_PAIRS].real, 0


@kernel
def _synthesise(spectra: Complexes, work: Floats, squares: Floats, out: Floats) -> None:
    samples, spectrum, square = work[0], work[1], squares[0]
    n_tiles = out.shape[1]
    for first in range(0, len(spectra), WIDTH):
        into_lanes(spectra[first : first + WIDTH], squares, spectrum)
        backward(spectrum, samples)
        for tile in range(n_tiles):
            for i in range(WIDTH):
                n = N_FFT + (tile - n_tiles) * WIDTH + i
                store(square, (i,), load(samples, (n >> 1, n & 1)))
            transpose(square)
            for lane in range(min(WIDTH, len(spectra) - first)):
                store(out, (first + lane, tile), load(square, (lane,)))
