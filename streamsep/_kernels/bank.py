"""The inner loop of ``_filtering.bank``: filters of either kind, and then routing."""

from streamsep._kernels.convolution import ConvolverState, convolve
from streamsep._kernels.jit import outline, step
from streamsep._kernels.post_filter import PostFilterState, apply_post_filter
from streamsep._kernels.ring import Ring, append, copy, read
from streamsep._kernels.routing import RouterState, route
from streamsep._kernels.state import State, floats, integer, integers, optional_part, part
from streamsep._types import Floats


class LongFiltersState(State):
    convolver = part(ConvolverState)
    post_filter = optional_part(PostFilterState)
    head_start = integer()
    filter_delay = integer()
    group_mics = integers(1)  # the microphone of each of the post-filter's groups
    mic_blocks = floats(2)  # scratch, (n_groups, n_block)
    classes = floats(2)  # scratch, (n_classes, n_block)


class BinFiltersState(State):
    overlapped = floats(2)  # (n_outputs, n_fft): the overlap-add buffer, whose first hop is complete
    n_given = integer()  # the samples of that hop that have been output


class BankState(State):
    mics = part(Ring)
    delay = integer()
    long_filters = optional_part(LongFiltersState)
    bin_filters = optional_part(BinFiltersState)
    router = part(RouterState)
    outputs = floats(2)  # scratch, (n_outputs, n_block)


@outline
def _by_long_filters(state: LongFiltersState, mics: Ring, out: Floats) -> None:
    if state.post_filter:
        convolve(state.convolver, mics, state.head_start, state.classes)
        start = mics.stop - out.shape[1] - state.head_start - state.filter_delay
        for group in range(len(state.group_mics)):
            read(mics, state.group_mics[group], start, state.mic_blocks[group])
        apply_post_filter(state.post_filter, state.classes, state.mic_blocks, out)
    else:
        convolve(state.convolver, mics, state.head_start, out)


@step
def _by_bin_filters(state: BinFiltersState, out: Floats) -> None:
    for row in range(len(out)):
        copy(state.overlapped[row, state.n_given :], out[row], out.shape[1])
    state.n_given += out.shape[1]


@outline
def filter_blocks(state: BankState, audio: Floats, n_samples: int, out: Floats) -> None:
    """Separate ``audio[:, :n_samples]``, whole blocks within one hop, into rows as ``Streams.give`` takes them."""
    mics, outputs = state.mics, state.outputs
    n_block = outputs.shape[1]
    for first in range(0, n_samples, n_block):
        append(mics, audio, first, first + n_block)
        if state.bin_filters:
            _by_bin_filters(state.bin_filters, outputs)
        elif state.long_filters and len(outputs):
            _by_long_filters(state.long_filters, mics, outputs)
        route(state.router, outputs, mics, mics.stop - n_block - state.delay, out, first)
