"""Partitioned convolution by overlap-save. The transforms are products with tables: at this size that beats an FFT."""

from streamsep._kernels.jit import outline, step
from streamsep._kernels.lanes import WIDTH, Lanes, imag, load, make_complex, real, spread, store
from streamsep._kernels.ring import Ring, read
from streamsep._kernels.state import State, floats, integer
from streamsep._types import Floats

N_FADE = 512  # 32 ms: slow enough that a change of filters makes no click
_N_AT_ONCE = 8  # partitions per pass, which with their history fit the L1 cache. It must divide their number


class ConvolverState(State):
    filters = floats(6)  # (n_outputs, n_tiles, n_partitions, n_mics, 2, WIDTH)
    old_filters = floats(6)  # the same shape, while they fade out
    n_faded = integer()
    forward = floats(4)  # (n_tiles, n_block, 2, WIDTH), the DFT of a block that is zero-padded to twice its length
    later = floats(3)  # (n_tiles, 2, WIDTH), what a delay of one block does to a spectrum
    backward = floats(5)  # (n_tiles, n_tiles, WIDTH, 2, WIDTH), the inverse DFT, from bins to tiles of samples
    history = floats(5)  # (n_tiles, n_partitions, n_mics, 2, WIDTH), a ring of the spectra of pairs of blocks
    newest = floats(4)  # (n_tiles, n_mics, 2, WIDTH), the spectra of the last block by itself
    n_transformed = integer()  # the number of blocks whose spectra have been computed
    foreseen_at = integer()  # the block at which ``foreseen`` and ``old_foreseen`` start
    foreseen = floats(5)  # (n_foreseen, n_outputs, n_tiles, 2, WIDTH): what input up to then adds to coming blocks
    old_foreseen = floats(5)
    samples = floats(1)  # scratch, like ``new`` and ``old``: (n_block,)
    new = floats(3)  # (n_outputs, n_tiles, WIDTH)
    old = floats(3)


@step
def fade(n_faded: int) -> float:
    """The old filter's weight, ``n_faded`` samples into a cross-fade."""
    return max(1 - n_faded / N_FADE, 0.0)


@step
def _transform(state: ConvolverState, ring: Ring, start: int, slot: int) -> None:
    forward, history, newest, samples = state.forward, state.history, state.newest, state.samples
    for mic in range(history.shape[2]):
        read(ring, mic, start, samples)
        for tile in range(len(forward)):
            even = odd = make_complex(0, 0)
            for i in range(len(samples) // 2):
                even += load(forward, (tile, 2 * i)) * samples[2 * i]
                odd += load(forward, (tile, 2 * i + 1)) * samples[2 * i + 1]
            store(history, (tile, slot, mic), load(newest, (tile, mic)) + (even + odd) * load(state.later, (tile,)))
            store(newest, (tile, mic), even + odd)


@step
def _sum(history: Floats, filters: Floats, output: int, tile: int, block: int, start: int, stop: int) -> Lanes:
    """What some partitions of an output's filters add to one tile of a block's spectrum."""
    n_partitions, n_mics = history.shape[1:3]
    by_real = by_imag = make_complex(0, 0)
    slot = (block - start) % n_partitions
    for partition in range(start, stop):
        for mic in range(n_mics):
            past, taps = load(history, (tile, slot, mic)), load(filters, (output, tile, partition, mic))
            by_real += past * real(taps)
            by_imag += past * imag(taps)
        slot = slot - 1 if slot else n_partitions - 1
    return by_real + by_imag * make_complex(0, 1)


@step
def _foresee(history: Floats, filters: Floats, block: int, foreseen: Floats) -> None:
    """Sum what past input adds to the next few blocks, so that the filters, too big for a near cache, are read once."""
    n_tiles, n_partitions = history.shape[:2]
    for tile in range(n_tiles):
        for output in range(len(filters)):
            for first in range(0, n_partitions, _N_AT_ONCE):
                for n in range(len(foreseen)):
                    more = _sum(history, filters, output, tile, block + n, max(first, n), first + _N_AT_ONCE)
                    store(foreseen, (n, output, tile), load(foreseen, (n, output, tile)) + more if first else more)


@step
def _filter(state: ConvolverState, filters: Floats, foreseen: Floats, block: int, out: Floats) -> None:
    history, backward, n_since = state.history, state.backward, block - state.foreseen_at
    if not n_since:
        _foresee(history, filters, block, foreseen)
    spectra = foreseen[n_since]
    for tile in range(len(history)):
        for output in range(len(filters)):
            unforeseen = _sum(history, filters, output, tile, block, 0, n_since)
            store(spectra, (output, tile), load(spectra, (output, tile)) + unforeseen)
    for tile in range(len(history)):
        for output in range(len(filters)):
            of_real = of_imag = spread(0)
            for bins in range(len(history)):
                for lane in range(WIDTH):
                    of_real += load(backward, (tile, bins, lane, 0)) * spectra[output, bins, 0, lane]
                    of_imag += load(backward, (tile, bins, lane, 1)) * spectra[output, bins, 1, lane]
            store(out, (output, tile), of_real + of_imag)


@outline
def convolve(state: ConvolverState, ring: Ring, delay: int, out: Floats) -> None:
    """Filter the ring's newest block, as it was ``delay`` samples ago, into (n_outputs, n_block).

    Calls may be skipped while there are no filters, if the ring is two blocks longer than a filter.
    """
    n_block, n_partitions, new, old = len(state.samples), state.history.shape[1], state.new, state.old
    last = ring.stop // n_block - 1
    for block in range(max(state.n_transformed, last - n_partitions), last + 1):
        _transform(state, ring, block * n_block - delay, block % n_partitions)
    state.n_transformed = last + 1
    if last >= state.foreseen_at + len(state.foreseen):
        state.foreseen_at = last
    _filter(state, state.filters, state.foreseen, last, new)
    for output in range(len(new)):
        for tile in range(new.shape[1]):
            for lane in range(WIDTH):
                out[output, tile * WIDTH + lane] = new[output, tile, lane]
    if state.n_faded < N_FADE:
        _filter(state, state.old_filters, state.old_foreseen, last, old)
        for output in range(len(new)):
            for i in range(n_block):
                out[output, i] += (old[output, i // WIDTH, i % WIDTH] - out[output, i]) * fade(state.n_faded + i)
        state.n_faded += n_block
