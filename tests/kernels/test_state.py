import copy

import numpy as np
import pytest

from streamsep._kernels.resampling import ResamplerState
from streamsep._kernels.ring import Ring, append, read
from streamsep._kernels.streams import StreamsState
from tests.kernels.steps import alone


def test_a_ring_gives_back_its_past_while_it_wraps_and_grows():
    rng, ring = np.random.default_rng(0), Ring(2, 100)
    audio = rng.standard_normal((2, 20_000), np.float32)
    padded, out = np.pad(audio, ((0, 0), (100, 0))), np.empty(103, np.float32)
    for n, n_added in enumerate(rng.integers(0, 100, 300).tolist()):
        alone(append)(ring, audio, ring.stop, ring.stop + n_added)
        ring.grow(n)
        alone(read)(ring, 1, ring.stop - 100, out)
        assert np.array_equal(out, np.r_[padded[1, ring.stop : ring.stop + 100], 0, 0, 0])
        assert np.array_equal(ring.span(ring.stop - 100, ring.stop), padded[:, ring.stop : ring.stop + 100])


def test_a_copy_shares_no_memory_with_its_original():
    ring, audio = Ring(1, 4), np.float32([[1, 2, 3]])
    alone(append)(ring, audio, 0, 1)
    twin = copy.deepcopy(ring)
    alone(append)(twin, audio, 1, 3)
    assert (ring.stop, ring.audio.tolist()) == (1, [[1, 0, 0, 0]])
    assert (twin.stop, twin.audio.tolist()) == (3, [[1, 2, 3, 0]])


@pytest.mark.parametrize("array", [np.zeros((2, 3)), np.zeros(3, np.float32), np.zeros((3, 2), np.float32).T])
def test_an_array_that_a_kernel_would_misread_is_refused(array):
    with pytest.raises(TypeError, match="audio must be"):
        Ring(1, 1).audio = array


def test_a_part_of_another_kind_is_refused():
    with pytest.raises(TypeError, match="input must be"):
        StreamsState().input = ResamplerState()
