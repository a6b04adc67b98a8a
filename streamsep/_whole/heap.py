"""Giving freed memory back to the system between the passes over a recording."""

import ctypes
import platform
import sys


def trim_heap() -> None:
    """glibc keeps what diarization's many small arrays took, about 300 MB, and EM's large ones cannot reuse it."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
