"""What the tests of names and transcripts share: real models, and the command run in this process."""

import os
from functools import cache

import numpy as np
import pytest
import soundfile

from streamsep import StreamsepError
from streamsep._cli.main import main
from tests.support import SHARED, need

VOICE_MODEL = SHARED / "data" / "models" / "campplus.onnx"


def voice_model():
    need(VOICE_MODEL.exists(), "needs the speaker embedding in ../shared")
    pytest.importorskip("onnxruntime")
    return VOICE_MODEL


@cache
def reader(index):
    """A minute of a real person, at 16 kHz. The demo's synthetic voices sound more alike than people do."""
    folders = sorted((SHARED / "data" / "speech").glob("*/"))
    need(folders, "needs the speech in ../shared")
    return np.concatenate([soundfile.read(path, dtype="float32")[0] for path in sorted(folders[index].glob("*.flac"))])


@cache
def whisper():
    """The folder of Whisper tiny, which is fetched from the hub and converted as for a user."""
    pytest.importorskip("faster_whisper")
    from streamsep._transcript.models import model_folder

    try:
        return model_folder("tiny", print)
    except StreamsepError as error:
        need(False, str(error))


def runner(folder, monkeypatch, capfd):
    """A function that runs a command in ``folder``, and gives its status, standard output and lines of errors."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr("streamsep._cli.progress._LOG_EVERY_S", float("inf"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)  # tests run side by side
    monkeypatch.setenv("STREAMSEP_VOICE_MODEL", str(VOICE_MODEL))

    def run(*args):
        capfd.readouterr()  # such as the progress of a model that the test has just fetched
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, args)))
        out, errors = capfd.readouterr()
        return stop.value.code, out, [line for line in errors.splitlines() if not line.startswith("Compiling")]

    return run


def assert_refused(result, words):
    status, _, errors = result
    assert (status, len(errors)) == (2, 1), result
    assert words in errors[0]
