"""Each numba kernel beside numpy, SciPy or BLAS doing the same.

python -m bench.kernels

The numpy side gets its data in the layout that suits it, and the conversion is not timed.
"""

import re
import timeit
from collections.abc import Callable

import numba
import numpy as np
import scipy.fft
import scipy.signal
from threadpoolctl import threadpool_limits

from bench.tools.report import report
from streamsep._filtering.convolver import Convolver, partition
from streamsep._kernels import block, convolution, features, gaussian, hermitian, jit, resampling, tiles
from streamsep._kernels.ring import Ring
from streamsep._signal.resampler import Resampler

N_MICS, N_FRAMES, N_BINS, N_CLASSES = 8, 252, 384, 4  # the default window and the voiced band


def best_ms(work: Callable[[], object]) -> float:
    work()
    n_calls = max(1, int(0.03 / timeit.timeit(work, number=1)))
    return 1000 * min(timeit.repeat(work, number=n_calls, repeat=5)) / n_calls


def algebra() -> dict[str, tuple[Callable, Callable]]:
    rng = np.random.default_rng(0)
    spectra = rng.standard_normal((N_FRAMES, N_MICS, N_BINS, 2), np.float32).view(np.complex64)[..., 0]
    weights = rng.random((N_FRAMES, N_CLASSES, N_BINS), np.float32) + 0.1
    tiled, tiled_weights = tiles.tile_spectra(spectra), tiles.tile(weights)
    scms = hermitian.normalised(hermitian.scatter(tiled, tiled_weights), 1e-3)
    one, slots = scms[:, :1].copy(), np.arange(N_FRAMES)
    x = np.ascontiguousarray(spectra.transpose(2, 0, 1))  # bins, frames, mics
    w = np.ascontiguousarray(weights.transpose(2, 0, 1))
    r = np.ascontiguousarray(tiles.unpack(scms).transpose(3, 0, 1, 2))
    conjugates, flat_r = x.conj(), r.reshape(N_BINS, N_CLASSES, -1)
    sums, scratch = tiles.zeros(N_FRAMES, len(tiled), N_MICS**2), tiles.empty(N_MICS**2)
    present = np.ones((N_FRAMES, N_CLASSES), bool)
    onsets = tiles.tile(weights[:, 0])
    frames = gaussian.Frames(tiled, tiled_weights.copy(), onsets, present, np.float32(present))

    def em_pass() -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv((w @ flat_r).reshape(N_BINS, N_FRAMES, N_MICS, N_MICS))
        solved = inverse @ x[..., None]
        bracket = (solved * solved.conj().mT - inverse).reshape(N_BINS, N_FRAMES, -1)
        growth = (bracket @ flat_r.conj().mT).real / (inverse.reshape(bracket.shape) @ flat_r.conj().mT).real
        return growth, w.mT @ bracket

    def outer_products() -> np.ndarray:
        white = x @ r[:, 0].mT
        white *= np.sqrt(w[..., 0] / np.vecdot(white, white).real)[..., None]
        return white[..., None] * white.conj()[:, :, None]

    return {
        "outer products": (lambda: features.outer_products(tiled, one, onsets, scratch, sums), outer_products),
        "scatter": (
            lambda: hermitian.scatter(tiled, tiled_weights),
            lambda: (w.mT[:, :, None] * x.mT[:, None]) @ conjugates[:, None],
        ),
        "transform": (lambda: hermitian.transform(one, tiled), lambda: x @ r[:, 0].mT),
        "quadratic": (lambda: hermitian.quadratic(one, tiled, slots), lambda: np.vecdot(x, x @ r[:, 0].mT)),
        "power": (lambda: hermitian.power(tiled), lambda: np.vecdot(x.view(np.float32), x.view(np.float32))),
        "invert": (lambda: hermitian.invert(scms), lambda: np.linalg.inv(r)),
        "sandwich": (lambda: hermitian.sandwich(scms, scms), lambda: r @ r @ r),
        "EM pass": (lambda: gaussian.em_pass(frames, slots, scms, n_kinds=1), em_pass),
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


def vectorisation() -> list[dict]:
    """Cached kernels keep no assembly, so each is compiled again for the types that it was called with."""
    rows = []
    for kernel in (
        features.outer_products,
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
        report("kernels", {"Kernels": rows, "Arithmetic in the compiled code": vectorisation()})


if __name__ == "__main__":
    main()
