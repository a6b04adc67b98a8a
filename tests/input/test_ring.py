import sys
import threading
import tracemalloc
from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from streamsep._input.ring import BlockRing


def block(index, n_bytes=8):
    return index.to_bytes(4, "little") * (n_bytes // 4)


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 9), st.lists(st.tuples(st.integers(0, 25), st.integers(0, 12))))
def test_it_behaves_like_a_queue_that_drops_its_oldest_and_counts_them(n_blocks, steps):
    ring, model, expected = BlockRing(n_blocks, 8), deque(maxlen=n_blocks), 0
    for n_puts, n_takes in steps:
        for index in range(ring.n_put, ring.n_put + n_puts):
            ring.put(block(index), index / 7, index % 3 == 0)
            model.append(index)
        for _ in range(n_takes):
            if not model:
                assert ring.take() is None
                continue
            index = model.popleft()
            assert ring.take() == (block(index), index / 7, index % 3 == 0, index - expected)
            expected = index + 1


def test_a_taken_block_is_not_changed_by_later_ones():
    ring = BlockRing(1, 8)
    ring.put(block(1), 0.0, False)
    taken = ring.take()
    for index in range(2, 6):
        ring.put(block(index), 0.0, False)
    assert taken.data == block(1)


def test_a_reader_that_is_lapped_while_it_copies_never_gives_a_mixed_block():
    ring = BlockRing(2, 8)

    class Lapping(bytearray):
        def __getitem__(self, place):
            while ring.n_put < 7:
                ring.put(block(ring.n_put), float(ring.n_put), False)
            return super().__getitem__(place)

    ring.put(block(0), 0.0, False)
    ring._overflowed = Lapping(3)
    assert ring.take() == (block(5), 5.0, False, 5)


def test_two_threads_account_for_every_block():
    ring, n_blocks = BlockRing(3, 64), 20_000
    writer = threading.Thread(target=lambda: [ring.put(block(i, 64), float(i), False) for i in range(n_blocks)])
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        writer.start()
        index = -1
        while index < n_blocks - 1:
            if slot := ring.take():
                index += 1 + slot.n_overwritten
                assert (slot.data, slot.arrived_s) == (block(index, 64), index)
    finally:
        sys.setswitchinterval(interval_s)
        writer.join()


def test_writing_needs_no_new_memory():
    ring, data = BlockRing(4, 1 << 20), bytes(1 << 20)
    tracemalloc.start()
    for _ in range(20):
        ring.put(data, 0.0, False)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < len(data) / 4
