"""Filtering in short blocks: partitioned convolution, and polyphase resampling."""

import numpy as np

from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import WIDTH, imag, load, make_complex, real, spread, store
from streamsep._types import Floats


@kernel
def convolve_blocks(
    audio: Floats, filters: Floats, forward: Floats, backward: Floats, history: Floats, n_done: int, spectrum: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """Overlap-save, with the transforms done as products with tables: at this size that beats an FFT call.

    Args:
        audio: (n_mics, n_samples): the last block, then the new ones.
        filters: (n_outputs, n_tiles, n_partitions, n_mics, 2, WIDTH).
        forward: (n_tiles, 2 * n_block, 2, WIDTH), from two blocks to their spectrum.
        backward: (n_tiles, 2 * n_block, WIDTH), from a spectrum's real and imaginary parts to a tile of samples.
        history: (n_tiles, n_partitions, n_mics, 2, WIDTH), a ring of spectra.
        n_done: How many blocks came before.
        spectrum: Scratch, (n_tiles, 2, WIDTH).
        out: (n_outputs, n_samples / WIDTH, WIDTH).
    """
    n_tiles, n_partitions, n_mics = history.shape[:3]
    n_block = n_tiles * WIDTH
    parts = spectrum.reshape(-1)
    for block in range(audio.shape[1] // n_block - 1):
        newest = (n_done + block) % n_partitions
        for tile in range(n_tiles):
            for mic in range(n_mics):
                samples = audio[mic, block * n_block :]
                early = late = make_complex(0, 0)
                for i in range(n_block):
                    early += load(forward, (tile, i)) * samples[i]
                    late += load(forward, (tile, n_block + i)) * samples[n_block + i]
                store(history, (tile, newest, mic), early + late)
        for output in range(len(filters)):
            for tile in range(n_tiles):
                by_real = by_imag = make_complex(0, 0)
                slot = newest
                for partition in range(n_partitions):
                    for mic in range(n_mics):
                        past, taps = load(history, (tile, slot, mic)), load(filters, (output, tile, partition, mic))
                        by_real += past * real(taps)
                        by_imag += past * imag(taps)
                    slot = slot - 1 if slot else n_partitions - 1
                store(spectrum, (tile,), by_real + by_imag * make_complex(0, 1))
            for tile in range(n_tiles):
                even = odd = spread(0)
                for i in range(n_block):
                    even += load(backward, (tile, 2 * i)) * parts[2 * i]
                    odd += load(backward, (tile, 2 * i + 1)) * parts[2 * i + 1]
                store(out, (output, block * n_tiles + tile), even + odd)


@kernel
def resample(audio: Floats, table: Floats, position: int, stride: int, out: Floats) -> None:
    """Output i is the product of one row of ``table`` (n_phases, n_taps) with a stretch of ``audio``.

    ``position + i * stride``, divided by n_phases, gives the start of the stretch, and the remainder gives the row.
    """
    n_phases, n_taps = table.shape
    for channel in range(len(out)):
        start, phase = divmod(position, n_phases)
        whole, part = divmod(stride, n_phases)
        for i in range(out.shape[1]):
            taps, samples = table[phase], audio[channel, start:]
            value = np.float32(0)
            for tap in range(n_taps):
                value += taps[tap] * samples[tap]
            out[channel, i] = value
            start, phase = start + whole, phase + part
            if phase >= n_phases:
                start, phase = start + 1, phase - n_phases
