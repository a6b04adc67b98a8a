"""A real recording of one person who moves while talking: AV16.3, seq11 (Lathoud, Odobez and Gatica-Perez, Idiap)."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf

import streamsep
from bench.tools.harness import SERVE, Server, Tap, assemble
from tests.support import SHARED, need

RECORDING = SHARED / "data" / "recordings" / "av163_1talker_moving.flac"


@pytest.fixture
def reference():
    need(RECORDING.exists(), "the reference audio is not beside the checkout")
    return sf.read(RECORDING)[0][:, 0]


def share_held(stream, reference):
    """Of the microphone's energy while they talk. Before that there is only noise, which a mere copy would hold."""
    before, talking = slice(8_000, 72_000), slice(88_000, 480_000)
    assert np.sum(stream[before] ** 2) < 0.1 * np.sum(reference[before] ** 2)
    return np.sum(stream[talking] ** 2) / np.sum(reference[talking] ** 2)


@pytest.mark.parametrize(("flags", "least"), [([], 0.9), (["--causal"], 0.8)])
def test_separate_gives_one_speaker_who_has_the_sound(reference, tmp_path, flags, least):
    command = [sys.executable, "-m", "streamsep", "separate", RECORDING, "-o", "out", *flags]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (only,) = (tmp_path / "out").glob("speaker-*.wav")
    assert share_held(sf.read(only)[0], reference) >= least


@pytest.mark.parametrize("causal", [False, True])
def test_there_is_one_speaker_when_the_frames_fall_elsewhere(reference, causal):
    audio, rate = sf.read(RECORDING, start=768)
    (only,) = streamsep.separate(audio, rate, causal=causal).speakers.values()
    assert share_held(only, reference[768:]) >= 0.9


def test_serve_gives_one_speaker_who_has_the_sound(reference):
    with Server([*SERVE, "--file", str(RECORDING)]) as server, Tap(server.endpoint) as tap:
        streams = assemble(list(tap), len(reference))
    del streams["rest"]
    (only,) = streams.values()
    assert share_held(only, reference) >= 0.8
