"""Who spoke when, in NIST's RTTM: ten fields a line, split at white space."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

from streamsep._names import as_field, label
from streamsep._output.folder import writing
from streamsep._results import Turn


def write_rttm(path: Path, turns: Iterable[Turn], recording_name: str, names: Mapping[int, str] | None = None) -> None:
    with writing(path):
        path.write_text(format_rttm(turns, recording_name, names), encoding="utf-8", newline="\n")


def format_rttm(turns: Iterable[Turn], recording_name: str, names: Mapping[int, str] | None = None) -> str:
    """One line for each turn. Whatever in ``recording_name`` or a speaker's name could break a field becomes ``_``."""
    name = re.sub(r"[^\w.+-]", "_", unicodedata.normalize("NFC", recording_name)) or "recording"
    lines = []
    for turn in sorted(turns, key=lambda turn: (turn.start_s, turn.speaker)):
        start_s, end_s = round(turn.start_s, 3), round(turn.end_s, 3)
        if end_s > start_s:
            times = f"{start_s:.3f} {end_s - start_s:.3f}"
            confidence = "<NA>" if turn.confidence is None else f"{turn.confidence:.2f}"
            who = as_field(label(turn.speaker, (names or {}).get(turn.speaker)))
            lines.append(f"SPEAKER {name} 1 {times} <NA> <NA> {who} {confidence} <NA>\n")
    return "".join(lines)
