"""All that happens to a block of live audio, as one call."""

from streamsep._kernels.bank import BankState, filter_blocks
from streamsep._kernels.jit import brief_kernel, outline, step
from streamsep._kernels.resampling import ResamplerState, resample_span
from streamsep._kernels.ring import Ring, append, read
from streamsep._kernels.state import State, floats, integer, optional_part, part, real_number
from streamsep._kernels.streams import StreamsState, make_streams
from streamsep._types import Floats


class FastHalfState(State):
    loudest = real_number()  # a larger sample is broken, and is taken as silence
    saw_broken = integer()
    resampler = optional_part(ResamplerState)
    heard = part(Ring)  # the input at the analysis rate
    n_unit = integer()  # audio is filtered in multiples of this many samples
    n_filtered = integer()
    bank = part(BankState)
    streams = part(StreamsState)
    due = floats(2)  # (n_mics, n_hop): what is filtered next, from column 0 on
    cleaned = floats(2)  # scratch, like ``resampled``: (n_mics, n_samples)
    resampled = floats(2)


@step
def _clean(state: FastHalfState, block: Floats) -> None:
    cleaned, loudest, n_sound = state.cleaned, state.loudest, 0
    for mic in range(len(cleaned)):
        for i in range(len(block)):
            is_sound = abs(block[i, mic]) <= loudest  # false for NaN too
            cleaned[mic, i] = block[i, mic] if is_sound else 0
            n_sound += is_sound
    state.saw_broken |= n_sound < len(cleaned) * len(block)


@step
def _n_ready(state: FastHalfState) -> int:
    return state.heard.stop - state.heard.stop % state.n_unit - state.n_filtered


@outline
def _take_in(state: FastHalfState, block: Floats) -> int:
    _clean(state, block)
    audio, n_samples = state.cleaned, len(block)
    append(state.streams.input, audio, 0, n_samples)
    if state.resampler:
        audio, n_samples = state.resampled, resample_span(state.resampler, audio, 0, n_samples, state.resampled, 0)
    append(state.heard, audio, 0, n_samples)
    n_mics, n_hop = state.due.shape
    n_due = min(_n_ready(state), n_hop - state.n_filtered % n_hop)
    for mic in range(n_mics):
        read(state.heard, mic, state.n_filtered, state.due[mic, :n_due])
    return n_due


@brief_kernel
def take_in(state: FastHalfState, block: Floats) -> int:
    """Only the input stage of ``pass_block``, so that the caller can alter ``due``. Returns the samples due."""
    return _take_in(state, block)


@brief_kernel
def pass_block(state: FastHalfState, block: Floats, n_treated: int) -> tuple[int, bool, bool]:
    """Take in (n_samples, n_channels), and filter what is ready, up to the end of the hop.

    Args:
        n_treated: If not 0, this many samples of ``due`` are filtered as they stand, and ``block`` is ignored.

    Returns:
        How many samples the streams have, whether the hop has ended, and whether more is ready.
    """
    n_due = n_treated or _take_in(state, block)
    filter_blocks(state.bank, state.due, n_due, state.streams.speakers)
    state.n_filtered += n_due
    has_hop_ended = n_due > 0 and state.n_filtered % state.due.shape[1] == 0
    return make_streams(state.streams, n_due), has_hop_ended, _n_ready(state) > 0
