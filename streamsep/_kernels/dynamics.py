"""The limiter."""

import math

from streamsep._kernels.jit import step
from streamsep._types import Floats

MOST_POWER = 4.0  # an output's limit over the microphone's power: 6 dB allows for talkers who cancel each other there
RELEASE = 0.9  # the decay of the microphone's envelope per block: about 40 ms


@step
def _energy(block: Floats) -> float:
    energy = 1e-20
    for i in range(len(block)):
        energy += block[i] ** 2
    return energy


@step
def limit(outputs: Floats, microphone: Floats, state: Floats, energies: Floats) -> None:
    """Keep each output from being much louder than the microphone, whatever the filters do.

    Args:
        outputs: (n_outputs, n_block), changed in place.
        state: The microphone's envelope, then each output's last gain.
        energies: (n_outputs,), to which each output's energy after limiting is added.
    """
    n_block = len(microphone)
    state[0] = max(_energy(microphone), state[0] * RELEASE)
    for k in range(len(outputs)):
        energy = _energy(outputs[k])
        is_finite = math.isfinite(energy)
        gain = min(math.sqrt(MOST_POWER * state[0] / energy), 1.0) if is_finite else 0.0
        start = min(state[k + 1], gain)
        if start < 1:
            for i in range(n_block):
                ramp = start + (gain - start) * (i + 1) / n_block
                outputs[k, i] = outputs[k, i] * ramp if is_finite else 0.0
        state[k + 1] = gain
        energies[k] += energy * gain**2 if is_finite else 0.0
