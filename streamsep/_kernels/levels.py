"""What the channel health check measures in every hop. In numpy the calls alone cost ten times as much."""

import numpy as np

from streamsep._kernels.jit import kernel
from streamsep._types import Flags, Floats


@kernel
def moments(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """Means, variances, and mean products of the first differences, of float32 (n_mics, n_samples).

    Sums are in float64, because a copied channel is recognised by a residual that float32 would round away.
    """
    n_mics, n_samples = samples.shape
    means, variances, gram = np.empty(n_mics), np.empty(n_mics), np.empty((n_mics, n_mics))
    steps = np.empty((n_mics, n_samples - 1))
    for mic in range(n_mics):
        total = 0.0
        for n in range(n_samples):
            total += samples[mic, n]
        mean, energy = total / n_samples, 0.0
        for n in range(n_samples):
            energy += (samples[mic, n] - mean) ** 2
        means[mic], variances[mic] = mean, energy / n_samples
        for n in range(n_samples - 1):
            steps[mic, n] = np.float64(samples[mic, n + 1]) - samples[mic, n]
        for other in range(mic + 1):
            total = 0.0
            for n in range(n_samples - 1):
                total += steps[mic, n] * steps[other, n]
            gram[mic, other] = gram[other, mic] = total / n_samples
    return means, variances, gram


@kernel
def levels(
    means: Floats, variances: Floats, gram: Floats, ripple: float, silence: float
) -> tuple[Floats, Flags, int, float]:
    """From ``moments``: levels (2, n_mics) in dB, constant channels, their count, and the top squared correlation."""
    n_mics = len(means)
    levels_db, constant = np.empty((2, n_mics)), np.empty(n_mics, np.bool_)
    n_constant, likeness = 0, 0.0
    for mic in range(n_mics):
        levels_db[0, mic] = 10 * np.log10(variances[mic] + silence)
        levels_db[1, mic] = 10 * np.log10(gram[mic, mic] + silence)
        constant[mic] = variances[mic] <= ripple * means[mic] ** 2 + silence
        n_constant += constant[mic]
        for other in range(mic):
            both = (gram[mic, mic] + silence) * (gram[other, other] + silence)
            likeness = max(likeness, gram[mic, other] ** 2 / both)
    return levels_db, constant, n_constant, likeness


@kernel
def widest_spread(levels_db: Floats, gains_db: Floats, peers: Flags) -> float:
    """The most by which, in one band and with gains taken out, any channel exceeds the quietest peer."""
    widest = 0.0
    for band in range(len(levels_db)):
        highest, lowest = -np.inf, np.inf
        for mic in range(len(peers)):
            level = levels_db[band, mic] - gains_db[band, mic]
            highest = max(highest, level)
            if peers[mic]:
                lowest = min(lowest, level)
        widest = max(widest, highest - lowest)
    return widest


@kernel
def count_clipping(samples: Floats, ceilings: Floats, counts: Floats, top: float, most: float, n_flat: int) -> None:
    """Raise each channel's ceiling to its peak, at most ``top``, and count the hop if ``n_flat`` samples are there.

    A peak between ``top`` and ``most`` is taken for ripple on a plateau at ``top``. A channel whose samples are all at
    the peak is constant, and does not count as clipping.
    """
    n_mics, n_samples = samples.shape
    for mic in range(n_mics):
        ceiling, n_above = np.float32(ceilings[mic]), 0
        for n in range(n_samples):
            n_above += abs(samples[mic, n]) >= ceiling
        if not n_above:
            continue
        peak = 0.0
        for n in range(n_samples):
            peak = max(peak, abs(samples[mic, n]))
        ceilings[mic] = min(peak, top)
        plateau, n_above = top if top < peak < most else peak, 0
        for n in range(n_samples):
            n_above += abs(samples[mic, n]) >= plateau
        counts[mic] += n_flat <= n_above < n_samples
