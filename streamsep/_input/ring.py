"""The buffer between PortAudio's callback and the audio thread."""

from array import array
from typing import NamedTuple


class Slot(NamedTuple):
    data: bytearray
    arrived_s: float
    overflowed: bool  # the driver lost audio just before or within this block
    n_overwritten: int  # blocks that the ring itself lost just before this one


class BlockRing:
    """Blocks of one size, from one writing thread to one reading thread, in memory that is allocated once.

    Neither side takes a lock. When the ring is full the oldest block is overwritten, because the writer must not
    wait and a listener wants the newest sound; the reader is told how many it missed.
    """

    def __init__(self, n_blocks: int, block_bytes: int) -> None:
        self._n_slots = n_blocks + 1  # the spare one is the slot that the writer may be in the middle of
        memory = memoryview(bytearray(self._n_slots * block_bytes))
        self._slots = [memory[start : start + block_bytes] for start in range(0, len(memory), block_bytes)]
        self._arrived_s = array("d", [0.0]) * self._n_slots
        self._overflowed = bytearray(self._n_slots)
        self._n_taken = 0
        self.n_put = 0

    def put(self, data: bytes, arrived_s: float, overflowed: bool) -> None:
        place = self.n_put % self._n_slots
        self._slots[place][:] = data
        self._arrived_s[place] = arrived_s
        self._overflowed[place] = overflowed
        self.n_put += 1  # last, so that the reader never sees half a block

    def take(self) -> Slot | None:
        """A copy of the oldest block that is left, or ``None`` if there is none."""
        while self._n_taken < self.n_put:
            index = max(self._n_taken, self.n_put - self._n_slots + 1)
            place = index % self._n_slots
            slot = Slot(
                bytearray(self._slots[place]),
                self._arrived_s[place],
                bool(self._overflowed[place]),
                index - self._n_taken,
            )
            if self.n_put - index < self._n_slots:  # or else the writer came round while we copied
                self._n_taken = index + 1
                return slot
        return None
