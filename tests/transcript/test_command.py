import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamsep._demo.scene import RATE, scene_of, voice
from tests.minutes import assert_refused, reader, runner, voice_model, whisper
from tests.support import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("STREAMSEP_MODEL", str(whisper()))
    return runner(tmp_path, monkeypatch, capfd)


def folder_of(tracks, turns, speakers=None):
    """As ``listen`` leaves one."""
    Path("in").mkdir()
    for name, audio in tracks.items():
        soundfile.write(f"in/{name}.wav", audio, RATE, "FLOAT")
    speakers = speakers or [{"id": int(name[8:])} for name in tracks if name != "rest"]
    Path("in/report.json").write_text(json.dumps({"version": 1, "speakers": speakers}))
    rows = [f"SPEAKER room 1 {start_s} {length_s} <NA> <NA> {who} <NA> <NA>\n" for who, start_s, length_s in turns]
    Path("in/speakers.rttm").write_text("".join(rows))


def two_people():
    tracks = {"speaker-1": voice(0)[:54_000], "speaker-2": voice(1)[:43_000]}
    folder_of(tracks, [("speaker-1", 0, 3.3), ("speaker-2", 0.1, 2.6)])


def said(folder):
    words = {}
    for segment in json.loads(Path(folder, "transcript.json").read_text()):
        words[segment["speaker"]] = f"{words.get(segment['speaker'], '')} {segment['words']}".lower()
    return words


def test_the_manuals_walk_through_gives_minutes_with_names(run, monkeypatch):
    model = voice_model()  # skips the test where there is none
    monkeypatch.setattr("streamsep._voices.folder.default_model", lambda: model)
    monday = scene_of([(0, 0.2, 5.2), (1, 5.5, 10.5), (2, 10.8, 15.5)], 16)
    friday = scene_of([(1, 0.2, 5), (3, 5.3, 9), (0, 8, 13)], 13.5, seed=1)
    soundfile.write("monday.wav", monday.mixture[:, ::2], RATE)
    soundfile.write("friday.wav", friday.mixture[:, 1::2], RATE)
    page = (ROOT / "docs" / "minutes.md").read_text(encoding="utf-8")
    commands = re.findall(r"^streamsep (.+)", page, re.MULTILINE)
    assert [run(*shlex.split(command))[0] for command in commands] == [0] * 5

    assert list(said("monday")) == ["Ada", "Bjørn Ek", "speaker-3"]
    words = said("friday")
    assert list(words) == ["Bjørn Ek", "speaker-2", "Ada"]
    assert "second voice" in words["Bjørn Ek"] and "my garden" in words["Ada"]
    speakers = json.loads(Path("friday/report.json").read_text())["speakers"]
    assert [(each["file"], each["name"]) for each in speakers] == [
        ("speaker-1.flac", "Bjørn Ek"),
        ("speaker-2.flac", None),
        ("speaker-3.flac", "Ada"),
    ]
    rttm = Path("friday/speakers.rttm").read_text(encoding="utf-8")
    assert {row.split()[7] for row in rttm.splitlines()} == {"Bjørn_Ek", "speaker-2", "Ada"}
    assert sorted(path.suffix for path in Path("friday").glob("*transcript*")) == [".json", ".srt", ".txt", ".vtt"]

    namespace = {}
    exec(re.search(r"```py\n(.*?)```", page, re.DOTALL)[1], namespace)
    assert namespace["separation"].names == {1: "Bjørn Ek", 3: "Ada"}
    assert_refused(run("transcribe", "friday"), "--overwrite")
    assert_refused(run("transcribe", "friday.wav", "-o", "friday"), "--overwrite")


def test_an_interrupted_run_keeps_its_words_and_goes_on_from_there(run, monkeypatch):
    from streamsep._transcript.recogniser import Recogniser

    two_people()
    recognise, asked = Recogniser.recognise, []

    def interrupted(self, batch):
        asked.append(batch[0].speaker)
        if len(asked) == 2:
            raise KeyboardInterrupt
        return recognise(self, batch)

    monkeypatch.setattr(Recogniser, "recognise", interrupted)
    status, _, errors = run("transcribe", "in", "-o", "my minutes", "--language", "en-GB")
    assert (status, list(said("my minutes"))) == (130, ["speaker-1"])
    with Path("my minutes/transcript.unfinished").open("a") as journal:
        journal.write('\n["cut off by a kill", [[')
    assert run(*shlex.split(errors[0].partition(": streamsep")[2]))[0] == 0
    assert asked == [1, 2, 2]
    assert "window" in said("my minutes")["speaker-1"] and "table" in said("my minutes")["speaker-2"]
    assert not Path("my minutes/transcript.unfinished").exists()


