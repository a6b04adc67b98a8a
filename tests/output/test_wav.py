import subprocess
import sys

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from streamsep import Separated, StreamsepError
from streamsep._output.tracks import Tracks
from streamsep._output.wav import WavWriter

AUDIO = np.random.default_rng(0).standard_normal((20_000, 2)).astype(np.float32)


def test_other_readers_get_the_samples_back_exactly(tmp_path):
    with WavWriter(tmp_path / "a.wav", 44_100, 2) as writer:
        for block in np.array_split(np.asfortranarray(AUDIO), 77):
            writer.write(block)
    audio, rate = soundfile.read(tmp_path / "a.wav", dtype="float32")
    assert rate == 44_100
    np.testing.assert_array_equal(audio, AUDIO)
    np.testing.assert_array_equal(wavfile.read(tmp_path / "a.wav")[1], AUDIO)


def test_a_kill_leaves_a_true_header_and_loses_under_a_quarter_second(tmp_path):
    script = """
import os, pathlib, numpy
from streamsep._output.wav import WavWriter
writer = WavWriter(pathlib.Path("a.wav"), 16000)
for block in numpy.arange(64 * 400).reshape(-1, 64):
    writer.write(block)
os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    audio = wavfile.read(tmp_path / "a.wav")[1]
    assert len(audio) > 64 * 400 - 4000
    np.testing.assert_array_equal(audio, np.arange(len(audio)))


def test_beyond_4_gb_the_file_becomes_rf64(tmp_path):
    with WavWriter(tmp_path / "a.wav", 48_000) as writer:
        writer.write(AUDIO[:, 0])
        writer.pad_to(2**30 - 100)
        assert soundfile.info(writer.path).format == "WAV"
        writer.write(AUDIO[:, 1])
    with soundfile.SoundFile(writer.path) as file:
        assert (file.format, file.frames) == ("RF64", 2**30 - 100 + len(AUDIO))
        np.testing.assert_array_equal(file.read(len(AUDIO)), AUDIO[:, 0])
        file.seek(2**30 - 100)
        np.testing.assert_array_equal(file.read(), AUDIO[:, 1])
    writer.path.unlink()


def test_an_existing_file_is_never_replaced(tmp_path):
    (tmp_path / "a.wav").write_text("precious")
    with pytest.raises(StreamsepError, match="cannot write"):
        WavWriter(tmp_path / "a.wav", 16_000)
    assert (tmp_path / "a.wav").read_text() == "precious"


def test_what_reached_the_disk_stays_playable_when_it_takes_no_more(tmp_path):
    pytest.importorskip("resource")
    script = """
import pathlib, resource, numpy
from streamsep._output.wav import WavWriter
resource.setrlimit(resource.RLIMIT_FSIZE, (50_001, 50_001))
with WavWriter(pathlib.Path("a.wav"), 16000) as writer:
    for block in numpy.arange(40_000).reshape(-1, 1000):
        writer.write(block)
"""
    run = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "StreamsepError: cannot write a.wav" in run.stderr
    np.testing.assert_array_equal(soundfile.read(tmp_path / "a.wav")[0], np.arange(12_000))


def test_tracks_stay_aligned_when_speakers_come_and_go(tmp_path):
    ones = np.ones(2, np.float32)
    with Tracks(tmp_path, 16_000) as tracks:
        tracks.add(Separated(0, {1: ones}, 9 * ones))
        tracks.add(Separated(2, {10: 2 * ones}, 9 * ones))
        tracks.add(Separated(5, {1: 3 * ones}, 9 * ones))
        tracks.write(1, 6, 4 * ones)
    assert tracks.speakers == [1, 10]
    assert {path.name: soundfile.read(path)[0].tolist() for path in tmp_path.iterdir()} == {
        "speaker-1.wav": [1, 1, 0, 0, 0, 3, 3, 4],
        "speaker-10.wav": [0, 0, 2, 2, 0, 0, 0, 0],
        "rest.wav": [9, 9, 9, 9, 0, 9, 9, 0],
    }
