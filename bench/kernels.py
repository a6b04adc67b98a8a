"""Each numba kernel beside numpy, SciPy or BLAS doing the same, and a worker update beside recomputing the window.

python -m bench.kernels

The numpy side gets its data in the layout that suits it, and the conversion is not timed.
"""

import re
import timeit
from collections.abc import Callable

import numba
import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal
from threadpoolctl import threadpool_limits

from bench import scenes
from bench.report import report
from bench.yardstick import SCENE, SEED
from streamsep import Settings
from streamsep._filtering.convolver import Convolver, partition
from streamsep._kernels import block, convolution, correlation, gaussian, hermitian, jit, resampling, tiles
from streamsep._kernels.ring import Ring
from streamsep._live.pipeline import Pipeline
from streamsep._signal.resampler import Resampler
from streamsep._sources.echoes import Echoes, speech_band
from streamsep._sources.follower import HOP
from streamsep._sources.window import BAND_EDGES, N_TRACKED

N_MICS, N_FRAMES, N_BINS, N_CLASSES = 8, 252, 384, 4  # the default window and the voiced band
N_NEW = 4  # frames in one update


def best_ms(work: Callable[[], object]) -> float:
    work()
    n_calls = max(1, int(0.03 / timeit.timeit(work, number=1)))
    return 1000 * min(timeit.repeat(work, number=n_calls, repeat=5)) / n_calls


def algebra() -> dict[str, tuple[Callable, Callable]]:
    rng = np.random.default_rng(0)
    spectra = rng.standard_normal((N_FRAMES, N_MICS, N_BINS, 2), np.float32).view(np.complex64)[..., 0]
    weights = rng.random((N_FRAMES, N_CLASSES, N_BINS), np.float32) + 0.1
    tiled, tiled_weights = tiles.tile_spectra(spectra), tiles.tile(weights)
    shapes = hermitian.normalised(hermitian.scatter(tiled, tiled_weights), 1e-3)
    one, slots = shapes[:, :1].copy(), np.arange(N_FRAMES)
    x = np.ascontiguousarray(spectra.transpose(2, 0, 1))  # bins, frames, mics
    w = np.ascontiguousarray(weights.transpose(2, 0, 1))
    r = np.ascontiguousarray(tiles.unpack(shapes).transpose(3, 0, 1, 2))
    conjugates, flat_r = x.conj(), r.reshape(N_BINS, N_CLASSES, -1)
    products = (x[..., None] * conjugates[:, :, None]).reshape(N_BINS, N_FRAMES, -1)
    packed = np.ascontiguousarray((products.real + products.imag).transpose(1, 0, 2).reshape(N_FRAMES, -1))
    present = np.ones((N_FRAMES, N_CLASSES), bool)
    onsets = tiles.tile(weights[:, 0])
    frames = gaussian.Frames(tiled, tiled_weights.copy(), onsets, present, np.float32(present))

    def em_pass() -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv((w @ flat_r).reshape(N_BINS, N_FRAMES, N_MICS, N_MICS))
        solved = inverse @ x[..., None]
        bracket = (solved * solved.conj().mT - inverse).reshape(N_BINS, N_FRAMES, -1)
        growth = (bracket @ flat_r.conj().mT).real / (inverse.reshape(bracket.shape) @ flat_r.conj().mT).real
        return growth, w.mT @ bracket

    return {
        "correlate, new rows": (
            lambda: correlation.correlate(tiled, slots[:N_NEW], slots, BAND_EDGES),
            lambda: packed[:N_NEW] @ packed.T,
        ),
        "correlate, whole window": (
            lambda: correlation.correlate(tiled, slots, slots, BAND_EDGES),
            lambda: packed @ packed.T,
        ),
        "project": (
            lambda: correlation.project(tiled, onsets, slots, shapes),
            lambda: packed @ packed[:N_CLASSES].T,
        ),
        "scatter": (
            lambda: hermitian.scatter(tiled, tiled_weights),
            lambda: (w.mT[:, :, None] * x.mT[:, None]) @ conjugates[:, None],
        ),
        "transform": (lambda: hermitian.transform(one, tiled), lambda: x @ r[:, 0].mT),
        "quadratic": (lambda: hermitian.quadratic(one, tiled, slots), lambda: np.vecdot(x, x @ r[:, 0].mT)),
        "power": (lambda: hermitian.power(tiled), lambda: np.vecdot(x.view(np.float32), x.view(np.float32))),
        "invert": (lambda: hermitian.invert(shapes), lambda: np.linalg.inv(r)),
        "sandwich": (lambda: hermitian.sandwich(shapes, shapes), lambda: r @ r @ r),
        "EM pass": (lambda: gaussian.em_pass(frames, slots, shapes, n_kinds=1), em_pass),
    }


