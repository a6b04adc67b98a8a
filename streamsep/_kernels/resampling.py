"""Polyphase resampling."""

import numpy as np

from streamsep._kernels.jit import kernel, step
from streamsep._kernels.ring import copy
from streamsep._kernels.state import State, floats, integer
from streamsep._types import Floats


class ResamplerState(State):
    """The state of a streaming resampler. Its table, position and stride are as for ``resample``."""

    table = floats(2)  # (n_phases, n_taps)
    held = floats(2)  # (n_channels, n_samples): the input that later outputs still need, and room for more
    n_held = integer()
    position = integer()
    stride = integer()  # how far ``position`` advances for each output sample


def n_completed(state: ResamplerState, n_new: int) -> int:
    """The number of output samples that ``n_new`` more input samples would complete."""
    n_phases, n_taps = state.table.shape
    return max(((state.n_held + n_new - n_taps + 1) * n_phases - 1 - state.position) // state.stride + 1, 0)


_n_completed = step(n_completed)


@step
def _interpolate(audio: Floats, table: Floats, position: int, stride: int, out: Floats) -> None:
    n_phases, n_taps = table.shape
    start, phase = divmod(position, n_phases)
    whole, part = divmod(stride, n_phases)
    for i in range(len(out)):
        taps, samples = table[phase], audio[start:]
        value = np.float32(0)
        for tap in range(n_taps):
            value += taps[tap] * samples[tap]
        out[i] = value
        start, phase = start + whole, phase + part
        if phase >= n_phases:
            start, phase = start + 1, phase - n_phases


@kernel
def resample(audio: Floats, table: Floats, position: int, stride: int, out: Floats) -> None:
    """Output i is the product of one row of ``table`` (n_phases, n_taps) with a stretch of ``audio``.

    ``position + i * stride``, divided by n_phases, gives the start of the stretch, and the remainder gives the row.
    """
    for channel in range(len(out)):
        _interpolate(audio[channel], table, position, stride, out[channel])


@step
def resample_span(state: ResamplerState, audio: Floats, start: int, stop: int, out: Floats, first: int) -> int:
    """Resample ``audio[:, start:stop]`` into ``out[:, first:]``. Returns the number of samples written."""
    held, table, end = state.held, state.table, first
    while True:
        n_new = min(stop - start, held.shape[1] - state.n_held)
        n_out = _n_completed(state, n_new)
        n_used, position = divmod(state.position + n_out * state.stride, len(table))
        for channel in range(len(held)):
            copy(audio[channel, start:], held[channel, state.n_held :], n_new)
            _interpolate(held[channel], table, state.position, state.stride, out[channel, end : end + n_out])
            copy(held[channel, n_used:], held[channel], state.n_held + n_new - n_used)
        state.n_held, state.position = state.n_held + n_new - n_used, position
        start, end = start + n_new, end + n_out
        if start == stop:
            return end - first


@kernel
def resample_all(state: ResamplerState, audio: Floats, out: Floats) -> int:
    return resample_span(state, audio, 0, audio.shape[1], out, 0)
