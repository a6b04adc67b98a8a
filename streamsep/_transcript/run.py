"""Transcribing the people of a recording into a folder, which holds the transcript so far at any moment."""

import heapq
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from streamsep._output.folder import writing
from streamsep._transcript.documents import documents
from streamsep._transcript.journal import JOURNAL, Journal
from streamsep._transcript.lines import Line
from streamsep._transcript.recogniser import Recogniser, batches
from streamsep._transcript.source import Person
from streamsep._utterances import LEAD_IN_S, TAIL_S, Utterance

WRITE_EVERY_S = 30.0  # the journal has the rest


def transcribe_people(
    people: Sequence[Person],
    session: str,
    recogniser: Recogniser,
    name_of: Callable[[Utterance], str | None],
    folder: Path,
    progress: Callable[[float], None],
) -> list[Line]:
    """Work from the start of the recording to its end. However the run ends, the files get what has been heard."""
    journal, lines = Journal(folder / JOURNAL), list[Line]()
    total_s = sum(person.speech_s + len(person.spans()) * (LEAD_IN_S + TAIL_S) for person in people)
    done_s, written_at = 0.0, time.monotonic()
    try:
        for batch in heapq.merge(*(batches(each.utterances()) for each in people), key=lambda batch: batch[0].start_s):
            if (found := journal.recall(batch)) is None:
                found = recogniser.recognise(batch)
                journal.keep(batch, found)
            for line in found:
                utterance = min(batch, key=lambda each: max(each.start_s - line.start_s, line.end_s - each.end_s))
                lines.append(replace(line, name=name_of(utterance)))
            done_s += sum(utterance.end_s - utterance.start_s for utterance in batch)
            progress(min(done_s / total_s, 1))
            if time.monotonic() - written_at > WRITE_EVERY_S:
                _write(lines, session, folder)
                written_at = time.monotonic()
    finally:
        _write(lines, session, folder)
    journal.remove()
    return lines


def _write(lines: Sequence[Line], session: str, folder: Path) -> None:
    for name, text in documents(lines, session).items():
        draft = folder / f".{name}.unfinished"
        with writing(folder / name):
            try:
                draft.write_text(text, encoding="utf-8", errors="replace", newline="\n")
                draft.replace(folder / name)
            finally:
                draft.unlink(missing_ok=True)
