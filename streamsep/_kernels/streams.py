"""The inner loops of ``_filtering.streams`` and ``_filtering.full_band``."""

import numpy as np

from streamsep._kernels.jit import kernel, outline
from streamsep._kernels.resampling import ResamplerState, resample_span
from streamsep._kernels.ring import Ring, append, copy, read
from streamsep._kernels.routing import add_scaled
from streamsep._kernels.sharing import share_out
from streamsep._kernels.state import State, floats, integer, integers, optional_part, part, real_number
from streamsep._types import Floats, Integers


class FullBandState(State):
    down = part(ResamplerState)
    rate = integer()
    analysis_rate = integer()
    n_ahead = integer()  # the resampler's reach, at the input's rate
    n_read = integer()  # input samples read so far
    n_made = integer()  # low-band samples made so far
    high_pass = floats(1, np.float64)  # this and the next four are as ``share_out`` takes them
    smoothing = real_number()
    rise = real_number()
    states = floats(2, np.float64)
    noise = floats(2, np.float64)  # a row for each band
    heard = floats(2)  # scratch, (n_bands, n_samples)


class StreamsState(State):
    input = part(Ring)
    n_given = integer()  # input samples whose output has been made
    n_early = integer()  # samples of the filters' delay that are still to be dropped from the speakers
    mics = integers(1)  # each speaker's own microphone, if they have one, and then the reference
    resampler = optional_part(ResamplerState)
    full_band = optional_part(FullBandState)
    n_rows = integer()  # the rows of ``speakers`` that hold speakers
    speakers = floats(2)  # at the analysis rate; with ``full_band``, the low band of each of ``mics`` follows
    streams = floats(2)  # the same rows at the input's rate
    rest = floats(1)


@outline
def _low_bands(state: FullBandState, held: Ring, mics: Integers, out: Floats, start: int, stop: int) -> None:
    """Downsample the next stretch of each microphone to the analysis rate, into ``out[:, start:stop]``."""
    state.n_made += stop - start
    n_new = (state.n_made - 1) * state.rate // state.analysis_rate + state.n_ahead + 1 - state.n_read
    for band in range(len(mics)):
        read(held, mics[band], state.n_read, state.heard[band, :n_new])
    state.n_read += n_new
    resample_span(state.down, state.heard, 0, n_new, out, start)


@outline
def _widen(state: FullBandState, held: Ring, mics: Integers, start: int, streams: Floats, n_samples: int) -> None:
    """Add to each stream its share of its microphone's high band."""
    n_bands = len(mics)
    for band in range(n_bands):
        heard = state.heard[band, :n_samples]
        read(held, mics[band], start, heard)
        own, states = streams[band::n_bands], state.states[band::n_bands]
        share_out(own, heard, state.high_pass, state.smoothing, state.rise, states, state.noise[band])


@outline
def make_streams(state: StreamsState, n_samples: int) -> int:
    """Turn ``n_samples`` of ``speakers`` into ``streams`` and ``rest``. Returns the number of samples made."""
    speakers, streams, mics = state.speakers, state.streams, state.mics
    first = min(state.n_early, n_samples)
    state.n_early -= first
    if first == n_samples:
        return 0
    if state.full_band:
        _low_bands(state.full_band, state.input, mics, speakers[state.n_rows :], first, n_samples)
    if state.resampler:
        n_out = resample_span(state.resampler, speakers, first, n_samples, streams, 0)
    else:
        n_out = n_samples - first
        for row in range(len(speakers)):
            copy(speakers[row, first:], streams[row], n_out)
    if state.full_band:
        _widen(state.full_band, state.input, mics, state.n_given, streams, n_out)
    rest = state.rest[:n_out]
    read(state.input, mics[-1], state.n_given, rest)
    for row in range(len(mics) - 1, state.n_rows):
        add_scaled(streams[row], -1.0, rest)
    state.n_given += n_out
    return n_out


@kernel
def hold_input(state: StreamsState, audio: Floats) -> None:
    append(state.input, audio, 0, audio.shape[1])


@kernel
def give_streams(state: StreamsState, n_samples: int) -> int:
    return make_streams(state, n_samples)
