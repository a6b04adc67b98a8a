"""The per-bin work behind diarization's features. ``tiles`` gives the layouts."""

from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import abs2, load, maximum, minimum, spread, sqrt, store
from streamsep._kernels.matrix import TINY, apply, outer
from streamsep._types import Floats

PAST, SMOOTHED, LEAST, LEAST_BEFORE = range(4)  # the rows of the state of ``weigh_onsets``


@kernel
def weigh_onsets(
    power: Floats, rates: tuple[float, float], rises: tuple[float, float], state: Floats, out: Floats
) -> None:
    """Compare each bin with its recent power and with its noise floor, which is its least smoothed power.

    Args:
        power: (n_tiles, n_frames, WIDTH).
        rates: The smoothing coefficients, per frame, of the recent power and of the smoothed power.
        rises: The factors by which a bin must exceed the recent power and the floor to count as an onset.
        state: (4, n_tiles, WIDTH), which is brought up to date.
        out: (3, n_tiles, n_frames, WIDTH), for the share of each bin that is new, the share that is above the noise,
            and the floor.
    """
    for tile in range(len(power)):
        past, smoothed, least = load(state, (PAST, tile)), load(state, (SMOOTHED, tile)), load(state, (LEAST, tile))
        for frame in range(power.shape[1]):
            own = load(power, (tile, frame))
            smoothed += (own - smoothed) * rates[1]
            least = minimum(least, smoothed)
            floor = minimum(least, load(state, (LEAST_BEFORE, tile)))
            store(out, (0, tile, frame), maximum(1 - maximum(past * rises[0], floor * rises[1]) / own, spread(0)))
            store(out, (1, tile, frame), maximum(1 - floor * rises[1] / own, spread(0)))
            store(out, (2, tile, frame), floor)
            past += (own - past) * rates[0]
        store(state, (PAST, tile), past)
        store(state, (SMOOTHED, tile), smoothed)
        store(state, (LEAST, tile), least)


@kernel
def outer_products(spectra: Floats, whitener: Floats, weights: Floats, scratch: Floats, out: Floats) -> None:
    """Add the whitened outer products to ``out`` (n_sums, n_tiles, n_mics**2, WIDTH), scaled so that trace = weight.

    Consecutive frames go to one sum if there are more frames than sums. ``scratch`` has room for one matrix.
    """
    n_mics, n_together = spectra.shape[2], spectra.shape[1] // len(out)
    vector = spectra[0, 0].copy()
    for tile in range(out.shape[1]):
        for frame in range(spectra.shape[1]):
            apply(whitener[tile, 0], spectra[tile, frame], vector)
            squared = spread(TINY)
            for mic in range(n_mics):
                squared += abs2(load(vector, (mic,)))
            scale = sqrt(load(weights, (tile, frame)) / squared)
            for mic in range(n_mics):
                store(vector, (mic,), load(vector, (mic,)) * scale)
            outer(vector, scratch)
            row = frame // n_together
            for entry in range(n_mics * n_mics):
                store(out, (row, tile, entry), load(out, (row, tile, entry)) + load(scratch, (entry,)))
