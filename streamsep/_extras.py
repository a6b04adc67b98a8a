"""What the optional features need from outside the plain install: packages, and a folder for their models."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from streamsep._errors import StreamsepError

_MODULES = {"voices": ("onnxruntime",), "transcribe": ("faster_whisper", "safetensors")}


def need_extra(extra: str, feature: str) -> None:
    """Raises ``StreamsepError`` unless the extra is installed. It imports nothing, so it can come before any work."""
    for module in _MODULES[extra]:
        if not find_spec(module):
            raise StreamsepError(
                f'{feature} needs {module}; install streamsep with its [{extra}] extra: pip install ".[{extra}]"'
            )


def model_cache() -> Path:
    """Where fetched and converted models are kept. It may not exist yet."""
    if chosen := os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen, "streamsep")
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(f"~/{usual}/streamsep").expanduser()
