"""Making glibc give freed memory back to the system. With any other C library, nothing is done."""

import ctypes
import platform
import sys

# By glibc's numbers for them: the free memory that a heap may keep, and the size from which an array is outside it.
HEAP_LIMITS = {-1: 16_000_000, -3: 4_000_000}


def keep_heap_small() -> None:
    """Left alone, glibc raises both limits as arrays are freed, and each change of microphones strands some memory."""
    if glibc := _glibc():
        for parameter, n_bytes in HEAP_LIMITS.items():
            glibc.mallopt(parameter, n_bytes)


def trim_heap() -> None:
    """glibc keeps what diarization's many small arrays took, about 300 MB, and EM's large ones cannot reuse it."""
    if glibc := _glibc():
        glibc.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" else None
