"""How every kernel is compiled."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

from streamsep._kernels.cache import KernelFiles, keep_on_disk

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Not fastmath=True: that would also let the compiler assume that nothing is NaN.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
_files: list[KernelFiles | None] = []


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile on first use, and keep the result on disk where a cache folder is writable."""
    compiled = numba.njit(**_OPTIONS)(function)
    _files.append(keep_on_disk(compiled, function))
    return cast(Callable[_P, _R], compiled)


def step(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A part of a kernel. It allocates nothing, so it need not count references to its arrays."""
    return cast(Callable[_P, _R], numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def is_cached() -> bool:
    """Whether most of the kernels that are imported have been compiled to disk before. Some are seldom needed."""
    return sum(files.exists() for files in _files if files) > len(_files) / 2
