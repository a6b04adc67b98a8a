"""Divides the high band among streams by their power, sample by sample, so that block boundaries have no effect."""

from streamsep._kernels.jit import step
from streamsep._types import Floats

N_STATES = 5  # per stream: two filter states for each pass of the high-pass, and the smoothed power
TINY = 1e-30  # keeps powers above zero, and states out of the slow subnormal range
LEAST_FLOOR = 1e-12  # -120 dB: below any converter's noise, and a start to climb from after digital silence


@step
def share_out(
    streams: Floats, reference: Floats, high_pass: Floats, smoothing: float, rise: float, states: Floats, noise: Floats
) -> None:
    """Add to each speaker their share of the high band, which is ``reference`` minus the last row of ``streams``.

    Args:
        streams: (n_speakers + 1, n_samples or more): the speakers, changed in place, and the reference's low band.
        high_pass: (b0, a1, a2) of a second-order section. A stream's share is that of its power after two passes.
        smoothing: The weight of the newest sample in each smoothed power.
        rise: The factor by which the noise floor can grow in a sample.
        states: (n_speakers + 1, N_STATES). The last row is for the residual: the low band minus the speakers.
        noise: The high band's smoothed power, and its noise floor, which goes to no speaker.
    """
    n_speakers = len(streams) - 1
    b0, a1, a2 = high_pass[0], high_pass[1], high_pass[2]
    for i in range(len(reference)):
        rest, total = float(streams[n_speakers, i]), 0.0
        high = reference[i] - rest
        for k in range(n_speakers + 1):
            value = (float(streams[k, i]) if k < n_speakers else rest) + TINY
            rest -= value
            for first in (0, 2):
                inner = value - a1 * states[k, first] - a2 * states[k, first + 1]
                value = b0 * (inner - 2 * states[k, first] + states[k, first + 1]) + TINY
                states[k, first + 1], states[k, first] = states[k, first], inner
            states[k, 4] += smoothing * (value * value + TINY - states[k, 4])
            total += states[k, 4]
        noise[0] += smoothing * (high * high + TINY - noise[0])
        noise[1] = min(noise[0], max(noise[1] * rise, LEAST_FLOOR))
        per_power = high * (1 - noise[1] / noise[0]) / total
        for k in range(n_speakers):
            streams[k, i] += per_power * states[k, 4]
