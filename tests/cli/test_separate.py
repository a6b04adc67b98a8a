import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from streamsep._cli.main import main
from streamsep._demo.scene import RATE, scene_of
from tests.support import SHARED, STREAMSEP, need


@pytest.fixture(scope="module")
def scene():
    return scene_of([(0, 0.2, 3), (1, 3.3, 8), (0, 6.5, 8)], 8)


@pytest.fixture(scope="module")
def audio(scene):
    """Four of the microphones, at values that every format holds exactly."""
    return np.round(scene.mixture[:, ::2] * 32768) / 32768


@pytest.fixture
def separate(tmp_path, monkeypatch, capfd):
    """Runs the command in ``tmp_path``, and gives its status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamsep._cli.progress._LOG_EVERY_S", np.inf)  # or a run that compiles logs its progress

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main(["separate", *map(str, args)])
        out, errors = capfd.readouterr()
        return stop.value.code, out, [line for line in errors.splitlines() if not line.startswith("Compiling")]

    return run


def tracks(folder):
    return {path.name: soundfile.read(path)[0] for path in sorted(folder.glob("*.wav"))}


def report(folder):
    return json.loads((folder / "report.json").read_text())


@pytest.mark.parametrize("flags", [[], ["--causal"]], ids=["whole", "causal"])
def test_two_talkers_give_two_files_that_add_up_with_the_rest(separate, tmp_path, scene, audio, flags):
    soundfile.write("Team Café.WAV", audio, RATE)
    (tmp_path / "array.json").write_text(json.dumps({"mics_m": scene.mics_m[::2].tolist()}))
    status, summary, errors = separate("Team Café.WAV", "-o", "out", "--array", "array.json", "--plot", *flags)
    assert (status, errors) == (0, [])
    assert summary.startswith("2 speakers in 8.0 s")
    names = {"speaker-1.wav", "speaker-2.wav", "rest.wav", "speakers.rttm", "report.json", "plot.png"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == names
    np.testing.assert_allclose(sum(tracks(tmp_path / "out").values()), audio[:, 0], atol=1e-5)
    for speaker, truth_deg in zip(report(tmp_path / "out")["speakers"], scene.azimuths_deg, strict=True):
        assert abs((speaker["azimuth_deg"] - truth_deg + 180) % 360 - 180) < 15
    turns = [line.split() for line in (tmp_path / "out" / "speakers.rttm").read_text(encoding="utf-8").splitlines()]
    assert {(fields[1], fields[7]) for fields in turns} == {("Team_Café", "speaker-1"), ("Team_Café", "speaker-2")}


def test_escape_codes_in_names_do_not_reach_the_terminal(separate, tmp_path, audio):
    soundfile.write(path := tmp_path / "a\x1b[2J.wav", audio, RATE)
    path.write_bytes(path.read_bytes()[:500_000])
    status, summary, errors = separate(path, "-o", "out\x1b]0;x\a")
    assert status == 0
    assert "a?[2J.wav is cut off" in errors[0]
    assert "written to out?]0;x?" in summary


def test_the_same_recording_gives_the_same_result_however_it_is_stored(separate, tmp_path, audio):
    soundfile.write("plain.wav", audio, RATE, "FLOAT")
    soundfile.write("padded.flac", np.c_[audio.sum(axis=1), audio, 0 * audio[:, 0]], RATE, "PCM_24")
    for mic in range(4):
        soundfile.write(f"{mic}.aiff", audio[:, mic], RATE)
    assert separate("plain.wav", "-o", "plain")[0] == 0
    assert separate("padded.flac", "-o", "padded", "--array", "respeaker4")[0] == 0
    assert separate("0.aiff", "1.aiff", "2.aiff", "3.aiff", "-o", "mono")[0] == 0
    soundfile.write("packed.raw", audio, RATE, "PCM_24", "LITTLE")
    assert separate("packed.raw", "-o", "raw", "--raw", "s24le:16000:4")[0] == 0
    assert len(tracks(tmp_path / "plain")) == 3
    for other in ("padded", "mono", "raw"):
        np.testing.assert_equal(tracks(tmp_path / other), tracks(tmp_path / "plain"))


@pytest.mark.parametrize("rate", [8_000, 44_100, 96_000])
def test_at_any_rate_the_speakers_are_found_and_aligned(separate, tmp_path, scene, audio, rate):
    resampled = resample_poly(audio, rate, RATE)[:-7]
    soundfile.write("a.wav", resampled, rate, "FLOAT")
    assert separate("a.wav", "-o", "out")[0] == 0
    outputs = tracks(tmp_path / "out")
    assert len(outputs) == 3
    np.testing.assert_allclose(sum(outputs.values()), resampled[:, 0], atol=1e-5)
    for talker, image in enumerate(resample_poly(scene.images[:, :, 0], rate, RATE, axis=1)[:, :-7]):
        assert np.corrcoef(outputs[f"speaker-{talker + 1}.wav"], image)[0, 1] > 0.9


@pytest.mark.parametrize("flags", [[], ["--causal"]], ids=["whole", "causal"])
def test_troubles_are_reported_under_the_file_s_own_channel_numbers(separate, tmp_path, audio, flags):
    wired = np.c_[audio[:, :2], 0 * audio[:, 0], audio * [1, 1, 1, 0.2]]
    soundfile.write("a.wav", wired, RATE, "PCM_16")
    os.truncate("a.wav", (tmp_path / "a.wav").stat().st_size - 999)
    status, _, errors = separate("a.wav", "-o", "out", "--channels", "2-6", *flags)
    found = report(tmp_path / "out")
    assert (status, found["reference_channel"]) == (0, 3)
    assert errors == [f"warning: {warning}" for warning in found["warnings"]]
    for words in ("a.wav is cut off", "channel 2 was left out", "channel 6 is much weaker"):
        assert words in " ".join(found["warnings"])


@pytest.mark.parametrize("flags", [[], ["--causal"]], ids=["whole", "causal"])
@pytest.mark.parametrize("channels", [[0], [0, 0]], ids=["mono", "both sides alike"])
def test_what_cannot_be_separated_gets_one_line_and_no_files(separate, tmp_path, audio, channels, flags):
    soundfile.write("a.wav", audio[:, channels], RATE)
    status, _, errors = separate("a.wav", "-o", "out", *flags)
    assert (status, len(errors)) == (2, 1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("raw", "words"),
    [("s24le", "--raw takes FORMAT"), ("u8:16000:4", "choose from"), ("s16le:0:4", "0 Hz"), ("s16le:16:4", "not 16")],
)
def test_a_wrong_raw_format_gets_one_line(separate, tmp_path, raw, words):
    (tmp_path / "a.raw").write_bytes(bytes(8000))
    status, _, [error] = separate("a.raw", "-o", "out", "--raw", raw)
    assert status == 2 and words in error


def test_a_second_run_needs_overwrite_and_leaves_nothing_of_the_first(separate, tmp_path, audio):
    soundfile.write("a.wav", audio, RATE)
    assert separate("a.wav", "-o", ".", "--speakers", 2)[0] == 0
    assert separate("a.wav", "-o", ".", "--speakers", 1)[0] == 2
    assert separate("speaker-1.wav", "speaker-2.wav", "-o", ".", "--overwrite")[0] == 2
    assert list(tracks(tmp_path)) == ["a.wav", "rest.wav", "speaker-1.wav", "speaker-2.wav"]
    status, _, errors = separate("a.wav", "-o", ".", "--speakers", 1, "--overwrite", "--block-ms", 8)
    assert (status, errors[0]) == (0, "warning: --block-ms has no effect without --causal")
    assert list(tracks(tmp_path)) == ["a.wav", "rest.wav", "speaker-1.wav"]


def test_every_shared_format_gets_a_result_or_a_one_line_reason(separate, tmp_path):
    paths = sorted((SHARED / "data" / "formats").glob("*"))
    need(paths, "needs the shared formats")
    for path in paths:
        status, _, errors = separate(path, "-o", path.name)
        if status == 0:
            assert {len(track) for track in tracks(tmp_path / path.name).values()} == {soundfile.info(path).frames}
        else:
            assert (status, len(errors)) == (2, 1), path.name
            assert ("is mono" in errors[0]) == (soundfile.info(path).channels == 1), path.name


def test_a_pipe_is_separated_without_loading_what_it_does_not_need(tmp_path, audio):
    soundfile.write(tmp_path / "a.wav", audio, RATE)
    argv = [sys.executable, "-X", "importtime", *STREAMSEP[1:], "separate", "-", "-o", "out"]
    run = subprocess.run(argv, input=(tmp_path / "a.wav").read_bytes(), cwd=tmp_path, capture_output=True, check=True)
    assert report(tmp_path / "out")["n_samples"] == len(audio)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.decode().splitlines()}
    assert "soundfile" in loaded
    assert not loaded & {"scipy.signal", "rich", "zmq", "matplotlib", "sounddevice"}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot ask a process to stop")
def test_a_run_that_is_stopped_leaves_nothing_behind(tmp_path, audio):
    soundfile.write(tmp_path / "a.wav", audio, RATE, "PCM_16")
    os.truncate(tmp_path / "a.wav", 500_000_000)  # an hour, in a sparse file
    with subprocess.Popen([*STREAMSEP, "separate", "a.wav", "-o", "out", "--causal"], cwd=tmp_path) as process:
        while process.poll() is None and not list(tmp_path.glob("out/*/rest.wav")):
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert not (tmp_path / "out").exists()