def test_no_words_are_lost_to_a_merge_a_late_stream_or_a_missed_speaker(run):
    times_s = np.arange(9 * RATE) / RATE
    audio = np.r_[voice(0)[:83_000], np.zeros(18_000), voice(1)[:43_000]]
    spans = {"speaker-2": (1.5, 3.4), "speaker-1": (3.4, 6)}
    tracks = {name: audio * ((a <= times_s) & (times_s < b)) for name, (a, b) in spans.items()}
    speakers = [{"id": 1, "name": "Ada L"}, {"id": 2, "name": None, "merged_into": 1}]
    folder_of(tracks | {"rest": audio - sum(tracks.values())}, [("speaker-2", 0, 3.3), ("Ada_L", 3.5, 1.7)], speakers)
    assert run("transcribe", "in")[0] == 0
    words = said("in")
    assert list(words) == ["Ada L", "unknown"]
    assert re.search("hello.*window.*garden", words["Ada L"]) and "across the table" in words["unknown"]


def test_two_enrolled_people_in_one_stream_each_get_their_own_turns(run):
    for index, name in enumerate(["Ada", "Bo"]):
        soundfile.write("sample.wav", reader(index)[-10 * RATE :], RATE)
        run("enroll", name, "sample.wav", "--voices", "team")
    turns = [np.pad(each / each.std() / 20, (0, RATE)) for each in (reader(0)[: 6 * RATE], reader(1)[: 6 * RATE])]
    folder_of({"speaker-1": np.concatenate(turns)}, [("speaker-1", 0, 6), ("speaker-1", 7, 6)])
    assert run("transcribe", "in", "--voices", "team")[0] == 0
    assert list(said("in")) == ["Ada", "Bo"] and "for dinner" in said("in")["Ada"]


def test_a_folder_without_speech_gives_an_empty_transcript(run):
    hiss = 0.01 * np.random.default_rng(0).standard_normal(5 * RATE)
    folder_of({"speaker-1": hiss, "rest": hiss}, [("speaker-1", 0, 2), ("speaker-1", 1e300, 1e300)])
    status, _, errors = run("transcribe", "in")
    assert (status, said("in")) == (0, {}) and "no words" in errors[0]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("report.json", None, "has no report.json"),
        ("report.json", "[]", "damaged"),
        ("report.json", '{"version": 2}', "newer"),
        ("speakers.rttm", "SPEAKER room 1 nan 1 <NA> <NA> speaker-1", "line 1"),
        ("speakers.rttm", "SPEAKER room 1 0 1 <NA> <NA> Eve", "Eve"),
        ("speaker-2.wav", None, "speaker-2.wav"),
    ],
)
def test_a_damaged_folder_is_refused(run, name, content, words):
    two_people()
    Path("in", name).unlink() if content is None else Path("in", name).write_text(content)
    assert_refused(run("transcribe", "in"), words)


def test_a_mistake_in_the_options_costs_no_work(run, monkeypatch):
    soundfile.write("in.wav", scene_of([(0, 0.2, 2)], 2).mixture, RATE)
    Path("empty").mkdir()
    assert_refused(run("transcribe", "in.wav"), "-o DIR")
    assert_refused(run("transcribe", "none.wav", "-o", "out"), "there is no file")
    for flags, words in {
        "--model smal": "tiny, base, small",
        "--model empty": "model.safetensors",
        "--language xx": "--language",
        "--voices empty": "streamsep enroll",
        "--voice-model x.onnx": "add --voices",
    }.items():
        assert_refused(run("transcribe", "in.wav", "-o", "out", *flags.split()), words)
    assert not Path("out").exists()
    monkeypatch.setattr("streamsep._extras.find_spec", lambda _: None)
    assert_refused(run("transcribe", "in.wav", "-o", "out"), "[transcribe] extra")


def test_a_folder_of_published_weights_is_converted_once(run, tmp_path, monkeypatch):
    from huggingface_hub import snapshot_download

    from streamsep._transcript.convert import NEEDED

    shutil.copytree(snapshot_download("openai/whisper-tiny", allow_patterns=list(NEEDED)), "weights")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    folder_of({"speaker-1": voice(1)[:43_000]}, [("speaker-1", 0, 2.6)])
    assert "Converting" in run("transcribe", "in", "--model", "weights")[2][-1]
    assert run("transcribe", "in", "--model", "weights", "--overwrite")[::2] == (0, [])
    assert "second voice" in said("in")["speaker-1"]
    Path("weights/model.safetensors").write_bytes(b"cut off")
    status, out, errors = run("transcribe", "in", "--model", "weights", "--overwrite")
    assert_refused((status, out, errors[1:]), "no whole Whisper model")
    assert len(list((tmp_path / "cache" / "streamsep").iterdir())) == 1
