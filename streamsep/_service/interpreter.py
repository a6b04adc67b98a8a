"""Settings of the whole process that keep Python and BLAS out of the audio thread's way."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

# The audio thread gives up the GIL at every send, and by default would wait 5 ms, more than a block, to get it back.
SWITCH_INTERVAL_S = 0.0002
WINDOWS_SWITCH_INTERVAL_S = 0.001  # Python there waits in whole milliseconds, so less would be no wait, but a spin


@contextmanager
def tuned_for_audio() -> Iterator[None]:
    """Enter it once everything is imported and compiled."""
    switch_interval_s = sys.getswitchinterval()
    sys.setswitchinterval(WINDOWS_SWITCH_INTERVAL_S if sys.platform == "win32" else SWITCH_INTERVAL_S)
    # A full collection holds the GIL while it walks numba's hundreds of thousands of objects. Frozen ones are skipped.
    gc.freeze()
    try:
        with threadpool_limits(1):  # idle BLAS threads spin, and the matrices are too small to gain from them
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(switch_interval_s)
