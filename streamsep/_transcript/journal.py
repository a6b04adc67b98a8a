"""What an unfinished run has recognised, so that the next one goes on from there."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from streamsep._output.folder import writing
from streamsep._transcript.lines import Line, Word
from streamsep._utterances import Utterance

JOURNAL = "transcript.unfinished"


class Journal:
    """A line of JSON for each batch, under a hash of its audio, so an entry never stands for other speech."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries: dict[str, list[tuple[Word, ...]]] = {}
        with writing(path):
            path.touch()
            for text in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a kill may have cut it off
                    key, lines = json.loads(text)
                    self._entries[key] = [
                        tuple(Word(str(said), float(start_s), float(end_s)) for said, start_s, end_s in words)
                        for words in lines
                    ]

    def recall(self, batch: Sequence[Utterance]) -> list[Line] | None:
        entry = self._entries.get(_key(batch))
        return None if entry is None else [Line(batch[0].speaker, None, words) for words in entry if words]

    def keep(self, batch: Sequence[Utterance], lines: Sequence[Line]) -> None:
        with writing(self._path), self._path.open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps([_key(batch), [line.words for line in lines]]))

    def remove(self) -> None:
        with writing(self._path):
            self._path.unlink(missing_ok=True)


def _key(batch: Sequence[Utterance]) -> str:
    digest = hashlib.sha256()
    for utterance in batch:
        digest.update(repr(utterance.start_s).encode() + utterance.audio.tobytes())
    return digest.hexdigest()[:32]
