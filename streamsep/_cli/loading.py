"""Importing the engine, which is most of a short command's time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_for_good() -> Iterator[None]:
    """numba and SciPy make hundreds of thousands of objects that never die. The collector is kept off them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
