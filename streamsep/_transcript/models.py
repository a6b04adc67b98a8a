"""From what a user calls a Whisper model to a folder that CTranslate2 can load. The network is needed only once."""

import hashlib
import json
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from streamsep._errors import StreamsepError
from streamsep._extras import model_cache

SIZES = ("tiny", "base", "small", "medium", "large-v2", "large-v3", "large-v3-turbo")
_SHORT_NAMES = (*SIZES, *(f"{size}.en" for size in SIZES[:4]))
_HUB_NAME = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)
_READY = ("model.bin", "vocabulary.*", "tokenizer.json", "config.json", "preprocessor_config.json")
_CURE = f"give --model one of {', '.join(SIZES)}, a Whisper model on Hugging Face, or a folder that holds one"


def model_folder(model: str, say: Callable[[str], None]) -> Path:
    """``model`` is a size, a folder, or a name on Hugging Face. ``say`` is told of whatever takes a while.

    Raises:
        StreamsepError: There is no such model, or it cannot be fetched.
    """
    name = f"openai/whisper-{model}" if model in _SHORT_NAMES else model
    try:
        if model not in _SHORT_NAMES and Path(model).is_dir():
            return _from_folder(Path(model), say)
        if not _HUB_NAME.fullmatch(name):
            raise StreamsepError(f"there is no model or folder {model}; {_CURE}")
        kept = model_cache() / name.replace("/", "--")
        if not _is_ready(kept):
            say(f"Fetching {name}. Only the first run waits for this.")
            _prepare(_download(name), kept, name)
    except OSError as error:
        raise StreamsepError(
            f"cannot prepare the model {model} ({error}); check that {model_cache()} can be written and has room, "
            "or name another place in XDG_CACHE_HOME"
        ) from None
    return kept


def _from_folder(folder: Path, say: Callable[[str], None]) -> Path:
    if _is_ready(folder):
        return folder
    files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(folder.glob("*.*"))]
    kept = model_cache() / f"whisper-{hashlib.sha256(repr((folder.resolve(), files)).encode()).hexdigest()[:16]}"
    if not _is_ready(kept):
        _prepare(folder, kept, str(folder), say)
    return kept


def _is_ready(folder: Path) -> bool:
    """Without a tokenizer of its own, faster-whisper would fetch one that may not fit."""
    return (folder / "model.bin").is_file() and (folder / "tokenizer.json").is_file()


def _download(name: str) -> Path:
    from huggingface_hub import hf_hub_download, snapshot_download

    from streamsep._transcript.convert import NEEDED

    try:
        config = json.loads(Path(hf_hub_download(name, "config.json")).read_bytes())
        if (kind := config.get("model_type", "whisper")) != "whisper":  # before gigabytes are fetched for nothing
            raise ValueError(f"it is a {kind} model")
        return Path(snapshot_download(name, allow_patterns=[*NEEDED, *_READY]))
    except Exception as error:  # the hub's client lets through the errors of whichever HTTP library it uses
        cause = re.split(r"\.\s|\n", str(error).strip())[0].rstrip(".")
        raise StreamsepError(f"cannot fetch the model {name} ({cause}); check the network, or {_CURE}") from None


def _prepare(source: Path, kept: Path, name: str, say: Callable[[str], None] = lambda _: None) -> None:
    """The folder gets its name only when it is whole, so neither a kill nor a second run can spoil it."""
    from streamsep._transcript.convert import convert, weight_files

    if not (_is_ready(source) or weight_files(source)):
        raise StreamsepError(f"{name} has neither model.safetensors, nor model.bin with tokenizer.json; {_CURE}")
    kept.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=kept.parent) as scratch:
        draft = Path(scratch, "model")
        if _is_ready(source):
            shutil.copytree(source, draft)
        else:
            say(f"Converting {name}. Only the first run waits for this.")
            draft.mkdir()
            try:
                convert(source, draft)
            except Exception as error:  # safetensors and tokenizers raise nothing narrower
                if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
                    raise
                raise StreamsepError(f"{name} is no whole Whisper model ({error}); {_CURE}") from None
        if not _is_ready(kept):
            shutil.rmtree(kept, ignore_errors=True)
            draft.rename(kept)
