"""The default voice model: 3D-Speaker's CAM++ (Apache-2.0), as sherpa-onnx publishes it. It is fetched once."""

import hashlib
import os
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import IO

from streamsep._errors import StreamsepError
from streamsep._extras import model_cache

FILE = "3dspeaker_speech_campplus_sv_zh_en_16k-common_advanced.onnx"
URL = f"https://github.com/k2-fsa/sherpa-onnx/releases/download/speaker-recongition-models/{FILE}"  # their spelling
N_BYTES = 28_281_164
SHA256 = "aa3cfc16963a10586a9393f5035d6d6b57e98d358b347f80c2a30bf4f00ceba2"
TIMEOUT_S = 30  # without a byte
_BLOCK_BYTES = 1 << 18


def is_fetched() -> bool:
    with suppress(OSError):
        return (model_cache() / FILE).stat().st_size == N_BYTES
    return False


def default_model(progress: Callable[[float], None] = lambda _: None) -> Path:
    """The model's file. It gets its name only once it is whole and checked, so a broken fetch leaves nothing.

    Raises:
        StreamsepError: It is not there yet, and cannot be fetched.
    """
    path = model_cache() / FILE
    if is_fetched():
        return path
    draft = path.with_name(f".{FILE}.{os.getpid()}.unfinished")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            _download(file, progress)
        draft.replace(path)
    except (OSError, HTTPException) as error:
        raise StreamsepError(
            f"cannot fetch the voice model into {path.parent} ({getattr(error, 'reason', error)}); "
            f"try again, or download {URL} and give it to --voice-model"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return path


def _download(file: IO[bytes], progress: Callable[[float], None]) -> None:
    digest = hashlib.sha256()
    with urllib.request.urlopen(URL, timeout=TIMEOUT_S) as response:
        while file.tell() <= N_BYTES and (block := response.read(_BLOCK_BYTES)):
            file.write(block)
            digest.update(block)
            progress(min(file.tell() / N_BYTES, 1))
    if digest.hexdigest() != SHA256:
        raise OSError("what came is cut off, or is another file")
