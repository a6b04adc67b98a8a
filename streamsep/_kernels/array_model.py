"""Kernels of the array calibration, which compare a few frames with one spatial covariance in each bin.

Spectra are ordinary (n_frames, n_mics, n_bins), with weights (n_frames, n_tiles, WIDTH). Matrices are tiled, of one
class. A ``precision`` is an inverse covariance that has been through ``hermitian.for_traces``.
"""

from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import WIDTH, load, load_interleaved, maximum, spread, store, store_interleaved, total
from streamsep._kernels.matrix import add_scaled, dot, entry, outer
from streamsep._types import Complexes, Floats, Integers

TINY = 1e-20  # the floor on a frame's ``x^H precision x``, which keeps divisions finite in digital silence
_LEAST_CURVATURE = 1e-5  # diagonal loading of the Hessian, so that a silent band can still be solved


@kernel
def scatter(
    spectra: Complexes, weights: Floats, precision: Floats, vector: Floats, product: Floats, sizes: Floats, out: Floats
) -> None:
    """Each frame's size ``x^H precision x``, and the weighted sum of the outer products, each divided by its size.

    Args:
        vector, product: Scratch, (n_mics, 2, WIDTH) and (n_mics * n_mics, WIDTH).
        sizes: Out, shaped like ``weights``.
    """
    n_frames, n_mics = spectra.shape[:2]
    for tile in range(len(out)):
        for i in range(len(product)):
            store(out, (tile, 0, i), spread(0))
        for frame in range(n_frames):
            for mic in range(n_mics):
                store(vector, (mic,), load_interleaved(spectra, (frame, mic, tile * WIDTH)))
            outer(vector, product)
            size = maximum(dot(precision[tile, 0], product), TINY)
            store(sizes, (frame, tile), size)
            add_scaled(out[tile, 0], product, load(weights, (frame, tile)) / size)


@step
def _solve(system: Floats, out: Floats) -> None:
    """Solve a positive definite system, (n, n + 1) with the right-hand side last. ``system`` is overwritten."""
    n = len(system)
    for k in range(n):
        for i in range(n):
            factor = (i != k) * system[i, k] / system[k, k]
            for j in range(k, n + 1):
                system[i, j] -= factor * system[k, j]
    for k in range(n):
        out[k] = system[k, n] / system[k, k]


@kernel
def step_gains(
    sums: Floats, precision: Floats, counts: Floats, members: Floats, edges: Integers, systems: Floats, nepers: Floats
) -> tuple[float, float]:
    """One step of Newton's method towards each channel's likeliest gain in each band.

    Args:
        sums: The output of ``scatter``, for the sound with the current gains removed.
        counts: (n_bands,), the sums of the weights.
        members: (n_bands, n_tiles, WIDTH), 1 for the bins of a band. ``edges`` (n_bands + 1,) has the bands' limits.
        systems: Scratch, (2, n_mics, n_mics + 1).
        nepers: (1 + n_bands, n_mics), the log gains. The step is added to each band's row, and the first row gets the
            broadband gain. Only differences between channels mean anything.

    Returns:
        The largest step in the second band, and in any.
    """
    own, overall = systems[0], systems[1]
    n_mics, second, largest = len(own), 0.0, 0.0
    for i in range(n_mics):
        for j in range(n_mics + 1):
            overall[i, j] = 0
    for band in range(len(counts)):
        for i in range(n_mics):
            for j in range(i + 1):
                below, above, both = i * n_mics + j, j * n_mics + i, spread(0)
                for tile in range(edges[band] // WIDTH, (edges[band + 1] - 1) // WIDTH + 1):
                    parts = load(precision, (tile, 0, below)) * load(sums, (tile, 0, below))
                    parts += load(precision, (tile, 0, above)) * load(sums, (tile, 0, above))
                    both += parts * load(members, (band, tile))
                own[i, j] = own[j, i] = n_mics * total(both) / 2
        for i in range(n_mics):
            own[i, n_mics] = -counts[band]
            for j in range(n_mics):
                own[i, n_mics] += own[i, j]
            own[i, i] += counts[band] + _LEAST_CURVATURE
        gains, mean = nepers[1 + band], 0.0
        for i in range(n_mics):
            mean += gains[i] / n_mics
        for i in range(n_mics):
            overall[i, n_mics] += own[i, n_mics]
            for j in range(n_mics):
                overall[i, j] += own[i, j]
                overall[i, n_mics] += own[i, j] * (gains[j] - mean)
        _solve(own, nepers[0])
        for i in range(n_mics):
            gains[i] += nepers[0, i]
            largest = max(largest, abs(nepers[0, i]))
            second = max(second, abs(nepers[0, i]) * (band == 1))
    _solve(overall, nepers[0])
    return second, largest


@kernel
def pair_products(sums: Floats, precision: Floats, channels: Integers, out: Complexes) -> None:
    """Some rows of ``precision`` times the conjugate of ``sums``, entry by entry: (len(channels), n_mics, n_bins)."""
    n_mics = out.shape[1]
    for row in range(len(channels)):
        for mic in range(n_mics):
            undoubled = 1.0 if mic == channels[row] else 0.5
            for tile in range(len(sums)):
                factor = entry(precision[tile, 0], n_mics, channels[row], mic) * undoubled
                store_interleaved(
                    out, (row, mic, tile * WIDTH), factor * entry(sums[tile, 0], n_mics, mic, channels[row])
                )
