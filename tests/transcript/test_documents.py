import html
import json
import re
import shutil
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsep._transcript.documents import documents
from streamsep._transcript.lines import Line, Word
from streamsep._transcript.subtitles import columns, cues_of
from tests.support import need

NAME = r"<i>{\an8}A&B --> c"


def line(speaker, name, text, start_s, step_s=0.3):
    parts = re.findall(r" ?[\u3000-\u9fff]| ?[^ \u3000-\u9fff]+", f" {text}")
    words = (Word(part, start_s + n * step_s, start_s + (n + 1) * step_s) for n, part in enumerate(parts))
    return Line(speaker, name, tuple(words))


LINES = [
    line(1, "Ada", "We met Dr. Ek at noon today. It went well. We agreed on it.", 3600),
    line(2, None, "Really?", 3600.9),
    line(3, NAME, "Is 1 < 2?", 3610),
]


def test_the_text_is_in_order_of_time_and_keeps_overlaps():
    assert documents(LINES[::-1], "x")["transcript.txt"].split("\n\n") == [
        "[01:00:00] Ada: We met Dr. Ek at noon today.",
        "[01:00:00] speaker-2 (overlapping): Really?",
        "[01:00:02] Ada: It went well. We agreed on it.",
        f"[01:00:10] {NAME}: Is 1 < 2?\n",
    ]


def test_meeteval_scores_the_json(tmp_path):
    meeteval = pytest.importorskip("meeteval")
    text = documents(LINES, "monday")["transcript.json"]
    (tmp_path / "transcript.json").write_text(text)
    (tmp_path / "reference.json").write_text(text.replace("noon", "one").replace("Ada", "A"))
    rate = meeteval.wer.tcpwer(tmp_path / "reference.json", tmp_path / "transcript.json", collar=1)["monday"]
    assert (rate.errors, rate.length) == (1, 19)
    assert json.loads(text)[-1]["speaker"] == NAME


@pytest.mark.parametrize("name", ["transcript.srt", "transcript.vtt"])
def test_ffmpeg_reads_every_cue_and_finds_no_markup_in_a_name(tmp_path, name):
    need(shutil.which("ffmpeg"), "needs ffmpeg")
    (tmp_path / name).write_text(documents(LINES, "x")[name], encoding="utf-8")
    run = subprocess.run(["ffmpeg", "-v", "warning", "-i", tmp_path / name, "-f", "ass", "-"], capture_output=True)
    cues = [row for row in run.stdout.decode().splitlines() if row.startswith("Dialogue")]
    assert (run.returncode, run.stderr, len(cues)) == (0, b"", 5)
    assert "1:00:00.90,1:00:01.9" in cues[1] and cues[1].endswith("speaker-2: Really?")
    assert "A&B --" in cues[-1] and cues[-1].endswith(" 2?")
    assert not re.search(r"(?<!\\)\{\\", cues[-1])


def test_webvtt_holds_a_name_exactly():
    row = documents(LINES, "x")["transcript.vtt"].splitlines()[-2]
    assert html.unescape(row.partition(">")[2]) == f"{NAME}: Is 1 < 2?"


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.sampled_from(["a", "word,", "incomprehensibilities", "会議です", "then"]), min_size=1, max_size=60),
    st.sampled_from([None, "Bo", "W" * 64, "会" * 64]),
    st.floats(0.05, 3),
)
def test_cues_are_short_enough_to_read_and_lose_no_word(words, name, step_s):
    cues = cues_of([line(1, name, " ".join(words), 0, step_s)])
    for cue, following in zip(cues, [*cues[1:], None], strict=True):
        assert len(cue.rows) <= 2 and max(map(columns, cue.rows)) <= 42
        assert 0 < cue.end_s - cue.start_s <= 7 + 1e-9
        assert following is None or cue.end_s <= following.start_s
    assert "".join("".join(cue.rows).partition(":")[2] for cue in cues).replace(" ", "") == "".join(words)
