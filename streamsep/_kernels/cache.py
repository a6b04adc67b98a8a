"""Keeps compiled kernels on disk, and never gives back one that is stale or damaged.

numba's own cache notices a change only in a kernel's own file, though what the kernel imports is compiled into it. It
also does not check the files that it reads. So numba still picks the folder and serialises the code, and this module
stores it. That needs private parts of numba. Where those have changed, kernels are compiled at each start.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_N_DIGITS = 16  # hash digits in a file's name: too many to collide, and few enough for Windows' short paths
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_NUMBA_CHANGED = (ImportError, AttributeError, TypeError)
_COMPILER_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")  # numba's, from the environment


class KernelFiles:
    """One kernel's compiled forms, a file for each. There is no index, which processes could leave inconsistent."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._family = f"{self._name}-{sys.implementation.cache_tag}"  # several Pythons may share a checkout
        self._edition = f"{self._family}-{_fingerprint(function.__module__)}"

    def exists(self) -> bool:
        """Whether an intact file exists for the current sources, for any argument types and processor."""
        return any(map(_read_checked, self._folder.glob(f"{self._edition}-*.kernel")))

    def load(self, key: tuple[Any, ...]) -> Any:
        """What was saved under numba's ``key``, or ``None``, upon which numba compiles."""
        if content := _read_checked(self._path(key)):
            with suppress(Exception):  # the types that it names may have moved since
                saved_key, code = pickle.loads(content)
                return code if saved_key == key else None
        return None

    def save(self, key: tuple[Any, ...], code: Any) -> None:
        content = numba.core.serialize.dumps((key, code))
        draft = self._folder / f"{self._family}-{uuid.uuid4().hex[:_N_DIGITS]}.draft"
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for path in (*self._folder.glob(f"{self._family}-*.kernel"), *self._folder.glob(f"{self._name}-*.nb[ic]")):
            if not path.name.startswith(self._edition):  # pip leaves these behind
                path.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        types, *machine_and_code = key
        settings = [getattr(numba.config, name) for name in _COMPILER_SETTINGS]
        return self._folder / f"{self._edition}-{_short_hash([*map(str, types), machine_and_code, settings])}.kernel"


@cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class Cache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            """Load without numba's import of all that it can compile, which takes a quarter of a second."""
            with suppress(*_NUMBA_CHANGED):
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(OSError, *_NUMBA_CHANGED):  # a full disk costs the next start some time, and this one nothing
                super().save_overload(sig, data)

    return Cache


def keep_on_disk(dispatcher: Any, function: Callable[..., Any]) -> KernelFiles | None:
    """Do for a compiled ``function`` what ``cache=True`` would. Gives ``None`` where no folder is writable."""
    try:
        store = _cache_class()(function)
        files = store._cache_file = KernelFiles(Path(store.cache_path), function)
    except (RuntimeError, *_NUMBA_CHANGED):
        return None
    dispatcher._cache = store
    return files


def _read_checked(path: Path) -> bytes:
    """The content, or nothing if its checksum fails. A file damaged by a power cut would crash if run as code."""
    try:
        stored = path.read_bytes()
    except OSError:
        return b""
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else b""


@cache
def _fingerprint(module: str) -> str:
    """A hash of the compiler's versions, of ``module``, and of all in its package that it imports, directly or not."""
    digests: dict[str, str] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read_module(name)
            waiting += imported
    return _short_hash([numba.__version__, llvmlite.__version__, np.__version__, sorted(digests.items())])


@cache
def _read_module(name: str) -> tuple[str, list[str]]:
    """The hash of its source, and the modules of its package that it imports. Only files are read: nothing is run."""
    path = _path_of(name)
    if path is None:
        return "", []
    source, top = path.read_bytes(), name.partition(".")[0]
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    names = _imported_names(source.decode(), package)
    return _short_hash(source), [each for each in names if each.partition(".")[0] == top and _path_of(each)]


def _imported_names(source: str, package: str) -> Iterator[str]:
    """The imported names, and some that are no modules. A proper parse would add a tenth of a second to each start."""
    for origin, listed in _IMPORT.findall(source):
        names = re.findall(r"[\w.]+", listed)
        if origin:
            origin = resolve_name(origin, package)
            names = [origin, *(f"{origin}.{name}" for name in names)]
        yield from names


@cache
def _path_of(module: str) -> Path | None:
    top, *parts = module.split(".")
    root = Path(getattr(sys.modules[top], "__file__", None) or "")
    base = root.parent.joinpath(*parts)
    candidates = (base / "__init__.py", base.with_suffix(".py")) if parts else (root,)
    return next((path for path in candidates if path.is_file()), None)


def _short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:_N_DIGITS]
