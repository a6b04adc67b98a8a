"""How every kernel is compiled."""

import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba

from streamsep._kernels.cache import KernelFiles, keep_on_disk

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Not fastmath=True: that would also let the compiler assume that nothing is NaN.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS = {"fastmath": FAST_MATH, "error_model": "numpy"}
_files: dict[object, KernelFiles | None] = {}


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile on first use, and keep the result on disk where a cache folder is writable."""
    return _cached(function, nogil=True)


def brief_kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A kernel for the audio thread. It allocates nothing, and keeps the GIL, as reacquiring it would take longer."""
    return _cached(function, **_if_known(_nrt=False))


def unchecked(compiled: Callable[_P, _R], *example: object) -> Callable[_P, _R]:
    """The kernel compiled for exactly these argument types. Dispatch by type costs more than a quiet block does."""
    return cast(Callable[_P, _R], cast(Any, compiled).compile(tuple(map(numba.typeof, example))))


def step(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a helper that only kernels call. It allocates nothing, so its arrays need no reference counting."""
    options = _if_known(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Callable[_P, _R], numba.njit(**_OPTIONS, **options)(function))


def outline(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Inline a function that mainly calls steps, as each level of calls would compile all below it once more."""
    return cast(Callable[_P, _R], numba.njit(inline="always")(function))


def _if_known(**options: bool) -> dict[str, bool]:
    """Keep only the private numba options that this version supports. They only save time."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


def _cached(function: Callable[_P, _R], **options: bool) -> Callable[_P, _R]:
    compiled = numba.njit(**_OPTIONS, **options, **_if_known(no_cfunc_wrapper=True))(function)
    _files[compiled] = keep_on_disk(compiled, function)
    return cast(Callable[_P, _R], compiled)


def can_cache(compiled: object) -> bool:
    """Whether there is a folder in which this kernel can be kept."""
    return _files.get(compiled) is not None


def is_cached(*kernels: object) -> bool:
    """Whether these kernels are cached on disk. With none given: whether over a third are, as few runs need all."""
    found = [bool(files and files.exists()) for files in map(_files.get, kernels or _files)]
    return all(found) if kernels else sum(found) > len(found) / 3
