import json
import stat
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from streamsep import StreamsepError, Voices
from streamsep._demo.scene import RATE
from tests import sounds
from tests.minutes import assert_refused, reader, runner, voice_model


@pytest.fixture
def enroll(tmp_path, monkeypatch, capfd):
    voice_model()
    run = runner(tmp_path, monkeypatch, capfd)
    soundfile.write("ada.wav", reader(0)[: 5 * RATE], RATE)
    soundfile.write("more.wav", reader(0)[5 * RATE : 10 * RATE], RATE)
    soundfile.write("other.wav", reader(2)[: 5 * RATE], RATE)
    return lambda *args: run("enroll", *args, "--voices", "team")


def only_voice():
    (path,) = Path("team").iterdir()
    return path, json.loads(path.read_text())


def test_a_voice_is_a_small_private_versioned_file_that_names_its_model(enroll):
    assert enroll("Ada", "ada.wav")[::2] == (0, [])
    path, document = only_voice()
    assert (stat.S_IMODE(path.stat().st_mode), stat.S_IMODE(path.parent.stat().st_mode)) == (0o600, 0o700)
    assert (document["version"], document["name"], document["model"]["name"]) == (1, "Ada", "campplus.onnx")
    assert path.stat().st_size < 10_000


def test_people_are_added_to_listed_replaced_and_forgotten(enroll):
    enroll("Ada", "ada.wav")
    enroll("ADA", "more.wav", "ada.wav")
    assert enroll("--list")[1].startswith("Ada\t") and "in 2 samples" in enroll("--list")[1]
    assert_refused(enroll("Ada", "other.wav"), "--replace")
    assert enroll("Ada", "other.wav", "--replace")[0] == 0
    assert len(only_voice()[1]["samples"]) == 1
    assert "sounds like Ada" in enroll("Bo", "other.wav")[2][0]
    assert_refused(enroll("--forget", "Eve"), "it has Ada, Bo")
    assert enroll("--forget", "ada")[0] == enroll("--forget", "Bo")[0] == 0
    assert list(Path("team").iterdir()) == []


def test_any_name_stays_text_and_inside_the_folder(enroll):
    name = '../<b>"Bjørn" 会議/$(x)'
    assert enroll(name, "ada.wav")[0] == 0
    assert only_voice()[1]["name"] == name == enroll("--list")[1].split("\t")[0]


@pytest.mark.parametrize(
    "name", ["", " ", "7", "speaker-2", "Speaker 2", "Rest", "a\nb", "\x1b[2J", "x" * 65, "\udcff"]
)
def test_what_cannot_be_a_name_is_refused(enroll, name):
    assert_refused(enroll(name, "ada.wav"), "name")


def test_any_audio_of_them_gives_the_same_voice(enroll):
    """Soft, at another rate, on the second of two channels, and after a minute in which another leaks in."""
    enroll("Ada", "ada.wav")
    track = np.r_[0.03 * reader(1), reader(0)[: 5 * RATE]]
    soundfile.write("odd.wav", np.outer(resample_poly(track, 3, 2), [0, 1e-3]), 24_000, "FLOAT")
    assert enroll("Ada", "odd.wav")[::2] == (0, [])
    first, second = only_voice()[1]["samples"]
    assert np.dot(first["embedding"], second["embedding"]) > 0.9


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: np.pad(reader(0)[: 2 * RATE], 5 * RATE), "too short"),
        (lambda: np.zeros(5 * RATE), "0.0 s of speech"),
        (lambda: np.ones(3), "too short"),
        (lambda: sounds.typing(8), "too short"),
        (lambda: np.r_[reader(0)[: 9 * RATE], reader(1)[: 9 * RATE]], "more than one person"),
    ],
)
def test_an_unfit_sample_is_refused_and_nothing_is_written(enroll, make, words):
    soundfile.write("unfit.wav", make(), RATE, "FLOAT")
    assert_refused(enroll("Ada", "ada.wav", "unfit.wav"), words)
    assert not Path("team").exists()


def test_another_models_voice_is_refused_until_it_is_replaced(enroll):
    enroll("Ada", "ada.wav")
    path, document = only_voice()
    document["model"] = {"name": "resnet.onnx", "fingerprint": document["model"]["fingerprint"][::-1]}
    path.write_text(json.dumps(document))
    assert_refused(enroll("Ada", "more.wav"), "another model, resnet.onnx")
    with pytest.raises(StreamsepError, match="another model"):
        Voices("team", voice_model())._known()
    assert enroll("Ada", "more.wav", "--replace")[0] == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "newer"),
        ({"name": "a\x1b"}, "damaged"),
        ({"samples": []}, "damaged"),
        ({"samples": [{"speech_s": 5, "embedding": [1]}]}, "damaged"),
        ({"samples": [{"speech_s": 5, "embedding": [float("nan")] * 192}]}, "damaged"),
        ({"model": None}, "damaged"),
    ],
)
def test_an_unreadable_voice_is_refused_and_can_still_be_forgotten(enroll, change, words):
    enroll("Ada", "ada.wav")
    path, document = only_voice()
    path.write_text(json.dumps(document | change))
    assert_refused(enroll("--list"), words)
    assert enroll("--forget", "Ada")[0] == 0 and not path.exists()


def test_mistakes_in_the_command_name_their_cure(enroll, monkeypatch):
    assert_refused(enroll("Ada"), "give NAME and AUDIO")
    assert_refused(enroll("Ada", "ada.wav", "--forget"), "give NAME and AUDIO")
    assert_refused(enroll("Ada", "ada.wav", "--voice-model", "none.onnx"), "there is no voice model")
    assert_refused(enroll("Ada", "ada.wav", "--voice-model", "ada.wav"), "cannot be read as a speaker embedding")
    monkeypatch.setattr("streamsep._extras.find_spec", lambda _: None)
    assert_refused(enroll("Ada", "ada.wav"), "[voices] extra")
