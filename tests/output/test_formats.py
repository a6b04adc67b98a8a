"""Tracks for an editor, as other programs read them."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamsep._demo.scene import RATE, scene_of
from streamsep._output.broadcast import Origin, origin_of
from streamsep._output.tracks import Tracks
from streamsep._output.wav import WavWriter
from tests.filtering.test_nearest import panel
from tests.minutes import runner
from tests.rooms import si_sdr
from tests.support import ROOT, SHARED, need

AFTERNOON = 15 * 3600 * 96_000  # beyond 32 bits
AUDIO = np.random.default_rng(0).integers(-(2**23), 2**23, 1001) / 2**23


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    return runner(tmp_path, monkeypatch, capfd)


def time_reference(path):
    need(shutil.which("ffprobe"), "needs ffmpeg")
    probe = subprocess.run(["ffprobe", "-v", "warning", "-show_format", "-of", "json", path], capture_output=True)
    assert probe.stderr == b""
    return int(json.loads(probe.stdout)["format"]["tags"]["time_reference"])


@pytest.mark.parametrize(("track_format", "subtype"), [("wav", "FLOAT"), ("wav24", "PCM_24"), ("flac", "PCM_24")])
def test_24_bits_holes_and_the_time_reference_are_kept_exactly(tmp_path, track_format, subtype):
    with Tracks(tmp_path, 48_000, track_format, Origin(AFTERNOON, 96_000)) as tracks:
        tracks.write(1, 0, AUDIO)
        tracks.write(1, 60_001, AUDIO)
        tracks.write(None, 70_000, AUDIO)
    (path,) = tmp_path.glob("speaker-1.*")
    assert (soundfile.info(path).subtype, tracks.warnings) == (subtype, [])
    np.testing.assert_array_equal(soundfile.read(path)[0], np.r_[AUDIO, np.zeros(59_000), AUDIO, np.zeros(9_999)])
    assert time_reference(path) == AFTERNOON // 2
    assert track_format == "flac" or int.from_bytes(path.read_bytes()[4:8], "little") + 8 == path.stat().st_size


@pytest.mark.parametrize("track_format", ["wav24", "flac"])
def test_what_is_beyond_full_scale_is_clipped_with_a_warning(tmp_path, track_format):
    with Tracks(tmp_path, RATE, track_format) as tracks:
        tracks.write(1, 0, np.array([0.5, 1, 1.5, -1e30], np.float32))
    np.testing.assert_allclose(soundfile.read(next(tmp_path.iterdir()))[0], [0.5, 1, 1, -1], atol=1e-6)
    assert "clipped at 2 samples" in tracks.warnings[0]


def test_a_24_bit_file_beyond_4_gb_keeps_its_time_reference(tmp_path):
    with WavWriter(tmp_path / "a.wav", 48_000, is_float=False, origin=Origin(7, 48_000)) as writer:
        writer.pad_to(2**31)
        writer.write(AUDIO)
    np.testing.assert_array_equal(soundfile.read(writer.path, start=2**31)[0], AUDIO)
    assert origin_of(writer.path).sample == 7
    writer.path.unlink()


@pytest.mark.skipif(sys.platform == "win32", reason="limits a file's size")
@pytest.mark.parametrize("n_samples", [3000, 100_000])
def test_a_flac_file_that_does_not_fit_on_the_disk_is_an_error(tmp_path, n_samples):
    script = f"""
import pathlib, resource, numpy
from streamsep._output.tracks import Tracks
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
with Tracks(pathlib.Path(), 16000, "flac") as tracks:
    tracks.write(1, 0, numpy.random.default_rng(0).uniform(-1, 1, {n_samples}))
"""
    errors = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stderr
    assert "StreamsepError: cannot write" in errors.splitlines()[-1]


@pytest.mark.parametrize("name", ["A101_1.WAV", "nuendo_5.1.wav"])
def test_the_time_reference_of_real_recorders_is_read(name):
    path = SHARED / "data" / "formats" / name
    need(path.exists(), "needs the recordings in ../shared")
    assert origin_of(path).sample == time_reference(path) > 0


def test_a_broadcast_wav_gives_tracks_that_land_in_place_and_add_up(run):
    need(shutil.which("ffmpeg"), "needs ffmpeg")
    soundfile.write("plain.wav", scene_of([(0, 0.2, 3)], 3).mixture[:, ::2], RATE, "PCM_24")
    flags = f"-v error -i plain.wav -c copy -write_bext 1 -metadata time_reference={AFTERNOON} in.wav"
    subprocess.run(["ffmpeg", *flags.split()], check=True)
    assert origin_of(Path("plain.wav")) is None
    for track_format, suffix in (("flac", "flac"), ("wav24", "wav")):
        assert run("separate", "in.wav", "-o", "out", "--format", track_format, "--overwrite")[0] == 0
        paths = sorted(Path("out").glob("*.[fw]*"))
        assert [path.name for path in paths] == [f"rest.{suffix}", f"speaker-1.{suffix}"]
        assert {time_reference(path) for path in paths} == {AFTERNOON}
        total = sum(soundfile.read(path)[0] for path in paths)
        np.testing.assert_allclose(total, soundfile.read("in.wav")[0][:, 0], atol=2**-22)
    assert json.loads(Path("out/report.json").read_text())["time_reference"] == AFTERNOON


def test_the_report_says_whose_file_each_speaker_came_from(run):
    for name, audio in zip(["table", "bo", "ada"], panel()[0].T, strict=True):
        soundfile.write(f"{name}.wav", audio, RATE, "FLOAT")
    out = run("separate", "table.wav", "bo.wav", "ada.wav", "-o", "out", "--reference", "nearest")[1]
    speakers = json.loads(Path("out/report.json").read_text())["speakers"]
    assert [each["input"] for each in speakers] == ["ada.wav", "bo.wav"] and "in ada.wav" in out


def test_the_manuals_podcast_gives_each_person_without_the_bleed(run):
    mixture, images = panel()
    for name, mic in (("ada", 2), ("bo", 1)):
        soundfile.write(f"{name}.wav", mixture[:, mic], RATE, "FLOAT")
    (command,) = re.findall(r"^streamsep (.+)", (ROOT / "docs" / "podcast.md").read_text(encoding="utf-8"), re.M)
    assert run(*command.split())[0] == 0
    speakers = json.loads(Path("episode/report.json").read_text())["speakers"]
    assert [each["input"] for each in speakers] == ["ada.wav", "bo.wav"]
    for speaker, image, mic in zip(speakers, images, (2, 1), strict=True):
        track = soundfile.read(f"episode/{speaker['file']}")[0]
        assert si_sdr(image[:, mic], track) > si_sdr(image[:, mic], mixture[:, mic]) + 10


def test_the_parts_of_a_take_are_nobodys_file(run):
    for name, audio in zip("ab", np.split(panel()[0][:, 1:], 2), strict=True):
        soundfile.write(f"{name}.wav", audio, RATE, "FLOAT")
    run("separate", "a.wav", "b.wav", "-o", "out", "--reference", "nearest")
    report = json.loads(Path("out/report.json").read_text())
    assert report["n_samples"] == len(panel()[0])
    assert [each.get("input") for each in report["speakers"]] == [None, None]
