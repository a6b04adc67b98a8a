import tracemalloc

import numpy as np

from streamsep._signal.backlog import Backlog


def test_audio_comes_out_as_it_went_in_while_the_ring_wraps_and_grows():
    rng, backlog = np.random.default_rng(0), Backlog(2)
    audio = rng.standard_normal((2, 30_000), np.float32)
    for n_added, n_taken in rng.integers(0, [100, 95], (500, 2)).tolist():
        backlog.add(audio[:, backlog.stop :][:, :n_added])
        start, stop = backlog.start, backlog.stop
        assert np.array_equal(backlog.read(0, start, stop + 3), np.r_[audio[0, start:stop], 0, 0, 0])
        backlog.start = min(start + n_taken, stop)


def test_a_block_does_not_copy_what_is_held():
    backlog, block = Backlog(8), np.zeros((8, 192), np.float32)
    for _ in range(500):
        backlog.add(block)
    tracemalloc.start()
    for _ in range(1000):
        backlog.add(block)
        backlog.start += 192
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10 * block.nbytes
