"""The limiter."""

import math

from streamsep._kernels.jit import kernel
from streamsep._types import Floats

MOST_POWER = 4.0  # of the microphone's: 6 dB leaves room for talkers who happen to cancel each other there
RELEASE = 0.9  # per block, about 40 ms


@kernel
def limit(outputs: Floats, microphone: Floats, n_block: int, state: Floats, energies: Floats) -> None:
    """Keep each output from being much louder than the microphone, whatever the filters do.

    Args:
        outputs: (n_outputs, n_samples), changed in place.
        state: The microphone's envelope, then each output's last gain.
        energies: (n_outputs,), gets the energy that is left added.
    """
    for first in range(0, outputs.shape[1], n_block):
        heard = 1e-20
        for i in range(first, first + n_block):
            heard += microphone[i] ** 2
        state[0] = max(heard, state[0] * RELEASE)
        for k in range(len(outputs)):
            energy = 1e-20
            for i in range(first, first + n_block):
                energy += outputs[k, i] ** 2
            is_finite = math.isfinite(energy)
            gain = min(math.sqrt(MOST_POWER * state[0] / energy), 1.0) if is_finite else 0.0
            start = min(state[k + 1], gain)
            if start < 1:
                for i in range(n_block):
                    ramp = start + (gain - start) * (i + 1) / n_block
                    outputs[k, first + i] = outputs[k, first + i] * ramp if is_finite else 0.0
            state[k + 1] = gain
            energies[k] += energy * gain**2 if is_finite else 0.0