def filtering() -> dict[str, tuple[Callable, Callable]]:
    rng = np.random.default_rng(0)
    samples, fast = rng.standard_normal((N_MICS, 64), np.float32), rng.standard_normal((N_MICS, 192), np.float32)
    convolver, resampler = Convolver(N_MICS), Resampler(48_000, 16_000, N_MICS, 10 / 16_000)
    convolver.change(partition(rng.standard_normal((3, N_MICS, 2048), np.float32)), None)
    history, filters = np.ones((65, 32 * N_MICS, 1), np.complex64), np.ones((65, 3, 32 * N_MICS), np.complex64)
    taps = np.ones(60, np.float32)

    ring, out, step = Ring(N_MICS, 4096), np.empty((3, 64), np.float32), jit.kernel(convolution.convolve.py_func)
    ring.audio[:] = np.tile(samples, 64)

    def convolve_a_hop() -> None:
        for _ in range(8):
            ring.stop += 64
            step(convolver, ring, 0, out)

    def convolve() -> np.ndarray:
        history[:, :N_MICS, 0] = scipy.fft.rfft(samples, 128).T
        return scipy.fft.irfft((filters @ history)[..., 0], axis=0)

    return {
        "convolve, 8 blocks": (convolve_a_hop, lambda: [convolve() for _ in range(8)]),
        "resample, one block": (lambda: resampler.process(fast), lambda: scipy.signal.upfirdn(taps, fast, down=3)),
    }


def update() -> list[dict]:
    mixture = scenes.make(SCENE, SEED).mixture
    audio, echoes = np.ascontiguousarray(mixture.T), Echoes(N_MICS, N_FRAMES)
    for first in range(0, 2 * N_FRAMES, N_NEW):
        stretch = audio[:, first * HOP : (first + N_NEW + 1) * HOP]
        echoes.push(first, stretch, HOP)
    window, whitener = echoes.window, echoes.whitener
    spectra, weights = speech_band(stretch, HOP)[0], np.ascontiguousarray(window.weights[:, -N_NEW:])

    def recompute() -> None:
        window.rewhiten(whitener.inverse, whitener.matrix)
        window.correlate()
        scipy.linalg.eigh(window.correlation, subset_by_index=(N_FRAMES - N_TRACKED, N_FRAMES - 1))

    def renew() -> None:
        window.push(2 * N_FRAMES - N_NEW, spectra, weights, whitener.matrix)
        window.correlate()

    pipeline, spent = Pipeline(scenes.RATE, N_MICS, Settings()), []
    for start in range(0, len(mixture), N_NEW * HOP):
        pipeline.filter(mixture[start : start + N_NEW * HOP])
        spent.append(1000 * timeit.timeit(pipeline.analyse, number=1))
    whole_ms = best_ms(recompute)
    times = {
        "recomputing the window's matrix and eigenvectors": whole_ms,
        "updating them": best_ms(renew),
        "all of a worker update, median": float(np.median(spent)),
        "all of a worker update, mean with refits": float(np.mean(spent)),
    }
    return [{"what": what, "ms": ms, "times cheaper": whole_ms / ms} for what, ms in times.items()]


def vectorisation() -> list[dict]:
    """Cached kernels keep no assembly, so each is compiled again for the types that it was called with."""
    rows = []
    for kernel in (
        correlation._correlate,
        hermitian._scatter,
        gaussian._em_pass,
        block.pass_block,
        resampling.resample_all,
    ):
        fresh = numba.njit(kernel.signatures[0], fastmath=jit.FAST_MATH, error_model="numpy")(kernel.py_func)
        widths = re.findall(
            r"= (?:fmul|fadd|fsub) [a-z ]*?(<\d+ x float>|float|double)", fresh.inspect_llvm(fresh.signatures[0])
        )
        n_vector = sum(width.startswith("<") for width in widths)
        rows.append({"kernel": kernel.__name__, "vector operations": n_vector, "scalar": len(widths) - n_vector})
    return rows


def main() -> None:
    with threadpool_limits(1):
        rows = []
        for name, pair in (algebra() | filtering()).items():
            ours_ms, theirs_ms = map(best_ms, pair)
            rows.append(
                {"kernel": name, "numba ms": ours_ms, "numpy ms": theirs_ms, "times faster": theirs_ms / ours_ms}
            )
        report("kernels", {"Kernels": rows, "One update": update(), "Arithmetic in the compiled code": vectorisation()})


if __name__ == "__main__":
    main()
