"""How every kernel is compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Not fastmath=True: that would also let the compiler assume that nothing is NaN.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
_kernels: list[Any] = []


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile on first use, and keep the result on disk where a cache folder is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    _kernels.append(compiled)
    return cast(Callable[_P, _R], compiled)


def step(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A part of a kernel. It allocates nothing, so it need not count references to its arrays."""
    return cast(Callable[_P, _R], numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def is_cached() -> bool:
    """Whether most of the kernels that are imported have been compiled to disk before. Some are seldom needed."""
    n_found = 0
    for each in _kernels:
        folder, name = each.stats.cache_path, f"{each.__module__.rpartition('.')[2]}.{each.__name__}-*.nbi"
        n_found += bool(folder) and any(Path(folder).glob(name))
    return n_found > len(_kernels) / 2
