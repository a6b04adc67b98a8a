"""The four files of a transcript."""

import json
from collections.abc import Iterable, Sequence

from streamsep._transcript.lines import Line, sentences
from streamsep._transcript.subtitles import as_srt, as_vtt, clock, cues_of

PARAGRAPH_S = 45.0  # a speech is broken at the first sentence after this, so that there is a time to look up
PAUSE_S = 5.0  # a longer one starts a paragraph
OVERLAP_S = 0.5  # the times of words are not exact, so less is not marked


def documents(lines: Iterable[Line], session: str) -> dict[str, str]:
    """The text of each file, by its name."""
    ordered = sorted((each for line in lines for each in sentences(line)), key=lambda line: line.start_s)
    cues = cues_of(ordered)
    return {
        "transcript.txt": as_text(ordered),
        "transcript.srt": as_srt(cues),
        "transcript.vtt": as_vtt(cues),
        "transcript.json": as_seglst(ordered, session),
    }


def as_text(lines: Sequence[Line]) -> str:
    paragraphs: list[str] = []
    began_s, ends_s, last = 0.0, dict[str, float](), None
    for line in lines:
        is_long = last and last.words[-1].ends_sentence and line.start_s - began_s > PARAGRAPH_S
        if last and last.label == line.label and line.start_s - last.end_s < PAUSE_S and not is_long:
            paragraphs[-1] += "".join(word.text for word in line.words)
        else:
            is_over = any(end_s > line.start_s + OVERLAP_S for label, end_s in ends_s.items() if label != line.label)
            paragraphs.append(f"[{clock(line.start_s)[:-4]}] {line.label}{' (overlapping)' * is_over}: {line.text}")
            began_s = line.start_s
        ends_s[line.label], last = line.end_s, line
    return "\n".join(f"{paragraph}\n" for paragraph in paragraphs)


def as_seglst(lines: Sequence[Line], session: str) -> str:
    """meeteval's segment list. It is ASCII, because meeteval reads it in the system's encoding."""
    segments = [
        {
            "session_id": session,
            "speaker": line.label,
            "start_time": line.start_s,
            "end_time": line.end_s,
            "words": line.text,
        }
        for line in lines
    ]
    return json.dumps(segments, indent=1) + "\n"
