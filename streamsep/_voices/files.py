"""A folder of voices: one small JSON file for each person, which only its owner can read. No audio is kept."""

import hashlib
import json
import re
import tempfile
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._names import checked_name, name_key
from streamsep._types import Floats

FORMAT, VERSION, SUFFIX = "streamsep voice", 1, ".voice"
MAX_BYTES = 1 << 20  # ten times the largest that is written


@dataclass(frozen=True, eq=False)
class Sample:
    """What was learnt from one recording."""

    speech_s: float
    embedding: Floats


@dataclass(frozen=True, eq=False)
class Voice:
    """Attributes:
    model, fingerprint: The name and the fingerprint of the ``VoiceModel`` that made it.
    """

    name: str
    model: str
    fingerprint: Floats
    samples: tuple[Sample, ...]

    @property
    def speech_s(self) -> float:
        return sum(sample.speech_s for sample in self.samples)


def read_folder(folder: Path, leaving_out: Collection[Path] = ()) -> dict[Path, Voice]:
    """Every voice by its file, in the order of their names. A folder that does not exist has none."""
    voices = {path: _read(path) for path in _listing(folder) if path not in leaving_out}
    first: dict[str, Path] = {}
    for path, voice in voices.items():
        if (other := first.setdefault(name_key(voice.name), path)) != path:
            raise StreamsepError(f"{other} and {path} both hold the voice of {voice.name}; remove one")
    return dict(sorted(voices.items(), key=lambda item: name_key(item[1].name)))


def files_of(folder: Path, name: str) -> list[Path]:
    """All that hold this person, so that one who is forgotten is gone: also copies, and a file that is damaged."""

    def holds_them(path: Path) -> bool:
        with suppress(StreamsepError):
            return name_key(_read(path).name) == name_key(name)
        return path == path_for(folder, name)

    return [path for path in _listing(folder) if holds_them(path)]


def path_for(folder: Path, name: str) -> Path:
    """A name may hold anything, so a file has only its plain letters, and a hash that keeps people apart."""
    key = name_key(name)
    letters = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", key))[:24]
    return folder / f"{letters or 'person'}-{hashlib.sha256(key.encode()).hexdigest()[:8]}{SUFFIX}"


def write_voice(path: Path, voice: Voice) -> None:
    """Replace the file whole. A temporary file is private from its first byte, and keeps that mode."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "name": voice.name,
        "model": {"name": voice.model, "fingerprint": _rounded(voice.fingerprint)},
        "samples": [
            {"speech_s": round(sample.speech_s, 1), "embedding": _rounded(sample.embedding)} for sample in voice.samples
        ],
    }
    draft = None
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".unfinished-", delete=False) as file:
            draft = Path(file.name)
            file.write(json.dumps(document).encode() + b"\n")
        draft.replace(path)
    except OSError as error:
        raise StreamsepError(f"cannot write {path}: {error.strerror}; choose another folder with --voices") from None
    finally:
        if draft:
            draft.unlink(missing_ok=True)


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.suffix == SUFFIX and path.name[0] != ".")
    except FileNotFoundError:
        return []
    except OSError as error:
        raise StreamsepError(
            f"cannot read the folder {folder}: {error.strerror}; give --voices a folder of your own"
        ) from None


def _read(path: Path) -> Voice:
    try:
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise ValueError
        document = json.loads(path.read_bytes())
        if document["format"] != FORMAT:
            raise ValueError
        if document["version"] > VERSION:
            raise StreamsepError(f"{path} is from a newer streamsep; upgrade, or delete it and enroll them again")
        return _voice_in(document)
    except OSError as error:
        raise StreamsepError(
            f"cannot read {path}: {error.strerror}; a voice is private to its owner, so run as that user, or chown it"
        ) from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise StreamsepError(f"{path} is damaged, or is no voice; delete it, and enroll that person again") from None


def _voice_in(document: Any) -> Voice:
    """Raises ``ValueError`` or one of its kin at whatever does not fit the format."""
    fingerprint = np.array(document["model"]["fingerprint"], float)
    samples = tuple(Sample(float(each["speech_s"]), np.array(each["embedding"], float)) for each in document["samples"])
    vectors = np.array([fingerprint, *(sample.embedding for sample in samples)])
    are_units = vectors.ndim == 2 and np.all(np.abs(vectors) <= 1) and np.allclose(np.vecdot(vectors, vectors), 1, 0.01)
    if not (samples and are_units and all(0 < sample.speech_s < np.inf for sample in samples)):
        raise ValueError
    try:
        return Voice(checked_name(document["name"]), str(document["model"]["name"])[:255], fingerprint, samples)
    except StreamsepError:
        raise ValueError from None


def _rounded(vector: Floats) -> list[float]:
    return [round(float(value), 5) for value in vector]
