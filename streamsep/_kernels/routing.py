"""The inner loop of ``_filtering.router``: from classes to speakers, limited."""

import numpy as np

from streamsep._kernels.convolution import N_FADE, fade
from streamsep._kernels.dynamics import limit
from streamsep._kernels.jit import outline, step
from streamsep._kernels.ring import Ring, copy, read
from streamsep._kernels.state import State, floats, integer, integers
from streamsep._types import Floats


class RouterState(State):
    mix = floats(2)  # (n_speakers, n_classes + 1). The last column routes the residual, ``left_over``
    old_mix = floats(2)  # the same shape, while it fades out
    n_faded = integer()
    reference = integer()
    limiter = floats(1)  # (1 + n_speakers,)
    energies = floats(1, np.float64)  # (n_speakers,), the sum of squares of each stream
    speaker_references = integers(1)  # each speaker's own microphone. If empty, the next four fields are unused
    class_references = integers(1)
    sole_talker_mic = integer()  # the microphone whose residual the sole talker gets
    own_limiters = floats(2)  # (n_speakers, 2)
    unused_energies = floats(1, np.float64)  # scratch, as are the next three: (n_speakers,)
    microphone = floats(1)  # (n_block,)
    left_over = floats(1)  # (n_block,)
    speakers = floats(2)  # (n_speakers, n_block)


@step
def add_scaled(source: Floats, weight: float, target: Floats) -> None:
    for i in range(len(target)):
        target[i] += np.float32(weight) * source[i]


@step
def _mix(state: RouterState, classes: Floats) -> None:
    """Mix the classes and ``left_over`` into ``speakers``, cross-fading from ``old_mix``."""
    mix, old_mix = state.mix, state.old_mix
    for k in range(len(mix)):
        speaker = state.speakers[k]
        for i in range(len(speaker)):
            speaker[i] = 0
        for column in range(mix.shape[1]):
            source = classes[column] if column < mix.shape[1] - 1 else state.left_over
            add_scaled(source, mix[k, column], speaker)
            change = old_mix[k, column] - mix[k, column]
            if state.n_faded < N_FADE and change != 0:
                for i in range(len(speaker)):
                    speaker[i] += change * fade(state.n_faded + i) * source[i]


@step
def _at_reference(state: RouterState, classes: Floats, mics: Ring, start: int) -> None:
    read(mics, state.reference, start, state.microphone)
    copy(state.microphone, state.left_over, len(state.left_over))
    for k in range(len(classes)):
        add_scaled(classes[k], -1.0, state.left_over)
    _mix(state, classes)
    energies = state.unused_energies if len(state.speaker_references) else state.energies
    limit(state.speakers, state.microphone, state.limiter, energies)


@step
def _at_own_references(state: RouterState, classes: Floats, mics: Ring, start: int) -> None:
    read(mics, state.sole_talker_mic, start, state.left_over)
    for k in range(len(classes)):
        if state.class_references[k] == state.sole_talker_mic:
            add_scaled(classes[k], -1.0, state.left_over)
    _mix(state, classes)
    for k in range(len(state.speaker_references)):
        read(mics, state.speaker_references[k], start, state.microphone)
        limit(state.speakers[k : k + 1], state.microphone, state.own_limiters[k], state.energies[k : k + 1])


@outline
def route(state: RouterState, outputs: Floats, mics: Ring, start: int, out: Floats, first: int) -> None:
    """Route and limit a block of the plan's outputs into ``out[:, first:]``, in rows as ``Streams.give`` takes them.

    Args:
        start: The position in ``mics`` that is time-aligned with this block.
    """
    speakers, n_classes = state.speakers, state.mix.shape[1] - 1
    n_speakers, n_block = speakers.shape
    _at_reference(state, outputs[:n_classes], mics, start)
    if len(state.speaker_references):
        everyone = out[n_speakers, first : first + n_block]
        copy(speakers[0], everyone, n_block)
        for k in range(1, n_speakers):
            add_scaled(speakers[k], 1.0, everyone)
        _at_own_references(state, outputs[n_classes:], mics, start)
    for k in range(n_speakers):
        copy(speakers[k], out[k, first:], n_block)
    state.n_faded += n_block
